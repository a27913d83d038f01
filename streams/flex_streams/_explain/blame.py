"""Where the evidence points for each loss. A party is named only if no other fits as well."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate

from flex_streams._explain.heard import MS, SECOND, Gap, GapFinder, Heard, Lapse, Path, Span
from flex_streams._explain.records import Party
from flex_streams.rules._words import clock, counted, joined

Blame = tuple[Party, str]

#: A drop is reported within this time of delivery going on.
_SLACK = 2 * SECOND
#: A group sends a health check this often.
_CHECK = 60 * SECOND
#: A line that lost others within so many numbers may have lost these by chance too: one, or several.
_NEAR_ONE, _NEAR_SEVERAL = 500, 50
#: So many messages are a burst, and so many separate losses a habit.
_BURST, _HABIT = 3, 10
_THINNED = (
    Party.CANNOT_TELL,
    "This is a cut, which may lack the evidence. Explain the capture that it came from.",
)


class _Spans:
    """Spans, to be found by their times or their numbers."""

    def __init__(self, spans: Sequence[Span]) -> None:
        self._by_time = sorted(spans, key=lambda span: span.start)
        self._starts = [span.start for span in self._by_time]
        self._ends = list(accumulate((max(span.end, span.until) for span in self._by_time), max))
        self._by_number = sorted(
            (span for span in spans if span.epoch is not None), key=lambda span: (span.epoch, span.first)
        )
        self._firsts = [(span.epoch, span.first) for span in self._by_number]
        self._lasts = list(accumulate(((span.epoch, span.last) for span in self._by_number), max))

    def during(self, start: int, end: int) -> list[Span]:
        some = self._by_time[bisect_left(self._ends, start) : bisect_right(self._starts, end)]
        return [span for span in some if max(span.end, span.until) >= start]

    def near(self, span: Span, numbers: int) -> list[Span]:
        if span.epoch is None:
            return []
        low, high = (span.epoch, span.first - numbers), (span.epoch, span.last + numbers)
        return self._by_number[bisect_left(self._lasts, low) : bisect_right(self._firsts, high)]


def _name(path: Path) -> str:
    return f"line {path.line}" + f" at {path.host}" * bool(path.host)


def _host(host: str) -> str:
    return f"Host {host}" if host else "This host"


class Judge:
    """`opens` is when the timetable has communication start."""

    def __init__(self, heard: Heard, gaps: GapFinder, opens: int) -> None:
        self._heard, self._opens, self._began = heard, opens, gaps.began
        self._paths: dict[str, list[Path]] = defaultdict(list)
        for path in sorted(heard.lines):
            self._paths[path.group].append(path)
        self._misses = {path: _Spans(line.misses) for path, line in heard.lines.items()}
        self._repeats = {path: _Spans(line.repeats) for path, line in heard.lines.items()}
        self._lags = {path: max(line.lags, default=0) for path, line in heard.lines.items()}
        #: A line that leads may have lost a message this long before any copy of it came.
        self._lead = max(self._lags.values(), default=0) + MS
        self._gaps = {label: _Spans(gaps.by_group.get(label, ())) for label in self._paths}
        self._absences = [lapse for lapse in heard.lapses if lapse.count is None]
        self._drops = sorted((one for one in heard.lapses if one.count), key=lambda lapse: lapse.start)
        self._damaged = sorted(gaps.damaged, key=lambda entry: entry.time_ns)
        self._victims: dict[tuple[str, str, int, int], int] = {}

    def is_loss(self, gap: Gap) -> bool:
        """A gap that was filled, by lines that had not lost it, is told as the misses of the others."""
        filled = gap.late >= gap.count and not gap.repaired
        return not (filled and any(self._misses[path].near(gap, 0) for path in self._paths[gap.group]))

    def of_miss(self, path: Path, miss: Span) -> Blame:
        """Messages that another line or host delivered, and so were not lost upstream."""
        if self._heard.thinned:
            return _THINNED
        if lapse := self._lapse(path, miss):
            return lapse
        if not all(map(self._heard.lines[path].was_listened_to, (miss.start, miss.end))):
            return Party.CANNOT_TELL, "No capture is known to have been taking this line all the while."
        host, others = _host(path.host), [one for one in self._paths[path.group] if one != path]
        beside = [one for one in others if one.host == path.host]
        elsewhere = [one for one in others if one.line == path.line]
        if beside and all(self._has_twin(one, miss) for one in beside):
            habit = any(self._misses[one].near(miss, _NEAR_ONE)[1:] for one in (path, *beside))
            if habit and miss.count < _BURST:
                return Party.CANNOT_TELL, f"{host} missed them on every line, but one also loses others."
            return Party.HOST, f"{host} missed them on every line, while another host heard them."
        if elsewhere and all(self._has_twin(one, miss) for one in elsewhere):
            return Party.LINE, "Every host missed them on this line, and another line delivered them."
        if not beside and path.host not in self._heard.vigilant:
            return Party.CANNOT_TELL, f"{host} has no other line to compare, so it is the line or the host."
        if any(self._faltered(one, miss) for one in beside):
            return (
                Party.CANNOT_TELL,
                f"{host} lost as much on another line just then: the lines, or the host.",
            )
        if path.host in self._heard.vigilant:
            return Party.LINE, "Another line delivered them, and the host counted no drop."
        if dropped := self._heard.dropped:
            said = f"the capture says that its host dropped {counted(dropped, 'packet')}"
            return Party.CANNOT_TELL, f"It is the line or the host: {said}, and not when."
        lines = self._heard.lines
        if len(lines[path].misses) >= _HABIT * max(1, *(len(lines[one].misses) for one in beside)):
            return Party.LINE, "This line keeps losing messages that the host hears on another."
        lasted = miss.end - miss.start > 2 * max(self._lags[one] for one in (path, *beside))
        steady = not any(self._misses[one].during(miss.start, miss.end) for one in beside)
        if miss.count >= _BURST and lasted and steady:
            return Party.LINE, "The host went on hearing another line all the while."
        return Party.CANNOT_TELL, "It is the line or the host, whose own drops are not recorded here."

    def of_gap(self, gap: Gap) -> Blame:
        """Messages that no line delivered in time."""
        if self._heard.thinned:
            return _THINNED
        paths = self._paths[gap.group]
        if gap.joined and self._began > self._opens + _CHECK:
            return Party.HOST, f"Listening began only at {clock(self._began // MS)}."
        if gap.joined:
            return Party.CANNOT_TELL, "They were sent before listening began, or lost just after."
        lapses = {path: lapse for path in paths if (lapse := self._lapse(path, gap))}
        if paths and all(lapses.get(path, ("",))[0] is Party.HOST for path in paths):
            return Party.HOST, " ".join(dict.fromkeys(why for _, why in lapses.values()))
        if damaged := self._damage(gap):
            return damaged
        weak = {path: why for path in paths if path not in lapses and (why := self._weakness(path, gap))}
        witnesses = [path for path in paths if path not in lapses and path not in weak]
        hosts = {path.host for path in witnesses}
        if len(witnesses) == len(hosts):  # no host has two lines that were sound
            return Party.CANNOT_TELL, self._too_few(witnesses, weak, lapses)
        if gap.repaired:
            return Party.HOST, "Every line missed them here, while another host heard them."
        if gap.untraced:
            return Party.CANNOT_TELL, "They came late, and the journal does not say from where."
        alike = f"Every sound line {'was late with' if gap.late >= gap.count else 'missed'} just these"
        if len(hosts) > 1:
            return Party.UPSTREAM, f"{alike}, at {len(hosts)} hosts."
        others = self._gaps.keys() - {gap.group}
        if any(self._gaps[label].during(gap.start, gap.end) for label in others):
            return Party.CANNOT_TELL, (
                f"{alike}, but other groups lost messages then too. It is upstream, or this host's own "
                "network; a second host's recording would tell."
            )
        if hosts <= self._heard.vigilant:
            return Party.UPSTREAM, f"{alike}, and the host counted no drop."
        if others and gap.count > 1 and gap.end - gap.start > 2.5 * _CHECK:
            return Party.UPSTREAM, f"{alike}, for minutes in which the host lost nothing of other groups."
        return Party.CANNOT_TELL, (
            f"{alike}. It is upstream or the host, whose own drops are not recorded here; a bridge's "
            "recording or a second host's would tell."
        )

    def _too_few(self, witnesses: list[Path], weak: dict[Path, str], lapses: dict[Path, Blame]) -> str:
        facts = list(dict.fromkeys(why for _, why in lapses.values()))
        if weak:
            text = joined([f"{_name(path)} {why}" for path, why in weak.items()])
            facts.append(f"{text[0].upper()}{text[1:]}.")
        if witnesses:
            names = joined([_name(path) for path in witnesses])
            facts.append(f"With only {names} to go by, a loss on its path looks like one upstream.")
        elif not lapses:
            facts.append("The lines' own losses may have met.")
        return " ".join(facts)

    def _weakness(self, path: Path, gap: Gap) -> str:
        """Why a line's lack of some messages proves nothing."""
        start, end, numbers = (
            gap.start - _SLACK,
            gap.end + _SLACK,
            _NEAR_SEVERAL if gap.count > 1 else _NEAR_ONE,
        )
        misses = self._misses[path]
        found = misses.near(gap, numbers) + [
            one for one in misses.during(start, end) if one.epoch != gap.epoch
        ]
        if count := sum(miss.count for miss in found):
            return f"missed {counted(count, 'other message')} around them"
        return "delivered frames out of turn then" if self._repeats[path].near(gap, 0) else ""

    def _has_twin(self, path: Path, miss: Span) -> bool:
        """Whether a path missed the very same messages."""
        if not self._heard.exact and miss.count < min(_HABIT, miss.last - miss.first + 1):
            return False
        same = (miss.epoch, miss.first, miss.last, miss.count)
        found = self._misses[path].during(miss.start, miss.end)
        return any((one.epoch, one.first, one.last, one.count) == same for one in found)

    def _faltered(self, path: Path, miss: Span) -> bool:
        """Whether a line lost about as much at the same moment, as it would if their host had."""
        margin = self._lags[path] + MS
        start, end = miss.start - margin, miss.end + margin
        found = self._misses[path].during(start, end) + self._gaps[path.group].during(start, end)
        count = sum(one.count for one in found if one.end >= start)
        # The lines are a little apart, so a host that goes deaf leaves each a few misses beside the gap.
        edge = self._heard.exact and miss.end - miss.start <= margin and self._gaps[path.group].near(miss, 1)
        return bool(edge) or (count * 4 >= miss.count and (count >= _BURST or path.host != ""))

    def _damage(self, gap: Gap) -> Blame | None:
        def place(time_ns: int) -> int:
            return bisect_left(self._damaged, time_ns, key=lambda entry: entry.time_ns)

        some = self._damaged[place(gap.start - _SLACK) : place(gap.end + _SLACK)]
        found = [
            entry
            for entry in some
            if entry.group in (gap.group, None)
            if entry.sequence is None or gap.first <= entry.sequence <= gap.last
        ]
        if not found:
            return None
        if len(found) == gap.count and all(entry.digest in self._heard.damaged_alike for entry in found):
            return Party.UPSTREAM, "Every line brought the very same damaged bytes."
        return (
            Party.CANNOT_TELL,
            "A copy came damaged or cut short, and no line is known to have had a sound one.",
        )

    def _lapse(self, path: Path, span: Span) -> Blame | None:
        """What the host's own record says of the time of a loss."""
        host, doubts = _host(path.host), []
        for lapse in self._absences:
            if (
                lapse.host in (path.host, "")
                and lapse.start <= span.end + self._lead
                and span.start - self._lead <= lapse.end
            ):
                since = f" from {clock(lapse.start // MS)}" * (lapse.start >= self._began)
                text = f"{host} was not listening{since}"
                text += f" until {clock(lapse.end // MS)}" if lapse.end < self._began + 1440 * _CHECK else ""
                if self._covers(lapse, span):
                    return Party.HOST, f"{text}."
                doubts.append(f"{text}, which may not cover all of the time in which they were sent.")
        for line in (path.line, ""):
            drops = list(self._drops_in(path.host, line, span.start, max(span.end, span.until) + _SLACK))
            if dropped := sum(drop.count or 0 for drop in drops):
                text = f"{host} dropped {counted(dropped, 'datagram')} then"
                if dropped >= self._missed_around(path.host, line, drops[0].start, drops[-1].end):
                    return Party.HOST, f"{text}, which accounts for all that it missed."
                doubts.append(f"{text}, too few to account for all that it missed.")
        return (Party.CANNOT_TELL, " ".join(doubts)) if doubts else None

    def _covers(self, lapse: Lapse, span: Span) -> bool:
        """Whether a host was away whenever the messages can have been sent, near enough."""
        margins = (lapse.start - span.start, span.end - lapse.end)
        if not isinstance(span, Gap):
            # A file shows only when its host first and last heard something, not when it listened.
            at_edge = lapse.inferred and min(lapse.end - span.start, span.end - lapse.start) < _SLACK
            slack = (self._lead if span.count >= _BURST else -self._lead) if self._heard.exact else _SLACK
            return not at_edge and max(margins) <= slack
        length = span.end - span.start
        most_of_it = sum(margins) * 2 <= length or span.count * _CHECK <= length
        return min(margins) <= SECOND or (most_of_it and max(margins) <= _CHECK)

    def _drops_in(self, host: str, line: str, start: int, end: int) -> Iterator[Lapse]:
        first = bisect_left(self._drops, start - self._lead, key=lambda drop: drop.start)
        last = bisect_right(self._drops, end, key=lambda drop: drop.start)
        return (drop for drop in self._drops[first:last] if drop.line == line and drop.host in (host, ""))

    def _missed_around(self, host: str, line: str, start: int, end: int) -> int:
        """How many copies a host lacks that drops between two times could have been."""
        key = (host, line, start, end)
        if key not in self._victims:
            self._victims[key] = sum(
                span.count
                for path, misses in self._misses.items()
                if path.host == host and line in (path.line, "")
                for spans in (misses, self._gaps[path.group])
                for span in spans.during(start - _SLACK, end + self._lead)
            )
        return self._victims[key]
