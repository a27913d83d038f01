"""Publishes a capture."""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import datetime
from datetime import time as TimeOfDay
from itertools import chain

import msgspec
from pydantic import ValidationError

from flex_schemas import jst
from flex_schemas.capture import Block, Capture
from flex_schemas.records import Counts, Source
from flex_schemas.records.journal import Entry, JournalRecord, TickEntry
from flex_streams.bridge._errors import BridgeError, Undelivered
from flex_streams.bridge._publishing.claim import new_claim
from flex_streams.bridge._publishing.tail import Tail, entries_in, read_tail
from flex_streams.bridge._publishing.takeover import Anchor, Takeover
from flex_streams.bridge._publishing.writer import FeedWriter
from flex_streams.kafka import KafkaProblem, Topic, TopicReader, ensure_topics, is_production
from flex_streams.kafka._clients import sharing_connections
from flex_streams.sequencer import Tally, capture_entries
from flex_streams.sequencer._opened import Opened
from flex_streams.settings import FeedProfile, KafkaSettings, Settings

_MS = 1_000_000
#: Ticks are held back until FLEX is seen, so that a capture of something else leaves no feed behind.
_MOST_TICKS_HELD = 10_000

_Moment = datetime | TimeOfDay | None


class Published(msgspec.Struct, frozen=True):
    """What a capture came to."""

    feed: str
    #: Events written now. None are if the feed had the capture already.
    events: int
    #: The capture's last position in the feed's journal.
    position: int
    counts: Counts


class _Continuing(Opened):
    """With a `takeover`, it leaves out what the feed has heard already."""

    takeover: Takeover | None = None

    def blocks(self) -> Iterator[Block]:
        return map(self.takeover.apply, super().blocks()) if self.takeover else super().blocks()


@sharing_connections()
def publish_capture(
    capture: Capture, settings: Settings, *, start: _Moment = None, end: _Moment = None
) -> Published:
    """Publish a capture as the feed `settings.feed`, or `replay`, and return once Kafka has all of it.

    What the feed has of the capture already is not written again. A later capture continues the feed, and
    a different one that overlaps it raises BridgeError. `start` and `end` widen the span that is judged.
    """
    feed, kafka = settings.feed or "replay", settings.kafka
    opened = _Continuing(capture)
    ensure_topics(kafka)
    if not settings.bridge.allow_replay and is_production(kafka):
        raise BridgeError(
            f"the {kafka.prefix}.* topics are marked as production. Use another --prefix, "
            "or --allow-replay if a capture is meant to go there"
        )

    def check() -> None:
        if writer.waiting_since and time.monotonic() - writer.waiting_since > settings.bridge.drain_seconds:
            raise KafkaProblem("Kafka has stopped answering")

    with ExitStack() as stack:
        writer = FeedWriter(settings, feed, new_claim(kafka, feed, lambda: None), check, live=False)
        stack.callback(writer.close)
        tail = read_tail(kafka, feed)
        if tail and tail.source is Source.LIVE and not settings.bridge.allow_replay:
            raise BridgeError(
                f"the feed {feed} holds live data. Use another --feed, "
                "or --allow-replay if a capture is meant to continue it"
            )
        known: Iterator[Entry] = iter(())
        first_ms = _first_ms(opened.first_ns, start)
        lost = tail if tail and tail.lost and tail.entry.at >= first_ms else None
        if tail and tail.entry.at >= first_ms:
            reader = stack.enter_context(TopicReader(kafka, Topic.JOURNAL, key=feed))
            tail, known = _split_journal(_records(reader, first_ms, settings, feed), first_ms)
        if tail:
            opened.takeover = Takeover(Anchor.at(tail, settings, opened.first_ns))
        runs = _once_flex_is_seen(capture_entries(opened.capture, settings, start=start, end=end))
        tally, position = Tally(), 0
        try:
            for entries in _reaching(lost, runs, capture.name, feed) if lost else runs:
                tally.add(entries)
                position = entries[-1].position if entries else position
                writer.send(_unknown(entries, known, capture.name, feed), opened.source)
            writer.flush()
        except KafkaProblem as error:
            raise Undelivered(
                f"{error}: {writer.pending:,} entries were not delivered. Run it again to send the rest"
            ) from None
    return Published(feed, writer.events, position, tally.counts)


def wait_for_agents(settings: KafkaSettings, feed: str, position: int, timeout: float = 60) -> None:
    """Return once the agents have published all that follows from a feed's journal up to `position`."""
    deadline = time.monotonic() + timeout
    with TopicReader(settings, Topic.FEEDS, key=feed) as reader:
        latest = reader.latest()
        statuses = [latest] if latest else []
        while not any(status.record and status.record.position >= position for status in statuses):
            if time.monotonic() > deadline:
                raise BridgeError(
                    f"the feed {feed} is published, but the agents have not caught up after {timeout:g} s. "
                    f"Is `flexbus agents` running with the prefix {settings.prefix}?"
                )
            statuses = reader.poll()


def _first_ms(first_ns: int, start: _Moment) -> int:
    if isinstance(start, TimeOfDay):
        start = datetime.combine(jst.day_of(first_ns), start, jst.JST)
    return (first_ns if start is None else min(first_ns, jst.to_ns(start))) // _MS


def _records(reader: TopicReader, first_ms: int, settings: Settings, feed: str) -> Iterator[JournalRecord]:
    """The feed's journal. The rules' settings travel in it, so where it overlaps they must be ours."""
    ours = settings.to_json()
    for record in filter(None, (received.record for received in reader.to_end())):
        overlaps = record.entries and record.entries[-1].at > first_ms
        if overlaps and record.profile != ours and not _says_the_same(record.profile, ours):
            raise BridgeError(
                f"the feed {feed} already covers {jst.from_ms(record.entries[-1].at):%Y-%m-%d %H:%M:%S} JST, "
                "judged with other settings. Choose a new name with --feed"
            )
        yield record


def _says_the_same(stored: str, ours: str) -> bool:
    try:
        return FeedProfile.model_validate_json(stored).to_json() == ours
    except ValidationError:
        return False


def _split_journal(records: Iterator[JournalRecord], first_ms: int) -> tuple[Tail | None, Iterator[Entry]]:
    """The feed's tail as it was before a capture that starts then, and the entries since."""
    tail = None
    journal = entries_in(records)
    same_ms: list[Entry] = []
    for entry, source in journal:
        if entry.at > first_ms:
            return tail, chain(same_ms, [entry], (later for later, _ in journal))
        if entry.at == first_ms:
            same_ms.append(entry)
        # A file that was rotated may begin in the millisecond in which the one before it ended.
        if entry.at < first_ms or (tail and _is_final(entry) and not _is_final(tail.entry)):
            tail = tail or Tail(entry, source)
            for earlier in same_ms or [entry]:
                tail.advance(earlier, source)
            same_ms = []
    return tail, iter(same_ms)


def _is_final(entry: Entry) -> bool:
    return isinstance(entry, TickEntry) and entry.final


def _unknown(entries: list[Entry], known: Iterator[Entry], name: str, feed: str) -> list[Entry]:
    """The entries beyond those that the journal has, which they must equal."""
    for count, entry in enumerate(entries):
        theirs = next(known, None)
        if theirs is None:
            return entries[count:]
        if theirs != entry:
            raise _overlap(entry, name, feed)
    return []


def _reaching(lost: Tail, runs: Iterator[list[Entry]], name: str, feed: str) -> Iterator[list[Entry]]:
    """With the journal gone, only the capture that led the workers to their last entry may come again."""
    held: list[Entry] = []
    for entries in runs:
        held += entries
        if held and held[-1].position >= lost.entry.position:
            break
    if not any(map(lost.ends_with, held)):
        raise _overlap(lost.entry, name, feed)
    yield held
    yield from runs


def _overlap(entry: Entry, name: str, feed: str) -> BridgeError:
    return BridgeError(
        f"the feed {feed} already covers {jst.from_ms(entry.at):%Y-%m-%d %H:%M:%S} JST, "
        f"from another capture than {name} or with other settings. Choose a new name with --feed"
    )


def _once_flex_is_seen(runs: Iterator[list[Entry]]) -> Iterator[list[Entry]]:
    held: list[Entry] = []
    for entries in runs:
        held += entries
        if len(held) > _MOST_TICKS_HELD or not all(isinstance(entry, TickEntry) for entry in entries):
            break
    yield held
    yield from runs
