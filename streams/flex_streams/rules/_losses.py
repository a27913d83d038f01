"""Rules about messages that we lack: gaps, a late join, and frames that could not be read."""

from datetime import date

from flex_schemas import jst
from flex_schemas.records import AnomalyKind, GroupState, Severity
from flex_schemas.records.journal import GapEntry, MalformedEntry
from flex_schemas.wire.layouts import DC1
from flex_streams.rules import _batches, _schedule
from flex_streams.rules import _words as words
from flex_streams.rules._context import Context
from flex_streams.rules._state import Batch, Loss, Order, Unplaced
from flex_streams.rules._timers import Timer

_MOST_RANGES = 50
_MOST_LOSSES = 300
_NO_GROUP = "none"


def on_gap(ctx: Context, entry: GapEntry) -> None:
    label, group = entry.group, ctx.group(entry.group)
    first, last = (Order(ctx.day_number, entry.epoch, number) for number in (entry.first, entry.last))
    size = entry.last - entry.first + 1
    if group.joined and first == Order(ctx.day_number, 0, 1):
        _record(ctx, group.joined, label, first, last, size)
    elif anomaly := _take_unplaced(ctx, label, size):
        _record(ctx, anomaly, label, first, last, size)
        ctx.ledger.attach(
            anomaly, f"Group {label} lost sequence {words.ranges([(entry.first, entry.last)])}."
        )
        ctx.ledger.amend(anomaly, severity=_severity(ctx, label))
    elif loss := _continued(ctx, label):
        _record(ctx, loss.anomaly, label, first, last, size)
        message = _gap_message(ctx, label, loss.ranges, loss.missing, loss.since)
        ctx.ledger.recur(loss.anomaly, message=message, count=loss.missing, last_sequence=entry.last)
    else:
        since = _since(ctx, label, numbered=True)
        anomaly = ctx.ledger.open(
            AnomalyKind.SEQUENCE_GAP,
            label,
            ctx.anchor(first),
            _gap_message(ctx, label, [(entry.first, entry.last)], size, since),
            group=label,
            severity=_severity(ctx, label),
            count=size,
            first_sequence=entry.first,
            last_sequence=entry.last,
            business_day=_day_touched(ctx, label, since),
        )
        if silence := ctx.ledger.current(AnomalyKind.HEALTH_CHECK_MISSING, label):
            lost = words.counted(size, "message")
            ctx.ledger.attach(silence.id, f"It hid {lost}, which {anomaly} follows up.")
        _record(ctx, anomaly, label, first, last, size)


def join(ctx: Context, label: str, sequence: int, at: int) -> None:
    """We began to listen after a group's start. `sequence` is the first number heard, or 0."""
    group = ctx.group(label)
    first, last = Order(ctx.day_number, 0, 1), Order(ctx.day_number, 0, sequence - 1)
    group.joined = group.joined or ctx.ledger.open(
        AnomalyKind.LATE_JOIN,
        label,
        str(ctx.state.today),
        f"Listening to group {label} began at {words.clock(ctx.state.listening_since)}, after its start"
        f"{f', at sequence {sequence}' if sequence else ''}. What it sent before then is not known.",
        group=label,
        at=at,
        first_sequence=sequence or None,
    )
    if sequence:
        _record(ctx, group.joined, label, first, last, sequence - 1)
    else:
        _record(ctx, group.joined, label, Order(ctx.day_number), Order(ctx.day_number), 1)


def on_malformed(ctx: Context, entry: MalformedEntry) -> None:
    subject, fault, now = entry.group or _NO_GROUP, entry.fault, ctx.state.now
    # An idle line that spoils every frame does so only once a minute. A first loss is news, though.
    spell = max(ctx.episode, ctx.health_check)
    earlier = ctx.ledger.episode(AnomalyKind.MALFORMED_MESSAGE, subject, spell)
    if earlier and entry.lost and not any(loss.anomaly == earlier.id for loss in ctx.state.losses):
        earlier = ctx.ledger.episode(AnomalyKind.MALFORMED_MESSAGE, subject, ctx.episode)
    if earlier:
        anomaly = earlier.id
        ctx.ledger.recur(anomaly, count=earlier.count + 1)
    else:
        anomaly = ctx.ledger.open(
            AnomalyKind.MALFORMED_MESSAGE,
            subject,
            f"{ctx.state.today}/{entry.token}",
            _malformed_message(ctx, entry),
            group=entry.group,
            line=entry.line,
            severity=_severity(ctx, subject) if entry.lost else None,
            first_sequence=entry.sequence,
        )
    if entry.lost and entry.group:
        order = ctx.group(entry.group).order
        if entry.sequence:
            order = Order(ctx.day_number, entry.epoch, entry.sequence)
        _record(ctx, anomaly, entry.group, order, order, 1)
        ctx.ledger.amend(anomaly, severity=_severity(ctx, subject))
        return
    if entry.sequence is None:
        before = ctx.state.unplaced.get(subject)
        count = before.count if before and before.anomaly == anomaly else 0
        ctx.state.unplaced[subject] = Unplaced(anomaly, count + 1, now, fault.raw.startswith(DC1))
    if not ctx.ledger.flood(AnomalyKind.MALFORMED_MESSAGE, subject):
        ctx.timers.set(Timer.HARMLESS, anomaly, now + spell)


def harmless(ctx: Context, anomaly: str) -> None:
    """Resolve a malformed frame that no loss has come of."""
    ctx.state.unplaced = {key: item for key, item in ctx.state.unplaced.items() if item.anomaly != anomaly}
    if not any(loss.anomaly == anomaly for loss in ctx.state.losses):
        ctx.ledger.resolve(anomaly, "No message was lost with it.")


def give_up_unplaced(ctx: Context) -> None:
    """The input has ended, so no later number will show whether a damaged last frame was a message."""
    for label, group in ctx.state.groups.items():
        item = ctx.state.unplaced.get(label)
        if item and item.framed and group.closed_at is None and _since(ctx, label) < item.at - ctx.gap_wait:
            del ctx.state.unplaced[label]
            record_unknown(ctx, item.anomaly, label)
            ctx.ledger.amend(item.anomaly, severity=_severity(ctx, label))


def record_unknown(ctx: Context, anomaly: str, label: str) -> None:
    """Any number of messages may be lost after the group's latest, and none of them can come late."""
    order = ctx.group(label).order
    place = order._replace(nth=order.nth + 1)
    _record(ctx, anomaly, label, place, place, 1).wide = True


def after_silence(ctx: Context, label: str) -> str:
    """Count a silence as a loss, since no number shows what it hid. Returns its anomaly."""
    silence = ctx.ledger.current(AnomalyKind.HEALTH_CHECK_MISSING, label)
    if silence is None or label not in ctx.issue_groups():
        return ""
    record_unknown(ctx, silence.id, label)
    ctx.ledger.attach(silence.id, "No sequence number shows what the silence hid, so it counts as lost.")
    return silence.id


def on_proof(ctx: Context, label: str, order: Order) -> None:
    """A numbered message has come, so whatever the silences since the last restart hid is a gap by now."""
    ctx.group(label).unproven = ""
    for loss in list(ctx.state.losses):
        proven = (loss.group, loss.first.day, loss.first.epoch) == (label, order.day, order.epoch)
        if proven and loss.anomaly.startswith(AnomalyKind.HEALTH_CHECK_MISSING):
            ctx.state.losses.remove(loss)
            _explains_no_more(ctx, loss)
            ctx.needs_review = True


def _explains_no_more(ctx: Context, loss: Loss) -> None:
    """What a loss would have accounted for, in batches and in half-received issues, is judged anew."""
    _batches.judge_again(ctx, loss.anomaly)
    if loss.wide and (book := ctx.books.get(loss.business_day)) and book.head.settled:
        _batches.settle_soon(ctx, book.day)


def on_unreadable(ctx: Context, where: str, reason: str) -> None:
    """Part of our own journal is lost, and with it messages of any group."""
    if earlier := ctx.ledger.episode(AnomalyKind.MALFORMED_MESSAGE, "journal", ctx.episode):
        anomaly = earlier.id
        ctx.ledger.recur(anomaly, count=earlier.count + 1)
    else:
        message = f"The journal record at {where} could not be read and was passed: {reason[:300]}"
        anomaly = ctx.ledger.open(
            AnomalyKind.MALFORMED_MESSAGE, "journal", where, message, severity=Severity.CRITICAL
        )
    for label in ctx.state.groups:
        record_unknown(ctx, anomaly, label)


def containing(ctx: Context, label: str, order: Order) -> Loss | None:
    """The loss that a late message belongs to."""
    for loss in reversed(ctx.state.losses):
        if loss.group == label and loss.first <= order <= loss.last:
            return loss
    return None


def fill(ctx: Context, loss: Loss) -> None:
    loss.missing -= 1
    if loss.missing <= 0:
        heal(ctx, loss, "Every missing message came late.")
        _explains_no_more(ctx, loss)


def heal(ctx: Context, loss: Loss, how: str) -> None:
    ctx.state.losses.remove(loss)
    ctx.needs_review = True
    if not any(other.anomaly == loss.anomaly for other in ctx.state.losses):
        ctx.ledger.resolve(loss.anomaly, how)


def _record(ctx: Context, anomaly: str, label: str, first: Order, last: Order, size: int) -> Loss:
    state, group = ctx.state, ctx.group(label)
    running = _running(ctx, label)
    loss = ctx.last_loss(label)
    since = _since(ctx, label, numbered=not first.nth)
    day = _day_touched(ctx, label, since)
    joins = loss is not None and (loss.anomaly == anomaly or len(state.losses) >= _MOST_LOSSES)
    if loss is None or not joins or loss.business_day != day:
        loss = Loss(anomaly, label, first, last, 0, since, state.now, day, False)
        state.losses.append(loss)
        ctx.ledger.note_day(anomaly, day)
    loss.last, loss.at = max(loss.last, last), state.now
    loss.missing += size
    loss.wide |= not any(batch.opened for batch in running)
    if len(loss.ranges) < _MOST_RANGES:
        loss.ranges.append((first.sequence, last.sequence))
    for batch in running:
        if loss.anomaly not in batch.causes:
            batch.causes.append(loss.anomaly)
    group.order = max(group.order, last)
    group.after_loss = loss.anomaly
    if group.state is GroupState.WAITING:  # the start was among them
        group.state = GroupState.OPEN
        ctx.timers.set(Timer.HEALTH, label, state.now + ctx.health_check)
        _schedule.arrived(ctx, label, "start", state.today)
    ctx.needs_review = True
    return loss


def _running(ctx: Context, label: str) -> list[Batch]:
    return [batch for batch in ctx.state.batches if batch.group == label and not batch.judged]


def _day_touched(ctx: Context, label: str, since: int) -> date:
    running = _running(ctx, label)
    return running[0].business_day if running else ctx.day_due(since)


def _since(ctx: Context, label: str, *, numbered: bool = False) -> int:
    """What was lost came after this. A message with no number says nothing of a `numbered` loss."""
    group = ctx.group(label)
    return (numbered and group.last_numbered_at) or group.last_message_at or jst.ms_at(ctx.state.today)


def _continued(ctx: Context, label: str) -> Loss | None:
    """The gap that another is part of: one in the same batch, or just before."""
    loss = ctx.last_loss(label)
    latest = ctx.ledger.current(AnomalyKind.SEQUENCE_GAP, label)
    if loss is None or latest is None or loss.anomaly != latest.id:
        return None
    same_batch = any(loss.anomaly in batch.causes for batch in _running(ctx, label))
    return loss if same_batch or ctx.ledger.episode(AnomalyKind.SEQUENCE_GAP, label, ctx.episode) else None


def _take_unplaced(ctx: Context, label: str, size: int) -> str:
    """The anomaly of unreadable frames that account for a gap, if there were enough just before it."""
    for subject in (label, _NO_GROUP):
        unplaced = ctx.state.unplaced.get(subject)
        if unplaced and unplaced.count >= size and unplaced.at >= _since(ctx, label) - ctx.reorder:
            unplaced.count -= size
            return unplaced.anomaly
    return ""


def _severity(ctx: Context, label: str) -> Severity:
    has_no_issue_data = ctx.carries.get(label) == () or not label.isdigit()
    return Severity.WARNING if has_no_issue_data else Severity.CRITICAL


def _gap_message(ctx: Context, label: str, spans: list[tuple[int, int]], size: int, since: int) -> str:
    running = [batch for batch in _running(ctx, label) if batch.opened]
    if running:
        place = f"inside the {words.BATCH_NAMES[running[0].kind]} batch for {running[0].business_day}"
        if since < running[0].started_at:
            place += f" or before it, after {words.clock(since)}"
    elif ctx.group(label).last_message_at is None:
        place = "at the start of its day"
    else:
        place = f"some time after {words.clock(since)}"
    lost = words.counted(size, "message")
    return f"Group {label} lost {lost} on every line (sequence {words.ranges(spans)}), {place}."


def _malformed_message(ctx: Context, entry: MalformedEntry) -> str:
    where = f"group {entry.group}, line {entry.line}" if entry.group else entry.line
    what = f"Message {entry.sequence}" if entry.sequence else "A frame"
    text = f"{what} on {where} could not be read"
    if entry.lost:
        running = [batch for batch in _running(ctx, entry.group or "") if batch.opened]
        place = f" from the {words.BATCH_NAMES[running[0].kind]} batch" if running else ""
        text += f", and no line gave a sound copy, so it is lost{place}"
    return f"{text}. Its {entry.fault.field}, at offset {entry.fault.offset}, {entry.fault.reason}."
