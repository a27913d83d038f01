"""Records to and from Avro's binary encoding, with no framing."""

import json
from datetime import date, datetime, time
from decimal import Decimal
from functools import cache
from importlib.resources import files
from io import BytesIO
from typing import Any, TypeVar

import fastavro
import msgspec

from flex_schemas.errors import FlexError
from flex_schemas.records._anomaly import Anomaly
from flex_schemas.records._base import Record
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
    return fastavro.parse_schema(schema_of(record_type))


@cache
def _tags() -> dict[str, object]:
    branches = (*Event.__annotations__["body"].__origin__.__args__, *Entry.__args__)
    return {f"{NAMESPACE}.{branch.__name__}": branch.__struct_config__.tag for branch in branches}


def to_avro(record: Record) -> bytes:
    """The record in its current schema."""
    datum = msgspec.to_builtins(record, builtin_types=_NATIVE)
    # Branches are named, or fastavro would take the first whose fields fit.
    if isinstance(record, Event):
        datum["body"]["-type"] = f"{NAMESPACE}.{type(record.body).__name__}"
    elif isinstance(record, JournalRecord):
        for entry, fields in zip(record.entries, datum["entries"], strict=True):
            fields["-type"] = f"{NAMESPACE}.{type(entry).__name__}"
    out = BytesIO()
    fastavro.schemaless_writer(out, _parsed(type(record)), datum, disable_tuple_notation=True)
    return out.getvalue()


def from_avro(record_type: type[R], data: bytes, writer_schema: Any = None) -> R:
    """Read a record, written in the current schema unless `writer_schema` gives another."""
    current = _parsed(record_type)
    writer, reader = (current, None) if writer_schema is None else (writer_schema, current)
    stream = BytesIO(data)
    try:
        datum: Any = fastavro.schemaless_reader(
            stream, writer, reader, return_record_name=True, return_record_name_override=True
        )
        if record_type is Event:
            datum["body"] = _tagged(*datum["body"])
        elif record_type is JournalRecord:
            datum["entries"] = [_tagged(*entry) for entry in datum["entries"]]
        record = msgspec.convert(datum, record_type, builtin_types=_NATIVE)
    except Exception as error:  # fastavro raises whatever the damaged bytes lead it to
        raise UnreadableRecord(f"not a readable {record_type.__name__} record: {error!r}") from error
    if stream.tell() != len(data):
        raise UnreadableRecord(f"{len(data) - stream.tell()} bytes follow the {record_type.__name__} record")
    return record


def _tagged(name: str, fields: dict[str, Any]) -> dict[str, Any]:
    fields["type"] = _tags()[name]
    return fields
