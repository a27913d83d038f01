"""The messages between each pair of brackets."""

from bisect import bisect_left
from collections.abc import Iterator
from datetime import date

from msgspec import Struct

from flex_schemas.records import BatchKind, Phase
from flex_streams.rules import _words as words
from flex_streams.rules.evidence.places import Place

MOST_KEPT = 16
_MOST_SERIAL_RUNS = 5000


class Batch(Struct):
    """The messages between a pair of brackets, or a run that lacks one."""

    group: str
    kind: BatchKind
    business_day: date
    first: Place
    last: Place
    started_at: int
    last_at: int
    id: str = ""
    opened: bool = False
    closed: bool = False
    #: Nothing more is awaited for it, though a late message may still join it.
    ended: bool = False
    count: int = 0
    #: Messages for today or the next business day.
    right_day: int = 0
    #: By how many messages `business_day` leads the other day.
    lead: int = 0
    serials: list[tuple[int, int]] = []
    #: A loss may have left no gap: its group had messages with no number, or restarted within it.
    unnumbered: bool = False
    #: How many issues it did not carry that had its tag from its group: that JST day, and before.
    left_out: tuple[int, int] = (0, 0)
    #: The known issues that it did not carry. They are kept only if it lost numbered messages.
    lacks: set[str] | None = None

    def __str__(self) -> str:
        return f"{words.BATCH_NAMES[self.kind]} batch for {self.business_day} on group {self.group}"

    @property
    def timely(self) -> bool:
        """Whether most of it is for a day that it could be for."""
        return 2 * self.right_day >= self.count

    @property
    def before(self) -> Place:
        return self.first._replace(nth=self.first.nth - 1)

    @property
    def bracketed(self) -> bool:
        """With neither bracket it may be only a few strays."""
        return self.opened or self.closed

    @property
    def missing_serials(self) -> list[tuple[int, int]]:
        ends = [0, *(last for _, last in self.serials)]
        runs = zip(ends, self.serials, strict=False)
        return [(end + 1, first - 1) for end, (first, _) in runs if first > end + 1]

    @property
    def flaws(self) -> str:
        """What shows that it is not whole."""
        missing = self.missing_serials if self.opened else []
        flaws = [f"lacks serial {words.ranges(missing)}"] if missing else []
        if self.opened and not self.closed:
            flaws.append(f"never closed, after {words.counted(self.count, 'message')}")
        return " and ".join(flaws)

    def add(self, place: Place, day: date, right_day: bool, serial: int | None) -> None:
        if place > self.last:
            self.last = place
        self.count += 1
        if right_day:
            # The majority's day, so that one odd message cannot misplace the batch.
            if not self.lead:
                self.business_day = day
            self.lead += 1 if day == self.business_day else -1
            self.right_day += 1
        if serial:
            self._add_serial(serial)

    def bracket(self, place: Place, phase: Phase) -> None:
        if phase is Phase.START:
            self.opened, self.first = True, min(self.first, place)
        elif (
            place >= self.last or place.nth
        ):  # else the start of another was lost with it, and the two count as one
            self.closed, self.last = True, max(place, self.last)

    def end(self, unnumbered: bool, left_out: tuple[int, int], lacks: set[str] | None) -> None:
        self.ended, self.left_out, self.lacks = True, left_out, lacks
        self.unnumbered |= unnumbered

    def _add_serial(self, serial: int) -> None:
        runs = self.serials
        if runs and runs[-1][1] == serial - 1:
            runs[-1] = (runs[-1][0], serial)
            return
        index = bisect_left(runs, (serial + 1,))
        start, stop, first, last = index, index, serial, serial
        if index and runs[index - 1][1] >= serial - 1:
            start, first, last = index - 1, runs[index - 1][0], max(serial, runs[index - 1][1])
        if index < len(runs) and runs[index][0] == last + 1:
            stop, last = index + 1, runs[index][1]
        if stop > start or len(runs) < _MOST_SERIAL_RUNS:
            runs[start:stop] = [(first, last)]


class Batches(Struct):
    kept: list[Batch] = []
    #: Business days whose last batch ended so lately that another group's may follow.
    unsettled: set[date] = set()
    made: int = 0

    def __iter__(self) -> Iterator[Batch]:
        return iter(self.kept)

    def running(self, group: str, kind: BatchKind) -> Batch | None:
        for batch in reversed(self.kept):
            if not batch.ended and batch.kind is kind and batch.group == group:
                return batch
        return None

    def running_on(self, group: str) -> list[Batch]:
        return [batch for batch in self.kept if not batch.ended and batch.group == group]

    def track(self, group: str, kind: BatchKind, day_number: int) -> list[Batch]:
        """One JST day's batches of a group and kind, in the order in which they were sent."""
        wanted = (group, kind, day_number)
        track = (batch for batch in self.kept if (batch.group, batch.kind, batch.first.day) == wanted)
        return sorted(track, key=lambda batch: batch.first)

    def begin(self, batch: Batch) -> Batch:
        track = [old for old in self.track(batch.group, batch.kind, batch.first.day) if old.ended]
        if len(track) >= MOST_KEPT:
            # A flawed batch doubts all before it, so the latest such speaks for the earlier ones.
            flawed = [old for old in track if old.flaws][-1:]
            self.kept.remove(min((old for old in track if old not in flawed), key=lambda old: old.count))
        self.made += 1
        batch.id = f"batch/{self.made}"
        self.kept.append(batch)
        return batch

    def around(self, group: str, kind: BatchKind, place: Place, phase: Phase | None, by: int) -> Batch | None:
        """The batch that a late message belongs to by its number. One that began after `by` is another."""
        track = self.track(group, kind, place.day)
        before = next((batch for batch in reversed(track) if batch.first <= place), None)
        after = next((batch for batch in track if batch.first > place), None)
        if before and (place <= before.last or not (before.closed or phase is Phase.START)):
            return before
        if after and phase is not Phase.END and not after.opened and after.started_at <= by:
            after.first = place
            return after
        return None

    def restart(self, group: str) -> None:
        for batch in self.running_on(group):
            batch.unnumbered = True

    def begin_day(self, today: date) -> None:
        self.kept = [batch for batch in self.kept if batch.business_day >= today and batch.timely]
