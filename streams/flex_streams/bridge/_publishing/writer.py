"""Writes one feed: events first, and to the journal only what Kafka has acknowledged of them."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message, murmur2

from flex_schemas.records import Event, Mode, Source, to_avro
from flex_schemas.records._formats import CURRENT, writing_plan
from flex_schemas.records.journal import Entry, JournalRecord, MessageEntry
from flex_streams.bridge._publishing.claim import Claim
from flex_streams.bridge._publishing.event_values import event_values
from flex_streams.bridge._publishing.journal import Journal
from flex_streams.kafka import KafkaProblem, Publisher, Topic, partition_count, topic_name
from flex_streams.sequencer import events_of
from flex_streams.settings import Settings

_RECORD_ENTRIES = 500
_RECORD_BYTES = 500_000
#: Short journal records come this far apart, but for three in a row: the agents' cost is by the record.
_RECORD_SECONDS = 0.03
#: With none, a request for each datagram loads the broker and the latency rises.
_LIVE_LINGER_MS = 2
#: Under half a day, so that a long capture on a slow broker needs little more memory than a short one.
_MOST_PENDING = 10_000
_WAIT_SECONDS = 0.005


class _Parcel:
    """Entries on their way, and how many acknowledgements they still wait for."""

    def __init__(self, entries: Sequence[Entry], source: Source) -> None:
        self.entries = entries
        self.source = source
        self.sent_at = time.monotonic()
        self.awaited = 0
        self.failure: str | None = None

    def delivered(self, error: KafkaError | None, message: Message) -> None:
        if error:
            self.failure = f"{message.topic()}: {error.str()}"
        else:
            self.awaited -= 1

    def is_acknowledged(self) -> bool:
        if self.failure:
            raise KafkaProblem(f"Kafka refused a record for {self.failure}")
        return not self.awaited


def _closed() -> None:
    raise KafkaProblem("the feed's writer is closed")


class FeedWriter:
    """`check` is called whenever the writer waits for Kafka, and raises to end the wait.

    Making it fences the feed's earlier writers, so read the journal's tail afterwards. Events go outside the
    transactions, which would triple their latency. Their producer stops for good at the first that fails
    (`enable.gapless.guarantee`), so the acknowledgement of a partition's last event stands for all before it.
    """

    def __init__(
        self, settings: Settings, feed: str, claim: Claim | str, check: Callable[[], None], *, live: bool
    ) -> None:
        """With a plain name for `claim`, it does not keep newcomers off."""
        self.feed = feed
        #: Events handed to the producer.
        self.events = 0
        #: Entries that the journal has not acknowledged.
        self.pending = 0
        #: The last position that the journal has acknowledged.
        self.position: int | None = None
        #: When the oldest unacknowledged record was sent, by the monotonic clock.
        self.waiting_since: float | None = None
        self._settings = settings
        self._profile = settings.to_json()
        self._token = claim if isinstance(claim, str) else claim.token
        self._check = check
        self._mode = Mode.UNKNOWN
        self._record_due = 0.0
        self._held_since: float | None = None
        self._in_events: deque[_Parcel] = deque()
        self._cleared: list[Entry] = []
        self._cleared_source = Source.UNKNOWN
        self._in_journal: deque[_Parcel] = deque()
        self._events_topic = topic_name(settings.kafka, Topic.EVENTS)
        self._partitions = partition_count(settings.kafka, Topic.EVENTS)
        tuning = {"linger.ms": _LIVE_LINGER_MS} if live else {}
        self._publisher = Publisher(settings.kafka, {"enable.gapless.guarantee": True} | tuning)
        self._producer: Any = self._publisher.producer
        self._event_format = self._publisher.serde.prepare(Topic.EVENTS)
        self._journal_header = self._publisher.serde.header(Topic.JOURNAL)
        self._log = Journal(settings.kafka, feed, None if isinstance(claim, str) else claim)

    def send(self, entries: Sequence[Entry], source: Source) -> None:
        """Queue entries, waiting while too many are unacknowledged."""
        self.pending += len(entries)
        while entries and not self._log.is_sure:  # after a freeze, a successor may have the feed
            self._held_since = self._held_since or time.monotonic()
            self._wait()
        self._held_since = None
        for start in range(0, len(entries), _RECORD_ENTRIES):
            parcel = _Parcel(entries[start : start + _RECORD_ENTRIES], source)
            self._write_events(self._event_values(parcel), parcel)
            self._in_events.append(parcel)
        self.poll()
        while self.pending > _MOST_PENDING:
            self._wait()

    def poll(self, seconds: float = 0) -> None:
        """Take in acknowledgements, and write to the journal what they allow."""
        if seconds and self._in_journal and not self._in_events:
            self._log.moved.wait(seconds)
            self._log.moved.clear()
        else:
            self._publisher.poll(seconds)
        self._log.check()
        while self._in_journal and self._in_journal[0].entries[-1].position <= (self._log.position or -1):
            entries = self._in_journal.popleft().entries
            self.position = entries[-1].position
            self.pending -= len(entries)
        while self._in_events and self._in_events[0].is_acknowledged():
            parcel = self._in_events.popleft()
            if (
                parcel.source is not self._cleared_source
                or len(self._cleared) + len(parcel.entries) > _RECORD_ENTRIES
            ):
                self._journal_cleared()
            self._cleared += parcel.entries
            self._cleared_source = parcel.source
        if not self._in_journal and time.monotonic() >= self._record_due - 2 * _RECORD_SECONDS:
            self._journal_cleared()
        oldest = self._in_journal or self._in_events
        self.waiting_since = oldest[0].sent_at if oldest else self._held_since

    def mark(self, key: str, value: bytes) -> None:
        """Write a mark behind the fence, ahead of the entries that follow."""
        self._log.mark(key, value)

    def flush(self) -> None:
        """Wait until the journal has everything."""
        while self.pending:
            if not self._in_events:  # nothing more can join the last record
                self._journal_cleared()
            self._wait()

    def close(self) -> None:
        """Give up on whatever is still queued."""
        self._producer.purge()
        self._log.close()
        self._check = _closed  # the owner's may refer to us, which would keep the producer connected

    def _event_values(self, parcel: _Parcel) -> list[tuple[bytes, bytes]]:
        """An earlier format gets no event for a tag that it lacks, as its own release gave none."""
        serde, given = self._publisher.serde, (parcel.entries, self.feed, parcel.source, self._settings)
        if self._event_format == CURRENT:
            return event_values(*given, serde.header(Topic.EVENTS))
        bodies = writing_plan(self._event_format, Event).parts[Event.__struct_fields__.index("body")].indexes
        events = (event for event in events_of(*given) if type(event.body) in bodies)
        return [(event.key.encode(), serde.encode(Topic.EVENTS, event)) for event in events]

    def _wait(self) -> None:
        self._check()
        self.poll(_WAIT_SECONDS)

    def _journal_cleared(self) -> None:
        entries, self._cleared = self._cleared, []
        if entries:
            self._journal(entries, self._cleared_source)

    def _journal(self, entries: list[Entry], source: Source) -> None:
        modes = (entry.mode for entry in reversed(entries) if isinstance(entry, MessageEntry))
        mode = next(modes, self._mode)
        record = JournalRecord(self.feed, source, mode, self._token, self._profile, tuple(entries))
        value = self._journal_header + to_avro(record)
        if len(value) > _RECORD_BYTES and len(entries) > 1:
            half = len(entries) // 2
            self._journal(entries[:half], source)
            self._journal(entries[half:], source)
            return
        parcel = _Parcel(entries, source)
        self._write_journal(value, parcel)
        self._in_journal.append(parcel)
        self._mode = mode
        self._record_due = (
            min(max(self._record_due, parcel.sent_at), parcel.sent_at + 2 * _RECORD_SECONDS) + _RECORD_SECONDS
        )

    def _write_events(self, values: list[tuple[bytes, bytes]], parcel: _Parcel) -> None:
        produce, topic, count = self._producer.produce, self._events_topic, self._partitions
        partitions = [murmur2(key, count) for key, _ in values]
        callbacks: list[object] = [None] * len(values)
        for last in dict(zip(partitions, range(len(values)), strict=True)).values():
            callbacks[last] = parcel.delivered
            parcel.awaited += 1
        for (key, value), partition, callback in zip(values, partitions, callbacks, strict=True):
            try:
                produce(topic, value, key, partition, callback)
            except (BufferError, KafkaException):
                self._produce(topic, value, key, partition, callback)
        self.events += len(values)

    def _write_journal(self, value: bytes, parcel: _Parcel) -> None:
        self._log.append(parcel.entries[-1].position, value)

    def _produce(self, topic: str, value: bytes, key: bytes, partition: int, callback: object) -> None:
        while True:
            try:
                self._producer.produce(topic, value, key, partition, callback)
                return
            except BufferError:
                self.waiting_since = self.waiting_since or time.monotonic()  # no poll may have seen it yet
                self._check()
                self._publisher.poll(_WAIT_SECONDS)
            except KafkaException as error:
                raise KafkaProblem(f"Kafka refused a record for {topic}: {error.args[0].str()}") from None
