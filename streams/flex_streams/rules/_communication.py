"""Rules about a group's day: its start and end, its health checks, their mode and their time."""

from flex_schemas import jst
from flex_schemas.records import AnomalyKind, Control, GroupState, Mode, Phase, Severity, TimePrecision
from flex_schemas.records.journal import MessageEntry
from flex_streams.rules import _losses, _schedule
from flex_streams.rules import _words as words
from flex_streams.rules._context import Context
from flex_streams.rules._state import GroupDay
from flex_streams.rules._timers import Timer
from flex_streams.settings.profile import milliseconds

_DAY = 86_400_000
#: Checks come a minute apart, so a loss found sooner than this after one cannot have held the next.
_EARLIEST_CHECK = 55_000
_SPANS = {TimePrecision.MINUTE: 60_000, TimePrecision.SECOND: 1000}


def on_first_heard(ctx: Context, label: str) -> None:
    """Traffic that we skip owes health checks too."""
    if label not in ctx.state.groups:
        ctx.group(label)
        ctx.timers.set(Timer.HEALTH, label, ctx.state.now + ctx.health_check)


def on_heard(ctx: Context, label: str) -> None:
    """Whatever the bridge missed on the group while it was down is a gap by now."""
    ctx.needs_review |= ctx.state.unheard.pop(label, None) is not None


def on_communication(ctx: Context, label: str, group: GroupDay, phase: Phase | None) -> None:
    now = ctx.state.now
    if phase is Phase.START:
        if group.unnumbered:
            group.early_at = None  # it only overtook the start on another line
        judge_early(ctx, label)
        ctx.ledger.resolve_current(
            AnomalyKind.OUTSIDE_COMMUNICATION, f"{label}-before", "Communication started."
        )
        group.closed_at = None
        _set_state(ctx, label, group, GroupState.OPEN, "Communication started.")
        ctx.timers.set(Timer.HEALTH, label, now + ctx.health_check)
        _schedule.arrived(ctx, label, "start", ctx.state.today)
    elif phase is Phase.END:
        group.closed_at = now
        _set_state(ctx, label, group, GroupState.CLOSED, "Communication ended.")
        ctx.timers.cancel(Timer.HEALTH, label)
        _schedule.arrived(ctx, label, "end", ctx.state.today)


def on_health_check(ctx: Context, label: str, group: GroupDay) -> None:
    now, previous = ctx.state.now, group.last_health_check
    group.last_health_check = now
    regular = previous is not None and now - previous <= ctx.health_check
    if group.state in (GroupState.OPEN, GroupState.SILENT) or (group.state is GroupState.WAITING and regular):
        _set_state(ctx, label, group, GroupState.OPEN, "Health checks are back.")
        ctx.timers.set(Timer.HEALTH, label, now + ctx.health_check)


def on_late_check(ctx: Context, label: str, sent_by: int) -> None:
    """It ends no silence, but shows that none had begun."""
    ctx.timers.put_off(Timer.HEALTH, label, sent_by + ctx.health_check)


def health_overdue(ctx: Context, label: str) -> None:
    group, since = ctx.group(label), ctx.state.now - ctx.health_check
    loss = ctx.last_loss(label)
    if loss and group.state is GroupState.OPEN and loss.at >= since + _EARLIEST_CHECK:
        ctx.ledger.attach(loss.anomaly, "A health check seems to have been among what was lost.")
        ctx.timers.set(Timer.HEALTH, label, loss.at + ctx.health_check)
        return
    group.state = GroupState.SILENT
    ctx.needs_review = True
    if ctx.ledger.current(AnomalyKind.HEALTH_CHECK_MISSING, label):
        return
    ctx.ledger.open(
        AnomalyKind.HEALTH_CHECK_MISSING,
        label,
        words.moment(since),
        f"Group {label} has sent no health check on any line since {words.clock(since)} "
        f"({ctx.health_check / 1000:g} s). Anything that it should have carried since may be missing.",
        group=label,
    )


def _set_state(ctx: Context, label: str, group: GroupDay, state: GroupState, why: str) -> None:
    ctx.needs_review |= group.state is GroupState.SILENT
    group.state = state
    ctx.ledger.resolve_current(AnomalyKind.HEALTH_CHECK_MISSING, label, why)


def check_in_communication(ctx: Context, label: str, group: GroupDay) -> None:
    """Note a message other than a start that comes while the group is not open."""
    now = ctx.state.now
    if group.closed_at is None:
        if group.last_message_at is None:
            ctx.timers.cancel(Timer.HEALTH, label)
        if not group.early_count:
            group.early_at = now
            ctx.timers.set(Timer.EARLY, label, now + ctx.reorder * group.unnumbered)
        group.early_count += 1
        if earlier := ctx.ledger.current(AnomalyKind.OUTSIDE_COMMUNICATION, f"{label}-before"):
            ctx.ledger.recur(earlier.id, count=group.early_count)
    elif not (group.unnumbered and now - group.closed_at <= ctx.reorder):
        if earlier := ctx.ledger.current(AnomalyKind.OUTSIDE_COMMUNICATION, f"{label}-after"):
            ctx.ledger.recur(earlier.id, count=earlier.count + 1)
        else:
            ctx.ledger.open(
                AnomalyKind.OUTSIDE_COMMUNICATION,
                f"{label}-after",
                ctx.anchor(group.order),
                f"Group {label} is sending after its communication end at {words.clock(group.closed_at)}. "
                "The messages are applied as usual.",
                group=label,
            )


def judge_early(ctx: Context, label: str) -> None:
    """No start has turned up for the messages that came without one."""
    group = ctx.group(label)
    at, group.early_at = group.early_at, None
    if at is None or group.state is not GroupState.WAITING:
        return
    if group.unnumbered and at - ctx.state.listening_since < ctx.health_check:
        _losses.join(ctx, label, 0, at)  # with no numbers, only the time shows that we came in late
        return
    ctx.ledger.open(
        AnomalyKind.OUTSIDE_COMMUNICATION,
        f"{label}-before",
        words.moment(at),
        f"Group {label} is sending with no communication start today. The messages are applied as usual.",
        group=label,
        at=at,
        count=group.early_count,
    )


def check_mode(ctx: Context, label: str, group: GroupDay, mode: Mode) -> None:
    if mode is Mode.UNKNOWN:
        return
    ctx.state.mode = group.mode = mode
    if group.first_mode is Mode.UNKNOWN:
        group.first_mode = mode
    production = ctx.profile.production
    current = ctx.ledger.current(AnomalyKind.TEST_MODE, "feed")
    if not _has_wrong_mode(group, production):
        if current and not any(_has_wrong_mode(other, production) for other in ctx.state.groups.values()):
            ctx.ledger.resolve(current.id, f"Every group is flagged {mode} again.")
    elif not current:
        message = (
            f"Group {label} flags its traffic as a test, on a feed set as production. Test messages are "
            "published on the events topic but change no issue."
            if production
            else f"Group {label} changed its flag from {group.first_mode} to {mode} during the day."
        )
        severity = None if production else Severity.WARNING
        ctx.ledger.open(
            AnomalyKind.TEST_MODE,
            "feed",
            words.moment(ctx.state.now),
            message,
            group=label,
            severity=severity,
        )


def _has_wrong_mode(group: GroupDay, production: bool) -> bool:
    return group.mode is Mode.TEST if production else group.mode is not group.first_mode


def check_clock(ctx: Context, entry: MessageEntry, control: Control) -> None:
    """Compare a health check's time with its arrival. One wrong clock is one anomaly for all groups."""
    if control.sent_time is None:
        return
    ahead = jst.ms_at(ctx.state.today, control.sent_time) - entry.received_ns // 1_000_000
    ahead = (ahead + _DAY // 2) % _DAY - _DAY // 2  # the time has no date
    tolerance = milliseconds(ctx.profile.rules.clock_skew_seconds)
    skewed = ctx.state.skewed
    if -tolerance - _SPANS.get(control.precision or TimePrecision.UNKNOWN, 0) <= ahead <= tolerance:
        skewed.discard(entry.group)
        if not skewed and not _was_just_skewed(ctx):
            ctx.ledger.resolve_current(AnomalyKind.CLOCK_SKEW, "feed", "The clocks agree again.")
        return
    skewed.add(entry.group)
    if current := ctx.ledger.current(AnomalyKind.CLOCK_SKEW, "feed"):
        ctx.ledger.recur(current.id)
    else:
        ctx.ledger.open(
            AnomalyKind.CLOCK_SKEW,
            "feed",
            words.moment(ctx.state.now),
            f"A health check on group {entry.group} says {control.sent_time:%H:%M:%S} but arrived at "
            f"{words.clock(entry.received_ns // 1_000_000)}, {abs(ahead) / 1000:.0f} s apart. One of the two "
            f"clocks is wrong{'' if ahead > 0 else ', or the feed is that late'}.",
            group=entry.group,
        )


def _was_just_skewed(ctx: Context) -> bool:
    """Checks that were held up arrive in a bunch, the last of them on time. That is one episode."""
    current = ctx.ledger.current(AnomalyKind.CLOCK_SKEW, "feed")
    return current is not None and ctx.state.now - ctx.state.cases[current.id].last_at <= ctx.episode
