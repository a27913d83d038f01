"""Which batches a business day now rests on, and which losses and silences touch them."""

from collections.abc import Iterator
from datetime import date

from flex_schemas import jst
from flex_schemas.records import AnomalyKind, BatchKind, GroupState
from flex_streams.rules import _batches
from flex_streams.rules._context import Context, Threat
from flex_streams.rules._state import Batch, Loss, Order
from flex_streams.rules._timers import NEVER

_INFORMATION = BatchKind.ISSUE_INFORMATION
_PRICES = (BatchKind.BASE_PRICE, BatchKind.CB_BASE_PRICE)


def running(ctx: Context, day: date) -> list[Batch]:
    return [batch for batch in ctx.state.batches if batch.business_day == day and not batch.judged]


def batches_in_force(ctx: Context, day: date) -> list[Batch]:
    """For each group and kind, the latest full batch and the smaller ones since, oldest first."""
    tracks: dict[tuple[str, BatchKind], list[Batch]] = {}
    for batch in sorted(ctx.state.batches, key=lambda batch: (batch.group, batch.kind, batch.first)):
        if batch.business_day != day or not batch.timely:
            continue
        if not (batch.judged or batch.fault or _batches.losses_of(ctx, batch)):
            continue
        track = tracks.setdefault((batch.group, batch.kind), [])
        if batch.full and _batches.is_whole(ctx, batch):
            track.clear()
        track.append(batch)
    return [batch for track in tracks.values() for batch in track]


def latest_batches(ctx: Context, day: date) -> dict[tuple[str, BatchKind], Batch]:
    """For each group and kind, the newest batch that is not a small, whole update."""
    latest: dict[tuple[str, BatchKind], Batch] = {}
    for batch in batches_in_force(ctx, day):
        if (batch.group, batch.kind) not in latest or not _batches.is_whole(ctx, batch):
            latest[batch.group, batch.kind] = batch
    return latest


def losses_after(ctx: Context, day: date) -> list[tuple[Loss, set[BatchKind]]]:
    """The losses that may have been updates to the day's batches, each with the kinds of those batches."""
    close = ctx.close_of(day)
    oldest: dict[tuple[str, BatchKind], Batch] = {}
    for batch in batches_in_force(ctx, day):
        oldest.setdefault((batch.group, batch.kind), batch)
    found = []
    for loss in [loss for loss in ctx.state.losses if loss.wide]:
        kinds: set[BatchKind] = set()
        for family, carriers in _families(ctx):
            batches = [batch for batch in oldest.values() if batch.kind in family]
            if own := [batch for batch in batches if batch.group == loss.group]:
                earlier = [batch for batch in own if batch.first <= loss.last]
            else:  # a group may carry only updates
                earlier = [
                    batch for batch in batches if loss.group in carriers and batch.started_at < loss.at
                ]
            kinds |= {batch.kind for batch in earlier if loss.since < close or batch.started_at >= close}
        if kinds:
            found.append((loss, kinds))
    return found


def silences(ctx: Context, day: date) -> dict[str, str]:
    """The groups that carry II or BP and fell silent before the day's close, each with its anomaly."""
    state, found = ctx.state, {}
    for label in sorted(ctx.issue_groups() & state.groups.keys()):
        silence = ctx.ledger.current(AnomalyKind.HEALTH_CHECK_MISSING, label)
        silent = state.groups[label].state is GroupState.SILENT
        if silence and silent and state.cases[silence.id].last_at < ctx.close_of(day):
            found[label] = silence.id
    return found


def _threats_of_silences(ctx: Context, day: date) -> Iterator[Threat]:
    for label, anomaly in silences(ctx, day).items():
        for kinds, carriers in _families(ctx):
            # A group with no batch of its own carries updates to the others'.
            has_batch = any(batch.group == label and batch.kind in kinds for batch in ctx.state.batches)
            for kind in kinds if label in carriers else ():
                yield Threat(anomaly, label, kind, Order(NEVER), 0 if has_batch else NEVER, False)


def _families(ctx: Context) -> tuple[tuple[tuple[BatchKind, ...], set[str]], ...]:
    """The kinds of batch of each tag, and the groups that have carried it."""
    return ((_INFORMATION,), ctx.state.information_groups), (_PRICES, ctx.state.price_groups)


def blame_for(ctx: Context, batch: Batch) -> list[str]:
    """The anomalies that keep a batch from being whole."""
    return [loss.anomaly for loss in _batches.losses_of(ctx, batch)] or [batch.fault] * bool(batch.fault)


def threats(ctx: Context, day: date) -> list[Threat]:
    return [*threats_of_losses(ctx, day), *_threats_of_silences(ctx, day)]


def threats_of_losses(ctx: Context, day: date) -> list[Threat]:
    book = ctx.books.get(day)
    settled = book is not None and book.head.settled
    found = [
        Threat(loss.anomaly, loss.group, kind, loss.last, loss.at, settled)
        for loss, kinds in losses_after(ctx, day)
        for kind in sorted(kinds)
    ]
    for batch in batches_in_force(ctx, day):
        if (batch.judged or batch.fault) and batch.kind is not BatchKind.MULTICAST_GROUP:
            before = batch.first._replace(nth=batch.first.nth - 1)
            # An issue may have moved here overnight, so other groups' messages of earlier days count.
            midnight = jst.ms_at(date.fromordinal(batch.first.day))
            found += [
                Threat(anomaly, batch.group, batch.kind, before, midnight, True)
                for anomaly in blame_for(ctx, batch)
            ]
    return found
