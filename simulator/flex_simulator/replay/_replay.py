"""One capture, sent one or more times."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, count

from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.capture import Block, Capture, Datagram
from flex_schemas.jst import to_datetime
from flex_schemas.markers import MARKER_PREFIX, Clock, Source, decode_marker, encode_marker
from flex_simulator.replay._lines import Line, Lines
from flex_simulator.replay._maps import Destination, ReplayError, Routes
from flex_simulator.replay._selection import Selection
from flex_simulator.sending import Guard, Sent, send


@dataclass(slots=True)
class Tally:
    """What became of the packets that were read, over all passes."""

    passes: int = 0
    sent: int = 0
    #: FLEX outside the window, or of other groups and lines.
    not_chosen: int = 0
    not_flex: int = 0
    #: flexbus's own markers. A replay sends clocks of its own in their place.
    markers: int = 0
    wall_seconds: float = 0


class Replay:
    """Sends a capture's FLEX lines again. `warn` is told what the operator should know, a sentence a call."""

    def __init__(
        self,
        capture: Capture,
        routes: Routes | None = None,
        selection: Selection | None = None,
        *,
        warn: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._capture = capture
        self._routes = routes or Routes()
        self._selection = selection or Selection()
        self._warn = warn
        self._guard = Guard(self._routes.interface, self._routes.named)
        self._lines = Lines(self._routes)
        self._targets: dict[int, Destination] = {}
        self._surveyed = False
        self._first_ns: int | None = None
        self._last_ns = 0
        self.tally = Tally()

    @property
    def lines(self) -> list[Line]:
        """The chosen lines that have been met so far."""
        return [line for line in self._lines if self._is_chosen(line)]

    def survey(self) -> list[Line]:
        """Read the capture through, and give the lines that would be sent. This uses up a pipe."""
        if not self._surveyed:
            self._admit(self._lines.discover(map(self._spanned, self._capture.blocks())))
            self._surveyed = True
            self._check_choice()
        return self.lines

    def fraction_at(self, time_ns: int) -> float | None:
        """How far through a pass that feed time is, or None for a pipe, whose end is not known."""
        if not self._surveyed or self._first_ns is None:
            return None
        start_ns, end_ns = self._selection.window_ns(self._first_ns)
        start_ns, end_ns = max(start_ns, self._first_ns), min(end_ns, self._last_ns)
        return min(1, max(0, (time_ns - start_ns) / max(1, end_ns - start_ns)))

    def run(
        self,
        *,
        speed: float | None = None,
        pps: float | None = None,
        topspeed: bool = False,
        max_gap: float | None = None,
        loop: int = 1,
        limit: int | None = None,
        progress: Callable[[Sent], None] | None = None,
    ) -> Tally:
        """Send `loop` passes (0: without end), each a new run, and at most `limit` datagrams in all."""
        if loop < 0 or (limit is not None and limit < 1):
            raise ReplayError("--loop must be 0 or more, and --limit 1 or more")
        if self._capture.rereadable:
            self.survey()
        elif loop != 1:
            raise ReplayError(f"--loop needs a file: {self._capture.name} can be read only once")
        for _ in range(loop) if loop else count():
            before = self.tally.sent
            self.tally.passes += 1
            self.tally.wall_seconds += send(
                self._traffic(limit),
                source=Source.CAPTURE,
                speed=speed,
                pps=pps,
                topspeed=topspeed,
                max_gap=max_gap,
                clock_port=self._routes.clock_port,
                interface=self._routes.interface,
                destinations=self._routes.named,
                ttl=self._routes.ttl,
                progress=progress,
            ).wall_seconds
            if self.tally.sent == before:
                self._check_choice()
                raise ReplayError(f"nothing was sent: {self._span()}, with no chosen FLEX in the window")
            if self.tally.sent == limit:
                break
        return self.tally

    def _spanned(self, block: Block) -> Block:
        if self._first_ns is None:
            self._first_ns = block.index[0]
        self._last_ns = max(self._last_ns, block.index[-4])
        return block

    def _span(self) -> str:
        first, last = (f"{to_datetime(t):%Y-%m-%d %H:%M:%S}" for t in (self._first_ns or 0, self._last_ns))
        return f"{self._capture.name} runs from {first} to {last} JST"

    def _is_chosen(self, line: Line) -> bool:
        groups, letters = self._selection.groups, self._selection.lines
        return (not groups or line.label in groups) and (not letters or line.letter in letters)

    def _admit(self, lines: list[Line]) -> None:
        """Check where new lines would go, before anything is sent there."""
        for line in filter(self._is_chosen, lines):
            self._guard.check(line.target[0])
            if line.number > 1:
                self._warn(
                    "group {} has a line {} at {}:{}, and a bridge joins only two; choose with --line".format(
                        line.label, line.letter, *line.origin
                    )
                )
        if lines:
            known = self._lines.by_destination.items()
            self._targets.update((key, line.target) for key, line in known if self._is_chosen(line))

    def _check_choice(self) -> None:
        lines, name = list(self._lines), self._capture.name
        if not lines:
            raise ReplayError(f"{name} has no FLEX in it: {self._capture.stats.describe()}")
        held = ", ".join(f"{line.label} {line.letter}" for line in lines)
        if missing := self._selection.groups - {line.label for line in lines}:
            raise ReplayError(f"{name} has no group {', '.join(sorted(missing))}; its lines are {held}")
        if not self._targets:
            raise ReplayError(f"{name} has no such line; its lines are {held}")
        for address_map in self._routes.address_maps:
            if not any(address_map.applies(*line.origin) for line in lines):
                self._warn(f"no FLEX line of {name} matches the map of {address_map.origin}")
        for port in sorted(self._routes.port_maps.keys() - {line.origin[1] for line in lines}):
            self._warn(f"no FLEX line of {name} is on port {port}, which --map-port names")

    def _traffic(self, limit: int | None) -> Iterator[Datagram]:
        """One pass: the chosen datagrams, readdressed, and clocks that mark the span to cover."""
        blocks = map(self._spanned, self._capture.blocks())
        if (first := next(blocks, None)) is None:
            return
        start_ns, end_ns = self._selection.window_ns(first.index[0])
        if first.index[0] < start_ns and (not self._surveyed or start_ns <= self._last_ns):
            yield _clock(start_ns)
        tally, targets, new = self.tally, self._targets, tuple.__new__
        try:
            for block in chain([first], blocks):
                if not self._surveyed:
                    self._admit(self._lines.discover([block]))
                data, numbers = block.data, iter(block.index)
                for time_ns, destination, offset, length in zip(
                    numbers, numbers, numbers, numbers, strict=True
                ):
                    payload = data[offset : offset + abs(length)]
                    in_window = start_ns <= time_ns < end_ns
                    if in_window and (target := targets.get(destination)):
                        tally.sent += 1
                        yield new(Datagram, (time_ns, target[0], target[1], payload, False))
                        if tally.sent == limit:
                            return
                    elif self._is_clock(destination, payload) and in_window:
                        yield _clock(time_ns)
                if min(block.index[::4]) >= end_ns:
                    break
            if first.index[0] < end_ns <= self._last_ns:
                yield _clock(end_ns)
        finally:
            tally.not_flex += self._capture.stats.other.total()

    def _is_clock(self, destination: int, payload: bytes) -> bool:
        """Count a datagram that is not sent."""
        if destination in self._lines.by_destination:
            self.tally.not_chosen += 1
        elif payload.startswith(MARKER_PREFIX):
            self.tally.markers += 1
            return isinstance(decode_marker(payload), Clock)
        else:
            self.tally.not_flex += 1
        return False


def _clock(time_ns: int) -> Datagram:
    return Datagram(time_ns, CLOCK_ADDRESS, 0, encode_marker(Clock(time_ns, Source.CAPTURE)))
