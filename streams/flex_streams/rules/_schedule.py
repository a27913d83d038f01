"""The rule that declared groups keep the timetable on a business day."""

from collections.abc import Iterator
from datetime import date, time
from typing import NamedTuple

from flex_schemas import jst
from flex_schemas.records import AnomalyKind, BatchKind, GroupState
from flex_streams.rules import _words as words
from flex_streams.rules._context import Context
from flex_streams.rules._state import Batch, Overdue
from flex_streams.rules._timers import Timer
from flex_streams.settings.profile import milliseconds

#: How long a silence goes on explaining what fails to come, in milliseconds.
_SILENCE_EXPLAINS = 2 * 3_600_000


class _Duty(NamedTuple):
    due: int
    group: str
    what: str
    business_day: date


def arm(ctx: Context) -> None:
    """Set today's deadlines, but for what fell due before we first listened."""
    ctx.timers.take_all(Timer.SCHEDULE)
    grace = milliseconds(ctx.profile.rules.schedule_grace_seconds)
    for duty in _duties(ctx):
        if duty.due >= (ctx.state.first_heard or 0) and duty.due + grace > ctx.state.now:
            ctx.timers.set(Timer.SCHEDULE, str(duty.due), duty.due + grace)


def fulfils(batch: Batch) -> bool:
    """Whether a batch is the one that was owed, whole or not, rather than a few strays or updates."""
    if not batch.judged:
        return batch.opened or batch.closed or bool(batch.causes)
    return batch.full or bool(batch.fault or batch.causes)


def arrived(ctx: Context, label: str, what: str, day: date) -> None:
    state = ctx.state
    for item in [
        item for item in state.overdue if (item.group, item.what, item.business_day) == (label, what, day)
    ]:
        state.overdue.remove(item)
        ctx.needs_review = True
        own = item.anomaly.startswith(AnomalyKind.SCHEDULE_MISSED)
        if own and not any(other.anomaly == item.anomaly for other in state.overdue):
            ctx.ledger.resolve(item.anomaly, "All that was overdue has come.")


def check(ctx: Context, subject: str) -> None:
    """Whatever misses one session's times has one cause, so it is one anomaly."""
    due = int(subject)
    missed = [duty for duty in _duties(ctx) if duty.due == due and not _is_done(ctx, duty)]
    by_cause: dict[str, list[_Duty]] = {}
    for duty in missed:
        by_cause.setdefault(_cause(ctx, duty), []).append(duty)
    unexplained = by_cause.pop("", [])
    for cause, duties in by_cause.items():
        ctx.ledger.attach(cause, _message(duties))
        ctx.state.overdue += [Overdue(cause, *duty[1:]) for duty in duties]
    if unexplained:
        session = "morning" if due < ctx.close_of(ctx.state.today) else "evening"
        earlier = ctx.ledger.current(AnomalyKind.SCHEDULE_MISSED, session)
        if earlier and ctx.ledger.times_today(AnomalyKind.SCHEDULE_MISSED, session):
            anomaly = earlier.id
            ctx.ledger.attach(anomaly, _message(unexplained))
        else:
            labels = {duty.group for duty in unexplained}
            anomaly = ctx.ledger.open(
                AnomalyKind.SCHEDULE_MISSED,
                session,
                words.moment(due),
                _message(unexplained),
                group=labels.pop() if len(labels) == 1 else None,
                business_day=unexplained[0].business_day,
            )
        ctx.state.overdue += [Overdue(anomaly, *duty[1:]) for duty in unexplained]
    ctx.needs_review |= bool(missed)


def names_of(whats: list[str]) -> str:
    """`the communication start`, `the base price and CB base price batches`."""
    names = [f"communication {what}" for what in whats if what in ("start", "end")]
    if batches := [words.BATCH_NAMES[BatchKind(what)] for what in whats if what not in ("start", "end")]:
        names.append(f"{words.joined(batches)} {'batch' if len(batches) == 1 else 'batches'}")
    return words.joined([f"the {name}" for name in names])


def _duties(ctx: Context) -> Iterator[_Duty]:
    today, times = ctx.state.today, ctx.profile.timetable
    if today != ctx.current_day:
        return
    table: list[tuple[time, str, date]] = [
        (times.start, "start", today),
        *((clock, kind, ctx.next_day if is_next else today) for clock, kind, is_next in times.batches()),
        (times.end, "end", today),
    ]
    for clock, what, day in table:
        for label, carried in ctx.carries.items():
            if what in ("start", "end") or what in carried:
                yield _Duty(jst.ms_at(today, clock), label, str(what), day)


def _is_done(ctx: Context, duty: _Duty) -> bool:
    group = ctx.state.groups.get(duty.group)
    if group is None:
        return False
    if duty.what == "start":  # a group that sends without one is outside_communication's business
        return group.state is not GroupState.WAITING or group.last_message_at is not None
    if duty.what == "end":
        return group.closed_at is not None
    return any(
        batch.business_day == duty.business_day and batch.timely and fulfils(batch)
        for batch in _todays(ctx, duty)
    )


def _todays(ctx: Context, duty: _Duty) -> list[Batch]:
    wanted = (duty.group, duty.what, ctx.day_number)
    return [batch for batch in ctx.state.batches if (batch.group, batch.kind, batch.first.day) == wanted]


def _cause(ctx: Context, duty: _Duty) -> str:
    grace = milliseconds(ctx.profile.rules.schedule_grace_seconds)
    for loss in ctx.state.losses:
        if loss.group == duty.group and loss.wide and loss.at >= duty.due - grace:
            return loss.anomaly
    for batch in _todays(ctx, duty):
        for cause in batch.causes:
            if cause.startswith(AnomalyKind.WRONG_BUSINESS_DAY) and batch.business_day == duty.business_day:
                return cause
    silence = ctx.ledger.current(AnomalyKind.HEALTH_CHECK_MISSING, duty.group)
    if silence and ctx.state.now - ctx.state.cases[silence.id].last_at <= _SILENCE_EXPLAINS:
        return silence.id
    test = ctx.ledger.current(AnomalyKind.TEST_MODE, "feed")
    return test.id if test and ctx.profile.production else ""


def _message(duties: list[_Duty]) -> str:
    """One sentence for things that were all due at one time."""
    first = duties[0]
    whats = list(dict.fromkeys(duty.what for duty in duties))
    day = "" if first.what in ("start", "end") else f" for {first.business_day}"
    labels = list(dict.fromkeys(duty.group for duty in duties))
    text = f"{names_of(whats)}{day}, due at {words.clock(first.due)}, did not come on time"
    return f"{text[0].upper()}{text[1:]} ({words.groups(labels)})."
