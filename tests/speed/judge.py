"""fastavro's bytes for a record."""

from datetime import date, datetime, time
from decimal import Decimal
from functools import cache
from io import BytesIO

import fastavro
import msgspec

from flex_schemas.records import Event, schema_of
from flex_schemas.records.journal import JournalRecord


@cache
def parsed(record_type):
    return fastavro.parse_schema(schema_of(record_type))


def by_fastavro(record):
    datum = msgspec.to_builtins(record, builtin_types=(bytes, date, datetime, time, Decimal))
    if isinstance(record, Event):
        datum["body"]["-type"] = f"flexbus.{type(record.body).__name__}"
    elif isinstance(record, JournalRecord):
        for entry, fields in zip(record.entries, datum["entries"], strict=True):
            fields["-type"] = f"flexbus.{type(entry).__name__}"
    out = BytesIO()
    fastavro.schemaless_writer(out, parsed(type(record)), datum, disable_tuple_notation=True)
    return out.getvalue()
