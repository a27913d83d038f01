"""Configures confluent-kafka's clients, and finds out quickly whether the cluster will have us."""

import logging
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

from confluent_kafka import OFFSET_INVALID, KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ListOffsetsResultInfo

from flex_streams.kafka._errors import KafkaProblem, KafkaUnreachable
from flex_streams.kafka._names import Topic, topic_name
from flex_streams.kafka._properties import connection_of
from flex_streams.settings.kafka import KafkaSettings

_log = logging.getLogger(__name__)
_Client = TypeVar("_Client")

#: A name with several addresses reports all brokers down after the first, so the others get this long.
_SECOND_CHANCE_SECONDS = 1.5
_FIRST_TRY_SECONDS = 0.25
_REPEAT_SECONDS = 30
_NOISE = re.compile(r"\s*\(after \d+ms in state (?:\(s\)|[^)])*\)")
_PASSING = (KafkaError._TIMED_OUT, KafkaError._TRANSPORT, KafkaError._ALL_BROKERS_DOWN)
_COMMON = {
    "client.id": "flexbus",
    "log_level": 2,  # errors reach us through error_cb; the library's own lines would go raw to stderr
    "allow.auto.create.topics": False,  # a topic made that way would have the wrong settings
    "reconnect.backoff.ms": 20,  # half of it is also the pause between a new client's first two connections
    "reconnect.backoff.max.ms": 1000,
    "socket.nagle.disable": True,
}


def client_config(settings: KafkaSettings) -> dict[str, Any]:
    """librdkafka's settings for any kind of client. They hold secrets: never log them."""
    return _COMMON | connection_of(settings).client


def producer_config(settings: KafkaSettings) -> dict[str, Any]:
    """For a producer that keeps order, writes no duplicate, and holds a record until a broker takes it."""
    tuning = {"compression.type": "zstd", "linger.ms": 5, "queue.buffering.max.kbytes": 64 << 10}
    promises = {
        "enable.idempotence": True,
        "acks": "all",
        "partitioner": "murmur2_random",
        "message.timeout.ms": 0,
    }
    return tuning | client_config(settings) | promises


def consumer_config(settings: KafkaSettings) -> dict[str, Any]:
    """For a consumer that assigns itself partitions. The client demands a group's name, but never joins."""
    tuning = {"fetch.wait.max.ms": 100, "fetch.queue.backoff.ms": 10, "fetch.error.backoff.ms": 100}
    no_group = {
        "group.id": f"{settings.prefix}.reader",
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "auto.offset.reset": "earliest",
        "isolation.level": "read_committed",
    }
    return tuning | client_config(settings) | no_group


def explain(settings: KafkaSettings, error: KafkaError) -> str:
    """librdkafka's words for an error, fit to show."""
    return ErrorLog(settings).explain(error)


class ErrorLog:
    """A long-lived client's `error_cb`. The client retries by itself, so each kind is logged now and then."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._connection = connection_of(settings)
        self._quiet_until: dict[int, float] = {}

    def explain(self, error: KafkaError) -> str:
        return self._connection.scrub(_NOISE.sub("", error.str()))

    def __call__(self, error: KafkaError) -> None:
        if time.monotonic() >= self._quiet_until.get(error.code(), 0):
            self._quiet_until[error.code()] = time.monotonic() + _REPEAT_SECONDS
            _log.warning("Kafka: %s", self.explain(error))


def build(
    kind: Callable[[dict[str, Any]], _Client], settings: KafkaSettings, config: dict[str, Any]
) -> _Client:
    try:
        return kind(config)
    except KafkaException as error:
        raise KafkaProblem(f"{settings.properties or 'Kafka'}: {explain(settings, error.args[0])}") from None


@contextmanager
def doing(settings: KafkaSettings, what: str) -> Iterator[None]:
    """Turns the client's exceptions into ours."""
    try:
        yield
    except KafkaException as error:
        kind = KafkaUnreachable if error.args[0].code() in _PASSING else KafkaProblem
        raise kind(f"cannot {what}: {explain(settings, error.args[0])}") from None


def find_leaders(client: AdminClient, topic: str, seconds: float) -> KafkaError | None:
    """Must succeed just before each `list_offsets`. Returns why it did not.

    Left to find the leaders itself, that call races with librdkafka's thread and can crash the process.
    """
    try:
        client.list_topics(topic, timeout=seconds)
    except KafkaException as error:
        cause: KafkaError = error.args[0]
        return cause
    return None


def answered_offset(answer: ListOffsetsResultInfo) -> int:
    """A partition's offset from `list_offsets`, which reports a stalled broker as a success with none."""
    if answer.offset == OFFSET_INVALID:
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "the broker did not answer"))
    return answer.offset


@dataclass(frozen=True)
class Cluster:
    """A cluster that has answered."""

    client: AdminClient
    brokers: int
    #: librdkafka's stand-in, which has no topic settings and makes topics on first use.
    in_memory: bool


def _refusal(errors: list[KafkaError]) -> KafkaError | None:
    for error in errors:
        hung_up = error.code() == KafkaError._SSL and re.search("Disconnected|reset by peer", error.str())
        if error.code() in (KafkaError._AUTHENTICATION, KafkaError._SSL) and not hung_up:
            return error
    return None


_shared: ContextVar[dict[KafkaSettings, Cluster] | None] = ContextVar("shared", default=None)


@contextmanager
def sharing_connections() -> Iterator[None]:
    """Within it, this thread connects to a cluster once. For a run of checks that follow each other."""
    token = _shared.set({})
    try:
        yield
    finally:
        _shared.reset(token)


def connect(settings: KafkaSettings) -> Cluster:
    """Reach the cluster and sign in, or say why not within moments."""
    shared = _shared.get()
    if shared is None:
        return _connect(settings)
    if settings not in shared:
        shared[settings] = _connect(settings)
    return shared[settings]


def _connect(settings: KafkaSettings) -> Cluster:
    errors: list[KafkaError] = []
    config = client_config(settings) | {"error_cb": errors.append}
    client = build(AdminClient, settings, config)
    servers = config["bootstrap.servers"]
    deadline = time.monotonic() + settings.timeout_seconds
    patience = _FIRST_TRY_SECONDS
    while (left := deadline - time.monotonic()) > 0:
        # In short tries, since the causes of a failure reach error_cb only between calls.
        with suppress(KafkaException):
            found = client.list_topics(topic_name(settings, Topic.MARKS), timeout=min(patience, left))
            return Cluster(client, len(found.brokers), (found.cluster_id or "").startswith("mockCluster"))
        patience *= 1.5
        client.poll(0.01)
        if refusal := _refusal(errors):
            what = "TLS" if refusal.code() == KafkaError._SSL else "signing in"
            raise KafkaProblem(f"{what} to Kafka at {servers} failed: {explain(settings, refusal)}")
        if any(error.code() == KafkaError._ALL_BROKERS_DOWN for error in errors):
            deadline = min(deadline, time.monotonic() + _SECOND_CHANCE_SECONDS)
    causes = [error for error in errors if error.code() != KafkaError._ALL_BROKERS_DOWN]
    raise KafkaUnreachable(
        f"cannot reach Kafka at {servers} ({explain(settings, causes[-1]) if causes else 'no answer'}). "
        "Check --bootstrap-servers and security.protocol; `flexbus up` starts a local broker."
    )


def admin(settings: KafkaSettings) -> AdminClient:
    """An admin client that has reached the cluster and signed in."""
    return connect(settings).client
