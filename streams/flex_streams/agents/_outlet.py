"""Publishes what the rules give out, and waits for Kafka to acknowledge it."""

import time
from collections.abc import Iterable, Sequence
from threading import Event

from flex_schemas.records import Anomaly
from flex_streams.agents._feed import Feed
from flex_streams.kafka import KafkaProblem, KafkaUnreachable, Publisher, Topic
from flex_streams.settings import KafkaSettings

_SLICE_SECONDS = 0.1


class Outlet:
    """Blocks until Kafka has it all, `abandon` is set, or nothing is acknowledged for `session_seconds`.

    By then the group may have given the feeds to another worker, whose records ours must not get among.
    """

    def __init__(self, settings: KafkaSettings, session_seconds: float) -> None:
        self.abandon = Event()
        self._publisher = Publisher(settings)
        self._unflushed = 0
        self._session_seconds = session_seconds

    def send_outputs(self, feeds: Sequence[Feed], notices: Iterable[Anomaly] = ()) -> int:
        """Publish the feeds' issues, changes and anomalies. Returns how many records that took."""
        encode = self._publisher.serde.encode
        for feed in feeds:
            outputs = feed.rules.drain()
            feed.day_ends += outputs.day_ends
            for issue in outputs.issues:
                self._produce(Topic.ISSUES, issue.key, encode(Topic.ISSUES, issue))
            for key in outputs.tombstones:
                self._produce(Topic.ISSUES, key, None)
            for change in outputs.changes:
                self._produce(Topic.ISSUE_CHANGES, change.key, encode(Topic.ISSUE_CHANGES, change))
            for anomaly in (*feed.notices, *outputs.anomalies):
                self._produce(Topic.ANOMALIES, anomaly.key, encode(Topic.ANOMALIES, anomaly))
            feed.notices.clear()
        for anomaly in notices:
            self._produce(Topic.ANOMALIES, anomaly.key, encode(Topic.ANOMALIES, anomaly))
        return self._flush()

    def send_statuses(self, feeds: Sequence[Feed]) -> None:
        """Comes after `send_outputs`: a status names offsets that must already hold its issues."""
        for feed in feeds:
            for status in feed.next_statuses(self._publisher.end_offsets(Topic.ISSUES)):
                self._produce(Topic.FEEDS, status.key, self._publisher.serde.encode(Topic.FEEDS, status))
            feed.unpublished = False
        self._flush()

    def close(self) -> None:
        self._publisher.close()

    def _produce(self, topic: Topic, key: str, value: bytes | None) -> None:
        while not self._publisher.try_produce(topic, key, value):
            self._wait()
        self._unflushed += 1

    def _flush(self) -> int:
        while self._publisher.pending:
            self._wait()
        if self._publisher.failed:
            raise KafkaProblem(f"Kafka refused a record for {self._publisher.last_failure}")
        count, self._unflushed = self._unflushed, 0
        return count

    def _wait(self) -> None:
        """Until at least one record is acknowledged."""
        pending, deadline = self._publisher.pending, time.monotonic() + self._session_seconds
        while pending and self._publisher.pending == pending:
            if self.abandon.is_set() or time.monotonic() > deadline:
                self._publisher.producer.purge()
                raise KafkaUnreachable(f"Kafka has not acknowledged {pending} records")
            self._publisher.flush(_SLICE_SECONDS)
