"""Folds journal records into their feeds, loading each from the table when it is first needed."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import date
from itertools import chain

import msgspec

from flex_schemas import jst
from flex_schemas.errors import FlexError
from flex_schemas.records import (
    Anomaly,
    AnomalyKind,
    AnomalyStatus,
    JournalRecord,
    Mode,
    Severity,
    Source,
)
from flex_schemas.records.journal import first_position
from flex_streams.agents._feed import Feed
from flex_streams.agents._silence import LastSign
from flex_streams.agents._site import Site
from flex_streams.agents._store import RULES, DamagedState, Head, feeds_in, read_head, read_pages
from flex_streams.agents._succession import Succession, last_status
from flex_streams.kafka import RawReader, Topic, UndecodableRecord, partition_for, topic_name
from flex_streams.rules import FeedRules

_log = logging.getLogger(__name__)

_FEED_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}")
_NO_FEED = "unknown"
_POSITIONS = range(first_position(date.min), first_position(date.max))


class Delivery(msgspec.Struct, frozen=True):
    """A journal record as Kafka hands it over."""

    offset: int
    key: bytes | None
    value: bytes | None
    #: Kafka's timestamp, in milliseconds.
    written_at: int


class _RulesFailed(Exception):
    """The rules raised halfway through a record, so their state is not to be trusted."""


#: A record, or why it cannot be used.
_Read = tuple[Delivery, JournalRecord | str]


def _restore(name: str, pages: dict[str, bytes]) -> FeedRules:
    try:
        return FeedRules.restore(name, pages[RULES], pages.__getitem__)
    except (FlexError, KeyError) as error:
        raise DamagedState(f"a page is unreadable: {error}") from None


class PartitionFeeds:
    """One journal partition's feeds. After an error, call `forget`."""

    def __init__(self, site: Site, partition: int) -> None:
        self.loaded: dict[str, Feed] = {}
        #: Reports of unreadable records that belong to no feed's state, by the name on their key.
        self.strays: dict[str, Anomaly] = {}
        self.unreadable = 0
        self._site = site
        self._partition = partition
        self._poisoned: dict[int, str] = {}
        self._released: set[str] = set()

    def forget(self) -> None:
        self.loaded = {}
        self.strays = {}
        self._poisoned = {}

    def heads(self) -> dict[str, Head]:
        heads = {}
        for name in filter(self._is_ours, feeds_in(self._site.table)):
            with suppress(DamagedState):  # the feed's next record has it rebuilt
                if head := read_head(self._site.table, name):
                    heads[name] = head
        return heads

    def load(self, name: str, *, resend: bool) -> None:
        """Bring a stored feed into memory, with no record to ask for it."""
        self._patiently(name, lambda: self._load(name, True))
        if resend:
            self.loaded[name].resend()

    def fold(self, delivery: Delivery) -> None:
        name = (delivery.key or b"").decode(errors="replace")
        if not _FEED_NAME.fullmatch(name):
            return self._report_stray(_NO_FEED, delivery, "its key is not a feed's name")
        if not self._is_ours(name):
            return self._report_stray(name, delivery, "it is not on its feed's partition")
        self._patiently(name, lambda: self._fold(name, delivery))

    def _is_ours(self, name: str) -> bool:
        return partition_for(name, self._site.partitions) == self._partition

    def _patiently(self, name: str, work: Callable[[], object]) -> None:
        while True:
            with suppress(_RulesFailed):
                work()
                return
            self.loaded.pop(name, None)  # start again from the head; this time the record is passed

    def _fold(self, name: str, delivery: Delivery) -> None:
        feed, was_loaded = self.loaded.get(name), name in self.loaded
        record = self._decode(name, delivery)
        feed = feed or self._load(name, isinstance(record, str) or record.source is Source.LIVE)
        if delivery.offset < feed.head.read_ahead:
            return
        follows = feed.follows(record) if isinstance(record, JournalRecord) else was_loaded
        missed = () if follows else self._records(feed, delivery.offset)
        if self._apply_all(feed, chain(missed, [(delivery, record)])) and name in self._released:
            # The first release stored its state less often than its status, which must not go back.
            self._released.remove(name)
            feed.head.journal_offset = delivery.offset + 1
            self._apply_all(feed, self._records(feed))

    def _apply_all(self, feed: Feed, records: Iterable[_Read]) -> bool:
        """False if the feed had to begin again, which takes in all that the journal holds."""
        for delivery, record in records:
            if isinstance(record, JournalRecord) and feed.restarts(record):
                _log.error("the positions of feed %s start again at %s", feed.name, self._where(delivery))
                self._refold(feed.name, self._succession(feed.name), feed.watch)
                return False
            self._apply(feed, delivery, record)
        return True

    def _decode(self, name: str, delivery: Delivery) -> JournalRecord | str:
        if reason := self._poisoned.get(delivery.offset):
            return reason
        try:
            record: JournalRecord = self._site.serde.decode(Topic.JOURNAL, delivery.value or b"")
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
                self._poisoned[delivery.offset] = f"the rules cannot use it: {error}"[:300]
                raise _RulesFailed from error
        if not feed.begun:
            return self._report_stray(feed.name, delivery, record)
        self._note_unreadable(delivery, record)
        feed.pass_unreadable(self._where(delivery), record, delivery.offset)

    def _load(self, name: str, thorough: bool) -> Feed:
        site = self._site
        try:
            if (head := read_head(site.table, name)) is None:
                return self._begin(name, thorough)
            rules = _restore(name, read_pages(site.table, name, head))
        except DamagedState as error:
            _log.error("the stored state of feed %s is damaged (%s)", name, error)
            return self._refold(name, self._succession(name))
        feed = self.loaded[name] = Feed(name, rules, head)
        if head.topics is None:
            self._released.add(name)
            if status := last_status(site.settings, name):
                feed.published, head.published_at = status, status.published_at
                head.status_revision = status.revision
            return feed
        feed.stamp(rules.status())
        if head.topics.journal != site.topics.journal:
            head.journal_offset, head.read_ahead, feed.unsaved = 0, 0, True
        if head.topics.outputs != site.topics.outputs:
            _log.warning("the topics of feed %s were made again; sending its issues and status again", name)
            feed.resend()
        return feed

    def _begin(self, name: str, thorough: bool) -> Feed:
        """A feed with no state. If `thorough`, its issues are looked for even where it has no status."""
        if (thorough or last_status(self._site.settings, name)) and (former := self._succession(name)).needed:
            return self._refold(name, former)
        feed = self.loaded[name] = Feed(name, FeedRules(name), Head())
        return feed

    def _succession(self, name: str) -> Succession:
        return Succession(self._site.settings, name)

    def _refold(self, name: str, former: Succession, watch: LastSign | None = None) -> Feed:
        _log.warning("feed %s begins again from what the journal holds", name)
        feed = self.loaded[name] = Feed(name, FeedRules(name), Head(watch=watch))
        for delivery, record in self._records(feed):
            if isinstance(record, JournalRecord) and feed.restarts(record):
                feed.rules = FeedRules(name)
                former.restart()
            self._apply(feed, delivery, record)
            former.gather(feed)
        former.hand_over(feed)
        return feed

    def _records(self, feed: Feed, before: int | None = None) -> Iterator[_Read]:
        """The feed's records from its head's offset to another, by default the journal's end."""
        head, partition = feed.head, self._partition
        if before is not None and head.journal_offset >= before:
            return
        with RawReader(self._site.settings, Topic.JOURNAL, key=feed.name) as reader:
            if before is None:
                before = head.read_ahead = reader.end_offsets()[partition]
            reader.seek({partition: max(head.journal_offset, reader.positions[partition])})
            for message in reader.to_end({partition: before}):
                self._site.check()
                if (offset := message.offset() or 0) < before:
                    delivery = Delivery(offset, message.key(), message.value(), message.timestamp()[1])
                    yield delivery, self._decode(feed.name, delivery)

    def _where(self, delivery: Delivery) -> str:
        journal = topic_name(self._site.settings, Topic.JOURNAL)
        return f"{journal} partition {self._partition} offset {delivery.offset}"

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
            id=f"{AnomalyKind.MALFORMED_MESSAGE}/journal/{self._partition}/{delivery.offset}",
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
