"""Spans of a group's stream that we cannot vouch for."""

from bisect import bisect_right
from collections.abc import Iterator
from enum import StrEnum, auto

from msgspec import Struct

from flex_streams.rules._time import NEVER
from flex_streams.rules.evidence.places import BEYOND, Place

#: Past these limits a hole grows wider. None is dropped.
MOST_OF_A_CAUSE = 24
MOST_RANGES = 500
_FEW_RANGES = 8


class Cause(StrEnum):
    GAP = auto()
    JOIN = auto()
    UNREADABLE = auto()
    JOURNAL = auto()
    SILENCE = auto()
    NO_START = auto()
    AWAY = auto()
    OVERFLOW = auto()
    RESTART = auto()
    OLD_NUMBER = auto()
    DISPUTE = auto()
    TEST = auto()


#: What came inside these may be false. The others may hold messages that we lack.
TAINTS = (Cause.DISPUTE, Cause.TEST)
#: Nothing is known to be missing from these, so the next sequence number settles whether anything is.
_PROVABLE = (Cause.SILENCE, Cause.NO_START, Cause.AWAY, Cause.OVERFLOW, Cause.UNREADABLE, Cause.OLD_NUMBER)


class Hole(Struct):
    cause: Cause
    group: str
    #: What it holds was sent after `since` and before `until`, which is NEVER while it lasts.
    since: int
    until: int
    first: Place
    last: Place
    #: Something is known to be missing.
    certain: bool = False
    #: `last` bounds it among numbered messages. Otherwise only its times do.
    numbered: bool = False
    #: How many numbers are missing, and which: the first and last of each run.
    missing: int = 0
    ranges: list[tuple[Place, Place]] = []
    #: Sequence numbers show that it holds no numbered message.
    proved: bool = False
    #: A health check was due within it.
    held_a_check: bool = False
    id: str = ""
    #: It has gained many gaps in a batch that still runs, and is taken to hold all that is yet to come.
    growing: bool = False

    @property
    def lasts(self) -> bool:
        return self.until == NEVER

    @property
    def is_a_loss(self) -> bool:
        return self.certain and not self.proved

    def _run_of(self, place: Place) -> int | None:
        index = bisect_right(self.ranges, (place, BEYOND)) - 1
        return index if index >= 0 and place <= self.ranges[index][1] else None

    def _absorb(self, other: "Hole") -> None:
        self.since, self.until = min(self.since, other.since), max(self.until, other.until)
        self.first, self.last = min(self.first, other.first), max(self.last, other.last)
        self.certain |= other.certain
        self.missing += other.missing
        self.ranges = sorted([*self.ranges, *other.ranges])
        if len(self.ranges) > MOST_RANGES:
            self.ranges[-2:] = [(self.ranges[-2][0], self.last)]


class Holes(Struct):
    open: list[Hole] = []
    made: int = 0

    def __iter__(self) -> Iterator[Hole]:
        return iter(self.open)

    def on(self, group: str) -> list[Hole]:
        return [hole for hole in self.open if hole.group == group]

    def add(self, hole: Hole, *, within: Place | None = None) -> Hole:
        """The hole as it is kept. It joins the latest of its kind if that came after `within`."""
        kind = (hole.cause, hole.numbered, hole.proved)
        alike = [
            other for other in self.on(hole.group) if (other.cause, other.numbered, other.proved) == kind
        ]
        adjoins = (
            alike
            and hole.missing
            and (alike[-1].since == hole.since or (within and alike[-1].first > within))
        )
        if adjoins or len(alike) >= MOST_OF_A_CAUSE:
            alike[-1]._absorb(hole)
            return alike[-1]
        if not hole.id:
            self.made += 1
            hole.id = f"hole/{self.made}"
        self.open.append(hole)
        return hole

    def holding(self, group: str, place: Place) -> Hole | None:
        """The hole that a late message comes out of."""
        return next((hole for hole in self.on(group) if hole._run_of(place) is not None), None)

    def fill(self, hole: Hole, place: Place) -> bool:
        """Whether the hole now ends sooner, or is closed."""
        index, last = hole._run_of(place), hole.last
        assert index is not None
        start, end = hole.ranges[index]
        before, after = (place._replace(sequence=place.sequence + step) for step in (-1, 1))
        if len(hole.ranges) < MOST_RANGES or place in (start, end):
            hole.ranges[index : index + 1] = [
                run for run in ((start, before), (after, end)) if run[0] <= run[1]
            ]
        hole.missing -= 1
        if hole.missing <= 0:
            self.open.remove(hole)
            return True
        hole.last = hole.ranges[-1][1]
        return hole.last != last

    def end(self, group: str, causes: tuple[Cause, ...], at: int, place: Place) -> list[Hole]:
        """Those that lasted until now."""
        ended = [hole for hole in self.on(group) if hole.lasts and hole.cause in causes]
        for hole in ended:
            hole.until, hole.last = at, max(place, hole.first)
        return ended

    def note_growth(self, hole: Hole) -> None:
        hole.growing |= len(hole.ranges) > _FEW_RANGES

    def stop_growing(self, group: str) -> None:
        for hole in self.on(group):
            hole.growing = False

    def confirm(self, hole: Hole) -> None:
        hole.certain = True

    def note_check(self, hole: Hole) -> None:
        hole.held_a_check = True

    def awaiting_proof(self, group: str, place: Place) -> list[Hole]:
        """Numbers prove nothing across a restart or a night."""
        return [
            hole
            for hole in self.on(group)
            if hole.cause in _PROVABLE and not (hole.numbered or hole.proved) and hole.first[:2] == place[:2]
        ]

    def prove(self, hole: Hole) -> None:
        self.open.remove(hole)
        hole.proved = True
        self.add(hole)

    def forget(self, holes: list[Hole]) -> None:
        self.open = [hole for hole in self.open if hole not in holes]
