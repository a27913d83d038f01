"""Where a feed's journal ends, which is the bridge's checkpoint."""

from collections.abc import Iterable, Iterator

from flex_schemas.markers import GroupProgress, Resume
from flex_schemas.records import Source
from flex_schemas.records.journal import (
    Entry,
    GapEntry,
    JoinEntry,
    JournalRecord,
    MalformedEntry,
    MessageEntry,
    ResetEntry,
    TickEntry,
    day_of_position,
)
from flex_streams.kafka import Topic, TopicReader
from flex_streams.settings import KafkaSettings

_FIRST_WINDOW = 16


class Tail:
    """The last entry that it was given, and how far each group had come by then."""

    def __init__(self, entry: Entry, source: Source) -> None:
        self.entry = entry
        self.source = source
        self._groups: dict[str, tuple[int, int]] = {}
        self.advance(entry, source)

    def advance(self, entry: Entry, source: Source) -> None:
        if day_of_position(entry.position) != day_of_position(self.entry.position):
            self._groups = {}
        self.entry, self.source = entry, source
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
        groups = tuple(GroupProgress(group, *progress) for group, progress in sorted(self._groups.items()))
        return Resume(self.entry.position + 1, groups)

    def _reach(self, group: str, epoch: int, next_sequence: int) -> None:
        self._groups[group] = max(self._groups.get(group, (0, 0)), (epoch, next_sequence))


def entries_in(records: Iterable[JournalRecord | None]) -> Iterator[tuple[Entry, Source]]:
    """Each position once, as the agents take them."""
    position = 0
    for record in filter(None, records):
        for entry in record.entries:
            if entry.position > position:
                position = entry.position
                yield entry, record.source


def read_tail(settings: KafkaSettings, feed: str) -> Tail | None:
    """Reads back from the end as far as a tick, which lists every group. None for a new feed."""
    with TopicReader(settings, Topic.JOURNAL, key=feed) as reader:
        ((partition, first),) = reader.positions.items()
        start = reader.end_offsets()[partition]
        window, has_tick = _FIRST_WINDOW, False
        records: list[JournalRecord] = []
        while start > first and not has_tick:
            stop, start, window = start, max(first, start - window), window * 4
            reader.seek({partition: start})
            older = []
            for received in reader.to_end({partition: stop}):
                if received.offset < stop and received.record:
                    older.append(received.record)
                    if any(isinstance(entry, TickEntry) for entry in received.record.entries):
                        older, has_tick = older[-1:], True
            records = older + records
    tail = None
    for entry, source in entries_in(records):
        tail = tail or Tail(entry, source)
        tail.advance(entry, source)
    return tail
