"""What a faultless exchange sends on a business day, and when."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from datetime import date, time
from operator import itemgetter
from random import Random
from zlib import crc32

from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.jst import ns_at, to_datetime
from flex_schemas.markers import Clock, Source, encode_marker
from flex_schemas.records import BatchKind, Control, ControlKind, MessageBody, Phase, TimePrecision
from flex_schemas.wire import (
    KEEP_ALIVE,
    LayoutName,
)
from flex_simulator.market import (
    IssueBody,
    Listing,
    MarketDay,
    base_price,
    issue_information,
    multicast_group,
)
from flex_simulator.market._listing import Tag
from flex_simulator.market._roster import Roster, Step
from flex_simulator.scenario import Scenario
from flex_simulator.scenario.events import Resend
from flex_simulator.scenario.feed import Group
from flex_simulator.traffic._transmission import SECOND_NS, Copy, Stream, Transmission, nanoseconds
from flex_simulator.traffic._voice import Voice

_MINUTE_NS = 60 * SECOND_NS
#: How long the clock runs before communication starts and after it ends.
_MARGIN_NS = 10 * _MINUTE_NS
# As observed on a real group.
_START_DELAY_NS = 448_000_000
_FIRST_HEALTH_CHECK_NS = 2 * SECOND_NS
_HEALTH_CHECK_DELAY_NS = 50_000_000
#: Before a batch, and between two on one group.
_PAUSE_NS = 3 * SECOND_NS
_MARKET_OPEN = time(9)

_PRECISIONS = {
    "none": None,
    "minutes": TimePrecision.MINUTE,
    "seconds": TimePrecision.SECOND,
    "milliseconds": TimePrecision.MILLISECOND,
}
BATCH_ORDER = (
    BatchKind.ISSUE_INFORMATION,
    BatchKind.BASE_PRICE,
    BatchKind.CB_BASE_PRICE,
    BatchKind.MULTICAST_GROUP,
)
_DEFAULT_PRICE_GROUPS = range(51, 59)

#: A time, who speaks, what, and in which batch. A code stands for a trade; only a message has a voice.
Cue = tuple[int, Voice | None, MessageBody | str | Step | Transmission, BatchKind | None]


class Schedule:
    """Lays out a scenario's days."""

    def __init__(self, scenario: Scenario, layout: LayoutName, port: int) -> None:
        self._scenario = scenario
        self._wire = scenario.wire
        self._layout = layout
        self._port = port
        self.spacing_ns = SECOND_NS // scenario.wire.messages_per_second
        self._price_groups = [g.number for g in scenario.groups if g.traffic] or _DEFAULT_PRICE_GROUPS
        self._carriers = {kind: [g for g in scenario.groups if kind in g.carries] for kind in BATCH_ORDER}

    def day(self, number: int, today: MarketDay, tomorrow: MarketDay) -> Stream:
        """Every group's messages and the clock, in order of time."""
        roster, final = Roster.of(today), number == self._scenario.days
        cues = self.cues(number, self.voices(), roster, lambda: Roster.of(tomorrow), final=final)
        return filter(None, (self.spoken(cue, roster) for cue in cues))

    def voices(self) -> list[Voice]:
        """The groups, before a day's first message."""
        return [Voice(group, self._scenario, self._layout, self._port) for group in self._scenario.groups]

    def cues(
        self,
        number: int,
        voices: Sequence[Voice],
        today: Roster,
        tomorrow: Callable[[], Roster],
        *,
        final: bool,
    ) -> Iterator[Cue]:
        """A day, in order of time. A batch reads its roster only when the cue after its start is wanted."""
        groups = [self._items(voice, number, today, tomorrow) for voice in voices]
        clock = self._clock(today.day, final)
        return heapq.merge(clock, *groups, self._keep_alives(today.day, voices), key=itemgetter(0))

    def spoken(self, cue: Cue, today: Roster) -> Transmission | None:
        time_ns, voice, what, batch = cue
        if isinstance(what, Transmission):
            return what
        assert voice
        if isinstance(what, Step):
            issue = today.take(what)
            return voice.say(time_ns, self.update(issue, what.tag, today.day)) if issue else None
        return voice.say(time_ns, what, batch)

    def update(self, issue: Listing, tag: Tag, day: date) -> IssueBody:
        if tag == "II":
            return issue_information(issue, day, self._layout, None)
        return base_price(issue, day, self._wire.tick_tables)

    def carries(self, group: Group, issue: Listing, tag: Tag) -> bool:
        """Whether an issue's updates are sent on a group."""
        kind = batch_of(issue, tag)
        return kind in group.carries and bool(self._share(group, kind, [issue]))

    def tick(self, time_ns: int, *, final: bool = False) -> Transmission:
        marker = encode_marker(Clock(time_ns, Source.SIMULATED, final=final))
        return Transmission(time_ns, marker, (Copy(0, CLOCK_ADDRESS, self._port),))

    def bodies(self, market: MarketDay, clock: time, *, evening: bool) -> Iterator[IssueBody]:
        """What all the groups' batches for a day would hold at a time."""
        listings = market.as_of(clock)
        for kind in BATCH_ORDER[: -1 if evening else None]:
            for group in self._carriers[kind]:
                yield from self.batch(group, kind, listings, market.day)

    def _clock(self, day: date, final: bool) -> Iterator[Cue]:
        times = self._scenario.timetable
        first, last = (
            max(ns_at(day, times.start) - _MARGIN_NS, ns_at(day)),
            ns_at(day, times.end) + _MARGIN_NS,
        )
        for time_ns in (*range(first, last, _MINUTE_NS), last):
            yield time_ns, None, self.tick(time_ns, final=final and time_ns == last), None

    def _keep_alives(self, day: date, voices: Sequence[Voice]) -> Iterator[Cue]:
        """A router's, on every line, half a minute away from the health checks."""
        if not self._wire.keep_alives:
            return
        times, copies = self._scenario.timetable, tuple(copy for voice in voices for copy in voice.copies)
        for time_ns in range(ns_at(day, times.start) + _MINUTE_NS // 2, ns_at(day, times.end), _MINUTE_NS):
            yield time_ns, None, Transmission(time_ns, KEEP_ALIVE, copies), None

    def _items(
        self, voice: Voice, number: int, today: Roster, tomorrow: Callable[[], Roster]
    ) -> Iterator[Cue]:
        day, times = today.day, self._scenario.timetable
        start_ns, end_ns = ns_at(day, times.start), ns_at(day, times.end)
        last_ns = start_ns + _START_DELAY_NS
        yield self.control(last_ns, voice, ControlKind.COMMUNICATION, Phase.START)
        minutes = range(start_ns - start_ns % _MINUTE_NS + _MINUTE_NS, end_ns, _MINUTE_NS)
        checks = sorted((start_ns + _FIRST_HEALTH_CHECK_NS, *(ns + _HEALTH_CHECK_DELAY_NS for ns in minutes)))
        for item in heapq.merge(
            (self.control(ns, voice, ControlKind.HEALTH_CHECK) for ns in checks if ns > last_ns),
            self._data(voice, number, today, tomorrow),
            self._background(voice, today),
            key=itemgetter(0),
        ):
            yield item
        yield self.control(
            max(end_ns, item[0]) + _START_DELAY_NS, voice, ControlKind.COMMUNICATION, Phase.END
        )

    def _data(
        self, voice: Voice, number: int, today: Roster, tomorrow: Callable[[], Roster]
    ) -> Iterator[Cue]:
        """Batches and updates. A group sends one at a time, so each waits for the one before."""
        group = voice.group
        random = Random(f"{self._scenario.seed}/lateness/{today.day}/{group.number}")
        work: list[tuple[time, Step | tuple[BatchKind, bool]]] = [*self._batches(group, number)]
        work += [
            (step.at, step) for step in today.steps if self.carries(group, today.issues[step.key], step.tag)
        ]
        time_ns = 0
        for at, job in sorted(work, key=itemgetter(0)):
            if isinstance(job, Step):
                time_ns = max(time_ns + self.spacing_ns, ns_at(today.day, at) + SECOND_NS)
                yield time_ns, voice, job, None
                continue
            kind, evening = job
            due_ns = ns_at(today.day, at) + nanoseconds(random.uniform(0, self._wire.lateness_seconds))
            time_ns = max(time_ns + SECOND_NS, due_ns + _PAUSE_NS)
            yield self.control(time_ns, voice, ControlKind(kind), Phase.START, kind)
            roster = tomorrow() if evening else today
            for body in self.batch(group, kind, roster.listings(None if evening else at), roster.day):
                time_ns += self.spacing_ns
                yield time_ns, voice, body, kind
            time_ns += self.spacing_ns
            yield self.control(time_ns, voice, ControlKind(kind), Phase.END, kind)

    def _batches(self, group: Group, number: int) -> Iterator[tuple[time, tuple[BatchKind, bool]]]:
        """When the group sends which batch, and whether it is the evening's, for the next business day."""
        times = self._scenario.timetable
        due = {
            BatchKind.ISSUE_INFORMATION: (times.issue_information, times.next_issue_information),
            BatchKind.BASE_PRICE: (times.base_price, times.next_base_price),
            BatchKind.CB_BASE_PRICE: (times.base_price, times.next_base_price),
            BatchKind.MULTICAST_GROUP: (times.multicast_group, None),
        }
        resends = [e for e in self._scenario.events if isinstance(e, Resend) and e.day in (None, number)]
        for kind, (morning, evening) in due.items():
            if kind not in group.carries:
                continue
            yield morning, (kind, False)
            if evening is not None:
                yield evening, (kind, True)
            for resend in resends:
                if resend.batch in (None, kind):
                    yield resend.at, (kind, evening is not None and resend.at >= evening)

    def _share(self, group: Group, kind: BatchKind, listings: Sequence[Listing]) -> Sequence[Listing]:
        """The issues whose data of a kind this group sends."""
        if kind is BatchKind.BASE_PRICE:
            listings = [issue for issue in listings if not issue.is_bond]
        elif kind is not BatchKind.ISSUE_INFORMATION and not self._wire.bond_prices:
            listings = [i for i in listings if not i.is_bond and kind is BatchKind.MULTICAST_GROUP]
        elif kind is BatchKind.CB_BASE_PRICE:
            listings = [issue for issue in listings if issue.is_bond]
        carriers = self._carriers[kind]
        if len(carriers) == 1:
            return listings
        place = carriers.index(group)
        return [issue for issue in listings if crc32(issue.code.encode()) % len(carriers) == place]

    def batch(
        self, group: Group, kind: BatchKind, listings: Sequence[Listing], day: date
    ) -> Iterator[IssueBody]:
        share = self._share(group, kind, listings)
        if kind is BatchKind.ISSUE_INFORMATION:
            share = [issue for issue in share if "II" not in issue.unsaid]
            return (issue_information(i, day, self._layout, serial) for serial, i in enumerate(share, 1))
        if kind is BatchKind.MULTICAST_GROUP:
            return (multicast_group(issue, day, self._price_groups) for issue in share)
        return (base_price(issue, day, self._wire.tick_tables) for issue in share if "BP" not in issue.unsaid)

    def _background(self, voice: Voice, today: Roster) -> Iterator[Cue]:
        if not (traffic := voice.group.traffic):
            return
        times = self._scenario.timetable
        opening = _MARKET_OPEN if times.start < _MARKET_OPEN < times.close else times.start
        first_ns = ns_at(today.day, opening) + SECOND_NS
        span_ns = max(ns_at(today.day, times.close) - first_ns, 0)
        codes = [issue.code for issue in today.listings() if not issue.is_bond] or ["7203"]
        for index in range(traffic):
            yield first_ns + span_ns * index // traffic, voice, codes[index % len(codes)], None

    def control(
        self,
        time_ns: int,
        voice: Voice,
        kind: ControlKind,
        phase: Phase | None = None,
        batch: BatchKind | None = None,
    ) -> Cue:
        if self._wire.control_time != "by_type":
            precision = _PRECISIONS[self._wire.control_time]
        elif kind is ControlKind.COMMUNICATION:
            precision = None
        else:
            precision = (
                TimePrecision.MINUTE if kind is ControlKind.ISSUE_INFORMATION else TimePrecision.SECOND
            )
        sent_time = to_datetime(time_ns).time() if precision else None
        return time_ns, voice, Control(kind, phase, sent_time=sent_time, precision=precision), batch


def batch_of(issue: Listing, tag: Tag) -> BatchKind:
    if tag == "II":
        return BatchKind.ISSUE_INFORMATION
    return BatchKind.CB_BASE_PRICE if issue.is_bond else BatchKind.BASE_PRICE
