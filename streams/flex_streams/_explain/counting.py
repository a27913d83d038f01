"""What a journal shows of its lines. It has only first copies, but each tick counts every line's frames."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from itertools import groupby

from flex_schemas.records import Source, journal
from flex_streams._explain.heard import MS, REPAIR, SECOND, Heard, Lapse, Line, Path, Span
from flex_streams.sequencer._unnumbered import LONGEST_DELAY

#: Lines are compared once their group has been quiet so long, or has not been for `_BUSY`. In milliseconds.
_QUIET, _BUSY = 500, 60_000
#: A line that fell behind so shortly before the end is taken to be on its way.
_ON_ITS_WAY = 2 * SECOND


@dataclass
class _Group:
    """A group's last report, and what has passed since."""

    at: int
    epoch: int = 0
    next: int = 1
    frames: dict[str, int] = field(default_factory=dict)
    #: Messages that some line delivered, beyond what the numbers in the next report will show.
    extra: int = 0
    damaged: Counter[str] = field(default_factory=Counter)
    #: All that has been delivered, which a line that is first heard has missed.
    so_far: Span | None = None
    #: Whether the lines' counts run on from `frames`.
    steady: bool = True


class Counting:
    """Takes one JST day's entries, in order."""

    def __init__(self) -> None:
        self._heard = Heard(exact=False)
        self._groups: dict[str, _Group] = {}
        self._began = self._last = self._datagrams = 0
        self._from_start = True

    def add(self, entries: Iterable[journal.Entry]) -> None:
        for entry in entries:
            if not self._began:
                self._began = entry.at
                day = journal.day_of_position(entry.position)
                self._from_start = entry.position == journal.first_position(day)
            if type(entry) is journal.MessageEntry:
                if (entry.late or entry.sequence is None) and entry.line != REPAIR:
                    self._group(entry.group).extra += 1
            else:
                self._add_other(entry)

    def lose_count(self) -> None:
        """The lines' next counts cannot be compared with their last."""
        for group in self._groups.values():
            group.steady = False

    def heard(self, source: Source) -> Heard:
        lines = {
            path: Line(line.delivered, self._settled(line.misses), line.repeats, line.lags)
            for path, line in self._heard.lines.items()
        }
        # A feed of several hosts does not journal the drops of one that another covered.
        vigilant = {""} if source in (Source.LIVE, Source.SIMULATED) else set()
        for path, line in lines.items():
            if not (vigilant or path.host or line.delivered):
                line.captured = []
        return Heard(False, lines, self._heard.lapses, vigilant)

    def _settled(self, misses: list[Span]) -> list[Span]:
        return [miss for miss in misses if miss.start < self._last * MS - _ON_ITS_WAY]

    def _group(self, label: str) -> _Group:
        if label not in self._groups:
            self._groups[label] = _Group(self._began, steady=self._from_start)
        return self._groups[label]

    def _add_other(self, entry: journal.Entry) -> None:
        at = entry.at * MS
        match entry:
            case journal.TickEntry():
                if entry.counts.datagrams < self._datagrams:  # a bridge with no recording counts afresh
                    self.lose_count()
                self._last, self._datagrams = entry.at, entry.counts.datagrams
                for report in () if entry.counts.waiting else entry.groups:
                    self._compare(self._group(report.group), report, entry)
            case journal.GapEntry():
                self._group(entry.group).extra -= entry.last - entry.first + 1
            case journal.JoinEntry():
                self._group(entry.group).extra -= entry.sequence - 1
            case journal.FillEntry():
                self._group(entry.group).extra += 1
            case journal.ResetEntry():
                group = self._group(entry.group)
                group.extra += entry.after + 1 - group.next
                group.epoch, group.next = entry.epoch, 1
            case journal.MalformedEntry(group=str(label)):
                group = self._group(label)
                group.damaged[entry.line] += 1
                group.extra -= entry.lost and entry.sequence is not None
            case journal.OverflowEntry():
                _, host, line = Path.of("", entry.line)
                self._heard.lapses.append(Lapse(host, line, at, at, entry.count))
            case journal.RejoinEntry():
                self._heard.lapses.append(Lapse("", "", entry.since * MS, at))

    def _compare(self, group: _Group, report: journal.GroupReport, tick: journal.TickEntry) -> None:
        frames = {line.line: line.frames for line in report.lines}
        sent = report.next_sequence - group.next + group.extra
        if not sent and frames == group.frames:
            group.at = tick.at
            return
        heard = max((line.last_heard or 0 for line in report.lines), default=0)
        if tick.at - heard < _QUIET and tick.at - group.at < _BUSY and not tick.final:
            return
        last = max(group.next, report.next_sequence - 1)
        span = (report.epoch, group.next, last)
        start, end = group.at * MS, max(group.at, heard) * MS
        steady = group.steady and all(frames.get(name, 0) >= count for name, count in group.frames.items())
        level = {}
        for one in report.lines:
            line = self._heard.lines[Path.of(report.group, one.line)]
            if not steady:
                line.delivered = max(line.delivered, one.frames)
                line.repeats.append(Span(*span, 0, start, end))
                continue
            if group.so_far and one.line not in group.frames and not line.delivered:
                before = group.so_far
                _miss(line, Span(before.epoch, before.first, before.last, before.count, before.start, start))
            count = one.frames - group.frames.get(one.line, 0) - group.damaged[one.line]
            line.delivered += count
            _miss(line, Span(*span, sent - count, start, end, tick.at * MS))
            if count == sent > 0 and one.last_heard is not None and tick.at - heard >= _QUIET:
                level[one.line] = (line, one.last_heard)
        if len(level) > 1 or len(report.lines) == 1:
            for line, at in level.values():
                line.lags.append((at - min(first for _, first in level.values())) * MS)
        if steady and sent > 0:
            group.so_far = group.so_far or Span(*span, 0, start, end)
            group.so_far.count += sent
            group.so_far.last = max(group.so_far.last, last)
        group.at, group.epoch, group.next, group.frames = tick.at, report.epoch, report.next_sequence, frames
        group.extra, group.damaged, group.steady = 0, Counter(), bool(frames)


def _miss(line: Line, span: Span) -> None:
    """A count below zero is a line that catches up, or else repeats itself."""
    misses = line.misses
    while span.count < 0 and misses and span.end - misses[-1].end <= LONGEST_DELAY * MS:
        made_up = min(misses[-1].count, -span.count)
        misses[-1].count -= made_up
        span.count += made_up
        if not misses[-1].count:
            line.repeats.append(misses.pop())
    if span.count < 0:
        line.repeats.append(span)
    elif span.count and misses and misses[-1].epoch == span.epoch and misses[-1].last + 1 >= span.first:
        last = misses[-1]
        last.last, last.count, last.end, last.until = span.last, last.count + span.count, span.end, span.until
    elif span.count:
        misses.append(span)


class Shortfalls:
    """Adds up, over any number of days, what each line missed and another delivered."""

    def __init__(self) -> None:
        self._day, self._counting = date.min, Counting()
        self._missed, self._delivered = Counter[Path](), Counter[Path]()

    def watch(self, runs: Iterable[list[journal.Entry]]) -> Iterator[list[journal.Entry]]:
        for run in runs:
            for day, entries in groupby(run, lambda entry: journal.day_of_position(entry.position)):
                if day != self._day:
                    self._close()
                    self._day = day
                self._counting.add(entries)
            yield run

    def heavy(self) -> list[tuple[Path, int, int]]:
        """The lines that missed 100 messages, or 10 and 1%, worst first: each with that and all it owed."""
        self._close()
        owed = self._missed + self._delivered
        return [
            (path, missed, owed[path])
            for path, missed in self._missed.most_common()
            if missed >= 100 or (missed >= 10 and missed * 100 >= owed[path])
        ]

    def _close(self) -> None:
        for path, line in self._counting.heard(Source.CAPTURE).lines.items():
            self._missed[path] += sum(miss.count for miss in line.misses)
            self._delivered[path] += line.delivered
        self._counting = Counting()
