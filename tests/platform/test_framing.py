import io
import json
from importlib.resources import files
from urllib.request import Request, urlopen

import fastavro
import pytest
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer
from confluent_kafka.serialization import MessageField, SerializationContext
from hypothesis import given
from hypothesis import strategies as st

from flex_schemas.records import Anomaly, schema_of, to_avro, to_json
from flex_streams.kafka import (
    KafkaProblem,
    KafkaUnreachable,
    Publisher,
    Serde,
    Topic,
    TopicReader,
    UndecodableRecord,
    ensure_topics,
)
from flex_streams.settings import KafkaSettings
from flexbus.stack import free_ports
from tests.platform.registry import API, apicurio, password_gate
from tests.platform.samples import anomaly, issue, one_of_each
from tests.support.kafka import fresh_prefix

PLAIN = Serde(KafkaSettings())


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    with apicurio(tmp_path_factory.mktemp("apicurio")) as started:
        yield started


def at(port, **fields):
    return KafkaSettings(
        **{"prefix": fresh_prefix(), "registry_url": f"http://127.0.0.1:{port}{API}"} | fields
    )


def test_a_header_can_be_put_before_ready_bytes():
    for topic, record in one_of_each().items():
        assert PLAIN.header(topic)[:2] == b"\xc3\x01"
        assert PLAIN.decode(topic, PLAIN.header(topic) + to_avro(record)) == record


@pytest.mark.parametrize(
    ("value", "said"),
    [
        (b"", "starts with nothing"),
        (b"\xc3\x01" + bytes(9), "fingerprint 0000000000000000 is unknown"),
        (b"\0\0\0\0\1x", "no registry_url is set"),
        (PLAIN.encode(Topic.ANOMALIES, anomaly())[:-3], "not a readable Anomaly"),
        (PLAIN.encode(Topic.ISSUES, issue()), "not a readable Anomaly"),
    ],
    ids=["empty", "unknown", "registry", "cut", "another topic's"],
)
def test_bytes_that_are_not_the_topics_record_say_why(value, said):
    with pytest.raises(UndecodableRecord, match=said):
        PLAIN.decode(Topic.ANOMALIES, value)


@given(st.binary(max_size=40), st.booleans())
def test_garbage_raises_only_undecodable(garbage, framed):
    with pytest.raises(UndecodableRecord):
        PLAIN.decode(Topic.ISSUES, PLAIN.header(Topic.ISSUES) * framed + garbage)


def test_every_topics_schema_registers_and_confluents_deserializer_reads_it(port):
    settings = at(port)
    theirs = AvroDeserializer(
        SchemaRegistryClient({"url": settings.registry_url}), conf={"subject.name.strategy.type": "TOPIC"}
    )
    for topic, record in one_of_each().items():
        value = Serde(settings).encode(topic, record)
        assert Serde(settings).decode(topic, value) == record
        assert (
            theirs(value, SerializationContext(f"{settings.prefix}.{topic}", MessageField.VALUE))["feed"]
            == "prod"
        )
        assert Serde(settings).decode(topic, PLAIN.encode(topic, record)) == record
    with urlopen(f"{settings.registry_url}/subjects") as answer:
        assert {f"{settings.prefix}.{topic}-value" for topic in one_of_each()} <= set(json.load(answer))


def test_a_newer_writers_schema_is_fetched_and_resolved(port):
    settings, schema = at(port), schema_of(Anomaly)
    schema["fields"].append({"name": "later", "type": "string", "default": ""})
    client = SchemaRegistryClient({"url": settings.registry_url})
    schema_id = client.register_schema(
        f"{settings.prefix}.anomalies-value", Schema(json.dumps(schema), "AVRO")
    )
    later = io.BytesIO()
    fastavro.schemaless_writer(later, "string", "added")
    value = b"\0" + schema_id.to_bytes(4) + to_avro(anomaly()) + later.getvalue()
    assert to_json(Serde(settings).decode(Topic.ANOMALIES, value)) == to_json(anomaly())


def test_registration_can_be_turned_off(port):
    locked = at(port, registry_auto_register=False)
    with pytest.raises(
        KafkaProblem, match=f"{locked.prefix}.issues-value, and registry_auto_register is off"
    ):
        Serde(locked).header(Topic.ISSUES)
    registered = Serde(at(port, prefix=locked.prefix)).header(Topic.ISSUES)
    assert Serde(locked).header(Topic.ISSUES) == registered


def register(settings, topic, text):
    """As an administrator does, with no part of flexbus."""
    request = Request(
        f"{settings.registry_url}/subjects/{settings.prefix}.{topic}-value/versions",
        json.dumps({"schema": text}).encode(),
        {"Content-Type": "application/vnd.schemaregistry.v1+json"},
    )
    with urlopen(request) as answer:
        return b"\0" + json.load(answer)["id"].to_bytes(4)


def avsc(topic):
    names = {"feeds": "feed_status", "anomalies": "anomaly"}
    name = names.get(topic, topic.removesuffix("s").replace("-", "_"))
    return (files("flex_schemas.records") / "avro" / f"{name}.avsc").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text,
        lambda text: text.replace("\n", "\r\n"),
        lambda text: json.dumps(json.loads(text), separators=(",", ":"), sort_keys=True),
        lambda text: text.replace('"doc": "', '"doc": "Reworded. '),
    ],
    ids=["as shipped", "on Windows", "minified", "with other docs"],
)
def test_the_avsc_files_are_found_when_an_administrator_registered_them(port, saved):
    locked = at(port, registry_auto_register=False)
    for topic, record in one_of_each().items():
        header = register(locked, topic, saved(avsc(topic)))
        value = Serde(locked).encode(topic, record)
        assert value.startswith(header)
        assert Serde(locked).decode(topic, value) == record


def test_a_schema_is_found_behind_later_ones_and_never_taken_for_one_that_reads_otherwise(port):
    locked, ours = at(port, registry_auto_register=False), avsc(Topic.ISSUES)
    rescaled = ours.replace('"scale": 4', '"scale": 2')
    register(locked, Topic.ISSUES, rescaled)
    with pytest.raises(KafkaProblem, match="register its"):
        Serde(locked).header(Topic.ISSUES)
    header = register(locked, Topic.ISSUES, ours)
    register(locked, Topic.ISSUES, rescaled.replace('"scale": 2', '"scale": 3'))
    assert Serde(locked).header(Topic.ISSUES) == header


def test_the_registrys_password(port):
    with password_gate(port, "flex:hunter2") as gate:
        assert Serde(at(gate, registry_auth="flex:hunter2")).header(Topic.ISSUES)[0] == 0
        with pytest.raises(KafkaProblem, match=r"refused.*401.*registry_auth") as caught:
            Serde(at(gate, registry_auth="flex:hunter3")).header(Topic.ISSUES)
    assert "hunter3" not in str(caught.value)


def test_a_record_is_passed_for_its_own_fault_but_not_for_the_registrys(port):
    value = b"\0\0\1\0\0" + to_avro(issue())
    with pytest.raises(UndecodableRecord, match="no Avro schema with id 65536"):
        Serde(at(port)).decode(Topic.ISSUES, value)
    with pytest.raises(KafkaProblem, match="404"):
        Serde(KafkaSettings(registry_url=f"http://127.0.0.1:{port}/apis/wrong")).decode(Topic.ISSUES, value)
    with pytest.raises(KafkaUnreachable, match="cannot reach the schema registry"):
        Serde(at(free_ports(1)[0])).decode(Topic.ISSUES, value)


@pytest.mark.kafka
def test_a_prefix_keeps_the_framing_of_its_first_writer(port, kafka_settings):
    with pytest.raises(KafkaUnreachable):
        ensure_topics(at(free_ports(1)[0], **kafka_settings.model_dump(exclude_unset=True)), [Topic.ISSUES])
    settings = at(port, **kafka_settings.model_dump(exclude_unset=True))
    ensure_topics(settings, [Topic.ISSUES])
    with Publisher(settings) as publisher:
        publisher.publish(Topic.ISSUES, issue().key, issue())
    with TopicReader(settings, Topic.ISSUES) as reader:
        assert [received.record for received in reader.to_end()] == [issue()]
    with pytest.raises(KafkaProblem, match="never mixes"):
        ensure_topics(kafka_settings, [Topic.ISSUES])
