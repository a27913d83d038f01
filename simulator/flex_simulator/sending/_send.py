"""Sends a stream of datagrams as one run."""

import time
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from flex_schemas.capture import Block, Datagram
from flex_schemas.markers import MARKER_PREFIX, Clock, Source, decode_marker
from flex_simulator.sending._pace import Pace
from flex_simulator.sending._sender import MILLISECOND_NS, Sender

_TICK_NS = 50 * MILLISECOND_NS
_SHORTEST_SLEEP_NS = 50_000  # about what a sleep overshoots by
_DATAGRAMS_A_REPORT = 2048


class Sent(NamedTuple):
    """How far a run has come. Markers are not counted."""

    datagrams: int
    payload_bytes: int
    #: Feed time, or None if there was nothing to send.
    time_ns: int | None
    wall_seconds: float
    run: str


def send(
    datagrams: Iterable[Datagram],
    *,
    source: Source,
    speed: float | None = None,
    pps: float | None = None,
    topspeed: bool = False,
    max_gap: float | None = None,
    port: int | None = None,
    interface: str | None = None,
    destinations: Iterable[str] = (),
    ttl: int | None = None,
    progress: Callable[[Sent], None] | None = None,
    stopped: Callable[[], bool] | None = None,
) -> Sent:
    """Send datagrams with their own spacing, and clock markers that carry their times.

    `speed` multiplies the pace, `pps` fixes it and `topspeed` drops it. `max_gap` is the longest wait, in
    seconds of wall time. `port` replaces every datagram's own; clocks use the first one's. Markers in the
    input are not sent, but the run covers the span of its clocks. Every 50 ms or 2,048 datagrams, `progress`
    is called and `stopped` is asked whether to end early. `Sender` explains the rest.
    """
    pace = Pace(speed=speed, pps=pps, topspeed=topspeed, max_gap=max_gap)
    with Sender(source, interface=interface, destinations=destinations, ttl=ttl) as sender:
        run = _Run(sender, pace, progress, stopped)
        run.play(_steps(datagrams), port, port)
    return run.report()


def send_blocks(
    blocks: Iterable[Block],
    sender: Sender,
    pace: Pace,
    progress: Callable[[Sent], None] | None = None,
    *,
    paced_from_ns: int = 0,
) -> Sent:
    """`send` for a capture's blocks, which at top speed need no Python object for each datagram.

    What comes before the feed time `paced_from_ns` is sent with no waiting.
    """
    run = _Run(sender, pace, progress, None)
    try:
        if pace.unpaced:
            run.burst(blocks)
        else:
            run.play(_steps(chain.from_iterable(blocks)), None, sender.port, paced_from_ns)
    finally:
        sent = run.report()  # an interrupted run's last count is exact too
    return sent


#: A time and a port, with an address and a payload, or with no payload if only the clock is to move.
_Step = Datagram | tuple[int, str, int, None, bool]


def _steps(datagrams: Iterable[Datagram]) -> Iterator[_Step]:
    """The traffic. Of the input's clocks only the first and last count, so a silence stays one gap."""
    begun = False
    last_clock: _Step | None = None
    for datagram in datagrams:
        if datagram[3][:8] != MARKER_PREFIX:
            begun, last_clock = True, None
            yield datagram
        elif isinstance(decode_marker(datagram.payload), Clock):
            last_clock = (datagram.time_ns, "", datagram.port, None, False)
            if not begun:
                begun = True
                yield last_clock
    if last_clock is not None:
        yield last_clock


def _last_step(block: Block) -> _Step | None:
    for at in range(len(block.index) - 4, -1, -4):
        for step in _steps(Block(block.data, block.index[at : at + 4])):
            return step
    return None


class _Run:
    def __init__(
        self,
        sender: Sender,
        pace: Pace,
        progress: Callable[[Sent], None] | None,
        stopped: Callable[[], bool] | None,
    ) -> None:
        self._sender = sender
        self._pace = pace
        self._progress = progress
        self._stopped = stopped or (lambda: False)
        self._datagrams = self._bytes = 0
        self._began_ns = self._reported_ns = time.monotonic_ns()
        self._due_ns = 0.0  # since the run began
        self._latest_ns = 0

    def play(
        self, steps: Iterator[_Step], fixed_port: int | None, clock_port: int | None, paced_from_ns: int = 0
    ) -> None:
        sender, paced = self._sender, not self._pace.unpaced
        transmit = sender.transmit
        low_ns = high_ns = 0  # the millisecond of the last clock
        for time_ns, address, port, payload, _ in steps:
            if sender.time_ns is None:
                sender.port = clock_port or port
                self._began_ns, self._latest_ns = time.monotonic_ns(), time_ns
            elif paced and max(time_ns, self._latest_ns) >= paced_from_ns:
                if self._latest_ns < paced_from_ns:  # the rush is over, and none of its time is made up for
                    self._due_ns, self._latest_ns = time.monotonic_ns() - self._began_ns, paced_from_ns
                if not self._wait_for(time_ns, traffic=payload is not None):
                    return
                low_ns = sender.time_ns - sender.time_ns % MILLISECOND_NS
                high_ns = low_ns + MILLISECOND_NS
            if not low_ns <= time_ns < high_ns:
                sender.clock(time_ns)
                low_ns = time_ns - time_ns % MILLISECOND_NS
                high_ns = low_ns + MILLISECOND_NS
            if payload is not None:
                transmit(payload, address, fixed_port or port)
                self._datagrams += 1
                self._bytes += len(payload)
                if not self._datagrams % _DATAGRAMS_A_REPORT and not self._check_in():
                    return

    def burst(self, blocks: Iterable[Block]) -> None:
        sender, last = self._sender, None
        for block in blocks:
            if sender.time_ns is None and (first := next(_steps(block), None)):
                sender.clock(first[0])
            count, size = sender.send_block(block)
            self._datagrams += count
            self._bytes += size
            last = _last_step(block) or last
            self.report()
        if last and last[0] // MILLISECOND_NS != (sender.time_ns or 0) // MILLISECOND_NS:
            sender.clock(last[0])

    def report(self) -> Sent:
        self._reported_ns = time.monotonic_ns()
        seconds = (self._reported_ns - self._began_ns) / 1e9
        sent = Sent(self._datagrams, self._bytes, self._sender.time_ns, seconds, self._sender.run)
        if self._progress is not None:
            self._progress(sent)
        return sent

    def _check_in(self) -> bool:
        """Report, and say whether to go on."""
        self.report()
        return not self._stopped()

    def _wait_for(self, time_ns: int, *, traffic: bool) -> bool:
        """Sleep until a datagram is due, moving the clock towards it. False if the run was stopped."""
        from_ns = self._latest_ns
        self._latest_ns = max(from_ns, time_ns)  # a time that steps back is due at once
        step_ns = self._latest_ns - from_ns
        wait_ns = self._pace.wait_ns(step_ns, traffic=traffic)
        self._due_ns += wait_ns
        while True:
            now_ns = time.monotonic_ns()
            if now_ns - self._reported_ns >= _TICK_NS and not self._check_in():
                return False
            left_ns = self._due_ns - (now_ns - self._began_ns)
            if left_ns <= _TICK_NS:
                if left_ns >= _SHORTEST_SLEEP_NS:
                    time.sleep(left_ns / 1e9)
                return True
            time.sleep(_TICK_NS / 1e9)
            left_ns = self._due_ns - (time.monotonic_ns() - self._began_ns)
            if left_ns > 0 and time_ns >= from_ns:
                self._sender.clock(time_ns - int(step_ns * min(left_ns / max(wait_ns, 1), 1)))
