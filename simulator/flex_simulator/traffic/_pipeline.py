"""Takes each day's messages through a scenario's faults, and out as datagrams in order of arrival."""

from collections.abc import Iterable, Iterator
from datetime import date
from heapq import heappop, heappush
from random import Random

from msgspec.structs import replace

from flex_schemas.capture import Datagram
from flex_simulator.scenario import Scenario, faults
from flex_simulator.traffic._exchange_faults import AtExchange, Numbering, Stalling, Straying
from flex_simulator.traffic._line_faults import JoiningLate, OnTheWay, Overflowing, Reordering, Weather
from flex_simulator.traffic._packing import Packing
from flex_simulator.traffic._stage import Stage
from flex_simulator.traffic._transmission import Stream, Transmission


class Pipeline:
    """One pass over a scenario's days. A capture has had its weather, so `weather` is off for one.

    A day may be carried in any number of stretches. If it is `live`, faults can be started between them.
    """

    def __init__(self, scenario: Scenario, port: int, *, weather: bool, live: bool = False) -> None:
        #: While set, the scenario's faults take no message and its network is perfect.
        self.calm = False
        #: The faults that were started, and not stopped, by their number.
        self.started: dict[int, Stage] = {}
        self._scenario = scenario
        self._port = port
        self._has_weather = weather
        self._live = live
        self._idle = set(range(len(scenario.faults)))
        self._starts = 0
        self._stopped: set[int] = set()
        self._pending: list[tuple[int, int, Datagram]] = []
        self._order = 0

    def datagrams(self, days: Iterable[tuple[date, Stream]]) -> Iterator[Datagram]:
        for number, (day, stream) in enumerate(days, 1):
            self.begin(number, day)
            yield from self.carry(stream, last=True)
        yield from self.rest()

    def idle_faults(self) -> list[str]:
        """Once the pass is over, the faults that found no message to happen to."""
        return [f"faults[{index + 1}] ({self._scenario.faults[index].kind})" for index in sorted(self._idle)]

    def begin(self, number: int, day: date) -> None:
        """Start a day, which is the scenario's `number`th."""
        self._day = day
        self._scripted = {
            index: self._stage(fault, index)
            for index, fault in enumerate(self._scenario.faults)
            if fault.day in (None, number)
        }
        for stage in self.started.values():
            stage.chosen.begin(day)
        self._numbering = Numbering()
        self._packing = Packing(self._scenario.wire.frames_per_datagram)
        self._weather = Weather(self._scenario.network, self._random("weather"))
        self._last_data: dict[int | None, Transmission] = {}

    def start(self, fault: faults.Fault, now_ns: int) -> int:
        """Start a fault that lasts until it is stopped, and give its number."""
        self._starts += 1
        stage = self.started[self._starts] = self._stage(fault, f"started/{self._starts}")
        stage.chosen.last_from(now_ns)
        if isinstance(stage, Straying):
            stage.latest = self._last_data.get(stage.fault.group)
        return self._starts

    def stop(self, number: int, now_ns: int) -> None:
        """The fault ends with the next stretch, in which it gives up what it has held back."""
        chosen = self.started[number].chosen
        chosen.until_ns = min(chosen.until_ns, now_ns)
        self._stopped.add(number)

    def carry(self, stream: Stream, *, last: bool = False) -> Iterator[Datagram]:
        """What has arrived by the end of a stretch. `last` says that the day ends with it."""
        for stage in self._scripted.values():
            stage.chosen.asleep = self.calm
        stages = [(stage, last) for stage in self._scripted.values()]
        stages += [(stage, last or number in self._stopped) for number, stage in self.started.items()]
        while self._stopped:
            del self.started[self._stopped.pop()]
        if self._live:
            stream = self._noting_data(stream)
        for stage, ends in stages:
            if stage.at_exchange:
                stream = stage(stream, ends)
        if self._live or any(stage.at_exchange for stage, _ in stages):
            stream = self._numbering(stream)
        if self._has_weather and self._scenario.wire.frames_per_datagram > 1:
            stream = self._packing(stream, last)
        if self._has_weather and not self.calm:
            stream = self._weather(stream)
        for stage, ends in stages:
            if not stage.at_exchange:
                stream = stage(stream, ends)
        yield from self._arrivals(stream)
        self._idle -= {index for index, stage in self._scripted.items() if stage.chosen.taken}

    def rest(self) -> Iterator[Datagram]:
        """What is still on its way."""
        while self._pending:
            yield heappop(self._pending)[2]

    def _stage(self, fault: faults.Fault, purpose: object) -> Stage:
        kind: type[Stage]
        match fault:
            case faults.Stall():
                kind = Stalling
            case faults.Stray():
                kind = Straying
            case faults.Reorder():
                kind = Reordering
            case faults.LateJoin():
                kind = JoiningLate
            case faults.ReceiveOverflow():
                kind = Overflowing
            case _:
                kind = OnTheWay if isinstance(fault, faults.OnLines) else AtExchange
        return kind(fault, self._day, self._random(purpose), self._port)

    def _random(self, purpose: object) -> Random:
        """Each fault draws from its own stream, so adding one leaves the others as they were."""
        return Random(f"{self._scenario.seed}/{self._day}/{purpose}")

    def _noting_data(self, stream: Stream) -> Stream:
        for sent in stream:
            if sent.is_data:
                self._last_data[sent.group] = replace(sent)
            yield sent

    def _arrivals(self, stream: Stream) -> Iterator[Datagram]:
        pending, order = self._pending, self._order
        new = tuple.__new__  # half the cost of Datagram(...)
        for sent in stream:
            now_ns = sent.time_ns
            while pending and pending[0][0] <= now_ns:
                yield heappop(pending)[2]
            for copy in sent.copies:
                at_ns, payload = now_ns + copy.delay_ns, copy.damaged or sent.payload
                order += 1
                datagram = new(Datagram, (at_ns, copy.address, copy.port, payload, copy.cut))
                heappush(pending, (at_ns, order, datagram))
            self._order = order
