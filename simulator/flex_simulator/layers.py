"""scapy layers for the FLEX frame and its tags, made from the layouts that drive the codec.

In scapy's shell:

    >>> from flex_simulator.layers import *
    >>> frame = Flex(group=2, code="7203") / FlexBP(base_price="2850.5")
    >>> frame.show2()
    >>> rdpcap("day.pcap")[100].show()

A field holds what is on the wire, such as `"1"` for a flag that is set, and `show` adds its meaning.
Any field also takes bytes, which are sent as they are: that is how to build a bad frame. `fuzz()` draws
the fields that are not given.
"""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal, InvalidOperation
from typing import Any, ClassVar

from scapy.fields import Field as ScapyField
from scapy.layers.inet import UDP
from scapy.packet import Packet, Padding, Raw, bind_bottom_up, bind_layers, bind_top_down
from scapy.volatile import VolatileValue

from flex_schemas.addresses import DEFAULT_PORT
from flex_schemas.errors import FlexError
from flex_schemas.wire import fields, layouts, sniff
from flex_schemas.wire._codec import layout_of
from flex_schemas.wire.layouts import DC1, DC2, DC3, HEADER_SIZE, TagLayout
from flex_simulator._fuzzing import RandomValue

__all__ = [
    "Flex",
    "FlexBP",
    "FlexII",
    "FlexII2019",
    "FlexLC",
    "FlexLCLong",
    "FlexMG",
    "FlexTag",
    "bind_flex",
]

#: Every scapy packet has attributes of these names, which would hide the fields.
_RENAMED = {"name": "issue_name", "sent_time": "clock"}
#: With these drawn at random, hardly any frame would get as far as having its tags read.
_NOT_FUZZED = ("length", "message_type")
#: scapy nests a layer in the one before, so more would overflow Python's stack. The rest stay padding.
_MOST_FRAMES = 32
_DECIMALS = 4
_HEALTH_CHECK = 905
_DEFAULT_DAY = date(2026, 1, 5)


@dataclass(frozen=True)
class _Spelling:
    """Turns one kind of field's bytes into a value and back. Either way may raise ValueError."""

    declared: fields.Field

    def read(self, raw: bytes) -> Any:
        match self.declared:
            case fields.Number():
                return int(raw)
            case fields.Day():
                return date(int(raw[:4]), int(raw[4:6]), int(raw[6:]))
            case fields.Price():
                return Decimal(int(raw[-1:] + raw[1:-1].lstrip())) / 10**_DECIMALS
            case fields.Code():
                return raw.decode("ascii").strip(" ")
        return raw.decode("cp932").rstrip(" ")

    def write(self, value: Any) -> bytes:
        width = self.declared.width
        match self.declared:
            case fields.Number(pad=pad):
                return str(int(value)).encode().rjust(width, pad)
            case fields.Day():
                return str(value).replace("-", "").encode()
            case fields.Price():
                return _price(Decimal(str(value)), width)
            case fields.Code():
                return str(value).encode("ascii").ljust(5).rjust(width)
            case fields.Name():
                whole_characters = str(value).encode("cp932")[:width].decode("cp932", "ignore")
                return whole_characters.encode("cp932").ljust(width)
        return str(value).encode("ascii").ljust(width)


def _price(price: Decimal, width: int) -> bytes:
    units = abs(price) * 10**_DECIMALS
    if units != int(units):
        raise ValueError("it has more than four decimals")
    zeros = max(zeros for zeros in range(_DECIMALS + 1) if units % 10**zeros == 0)
    return f"{zeros}{int(units):{width - 2}d}{'-' if price < 0 else '+'}".encode()


class _Blank(bytes):
    """The default of a field that is None until it is given."""

    def __repr__(self) -> str:
        return "None"


class FlexField(ScapyField[Any, bytes]):
    """A declared field. Blank is None. Bytes that would not be written back the same stay bytes."""

    __slots__ = ("spelling",)

    def __init__(self, declared: fields.Field, default: Any = None) -> None:
        self.spelling = _Spelling(declared)
        if default is None and declared.name not in _NOT_FUZZED:
            default = _Blank(b" " * declared.width)  # fuzz() passes over a field whose default is None
        super().__init__(_RENAMED.get(declared.name, declared.name), default, fmt=f"{declared.width}s")

    def i2h(self, pkt: Packet | None, x: Any) -> Any:
        return None if isinstance(x, _Blank) else x

    def randval(self) -> Any:
        declared = self.spelling.declared
        return (
            None if type(declared) is fields.Field or declared.name in _NOT_FUZZED else RandomValue(declared)
        )

    def i2m(self, pkt: Packet | None, x: Any) -> bytes:
        width = self.spelling.declared.width
        try:
            raw = b" " * width if x is None else x if isinstance(x, bytes) else self.spelling.write(x)
        except (ValueError, OverflowError, InvalidOperation) as error:
            raise FlexError(f"{self.name} cannot be {x!r}: {error}") from None
        if len(raw) != width:
            raise FlexError(f"{self.name} cannot be {x!r}: it takes {width} bytes, not {len(raw)}")
        return raw

    def m2i(self, pkt: Packet | None, x: bytes) -> Any:
        if not x.strip(b" "):
            return None
        try:
            value = self.spelling.read(x)
            return value if self.spelling.write(value) == x else x
        except ValueError:
            return x

    def i2repr(self, pkt: Packet | None, x: Any) -> str:
        if isinstance(x, VolatileValue):
            return repr(x)
        shown = str(x) if isinstance(x, Decimal | date) else repr(x)
        declared = self.spelling.declared
        if not isinstance(declared, fields.Coded | fields.Text | fields.Indices):
            return shown
        meanings: dict[str, Any] = {}
        declared.read(self.i2m(pkt, x), meanings)
        words = [f"{name}={_words(meanings[name])}" for name in declared.attributes if name in meanings]
        words = [
            word.removeprefix(f"{self.name}=") for word in words if not word.startswith(f"{self.name}_code")
        ]
        return f"{shown} ({', '.join(words)})" if words else shown


def _words(meaning: object) -> str:
    return "+".join(meaning) or "none" if isinstance(meaning, tuple) else str(meaning)


def _fixed(name: str, offset: int, raw: bytes) -> FlexField:
    return FlexField(fields.Field(name, offset, len(raw)), raw)


def _fields_desc(declared: list[FlexField], size: int, filler: dict[int, bytes]) -> list[FlexField]:
    """The fields in order, with a reserved one over each stretch that none covers."""
    described: list[FlexField] = []
    offset = 0
    for field in (*sorted(declared, key=lambda field: field.spelling.declared.offset), None):
        start = size if field is None else field.spelling.declared.offset
        if start > offset:
            described.append(
                _fixed(f"reserved_{offset}", offset, filler.get(offset, b"").ljust(start - offset))
            )
        if field is not None:
            described.append(field)
            offset = start + field.spelling.declared.width
    return described


def _default(declared: fields.Field) -> Any:
    if isinstance(declared, fields.Coded):
        return next(iter(declared.table)).decode().strip() or None
    return _DEFAULT_DAY if isinstance(declared, fields.Day) else None


def _tag_fields(layout: TagLayout) -> list[FlexField]:
    declared = [FlexField(field, _default(field)) for field in layout.fields]
    return _fields_desc([_fixed("tag", 0, layout.tag.encode()), *declared], layout.size, dict(layout.filler))


def _settled(packet: Packet) -> Packet:
    """A copy with one value for each field, where `fuzz` or a list has given it many."""
    return packet.copy() if packet.explicit else next(iter(packet))


class _Tag(Packet):
    """Stack tags with `/`: each but the last is followed by DC3."""

    layout: ClassVar[TagLayout]

    def post_build(self, pkt: bytes, pay: bytes) -> bytes:
        return pkt + (DC3 if pay else b"") + pay

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes | None]:
        return s.removeprefix(DC3), None

    def guess_payload_class(self, payload: bytes) -> type[Packet]:
        return _class_of(payload)

    def do_build(self) -> bytes:
        # scapy would skip post_build for a packet that it dissected, and lose the delimiters.
        tag = _settled(self)
        return tag.post_build(tag.self_build(), tag.do_build_payload())


class FlexII(_Tag):
    name = "FLEX issue information, layout 19.5"
    layout = layouts.II_19_5
    fields_desc = _tag_fields(layout)  # type: ignore[assignment]


class FlexII2019(_Tag):
    name = "FLEX issue information, layout 2019"
    layout = layouts.II_2019
    fields_desc = _tag_fields(layout)  # type: ignore[assignment]


class FlexBP(_Tag):
    name = "FLEX base price"
    layout = layouts.BP
    fields_desc = _tag_fields(layout)  # type: ignore[assignment]


class FlexMG(_Tag):
    name = "FLEX multicast group"
    layout = layouts.MG
    fields_desc = _tag_fields(layout)  # type: ignore[assignment]


class FlexLC(_Tag):
    name = "FLEX control"
    layout = layouts.LC
    fields_desc = _tag_fields(layout)  # type: ignore[assignment]


class FlexLCLong(_Tag):
    name = "FLEX control, with milliseconds"
    layout = layouts.LC_LONG
    fields_desc = _tag_fields(layout)  # type: ignore[assignment]


class _UpToNextTag(ScapyField[bytes, bytes]):
    def addfield(self, pkt: Packet, s: bytes, val: bytes | str | None) -> bytes:
        return s + (val.encode("cp932") if isinstance(val, str) else val or b"")

    def getfield(self, pkt: Packet, s: bytes) -> tuple[bytes, bytes]:
        data, delimiter, rest = s.partition(DC3)
        return (delimiter + rest, data) if rest else (b"", s)


class FlexTag(_Tag):
    """Any other tag, with its id."""

    name = "FLEX tag"
    fields_desc = [_UpToNextTag("data", b"ZZ")]  # noqa: RUF012


def _layer_for(layout: TagLayout) -> type[_Tag]:
    """A layout that has no class above gets one that is named for its tag, as `FlexBP` is."""
    name = f"Flex{layout.tag}"
    members = {"name": f"FLEX {layout.tag}", "layout": layout, "fields_desc": _tag_fields(layout)}
    globals()[name] = layer = type(name, (_Tag,), members | {"__module__": __name__})
    __all__.append(name)
    return layer


_NAMED = {layer.layout: layer for layer in _Tag.__subclasses__() if layer is not FlexTag}
_CLASSES = {layout: _NAMED.get(layout) or _layer_for(layout) for layout in layouts.TAG_LAYOUTS}


def _class_of(tags: bytes) -> type[Packet]:
    tag, delimiter, rest = tags.partition(DC3)
    layout = None if delimiter and not rest else layout_of(tag)
    return FlexTag if layout is None else _CLASSES[layout]


_HEADER_DEFAULTS = {"group": 1, "sequence": 1, "message_type": layouts.SCHEDULED}
_HEADER_DEFAULTS_OF_AN_ISSUE = {"exchange": "1", "classification": "0111", "code": "7203"}


class Flex(Packet):
    """The frame. It works out its `length` and adds the closing DC1. Stack frames with `/`."""

    name = "FLEX"
    fields_desc = _fields_desc(  # type: ignore[assignment]
        [
            _fixed("start", 0, DC1),
            *(FlexField(f, _HEADER_DEFAULTS.get(f.name)) for f in (*layouts.ENVELOPE, *layouts.SUBJECT)),
            _fixed("header_end", HEADER_SIZE - 1, DC2),
        ],
        HEADER_SIZE,
        {},
    )

    @classmethod
    def dispatch_hook(cls, _pkt: bytes | None = None, *args: Any, **kwargs: Any) -> type[Packet]:
        """Only a whole frame is dissected: anything else on the port, a clock datagram too, stays raw."""
        return cls if _pkt is None or _frame_size(_pkt) else Raw

    def do_build(self) -> bytes:
        frame = _settled(self)
        following = frame.payload.getlayer(Flex)
        if following is not None and following.underlayer is not None:
            following.underlayer.remove_payload()
        header, tags = frame.self_build(), frame.do_build_payload()
        if frame.length is None:
            length = layouts.ENVELOPE[0]
            raw = _Spelling(length).write(HEADER_SIZE + len(tags) + len(DC1))
            header = header[: length.offset] + raw + header[length.offset + length.width :]
        return header + tags + DC1 + (b"" if following is None else following.do_build())

    def dissect(self, s: bytes) -> None:
        start = _frame_size(s)
        super().dissect(s[:start])
        for _ in range(_MOST_FRAMES - 1):
            if not (size := _frame_size(s[start:])):
                break
            self.add_payload(Flex(s[start : start + size]))
            start += size
        if s[start:]:
            self.add_payload(Padding(s[start:]))

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes | None]:
        size = int(self.length) - HEADER_SIZE
        return s[: size - len(DC1)], s[size:]

    def guess_payload_class(self, payload: bytes) -> type[Packet]:
        return _class_of(payload)

    def mysummary(self) -> str:
        return f"FLEX group {self.group} #{self.sequence} type {self.message_type} {self.code or ''}".rstrip()


def _frame_size(data: bytes) -> int:
    if not data.startswith(DC1) or sniff(data) is None or not data[1:7].strip().isdigit():
        return 0
    size = int(data[1:7])
    return size if size > HEADER_SIZE and data[size - 1 : size] == DC1 else 0


def bind_flex(port: int) -> None:
    """Dissect UDP to a port as FLEX. Port 51000 is bound already."""
    bind_bottom_up(UDP, Flex, dport=port)


bind_layers(UDP, Flex, dport=DEFAULT_PORT)
for _layout, _layer in _CLASSES.items():
    if _layout.tag in layouts.ISSUE_TAGS:
        bind_top_down(Flex, _layer, **_HEADER_DEFAULTS_OF_AN_ISSUE)
    else:
        bind_top_down(Flex, _layer, message_type=_HEALTH_CHECK)
