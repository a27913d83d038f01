"""Passes each message to the rules that it concerns."""

from flex_schemas import wire
from flex_schemas.records import (
    AnomalyKind,
    BasePrice,
    BatchKind,
    Control,
    ControlKind,
    GroupState,
    IssueInformation,
    Mode,
    Phase,
)
from flex_schemas.records.journal import FillEntry, MessageEntry
from flex_streams.rules import _batches, _communication, _findings, _losses, _master, _mismatches
from flex_streams.rules._context import Context
from flex_streams.rules._parts import body_of_frame
from flex_streams.rules._prices import is_bond
from flex_streams.rules._state import GroupDay, Loss, Order
from flex_streams.sequencer import body_of

_SCHEDULED = b"%d" % wire.SCHEDULED
_ISSUE_TYPES = (_SCHEDULED, b"%d" % wire.UNSCHEDULED)
_TYPE = slice(18, 21)
_NOT_OPEN = (GroupState.WAITING, GroupState.CLOSED)
_START = (ControlKind.COMMUNICATION, Phase.START)


def on_message(ctx: Context, entry: MessageEntry) -> None:
    layout, late = ctx.profile.layout, entry.late
    about_an_issue = entry.frame[_TYPE] in _ISSUE_TYPES and entry.group.isdigit()
    kept = body_of_frame(entry.frame, layout) if about_an_issue and ctx.builds_issues else None
    body = kept or body_of(entry, layout)
    group = ctx.group(entry.group)
    if entry.sequence is None:
        group.unnumbered = True
        day, epoch, sequence, nth = group.order
        order = Order(day, epoch, sequence, nth + 1)
    else:
        order = Order(ctx.day_number, entry.epoch, entry.sequence, 0)
    control = body if isinstance(body, Control) else None
    loss = _losses.containing(ctx, entry.group, order) if late else None
    if not late:
        group.order = order
        if group.state in _NOT_OPEN and not (control and (control.control, control.phase) == _START):
            _communication.check_in_communication(ctx, entry.group, group)
    counts = not (ctx.profile.production and entry.mode is Mode.TEST)
    if isinstance(body, Control):
        _on_control(ctx, entry, group, body, order, loss, counts)
    elif counts:
        _on_issue_message(ctx, entry, body, order, loss)
        if group.disputed and (anomaly := group.disputed.pop(entry.sequence or 0, "")):
            _mismatches.on_disputed(ctx, body, order, anomaly)
    if group.mode_disputed and not control:
        _mismatches.on_disputed(ctx, body, order, group.mode_disputed)
    if loss:
        _losses.fill(ctx, loss)
    if not late:
        group.last_message_at = entry.at
        if entry.sequence is not None:
            group.last_numbered_at = entry.at
            if group.unproven:
                _losses.on_proof(ctx, entry.group, order)
        if ctx.state.unheard:
            _communication.on_heard(ctx, entry.group)
        if group.after_loss and not (control and _may_precede_batch(ctx, group, control)):
            group.after_loss = ""


def on_fill(ctx: Context, entry: FillEntry) -> None:
    if loss := _losses.containing(ctx, entry.group, Order(ctx.day_number, entry.epoch, entry.sequence)):
        _losses.fill(ctx, loss)


def _may_precede_batch(ctx: Context, group: GroupDay, control: Control) -> bool:
    """Whether this is a health check that may lie between a lost start bracket and the rest of its batch."""
    return control.control is ControlKind.HEALTH_CHECK and any(
        loss.anomaly == group.after_loss and ctx.state.now - loss.at <= ctx.episode
        for loss in ctx.state.losses
    )


def _on_control(
    ctx: Context,
    entry: MessageEntry,
    group: GroupDay,
    body: Control,
    order: Order,
    loss: Loss | None,
    counts: bool,
) -> None:
    label = entry.group
    if body.unknown_values:
        odd = ", ".join(f"{name} '{value}'" for name, value in body.unknown_values.items())
        _findings.note_uncertain(
            ctx, AnomalyKind.UNKNOWN_VALUE, None, f"A control message on group {label} has {odd}"
        )
    if not entry.late:
        group.mode_disputed = ""
        _communication.check_mode(ctx, label, group, body.mode)
    ends_silence = body.control in (ControlKind.COMMUNICATION, ControlKind.HEALTH_CHECK)
    if ends_silence and entry.sequence is None and group.state is GroupState.SILENT:
        group.unproven = _losses.after_silence(ctx, label)
    if body.control is ControlKind.COMMUNICATION:
        # A late end counts if nothing has followed it, as when a repair brings the rest of the day.
        if not entry.late or (body.phase is Phase.END and order >= group.order):
            _communication.on_communication(ctx, label, group, body.phase)
            _communication.on_heard(ctx, label)
    elif body.control is ControlKind.HEALTH_CHECK:
        if not entry.late:
            _communication.on_health_check(ctx, label, group)
            _communication.check_clock(ctx, entry, body)
        elif loss:
            _communication.on_late_check(ctx, label, min(entry.received_ns // 1_000_000, loss.at))
    elif counts and not entry.late:
        _batches.on_bracket(ctx, label, BatchKind(body.control.value), body.phase, order)
    elif counts and loss and body.phase in (Phase.START, Phase.END):
        _batches.on_late(ctx, label, BatchKind(body.control.value), body.phase, order, loss)


def _on_issue_message(
    ctx: Context, entry: MessageEntry, body: _master.IssueBody, order: Order, loss: Loss | None
) -> None:
    wrong_day = _master.check_day(ctx, entry.group, body)
    if entry.frame[_TYPE] == _SCHEDULED and (loss or not entry.late):
        serial = None
        if isinstance(body, IssueInformation):
            kind, serial = BatchKind.ISSUE_INFORMATION, body.serial
        elif isinstance(body, BasePrice):
            kind = BatchKind.CB_BASE_PRICE if is_bond(body) else BatchKind.BASE_PRICE
        else:
            kind = BatchKind.MULTICAST_GROUP
        if loss:
            batch = _batches.on_late(ctx, entry.group, kind, None, order, loss)
        else:
            batch = _batches.on_scheduled(ctx, entry.group, kind, order)
        _batches.count(batch, body.business_day, not wrong_day, serial)
        if wrong_day and wrong_day not in batch.causes:
            batch.causes.append(wrong_day)
    if isinstance(body, IssueInformation):
        ctx.state.information_groups.add(entry.group)
    elif isinstance(body, BasePrice):
        ctx.state.price_groups.add(entry.group)
    _master.apply(ctx, entry, body, order, wrong_day, loss)
