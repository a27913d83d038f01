"""A journal, sorted into JST days that can say how each line did and which copies each message had."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from itertools import chain, groupby
from typing import NamedTuple

from flex_schemas import jst
from flex_schemas.records import Source, journal
from flex_streams._explain.arrivals import Arrival, Arrivals, Listener
from flex_streams._explain.counting import Counting
from flex_streams._explain.heard import GapFinder, Heard
from flex_streams._explain.reception import reception_of
from flex_streams._explain.records import Reception
from flex_streams.settings import FeedProfile

#: A live feed ticks each second. One tick in so many milliseconds is enough to move the rules' time.
_TICKS_KEPT = 60_000

#: About how many bytes an entry takes beside its frame, and a tick for each group that it reports.
_ENTRY_SIZE = 500

Rival = journal.MismatchEntry | journal.MalformedEntry


class Run(NamedTuple):
    """Entries under one profile. `after_loss`: the journal lacks some just before them."""

    entries: list[journal.Entry]
    profile: FeedProfile
    source: Source
    after_loss: bool = False


def _is_tick(entry: journal.Entry) -> bool:
    return type(entry) is journal.TickEntry and not entry.final


def _size_of(entry: journal.Entry) -> int:
    match entry:
        case journal.MessageEntry() | journal.MismatchEntry():
            return _ENTRY_SIZE + len(entry.frame)
        case journal.MalformedEntry():
            return _ENTRY_SIZE + len(entry.fault.raw)
        case journal.TickEntry():
            return _ENTRY_SIZE * (1 + len(entry.groups))
        case journal.OperatorEntry():
            return _ENTRY_SIZE * (1 + len(entry.prices))
    return _ENTRY_SIZE


class JournalDay:
    def __init__(self, day: date) -> None:
        self.day = day
        #: All its entries, but for most ticks.
        self.runs: list[Run] = []
        self.has_messages = False
        #: About how many bytes its entries take.
        self.size = 0
        #: By group, epoch and sequence: the copies that differ or are damaged.
        self.rivals: dict[tuple[str | None, int, int | None], list[Rival]] = defaultdict(list)
        #: By position, once a capture's day is closed.
        self.arrivals: dict[int, list[Arrival]] = {}
        self._counting, self._gaps = Counting(), GapFinder()
        self._heard: Heard | None = None

    @property
    def profile(self) -> FeedProfile:
        return self.runs[-1].profile

    @property
    def entries(self) -> Iterator[journal.Entry]:
        return chain.from_iterable(run.entries for run in self.runs)

    def add(self, run: Run) -> None:
        if run.after_loss or not self.runs or self.runs[-1][1:3] != run[1:3]:
            self.runs.append(run._replace(entries=[]))
        if run.after_loss:
            self._counting.lose_count()
        self._counting.add(run.entries)
        self._gaps.add(run.entries)
        kept = self.runs[-1].entries
        for entry in run.entries:
            if type(entry) is journal.MessageEntry:
                self.has_messages = True
            elif isinstance(entry, Rival) and entry.sequence:
                self.rivals[entry.group, entry.epoch, entry.sequence].append(entry)
            elif kept[1:] and _is_tick(kept[-1]) and _is_tick(entry) and entry.at - kept[-2].at < _TICKS_KEPT:
                self.size -= _size_of(kept.pop())
            self.size += _size_of(entry)
            kept.append(entry)

    def close(self, arrivals: Arrivals) -> None:
        self._heard = arrivals.resolve(list(self.entries))
        self.arrivals = arrivals.copies

    def reception(self, most: int | None = None) -> Reception:
        """`most` limits the losses, and each line's ranges."""
        heard = self._heard or self._counting.heard(self.runs[-1].source)
        return reception_of(
            self.day, heard, self._gaps, jst.ns_at(self.day, self.profile.timetable.start), most
        )


class Journal:
    """Takes each entry once. A capture's `listener` gives a day its copies, just before `on_close`."""

    def __init__(
        self, listener: Listener | None = None, on_close: Callable[[JournalDay], None] = lambda _: None
    ) -> None:
        self.today: JournalDay | None = None
        self._listener, self._on_close = listener, on_close
        self._position = -1

    def add(
        self, entries: Sequence[journal.Entry], profile: FeedProfile, source: Source
    ) -> Iterator[tuple[JournalDay, Run]]:
        """Yields what is new, by day."""
        new = [entry for entry in entries if entry.position > self._position]
        for day, some in groupby(new, lambda entry: journal.day_of_position(entry.position)):
            if self.today and self.today.day != day:
                self.close()
            self.today = self.today or JournalDay(day)
            part = list(some)
            lost = self._position >= 0 and part[0].position > max(
                self._position + 1, journal.first_position(day)
            )
            self._position = part[-1].position
            self.today.add(run := Run(part, profile, source, lost))
            yield self.today, run

    def close(self) -> None:
        if day := self.today:
            self.today = None
            if self._listener and (arrivals := self._listener.take(day.day)):
                day.close(arrivals)
            self._on_close(day)
