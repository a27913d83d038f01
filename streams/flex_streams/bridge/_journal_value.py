"""A journal record to its value in `flex.journal`."""

from flex_schemas.records import to_avro
from flex_schemas.records.journal import JournalRecord


def journal_value(record: JournalRecord, header: bytes) -> bytes:
    """The framed value."""
    return header + to_avro(record)
