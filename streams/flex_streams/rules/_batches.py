"""Rules about brackets: which batch a message belongs to, and whether a batch closed whole."""

from bisect import bisect_left
from datetime import date

from flex_schemas.records import AnomalyKind, BatchKind, GroupState, Phase
from flex_streams.rules import _schedule
from flex_streams.rules import _words as words
from flex_streams.rules._context import Context
from flex_streams.rules._coverage import omitted
from flex_streams.rules._state import Batch, Loss, Order
from flex_streams.rules._timers import Timer
from flex_streams.settings.profile import milliseconds

_MOST_KEPT = 16
_MOST_SERIAL_RUNS = 5000
#: Either pair of brackets may hold any BP: we do not rely on telling stocks from bonds as the exchange does.
_ALSO = {BatchKind.BASE_PRICE: BatchKind.CB_BASE_PRICE, BatchKind.CB_BASE_PRICE: BatchKind.BASE_PRICE}


def on_bracket(ctx: Context, label: str, kind: BatchKind, phase: Phase | None, order: Order) -> None:
    group, now = ctx.group(label), ctx.state.now
    batch = _running(ctx, label, kind)
    if phase is Phase.START:
        overtaken = batch and not batch.opened and group.unnumbered and now - batch.started_at <= ctx.reorder
        if batch and not (overtaken or (batch.opened and not batch.closed and not batch.count)):
            judge(ctx, batch)
            batch = None
        batch = batch or _begin(ctx, label, kind, order)
        batch.opened = True
    elif phase is Phase.END:
        latest = _latest_today(ctx, label, kind)
        if batch is None and latest and latest.closed and now - latest.last_at <= ctx.reorder:
            return  # said twice
        batch = batch or _without_start(ctx, label, kind, order)
        batch.closed, batch.last, batch.last_at = True, order, now
        if group.unnumbered:
            ctx.timers.set(Timer.BATCH, _subject(batch), now + ctx.reorder)
        else:
            judge(ctx, batch)


def on_scheduled(ctx: Context, label: str, kind: BatchKind, order: Order) -> Batch:
    """The batch that a scheduled message is part of."""
    batch = _running(ctx, label, kind)
    if batch is None:
        other = _running(ctx, label, _ALSO[kind]) if kind in _ALSO else None
        shares = other is not None and other.opened and not other.closed and not other.causes
        batch = other if other and shares else _without_start(ctx, label, kind, order)
    if not batch.closed:
        batch.last_at = ctx.state.now
    batch.last = max(batch.last, order)
    return batch


def on_late(
    ctx: Context, label: str, kind: BatchKind, phase: Phase | None, order: Order, loss: Loss
) -> Batch:
    """The batch that a late bracket (or with no phase, a scheduled message) belongs to by its number."""
    track = [batch for batch in _track(ctx, label, kind) if batch.first.day == order.day]
    before = next((batch for batch in reversed(track) if batch.first <= order), None)
    after = next((batch for batch in track if batch.first > order), None)
    if phase is not Phase.START and before and (order <= before.last or not before.closed):
        batch = before
    elif phase is not Phase.END and after and not after.opened:
        batch = after
    else:
        batch = Batch(label, kind, loss.business_day, order, order, loss.at, loss.at, judged=True)
        _keep(ctx, batch)
    batch.first, batch.last = min(batch.first, order), max(batch.last, order)
    batch.opened |= phase is Phase.START
    batch.closed |= phase is Phase.END
    if loss.anomaly not in batch.causes:
        batch.causes.append(loss.anomaly)
    return batch


def count(batch: Batch, day: date, right_day: bool, serial: int | None) -> None:
    batch.count += 1
    if right_day:
        # The majority's day, so that one odd message cannot misplace the batch.
        if not batch.lead:
            batch.business_day = day
        batch.lead += 1 if day == batch.business_day else -1
        batch.right_day += 1
    if serial:
        _add_serial(batch.serials, serial)


def stray_due(ctx: Context, subject: str) -> None:
    """No start bracket has turned up on another line."""
    if (batch := _named(ctx, subject)) and not batch.opened:
        _report_unopened(ctx, batch)


def judgment_due(ctx: Context, subject: str) -> None:
    if batch := _named(ctx, subject):
        due = batch.last_at + _timeout(ctx)
        if batch.closed or due <= ctx.state.now:
            judge(ctx, batch)
        else:
            ctx.timers.set(Timer.BATCH, subject, due)


def judge_closed(ctx: Context) -> None:
    """The input has ended, so nothing more can join the batches that wait for stragglers."""
    for batch in [batch for batch in ctx.state.batches if batch.closed and not batch.judged]:
        judge(ctx, batch)


def judge_again(ctx: Context, anomaly: str) -> None:
    """A loss has been filled: the batches that it explained must now stand by themselves."""
    for batch in [batch for batch in ctx.state.batches if anomaly in batch.causes]:
        batch.causes.remove(anomaly)
        if batch.judged:
            judge(ctx, batch)


def judge(ctx: Context, batch: Batch) -> None:
    if not batch.judged:
        ctx.timers.cancel(Timer.BATCH, _subject(batch))
        ctx.timers.cancel(Timer.STRAY, _subject(batch))
    batch.judged = ctx.needs_review = True
    batch.unnumbered |= ctx.group(batch.group).unnumbered
    if not batch.opened:
        _report_unopened(ctx, batch)
        if not (batch.closed or losses_of(ctx, batch)):
            ctx.state.batches.remove(batch)  # a few strays are no batch
            return
    _report_flaws(ctx, batch)
    left_out = omitted(ctx, batch)
    batch.full = not left_out.same_day and (batch.count > left_out.earlier_day or not left_out.earlier_day)
    losses = losses_of(ctx, batch)
    holes = sum(last - first + 1 for first, last in _holes(batch.serials))
    if batch.opened and batch.closed and not holes and not any(left_out):
        losses = [loss for loss in losses if not _disown(ctx, batch, loss)]
    elif batch.closed and not batch.opened and len(losses) == 1:
        _adopt(ctx, batch, losses[0])
    # A loss is the batch's alone only if the batch has that many missing, and its end was not among them.
    if not batch.closed or sum(loss.missing for loss in losses) > max(holes, sum(left_out)):
        for loss in losses:
            loss.wide = True
    if batch.timely:
        if _schedule.fulfils(batch):
            _schedule.arrived(ctx, batch.group, batch.kind, batch.business_day)
        settle_soon(ctx, batch.business_day)


def settle_soon(ctx: Context, day: date) -> None:
    ctx.timers.set(Timer.SETTLE, str(day), ctx.state.now + milliseconds(ctx.profile.rules.settle_seconds))


def losses_of(ctx: Context, batch: Batch) -> list[Loss]:
    return [loss for loss in ctx.state.losses if loss.group == batch.group and loss.anomaly in batch.causes]


def is_whole(ctx: Context, batch: Batch) -> bool:
    return batch.judged and batch.opened and batch.closed and not batch.fault and not losses_of(ctx, batch)


def describe(batch: Batch) -> str:
    return f"{words.BATCH_NAMES[batch.kind]} batch for {batch.business_day} on group {batch.group}"


def _disown(ctx: Context, batch: Batch, loss: Loss) -> bool:
    """After an unnumbered bracket, a full batch's first message may show a gap that is not its own."""
    if (
        loss.since >= batch.started_at
        or len(loss.ranges) > 1
        or loss.first.sequence != batch.first.sequence + 1
    ):
        return False
    batch.causes.remove(loss.anomaly)
    batch.first = loss.last._replace(nth=1)
    loss.wide, loss.business_day = True, ctx.day_due(loss.since)
    ctx.ledger.amend(loss.anomaly, business_day=loss.business_day)
    ctx.ledger.attach(loss.anomaly, f"The {describe(batch)} lacks nothing, so the loss came before it.")
    return True


def _adopt(ctx: Context, batch: Batch, loss: Loss) -> None:
    """An unnumbered start bracket went with the batch's first messages, and their serials are all the gap."""
    if len(loss.ranges) == 1 and _holes(batch.serials) == [(1, loss.missing)]:
        loss.wide, loss.business_day = False, batch.business_day
        ctx.ledger.amend(loss.anomaly, business_day=batch.business_day)
        ctx.ledger.note_day(loss.anomaly, batch.business_day)


def _report_flaws(ctx: Context, batch: Batch) -> None:
    holes = _holes(batch.serials) if batch.opened else []
    flaws = [f"lacks serial {words.ranges(holes)}"] if holes else []
    if not batch.closed:
        flaws.append(f"never closed, after {words.counted(batch.count, 'message')}")
    if not flaws:
        if batch.fault.startswith(AnomalyKind.BATCH_INCOMPLETE):
            ctx.ledger.resolve(batch.fault, "The batch is now whole.")
        batch.fault = ""
        return
    message = f"The {describe(batch)} {' and '.join(flaws)}."
    silence = ctx.ledger.current(AnomalyKind.HEALTH_CHECK_MISSING, batch.group)
    causes = [cause for cause in batch.causes if not cause.startswith(AnomalyKind.WRONG_BUSINESS_DAY)]
    if cause := next(iter(causes), silence.id if silence else ""):
        batch.fault = cause
        ctx.ledger.attach(cause, message)
        return
    if flood := ctx.ledger.flood(AnomalyKind.BATCH_INCOMPLETE, batch.group):
        batch.fault = flood.id
        ctx.ledger.recur(flood.id, count=flood.count + 1)
        return
    batch.fault = ctx.ledger.open(
        AnomalyKind.BATCH_INCOMPLETE,
        batch.group,
        ctx.anchor(batch.first),
        message,
        group=batch.group,
        business_day=batch.business_day,
        count=sum(last - first + 1 for first, last in holes) or 1,
    )


def _report_unopened(ctx: Context, batch: Batch) -> None:
    if batch.outside:
        if batch.outside.startswith(AnomalyKind.OUTSIDE_BATCH):
            earlier = ctx.ledger.get(batch.outside)
            ctx.ledger.recur(batch.outside, count=max(batch.count, earlier.count if earlier else 1))
        return
    name = words.BATCH_NAMES[batch.kind]
    outside_day = [
        anomaly.id
        for side in ("before", "after")
        if ctx.group(batch.group).state is not GroupState.OPEN
        and (anomaly := ctx.ledger.current(AnomalyKind.OUTSIDE_COMMUNICATION, f"{batch.group}-{side}"))
    ]
    if causes := [loss.anomaly for loss in losses_of(ctx, batch)] or outside_day:
        batch.outside = causes[0]
        if not outside_day:
            ctx.ledger.attach(causes[0], f"The start of the {describe(batch)} was not received.")
    elif flood := ctx.ledger.flood(AnomalyKind.OUTSIDE_BATCH, batch.group):
        batch.outside = flood.id
        ctx.ledger.recur(flood.id, count=flood.count + 1)
    else:
        what = f"scheduled {name} messages" if batch.count else f"the end of a {name} batch"
        batch.outside = ctx.ledger.open(
            AnomalyKind.OUTSIDE_BATCH,
            batch.group,
            ctx.anchor(batch.first),
            f"Group {batch.group} sent {what} with no start bracket. The messages are applied, but do not "
            "count as a whole batch.",
            group=batch.group,
            at=batch.started_at,
            business_day=batch.business_day,
            count=batch.count or 1,
        )


def _begin(ctx: Context, label: str, kind: BatchKind, order: Order) -> Batch:
    now = ctx.state.now
    batch = Batch(label, kind, ctx.day_due(now), order, order, now, now)
    _keep(ctx, batch)
    ctx.timers.set(Timer.BATCH, _subject(batch), now + _timeout(ctx))
    return batch


def _without_start(ctx: Context, label: str, kind: BatchKind, order: Order) -> Batch:
    """The batch for a message that no open one claims: one that timed out and goes on, or a new one."""
    now, batch = ctx.state.now, _latest_today(ctx, label, kind)
    if batch and not batch.closed and ctx.day_due(batch.started_at) == ctx.day_due(now):
        batch.judged = False
        ctx.timers.set(Timer.BATCH, _subject(batch), now + _timeout(ctx))
    else:
        batch = _begin(ctx, label, kind, order)
        ctx.timers.set(Timer.STRAY, _subject(batch), now + ctx.reorder)
    if (cause := ctx.group(label).after_loss) and cause not in batch.causes:
        batch.causes.append(cause)
    return batch


def _latest_today(ctx: Context, label: str, kind: BatchKind) -> Batch | None:
    return next((old for old in reversed(_track(ctx, label, kind)) if old.first.day == ctx.day_number), None)


def _keep(ctx: Context, batch: Batch) -> None:
    same_day = [old for old in _track(ctx, batch.group, batch.kind) if old.first.day == batch.first.day]
    if len(same_day) >= _MOST_KEPT:
        ctx.state.batches.remove(min((old for old in same_day if old.judged), key=lambda old: old.count))
    ctx.state.batches.append(batch)


def _track(ctx: Context, label: str, kind: BatchKind) -> list[Batch]:
    track = [batch for batch in ctx.state.batches if batch.group == label and batch.kind is kind]
    return sorted(track, key=lambda batch: batch.first)


def _running(ctx: Context, label: str, kind: BatchKind) -> Batch | None:
    for batch in reversed(ctx.state.batches):
        if not batch.judged and batch.kind is kind and batch.group == label:
            return batch
    return None


def _subject(batch: Batch) -> str:
    return f"{batch.group}/{batch.kind}"


def _named(ctx: Context, subject: str) -> Batch | None:
    label, _, kind = subject.partition("/")
    return _running(ctx, label, BatchKind(kind))


def _timeout(ctx: Context) -> int:
    return milliseconds(ctx.profile.rules.batch_timeout_seconds)


def _add_serial(runs: list[tuple[int, int]], serial: int) -> None:
    if runs and runs[-1][1] == serial - 1:
        runs[-1] = (runs[-1][0], serial)
        return
    index = bisect_left(runs, (serial + 1,))
    start, stop, first, last = index, index, serial, serial
    if index and runs[index - 1][1] >= serial - 1:
        start, first, last = index - 1, runs[index - 1][0], max(serial, runs[index - 1][1])
    if index < len(runs) and runs[index][0] == last + 1:
        stop, last = index + 1, runs[index][1]
    if stop > start or len(runs) < _MOST_SERIAL_RUNS:
        runs[start:stop] = [(first, last)]


def _holes(runs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    ends = [0, *(last for _, last in runs)]
    return [(end + 1, first - 1) for end, (first, _) in zip(ends, runs, strict=False) if first > end + 1]
