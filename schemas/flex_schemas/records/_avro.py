"""Records to and from Avro's binary encoding, with no framing."""

import json
from datetime import date, datetime, time
from decimal import Decimal
from functools import cache
from importlib.resources import files
from io import BytesIO
from typing import Any, TypeVar

import msgspec

from flex_schemas.errors import FlexError
from flex_schemas.records._anomaly import Anomaly
from flex_schemas.records._base import Record
from flex_schemas.records._binary import Plan, Reader, Writer
from flex_schemas.records._event import Event
from flex_schemas.records._feed import FeedStatus
from flex_schemas.records._issue import Issue, IssueChange
from flex_schemas.records._schema import NAMESPACE
from flex_schemas.records.journal import Entry, JournalRecord

R = TypeVar("R", bound=Record)

SCHEMA_FILES: dict[type[Record], str] = {
    Event: "event.avsc",
    Issue: "issue.avsc",
    IssueChange: "issue_change.avsc",
    Anomaly: "anomaly.avsc",
    FeedStatus: "feed_status.avsc",
    JournalRecord: "journal.avsc",
}

_NATIVE = (bytes, date, datetime, time, Decimal)


class UnreadableRecord(FlexError):
    """Bytes that are not the record that they should be."""


def schema_of(record_type: type[Record]) -> dict[str, Any]:
    """The current Avro schema of a topic's record type, as its `.avsc` file holds it."""
    text = (files(__package__) / "avro" / SCHEMA_FILES[record_type]).read_text(encoding="utf-8")
    schema: dict[str, Any] = json.loads(text)
    return schema


@cache
def _parsed(record_type: type[Record]) -> Any:
    import fastavro

    return fastavro.parse_schema(schema_of(record_type))


@cache
def _tags() -> dict[str, object]:
    branches = (*Event.__annotations__["body"].__origin__.__args__, *Entry.__args__)
    return {f"{NAMESPACE}.{branch.__name__}": branch.__struct_config__.tag for branch in branches}


@cache
def plan_of(record_type: type[Record]) -> Plan:
    return Plan(msgspec.inspect.type_info(record_type))


def to_avro(record: Record) -> bytes:
    """The record in its current schema."""
    out = Writer()
    out.write(plan_of(type(record)), record)
    return out.take()


def from_avro(record_type: type[R], data: bytes, writer_schema: Any = None) -> R:
    """Read a record, written in the current schema unless `writer_schema` gives another."""
    record: R
    try:
        if writer_schema is None or isinstance(writer_schema, Plan):
            reader = Reader(bytes(data))
            record, size = reader.read(writer_schema or plan_of(record_type)), reader.at
        else:
            record, size = _resolve(record_type, data, writer_schema)
    except Exception as error:  # fastavro raises whatever the damaged bytes lead it to
        raise UnreadableRecord(f"not a readable {record_type.__name__} record: {error!r}") from error
    if size != len(data):
        raise UnreadableRecord(f"{len(data) - size} bytes follow the {record_type.__name__} record")
    return record


def _resolve(record_type: type[R], data: bytes, writer_schema: Any) -> tuple[R, int]:
    """A record of another schema, and its size in bytes."""
    import fastavro  # slow to import, and most commands never need it

    stream = BytesIO(data)
    datum: Any = fastavro.schemaless_reader(
        stream, writer_schema, _parsed(record_type), return_record_name=True, return_record_name_override=True
    )
    if record_type is Event:
        datum["body"] = _tagged(*datum["body"])
    elif record_type is JournalRecord:
        datum["entries"] = [_tagged(*entry) for entry in datum["entries"]]
    return msgspec.convert(datum, record_type, builtin_types=_NATIVE), stream.tell()


def _tagged(name: str, fields: dict[str, Any]) -> dict[str, Any]:
    fields["type"] = _tags()[name]
    return fields
