"""Wireshark's dissector: the layouts as Lua tables, and `dissector.lua`, which reads packets by them."""

import re
from collections.abc import Mapping
from datetime import timedelta
from importlib.resources import files
from string import ascii_uppercase
from typing import Any

from flex_schemas.markers import MARKER_PREFIX
from flex_schemas.records import Classification, Control, Exchange
from flex_schemas.wire import _meanings, fields, layouts
from flex_schemas.wire._clock_field import Clock
from flex_schemas.wire._codec import FOREIGN_TYPES, TELLTALE

#: The kinds of field that have a reader in Lua, with Wireshark's type for each value that they can give.
_READERS: dict[type[fields.Field], tuple[str, dict[str, str]]] = {
    fields.Number: ("number", {"{}": "uint64"}),
    fields.Serial: ("number", {"{}": "uint64"}),
    fields.Day: ("day", {"{}": "string"}),
    fields.Price: ("price", {"{}": "double"}),
    fields.Code: ("code", {"{}": "string"}),
    fields.Name: ("name", {"{}": "string", "name_damaged": "bool", "name_sign": "string"}),
    fields.Isin: ("isin", {"isin": "string", "national_code": "string"}),
    fields.Text: ("text", {"{}": "string", "{}_code": "string"}),
    fields.Coded: ("coded", {}),
    fields.Indices: ("indices", {"{}": "string"}),
    Clock: ("clock", {"{}": "string", "precision": "string"}),
}


def dissector() -> str:
    """The script. It is all ASCII, so no shell's redirection can spoil its Japanese."""
    types: dict[str, str] = {}
    tables = {
        "envelope": [_field(one, types) for one in layouts.ENVELOPE],
        "subject": [_field(one, types) for one in layouts.SUBJECT],
        "tags": [
            {
                "id": layout.tag,
                "size": layout.size,
                "version": layout.version,
                "type": layout.body.__struct_config__.tag,
                "control": layout.body is Control,
                "fields": [_field(one, types) for one in layout.fields],
            }
            for layout in layouts.TAG_LAYOUTS
        ],
        "types": types,
        "header_size": layouts.HEADER_SIZE,
        "telltale": [TELLTALE.start + 1, TELLTALE.stop],
        "control_types": layouts.CONTROL_TYPES,
        "issue_types": dict.fromkeys((layouts.SCHEDULED, layouts.UNSCHEDULED), True),
        "foreign_types": dict.fromkeys(sorted(FOREIGN_TYPES), True),
        "marker_prefix": MARKER_PREFIX,
        "restructured": _meanings._RESTRUCTURED.isoformat(),
        "classifications_before": _classifications(-1),
        "classifications": _classifications(0),
        "signs": _signs(),
        "cp932": _cp932(),
    }
    script = files(__package__).joinpath("dissector.lua").read_text("ascii")
    return script.replace(
        "--[[layouts]]", "".join(f"\n  {key} = {_lua(one)}," for key, one in tables.items()) + "\n"
    )


def _field(field: fields.Field, types: dict[str, str]) -> dict[str, Any]:
    reader, gives = _READERS[type(field)]
    types |= {name.format(field.name): kind for name, kind in gives.items()}
    spec: dict[str, Any] = {
        "name": field.name,
        "offset": field.offset,
        "width": field.width,
        "reader": reader,
    }
    if isinstance(field, fields.Coded):
        spec["rows"] = rows = {raw: _row(field, raw) for raw in field.table}
        spec["unknown"] = _row(field, b"")
        for row in rows.values():
            types |= {name: "bool" if isinstance(value, bool) else "string" for name, value in row}
    elif isinstance(field, fields.Text) and field.meanings:
        spec["meanings"] = field._by_code
    elif isinstance(field, fields.Indices):
        spec["places"] = [(place - field.offset + 1, index) for place, index in field.places.items()]
    return spec


def _row(field: fields.Coded, raw: bytes) -> list[tuple[str, Any]]:
    """What the codec makes of some bytes, with a pair for each member of a list."""
    values: fields.Values = {}
    field.read(raw, values)
    lists = {
        name: values[name] if isinstance(values[name], tuple) else [values[name]] for name in field.attributes
    }
    return [(name, one) for name, some in lists.items() for one in some if one is not None]


def _classifications(days: int) -> dict[str, Classification]:
    day = _meanings._RESTRUCTURED + timedelta(days)
    return {
        f"{exchange}{code}": meaning
        for exchange in Exchange
        for code in map("{:04d}".format, range(10_000))
        if (meaning := _meanings.classify(exchange, code, day)) is not Classification.UNKNOWN
    }


def _signs() -> dict[str, dict[str, str]]:
    """By exchange and classification, each way in which a name can start with a sign."""
    letters, marks = (
        text + "".join(chr(ord(c) + 0xFEE0) for c in text) for text in (ascii_uppercase, "-123456789")
    )
    starts = [letter + mark for letter in letters for mark in marks if _meanings.has_sign(letter + mark)]
    return {
        f"{exchange}{code}": {
            start: sign for start in starts if (sign := _meanings.name_sign(start, exchange, code))
        }
        for _, exchange, code in _meanings._SIGNS
    }


def _cp932() -> dict[int, str]:
    """Wireshark has no such encoding. Four hex digits for each byte alone, at 0, and after each lead byte."""

    def row(lead: bytes) -> str:
        texts = ((lead + bytes([byte])).decode("cp932", "replace") for byte in range(256))
        return "".join(f"{ord(text) if len(text) == 1 else 0xFFFD:04x}" for text in texts)

    rows = {0: row(b"")} | {lead: row(bytes([lead])) for lead in range(0x80, 0x100)}
    return {lead: text for lead, text in rows.items() if text != "fffd" * 256}


def _lua(value: object) -> str:
    match value:
        case bool() | int():
            return str(value).lower()
        case str():
            return _lua(value.encode())
        case bytes():
            return '"{}"'.format(re.sub(rb'[^ -~]|["\\]', lambda odd: b"\\%03d" % odd[0][0], value).decode())
        case Mapping():
            return "{" + ", ".join(f"[{_lua(key)}] = {_lua(one)}" for key, one in value.items()) + "}"
        case list() | tuple():
            return "{" + ", ".join(map(_lua, value)) + "}"
    raise TypeError(f"{value!r} has no spelling in Lua")
