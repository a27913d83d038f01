"""Takes each day's messages through a scenario's faults, and out as datagrams in order of arrival."""

from collections.abc import Iterable, Iterator
from datetime import date
from functools import partial
from heapq import heappop, heappush, merge
from itertools import chain
from operator import attrgetter
from random import Random

from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.capture import Datagram
from flex_schemas.jst import ns_at
from flex_schemas.markers import Overflow, encode_marker
from flex_simulator.scenario import Scenario, faults
from flex_simulator.traffic._choose import Chooser
from flex_simulator.traffic._exchange_faults import at_exchange, renumbered, with_stray
from flex_simulator.traffic._line_faults import on_lines, weathered
from flex_simulator.traffic._packing import Packing
from flex_simulator.traffic._transmission import Copy, Stream, Transmission


class Pipeline:
    """One pass over a scenario's days. A capture has had its weather, so `weather` is off for one."""

    def __init__(self, scenario: Scenario, port: int, *, weather: bool) -> None:
        self._scenario = scenario
        self._port = port
        self._weather = weather
        self._idle = set(range(len(scenario.faults)))

    def datagrams(self, days: Iterable[tuple[date, Stream]]) -> Iterator[Datagram]:
        streams = (self._day(number, day, stream) for number, (day, stream) in enumerate(days, 1))
        return _arrivals(chain.from_iterable(streams))

    def idle_faults(self) -> list[str]:
        """Once the pass is over, the faults that found no message to happen to."""
        return [f"faults[{index + 1}] ({self._scenario.faults[index].kind})" for index in sorted(self._idle)]

    def _day(self, number: int, day: date, stream: Stream) -> Stream:
        todays = [(index, f) for index, f in enumerate(self._scenario.faults) if f.day in (None, number)]
        choosers = {
            index: Chooser(fault, day, self._random(day, index))
            for index, fault in todays
            if isinstance(fault, faults.Choice)
        }
        for index, fault in todays:
            if isinstance(fault, faults.Stray):
                stream = with_stray(
                    fault.group, ns_at(day, fault.at), stream, partial(self._idle.discard, index)
                )
            elif isinstance(fault, faults.ExchangeFault):
                stream = at_exchange(fault, choosers[index], stream)
        if any(isinstance(fault, faults.ExchangeFault | faults.Stray) for _, fault in todays):
            stream = renumbered(stream)
        if self._weather:
            if (most := self._scenario.wire.frames_per_datagram) > 1:
                stream = Packing(most)(stream, True)
            stream = weathered(self._scenario.network, self._random(day, "weather"), stream)
        for index, fault in todays:
            if isinstance(fault, faults.LineFault):
                stream = on_lines(fault, choosers[index], stream)
            elif isinstance(fault, faults.LateJoin | faults.ReceiveOverflow):
                stream = self._at_receiver(fault, ns_at(day, fault.at), stream)
                self._idle.discard(index)
        yield from stream
        self._idle -= {index for index, chooser in choosers.items() if chooser.taken}

    def _at_receiver(
        self, fault: faults.LateJoin | faults.ReceiveOverflow, at_ns: int, stream: Stream
    ) -> Stream:
        if isinstance(fault, faults.LateJoin):
            return (sent for sent in stream if sent.time_ns >= at_ns)
        marker = Transmission(
            at_ns, encode_marker(Overflow(fault.count)), (Copy(0, CLOCK_ADDRESS, self._port),)
        )
        return merge(stream, [marker], key=attrgetter("time_ns"))

    def _random(self, day: date, purpose: object) -> Random:
        """Each fault draws from its own stream, so adding one leaves the others as they were."""
        return Random(f"{self._scenario.seed}/{day}/{purpose}")


def _arrivals(stream: Stream) -> Iterator[Datagram]:
    pending: list[tuple[int, int, Datagram]] = []
    order = 0
    new = tuple.__new__  # half the cost of Datagram(...)
    for sent in stream:
        now_ns = sent.time_ns
        while pending and pending[0][0] <= now_ns:
            yield heappop(pending)[2]
        for copy in sent.copies:
            at_ns, payload = now_ns + copy.delay_ns, copy.damaged or sent.payload
            order += 1
            heappush(
                pending, (at_ns, order, new(Datagram, (at_ns, copy.address, copy.port, payload, copy.cut)))
            )
    while pending:
        yield heappop(pending)[2]
