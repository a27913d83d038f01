"""The text frame: its header, its tags, and where one frame ends and the next begins."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from flex_schemas.errors import FlexError
from flex_schemas.records import Malformed
from flex_schemas.wire.fields import Values, as_sent
from flex_schemas.wire.layouts import DC1, DC2, DC3, ENVELOPE, HEADER_SIZE

SMALLEST_FRAME = HEADER_SIZE + 3

_LENGTH = ENVELOPE[0]
_START = re.compile(rb"\x11[ \d]{5}\d{4}[ \d]{8}\d{3}")
_PADDING = b"\r\n\0"


class MalformedFrame(FlexError):
    """A frame that cannot be read. `fault` has its bytes, and the field and offset that are wrong."""

    def __init__(self, field: str, offset: int, reason: str, raw: bytes) -> None:
        super().__init__(f"{field} at offset {offset} {reason}")
        self.fault = Malformed(field, offset, reason, raw)


class Header(NamedTuple):
    group: int
    sequence: int | None
    message_type: int


def read_header(frame: bytes) -> Header:
    """The header of one whole frame, after checking its delimiters and length."""
    if frame[:1] != DC1:
        raise MalformedFrame("start", 0, "is not DC1", frame)
    values: Values = {}
    for field in ENVELOPE:
        raw = frame[field.offset : field.offset + field.width]
        try:
            if len(raw) < field.width:
                raise ValueError("is cut short")
            field.read(raw, values)
            if values[field.name] is None and field.name != "sequence":
                raise ValueError("is blank")
        except ValueError as error:
            raise MalformedFrame(field.name, field.offset, f"{error}: '{as_sent(raw)}'", frame) from None
    if values["length"] != len(frame):
        reason = f"says {values['length']} bytes, but {len(frame)} came"
        raise MalformedFrame("length", _LENGTH.offset, reason, frame)
    if len(frame) < SMALLEST_FRAME:
        raise MalformedFrame("length", _LENGTH.offset, "leaves no room for a header and a tag", frame)
    if frame[HEADER_SIZE - 1] != DC2[0]:
        raise MalformedFrame("header_end", HEADER_SIZE - 1, "is not DC2", frame)
    if frame[-1] != DC1[0]:
        raise MalformedFrame("end", len(frame) - 1, "is not DC1", frame)
    # Numbering starts at 1, so zeros are one more way to spell a blank.
    return Header(values["group"], values["sequence"] or None, values["message_type"])


def peek_header(data: bytes) -> Header | None:
    """What the start of a frame says, even if the rest is damaged."""
    if not _START.match(data):
        return None
    sequence = data[10:18].lstrip(b" ")
    return Header(int(data[7:10]), (int(sequence) or None) if sequence.isdigit() else None, int(data[18:21]))


def tags_of(frame: bytes) -> list[bytes]:
    """The tags of a whole frame. No byte of a code page 932 name can be a delimiter."""
    return frame[HEADER_SIZE:-1].split(DC3)


def split_frames(payload: bytes) -> Iterator[bytes]:
    """A datagram's frames. A damaged stretch comes out as one piece, up to the next frame's start."""
    start = 0
    while True:
        length = payload[start + 1 : start + 7].lstrip(b" ")
        end = start + int(length) if length.isdigit() and payload[start] == DC1[0] else start
        if not (start + SMALLEST_FRAME <= end <= len(payload) and payload[end - 1] == DC1[0]) or (
            # A frame cut short can end, by its length, on the first byte of the next.
            _START.match(payload, end - 1) or payload.find(DC1, start + 1, end - 1) > 0
        ):
            following = _START.search(payload, start + 1)
            end = following.start() if following else len(payload)
        yield payload[start:end]
        start = end
        while start < len(payload) and payload[start] in _PADDING:
            start += 1
        if start >= len(payload):
            return


def build_frame(
    group: int, sequence: int | None, message_type: int, tags: bytes, subject: bytes = b""
) -> bytes:
    """Frame any tags. `subject` is the 19 header bytes from the exchange to the issue code."""
    if not (0 <= group <= 999 and 0 <= message_type <= 999 and 0 <= (sequence or 0) <= 99_999_999):
        raise FlexError(f"group {group}, sequence {sequence} or type {message_type} does not fit the header")
    number = b"        " if sequence is None else b"%08d" % sequence
    size = HEADER_SIZE + len(tags) + 1
    return b"\x11%6d%03d%b%03d%-19b\x12%b\x11" % (size, group, number, message_type, subject, tags)
