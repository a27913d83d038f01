"""Derives each record's Avro schema from its class. `python -m flex_schemas.records` saves them."""

import inspect
from enum import Enum
from typing import Any

from msgspec import inspect as types

from flex_schemas.records._base import Record

NAMESPACE = "flexbus"
DECIMAL_DIGITS, DECIMAL_SCALE = 14, 4

_SIMPLE: dict[type[types.Type], Any] = {
    types.NoneType: "null",
    types.BoolType: "boolean",
    types.IntType: "long",
    types.StrType: "string",
    types.BytesType: "bytes",
    types.DecimalType: {
        "type": "bytes",
        "logicalType": "decimal",
        "precision": DECIMAL_DIGITS,
        "scale": DECIMAL_SCALE,
    },
    types.DateTimeType: {"type": "long", "logicalType": "timestamp-micros"},
    types.DateType: {"type": "int", "logicalType": "date"},
    types.TimeType: {"type": "int", "logicalType": "time-millis"},
}


def derive_schema(record_type: type[Record]) -> dict[str, Any]:
    schema: dict[str, Any] = _avro(types.type_info(record_type), set())
    return {"namespace": NAMESPACE, **schema}


def _avro(info: types.Type, defined: set[type]) -> Any:
    match info:
        case types.UnionType():
            return [_avro(branch, defined) for branch in branches_of(info)]
        case types.VarTupleType():
            return {"type": "array", "items": _avro(info.item_type, defined)}
        case types.DictType():
            return {"type": "map", "values": _avro(info.value_type, defined)}
        case types.EnumType() | types.StructType():
            if info.cls in defined:
                return info.cls.__name__
            defined.add(info.cls)
            named = {"name": info.cls.__name__, "doc": " ".join((inspect.getdoc(info.cls) or "").split())}
            if isinstance(info, types.EnumType):
                return {"type": "enum", **named, "symbols": symbols_of(info.cls), "default": "UNKNOWN"}
            return {"type": "record", **named, "fields": [_field(field, defined) for field in info.fields]}
    return _SIMPLE[type(info)]


def branches_of(union: types.UnionType) -> list[types.Type]:
    return sorted(union.types, key=lambda branch: not isinstance(branch, types.NoneType))


def symbols_of(enum: type[Enum]) -> list[str]:
    # UNKNOWN comes first so that its index stays put when symbols are added.
    return sorted((member.value for member in enum), key=lambda symbol: symbol != "UNKNOWN")


def _field(field: types.Field, defined: set[type]) -> dict[str, Any]:
    if not isinstance(field.type, types.Metadata) or not field.type.extra_json_schema:
        raise TypeError(f"field {field.name} has no doc")
    avro = _avro(field.type.type, defined)
    result = {"name": field.name, "type": avro, "doc": field.type.extra_json_schema["description"]}
    if isinstance(avro, list) and avro[0] == "null":
        result["default"] = None
    elif isinstance(avro, dict) and avro["type"] in ("array", "map"):
        result["default"] = [] if avro["type"] == "array" else {}
    return result
