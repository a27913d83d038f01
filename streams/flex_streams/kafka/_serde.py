"""Frames records for a topic: Avro's single-object encoding, or with a registry, Confluent's."""

import json
from collections.abc import Callable, Iterator
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import TYPE_CHECKING, Any

from fastavro import parse_schema
from fastavro.schema import fingerprint, to_parsing_canonical_form

from flex_schemas import records
from flex_schemas.records._binary import Plan, Writer
from flex_schemas.records._formats import CURRENT, FORMATS, reading_plan, schema_in, writing_plan
from flex_streams.kafka._errors import UndecodableRecord
from flex_streams.kafka._names import Topic, topic_name
from flex_streams.kafka._properties import connection_of
from flex_streams.settings.kafka import KafkaSettings

if TYPE_CHECKING:
    from flex_streams.kafka._registry import Registry

RECORD_TYPES: dict[Topic, type[records.Record]] = {
    Topic.EVENTS: records.Event,
    Topic.ISSUES: records.Issue,
    Topic.ISSUE_CHANGES: records.IssueChange,
    Topic.ANOMALIES: records.Anomaly,
    Topic.FEEDS: records.FeedStatus,
    Topic.JOURNAL: records.JournalRecord,
}

_SINGLE_OBJECT, _SINGLE_OBJECT_SIZE = b"\xc3\x01", 10
_CONFLUENT, _CONFLUENT_SIZE = b"\x00", 5


def _single_object_header(schema: Any) -> bytes:
    return _SINGLE_OBJECT + bytes.fromhex(fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO"))


@cache
def _header_in(record_format: str, topic: Topic) -> bytes:
    return _single_object_header(schema_in(record_format, RECORD_TYPES[topic]))


def _current_header(topic: Topic) -> bytes:
    return _header_in(CURRENT, topic)


def _schemas_under(folder: Traversable) -> Iterator[Any]:
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _schemas_under(entry)
        elif entry.name.endswith(".avsc"):
            yield json.loads(entry.read_text(encoding="utf-8"))


@cache
def _shipped_schemas() -> dict[bytes, Any]:
    """Every released schema, by its single-object header."""
    return {_single_object_header(schema): schema for schema in _schemas_under(files(records) / "avro")}


def _how_to_read(topic: Topic, schema: Any) -> Any:
    """What `from_avro` needs for a schema: nothing for today's, and our own plan for a released one."""
    header = _single_object_header(schema)
    if header == _current_header(topic):
        return None
    known = (reading_plan(one, RECORD_TYPES[topic]) for one in FORMATS if _header_in(one, topic) == header)
    return next(known, None) or parse_schema(schema)


class Serde:
    """Writes the framing that the settings call for, and reads either.

    `ask_format` says which format the topics are written in, by default the newest. It is called once,
    and only for a topic whose schema differs between formats.
    """

    def __init__(self, settings: KafkaSettings, *, ask_format: Callable[[], str] = lambda: CURRENT) -> None:
        self._settings = settings
        self._ask_format = cache(ask_format)
        self._registry: Registry | None = None
        self._headers: dict[tuple[Topic, str], bytes] = {}
        self._forms: dict[Topic, tuple[bytes, Plan]] = {}
        self._writers: dict[tuple[Topic, bytes], Any] = {}
        connection = connection_of(settings)
        if connection.registry:
            from flex_streams.kafka import _registry  # its HTTP and OAuth libraries are slow to import

            self._registry = _registry.Registry(connection, settings.timeout_seconds)

    def header(self, topic: Topic) -> bytes:
        """What goes before the bytes of `to_avro`. With a registry, the first call for a topic asks it."""
        return self._header(topic, CURRENT)

    def encode(self, topic: Topic, record: records.Record) -> bytes:
        """The framed record, in the topic's format."""
        if not isinstance(record, RECORD_TYPES[topic]):
            raise TypeError(f"{topic} holds {RECORD_TYPES[topic].__name__}, not {type(record).__name__}")
        if topic not in self._forms:
            self.prepare(topic)
        header, plan = self._forms[topic]
        out = Writer()
        out.write(plan, record)
        return header + out.take()

    def prepare(self, topic: Topic) -> str:
        """Ask now whatever `encode` would. Returns the format that it writes the topic in.

        That is the newest wherever the bytes are the same, and for the journal, which no consumer reads.
        """
        is_alike = all(_header_in(one, topic) == _current_header(topic) for one in FORMATS)
        written = CURRENT if is_alike or topic is Topic.JOURNAL else self._ask_format()
        self._forms[topic] = self._header(topic, written), writing_plan(written, RECORD_TYPES[topic])
        return written

    def _header(self, topic: Topic, record_format: str) -> bytes:
        if self._registry is None:
            return _header_in(record_format, topic)
        if (topic, record_format) not in self._headers:
            schema_id = self._registry.id_of(
                f"{topic_name(self._settings, topic)}-value",
                schema_in(record_format, RECORD_TYPES[topic]),
                register=self._settings.registry_auto_register,
            )
            self._headers[topic, record_format] = _CONFLUENT + schema_id.to_bytes(4, "big")
        return self._headers[topic, record_format]

    def decode(self, topic: Topic, value: bytes) -> Any:
        """The topic's record.

        Raises UndecodableRecord when the bytes are at fault, so that they can be passed; and KafkaProblem
        when the registry is, so that a good record is not.
        """
        header = value[: _CONFLUENT_SIZE if value.startswith(_CONFLUENT) else _SINGLE_OBJECT_SIZE]
        if (topic, header) not in self._writers:
            self._writers[topic, header] = _how_to_read(topic, self._writer_schema(header))
        try:
            return records.from_avro(RECORD_TYPES[topic], value[len(header) :], self._writers[topic, header])
        except records.UnreadableRecord as error:
            raise UndecodableRecord(str(error)[:300]) from error

    def _writer_schema(self, header: bytes) -> Any:
        if header.startswith(_SINGLE_OBJECT) and len(header) == _SINGLE_OBJECT_SIZE:
            if header not in _shipped_schemas():
                raise UndecodableRecord(
                    f"its schema's fingerprint {header[2:].hex()} is unknown; did a newer flexbus write it?"
                )
            return _shipped_schemas()[header]
        if header.startswith(_CONFLUENT) and len(header) == _CONFLUENT_SIZE:
            if self._registry is None:
                raise UndecodableRecord("it has a schema registry's framing, and no registry_url is set")
            return self._registry.schema(int.from_bytes(header[1:], "big"))
        raise UndecodableRecord(f"it starts with {header.hex(' ') or 'nothing'}, which is no Avro framing")
