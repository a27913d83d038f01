"""Three Apache Kafka brokers, which the parts and the brokers themselves reach through the switchboard."""

import json
import os
import re
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource

from flex_streams.kafka import Topic, topic_name
from flexbus.stack import LocalBroker
from flexbus.stack._process import Child, server_ports
from tests.chaos.cluster.plan import NAMES, Part
from tests.support.kafka import wait_for

#: After so long without a word from a broker, the others take its partitions.
SESSION_SECONDS = 9
_PEERS = "peers"
#: Each has a listener of its own on every broker.
_CALLERS = [*NAMES[Part.HOST], *NAMES[Part.WORKER], _PEERS]
_PROPERTIES = {
    "inter.broker.listener.name": _PEERS.upper(),
    "offsets.topic.replication.factor": "3",
    "transaction.state.log.replication.factor": "3",
    "transaction.state.log.min.isr": "2",
    "num.network.threads": "1",
    # With less patience, a busy machine is a fault of its own.
    "broker.heartbeat.interval.ms": "1000",
    "broker.session.timeout.ms": str(SESSION_SECONDS * 1000),
    "controller.quorum.fetch.timeout.ms": "6000",
    "controller.quorum.election.timeout.ms": "3000",
    "replica.fetch.backoff.ms": "200",
    "log.cleaner.backoff.ms": "1000",
}
_COMPACTION = {"segment.ms": "2000", "min.cleanable.dirty.ratio": "0.01"}


class Broker(LocalBroker):
    def __init__(self, number):
        super().__init__(
            _PROPERTIES | {"node.id": str(number)},
            listeners=dict.fromkeys(map(str.upper, _CALLERS), "PLAINTEXT"),
        )
        self.number, self.name = number, f"broker{number}"

    def wire(self, brokers, link):
        """`link` is given a target, its caller and its callee, and returns the address to call."""
        self.routes = {one: link(self.address(one.upper()), one, self.name) for one in _CALLERS}
        advertised = [f"{caller.upper()}://{address}" for caller, address in self.routes.items()]
        direct = [f"{name}://{self.address(name)}" for name in ("PLAINTEXT", "CONTROLLER")]
        voters = {one: one.address("CONTROLLER") for one in brokers}
        self._extra |= {
            "advertised.listeners": ",".join(direct + advertised),
            "controller.quorum.voters": ",".join(
                f"{one.number}@{address if one is self else link(address, self.name, one.name)}"
                for one, address in voters.items()
            ),
        }

    def restart(self):
        meta = self._scratch.path / "data/meta.properties"
        text = re.sub(r"node\.id=\d+", f"node.id={self.number}", meta.read_text())
        meta.write_text(re.sub(r"directory\.id=..", f"directory.id=A{self.number}", text))
        super().restart()

    def send(self, number):
        os.kill(self.pid, number)

    def wipe(self):
        """All but the quorum's own log, which KRaft cannot lose with fixed voters."""
        for path in (self._scratch.path / "data").iterdir():
            if "metadata" not in path.name and path.name not in ("meta.properties", "bootstrap.checkpoint"):
                shutil.rmtree(path) if path.is_dir() else path.unlink()


class Cluster:
    def __init__(self, folder):
        self.brokers = {one.name: one for one in map(Broker, (1, 2, 3))}
        self._folder = folder
        self._links = []
        for broker in self.brokers.values():
            broker.wire(self.brokers.values(), self._link)
        (folder / "links.json").write_text(json.dumps(self._links))
        self._admin = AdminClient({"bootstrap.servers": self.servers(), "log_level": 0})

    def servers(self, caller=None):
        """With no caller, addresses that are never cut off."""
        return ",".join(
            one.routes[caller] if caller else one.bootstrap_servers for one in self.brokers.values()
        )

    def cut(self, name):
        (self._folder / f"{name}.cut").touch()

    def join(self, name):
        (self._folder / f"{name}.cut").unlink()

    def is_whole(self):
        """Whether every partition has three replicas in sync."""
        with suppress(KafkaException):
            found = self._admin.list_topics(timeout=1)
            partitions = [one for topic in found.topics.values() for one in topic.partitions.values()]
            return len(found.brokers) == 3 and all(len(one.isrs) == 3 for one in partitions)
        return False

    def compact_eagerly(self, kafka):
        entries = [
            ConfigEntry(*one, incremental_operation=AlterConfigOpType.SET) for one in _COMPACTION.items()
        ]
        names = [topic_name(kafka, topic) for topic in Topic if topic.compacted]
        changes = [ConfigResource("topic", name, incremental_configs=entries) for name in names]
        for answer in self._admin.incremental_alter_configs(changes).values():
            answer.result()

    def delete_topics(self, kafka):
        for answer in self._admin.delete_topics([topic_name(kafka, topic) for topic in Topic]).values():
            answer.exception()

    def _link(self, target, caller, callee):
        self._links.append([port := server_ports(1)[0], int(target.rpartition(":")[2]), caller, callee])
        return f"127.0.0.1:{port}"


@contextmanager
def running_cluster(folder):
    cluster = Cluster(folder)
    with ExitStack() as stack:
        command = [sys.executable, "-P", str(Path(__file__).with_name("switchboard.py")), str(folder)]
        stack.callback(Child("the switchboard", command, folder / "switchboard.log").kill)
        for broker in cluster.brokers.values():
            stack.callback(broker.stop)
        with ThreadPoolExecutor(3) as threads:
            list(threads.map(Broker.start, cluster.brokers.values()))
        wait_for(cluster.is_whole, "three brokers")
        yield cluster
