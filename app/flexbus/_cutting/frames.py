"""Reads and rewrites the few header fields that a cut needs, in both framings."""

from typing import NamedTuple

from flex_schemas import wire
from flex_schemas.records import Control, ControlKind, Mode, Phase, Protocol, group_label, parse_group_label
from flex_schemas.wire import layouts, mbo
from flex_schemas.wire.fields import Field, Serial


def _span(field: Field, base: int = 0) -> slice:
    return slice(base + field.offset, base + field.offset + field.width)


_SEQUENCE, _CODE = _span(layouts.ENVELOPE[2]), _span(layouts.SUBJECT[2])
_MBO_SEQUENCE, _MBO_CODE = slice(2, 6), slice(6, 18)
_TAG = slice(layouts.HEADER_SIZE, layouts.HEADER_SIZE + 2)
_SERIALS = {
    layout.tag.encode(): _span(field, layouts.HEADER_SIZE)
    for layout in layouts.TAG_LAYOUTS
    for field in layout.fields
    if isinstance(field, Serial)
}
_BRACKETS = {
    number
    for number, kind in wire.CONTROL_TYPES.items()
    if kind not in (ControlKind.COMMUNICATION, ControlKind.HEALTH_CHECK)
}
_COMMUNICATION = next(n for n, kind in wire.CONTROL_TYPES.items() if kind is ControlKind.COMMUNICATION)


class Heading(NamedTuple):
    """What a frame says of itself. A blank number is 0."""

    group: str
    sequence: int
    #: None in a control message.
    code: str | None
    #: It belongs to another service: prices, orders and the like.
    foreign: bool
    #: It is a batch's bracket, or inside one.
    batched: bool = False
    serial: int = 0


def split(payload: bytes) -> list[bytes]:
    return [payload] if mbo.decode_packet(payload) else list(wire.split_frames(payload))


def heading(frame: bytes) -> Heading | None:
    if header := wire.peek_header(frame):
        kind, span = header.message_type, _SERIALS.get(frame[_TAG])
        digits = frame[span].strip() if span and kind == wire.SCHEDULED else b""
        return Heading(
            f"{header.group:03d}",
            header.sequence or 0,
            None if kind in wire.CONTROL_TYPES else frame[_CODE].strip().decode("latin-1"),
            kind in wire.FOREIGN_TYPES,
            kind == wire.SCHEDULED or kind in _BRACKETS,
            int(digits) if digits.isdigit() else 0,
        )
    if packet := mbo.decode_packet(frame):
        code = None if packet.control else frame[_MBO_CODE].strip(b" \0").decode()
        return Heading(group_label(Protocol.MBO, packet.group), packet.sequence, code, code is not None)
    return None


def control_in(frame: bytes) -> Control | None:
    """Of a sound frame."""
    packet = mbo.decode_packet(frame)
    body = packet.control if packet else wire.decode(frame).body
    return body if isinstance(body, Control) else None


def renumbered(frame: bytes, group: str, sequence: int, serial: int) -> bytes:
    """The frame with these numbers, spelt as its own were. 0 leaves one alone."""
    if not group.isdigit():
        return _put(frame, _MBO_SEQUENCE, sequence.to_bytes(4)) if sequence else frame
    for span, number in ((_SEQUENCE, sequence), (_SERIALS.get(frame[_TAG]), serial)):
        if number and span and len(frame) >= span.stop:
            pad = b" " if frame[span.start] == ord(" ") else b"0"
            frame = _put(frame, span, (b"%d" % number).rjust(span.stop - span.start, pad))
    return frame


def communication(group: str, sequence: int, phase: Phase, mode: Mode, reboots_from: bytes) -> bytes:
    """A communication start or end. `reboots_from` is a frame of the order feed's same epoch."""
    protocol, number = parse_group_label(group)
    control = Control(ControlKind.COMMUNICATION, phase, mode)
    if protocol is Protocol.MBO:
        return mbo.encode_packet(number, sequence, [mbo.control_tag(control)], reboots=reboots_from[1])
    return wire.encode(wire.Message(number, sequence or None, _COMMUNICATION, control))


def _put(frame: bytes, span: slice, raw: bytes) -> bytes:
    return frame[: span.start] + raw + frame[span.stop :]
