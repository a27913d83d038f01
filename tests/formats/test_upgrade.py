"""A consumer built on the first release reads its topics until the operator switches them."""

import json
from concurrent.futures import ThreadPoolExecutor
from io import BytesIO

import fastavro
import pytest
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from fastavro.schema import fingerprint, to_parsing_canonical_form
from msgspec.structs import replace

from flex_schemas.records import Doubt, DoubtReason, Source, schema_of
from flex_streams.bridge._publishing.writer import FeedWriter
from flex_streams.kafka import RECORD_TYPES, Publisher, RawReader, Topic, ensure_topics
from flex_streams.kafka._clients import connect
from flex_streams.kafka._marks import format_of, mark_format
from flex_streams.kafka._topics import create_missing
from flex_streams.operations.doctor import Role
from flex_streams.operations.doctor._cluster import check_kafka
from flex_streams.sequencer import Sequencer
from flex_streams.settings import KafkaSettings, Settings
from flexbus import Client
from flexbus.cli import main
from tests.agents.support import DAY, Day, Worker, read, wait_folded, write_journal
from tests.formats.samples import frozen_schema, lines
from tests.platform.registry import API, apicurio
from tests.platform.samples import issue
from tests.support.made_up_tag import with_made_up_tag, zz
from tests.support.tape import D1, Tape, bp, ns, subject

pytestmark = pytest.mark.kafka

DOUBTED = issue(origins={"BP": "prod/2026-01-05/001/0/9"}, doubts=(Doubt(DoubtReason.LOST, "BP", "Lost."),))
IN_V1 = replace(DOUBTED, origins={}, doubts=())


def read_as_the_release(settings, topic):
    """With none of our code: each record, or None for one whose fingerprint is not that of v1."""
    schema = fastavro.parse_schema(frozen_schema("v1", topic))
    header = b"\xc3\x01" + bytes.fromhex(fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO"))
    records = []
    with RawReader(settings, topic) as reader:
        for value in filter(None, (message.value() for message in reader.to_end())):
            stream = BytesIO(value[len(header) :])
            records.append(fastavro.schemaless_reader(stream, schema) if value.startswith(header) else None)
            assert records[-1] is None or not stream.read()
    return records


def put(settings, topic, key, value):
    create_missing(connect(settings), settings, Topic)
    with Publisher(settings) as publisher:
        publisher.produce(topic, key, value)


def framing_mark():
    """As the release wrote it, before any record."""
    (row,) = [row for row in lines("v1", "topics.jsonl") if row["key"] == "framing"]
    return bytes.fromhex(row["value"])


def publish_and_read(settings):
    ensure_topics(settings)
    with Publisher(settings) as publisher:
        publisher.publish(Topic.ISSUES, DOUBTED.key, DOUBTED)
    return read(settings, Topic.ISSUES)[-1]


def doctor(settings):
    found = check_kafka(Settings(kafka=settings), Role.AGENTS)
    return {one.check: f"{one.outcome}: {one.message}".replace(settings.prefix, "flex") for one in found}


@pytest.fixture
def flexbus_format(capsys):
    def run(settings, *arguments):
        where = ["--bootstrap-servers", settings.bootstrap_servers, "--prefix", settings.prefix]
        with pytest.raises(SystemExit) as ended:
            main(["format", *arguments, *where])
        return ended.value.code or 0, "".join(capsys.readouterr()).replace(settings.prefix, "flex").strip()

    return run


def test_workers_write_v1_until_the_operator_switches(kafka_settings, tmp_path, flexbus_format):
    def work(feed):
        records = Day().records(feed)
        write_journal(kafka_settings, records)
        worker = Worker(kafka_settings, tmp_path)
        try:
            wait_folded(kafka_settings, records[-1])
        finally:
            assert worker.stop() == 0, worker.log
        return worker.log

    put(kafka_settings, Topic.MARKS, "framing", framing_mark())
    assert "written in format v1" in work("before")
    issues = read_as_the_release(kafka_settings, Topic.ISSUES)
    assert len({one["code"] for one in issues}) >= 20
    assert all(read_as_the_release(kafka_settings, Topic.FEEDS))
    assert doctor(kafka_settings)["format"].startswith("ok: the flex.* topics are written in format v1, ")
    assert flexbus_format(kafka_settings)[1].endswith("run `flexbus format v2`")

    said = "the flex.* topics are switched to format v2. Restart each worker to begin"
    assert flexbus_format(kafka_settings, "V2") == (0, said)
    work("after")
    both = read_as_the_release(kafka_settings, Topic.ISSUES)
    assert (len(list(filter(None, both))), both.count(None) >= 20) == (len(issues), True)
    assert doctor(kafka_settings)["format"] == "ok: the flex.* topics are written in format v2, the newest"
    for feed in ("before", "after"):
        with Client(feed, kafka=kafka_settings) as client:
            assert client.verdict(DAY).complete
            assert len(client.issues(DAY)) >= 20


def test_new_topics_get_v2_and_keep_it(kafka_settings):
    assert [publish_and_read(kafka_settings), publish_and_read(kafka_settings)] == [DOUBTED] * 2
    assert read_as_the_release(kafka_settings, Topic.ISSUES) == [None] * 2


def test_writers_that_start_together_agree_on_v2(kafka_settings):
    with ThreadPoolExecutor(4) as writers:
        assert list(writers.map(publish_and_read, [kafka_settings] * 4)) == [DOUBTED] * 4
    assert read(kafka_settings, Topic.ISSUES) == [DOUBTED] * 4


def test_topics_that_an_administrator_made_are_new(kafka_settings):
    create_missing(connect(kafka_settings), kafka_settings, Topic)
    assert publish_and_read(kafka_settings) == DOUBTED


@pytest.mark.parametrize(
    "left",
    [(Topic.MARKS, "framing", framing_mark()), (Topic.ISSUES, DOUBTED.key, None)],
    ids=["a release that wrote no issue yet", "no marks, and only a tombstone"],
)
def test_any_trace_of_the_release_means_v1(kafka_settings, left):
    put(kafka_settings, *left)
    assert [publish_and_read(kafka_settings), publish_and_read(kafka_settings)] == [IN_V1] * 2
    assert [one["code"] for one in read_as_the_release(kafka_settings, Topic.ISSUES)] == ["7203"] * 2


def test_new_topics_can_start_in_v1_for_old_consumers(kafka_settings, flexbus_format):
    assert flexbus_format(kafka_settings, "v7") == (2, "error: there is no format 'v7': choose v1 or v2")
    said = "nothing has used the prefix flex yet. Its topics will start in format v1"
    assert flexbus_format(kafka_settings, "v1") == (0, said)
    assert publish_and_read(kafka_settings) == IN_V1


def test_a_damaged_mark_means_v1_and_a_later_releases_means_our_newest(kafka_settings, caplog):
    ensure_topics(kafka_settings)
    put(kafka_settings, Topic.MARKS, "format", b"{")
    assert publish_and_read(kafka_settings) == IN_V1
    assert "writing format v1" in caplog.text
    assert doctor(kafka_settings)["format"].startswith("failed: the format mark in flex.marks is damaged")
    put(kafka_settings, Topic.MARKS, "format", framing_mark().replace(b"single-object", b"v10"))
    assert format_of(kafka_settings) == "v2"


def test_a_registry_that_takes_no_new_schema_holds_up_only_the_switch(
    kafka_settings, tmp_path, flexbus_format, monkeypatch
):
    put(kafka_settings, Topic.MARKS, "framing", framing_mark().replace(b"single-object", b"schema registry"))
    assert "give every writer the same registry_url" in flexbus_format(kafka_settings, "v2")[1]
    with apicurio(tmp_path) as port:
        url = f"http://127.0.0.1:{port}{API}"
        locked = kafka_settings.model_copy(update={"registry_url": url, "registry_auto_register": False})
        monkeypatch.setenv("FLEXBUS_REGISTRY_URL", url)
        monkeypatch.setenv("FLEXBUS_REGISTRY_AUTO_REGISTER", "false")

        def register(topic, schema):
            text = Schema(json.dumps(schema, ensure_ascii=False), "AVRO")
            SchemaRegistryClient({"url": url}).register_schema(f"{locked.prefix}.{topic}-value", text)

        for topic in RECORD_TYPES:
            register(topic, frozen_schema("v1", topic))
        assert publish_and_read(locked) == IN_V1
        assert doctor(locked)["registry"].startswith("ok")
        status, said = flexbus_format(locked, "v2")
        assert (status, "flex.issues-value" in said, format_of(locked)) == (2, True, "v1")
        for topic, record_type in RECORD_TYPES.items():
            register(topic, schema_of(record_type))
        assert flexbus_format(locked, "v2")[0] == 0
        assert publish_and_read(locked) == DOUBTED


def bridge_a_zz_and_a_bp(servers, prefix):
    tape = Tape().add(ns(D1, "09:00"), 401, zz(D1), subject("7203"))
    tape.add(ns(D1, "09:01"), 401, bp(D1, 1000), subject("7203"))
    settings = Settings(kafka=KafkaSettings(bootstrap_servers=servers, prefix=prefix))
    writer = FeedWriter(settings, "prod", "token", lambda: None, live=False)
    writer.send(Sequencer().push(list(tape.datagrams())), Source.CAPTURE)
    writer.flush()


def test_a_later_tag_gives_no_event_in_v1(kafka_settings, tmp_path):
    mark_format(kafka_settings, "v1")
    ensure_topics(kafka_settings)
    source = with_made_up_tag(tmp_path)
    source.run(bridge_a_zz_and_a_bp, kafka_settings.bootstrap_servers, kafka_settings.prefix)
    (event,) = read_as_the_release(kafka_settings, Topic.EVENTS)
    assert (event["sequence"], event["body"]["base_price"]) == (2, 1000)
