"""Rules about how the feed reaches us: lines, restarts, and our own overflows."""

from flex_schemas import jst
from flex_schemas.records import AnomalyKind, GroupState
from flex_schemas.records.journal import LineEntry, OverflowEntry, RejoinEntry, ResetEntry
from flex_streams.rules import _losses
from flex_streams.rules import _words as words
from flex_streams.rules._context import Context
from flex_streams.rules._state import Order


def on_line(ctx: Context, entry: LineEntry) -> None:
    subject = f"{entry.group}@{entry.line}"
    if entry.up:
        ctx.ledger.resolve_current(AnomalyKind.LINE_DOWN, subject, "The line delivers again.")
    elif not ctx.ledger.current(AnomalyKind.LINE_DOWN, subject):
        ctx.ledger.open(
            AnomalyKind.LINE_DOWN,
            subject,
            words.moment(entry.since),
            f"Line {entry.line} of group {entry.group} has delivered nothing since "
            f"{words.clock(entry.since)}, while another line does. This alone loses no data, but the "
            "group has no spare line.",
            group=entry.group,
            line=entry.line,
        )


def on_reset(ctx: Context, entry: ResetEntry) -> None:
    group = ctx.group(entry.group)
    first = Order(ctx.day_number, entry.epoch)
    if earlier := ctx.ledger.flood(AnomalyKind.SEQUENCE_RESET, entry.group):
        anomaly = earlier.id
        ctx.ledger.recur(anomaly, count=earlier.count + 1)
    else:
        anomaly = ctx.ledger.open(
            AnomalyKind.SEQUENCE_RESET,
            entry.group,
            ctx.anchor(first),
            f"Group {entry.group} began its numbering again after sequence {entry.after}, as it does when a "
            f"server of the exchange restarts. What follows is published as epoch {entry.epoch}.",
            group=entry.group,
            last_sequence=entry.after,
        )
    if group.state is GroupState.SILENT:  # the old numbers can no longer show what the silence hid
        _losses.record_unknown(ctx, anomaly, entry.group)
        ctx.ledger.attach(anomaly, "Whatever the group sent during the silence before it is lost.")
    group.order = first
    for batch in ctx.state.batches:
        if batch.group == entry.group and not batch.judged and anomaly not in batch.causes:
            batch.causes.append(anomaly)
            batch.unnumbered = True


def on_rejoin(ctx: Context, entry: RejoinEntry) -> None:
    """Any group that may have been sending II or BP meanwhile is in doubt until it is heard."""
    state = ctx.state
    begun = ctx.current_day == state.today and entry.at >= jst.ms_at(state.today, ctx.profile.timetable.start)
    for label in sorted(ctx.issue_groups()):
        group = state.groups.get(label)
        may_have_sent = (group.closed_at is None) if group else begun
        if may_have_sent:
            state.unheard.setdefault(label, entry.since)
            ctx.needs_review = True


def on_overflow(ctx: Context, entry: OverflowEntry) -> None:
    earlier = ctx.ledger.episode(AnomalyKind.RECEIVE_OVERFLOW, "host", ctx.episode)
    count = min(entry.count + (earlier.count if earlier else 0), 1 << 62)
    message = (
        f"This host dropped {words.counted(count, 'datagram')} before the bridge could read them. If both "
        "lines' copies of a message were among them, a sequence gap follows. Raise net.core.rmem_max."
    )
    if earlier:
        ctx.ledger.recur(earlier.id, count=count, message=message)
    else:
        anchor = words.moment(entry.at)
        ctx.ledger.open(
            AnomalyKind.RECEIVE_OVERFLOW, "host", anchor, message, count=count, line=entry.line or None
        )
