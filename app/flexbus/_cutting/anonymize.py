"""Takes the firm out of a cut. Whatever is not known to be harmless is replaced."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from typing import Any

from msgspec import inspect

from flex_schemas.addresses import CLOCK_ADDRESS, DEFAULT_PORT, line_address
from flex_schemas.capture import Datagram
from flex_schemas.errors import FlexError
from flex_schemas.markers import MARKER_PREFIX, Belated, Via, decode_marker, encode_marker
from flex_schemas.records import Protocol, parse_group_label
from flex_schemas.wire.layouts import DC1, DC2, HEADER_SIZE
from flex_streams.settings import FeedProfile
from flex_streams.settings.profile import Group
from flexbus._cutting import frames
from flexbus._cutting.hosts import line_name

#: The markers' texts and numbers that say nothing of the firm. Times, flags and enumerations never do.
_HARMLESS = {
    *("Overflow.count", "Resume.position", "OperatorInput.part", "OperatorInput.parts"),
    *("GroupProgress.group", "GroupProgress.epoch", "GroupProgress.next_sequence", "Via.lines.key"),
    *("Price.code", "Price.base_price", "Price.lower_limit", "Price.upper_limit", "Price.tick_table"),
}
_HARMLESS_SETTINGS = {"production", "tags", "layout", "timetable", "calendar", "rules", "tick_tables"}
_HARMLESS_TYPES = (inspect.BoolType, inspect.EnumType, inspect.LiteralType, inspect.DateType)
_MOST_LINES = 24
_type_of = cache(inspect.type_info)


class Anonymizer:
    """Lines move to flexbus's own loopback addresses, and the same name always gets the same stand-in."""

    def __init__(self, datagrams: Iterable[Datagram], profile: FeedProfile) -> None:
        groups = {line: group.label for group in profile.groups for line in group.lines}
        heard: dict[str, str] = {}
        for one in datagrams:
            line, payload = f"{one.address}:{one.port}", one.payload
            match marker := decode_marker(payload):
                case Via():
                    groups |= {line: label for label, lines in marker.lines.items() for line in lines}
                case Belated():
                    line, payload = marker.line, marker.payload
            if not heard.get(line) and not payload.startswith(MARKER_PREFIX):
                heard[line] = heading.group if (heading := frames.heading(payload)) else ""
        for line, group in sorted(heard.items()):
            groups.setdefault(line, group or "000")
        self._addresses: dict[str, str] = {}
        counts: defaultdict[str, int] = defaultdict(int)
        for line, label in groups.items():
            protocol, number = parse_group_label(label)
            if counts[label] == _MOST_LINES:
                raise FlexError(f"--anonymize: group {label} has more than {_MOST_LINES} lines")
            self._addresses[line] = line_address(number, counts[label], mbo=protocol is Protocol.MBO)
            counts[label] += 1
        self._names: dict[str, str] = {"": ""}

    def profile(self, profile: FeedProfile) -> FeedProfile:
        groups = tuple(
            Group(
                number=group.number,
                protocol=group.protocol,
                carries=group.carries,
                lines=tuple(map(self._text, group.lines)),
            )
            for group in profile.groups
        )
        return FeedProfile(groups=groups, **{name: getattr(profile, name) for name in _HARMLESS_SETTINGS})

    def datagram(self, datagram: Datagram) -> Datagram:
        if marker := decode_marker(datagram.payload):
            payload = encode_marker(self._scrubbed(marker, _type_of(type(marker)), ""))
            return Datagram(datagram.time_ns, CLOCK_ADDRESS, DEFAULT_PORT, payload)
        address = self._addresses.get(f"{datagram.address}:{datagram.port}", line_address(0, 0))
        return datagram._replace(address=address, port=DEFAULT_PORT, payload=_only_flex(datagram.payload))

    def _scrubbed(self, value: Any, kind: inspect.Type, name: str) -> Any:
        """`name` is the field's, with its class. A type that is not handled here is refused."""
        if value is None or name in _HARMLESS or isinstance(kind, _HARMLESS_TYPES):
            return value
        match kind:
            case inspect.Metadata():
                return self._scrubbed(value, kind.type, name)
            case inspect.UnionType() if len(kind.types) == 2 and kind.includes_none:
                return self._scrubbed(value, kind.types[isinstance(kind.types[0], inspect.NoneType)], name)
            case inspect.StructType() | inspect.NamedTupleType():
                return kind.cls(
                    **{
                        one.name: self._scrubbed(
                            getattr(value, one.name), one.type, f"{kind.cls.__name__}.{one.name}"
                        )
                        for one in kind.fields
                    }
                )
            case inspect.CollectionType():
                return type(value)(self._scrubbed(item, kind.item_type, name) for item in value)
            case inspect.DictType():
                return {
                    self._scrubbed(key, kind.key_type, f"{name}.key"): self._scrubbed(
                        item, kind.value_type, name
                    )
                    for key, item in value.items()
                }
            case inspect.IntType():
                return value if name.endswith("_ns") else kind.ge or 0
            case inspect.StrType():
                return self._text(value)
            case inspect.BytesType():
                return _only_flex(value)
        raise FlexError(f"--anonymize does not know how to hide {name}")

    def _text(self, text: str) -> str:
        host, _, line = text.rpartition("/")
        if line in self._addresses:
            return line_name(self._text(host), f"{self._addresses[line]}:{DEFAULT_PORT}")
        return self._names.setdefault(text, f"hidden{len(self._names)}")


def _only_flex(payload: bytes) -> bytes:
    """Bytes on a line that do not look like a frame, even a damaged one, may be anybody's."""
    return b"".join(
        frame
        if frames.heading(frame) or frame[HEADER_SIZE - 1 : HEADER_SIZE] + frame[-1:] == DC2 + DC1
        else b"?" * len(frame)
        for frame in frames.split(payload)
    )
