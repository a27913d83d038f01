"""Records in the schemas of earlier releases, written and read as quickly as in today's."""

import json
from functools import cache
from importlib.resources import files
from typing import Any

import msgspec
from msgspec import inspect as types

from flex_schemas.records._avro import SCHEMA_FILES, schema_of
from flex_schemas.records._base import Record
from flex_schemas.records._binary import Plan

#: Oldest first. Each has its schemas in a folder of `avro/`, and the last is what the classes describe.
FORMATS = ("v1", "v2")
OLDEST, CURRENT = FORMATS[0], FORMATS[-1]


def schema_in(record_format: str, record_type: type[Record]) -> dict[str, Any]:
    if record_format == CURRENT:
        return schema_of(record_type)
    file = files(__package__) / "avro" / record_format / SCHEMA_FILES[record_type]
    schema: dict[str, Any] = json.loads(file.read_text(encoding="utf-8"))
    return schema


@cache
def writing_plan(record_format: str, record_type: type[Record]) -> Plan:
    """It leaves out the fields that the format lacks, and writes a later symbol as UNKNOWN."""
    plan = Plan(msgspec.inspect.type_info(record_type))
    _narrow(plan, schema_in(record_format, record_type), {}, reading=False)
    return plan


@cache
def reading_plan(record_format: str, record_type: type[Record]) -> Plan | None:
    """Later fields get their defaults. None unless they all come after the format's own."""
    plan = Plan(msgspec.inspect.type_info(record_type))
    return plan if _narrow(plan, schema_in(record_format, record_type), {}, reading=True) else None


def _narrow(plan: Plan, schema: Any, named: dict[str, Any], *, reading: bool) -> bool:
    """Fit a new plan to an earlier schema. False if a field that is left out has a kept one after it."""
    pairs: list[tuple[Plan, Any]] = []
    in_order = True
    match named.get(schema, schema) if isinstance(schema, str) else schema:
        case ["null", branch]:
            pairs = [(plan.parts[0], branch)]
        case [*branches]:
            parts = {part.make.__name__: part for part in plan.parts}
            pairs = [(parts[one if isinstance(one, str) else one["name"]], one) for one in branches]
            plan.parts[:] = [part for part, _ in pairs]
            plan.indexes.clear()
            plan.indexes.update({part.make: index for index, part in enumerate(plan.parts)})
        case {"type": "array", "items": item} | {"type": "map", "values": item}:
            pairs = [(plan.parts[0], item)]
        case {"type": "enum", "name": name, "symbols": symbols} as enum:
            named[name] = enum
            plan.indexes.update({one: symbols.index(one) if one in symbols else 0 for one in plan.choices})
            plan.choices[:] = map(type(plan.choices[0]), symbols)
        case {"type": "record", "name": name, "fields": fields} as record:
            named[name] = record
            kept = {field["name"]: field["type"] for field in fields}
            parts = dict(zip(plan.names, plan.parts, strict=True))
            pairs = [(parts[field], kept[field]) for field in kept]
            in_order = plan.names[: len(kept)] == tuple(kept)
            if reading:
                del plan.parts[len(kept) :]
            else:
                plan.parts[:] = [parts[one] if one in kept else Plan(types.NoneType()) for one in parts]
    fitted = [_narrow(part, inner, named, reading=reading) for part, inner in pairs]
    return in_order and all(fitted)
