"""Reads a topic without joining a consumer group, so any number of readers leave no trace on the cluster.

Transactions leave gaps in the offsets, and a partition may end in one.
"""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime
from typing import Any, Generic, Self, TypeVar

import msgspec
from confluent_kafka import Consumer, IsolationLevel, KafkaError, KafkaException, Message, TopicPartition
from confluent_kafka.admin import OffsetSpec

from flex_streams.kafka._clients import (
    ErrorLog,
    answered_offset,
    build,
    connect,
    consumer_config,
    doing,
    find_leaders,
)
from flex_streams.kafka._errors import KafkaProblem, KafkaUnreachable, TopicReplaced, UndecodableRecord
from flex_streams.kafka._names import Topic, partition_for, topic_name
from flex_streams.kafka._serde import Serde
from flex_streams.kafka._topics import existing_shape
from flex_streams.kafka._watch import TopicWatch
from flex_streams.settings.kafka import KafkaSettings

_log = logging.getLogger(__name__)
_Item = TypeVar("_Item")

_BATCH = 1000
_SLICE_SECONDS = 0.1
#: A look-up holds off Ctrl-C, so a long wait is made of several, each twice the last.
_LOOK_UP_SECONDS = 2
_FIRST_WINDOW = 16
#: By then a broker has aborted what a dead writer left open, even if nobody took over from it.
_OPEN_TRANSACTION_SECONDS = 30
_HELD_SECONDS = 1
#: A bridge's transaction is a fence and no more: what it got into the log counts.
_READ_UNCOMMITTED = (Topic.JOURNAL, Topic.MARKS)
#: A host that catches up on a whole day must stay within a bridge's memory.
_LITTLE_PREFETCH = {"queued.min.messages": 2000, "max.partition.fetch.bytes": 256 << 10}


class Received(msgspec.Struct, frozen=True):
    """One record of a topic."""

    key: str
    #: Of the topic's record type. None is a tombstone: the key has been deleted.
    record: Any
    partition: int
    offset: int


class _Reader(Generic[_Item]):
    def __init__(
        self,
        settings: KafkaSettings,
        topic: Topic,
        *,
        from_start: bool = True,
        key: str | None = None,
        key_prefix: str = "",
        partition: int | None = None,
    ) -> None:
        self.name = topic_name(settings, topic)
        self._settings = settings
        self._key = None if key is None else key.encode()
        self._key_prefix = key_prefix.encode()
        self._cluster = connect(settings)
        count = existing_shape(self._cluster, settings, topic).partitions
        self._atomic = topic not in _READ_UNCOMMITTED
        self._prefetch = _LITTLE_PREFETCH if topic is Topic.HEARD else {}
        partition = partition if key is None else partition_for(key, count)
        self._partitions = list(range(count)) if partition is None else [partition]
        self._errors = ErrorLog(settings)
        self._watch = TopicWatch(self._cluster, [self.name])
        #: The partitions that have given a record since the last seek.
        self._flowing: set[int] = set()
        self._fetched: deque[Message] = deque()
        self._positions: dict[int, int] = {}
        start = self._offsets(OffsetSpec.earliest()) if from_start else self._stable_offsets()
        # It is made at the first fetch, as many readers find that there is nothing to read.
        self._consumer: Consumer | None = None
        self.seek(start)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._watch.close()
        if self._consumer is not None:
            self._consumer.close()
            self._consumer = None  # its callback refers to us, which would keep our connections open

    @property
    def positions(self) -> dict[int, int]:
        """For each partition, the offset below which everything has been handed over or passed."""
        return dict(self._positions)

    def end_offsets(self) -> dict[int, int]:
        """Where each partition ends just now. It asks the broker, so it also shows that one is there."""
        return self._offsets(OffsetSpec.latest())

    def seek(self, offsets: Mapping[int, int]) -> None:
        """Go on from these offsets; other partitions stay where they are."""
        self._positions |= offsets
        self._fetched.clear()
        self._flowing.clear()
        if self._consumer is not None:
            self._consumer.assign([TopicPartition(self.name, *place) for place in self._positions.items()])

    def seek_time(self, since: datetime) -> None:
        """Pass over what was published earlier."""
        if not self._cluster.in_memory:  # which has no index by time
            ends = self.end_offsets()
            found = self._offsets(OffsetSpec.for_timestamp(max(0, int(since.timestamp() * 1000))))
            self.seek({partition: at if at >= 0 else ends[partition] for partition, at in found.items()})

    def poll(self, seconds: float = _SLICE_SECONDS) -> list[_Item]:
        """What has arrived, waiting up to `seconds` for the first of it."""
        self._check_topic()
        self._fetch(seconds)
        return list(self._drain())

    def to_end(self, ends: Mapping[int, int] | None = None, *, wait: bool = True) -> Iterator[_Item]:
        """Everything up to `ends`, by default the topic's present end. A little more may come with it.

        An open transaction hides all that follows it. Without `wait`, one that stays open ends the reading.
        """
        targets = self.end_offsets() if ends is None else ends
        progressed = asked = time.monotonic()
        patience = self._settings.timeout_seconds
        while short := [one for one, at in self._positions.items() if at < targets.get(one, 0)]:
            if self._fetch(_SLICE_SECONDS):
                yield from self._drain()
                progressed = asked = time.monotonic()
                continue
            self._pass_markers()
            if time.monotonic() - asked < min(_HELD_SECONDS, patience):
                continue
            self._check_topic()
            stable, asked = self._stable_offsets(), time.monotonic()
            if any(self._positions[one] < stable[one] for one in short):
                if asked - progressed > patience:
                    raise KafkaUnreachable(f"reading {self.name} stalled before its end")
            elif not wait:
                return
            elif asked - progressed > max(patience, _OPEN_TRANSACTION_SECONDS):
                raise KafkaUnreachable(f"a transaction that stays open holds up the reading of {self.name}")

    def follow(self, idle_seconds: float | None = None) -> Iterator[_Item]:
        """Records as they come: for ever, or until the topic is read to its end and none came for so long."""
        last = time.monotonic()
        while True:
            for item in self.poll():
                yield item
                last = time.monotonic()
            if idle_seconds is not None and time.monotonic() - last >= idle_seconds:
                quiet_since = last
                for item in self.to_end():  # a slow or absent broker must not pass for an idle topic
                    yield item
                    last = time.monotonic()
                if last == quiet_since:
                    return

    def latest(self) -> _Item | None:
        """The last record of the reader's key, found by reading back from the end."""
        if self._key is None:
            raise ValueError("latest() needs a reader with a key")
        ((partition, first),) = self._offsets(OffsetSpec.earliest()).items()
        end = stop = self.end_offsets()[partition]
        window, found = _FIRST_WINDOW, deque[_Item](maxlen=1)
        while stop > first and not found:
            start = max(first, stop - window)
            self.seek({partition: start})
            found.extend(self.to_end({partition: stop}))
            stop, window = start, window * 8
        self.seek({partition: end})
        return found[0] if found else None

    def _convert(self, message: Message) -> _Item | None:
        raise NotImplementedError

    def _stable_offsets(self) -> dict[int, int]:
        """How far each partition can be read just now: an open transaction hides all after its start."""
        if not self._atomic:
            return self.end_offsets()
        return self._offsets(OffsetSpec.latest(), IsolationLevel.READ_COMMITTED)

    def _offsets(
        self, which: OffsetSpec, level: IsolationLevel = IsolationLevel.READ_UNCOMMITTED
    ) -> dict[int, int]:
        deadline = time.monotonic() + self._settings.timeout_seconds
        patience = _LOOK_UP_SECONDS
        while True:  # a partition has no leader for a moment after it is made, and while brokers restart
            left = max(_SLICE_SECONDS, deadline - time.monotonic())
            trouble = find_leaders(self._cluster.client, self.name, min(left, patience))
            patience *= 1 if trouble is None else 2
            answer = self._ask_offsets(which, level, left) if trouble is None else trouble
            if isinstance(answer, dict):
                return answer
            problem = f"cannot find the ends of {self.name}: {self._errors.explain(answer)}"
            if answer.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise KafkaProblem(problem)
            if time.monotonic() > deadline:
                raise KafkaUnreachable(problem)
            time.sleep(0.05)

    def _ask_offsets(
        self, which: OffsetSpec, level: IsolationLevel, seconds: float
    ) -> dict[int, int] | KafkaError:
        request = {TopicPartition(self.name, partition): which for partition in self._partitions}
        with doing(self._settings, f"find the ends of {self.name}"):
            answers = self._cluster.client.list_offsets(
                request, isolation_level=level, request_timeout=seconds
            )
            # Raising it here would make a cycle that holds every caller's connections.
            error = next(filter(None, [answer.exception() for answer in answers.values()]), None)
            if error is None:
                return {place.partition: answered_offset(one.result()) for place, one in answers.items()}
        if not isinstance(error, KafkaException):
            raise error
        cause: KafkaError = error.args[0]
        return cause

    def _fetch(self, seconds: float) -> bool:
        if self._consumer is None:
            reports = {"enable.partition.eof": True, "error_cb": self._on_error}
            level = {} if self._atomic else {"isolation.level": "read_uncommitted"}
            self._consumer = build(
                Consumer, self._settings, consumer_config(self._settings) | reports | level | self._prefetch
            )
            self.seek({})
        if not self._fetched:
            # consume() alone would wait out the time for a full batch.
            with doing(self._settings, f"read {self.name}"):
                if (first := self._consumer.poll(seconds)) is not None:
                    self._fetched.extend([first, *self._consumer.consume(_BATCH, 0)])
        return bool(self._fetched)

    def _drain(self) -> Iterator[_Item]:
        while self._fetched:
            message = self._fetched[0]
            error, key = message.error(), message.key() or b""
            wanted = not error and key.startswith(self._key_prefix) and self._key in (None, key)
            item = self._convert(message) if wanted else None  # if this raises, the message is not lost
            self._fetched.popleft()
            partition, offset = message.partition() or 0, message.offset() or 0
            if error is None:
                self._positions[partition] = offset + 1
                self._flowing.add(partition)
            elif error.code() == KafkaError._PARTITION_EOF:
                self._positions[partition] = offset
            elif error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise KafkaProblem(f"this Kafka user has no right to read the topic {self.name}")
            elif error.code() in (KafkaError._UNKNOWN_PARTITION, KafkaError._UNKNOWN_TOPIC):
                raise self._replaced()
            else:
                self._on_error(error)
            if item is not None:
                yield item
        self._pass_markers()

    def _pass_markers(self) -> None:
        """The library has seen the marker after the last record, but reports the end only a fetch later."""
        if self._consumer is not None and self._flowing:
            for place in self._consumer.position([TopicPartition(self.name, one) for one in self._flowing]):
                self._positions[place.partition] = max(self._positions[place.partition], place.offset)

    def _check_topic(self) -> None:
        """A consumer goes on at its old offsets in a topic that was made again, and would skip records."""
        if self._watch.replaced():
            raise self._replaced()

    def _replaced(self) -> TopicReplaced:
        return TopicReplaced(f"the topic {self.name} was deleted while it was being read")

    def _on_error(self, error: KafkaError) -> None:
        if error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:  # we never use the group
            self._errors(error)


class RawReader(_Reader[Message]):
    """Hands over confluent-kafka's messages, undecoded."""

    def _convert(self, message: Message) -> Message:
        return message


class TopicReader(_Reader[Received]):
    """Reads a topic's records, from its start or from its present end.

    With `key` it reads only that key's partition and records; with `key_prefix`, only such keys. A record
    that cannot be decoded is passed, counted in `undecodable`, and reported to `on_undecodable`.
    """

    def __init__(
        self,
        settings: KafkaSettings,
        topic: Topic,
        *,
        from_start: bool = True,
        key: str | None = None,
        key_prefix: str = "",
        on_undecodable: Callable[[str], None] = _log.warning,
    ) -> None:
        self.undecodable = 0
        self._topic = topic
        self._serde = Serde(settings)
        self._on_undecodable = on_undecodable
        super().__init__(settings, topic, from_start=from_start, key=key, key_prefix=key_prefix)

    def _convert(self, message: Message) -> Received | None:
        value, partition, offset = message.value(), message.partition() or 0, message.offset() or 0
        try:
            record = None if value is None else self._serde.decode(self._topic, value)
        except UndecodableRecord as error:
            self.undecodable += 1
            self._on_undecodable(f"passed {self.name} partition {partition} offset {offset}: {error}")
            return None
        return Received((message.key() or b"").decode(errors="replace"), record, partition, offset)
