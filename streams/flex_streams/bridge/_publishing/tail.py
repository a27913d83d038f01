"""Where a feed's journal ends, which is the bridge's checkpoint."""

from collections.abc import Iterable, Iterator
from typing import Literal

from flex_schemas import jst
from flex_schemas.markers import GroupProgress, Resume
from flex_schemas.records import FeedStatus, Mode, Source, group_label
from flex_schemas.records.journal import (
    Entry,
    GapEntry,
    GroupReport,
    JoinEntry,
    JournalRecord,
    MalformedEntry,
    MessageEntry,
    ResetEntry,
    TickEntry,
    day_of_position,
    first_position,
)
from flex_streams.kafka import Topic, TopicReader
from flex_streams.settings import KafkaSettings

_FIRST_WINDOW, _LARGEST_WINDOW = 16, 1024
#: How far past the workers' last status a feed goes on when its journal is lost. They may be further
#: than they have said, and they report the jump as lost journal records.
_LEAP = 1 << 20
_FLAGS: dict[Mode, Literal["real", "test", "UNKNOWN"]] = {
    Mode.REAL: "real",
    Mode.TEST: "test",
    Mode.UNKNOWN: "UNKNOWN",
}


class Tail:
    """The last entry that it was given, and how far each group had come by then."""

    def __init__(self, entry: Entry, source: Source) -> None:
        self.entry = entry
        self.source = source
        #: The settings in the last record, as JSON.
        self.profile = "{}"
        #: The journal is gone, and `entry` stands for the last one that the workers applied.
        self.lost = False
        #: What each group last said of its traffic.
        self.modes: dict[str, Mode] = {}
        self._groups: dict[str, tuple[int, int]] = {}
        self.advance(entry, source)

    @classmethod
    def of_status(cls, status: FeedStatus) -> "Tail":
        groups = {group_label(one.protocol, one.group): one for one in status.groups}
        reports = tuple(GroupReport(label, one.epoch, one.next_sequence, ()) for label, one in groups.items())
        at = jst.to_ns(status.as_of) // 1_000_000
        tail = cls(TickEntry(status.position, at, status.ended, status.counts, reports), status.source)
        tail.lost, tail.modes = True, {label: one.mode for label, one in groups.items()}
        return tail

    def ends_with(self, entry: Entry) -> bool:
        if self.lost:
            return (entry.position, entry.at) == (self.entry.position, self.entry.at)
        return entry == self.entry

    def advance(self, entry: Entry, source: Source) -> None:
        if day_of_position(entry.position) != day_of_position(self.entry.position):
            self._groups, self.modes = {}, {}
        self.entry, self.source = entry, source
        self.modes |= _modes([entry])
        match entry:
            case TickEntry():
                self._groups = {group.group: (group.epoch, group.next_sequence) for group in entry.groups}
            case MessageEntry() if entry.sequence:
                self._reach(entry.group, entry.epoch, entry.sequence + 1)
            case MalformedEntry() if entry.lost and entry.group and entry.sequence:
                self._reach(entry.group, entry.epoch, entry.sequence + 1)
            case GapEntry():
                self._reach(entry.group, entry.epoch, entry.last + 1)
            case JoinEntry():
                self._reach(entry.group, entry.epoch, entry.sequence)
            case ResetEntry():
                self._reach(entry.group, entry.epoch, 1)

    def resume(self) -> Resume:
        """The marker that makes a fresh sequencer carry on from here."""
        groups = tuple(
            GroupProgress(
                group, *self._groups.get(group, (0, 1)), _FLAGS[self.modes.get(group, Mode.UNKNOWN)]
            )
            for group in sorted({*self._groups, *self.modes})
        )
        return Resume(self.entry.position + (_LEAP if self.lost else 1), groups)

    @property
    def lacks_modes(self) -> bool:
        return not self.modes.keys() >= self._groups.keys()

    def _reach(self, group: str, epoch: int, next_sequence: int) -> None:
        self._groups[group] = max(self._groups.get(group, (0, 0)), (epoch, next_sequence))


def _modes(entries: Iterable[Entry]) -> dict[str, Mode]:
    return {one.group: one.mode for one in entries if isinstance(one, MessageEntry) and not one.late}


def entries_in(records: Iterable[JournalRecord | None]) -> Iterator[tuple[Entry, Source]]:
    """Each position once, as the agents take them."""
    position = 0
    for record in filter(None, records):
        for entry in record.entries:
            if entry.position > position:
                position = entry.position
                yield entry, record.source


def read_tail(settings: KafkaSettings, feed: str, *, flags: bool = True) -> Tail | None:
    """None for a new feed. It reads back to a tick; with `flags`, to each group's last message that day."""
    with TopicReader(settings, Topic.JOURNAL, key=feed) as reader:
        backwards = _backwards(reader)
        records: list[JournalRecord] = []
        for record in backwards:
            records.append(record)
            if any(isinstance(entry, TickEntry) for entry in record.entries):
                break
        tail = None
        for entry, source in entries_in(reversed(records)):
            tail = tail or Tail(entry, source)
            tail.advance(entry, source)
        if tail is None:
            return _last_applied(settings, feed)
        tail.profile, midnight = records[0].profile, first_position(day_of_position(tail.entry.position))
        while flags and tail.lacks_modes and (earlier := next(backwards, None)):
            today = [entry for entry in earlier.entries if entry.position >= midnight]
            if not today:
                break
            tail.modes = _modes(today) | tail.modes
    return tail


def _backwards(reader: TopicReader) -> Iterator[JournalRecord]:
    ((partition, first),) = reader.positions.items()
    start, window = reader.end_offsets()[partition], _FIRST_WINDOW
    while start > first:
        stop, start, window = start, max(first, start - window), min(window * 4, _LARGEST_WINDOW)
        reader.seek({partition: start})
        found = [one.record for one in reader.to_end({partition: stop}) if one.offset < stop and one.record]
        yield from reversed(found)


def _last_applied(settings: KafkaSettings, feed: str) -> Tail | None:
    """The workers drop every position up to theirs, so a feed that they know must not start again."""
    with TopicReader(settings, Topic.FEEDS, key=feed) as reader:
        latest = reader.latest()
    return Tail.of_status(latest.record) if latest and latest.record and latest.record.position > 0 else None
