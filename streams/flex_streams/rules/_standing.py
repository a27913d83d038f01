"""Which batches a business day now rests on, and which losses touch them."""

from datetime import date

from flex_schemas.records import BatchKind
from flex_streams.rules import _batches
from flex_streams.rules._context import Context, Threat
from flex_streams.rules._state import Batch, Loss

#: A later batch with less than this share of the one before is an update, and replaces nothing.
_FULL_RESEND = 0.9


def running(ctx: Context, day: date) -> list[Batch]:
    return [batch for batch in ctx.state.batches if batch.business_day == day and not batch.judged]


def batches_in_force(ctx: Context, day: date) -> list[Batch]:
    """For each group and kind, the latest full batch and the smaller ones since, oldest first."""
    tracks: dict[tuple[str, BatchKind], list[Batch]] = {}
    for batch in sorted(ctx.state.batches, key=lambda batch: (batch.group, batch.kind, batch.first)):
        if batch.business_day != day or not _batches.is_timely(batch):
            continue
        if not (batch.judged or batch.fault or _batches.losses_of(ctx, batch)):
            continue
        track = tracks.setdefault((batch.group, batch.kind), [])
        if track and _batches.is_whole(ctx, batch) and _replaces(batch, track[0]):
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


def losses_after(ctx: Context, day: date) -> list[Loss]:
    """The losses that may have been updates to the day's batches."""
    close = ctx.close_of(day)
    oldest: dict[tuple[str, BatchKind], Batch] = {}
    for batch in batches_in_force(ctx, day):
        if batch.kind is not BatchKind.MULTICAST_GROUP:
            oldest.setdefault((batch.group, batch.kind), batch)
    return [
        loss
        for loss in ctx.state.losses
        if loss.wide
        and any(
            batch.group == loss.group
            and batch.first <= loss.last
            and (loss.since < close or batch.started_at >= close)
            for batch in oldest.values()
        )
    ]


def blame_for(ctx: Context, batch: Batch) -> list[str]:
    """The anomalies that keep a batch from being whole."""
    return [loss.anomaly for loss in _batches.losses_of(ctx, batch)] or [batch.fault] * bool(batch.fault)


def threats(ctx: Context, day: date) -> list[Threat]:
    found = [Threat(loss.anomaly, loss.group, None, loss.last) for loss in losses_after(ctx, day)]
    for batch in batches_in_force(ctx, day):
        if (batch.judged or batch.fault) and batch.kind is not BatchKind.MULTICAST_GROUP:
            before = batch.first._replace(nth=batch.first.nth - 1)
            found += [Threat(anomaly, batch.group, batch.kind, before) for anomaly in blame_for(ctx, batch)]
    return found


def _replaces(batch: Batch, earlier: Batch) -> bool:
    # The morning's batch is the exchange's full word on the day, however much smaller.
    return batch.first.day > earlier.first.day or batch.count >= _FULL_RESEND * earlier.count
