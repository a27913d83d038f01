"""A frame straight to the Avro bytes of its body, with no record in between.

The layouts say which bytes each attribute depends on. Plain codes, numbers, prices and ISINs are
converted in place. Anything else is read once by the codec, and its Avro is remembered by those bytes.
This is plain Python, which `_transcoder.pxd` types when it is compiled.
"""

from __future__ import annotations

from typing import Any

from flex_schemas.records import Control, Event, MessageBody
from flex_schemas.records._avro import plan_of
from flex_schemas.records._binary import Plan, Writer
from flex_schemas.wire import fields, layouts
from flex_schemas.wire._codec import TELLTALE, LayoutChoice, decode_body, layout_of
from flex_schemas.wire._meanings import has_sign
from flex_schemas.wire._spans import cut, number_in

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
    "indices": ("exchange",),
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
_SPACE, _ZERO, _ONE, _FOUR, _NINE, _A, _I, _Z, _PLUS, _TILDE = b" 0149AIZ+~"
_TELLTALE_AT, _TELLTALE_END = TELLTALE.start, TELLTALE.stop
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
        self._places = bytes([at for start, end in self.spans for at in range(start, end)])
        self._memory: dict[object, bytes] = {}
        # Most fields have the same bytes as in the frame before.
        self._last_frame = b""
        self._last_fragment: bytes | None = None

    def recall(self, frame: bytes) -> bytes | None:
        """The attributes' Avro, if these bytes have been met."""
        if self._last_fragment is None or not self._is_as_last(frame):
            self._last_frame, self._last_fragment = frame, self._memory.get(self._key(frame))
        return self._last_fragment

    def _is_as_last(self, frame: bytes) -> bool:
        last = self._last_frame
        for at in self._places:  # noqa: SIM110 - a generator would not compile to a loop
            if frame[at] != last[at]:
                return False
        return True

    def _key(self, frame: bytes) -> object:
        if len(self._places) < 8:
            number = 0
            for at in self._places:
                number = number << 8 | frame[at]
            return number
        key = b""
        for start, end in self.spans:
            key += cut(frame, start, end)
        return key

    def convert(self, out: Writer, frame: bytes) -> bool:
        """Write the attributes if their bytes are plain. Otherwise write nothing."""
        if self.kind == _PRICE:
            return _write_price(out, frame, self.start, self.end)
        if self.kind == _NUMBER:
            number = number_in(frame, self.start, self.end)
            if number >= 0:
                out.byte(_PRESENT)
                out.number(number)
            return number >= 0
        if self.kind == _CODE:
            return _write_code(out, frame, self.start, self.end, True)
        if self.kind == _ISIN:
            return _write_isin(out, frame, self.start, self.end)
        return False

    def learn(self, out: Writer, frame: bytes, body: MessageBody) -> bytes:
        for name, plan in self.parts.items():
            out.write(plan, getattr(body, name))
        return self._keep(frame, out)

    def learn_name(self, out: Writer, frame: bytes) -> bytes | None:
        """Every issue has its own, so a name without a sign is read alone."""
        assert self.field
        values: dict[str, Any] = {"name_sign": None}
        self.field.read(frame[self.start : self.end], values)
        if has_sign(values["name"]):
            return None
        for name, plan in self.parts.items():
            out.write(plan, values[name])
        return self._keep(frame, out)

    def _keep(self, frame: bytes, out: Writer) -> bytes:
        if len(self._memory) >= _MOST_REMEMBERED:
            self._memory.clear()
        fragment = self._memory[self._key(frame)] = out.take()
        return fragment


def _write_code(out: Writer, frame: bytes, start: int, end: int, with_size: bool) -> bool:
    """Visible ASCII without its padding."""
    while start < end and frame[start] == _SPACE:
        start += 1
    while start < end and frame[end - 1] == _SPACE:
        end -= 1
    for at in range(start, end):
        if not _SPACE <= frame[at] <= _TILDE:
            return False
    if with_size and start < end:
        out.number(end - start)
    out.copy(frame, start, end)
    return start < end


def _write_price(out: Writer, frame: bytes, start: int, end: int) -> bool:
    units = number_in(frame, start + 1, end - 1)
    if units < 0 or frame[end - 1] != _PLUS or not _ZERO <= frame[start] <= _FOUR:
        return False
    size = 1
    while units >> 8 * size - 1:
        size += 1
    out.byte(_PRESENT)
    out.number(size)
    while size:
        size -= 1
        out.byte(units >> 8 * size & 0xFF)
    return True


def _write_isin(out: Writer, frame: bytes, start: int, end: int) -> bool:
    if frame[start] != _ONE:
        return False
    for at in range(start + 1, end):
        if not (_ZERO <= frame[at] <= _NINE or _A <= frame[at] <= _Z):
            return False
    out.byte(_PRESENT)
    out.number(end - start - 1)
    out.copy(frame, start + 1, end)
    out.byte(_ABSENT)  # national_code
    return True


def _looks_of(tag: bytes) -> int:
    """All that `layout_of` goes by."""
    looks = len(tag) << 16 | tag[0] << 8 | tag[1]
    if tag[0] == _I and len(tag) >= _TELLTALE_END:
        for at in range(_TELLTALE_AT, _TELLTALE_END):
            looks = looks << 8 | tag[at]
        return -looks
    return looks


def _steps_of(layout: layouts.TagLayout) -> list[_Step]:
    plan = _BODY.parts[_BODY.indexes[layout.body]]
    header = layouts.ENVELOPE if layout.body is Control else layouts.SUBJECT
    declared: list[_Source] = [(field, 0) for field in header]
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
    """For frames that have been checked before, as `decode_body` is. It is for one thread."""

    def __init__(self, layout: LayoutChoice = "auto") -> None:
        self._choice = layout
        self._scratch = Writer()
        self._ways = {known: (_BODY.indexes[known.body], _steps_of(known)) for known in layouts.TAG_LAYOUTS}
        self._ways_by_looks: dict[int, tuple[int, list[_Step]]] = {}
        self._exchanges = []
        for byte in range(256):
            values: dict[str, Any] = {}
            _EXCHANGE.read(bytes([byte]), values)
            self._exchanges.append(f"/{values['exchange']}/".encode())

    def write_body(self, out: Writer, frame: bytes) -> bool:
        """Append an event's `body`. False, and no bytes, unless the frame is one tag of known values."""
        if len(frame) <= _HEADER_SIZE + 2:
            return False
        tag = cut(frame, _HEADER_SIZE, len(frame) - 1)
        if _SEPARATOR in tag:
            return False
        way = self._ways_by_looks.get(_looks_of(tag))
        if way is None:
            layout = layout_of(tag, self._choice)
            if layout is None:
                return False
            way = self._ways_by_looks[_looks_of(tag)] = self._ways[layout]
        branch, steps = way
        before = out.size
        body = None
        out.number(branch)
        for step in steps:
            if step.convert(out, frame):
                continue
            fragment = step.recall(frame)
            if fragment is None and step.kind == _NAME:
                fragment = step.learn_name(self._scratch, frame)
            if fragment is None:
                body = body or decode_body(frame, self._choice)
                if body is None or body.unknown_values:  # they come from any field, so none is remembered
                    out.size = before
                    return False
                fragment = step.learn(self._scratch, frame, body)
            out.raw(fragment)
        return True

    def write_subject(self, out: Writer, frame: bytes) -> None:
        """Append the end of the key of an issue's event: `/XTKS/7203`."""
        out.raw(self._exchanges[frame[_EXCHANGE_AT]])
        _write_code(out, frame, _CODE_AT, _CODE_END, False)
