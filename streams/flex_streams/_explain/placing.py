"""Finds which of a day's messages a frame is a copy of, though numbers restart and some frames have none."""

from array import array
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence

from flex_schemas.records import journal
from flex_streams._explain.heard import MS, SECOND
from flex_streams.sequencer._unnumbered import LONGEST_DELAY

#: A restart is declared at most this long after its first frame, and a line follows within as long.
_RESTART = 66 * SECOND


class Placing:
    def __init__(self, entries: Sequence[journal.Entry]) -> None:
        #: The lines that the sequencer knows, by group.
        self.lines: dict[str, set[str]] = defaultdict(set)
        self._messages: dict[tuple[str, int, int], journal.MessageEntry] = {}
        #: By hash: when each such frame first came, its place among its group's, and its position.
        self._unnumbered: dict[int, list[tuple[int, int, int]]] = defaultdict(list)
        self._damaged: dict[int, list[tuple[int, int, int]]] = defaultdict(list)
        #: By group and epoch: its highest number. A frame with a higher one is misnumbered.
        self._ends: dict[tuple[str, int], int] = defaultdict(int)
        self._restarts: dict[str, list[tuple[int, int]]] = defaultdict(list)
        self._first_epoch: dict[str, int] = {}
        for index, entry in enumerate(entries, 1):
            match entry:
                case journal.MessageEntry(sequence=int(sequence)):
                    self._messages[entry.group, entry.epoch, sequence] = entry
                    self._reach(entry.group, entry.epoch, sequence)
                case journal.MessageEntry():
                    self._unnumbered[hash(entry.frame)].append((entry.received_ns, index, entry.position))
                case journal.MalformedEntry():
                    self._damaged[hash(entry.fault.raw)].append((entry.received_ns, 0, entry.position))
                case journal.ResetEntry():
                    self._reach(entry.group, entry.epoch - 1, entry.after)
                    self._restarts[entry.group].append((entry.at * MS, entry.epoch))
                case journal.TickEntry():
                    for report in entry.groups:
                        self._reach(report.group, report.epoch, report.next_sequence - 1)
                        self.lines[report.group].update([line.line for line in report.lines])

    def _reach(self, label: str, epoch: int, sequence: int) -> None:
        self._first_epoch.setdefault(label, epoch)
        self._ends[label, epoch] = max(self._ends[label, epoch], sequence)

    def place(
        self, label: str, frames: "array[int]"
    ) -> Iterator[tuple[int, int, int, int | None, int, int | None]]:
        """For one line's frames: time, packet and hash; epoch; number, or 0 for no message; and position.

        A message with no sequence number has no epoch, and a number that only puts it in order.
        """
        restarts, epoch = self._restarts[label][::-1], self._first_epoch.get(label, 0)
        highest, moved_at, numbers = 0, -1, iter(frames)
        for time_ns, packet, sequence, digest in zip(numbers, numbers, numbers, numbers, strict=True):
            if alike := self._damaged.get(digest) or (not sequence and self._unnumbered.get(digest)):
                _, number, position = alike[max(0, bisect_right(alike, (time_ns + 1,)) - 1)]
                yield time_ns, packet, digest, None, number, position
                continue
            if not sequence:
                continue
            while restarts and self._is_new(label, restarts[-1], highest, time_ns, sequence, digest):
                (moved_at, epoch), highest = restarts.pop(), 0
            own = epoch
            if time_ns - moved_at <= LONGEST_DELAY * MS:  # it may have been delayed from the epoch before
                old, new = (
                    self._matches(label, one, sequence, digest, time_ns) for one in (epoch - 1, epoch)
                )
                own -= old and not new
            highest = max(highest, sequence) if own == epoch else highest
            entry = self._messages.get((label, own, sequence))
            number = sequence if sequence <= self._ends[label, own] else 0
            yield time_ns, packet, digest, own, number, entry.position if entry else None

    def _matches(self, label: str, epoch: int, sequence: int, digest: int, time_ns: int) -> bool:
        entry = self._messages.get((label, epoch, sequence))
        return entry is not None and entry.received_ns <= time_ns and hash(entry.frame) == digest

    def _is_new(
        self, label: str, restart: tuple[int, int], highest: int, time_ns: int, sequence: int, digest: int
    ) -> bool:
        """Whether a line that has reached `highest` has gone over to the new numbering with this frame."""
        at, epoch = restart
        if time_ns < at - _RESTART:
            return False
        old, new = (self._matches(label, one, sequence, digest, time_ns) for one in (epoch - 1, epoch))
        if old or new:
            return new and (not old or sequence <= highest or time_ns > at + _RESTART)
        return time_ns > at + _RESTART or sequence < highest - sequence + 2
