"""Our writing and reading of earlier schemas, judged by fastavro."""

import json
from io import BytesIO

import fastavro
import pytest

from flex_schemas.records import Event, Gap, Issue, _formats, from_avro, schema_of, to_avro
from flex_schemas.records._binary import Writer
from flex_schemas.records._formats import FORMATS, reading_plan, writing_plan
from flex_streams.kafka import RECORD_TYPES, Serde, Topic
from flex_streams.settings import KafkaSettings
from tests.formats.samples import VERSIONS, frozen_schema
from tests.formats.test_schemas import named
from tests.speed.test_avro import samples


def written(plan, record):
    out = Writer()
    out.write(plan, record)
    return out.take()


def hold_against_fastavro(version, schema, records):
    record_type = type(records[0])
    old, new = fastavro.parse_schema(schema), fastavro.parse_schema(schema_of(record_type))
    for record in records:
        data = written(writing_plan(version, record_type), record)
        stream = BytesIO(data)
        resolved = fastavro.schemaless_reader(BytesIO(to_avro(record)), new, old)
        assert (fastavro.schemaless_reader(stream, old), stream.tell()) == (resolved, len(data))
        if plan := reading_plan(version, record_type):
            assert from_avro(record_type, data, plan) == from_avro(record_type, data, old)


def test_the_formats_are_the_frozen_versions():
    assert list(FORMATS) == VERSIONS


@pytest.mark.parametrize("topic", sorted(RECORD_TYPES.keys() - {Topic.JOURNAL}))
@pytest.mark.parametrize("version", FORMATS[:-1])
def test_a_record_is_written_as_that_schema_would_read_it(version, topic):
    hold_against_fastavro(version, frozen_schema(version, topic), samples(RECORD_TYPES[topic], 30))


def test_issues_in_v1_need_no_fastavro_either_way(monkeypatch):
    monkeypatch.delattr(fastavro, "schemaless_reader")
    monkeypatch.delattr(fastavro, "schemaless_writer")
    serde = Serde(KafkaSettings(), ask_format=lambda: "v1")
    issue = next(one for one in samples(Issue, 30) if one.origins and one.doubts)
    read = serde.decode(Topic.ISSUES, serde.encode(Topic.ISSUES, issue))
    assert (read.origins, read.doubts, read.key, read.revision) == ({}, (), issue.key, issue.revision)


@pytest.mark.parametrize("place", [-1, -2], ids=["last field", "inner field"])
def test_a_schema_that_lacks_a_symbol_a_branch_and_a_field(monkeypatch, place):
    schema = json.loads(json.dumps(schema_of(Event)))
    for enum in named(schema, "enum"):
        del enum["symbols"][1]
    branches = schema["fields"][-1]["type"]
    branches[:] = [branch for branch in branches if branch["name"] != "Gap"]
    del next(branch for branch in branches if branch["name"] == "IssueInformation")["fields"][place]
    monkeypatch.setattr(_formats, "schema_in", lambda *_: schema)
    version = f"made up {place}"
    assert bool(reading_plan(version, Event)) == (place == -1)
    hold_against_fastavro(version, schema, [one for one in samples(Event, 60) if type(one.body) is not Gap])
