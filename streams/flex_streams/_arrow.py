"""Records as Arrow tables, with the columns that their classes declare. Importing this needs pyarrow."""

from collections.abc import Sequence
from datetime import date, datetime, time
from decimal import Decimal
from functools import cache
from typing import Any, TypeVar

import msgspec
from msgspec import inspect as types

from flex_schemas.errors import FlexError
from flex_schemas.records import Event, Record
from flex_schemas.records._schema import DECIMAL_DIGITS, DECIMAL_SCALE, branches_of

try:
    import pyarrow as arrow
    from pyarrow import compute, parquet
except ImportError:
    raise FlexError("Parquet needs pyarrow, the `parquet` extra of flexbus: pip install pyarrow") from None

__all__ = ["MOMENT", "arrow", "compute", "parquet", "records_of", "table_of", "table_of_events"]

_Record = TypeVar("_Record", bound=Record)

MOMENT = arrow.timestamp("us", "Asia/Tokyo")
_NATIVE = (bytes, date, datetime, time, Decimal)
_SIMPLE = {
    types.BoolType: arrow.bool_(),
    types.IntType: arrow.int64(),
    types.StrType: arrow.string(),
    types.EnumType: arrow.string(),
    types.BytesType: arrow.binary(),
    types.DecimalType: arrow.decimal128(DECIMAL_DIGITS, DECIMAL_SCALE),
    types.DateTimeType: MOMENT,
    types.DateType: arrow.date32(),
    types.TimeType: arrow.time32("ms"),
}


def _type(info: types.Type) -> Any:
    match info:
        case types.Metadata():
            return _type(info.type)
        case types.UnionType():
            return _type(branches_of(info)[-1])
        case types.VarTupleType():
            return arrow.list_(_type(info.item_type))
        case types.DictType():
            return arrow.map_(arrow.string(), _type(info.value_type))
        case types.StructType():
            return arrow.struct([(field.name, _type(field.type)) for field in info.fields])
    return _SIMPLE[type(info)]


@cache
def _columns(kind: type[Record]) -> dict[str, Any]:
    return {field.name: field.type for field in _type(types.type_info(kind))}


def _column(values: list[Any], kind: Any) -> Any:
    if not arrow.types.is_nested(kind) or arrow.types.is_map(kind):
        return arrow.array(values, kind)
    distinct = {id(value): value for value in values}  # thousands of issues share one ladder of ticks
    places = {key: place for place, key in enumerate(distinct)}
    plain = msgspec.to_builtins(list(distinct.values()), builtin_types=_NATIVE)
    return arrow.array(plain, kind).take(arrow.array([places[id(value)] for value in values], arrow.int64()))


def table_of(kind: type[Record], records: Sequence[Record]) -> Any:
    columns = _columns(kind).items()
    return arrow.table({name: _column([getattr(one, name) for one in records], to) for name, to in columns})


def table_of_events(events: Sequence[Event]) -> Any:
    """Flat, as in JSON: the body's kind is `type`, and a field that an event's body lacks is null."""
    bodies = [event.body for event in events]
    columns = {"type": arrow.array([body.__struct_config__.tag for body in bodies], arrow.string())}
    for name, kind in _columns(Event).items():
        if name != "body":
            columns[name] = _column([getattr(one.body, name, getattr(one, name)) for one in events], kind)
    for body_kind in Event.__annotations__["body"].__origin__.__args__:
        for name, kind in _columns(body_kind).items():
            if name not in columns:
                columns[name] = _column([getattr(body, name, None) for body in bodies], kind)
    return arrow.table({"id": columns["id"]} | columns)


def records_of(kind: type[_Record], table: Any) -> list[_Record]:
    """The reverse of `table_of`. Other columns are ignored, and a field with no column gets its default."""
    rows = table.to_pylist(maps_as_pydicts="strict")
    return [msgspec.convert(row, kind, builtin_types=_NATIVE) for row in rows]
