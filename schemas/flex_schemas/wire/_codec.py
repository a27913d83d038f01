"""Frames to messages and back, driven by the layouts."""

from functools import cache
from operator import attrgetter, itemgetter
from typing import Any, Literal

import msgspec
from msgspec.structs import replace

from flex_schemas.errors import FlexError
from flex_schemas.records import (
    Classification,
    Control,
    ControlKind,
    Exchange,
    IssueInformation,
    MessageBody,
    TimePrecision,
)
from flex_schemas.wire import layouts
from flex_schemas.wire._frame import MalformedFrame, build_frame, read_header, tags_of
from flex_schemas.wire._meanings import classify, name_sign
from flex_schemas.wire.fields import Field, Values, as_sent
from flex_schemas.wire.layouts import CONTROL_TYPES, HEADER_SIZE, LayoutName, TagLayout

LayoutChoice = Literal["auto", "2019", "19.5"]

#: Types of the other FLEX services on this framing.
FOREIGN_TYPES = frozenset((100, 101, 102, *range(200, 301), 904, 909, 990))

_ISSUE_TYPES = (layouts.SCHEDULED, layouts.UNSCHEDULED)
_ISSUE_TAGS = {tag.encode() for tag in layouts.ISSUE_TAGS}
_TAG_CHARACTERS = b"123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"
_SUBJECT_START = layouts.SUBJECT[0].offset
_TYPE = slice(layouts.ENVELOPE[-1].offset, _SUBJECT_START)
_CONTROL_TYPES_AS_SENT = {b"%d" % number for number in CONTROL_TYPES}
#: The bytes of an II tag that tell its layouts apart: only 19.5 has a zero among them.
TELLTALE = slice(62, 64)
_OLD_BP_SIZE = 61
_MOST_REMEMBERED = 2048  # more than one day brings


class Message(msgspec.Struct, frozen=True):
    """One frame. `body` is None where it belongs to another service or has no tag that we know."""

    group: int
    sequence: int | None
    message_type: int
    body: MessageBody | None
    unknown_tags: tuple[str, ...] = ()


class _TagCodec:
    """Reads and writes the frames that hold one layout's tag and nothing else.

    Most fields have the same bytes in thousands of messages, so what they meant together is remembered.
    """

    def __init__(self, layout: TagLayout) -> None:
        self.layout = layout
        subject = () if layout.body is Control else layouts.SUBJECT
        fields: list[tuple[Field, slice]] = [(field, _span(field, 0)) for field in subject]
        fields += [(field, _span(field, HEADER_SIZE)) for field in layout.fields]
        self._varying = [(field, span) for field, span in fields if field.varies]
        self._steady = [(field, span) for field, span in fields if not field.varies]
        self._steady_bytes = itemgetter(*(span for _, span in self._steady))
        self._steady_values = attrgetter(*(name for field, _ in self._steady for name in field.attributes))
        self._meanings: dict[object, MessageBody] = {}
        self._templates: dict[object, bytes] = {}

    def read(self, frame: bytes) -> MessageBody:
        key = self._steady_bytes(frame)
        steady = self._meanings.get(key)
        if steady is None:
            steady = _remember(self._meanings, key, self._read_steady(frame))
        values = _read_fields(self._varying, frame, {"unknown_values": steady.unknown_values.copy()})
        if isinstance(steady, IssueInformation):
            values["name_sign"] = name_sign(values["name"], steady.exchange, steady.classification_code)
        elif isinstance(steady, Control):
            values["control"] = CONTROL_TYPES[int(frame[_TYPE])]
        return replace(steady, **values)

    def _read_steady(self, frame: bytes) -> MessageBody:
        blank: Values = {"control": ControlKind.UNKNOWN} if self.layout.body is Control else {"code": ""}
        values = _read_fields(self._steady, frame, blank)
        if code := values.get("classification_code"):
            values["classification"] = classify(values["exchange"], code, values["business_day"])
            if values["classification"] is Classification.UNKNOWN:
                values["unknown_values"] = {**values.get("unknown_values", {}), "classification": code}
        if self.layout.body is IssueInformation:
            values["layout"] = self.layout.version
            if values["exchange"] is not Exchange.XTKS:  # only Tokyo's issues are flagged
                values["indices"] = values["indices"] or None
        return self.layout.body(**values)

    def write(self, body: MessageBody) -> bytearray:
        """A frame's bytes, of which those from the subject to the tag's end are set."""
        key = (self._steady_values(body), *body.unknown_values.items())
        template = self._templates.get(key)
        if template is None:
            blank = bytearray(b" " * HEADER_SIZE + self.layout.tag.encode().ljust(self.layout.size))
            for offset, filler in self.layout.filler.items():
                blank[HEADER_SIZE + offset : HEADER_SIZE + offset + len(filler)] = filler
            template = _remember(self._templates, key, bytes(_write_fields(self._steady, body, blank)))
        return _write_fields(self._varying, body, bytearray(template))


def _span(field: Field, base: int) -> slice:
    return slice(base + field.offset, base + field.offset + field.width)


def _remember(memory: dict[object, Any], key: object, value: Any) -> Any:
    if len(memory) >= _MOST_REMEMBERED:
        memory.clear()
    memory[key] = value
    return value


def _read_fields(fields: list[tuple[Field, slice]], frame: bytes, values: Values) -> Values:
    for field, span in fields:
        try:
            field.read(frame[span], values)
        except ValueError as error:
            raise MalformedFrame(
                field.name, span.start, f"{error}: '{as_sent(frame[span])}'", frame
            ) from None
    return values


def _write_fields(fields: list[tuple[Field, slice]], body: MessageBody, frame: bytearray) -> bytearray:
    for field, span in fields:
        try:
            raw = field.write(body)
            if len(raw) != field.width:
                raise ValueError(f"does not fit its {field.width} bytes")
        except ValueError as error:
            about = f" of {body.code}" if not isinstance(body, Control) else ""
            raise FlexError(f"cannot encode {field.name}{about}: {error}") from None
        frame[span] = raw
    return frame


_CODECS = {layout: _TagCodec(layout) for layout in layouts.TAG_LAYOUTS}
_BY_TAG_AND_SIZE = {(layout.tag.encode(), layout.size): layout for layout in layouts.TAG_LAYOUTS}


@cache
def _layout_for(body_type: type) -> TagLayout:
    for layout in layouts.TAG_LAYOUTS:
        if issubclass(body_type, layout.body):
            return layout
    raise FlexError(f"a {body_type.__name__} cannot be encoded: no tag's layout holds one")


def layout_of(tag: bytes, choice: LayoutChoice = "auto") -> TagLayout | None:
    """The layout of a tag, if its id and size are known."""
    layout = _BY_TAG_AND_SIZE.get((tag[:2], len(tag)))
    if layout is None or layout.body is not IssueInformation:
        return layout
    newer = b"0" in tag[TELLTALE] if choice == "auto" else choice == "19.5"
    return layouts.II_19_5 if newer else layouts.II_2019


def decode(frame: bytes, layout: LayoutChoice = "auto") -> Message:
    """Read one whole text frame. Raises MalformedFrame, and nothing else, whatever the bytes."""
    group, sequence, message_type = read_header(frame)
    if message_type in FOREIGN_TYPES:
        return Message(group, sequence, message_type, None)
    body = None
    unknown: list[str] = []
    offset = HEADER_SIZE
    for tag in tags_of(frame):
        name = tag[:2]
        if name in _ISSUE_TAGS or (
            name == b"LC" and (message_type in CONTROL_TYPES or message_type in _ISSUE_TYPES)
        ):
            if body is not None:
                raise MalformedFrame(
                    "tag", offset, f"is a second message in one frame: {name.decode()}", frame
                )
            body = _read_tag(frame, tag, offset, message_type, layout)
        elif len(name) == 2 and not name.strip(_TAG_CHARACTERS):
            unknown.append(name.decode())
        else:
            raise MalformedFrame("tag", offset, f"is not a tag id: '{as_sent(name)}'", frame)
        offset += len(tag) + 1
    return Message(group, sequence, message_type, body, tuple(unknown))


def _read_tag(frame: bytes, tag: bytes, offset: int, message_type: int, choice: LayoutChoice) -> MessageBody:
    name = tag[:2].decode()
    if message_type not in (CONTROL_TYPES if name == "LC" else _ISSUE_TYPES):
        raise MalformedFrame("message_type", 18, f"is {message_type:03d}, which cannot carry {name}", frame)
    layout = layout_of(tag, choice)
    if layout is None:
        sizes = " or ".join(str(size) for known, size in _BY_TAG_AND_SIZE if known == tag[:2])
        reason = f"is {name} of {len(tag)} bytes, not {sizes}"
        if (name, len(tag)) == ("BP", _OLD_BP_SIZE):
            reason += ": the layout from before 2015-09-24, which is not supported"
        raise MalformedFrame("tag", offset, reason, frame)
    try:
        return _CODECS[layout].read(frame if offset == HEADER_SIZE else frame[:HEADER_SIZE] + tag)
    except MalformedFrame as error:
        fault = error.fault
        shift = offset - HEADER_SIZE if fault.offset >= HEADER_SIZE else 0
        raise MalformedFrame(fault.field, fault.offset + shift, fault.reason, frame) from None


def decode_body(frame: bytes, layout: LayoutChoice = "auto") -> MessageBody | None:
    """`decode(frame).body` for a frame that has been checked before, without reading its header again."""
    tag = frame[HEADER_SIZE:-1]
    known = None if layouts.DC3 in tag else layout_of(tag, layout)
    if known is None or (known.body is Control and frame[_TYPE] not in _CONTROL_TYPES_AS_SENT):
        return decode(frame, layout).body
    return _CODECS[known].read(frame)


def encode(message: Message, layout: LayoutName = "19.5", *, long_control: bool = False) -> bytes:
    """The frame for a message. Flags that the II layout lacks are left out.

    A control message gets the 15-byte tag if `long_control` is set or its time is in milliseconds.
    """
    body = message.body
    if body is None:
        raise FlexError("a message with no body cannot be encoded: frame its tags with build_frame")
    if isinstance(body, IssueInformation):
        tag_layout = layouts.II_19_5 if layout == "19.5" else layouts.II_2019
    elif isinstance(body, Control):
        long = long_control or body.precision is TimePrecision.MILLISECOND
        tag_layout = layouts.LC_LONG if long else layouts.LC
    else:
        tag_layout = _layout_for(type(body))
    raw = bytes(_CODECS[tag_layout].write(body))
    subject = raw[_SUBJECT_START : HEADER_SIZE - 1]
    return build_frame(message.group, message.sequence, message.message_type, raw[HEADER_SIZE:], subject)
