"""What one JST day shows of its lines, before any of it is judged. Times are in nanoseconds."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from flex_schemas.records import journal

MS, SECOND = 10**6, 10**9
#: The line of a message that `flexbus repair` brought.
REPAIR = "repair"


class Path(NamedTuple):
    """One line of one group, at one host."""

    group: str
    host: str
    line: str

    @classmethod
    def of(cls, group: str, name: str) -> "Path":
        """From the journal's name for a line, which starts with its host in a feed that has several."""
        host, _, line = name.rpartition("/")
        return cls(group, host, line)


@dataclass(slots=True)
class Span:
    """`count` messages from `first` to `last`, sent between `start` and `end`. No `epoch`: no numbers."""

    epoch: int | None
    first: int
    last: int
    count: int
    start: int
    end: int
    #: When delivery went on.
    until: int = 0


@dataclass(slots=True)
class Gap(Span):
    """What no line delivered in time."""

    group: str = ""
    joined: bool = False
    #: How many came late, and of those, how many by a repair or in a way that the journal does not say.
    late: int = 0
    repaired: int = 0
    untraced: int = 0


class Lapse(NamedTuple):
    """A host dropped `count` datagrams of a line, or of any. With no count, it was not listening."""

    host: str
    line: str
    start: int
    end: int
    count: int | None = None  # type: ignore[assignment]
    #: It is the time before or after the host's files.
    inferred: bool = False


@dataclass
class Line:
    delivered: int = 0
    #: What it missed and another delivered, in order.
    misses: list[Span] = field(default_factory=list)
    #: Where its count of frames cannot be relied on, as it delivered some twice.
    repeats: list[Span] = field(default_factory=list)
    lags: list[int] = field(default_factory=list)
    #: The first and last time of each plain capture that holds it. None where a bridge listened to it.
    captured: list[tuple[int, int]] | None = None

    def was_listened_to(self, time_ns: int) -> bool:
        return self.captured is None or any(start <= time_ns <= end for start, end in self.captured)


@dataclass
class Heard:
    exact: bool
    lines: dict[Path, Line] = field(default_factory=lambda: defaultdict(Line))
    lapses: list[Lapse] = field(default_factory=list)
    #: The hosts that would have said so, had they dropped datagrams.
    vigilant: set[str] = field(default_factory=set)
    #: The hashes of damaged frames that every line brought with the very same bytes.
    damaged_alike: set[int] = field(default_factory=set)
    #: It is from a cut that left out more than a stretch of time.
    thinned: bool = False
    #: Packets that a capture says its host dropped, at times that it does not give.
    dropped: int = 0


class Damage(NamedTuple):
    """A frame that could not be read."""

    time_ns: int
    group: str | None
    sequence: int | None
    digest: int


class GapFinder:
    """Finds a day's gaps, each with the times between which its messages must have been sent."""

    def __init__(self) -> None:
        self.by_group: dict[str, list[Gap]] = defaultdict(list)
        self.damaged: list[Damage] = []
        #: When listening began.
        self.began = 0
        #: For each group: a time before which no later number was sent, and the number due at the last tick.
        self._after: dict[str, int] = {}
        self._due: dict[str, tuple[int, int, int]] = {}

    def add(self, entries: Iterable[journal.Entry]) -> None:
        for entry in entries:
            at = entry.at * MS
            self.began = self.began or at
            match entry:
                case journal.MessageEntry(late=False, sequence=int(sequence)):
                    self._after[entry.group] = entry.received_ns
                    for gap in self.by_group[entry.group][-1:]:
                        if (gap.epoch, gap.last + 1) == (entry.epoch, sequence):
                            gap.end = gap.until = max(gap.start, entry.received_ns)
                case journal.MessageEntry(sequence=int(sequence)) | journal.FillEntry(sequence=sequence):
                    self._fill(entry, sequence)
                case journal.TickEntry(counts=counts) if not counts.waiting:
                    self._tick(entry)
                case journal.GapEntry(first=first, last=last):
                    self._open(entry.group, Gap(entry.epoch, first, last, last - first + 1, 0, at))
                case journal.JoinEntry(sequence=first):
                    self._open(entry.group, Gap(entry.epoch, 1, first - 1, first - 1, 0, at, joined=True))
                case journal.MalformedEntry(received_ns=came, group=group, sequence=number):
                    self.damaged.append(Damage(came, group, number, hash(entry.fault.raw)))
                    if entry.lost and group:
                        epoch = entry.epoch if number else None
                        self._open(group, Gap(epoch, number or 0, number or 0, 1, came, came))

    def _open(self, group: str, gap: Gap) -> None:
        gap.group, gap.start, gap.until = group, gap.start or self._after.get(group, self.began), gap.end
        self.by_group[group].append(gap)

    def _fill(self, entry: journal.MessageEntry | journal.FillEntry, sequence: int) -> None:
        for gap in reversed(self.by_group[entry.group]):
            if gap.epoch == entry.epoch and gap.first <= sequence <= gap.last:
                gap.late += 1
                gap.untraced += isinstance(entry, journal.FillEntry)
                gap.repaired += isinstance(entry, journal.MessageEntry) and entry.line == REPAIR
                return

    def _tick(self, entry: journal.TickEntry) -> None:
        for report in entry.groups:
            epoch, number, then = self._due.get(report.group, (0, 1, self.began))
            if (epoch, number) != (report.epoch, report.next_sequence):
                self._after[report.group] = max(self._after.get(report.group, self.began), then)
            self._due[report.group] = (report.epoch, report.next_sequence, entry.at * MS)
