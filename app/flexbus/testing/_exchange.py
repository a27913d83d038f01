"""An exchange that is worked by hand: it numbers and times messages, and gives their datagrams."""

from collections.abc import Iterable, Iterator
from datetime import date

from flex_schemas import jst
from flex_schemas.addresses import CLOCK_ADDRESS, DEFAULT_PORT
from flex_schemas.capture import Datagram
from flex_schemas.errors import FlexError
from flex_schemas.markers import MARKER_PREFIX, Clock, Source, encode_marker
from flex_schemas.records import BatchKind, Control, ControlKind, MessageBody, Phase, TimePrecision
from flex_schemas.wire import CONTROL_TYPES, SCHEDULED, UNSCHEDULED, LayoutName, Message, encode, sniff
from flex_schemas.wire.mbo import control_tag, encode_packet
from flex_simulator.scenario import Scenario
from flex_simulator.scenario.feed import Group

_MS = 1_000_000
_MINUTE = 60_000 * _MS
_MESSAGE_TYPES = {kind: number for number, kind in CONTROL_TYPES.items()}


def line_numbers(line: str | None) -> set[int]:
    if line not in (None, "A", "B"):
        raise FlexError(f"{line!r} is not a line: use 'A' or 'B'")
    return {0, 1} if line is None else {"AB".index(line)}


def _minute_after(time_ns: int) -> int:
    return time_ns - time_ns % _MINUTE + _MINUTE


class Exchange:
    """It has the scenario's groups and wire format. Each message takes a millisecond of feed time."""

    def __init__(self, scenario: Scenario, now_ns: int) -> None:
        self.scenario = scenario
        self.now_ns = now_ns
        #: The lines, by group number, that lose what is sent. None stands for every group.
        self.losses: list[tuple[int | None, set[int]]] = []
        #: The day whose communication has been started, and whether it has not ended yet.
        self.started: date | None = None
        self._open = False
        self._checks_due_ns = 0
        self._sequences: dict[tuple[str, int], int] = {}
        self._out: list[Datagram] = []

    @property
    def day(self) -> date:
        return jst.day_of(self.now_ns)

    @property
    def layout(self) -> LayoutName:
        return self.scenario.wire.layout_on(self.scenario.date or self.day)

    def take(self) -> list[Datagram]:
        out, self._out = self._out, []
        return out

    def group(self, number: int) -> Group:
        for group in sorted(self.scenario.groups, key=lambda group: group.mbo):
            if group.number == number:
                return group
        numbers = ", ".join(str(group.number) for group in self.scenario.groups)
        raise FlexError(f"there is no group {number!r}; this feed has {numbers}")

    def carrier(self, kind: BatchKind) -> Group | None:
        return next((group for group in self.scenario.groups if kind in group.carries), None)

    def follow(self, datagrams: Iterable[Datagram], until_ns: int | None) -> Iterator[Datagram]:
        """Pass on a scenario's datagrams, noting where it leaves the time and each group's numbers."""
        for datagram in datagrams:
            if until_ns is not None and datagram.time_ns >= until_ns:
                break
            self.now_ns = max(self.now_ns, datagram.time_ns)
            if not datagram.payload.startswith(MARKER_PREFIX) and (seen := sniff(datagram.payload)):
                if self.started != self.day:
                    self.started, self._sequences = self.day, {}
                key = (str(seen.protocol), seen.group)
                self._sequences[key] = max(self._sequences.get(key, 0), seen.sequence or 0)
            yield datagram
        if until_ns is not None:
            self.tick(max(until_ns, self.now_ns))
            yield from self.take()
        self._open = self.started == self.day and self.now_ns <= self._end_ns()
        self._checks_due_ns = _minute_after(self.now_ns - 1)  # a scenario's come just after the minute

    def start(self) -> None:
        self.started, self._open, self._sequences = self.day, True, {}
        self._checks_due_ns = _minute_after(self.now_ns)
        self.tick(self.now_ns)
        for group in self.scenario.groups:
            self.control(group, ControlKind.COMMUNICATION, Phase.START)

    def advance(self, to_ns: int, *, health_checks: bool) -> None:
        """Health checks come on each minute, until communication ends."""
        while self._open and (minute_ns := self._checks_due_ns) <= to_ns:
            self._checks_due_ns += _MINUTE
            self.tick(max(minute_ns, self.now_ns))
            self._open = minute_ns < self._end_ns()
            for group in self.scenario.groups:
                if not self._open:
                    self.control(group, ControlKind.COMMUNICATION, Phase.END)
                elif health_checks:
                    self.control(group, ControlKind.HEALTH_CHECK)
        self.tick(max(to_ns, self.now_ns))

    def finish(self) -> None:
        """Let the day run out, and stop waiting for any hole."""
        if self._open:
            self.advance(self._end_ns() + _MINUTE, health_checks=True)
        self.tick(self.now_ns, final=True)

    def tick(self, time_ns: int, *, final: bool = False) -> None:
        self.now_ns = time_ns
        marker = encode_marker(Clock(time_ns, Source.SIMULATED, final=final))
        self._out.append(Datagram(time_ns, CLOCK_ADDRESS, DEFAULT_PORT, marker))

    def batch(self, group: Group, kind: BatchKind, bodies: Iterable[MessageBody]) -> None:
        self.control(group, ControlKind(kind), Phase.START)
        for body in bodies:
            self.message(group, body, SCHEDULED)
        self.control(group, ControlKind(kind), Phase.END)

    def control(self, group: Group, kind: ControlKind, phase: Phase | None = None) -> None:
        precision = {
            ControlKind.COMMUNICATION: None,
            ControlKind.ISSUE_INFORMATION: TimePrecision.MINUTE,
        }.get(kind, TimePrecision.SECOND)
        sent_time = jst.to_datetime(self.now_ns).time() if precision else None
        self.message(
            group, Control(kind, phase, sent_time=sent_time, precision=precision), _MESSAGE_TYPES[kind]
        )

    def message(self, group: Group, body: MessageBody, message_type: int = UNSCHEDULED) -> None:
        wire, key = self.scenario.wire, (str(group.protocol), group.number)
        sequence = self._sequences.get(key, 0) + 1
        numbered = (
            group.mbo or wire.numbered_controls if isinstance(body, Control) else not wire.blank_sequences
        )
        if group.mbo and isinstance(body, Control):
            payload = encode_packet(group.number, sequence, [control_tag(body)])
        else:
            message = Message(group.number, sequence if numbered else None, message_type, body)
            payload = encode(message, self.layout, long_control=wire.control_length == 15)
        if numbered:
            self._sequences[key] = sequence
        self.transmit(group, payload, {0, 1})

    def transmit(self, group: Group, payload: bytes, lines: set[int]) -> None:
        lost = {line for number, some in self.losses if number in (None, group.number) for line in some}
        for line, address in enumerate(group.addresses(self.scenario.network.lines)):
            if line in lines - lost:
                self._out.append(Datagram(self.now_ns, address, DEFAULT_PORT, payload))
        self.now_ns += _MS

    def _end_ns(self) -> int:
        return jst.ns_at(self.started or self.day, self.scenario.timetable.end)
