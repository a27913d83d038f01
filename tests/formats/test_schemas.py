"""The .avsc files, today's and the frozen ones."""

import json
from io import BytesIO

import fastavro
import pytest
from fastavro.schema import to_parsing_canonical_form
from msgspec.structs import replace

from flex_schemas.records import from_avro, schema_of, to_avro
from flex_schemas.records._schema import derive_schema
from flex_streams.kafka import RECORD_TYPES, Serde
from flex_streams.settings import KafkaSettings
from tests.formats.samples import VERSIONS, frozen_schema, lines

pytestmark = pytest.mark.parametrize("topic", RECORD_TYPES)


def named(schema, kind):
    """Every record or enum that a schema defines."""
    if isinstance(schema, dict) and schema.get("type") == kind:
        yield schema
    if isinstance(schema, dict | list):
        for part in schema.values() if isinstance(schema, dict) else schema:
            yield from named(part, kind)


def samples(topic, reader):
    """An old worker cannot read a new kind of journal entry, which is why workers are upgraded first."""
    rows = [row for version in VERSIONS for row in lines(version, "records.jsonl") if row["topic"] == topic]
    assert rows
    known = {record["name"] for record in named(frozen_schema(reader, topic), "record")}
    for row in rows:
        record = Serde(KafkaSettings()).decode(topic, bytes.fromhex(row["single_object"]))
        if topic == "journal":
            record = replace(record, entries=tuple(e for e in record.entries if type(e).__name__ in known))
        yield record


def test_the_file_is_what_the_class_derives(topic):
    assert schema_of(RECORD_TYPES[topic]) == derive_schema(RECORD_TYPES[topic]), "run make schemas"


def test_todays_schema_is_frozen(topic):
    """Otherwise a later flexbus could not find it by its fingerprint."""
    frozen = [to_parsing_canonical_form(frozen_schema(version, topic)) for version in VERSIONS]
    current = to_parsing_canonical_form(schema_of(RECORD_TYPES[topic]))
    assert current in frozen, f"run python -m tests.formats.freeze v{len(VERSIONS) + 1}"


def test_every_field_has_a_doc_and_every_enum_falls_back_to_unknown(topic):
    schema = schema_of(RECORD_TYPES[topic])
    fields = [field for record in named(schema, "record") for field in record["fields"]]
    assert {bool(field["doc"].strip()) for field in fields} == {True}
    assert {(enum["default"], enum["symbols"][0]) for enum in named(schema, "enum")} == {("UNKNOWN",) * 2}


@pytest.mark.parametrize("version", VERSIONS)
def test_a_frozen_schema_reads_new_records(topic, version):
    current, frozen = schema_of(RECORD_TYPES[topic]), frozen_schema(version, topic)
    for record in samples(topic, version):
        read = fastavro.schemaless_reader(BytesIO(to_avro(record)), current, frozen)
        assert (read["feed"], read["source"]) == (record.feed, record.source)
        assert fastavro.validate(read, frozen)
    # A field that is missing from a rare branch would not show in the samples.
    now = {
        record["name"]: {field["name"] for field in record["fields"]} for record in named(current, "record")
    }
    before = {record["name"]: record["fields"] for record in named(frozen, "record")}
    assert now.keys() >= before.keys()
    for name, fields in before.items():
        assert {field["name"] for field in fields if "default" not in field} <= now[name]


@pytest.mark.parametrize("version", VERSIONS)
def test_an_old_reader_sees_unknown_for_a_new_symbol(topic, version):
    future = json.loads(json.dumps(schema_of(RECORD_TYPES[topic])))
    for enum in named(future, "enum"):
        enum["symbols"][1:] = [f"new_{symbol}" for symbol in enum["symbols"][1:]]
    for record in samples(topic, version):
        theirs = fastavro.schemaless_reader(BytesIO(to_avro(record)), future, frozen_schema(version, topic))
        ours = from_avro(RECORD_TYPES[topic], to_avro(record), future)
        assert record.source != theirs["source"] == ours.source == "UNKNOWN"
