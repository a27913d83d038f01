"""Folds journal records into their feeds, loading each from the table when it is first needed."""

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date

import msgspec

from flex_schemas import jst
from flex_schemas.errors import FlexError
from flex_schemas.records import (
    Anomaly,
    AnomalyKind,
    AnomalyStatus,
    FeedStatus,
    JournalRecord,
    Mode,
    Severity,
    Source,
)
from flex_schemas.records.journal import first_position
from flex_streams.agents._feed import Feed
from flex_streams.agents._store import DamagedState, feeds_in, read_head, read_pages
from flex_streams.kafka import (
    RawReader,
    Serde,
    Topic,
    TopicReader,
    UndecodableRecord,
    partition_for,
    topic_name,
)
from flex_streams.rules import FeedRules
from flex_streams.settings import KafkaSettings

_log = logging.getLogger(__name__)

_FEED_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}")
_NO_FEED = "unknown"
_POSITIONS = range(first_position(date.min), first_position(date.max))


class Delivery(msgspec.Struct, frozen=True):
    """A journal record as Kafka hands it over."""

    partition: int
    offset: int
    key: bytes | None
    value: bytes | None
    #: Kafka's timestamp, in milliseconds.
    written_at: int


class _RulesFailed(Exception):
    """The rules raised halfway through a record, so their state is not to be trusted."""


class Folder:
    """Blocks on Kafka and the processor, so it runs off the event loop, one call at a time."""

    def __init__(self, settings: KafkaSettings, partitions: int, table: Mapping[bytes, bytes]) -> None:
        self.feeds: dict[str, Feed] = {}
        #: Reports of unreadable records that belong to no feed's state, by the name on their key.
        self.strays: dict[str, Anomaly] = {}
        self.unreadable = 0
        self._settings = settings
        self._partitions = partitions
        self._table = table
        self._serde = Serde(settings)
        self._poisoned: dict[tuple[int, int], str] = {}

    def forget(self) -> None:
        self.feeds = {}
        self.strays = {}
        self._poisoned = {}

    def load_watched(self, owned: set[int]) -> None:
        """Load the live feeds of these partitions, whose silence must be noticed with no record to help."""
        for name in feeds_in(self._table):
            if name not in self.feeds and (partition := partition_for(name, self._partitions)) in owned:
                with suppress(DamagedState):  # the feed's next record has it rebuilt
                    if (head := read_head(self._table, name)) and head.watch:
                        self.feeds[name] = self._restore(name, partition)

    def fold(self, delivery: Delivery) -> None:
        name = (delivery.key or b"").decode(errors="replace")
        if not _FEED_NAME.fullmatch(name):
            return self._report_stray(_NO_FEED, delivery, "its key is not a feed's name")
        if partition_for(name, self._partitions) != delivery.partition:
            return self._report_stray(name, delivery, "it is not on its feed's partition")
        while True:
            try:
                return self._fold(name, delivery)
            except _RulesFailed:
                del self.feeds[name]  # start again from the head; this time the record is passed

    def _fold(self, name: str, delivery: Delivery) -> None:
        feed, loaded = self.feeds.get(name), name in self.feeds
        if feed is None:
            feed = self.feeds[name] = self._load(name, delivery.partition)
        record = self._decode(name, delivery)
        if not (feed.follows(record) if isinstance(record, JournalRecord) else loaded):
            try:
                for missed in self._missed(feed, delivery.offset):
                    self._apply(feed, missed, self._decode(name, missed))
            except FlexError:
                del self.feeds[name]
                raise
        self._apply(feed, delivery, record)

    def _decode(self, name: str, delivery: Delivery) -> JournalRecord | str:
        """The record, or why it cannot be used."""
        if reason := self._poisoned.get((delivery.partition, delivery.offset)):
            return reason
        try:
            record: JournalRecord = self._serde.decode(Topic.JOURNAL, delivery.value or b"")
        except UndecodableRecord as error:
            return str(error)
        if record.entries and record.entries[0].position not in _POSITIONS:
            return "its position belongs to no day"
        return record if record.feed == name else "its key and its value name different feeds"

    def _apply(self, feed: Feed, delivery: Delivery, record: JournalRecord | str) -> None:
        if isinstance(record, JournalRecord):
            try:
                return feed.apply(record, delivery.offset, delivery.written_at)
            except Exception as error:
                if not isinstance(error, FlexError):
                    _log.exception("the rules failed on %s", self._where(delivery))
                self._poisoned[delivery.partition, delivery.offset] = f"the rules cannot use it: {error}"[
                    :300
                ]
                raise _RulesFailed from error
        if not feed.begun:
            return self._report_stray(feed.name, delivery, record)
        self._note_unreadable(delivery, record)
        feed.pass_unreadable(self._where(delivery), record, delivery.offset)

    def _load(self, name: str, partition: int) -> Feed:
        try:
            return self._restore(name, partition)
        except DamagedState as error:
            _log.error("the stored state of feed %s is damaged (%s); folding its journal again", name, error)
            return Feed(name, partition, FeedRules(name), None, self._published(name))

    def _restore(self, name: str, partition: int) -> Feed:
        head = read_head(self._table, name)
        if head is None:
            rules = FeedRules(name)
        else:
            rules = FeedRules.restore(name, head.rules, read_pages(self._table, name, head).__getitem__)
        return Feed(name, partition, rules, head, self._published(name))

    def _published(self, name: str) -> FeedStatus | None:
        with TopicReader(self._settings, Topic.FEEDS, key=name) as reader:
            latest = reader.latest()
        return latest.record if latest else None

    def _missed(self, feed: Feed, before: int) -> Iterator[Delivery]:
        """The feed's records between its state and an offset. Only the head says where to go on from."""
        if feed.journal_offset >= before:
            return
        with RawReader(self._settings, Topic.JOURNAL, key=feed.name) as reader:
            reader.seek({feed.partition: max(feed.journal_offset, reader.positions[feed.partition])})
            for message in reader.to_end({feed.partition: before}):
                if (offset := message.offset() or 0) < before:
                    yield Delivery(
                        feed.partition, offset, message.key(), message.value(), message.timestamp()[1]
                    )

    def _where(self, delivery: Delivery) -> str:
        journal = topic_name(self._settings, Topic.JOURNAL)
        return f"{journal} partition {delivery.partition} offset {delivery.offset}"

    def _note_unreadable(self, delivery: Delivery, reason: str) -> None:
        self.unreadable += 1
        _log.error("passed %s: %s", self._where(delivery), reason)

    def _report_stray(self, name: str, delivery: Delivery, reason: str) -> None:
        self._note_unreadable(delivery, reason)
        if earlier := self.strays.get(name):
            self.strays[name] = msgspec.structs.replace(earlier, count=earlier.count + 1)
            return
        at = jst.from_ms(min(max(delivery.written_at, 0), 1 << 42))
        self.strays[name] = Anomaly(
            id=f"{AnomalyKind.MALFORMED_MESSAGE}/journal/{delivery.partition}/{delivery.offset}",
            feed=name,
            source=Source.UNKNOWN,
            mode=Mode.UNKNOWN,
            revision=1,
            kind=AnomalyKind.MALFORMED_MESSAGE,
            status=AnomalyStatus.RAISED,
            severity=Severity.WARNING,
            at=at,
            raised_at=at,
            message=f"The agents passed {self._where(delivery)}: {reason}. Only a bridge should write there.",
        )
