"""A producer that drops nothing and knows what Kafka has acknowledged."""

import logging
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, Self

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from flex_schemas.records import Record
from flex_streams.kafka._clients import ErrorLog, build, doing, producer_config
from flex_streams.kafka._errors import KafkaProblem, KafkaUnreachable
from flex_streams.kafka._names import Topic, topic_name
from flex_streams.kafka._serde import Serde
from flex_streams.settings.kafka import KafkaSettings

_log = logging.getLogger(__name__)
#: Whatever its log level, librdkafka would print a fatal error raw, as well as give it to `error_cb`.
_MUTE = logging.Logger("librdkafka", logging.CRITICAL + 1)

#: Called from `poll` or `flush` with None once a record is acknowledged, or with why it never will be.
OnDelivery = Callable[[str | None], None]

_SLICE_SECONDS = 0.1  # the longest that a signal waits on the library
_BY_KEY = -1


def _format_to_write(settings: KafkaSettings) -> str:
    from flex_streams.kafka._marks import format_to_write  # which writes its marks with a Publisher

    return format_to_write(settings)


class Publisher:
    """Records wait in a bounded queue for as long as the broker is away.

    Only before its first issue record does it need an answer, to learn which format the topics hold.

    Leaving its `with` block flushes, and raises if anything was not delivered.
    """

    def __init__(self, settings: KafkaSettings, overrides: Mapping[str, Any] | None = None) -> None:
        self.serde = Serde(settings, ask_format=partial(_format_to_write, settings))
        #: Records that Kafka has refused for good, and the latest reason.
        self.failed = 0
        self.last_failure: str | None = None
        self._settings = settings
        self._names = {topic: topic_name(settings, topic) for topic in Topic}
        self._ends: dict[str | None, dict[int, int]] = {name: {} for name in self._names.values()}
        self._reported = 0
        self._errors = ErrorLog(settings)
        config = (
            producer_config(settings) | {"error_cb": self._errors, "logger": _MUTE} | dict(overrides or {})
        )
        #: For hot loops. What is produced on it directly is not counted here.
        self.producer = build(Producer, settings, config)
        self._pending = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        try:
            if error_type is None and (count := self.flush(self._settings.timeout_seconds)):
                if self.pending:
                    raise KafkaUnreachable(f"Kafka has not acknowledged {count} records")
                raise KafkaProblem(f"Kafka refused {count} records: {self.last_failure}")
        finally:
            self.close()

    @property
    def pending(self) -> int:
        """Records neither acknowledged nor refused yet."""
        return self._pending

    def publish(
        self, topic: Topic, key: str, record: Record | None, on_delivery: OnDelivery | None = None
    ) -> None:
        """Queue a record, or for None a tombstone."""
        self.produce(topic, key, None if record is None else self.serde.encode(topic, record), on_delivery)

    def produce(
        self,
        topic: Topic,
        key: str | bytes,
        value: bytes | None,
        on_delivery: OnDelivery | None = None,
        *,
        partition: int = _BY_KEY,
    ) -> None:
        """Queue a framed value, waiting for room if the queue is full."""
        while not self.try_produce(topic, key, value, on_delivery, partition=partition):
            self.poll(_SLICE_SECONDS)

    def try_produce(
        self,
        topic: Topic,
        key: str | bytes,
        value: bytes | None,
        on_delivery: OnDelivery | None = None,
        *,
        partition: int = _BY_KEY,
    ) -> bool:
        """Queue a framed value; False, with nothing queued, if the queue is full."""
        callback = partial(self._delivered, then=on_delivery) if on_delivery else self._delivered
        try:
            self.producer.produce(self._names[topic], value, key, partition, on_delivery=callback)
        except BufferError:
            return False
        except KafkaException:
            with self._doing(f"write to {self._names[topic]}"):
                raise
        self._pending += 1
        return True

    def poll(self, seconds: float = 0) -> None:
        """Take in acknowledgements, waiting up to `seconds` for the first."""
        with self._doing("write to Kafka"):
            self.producer.poll(seconds)

    def flush(self, seconds: float | None = None) -> int:
        """Wait for the queue to empty. Returns the records refused since the last flush, plus those left."""
        deadline = float("inf") if seconds is None else time.monotonic() + seconds
        with self._doing("write to Kafka"):
            while self.producer.flush(max(0, min(_SLICE_SECONDS, deadline - time.monotonic()))):
                if time.monotonic() >= deadline:
                    break
        refused, self._reported = self.failed - self._reported, self.failed
        return refused + self._pending

    def end_offsets(self, topic: Topic) -> dict[int, int]:
        """For each partition that we wrote to, the offset after our last acknowledged record."""
        return dict(self._ends[self._names[topic]])

    def close(self) -> None:
        """Give up on whatever is still queued. It counts as failed."""
        self.producer.purge()
        self.producer.poll(0)

    def _doing(self, what: str) -> AbstractContextManager[None]:
        return doing(self._settings, what)

    def _delivered(self, error: KafkaError | None, message: Message, then: OnDelivery | None = None) -> None:
        self._pending -= 1
        failure = None
        if error:
            self.failed += 1
            failure = f"{message.topic()}: {self._errors.explain(error)}"
            if failure != self.last_failure:
                _log.error("a record was not delivered to %s", failure)
            self.last_failure = failure
        else:
            partition, offset = message.partition(), message.offset()
            if partition is not None and offset is not None and offset >= 0:
                self._ends[message.topic()][partition] = offset + 1
        if then:
            then(failure)
