"""Where the frozen samples are, and what both making and reading them needs."""

import json
import socket
from contextlib import contextmanager
from pathlib import Path

from flex_schemas import records
from flex_schemas.records._avro import SCHEMA_FILES
from flex_simulator.sending import Sender
from flex_streams.bridge import Bridge
from flex_streams.kafka import RECORD_TYPES, Serde, Topic
from flex_streams.settings import KafkaSettings, load_settings
from flexbus.stack import free_ports

HERE = Path(__file__).parent
AVRO = Path(records.__file__).parent / "avro"
VERSIONS = sorted(path.name for path in HERE.glob("v[0-9]*"))


def frozen_schema(version, topic):
    return json.loads((AVRO / version / SCHEMA_FILES[RECORD_TYPES[topic]]).read_text(encoding="utf-8"))


def lines(version, name):
    return [json.loads(line) for line in (HERE / version / name).read_text(encoding="utf-8").splitlines()]


class _Registry:
    """Holds one version's schemas, numbered in the order of their topics' names."""

    def __init__(self, version):
        self._schemas = [frozen_schema(version, topic) for topic in sorted(RECORD_TYPES)]

    def id_of(self, subject, schema, *, register):
        return self._schemas.index(schema) + 1

    def schema(self, number):
        return self._schemas[number - 1]


def serde_with_registry(version):
    serde = Serde(KafkaSettings())
    serde._registry = _Registry(version)
    return serde


def settings_in(folder, kafka):
    (port,) = free_ports(1, socket.SOCK_DGRAM)
    flags = {"bootstrap_servers": kafka.bootstrap_servers, "prefix": kafka.prefix, "port": port}
    return load_settings(folder / "settings.toml", **flags)


@contextmanager
def bridge_and_sender(settings):
    """The bridge stops first, so that it hears a final clock only if the caller sends one."""
    with Sender(port=settings.bridge.port) as sender, Bridge(settings) as bridge:
        yield bridge, lambda one: sender.send(one._replace(port=sender.port)), sender


#: What a new version finds in Kafka, and carries on from.
CARRIED_TOPICS = [Topic.MARKS, Topic.JOURNAL, Topic.STATE_CHANGELOG, Topic.ISSUES, Topic.FEEDS]
