"""One capture, sent one or more times."""

import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, count

from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.capture import Block, Capture, Datagram, join_destination
from flex_schemas.jst import to_datetime
from flex_schemas.markers import Clock, Source, encode_marker
from flex_simulator.replay._lines import Line, Lines
from flex_simulator.replay._maps import ReplayError, Routes
from flex_simulator.replay._readdress import NOT_CHOSEN, readdress
from flex_simulator.replay._selection import Selection
from flex_simulator.sending import Guard, Pace, Sender, Sent, send_blocks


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
        self._guard = Guard(self._routes.interface, self._routes.named, self._routes.ttl)
        self._lines = Lines(self._routes)
        self._targets: dict[int, int] = {}
        self._surveyed = False
        self._first_ns: int | None = None
        self._last_ns = 0
        #: The destinations that the survey found traffic for within the window.
        self._in_window: set[int] = set()
        self.tally = Tally()

    @property
    def lines(self) -> list[Line]:
        """The chosen lines that have been met so far."""
        return [line for line in self._lines if self._is_chosen(line)]

    def survey(self, *, loop: int = 1, limit: int | None = None) -> list[Line]:
        """Read the capture through, and give the lines that would be sent. This uses up a pipe.

        It refuses what `run` would refuse with the same `loop` and `limit`, and opens no socket.
        """
        self._check_passes(loop, limit)
        windowed = self._selection.start is not None or self._selection.end is not None
        if not self._surveyed:
            blocks = map(self._spanned, self._capture.blocks())
            self._admit(self._lines.discover(self._watching_window(blocks) if windowed else blocks))
            self._surveyed = True
            self._check_choice()
        if windowed and not any(join_destination(*line.origin) in self._in_window for line in self.lines):
            raise self._nothing_to_send()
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
        pace: Pace | None = None,
        *,
        loop: int = 1,
        limit: int | None = None,
        progress: Callable[[Sent], None] | None = None,
    ) -> Tally:
        """Send `loop` passes (0: without end), each a new run, and at most `limit` datagrams in all."""
        self._check_passes(loop, limit)
        if self._capture.rereadable:
            self.survey()
        routes = self._routes
        for _ in range(loop) if loop else count():
            before = self.tally.sent
            self.tally.passes += 1
            began = time.monotonic()
            try:
                with Sender(
                    Source.CAPTURE,
                    port=routes.clock_port,
                    interface=routes.interface,
                    destinations=routes.named,
                    ttl=routes.ttl,
                ) as sender:
                    self._send(sender, pace or Pace(), limit, self._counting(progress))
            finally:
                self.tally.wall_seconds += time.monotonic() - began
                self.tally.not_flex += self._capture.stats.other.total()
            if self.tally.sent == before:
                self._check_choice()
                raise self._nothing_to_send()
            if self.tally.sent == limit:
                break
        return self.tally

    def _send(self, sender: Sender, pace: Pace, limit: int | None, progress: Callable[[Sent], None]) -> None:
        blocks = map(self._spanned, self._capture.blocks())
        if (first := next(blocks, None)) is not None:
            start_ns, end_ns = self._selection.window_ns(first.index[0])
            traffic = self._traffic(first, blocks, 0 if self._selection.warm else start_ns, end_ns, limit)
            send_blocks(traffic, sender, pace, progress, paced_from_ns=start_ns)

    def _check_passes(self, loop: int, limit: int | None) -> None:
        if loop < 0 or (limit is not None and limit < 1):
            raise ReplayError("--loop must be 0 or more, and --limit 1 or more")
        if loop != 1 and not self._capture.rereadable:
            raise ReplayError(f"--loop needs a file: {self._capture.name} can be read only once")

    def _counting(self, progress: Callable[[Sent], None] | None) -> Callable[[Sent], None]:
        before = self.tally.sent

        def count_and_tell(sent: Sent) -> None:
            self.tally.sent = before + sent.datagrams
            if progress is not None:
                progress(sent)

        return count_and_tell

    def _spanned(self, block: Block) -> Block:
        if self._first_ns is None:
            self._first_ns = block.index[0]
        self._last_ns = max(self._last_ns, block.index[-4])
        return block

    def _watching_window(self, blocks: Iterator[Block]) -> Iterator[Block]:
        window = None
        for block in blocks:
            start_ns, end_ns = window = window or self._selection.window_ns(block.index[0])
            times = block.index[::4]
            if start_ns <= max(times) and min(times) < end_ns:
                pairs = zip(times, block.index[1::4], strict=True)
                self._in_window.update(to for time_ns, to in pairs if start_ns <= time_ns < end_ns)
            yield block

    def _nothing_to_send(self) -> ReplayError:
        first, last = (f"{to_datetime(t):%Y-%m-%d %H:%M:%S}" for t in (self._first_ns or 0, self._last_ns))
        span = f"{self._capture.name} runs from {first} to {last} JST"
        return ReplayError(f"nothing to send: {span}, with no chosen FLEX in the window")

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
        for line in lines:
            target = join_destination(*line.target) if self._is_chosen(line) else NOT_CHOSEN
            self._targets[join_destination(*line.origin)] = target

    def _check_choice(self) -> None:
        lines, name = list(self._lines), self._capture.name
        if not lines:
            raise ReplayError(f"{name} has no FLEX in it: {self._capture.stats.describe()}")
        held = ", ".join(f"{line.label} {line.letter}" for line in lines)
        if missing := self._selection.groups - {line.label for line in lines}:
            raise ReplayError(f"{name} has no group {', '.join(sorted(missing))}; its lines are {held}")
        if not self.lines:
            raise ReplayError(f"{name} has no such line; its lines are {held}")
        for address_map in self._routes.address_maps:
            if not any(address_map.applies(*line.origin) for line in lines):
                self._warn(f"no FLEX line of {name} matches the map of {address_map.origin}")
        for port in sorted(self._routes.port_maps.keys() - {line.origin[1] for line in lines}):
            self._warn(f"no FLEX line of {name} is on port {port}, which --map-port names")

    def _traffic(
        self, first: Block, blocks: Iterator[Block], start_ns: int, end_ns: int, limit: int | None
    ) -> Iterator[Block]:
        """One pass: the chosen datagrams, readdressed, and clocks that mark the span to cover."""
        most = sys.maxsize if limit is None else min(limit - self.tally.sent, sys.maxsize)
        opening = [_clock(start_ns)] if first.index[0] < start_ns else []
        for block in chain([first], blocks):
            if not self._surveyed:
                self._admit(self._lines.discover([block]))
            chosen, kept, not_chosen, not_flex, markers = readdress(
                block, self._targets, start_ns, end_ns, most, join_destination(CLOCK_ADDRESS, 0)
            )
            self.tally.not_chosen += not_chosen
            self.tally.not_flex += not_flex
            self.tally.markers += markers
            if chosen:
                yield from opening
                opening.clear()
                yield chosen
            if not (most := most - kept):
                return
            if block.index[0] >= end_ns and min(block.index[::4]) >= end_ns:
                break
        if not opening and first.index[0] < end_ns <= self._last_ns:
            yield _clock(end_ns)


def _clock(time_ns: int) -> Block:
    return Block.of([Datagram(time_ns, CLOCK_ADDRESS, 0, encode_marker(Clock(time_ns, Source.CAPTURE)))])
