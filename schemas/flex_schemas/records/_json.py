"""Records as flat JSON: prices as strings, days and times in ISO 8601 (JST), bytes in hexadecimal."""

import json
import re
from datetime import date, datetime, time
from decimal import Decimal
from enum import Enum
from typing import Any

from flex_schemas.jst import JST
from flex_schemas.records._base import Record
from flex_schemas.records._event import Event

# JSON escapes the C0 controls itself. A terminal also obeys these.
_UNSAFE = re.compile("[\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def price_text(price: Decimal) -> str:
    """A price with no exponent and no trailing zeros: `7369`, `850.1`."""
    text = f"{price:f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def to_json(record: Record) -> dict[str, Any]:
    """The record as plain values. An event's body is merged into it, under `type`."""
    fields = {name: _plain(getattr(record, name)) for name in record.__struct_fields__}
    if isinstance(record, Event):
        body = fields.pop("body")
        return {"id": record.id, "type": record.body.__struct_config__.tag, **fields, **body}
    return fields


def json_line(value: Record | dict[str, Any]) -> str:
    """One line of JSON Lines, without its newline, safe to print to a terminal."""
    text = json.dumps(to_json(value) if isinstance(value, Record) else value, ensure_ascii=False)
    return _UNSAFE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def _plain(value: object) -> Any:
    if value is None or type(value) in (str, int, bool):
        return value
    match value:
        case Enum():
            return value.value
        case tuple():
            return [_plain(item) for item in value]
        case Decimal():
            return price_text(value)
        case datetime():
            return value.astimezone(JST).isoformat(timespec="microseconds")
        case date() | time():
            return value.isoformat()
        case bytes():
            return value.hex()
        case Record():
            return to_json(value)
    return value
