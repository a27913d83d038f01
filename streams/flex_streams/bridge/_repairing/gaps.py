"""Today's open gaps, as the bridge tells them to `flexbus repair`."""

from collections.abc import Iterable
from datetime import date

import msgspec
from msgspec.structs import replace

from flex_schemas.records.journal import (
    Entry,
    FillEntry,
    GapEntry,
    JoinEntry,
    MalformedEntry,
    MessageEntry,
    ResetEntry,
    TickEntry,
    day_of_position,
)
from flex_streams.bridge._disk.state import Versioned
from flex_streams.bridge._publishing.takeover import Anchor
from flex_streams.sequencer._ranges import take_out

GAPS_FILE = "gaps.json"
_MOST_RANGES = 10_000
_MOST_EPOCHS = 8
_QUIET_MS = 2000


class Epoch(msgspec.Struct):
    """One numbering of a group: from when a datagram counts as its, and the ranges that it lacks."""

    number: int
    since_ms: int
    missing: list[tuple[int, int]] = []
    #: When the restart was concluded, which can be a minute after it came.
    seen_ms: int = 0

    def fill(self, sequence: int) -> bool:
        """Take a number out of its gap. False if it is in none."""
        return take_out(self.missing, sequence)


class Gaps(Versioned, frozen=True):
    """`gaps.json`."""

    feed: str
    live: bool
    day: date | None
    #: By the group's label, oldest first.
    groups: dict[str, list[Epoch]]
    #: For each group that is quiet just now, its epoch and the number due next. No gap shows a loss there.
    ends: dict[str, tuple[int, int]] = msgspec.field(default_factory=dict)
    #: When the day was taken over with no recording of it. Gaps before then are not listed.
    known_from_ms: int | None = None

    @property
    def missing(self) -> int:
        epochs = (epoch for group in self.groups.values() for epoch in group)
        return sum(last - first + 1 for epoch in epochs for first, last in epoch.missing)

    def fill(self, group: str, sequence: int, heard_ms: int) -> bool:
        """Whether a message heard then fills a gap, which it is then taken out of."""
        begun = [epoch for epoch in self.groups.get(group, ()) if epoch.since_ms <= heard_ms]
        return bool(begun) and begun[-1].fill(sequence)

    def is_beyond(self, group: str, sequence: int, heard_ms: int) -> bool:
        """Whether a message heard then comes after all that a quiet group has sent."""
        if group not in self.ends:
            return False
        number, due = self.ends[group]
        return sequence >= due and heard_ms >= self.epoch(group, number).since_ms

    def open(self, group: str, number: int, first: int, last: int) -> None:
        missing = self.epoch(group, number).missing
        missing.append((first, last))
        del missing[:-_MOST_RANGES]

    def epoch(self, group: str, number: int) -> Epoch:
        epochs = self.groups.setdefault(group, [])
        found = next((epoch for epoch in epochs if epoch.number == number), None)
        if found is None:
            epochs.append(found := Epoch(number, 0))
            epochs.sort(key=lambda epoch: epoch.number)
            del epochs[:-_MOST_EPOCHS]
        return found


class GapTracker:
    """Follows a sequencer's entries. `wait_ms` is how long before a reset its first frame may have come."""

    def __init__(self, feed: str, live: bool, wait_ms: int, anchor: Anchor | None) -> None:
        day = day_of_position(anchor.resume.position) if anchor else None
        heard = anchor and anchor.resume.groups
        self.gaps = Gaps(feed, live, day, {}, known_from_ms=anchor.at_ms if anchor and heard else None)
        self.changed = True
        #: The position of the last entry that changed them.
        self.changed_at = 0
        self._wait_ms = wait_ms
        self._position = -2
        self._restarted: set[str] = set()

    def add(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            follows, self._position = entry.position == self._position + 1, entry.position
            if not follows and (day := day_of_position(entry.position)) != self.gaps.day:
                self.gaps, self.changed = Gaps(self.gaps.feed, self.gaps.live, day, {}), True
            match entry:
                case MessageEntry(late=False) if entry.group not in self._restarted:
                    continue
                case MessageEntry(late=False):  # it may have waited a minute for the restart to be confirmed
                    self._restarted.remove(entry.group)
                    epoch = self.gaps.epoch(entry.group, entry.epoch)
                    epoch.since_ms = min(epoch.since_ms, entry.received_ns // 1_000_000 - self._wait_ms)
                case MessageEntry() | FillEntry() if entry.sequence:
                    self.gaps.epoch(entry.group, entry.epoch).fill(entry.sequence)
                case GapEntry():
                    self.gaps.open(entry.group, entry.epoch, entry.first, entry.last)
                    self.gaps.ends.pop(entry.group, None)
                case JoinEntry():
                    self.gaps.open(entry.group, entry.epoch, 1, entry.sequence - 1)
                case MalformedEntry() if entry.lost and entry.group and entry.sequence:
                    self.gaps.open(entry.group, entry.epoch, entry.sequence, entry.sequence)
                case ResetEntry():
                    self._restarted.add(entry.group)
                    epoch = self.gaps.epoch(entry.group, entry.epoch)
                    epoch.since_ms, epoch.seen_ms = entry.at - self._wait_ms, entry.at
                case TickEntry() if (ends := _quiet_ends(entry)) != self.gaps.ends:
                    self.gaps = replace(self.gaps, ends=ends)
                case _:
                    continue
            self.changed, self.changed_at = True, entry.position


def _quiet_ends(tick: TickEntry) -> dict[str, tuple[int, int]]:
    return {
        group.group: (group.epoch, group.next_sequence)
        for group in tick.groups
        if all(tick.at - (line.last_heard or 0) >= _QUIET_MS for line in group.lines)
    }
