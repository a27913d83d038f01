"""What happens on the way: a healthy network's lag and jitter, and the faults of a sick one."""

from collections import defaultdict, deque
from collections.abc import Iterator
from datetime import timedelta
from random import Random

from msgspec.structs import replace

from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.markers import Overflow, encode_marker
from flex_schemas.records import Control, Mode
from flex_schemas.wire.layouts import HEADER_SIZE
from flex_simulator.scenario import faults
from flex_simulator.scenario.feed import Network
from flex_simulator.traffic._choose import is_on, part_about
from flex_simulator.traffic._rewrite import MBO_SEQUENCE, overwrite, rewritten
from flex_simulator.traffic._stage import Stage
from flex_simulator.traffic._transmission import SECOND_NS, Copy, Stream, Transmission, nanoseconds

_MICROSECOND_NS = 1000
#: A reordered message waits no longer than this for the next of its group, which a health check ensures.
_LONGEST_WAIT_NS = 70 * SECOND_NS
_MBO_UPDATE_NUMBER = MBO_SEQUENCE.stop + 12


class Weather:
    """Lag, jitter and covered loss. A line keeps its order, and never loses two of a group's in a row."""

    def __init__(self, network: Network, random: Random) -> None:
        self._network = network
        self._random = random
        self._arrived: dict[str, int] = defaultdict(int)
        self._last_lost: dict[object, int | None] = {}

    def __call__(self, stream: Stream) -> Stream:
        network, random, arrived, last_lost = self._network, self._random, self._arrived, self._last_lost
        lag_ns = nanoseconds(network.lag_seconds)
        lags = (max(-lag_ns, 0), max(lag_ns, 0))
        jitter_us, loss, draw = network.jitter_seconds * 1e6, network.loss, random.random
        for sent in stream:
            if sent.group is not None:
                lost = None
                if loss:
                    lost = random.randrange(2) if draw() < loss else None
                    if lost is not None and lost == last_lost.get(sent.stream):
                        lost = 1 - lost
                    last_lost[sent.stream] = lost
                now_ns = sent.time_ns
                copies = []
                for copy in sent.copies:
                    line, address = copy.line, copy.address
                    if line != lost:
                        at_ns = (
                            now_ns + copy.delay_ns + lags[line] + int(draw() * jitter_us) * _MICROSECOND_NS
                        )
                        if at_ns <= arrived[address]:
                            at_ns = arrived[address] + _MICROSECOND_NS
                        arrived[address] = at_ns
                        copies.append(Copy(line, address, copy.port, at_ns - now_ns))
                sent.copies = tuple(copies)
            yield sent


class OnTheWay(Stage):
    """A fault that spoils single datagrams."""

    def __call__(self, stream: Stream, last: bool) -> Stream:
        fault, chosen = self.fault, self.chosen
        for sent in stream:
            if chosen(sent):
                sent.copies = tuple(
                    result
                    for copy in sent.copies
                    for result in (_spoilt(fault, sent, copy) if is_on(fault, copy) else (copy,))
                )
            yield sent


def _spoilt(fault: faults.LineFault, sent: Transmission, copy: Copy) -> Iterator[Copy]:
    """What arrives in place of a copy: nothing, if it is dropped or its line is down."""
    payload = sent.payload if copy.damaged is None else copy.damaged
    match fault:
        case faults.Duplicate():
            yield copy
            yield replace(copy, delay_ns=copy.delay_ns + nanoseconds(fault.seconds))
        case faults.Delay():
            yield replace(copy, delay_ns=copy.delay_ns + nanoseconds(fault.seconds))
        case faults.Truncate():
            yield replace(copy, damaged=payload[: min(fault.keep, len(payload) - 1)])
        case faults.Corrupt():
            # An order packet's tags must fill it exactly, and a frame's header must end in DC2.
            damaged = payload + b"\xff" if sent.mbo else overwrite(payload, HEADER_SIZE - 1, b"\xff")
            yield replace(copy, damaged=damaged)
        case faults.Mismatch():
            part = part_about(sent, fault.code) or sent
            yield replace(copy, damaged=sent.payload.replace(part.payload, _different(part), 1))


def _different(sent: Transmission) -> bytes:
    """A message that reads well, and is not the one sent."""
    body = sent.body
    if sent.mbo or body is None:
        return overwrite(sent.payload, _MBO_UPDATE_NUMBER, bytes([sent.payload[_MBO_UPDATE_NUMBER] ^ 1]))
    if isinstance(body, Control):
        return rewritten(sent, mode=Mode.REAL if body.mode is Mode.TEST else Mode.TEST)
    for attribute in ("base_price", "trading_unit", "price_group"):
        if (value := getattr(body, attribute, None)) is not None:
            return rewritten(sent, **{attribute: value - 1 if value > 1 else value + 1})
    return rewritten(sent, business_day=body.business_day + timedelta(1))


class Reordering(Stage):
    def clear(self) -> None:
        self._queue: deque[Transmission] = deque()
        self._waiting: dict[object, Transmission] = {}

    def __call__(self, stream: Stream, last: bool) -> Stream:
        fault, queue, waiting = self.fault, self._queue, self._waiting
        for sent in stream:
            if (overtaken := waiting.pop(sent.stream, None)) is not None:
                delays = {copy.line: copy.delay_ns for copy in sent.copies}
                wait_ns = sent.time_ns + 1 - overtaken.time_ns
                overtaken.copies = tuple(
                    replace(copy, delay_ns=wait_ns + delays.get(copy.line, 0)) if is_on(fault, copy) else copy
                    for copy in overtaken.copies
                )
            elif self.chosen(sent):
                waiting[sent.stream] = sent
            queue.append(sent)
            while queue:
                if waiting.get(queue[0].stream) is queue[0]:
                    if sent.time_ns - queue[0].time_ns <= _LONGEST_WAIT_NS:
                        break
                    del waiting[queue[0].stream]
                yield queue.popleft()
        if last:
            waiting.clear()
        # Between stretches, only the copies that wait to be overtaken are held.
        for sent in [queue.popleft() for _ in range(len(queue))]:
            if waiting.get(sent.stream) is sent:
                others = tuple(copy for copy in sent.copies if not is_on(fault, copy))
                sent.copies = tuple(copy for copy in sent.copies if is_on(fault, copy))
                queue.append(sent)
                yield replace(sent, copies=others)
            else:
                yield sent


class JoiningLate(Stage):
    def __call__(self, stream: Stream, last: bool) -> Stream:
        chosen = self.chosen
        chosen.taken = 1
        joined_ns = 0 if chosen.asleep else min(chosen.from_ns, chosen.until_ns)
        return (sent for sent in stream if sent.time_ns >= joined_ns)


class Overflowing(Stage):
    def __call__(self, stream: Stream, last: bool) -> Stream:
        chosen = self.chosen
        copies = (Copy(0, CLOCK_ADDRESS, self.port),)
        marker = Transmission(chosen.from_ns, encode_marker(Overflow(self.fault.count)), copies)
        for sent in stream:
            if chosen.due(sent.time_ns - 1):
                yield marker
            yield sent
        if last and chosen.from_ns <= chosen.until_ns and chosen.due(chosen.from_ns):
            yield marker
