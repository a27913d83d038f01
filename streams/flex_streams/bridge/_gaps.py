"""Today's open gaps, as the bridge tells them to `flexbus repair`."""

from bisect import bisect_right
from collections.abc import Iterable
from datetime import date

import msgspec

from flex_schemas.records.journal import (
    Entry,
    FillEntry,
    GapEntry,
    JoinEntry,
    MalformedEntry,
    MessageEntry,
    ResetEntry,
    day_of_position,
)
from flex_streams.bridge._state import Versioned

GAPS_FILE = "gaps.json"
_MOST_RANGES = 10_000
_MOST_EPOCHS = 8
_LAST = 1 << 62


class Epoch(msgspec.Struct):
    """One numbering of a group: from when a datagram counts as its, and the ranges that it lacks."""

    number: int
    since_ms: int
    missing: list[tuple[int, int]] = []

    def fill(self, sequence: int) -> bool:
        """Take a number out of its gap. False if it is in none."""
        index = bisect_right(self.missing, (sequence, _LAST)) - 1
        if index < 0 or self.missing[index][1] < sequence:
            return False
        first, last = self.missing[index]
        rest = [(first, sequence - 1), (sequence + 1, last)]
        self.missing[index : index + 1] = [gap for gap in rest if gap[0] <= gap[1]]
        return True


class Gaps(Versioned, frozen=True):
    """`gaps.json`."""

    feed: str
    live: bool
    day: date | None
    #: By the group's label, oldest first.
    groups: dict[str, list[Epoch]]

    @property
    def missing(self) -> int:
        epochs = (epoch for group in self.groups.values() for epoch in group)
        return sum(last - first + 1 for epoch in epochs for first, last in epoch.missing)

    def fill(self, group: str, sequence: int, heard_ms: int) -> bool:
        """Whether a message heard then fills a gap, which it is then taken out of."""
        begun = [epoch for epoch in self.groups.get(group, ()) if epoch.since_ms <= heard_ms]
        return bool(begun) and begun[-1].fill(sequence)


class GapTracker:
    """Follows a sequencer's entries. `wait_ms` is how long before a reset its first frame may have come."""

    def __init__(self, feed: str, live: bool, wait_ms: int) -> None:
        self.gaps = Gaps(feed, live, None, {})
        self.changed = True
        #: The position of the last entry that changed them.
        self.changed_at = 0
        self._wait_ms = wait_ms
        self._position = -2

    def add(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            follows, self._position = entry.position == self._position + 1, entry.position
            if not follows and (day := day_of_position(entry.position)) != self.gaps.day:
                self.gaps, self.changed = Gaps(self.gaps.feed, self.gaps.live, day, {}), True
            match entry:
                case MessageEntry(late=False):
                    continue
                case MessageEntry() | FillEntry() if entry.sequence:
                    self._epoch(entry.group, entry.epoch).fill(entry.sequence)
                case GapEntry():
                    self._open(entry.group, entry.epoch, entry.first, entry.last)
                case JoinEntry():
                    self._open(entry.group, entry.epoch, 1, entry.sequence - 1)
                case MalformedEntry() if entry.lost and entry.group and entry.sequence:
                    self._open(entry.group, entry.epoch, entry.sequence, entry.sequence)
                case ResetEntry():
                    self._epoch(entry.group, entry.epoch).since_ms = entry.at - self._wait_ms
                case _:
                    continue
            self.changed, self.changed_at = True, entry.position

    def _open(self, group: str, number: int, first: int, last: int) -> None:
        missing = self._epoch(group, number).missing
        missing.append((first, last))
        del missing[:-_MOST_RANGES]

    def _epoch(self, group: str, number: int) -> Epoch:
        epochs = self.gaps.groups.setdefault(group, [])
        found = next((epoch for epoch in epochs if epoch.number == number), None)
        if found is None:
            epochs.append(found := Epoch(number, 0))
            epochs.sort(key=lambda epoch: epoch.number)
            del epochs[:-_MOST_EPOCHS]
        return found
