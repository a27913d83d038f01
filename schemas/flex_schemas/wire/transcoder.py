"""A frame straight to the Avro bytes of its body, with no record in between.

The layouts say which bytes each attribute depends on. Codes, numbers, prices and ISINs in their plain spelling
are converted in place. Anything else is read once by the codec, and its Avro is remembered by those bytes.
This is plain Python, which `transcoder.pxd` types when it is compiled.
"""

from __future__ import annotations

from typing import Any

from flex_schemas.records import Control, Event, MessageBody
from flex_schemas.records._avro import plan_of
from flex_schemas.records._binary import Plan, write, write_bytes, write_long
from flex_schemas.wire import fields, layouts
from flex_schemas.wire._codec import LayoutChoice, decode_body, layout_of
from flex_schemas.wire._meanings import has_sign
from flex_schemas.wire.soundness import number_in

__all__ = ["Transcoder"]

_REMEMBERED, _CODE, _NUMBER, _PRICE, _ISIN, _NAME = range(6)
_KINDS: dict[type, int] = {
    fields.Code: _CODE,
    fields.Serial: _NUMBER,
    fields.Number: _NUMBER,
    fields.Price: _PRICE,
    fields.Isin: _ISIN,
    fields.Name: _NAME,
}
#: The fields that an attribute depends on, beyond any that names it.
_ALSO_FROM = {
    "classification": ("exchange", "business_day"),
    "name_damaged": ("name",),
    "name_sign": ("name", "exchange", "classification"),
    "national_code": ("isin",),
    "precision": ("sent_time",),
    "control": ("message_type",),
}
_BODY = plan_of(Event).parts[Event.__struct_fields__.index("body")]
_MOST_REMEMBERED = 1 << 14
_ABSENT, _PRESENT = 0, 2  # the branches of an optional value
_HEADER_SIZE = layouts.HEADER_SIZE
_SPACE, _ZERO, _ONE, _FOUR, _NINE, _A, _Z, _PLUS, _TILDE = b" 0149AZ+~"
_SEPARATOR = layouts.DC3[0]
_EXCHANGE, _, _ISSUE_CODE = layouts.SUBJECT
_EXCHANGE_AT, _CODE_AT, _CODE_END = (
    _EXCHANGE.offset,
    _ISSUE_CODE.offset,
    _ISSUE_CODE.offset + _ISSUE_CODE.width,
)

#: A field, and where its offset counts from in the frame.
_Source = tuple[fields.Field, int]


class _Step:
    """Attributes that lie side by side in Avro, and the fields that decide them."""

    def __init__(self, parts: dict[str, Plan], sources: dict[str, _Source]) -> None:
        self.parts = parts
        self.sources = sources
        self.spans = [(base + one.offset, base + one.offset + one.width) for one, base in sources.values()]
        self.start, self.end = self.spans[0] if sources else (0, 0)
        first = sources.get(next(iter(parts)))
        self.field = first[0] if first else None
        self.kind = _KINDS.get(type(self.field), _REMEMBERED)
        self.memory: dict[object, bytes] = {}

    def key(self, frame: bytes) -> object:
        if len(self.spans) == 1:
            return frame[self.start] if self.end == self.start + 1 else frame[self.start : self.end]
        key = b""
        for start, end in self.spans:
            key += frame[start:end]
        return key

    def convert(self, out: bytearray, frame: bytes) -> bool:
        """Write the attributes if their bytes are plain. Otherwise write nothing."""
        if self.kind == _PRICE:
            return _write_price(out, frame, self.start, self.end)
        if self.kind == _NUMBER:
            number = number_in(frame, self.start, self.end)
            if number >= 0:
                out.append(_PRESENT)
                write_long(out, number)
            return number >= 0
        if self.kind == _CODE:
            code = _code_in(frame, self.start, self.end)
            if code:
                write_bytes(out, code)
            return len(code) > 0
        if self.kind == _ISIN:
            return _write_isin(out, frame, self.start, self.end)
        return False

    def learn(self, frame: bytes, body: MessageBody) -> bytes:
        out = bytearray()
        for name, plan in self.parts.items():
            write(out, plan, getattr(body, name))
        return self._keep(frame, out)

    def learn_name(self, frame: bytes) -> bytes | None:
        """Every issue has its own, so a name without a sign is read alone."""
        assert self.field
        values: dict[str, Any] = {"name_sign": None}
        self.field.read(frame[self.start : self.end], values)
        if has_sign(values["name"]):
            return None
        out = bytearray()
        for name, plan in self.parts.items():
            write(out, plan, values[name])
        return self._keep(frame, out)

    def _keep(self, frame: bytes, out: bytearray) -> bytes:
        if len(self.memory) >= _MOST_REMEMBERED:
            self.memory.clear()
        fragment = self.memory[self.key(frame)] = bytes(out)
        return fragment


def _code_in(frame: bytes, start: int, end: int) -> bytes:
    """Visible ASCII without its padding, or nothing."""
    while start < end and frame[start] == _SPACE:
        start += 1
    while start < end and frame[end - 1] == _SPACE:
        end -= 1
    for at in range(start, end):
        if not _SPACE <= frame[at] <= _TILDE:
            return b""
    return frame[start:end]


def _write_price(out: bytearray, frame: bytes, start: int, end: int) -> bool:
    units = number_in(frame, start + 1, end - 1)
    if units < 0 or frame[end - 1] != _PLUS or not _ZERO <= frame[start] <= _FOUR:
        return False
    size = 1
    while units >> 8 * size - 1:
        size += 1
    out.append(_PRESENT)
    write_long(out, size)
    while size:
        size -= 1
        byte = units >> 8 * size & 0xFF
        out.append(byte)
    return True


def _write_isin(out: bytearray, frame: bytes, start: int, end: int) -> bool:
    if frame[start] != _ONE:
        return False
    for at in range(start + 1, end):
        if not (_ZERO <= frame[at] <= _NINE or _A <= frame[at] <= _Z):
            return False
    out.append(_PRESENT)
    write_bytes(out, frame[start + 1 : end])
    out.append(_ABSENT)  # national_code
    return True


def _steps_of(layout: layouts.TagLayout) -> list[_Step]:
    plan = _BODY.parts[_BODY.indexes[layout.body]]
    declared = [(field, 0) for field in (layouts.ENVELOPE if layout.body is Control else layouts.SUBJECT)]
    declared += [(field, _HEADER_SIZE) for field in layout.fields]
    steps: list[_Step] = []
    for name, part in zip(plan.names, plan.parts, strict=True):
        sources = {
            field.name: (field, base)
            for field, base in declared
            if name in field.attributes or field.name in _ALSO_FROM.get(name, ())
        }
        last = steps[-1] if steps else None
        if last and (last.sources.keys() <= sources.keys() or not (sources or last.kind)):
            steps[-1] = _Step(last.parts | {name: part}, last.sources | sources)
        else:
            steps.append(_Step({name: part}, sources))
    return steps


class Transcoder:
    """For frames that have been checked before, as `decode_body` is."""

    def __init__(self, layout: LayoutChoice = "auto") -> None:
        self._choice = layout
        self._steps = {known: (_BODY.indexes[known.body], _steps_of(known)) for known in layouts.TAG_LAYOUTS}
        self._exchanges = []
        for byte in range(256):
            values: dict[str, Any] = {}
            _EXCHANGE.read(bytes([byte]), values)
            self._exchanges.append(f"/{values['exchange']}/".encode())

    def write_body(self, out: bytearray, frame: bytes) -> bool:
        """Append an event's `body`. False, with nothing appended, unless the frame is one tag of known values."""
        tag = frame[_HEADER_SIZE : len(frame) - 1]
        layout = layout_of(tag, self._choice)
        if layout is None or _SEPARATOR in tag:
            return False
        branch, steps = self._steps[layout]
        before = len(out)
        body = None
        write_long(out, branch)
        for step in steps:
            if step.convert(out, frame):
                continue
            fragment = step.memory.get(step.key(frame))
            if fragment is None and step.kind == _NAME:
                fragment = step.learn_name(frame)
            if fragment is None:
                body = body or decode_body(frame, self._choice)
                if body is None or body.unknown_values:  # they come from any field, so none is remembered
                    del out[before:]
                    return False
                fragment = step.learn(frame, body)
            out += fragment
        return True

    def subject(self, frame: bytes) -> bytes:
        """The end of the key of an issue's event: `/XTKS/7203`."""
        exchange: bytes = self._exchanges[frame[_EXCHANGE_AT]]
        return exchange + _code_in(frame, _CODE_AT, _CODE_END)
