"""A broker, the agents and a bridge, each in a process of its own."""

import logging
import os
import re
import socket
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from typing import BinaryIO, NoReturn, Self

import tomli_w

from flex_streams.kafka import ensure_topics
from flex_streams.settings import FeedProfile, KafkaSettings
from flexbus.stack._broker import BrokerKind, LocalBroker, MemoryBroker, start_broker
from flexbus.stack._process import Child, Scratch, StackError, free_ports, server_ports

_log = logging.getLogger(__name__)

_READY_SECONDS = 120
_DRAIN_SECONDS = 15


def answers(port: int, path: str) -> bool:
    """Whether a server on loopback says OK."""
    try:
        with closing(HTTPConnection("127.0.0.1", port, timeout=2)) as connection:
            connection.request("GET", path)
            return connection.getresponse().status == HTTPStatus.OK
    except (OSError, HTTPException):
        return False


def _environment(kafka: KafkaSettings) -> dict[str, str]:
    """The shell's own FLEXBUS_* may name production, so none gets through. Secrets stay out of `ps`."""
    ours = kafka.model_dump(mode="json", exclude_none=True)
    if kafka.registry_auth:
        ours["registry_auth"] = kafka.registry_auth.get_secret_value()
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("FLEXBUS_")}
    return inherited | {f"FLEXBUS_{name.upper()}": str(value) for name, value in ours.items()}


class Stack:
    """Ready when its `with` block begins, and gone when that ends.

    It uses the cluster that `kafka` names, if it names one, and else starts a `broker`. The bridge follows
    the sender's clock and listens on the loopback groups at `port`, by default a free one.
    """

    def __init__(
        self,
        kafka: KafkaSettings | None = None,
        *,
        broker: BrokerKind = BrokerKind.KAFKA,
        feed: str = "sim",
        port: int | None = None,
        profile: FeedProfile | None = None,
        say: Callable[[str], None] = _log.info,
    ) -> None:
        #: Once started, how to reach the stack's topics.
        self.kafka = kafka or KafkaSettings()
        #: The broker that the stack started, if it did.
        self.broker: LocalBroker | MemoryBroker | None = None
        self.feed = feed
        self.port = port or free_ports(1, socket.SOCK_DGRAM)[0]
        #: By part, the port of its /metrics, /livez and /readyz.
        self.metrics_ports: dict[str, int] = {}
        self._own_broker = None if self.kafka.bootstrap_servers or self.kafka.properties else broker
        self._profile = profile or FeedProfile()
        self._say = say
        self._services: list[Child] = []
        self._bridge_log: BinaryIO | None = None
        self._scratch: Scratch | None = None
        self._undo = ExitStack()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        try:
            self._start()
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        self._services.clear()
        self._undo.close()

    def check(self) -> None:
        """Raise if a part has stopped by itself, and say if the bridge has begun a new run."""
        if self.broker:
            self.broker.check()
        for service in self._services:
            service.check()
        if self._services and self._bridge_log:
            for news in re.findall(b"A new run begins.*", self._bridge_log.read()):
                self._say(news.decode(errors="replace"))

    def wait(self) -> NoReturn:
        """Run until interrupted, or until a part stops by itself."""
        while True:
            self.check()
            time.sleep(0.2)

    def run(self, command: str, *arguments: object) -> Child:
        """Start a flexbus command that knows the stack's Kafka, and ends with the stack at the latest."""
        if self._scratch is None:
            raise StackError("the stack has not been started")
        line = [sys.executable, "-P", "-m", "flexbus", command, *map(str, arguments)]
        log = self._scratch.path / f"{command}.log"
        child = Child(f"flexbus {command}", line, log, _environment(self.kafka))
        # Our own broker's data goes with it, so there is nothing to drain for.
        self._undo.callback(child.stop, 0 if self.broker else _DRAIN_SECONDS)
        return child

    def serve(self) -> str:
        """Start the status page, and give its address."""
        (port,) = server_ports(1)
        self._services.append(page := self.run("serve", "--port", port))
        page.wait_until(lambda: answers(port, "/"), _READY_SECONDS)
        return f"http://127.0.0.1:{port}/"

    def _start(self) -> None:
        self._scratch = Scratch("stack")
        self._undo.callback(self._scratch.remove)
        if self._own_broker:
            self.broker = start_broker(self._own_broker, self._say)
            self._undo.callback(self.broker.stop)
            self.kafka = self.kafka.model_copy(update={"bootstrap_servers": self.broker.bootstrap_servers})
            self._say(f"Started {self.broker.description} on {self.broker.bootstrap_servers}")
        ensure_topics(self.kafka)
        config = self._scratch.path / "feed.toml"
        profile = self._profile.model_dump(include=set(FeedProfile.model_fields), exclude_defaults=True)
        config.write_text(tomli_w.dumps({"version": 1} | profile), encoding="utf-8")
        parts: dict[str, list[object]] = {
            "agents": [],
            "bridge": ["--feed", self.feed, "--clock", "feed", "--port", self.port, "--config", config],
        }
        self.metrics_ports = dict(zip(parts, server_ports(len(parts)), strict=True))
        self._services = [
            self.run(part, *arguments, "--metrics-port", self.metrics_ports[part])
            for part, arguments in parts.items()
        ]
        self._bridge_log = self._undo.enter_context(self._services[-1].log.open("rb"))
        for service, port in zip(self._services, self.metrics_ports.values(), strict=True):
            service.wait_until(partial(self._ready, port), _READY_SECONDS)
        self._say(f"Started the agents, and a bridge for feed {self.feed} on UDP port {self.port}")

    def _ready(self, port: int) -> bool:
        self.check()
        return answers(port, "/readyz")
