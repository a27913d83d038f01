"""The exchange's way through time. Each method gives datagrams, and has acted once they are all taken."""

from collections.abc import Iterable, Iterator
from itertools import chain

from flex_schemas import jst
from flex_schemas.capture import Datagram
from flex_schemas.records import Control, ControlKind, Phase
from flex_simulator._exchange._market import Market
from flex_simulator.scenario import Scenario
from flex_simulator.traffic import Pipeline, Schedule
from flex_simulator.traffic._schedule import Cue
from flex_simulator.traffic._transmission import Stream, Transmission

_MILLISECOND_NS = 1_000_000
_MINUTE_NS = 60_000 * _MILLISECOND_NS
_NEVER = 1 << 63


class Course:
    """It follows the scenario, and goes on after that with ordinary days, unless it is taken over by hand.

    `live` lets faults be started on the way. If it `ends`, the scenario's last clock says so.
    """

    def __init__(self, scenario: Scenario, market: Market, port: int, *, live: bool, ends: bool) -> None:
        self.scenario = scenario
        self.market = market
        self.schedule = Schedule(scenario, market.layout, port)
        self.pipeline = Pipeline(scenario, port, weather=True, live=live)
        self.now_ns = jst.ns_at(market.today.day)
        #: While set, the scenario waits: only health checks and the day's end come by themselves.
        self.by_hand = False
        self._ends = ends
        self._minute_ns = 0
        self._passed_ns = 0
        self._cue: Cue | None = None
        self._begin_day()

    @property
    def is_open(self) -> bool:
        """Whether communication has started, and not ended."""
        return any(voice.communication is Phase.START for voice in self.voices)

    def play_out(self) -> Iterator[Datagram]:
        """The rest of the scenario's days."""
        yield from self._rest_of_day()
        while self.market.number < self.scenario.days:
            self._next_day()
            yield from self._rest_of_day()
        for datagram in self.pipeline.rest():
            self.now_ns = max(self.now_ns, datagram.time_ns)
            yield datagram

    def until(self, until_ns: int, *, health_checks: bool = True) -> Iterator[Datagram]:
        """Let time pass."""
        if self.by_hand:
            stream = self._pulse(until_ns, health_checks)
            self._passed_ns, today = until_ns, self.market.today
            today.plan([step for step in today.steps if jst.ns_at(today.day, step.at) >= until_ns])
        else:
            while until_ns >= jst.ns_at(self.market.next_day):
                yield from self._rest_of_day(health_checks)
                self._next_day()
            stream = self._due(until_ns, health_checks)
        yield from self.pipeline.carry(chain(stream, self._reaching(until_ns)))

    def say(self, cues: Iterable[Cue]) -> Iterator[Datagram]:
        """Send messages now, whatever times their cues have."""
        spacing_ns = _MILLISECOND_NS if self.by_hand else self.schedule.spacing_ns

        def spoken() -> Stream:
            for _, voice, what, batch in cues:
                if sent := self.schedule.spoken((self.now_ns, voice, what, batch), self.market.today):
                    yield sent
                self.now_ns += spacing_ns
            yield self._beat()

        return self.pipeline.carry(spoken())

    def make_room(self) -> Iterator[Datagram]:
        """Come to where a message can be sent by hand: out of any batch, and in a day that has started."""
        if not self.by_hand:
            yield from self.pipeline.carry(self._to_end_of_batches())
            return
        if (day := jst.day_of(self.now_ns)) != self.market.today.day:
            yield from self.pipeline.carry(iter(()), last=True)
            self.market.turn_by_hand(day)
            self._begin_day()
        if all(voice.communication is None for voice in self.voices):
            self._minute_ns = _minute_after(self.now_ns)
            yield from self.until(self.now_ns)
            yield from self.say(
                self.schedule.control(self.now_ns, voice, ControlKind.COMMUNICATION, Phase.START)
                for voice in self.voices
            )

    def skip_to(self, time_ns: int) -> None:
        """Begin a day by hand at a time, with no sign that the feed was listened to before."""
        self.now_ns = self._passed_ns = time_ns

    def take_over(self) -> None:
        self.by_hand = self.pipeline.calm = True
        self._minute_ns = _minute_after(self.now_ns - 1)  # a scenario's checks come just after the minute

    def hand_back(self) -> None:
        """What the scenario would have sent in the time that was passed by hand is never sent."""
        self.by_hand = self.pipeline.calm = False
        in_batch: set[object] = set()
        while (cue := self._peek()) and (cue[0] < self._passed_ns or in_batch):
            self._cue = None
            _, voice, what, batch = cue
            if batch and isinstance(what, Control):
                (in_batch.add if what.phase is Phase.START else in_batch.discard)(voice)

    def close(self) -> Iterator[Datagram]:
        """Let a day by hand run out, and tell the receiver to stop waiting for any hole."""
        if self.is_open:
            yield from self.until(max(self._end_ns(), self.now_ns) + _MINUTE_NS)
        final = self.schedule.tick(self.now_ns, final=True)
        yield from self.pipeline.carry(iter((final, self._beat())))

    def _begin_day(self) -> None:
        market = self.market
        self.voices = self.schedule.voices()
        self.pipeline.begin(market.number, market.today.day)
        final = self._ends and market.number == self.scenario.days
        self._cues = self.schedule.cues(
            market.number, self.voices, market.today, market.tomorrow, final=final
        )
        self._cue = None

    def _next_day(self) -> None:
        self.market.turn()
        self._begin_day()

    def _rest_of_day(self, health_checks: bool = True) -> Iterator[Datagram]:
        return self.pipeline.carry(self._due(_NEVER, health_checks), last=True)

    def _peek(self) -> Cue | None:
        self._cue = self._cue or next(self._cues, None)
        return self._cue

    def _due(self, until_ns: int, health_checks: bool = True) -> Stream:
        """The scenario's messages before a time. One that had to wait for a hand's is late."""
        spoken, today = self.schedule.spoken, self.market.today
        while (cue := self._peek()) and cue[0] < until_ns:
            self._cue = None
            time_ns, voice, what, batch = cue
            if voice and isinstance(what, Control):
                if what.control is ControlKind.HEALTH_CHECK and not health_checks:
                    continue
                if what.control is ControlKind.COMMUNICATION and what.phase is voice.communication:
                    continue
                if time_ns < self.now_ns:
                    cue = self.schedule.control(self.now_ns, voice, what.control, what.phase, batch)
            elif time_ns < self.now_ns:
                if voice is None:
                    continue
                cue = self.now_ns, voice, what, batch
            self.now_ns = cue[0]
            if sent := spoken(cue, today):
                yield sent

    def _to_end_of_batches(self) -> Stream:
        while any(voice.in_batch for voice in self.voices) and (cue := self._peek()):
            yield from self._due(cue[0] + 1)

    def _pulse(self, until_ns: int, health_checks: bool) -> Stream:
        while self.is_open and (minute_ns := self._minute_ns) <= until_ns:
            self._minute_ns += _MINUTE_NS
            self.now_ns = max(self.now_ns, minute_ns)
            yield self.schedule.tick(self.now_ns)
            over = minute_ns >= self._end_ns()
            kind, phase = (ControlKind.COMMUNICATION, Phase.END) if over else (ControlKind.HEALTH_CHECK, None)
            for voice in self.voices if over or health_checks else ():
                if sent := self.schedule.spoken(
                    self.schedule.control(self.now_ns, voice, kind, phase), self.market.today
                ):
                    yield sent

    def _reaching(self, time_ns: int) -> Stream:
        self.now_ns = max(self.now_ns, time_ns)
        yield self.schedule.tick(self.now_ns)
        yield self._beat()

    def _beat(self) -> Transmission:
        """It goes to no line, and only shows the faults and the lines what time it is."""
        return Transmission(self.now_ns, b"", ())

    def _end_ns(self) -> int:
        return jst.ns_at(self.market.today.day, self.scenario.timetable.end)


def _minute_after(time_ns: int) -> int:
    return time_ns - time_ns % _MINUTE_NS + _MINUTE_NS
