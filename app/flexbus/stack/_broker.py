"""A Kafka broker on loopback, for demonstrations and tests."""

import json
import logging
import os
import shutil
import subprocess
from collections.abc import Callable, Mapping
from enum import StrEnum
from pathlib import Path
from typing import Self

from confluent_kafka import Producer

from flexbus.stack._process import Child, Scratch, StackError, server_ports
from flexbus.stack._runtime import KAFKA_VERSION, KafkaUnavailable, find_jars, find_java, made_once

_log = logging.getLogger(__name__)

_START_SECONDS = 120
_STARTED = b"Kafka Server started"
_CLUSTER_ID = "ZmxleGJ1cy1sb2NhbC0wMQ"
_JAVA_OPTIONS = (
    "-Xms64m",
    "-Xmx512m",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",  # starts sooner, and leaves the cores to the work under test
    "-XX:-UsePerfData",
    "-Djava.net.preferIPv4Stack=true",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",
)
_PROPERTIES = {
    "process.roles": "broker,controller",
    "node.id": "1",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "auto.create.topics.enable": "false",
    "group.initial.rebalance.delay.ms": "0",
    "group.min.session.timeout.ms": "500",
    "offsets.topic.num.partitions": "1",
    "offsets.topic.replication.factor": "1",
    "transaction.state.log.num.partitions": "1",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": "1000",
    "share.coordinator.state.topic.replication.factor": "1",
    "share.coordinator.state.topic.min.isr": "1",
    # After kill -9 a broker may register again only once its old session has run out.
    "broker.heartbeat.interval.ms": "250",
    "broker.session.timeout.ms": "4000",
    "log.cleaner.dedupe.buffer.size": str(16 << 20),
    "log.index.size.max.bytes": str(1 << 20),
    "num.network.threads": "2",
    "num.io.threads": "4",
    "background.threads": "2",
}


class BrokerKind(StrEnum):
    """Which broker to start."""

    AUTO = "auto"
    KAFKA = "kafka"
    MEMORY = "memory"


class LocalBroker:
    """Apache Kafka in KRaft mode, as a child process on free loopback ports.

    `properties` are laid over the broker's own. `listeners` maps the name of each further listener to its
    security protocol, such as `{"SECURE": "SASL_SSL"}`; `address(name)` then gives its `host:port`.
    """

    description = f"Apache Kafka {KAFKA_VERSION}"

    def __init__(
        self,
        properties: Mapping[str, str] | None = None,
        *,
        listeners: Mapping[str, str] | None = None,
        say: Callable[[str], None] = _log.info,
    ) -> None:
        self._protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT", **(listeners or {})}
        self._ports = dict(zip(self._protocols, server_ports(len(self._protocols)), strict=True))
        self._extra = dict(properties or {})
        self._say = say
        self._java: list[str] = []
        self._scratch: Scratch | None = None
        self._child: Child | None = None

    @property
    def bootstrap_servers(self) -> str:
        return self.address("PLAINTEXT")

    def address(self, listener: str) -> str:
        return f"127.0.0.1:{self._ports[listener]}"

    @property
    def pid(self) -> int | None:
        return self._child.pid if self._child else None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Start on an empty disk, and return once clients can connect."""
        java, jars = find_java(), find_jars(self._say)
        self._java = [java, *_JAVA_OPTIONS, "-cp", str(jars / "*")]
        self._scratch = Scratch("kafka")
        try:
            shutil.copytree(self._empty_disk(jars), self._scratch.path / "data")
            self.restart()
        except BaseException:
            self.stop()
            raise

    def kill(self) -> None:
        """`kill -9` the broker, keeping its data."""
        if self._child:
            self._child.kill()
            self._child = None

    def restart(self) -> None:
        """Start again on the same ports and data, killing the broker first if it runs."""
        if self._scratch is None:
            raise StackError("the broker has not been started")
        self.kill()
        folder = self._scratch.path
        log = folder / "kafka.log"
        log.write_bytes(b"")
        # Native libraries are unpacked into java.io.tmpdir, and a killed JVM would leave them there.
        command = [*self._java, f"-Djava.io.tmpdir={folder}", "kafka.Kafka"]
        self._child = Child("Kafka", [*command, self._configure(folder, self._extra)], log)
        self._child.wait_until(lambda: _STARTED in log.read_bytes(), _START_SECONDS)

    def check(self) -> None:
        """Raise if the broker has stopped by itself."""
        if self._child:
            self._child.check()

    def stop(self) -> None:
        """End the broker and delete its data."""
        self.kill()
        if self._scratch:
            self._scratch.remove()
            self._scratch = None

    def _configure(self, folder: Path, extra: Mapping[str, str]) -> str:
        listeners = {name: f"{name}://{self.address(name)}" for name in self._ports}
        properties = {
            **_PROPERTIES,
            "log.dirs": str(folder / "data"),
            "controller.quorum.voters": f"1@{self.address('CONTROLLER')}",
            "listeners": ",".join(listeners.values()),
            "advertised.listeners": ",".join(listeners.values()),
            "listener.security.protocol.map": ",".join(map(":".join, self._protocols.items())),
            **extra,
        }
        path = folder / "server.properties"
        # JSON's escapes are those of a Java properties file too.
        path.write_text("".join(f"{key}={json.dumps(value)[1:-1]}\n" for key, value in properties.items()))
        return str(path)

    def _empty_disk(self, jars: Path) -> Path:
        """Formatting takes a JVM's start, so a formatted disk is kept to copy."""
        folder = jars.with_name(f"{jars.name}-disk")
        with made_once(folder) as draft:
            if draft:
                tool = ["kafka.tools.StorageTool", "format", "-t", _CLUSTER_ID, "-c"]
                command = [*self._java, *tool, self._configure(draft, {})]
                done = subprocess.run(command, capture_output=True, text=True)
                if done.returncode:
                    raise KafkaUnavailable(
                        f"Kafka could not format its disk; if the jars are damaged, delete {jars}: "
                        + (done.stdout + done.stderr).strip()[:500]
                    )
        return folder / "data"


class MemoryBroker:
    """librdkafka's in-memory cluster, inside this process.

    It speaks Kafka's protocol, but has no disk and no compaction, makes each topic on first use with four
    partitions, and keeps only the last 5 MiB of each.
    """

    description = "librdkafka's in-memory cluster (not Apache Kafka)"

    def __init__(self) -> None:
        self.bootstrap_servers = ""
        self._host: Producer | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        self._host = Producer({"test.mock.num.brokers": 1, "log_level": 0})
        (broker,) = self._host.list_topics(timeout=10).brokers.values()
        self.bootstrap_servers = f"{broker.host}:{broker.port}"

    def check(self) -> None:
        """It cannot stop by itself."""

    def stop(self) -> None:
        self._host = None


def start_broker(kind: BrokerKind, say: Callable[[str], None] = _log.warning) -> LocalBroker | MemoryBroker:
    """A running broker. AUTO falls back to memory, saying so, where Kafka cannot be had; never in CI."""
    if kind is not BrokerKind.MEMORY:
        kafka = LocalBroker(say=say)
        try:
            kafka.start()
            return kafka
        except KafkaUnavailable as error:
            if kind is BrokerKind.KAFKA or os.environ.get("CI", "").lower() in ("true", "1"):
                raise
            say(f"{error}.\nFalling back to {MemoryBroker.description}, which proves nothing about recovery.")
    memory = MemoryBroker()
    memory.start()
    return memory
