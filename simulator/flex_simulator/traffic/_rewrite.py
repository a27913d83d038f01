"""Changes a message's fields in place, so that a captured one keeps all its other bytes."""

from dataclasses import replace as replace_field
from typing import Any

from msgspec.structs import replace

from flex_schemas.records import Control
from flex_schemas.wire import layouts, split_frames
from flex_schemas.wire.mbo import control_tag
from flex_simulator.traffic._transmission import Transmission

#: The fields that faults change lie at the same place in both of II's layouts.
_FIELDS = {
    (layout.tag, layout.size): {
        attribute: replace_field(field, offset=field.offset + layouts.HEADER_SIZE)
        for field in layout.fields
        for attribute in field.attributes
    }
    for layout in layouts.TAG_LAYOUTS
}
_SEQUENCE = next(field for field in layouts.ENVELOPE if field.name == "sequence")
_MBO_REBOOTS = 1
MBO_SEQUENCE = slice(2, 6)


def overwrite(payload: bytes, offset: int, raw: bytes) -> bytes:
    return payload[:offset] + raw + payload[offset + len(raw) :]


def rewritten(sent: Transmission, **changes: Any) -> bytes:
    """The payload with other values for attributes of its body."""
    assert sent.body is not None
    body, payload = replace(sent.body, **changes), sent.payload
    if sent.mbo:
        assert isinstance(sent.body, Control)
        assert isinstance(body, Control)
        before, _, after = payload.rpartition(control_tag(sent.body))
        return before + control_tag(body) + after
    tag = payload[layouts.HEADER_SIZE : -1]
    fields = _FIELDS[tag[:2].decode(), len(tag)]
    for attribute in changes:
        payload = overwrite(payload, fields[attribute].offset, fields[attribute].write(body))
    return payload


def rewrite(sent: Transmission, **changes: Any) -> None:
    assert sent.body is not None
    sent.payload, sent.body = rewritten(sent, **changes), replace(sent.body, **changes)


def numbers_used(sent: Transmission) -> int:
    """A captured datagram may hold several frames."""
    return 1 if sent.mbo or sent.body is not None else sum(1 for _ in split_frames(sent.payload))


def renumber(sent: Transmission, sequence: int, restarts: int) -> None:
    """Number the datagram's frames from `sequence`."""
    payload = sent.payload
    if sent.mbo:
        payload = overwrite(payload, _MBO_REBOOTS, bytes([(payload[_MBO_REBOOTS] + restarts) % 256]))
        payload = overwrite(payload, MBO_SEQUENCE.start, (sequence % 2**32).to_bytes(4))
    else:
        start = 0
        for number, frame in enumerate(split_frames(payload), sequence):
            start = payload.index(frame, start)
            if len(frame) >= _SEQUENCE.offset + _SEQUENCE.width:
                payload = overwrite(payload, start + _SEQUENCE.offset, b"%08d" % (number % 10**8))
            start += len(frame)
    sent.payload, sent.sequence = payload, sequence
