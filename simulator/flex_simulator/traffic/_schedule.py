"""What a faultless exchange sends on a business day, and when."""

import heapq
from collections.abc import Iterator, Sequence
from datetime import date, time
from itertools import count
from operator import attrgetter, itemgetter
from random import Random
from zlib import crc32

from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.jst import ns_at, to_datetime
from flex_schemas.markers import Clock, Source, encode_marker
from flex_schemas.records import BatchKind, Control, ControlKind, MessageBody, Phase, TimePrecision
from flex_schemas.wire import (
    CONTROL_TYPES,
    KEEP_ALIVE,
    SCHEDULED,
    UNSCHEDULED,
    LayoutName,
    Message,
    build_frame,
    encode,
)
from flex_schemas.wire.mbo import control_tag, encode_packet
from flex_simulator.market import (
    IssueBody,
    Listing,
    MarketDay,
    base_price,
    issue_information,
    multicast_group,
)
from flex_simulator.scenario import Scenario
from flex_simulator.scenario.events import Resend
from flex_simulator.scenario.feed import Group
from flex_simulator.traffic._transmission import SECOND_NS, Copy, Stream, Transmission, nanoseconds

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

_MESSAGE_TYPES = {kind: number for number, kind in CONTROL_TYPES.items()}
_PRICE_UPDATE = 100
_PRICE_TAGS = b"NO      14    1    1\x13VL  0           100+"
_ORDER_TAG = b"A" + bytes(19)
_PRECISIONS = {
    "none": None,
    "minutes": TimePrecision.MINUTE,
    "seconds": TimePrecision.SECOND,
    "milliseconds": TimePrecision.MILLISECOND,
}
_BATCH_ORDER = (
    BatchKind.ISSUE_INFORMATION,
    BatchKind.BASE_PRICE,
    BatchKind.CB_BASE_PRICE,
    BatchKind.MULTICAST_GROUP,
)
_DEFAULT_PRICE_GROUPS = range(51, 59)

#: A time, a body or else the code of an issue whose price moved, and the batch.
_Item = tuple[int, MessageBody | str, BatchKind | None]


class Schedule:
    """Lays out a scenario's days."""

    def __init__(self, scenario: Scenario, layout: LayoutName, port: int) -> None:
        self._scenario = scenario
        self._wire = scenario.wire
        self._layout = layout
        self._port = port
        self._spacing_ns = SECOND_NS // scenario.wire.messages_per_second
        self._price_groups = [g.number for g in scenario.groups if g.traffic] or _DEFAULT_PRICE_GROUPS
        self._carriers = {kind: [g for g in scenario.groups if kind in g.carries] for kind in _BATCH_ORDER}

    def day(self, number: int, today: MarketDay, tomorrow: MarketDay) -> Stream:
        """Every group's messages and the clock, in order of time."""
        groups = [
            self._numbered(group, self._items(group, number, today, tomorrow))
            for group in self._scenario.groups
        ]
        clock = self._clock(today.day, final=number == self._scenario.days)
        return heapq.merge(clock, *groups, self._keep_alives(today.day), key=attrgetter("time_ns"))

    def bodies(self, market: MarketDay, clock: time, *, evening: bool) -> Iterator[IssueBody]:
        """What all the groups' batches for a day would hold at a time."""
        listings = market.as_of(clock)
        for kind in _BATCH_ORDER[: -1 if evening else None]:
            for group in self._carriers[kind]:
                yield from self._batch(group, kind, listings, market.day)

    def _clock(self, day: date, final: bool) -> Stream:
        times = self._scenario.timetable
        first, last = (
            max(ns_at(day, times.start) - _MARGIN_NS, ns_at(day)),
            ns_at(day, times.end) + _MARGIN_NS,
        )
        copies = (Copy(0, CLOCK_ADDRESS, self._port),)
        for time_ns in (*range(first, last, _MINUTE_NS), last):
            marker = Clock(time_ns, Source.SIMULATED, final=final and time_ns == last)
            yield Transmission(time_ns, encode_marker(marker), copies)

    def _keep_alives(self, day: date) -> Stream:
        """A router's, on every line, half a minute away from the health checks."""
        if not self._wire.keep_alives:
            return
        times, lines = self._scenario.timetable, self._scenario.network.lines
        addresses = (address for group in self._scenario.groups for address in group.addresses(lines))
        copies = tuple(Copy(0, address, self._port) for address in addresses)
        for time_ns in range(ns_at(day, times.start) + _MINUTE_NS // 2, ns_at(day, times.end), _MINUTE_NS):
            yield Transmission(time_ns, KEEP_ALIVE, copies)

    def _items(self, group: Group, number: int, today: MarketDay, tomorrow: MarketDay) -> Iterator[_Item]:
        day, times = today.day, self._scenario.timetable
        start_ns, end_ns = ns_at(day, times.start), ns_at(day, times.end)
        last_ns = start_ns + _START_DELAY_NS
        yield self._control(last_ns, ControlKind.COMMUNICATION, Phase.START)
        minutes = range(start_ns - start_ns % _MINUTE_NS + _MINUTE_NS, end_ns, _MINUTE_NS)
        checks = sorted((start_ns + _FIRST_HEALTH_CHECK_NS, *(ns + _HEALTH_CHECK_DELAY_NS for ns in minutes)))
        for item in heapq.merge(
            (self._control(ns, ControlKind.HEALTH_CHECK) for ns in checks if ns > last_ns),
            self._data(group, number, today, tomorrow),
            self._background(group, today),
            key=itemgetter(0),
        ):
            yield item
        yield self._control(max(end_ns, item[0]) + _START_DELAY_NS, ControlKind.COMMUNICATION, Phase.END)

    def _data(self, group: Group, number: int, today: MarketDay, tomorrow: MarketDay) -> Iterator[_Item]:
        """Batches and updates. A group sends one at a time, so each waits for the one before."""
        random = Random(f"{self._scenario.seed}/lateness/{today.day}/{group.number}")
        work: list[tuple[time, Listing | tuple[BatchKind, bool]]] = [*self._batches(group, number)]
        for at, issue in today.updates:
            kind = BatchKind.CB_BASE_PRICE if issue.is_bond else BatchKind.BASE_PRICE
            if kind in group.carries and self._share(group, kind, [issue]):
                work.append((at, issue))
        time_ns = 0
        for at, job in sorted(work, key=itemgetter(0)):
            if isinstance(job, Listing):
                time_ns = max(time_ns + self._spacing_ns, ns_at(today.day, at) + SECOND_NS)
                yield time_ns, base_price(job, today.day), None
                continue
            kind, evening = job
            due_ns = ns_at(today.day, at) + nanoseconds(random.uniform(0, self._wire.lateness_seconds))
            time_ns = max(time_ns + SECOND_NS, due_ns + _PAUSE_NS)
            yield self._control(time_ns, ControlKind(kind), Phase.START, kind)
            listings, day = (tomorrow.listings, tomorrow.day) if evening else (today.as_of(at), today.day)
            for body in self._batch(group, kind, listings, day):
                time_ns += self._spacing_ns
                yield time_ns, body, kind
            time_ns += self._spacing_ns
            yield self._control(time_ns, ControlKind(kind), Phase.END, kind)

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

    def _batch(
        self, group: Group, kind: BatchKind, listings: Sequence[Listing], day: date
    ) -> Iterator[IssueBody]:
        share = self._share(group, kind, listings)
        if kind is BatchKind.ISSUE_INFORMATION:
            return (issue_information(i, day, self._layout, serial) for serial, i in enumerate(share, 1))
        if kind is BatchKind.MULTICAST_GROUP:
            return (multicast_group(issue, day, self._price_groups) for issue in share)
        return (base_price(issue, day) for issue in share)

    def _background(self, group: Group, today: MarketDay) -> Iterator[_Item]:
        times = self._scenario.timetable
        opening = _MARKET_OPEN if times.start < _MARKET_OPEN < times.close else times.start
        first_ns = ns_at(today.day, opening) + SECOND_NS
        span_ns = max(ns_at(today.day, times.close) - first_ns, 0)
        codes = [issue.code for issue in today.listings if not issue.is_bond] or ["7203"]
        for index in range(group.traffic):
            yield first_ns + span_ns * index // group.traffic, codes[index % len(codes)], None

    def _control(
        self, time_ns: int, kind: ControlKind, phase: Phase | None = None, batch: BatchKind | None = None
    ) -> _Item:
        if self._wire.control_time != "by_type":
            precision = _PRECISIONS[self._wire.control_time]
        elif kind is ControlKind.COMMUNICATION:
            precision = None
        else:
            precision = (
                TimePrecision.MINUTE if kind is ControlKind.ISSUE_INFORMATION else TimePrecision.SECOND
            )
        sent_time = to_datetime(time_ns).time() if precision else None
        return time_ns, Control(kind, phase, sent_time=sent_time, precision=precision), batch

    def _numbered(self, group: Group, items: Iterator[_Item]) -> Stream:
        addresses = group.addresses(self._scenario.network.lines)
        copies = tuple(Copy(line, address, self._port) for line, address in enumerate(addresses))
        number, mbo, layout = group.number, group.mbo, self._layout
        long_control = self._wire.control_length == 15
        numbers_data = not self._wire.blank_sequences
        numbers_controls = mbo or self._wire.numbered_controls
        numbers = count(1)
        sequence: int | None
        for time_ns, body, batch in items:
            if isinstance(body, str):
                sequence = next(numbers)
                yield Transmission(time_ns, _trade(group, sequence, body), copies, number, mbo, sequence)
                continue
            if isinstance(body, Control):
                sequence = next(numbers) if numbers_controls else None
                message_type = _MESSAGE_TYPES[body.control]
            else:
                sequence = next(numbers) if numbers_data else None
                message_type = SCHEDULED if batch else UNSCHEDULED
            if mbo and sequence and isinstance(body, Control):
                payload = encode_packet(number, sequence, [control_tag(body)])
            else:
                message = Message(number, sequence, message_type, body)
                payload = encode(message, layout, long_control=long_control)
            yield Transmission(time_ns, payload, copies, number, mbo, sequence, body, batch)


def _trade(group: Group, sequence: int, code: str) -> bytes:
    """A price or order message. Only its framing is true to life, since receivers here skip its tags."""
    if group.mbo:
        return encode_packet(group.number, sequence, [_ORDER_TAG], code=code)
    subject = b"1010111%12b" % code.encode().ljust(5)
    return build_frame(group.number, sequence, _PRICE_UPDATE, _PRICE_TAGS, subject)
