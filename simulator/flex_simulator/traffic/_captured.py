"""Finds the messages in a capture, and each one's copies, so that faults can be laid over it."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date
from itertools import groupby

from flex_schemas.capture import Datagram
from flex_schemas.errors import FlexError
from flex_schemas.jst import day_of
from flex_schemas.records import BatchKind, Control, ControlKind, Phase, Protocol
from flex_schemas.wire import SCHEDULED, MalformedFrame, decode, sniff
from flex_schemas.wire.mbo import decode_packet
from flex_simulator.traffic._transmission import SECOND_NS, Copy, Stream, Transmission

#: Copies further apart than this are taken for two messages.
_COPY_WINDOW_NS = 5 * SECOND_NS
_MOST_WAITING = 200_000
_NOT_BRACKETS = (ControlKind.COMMUNICATION, ControlKind.HEALTH_CHECK)


def captured_days(datagrams: Iterable[Datagram], name: str) -> Iterator[tuple[date, Stream]]:
    """A capture's messages, by JST day. A group's line A is the first of its lines to be heard."""
    return groupby(_paired(datagrams, name), key=lambda sent: day_of(sent.time_ns))


def _paired(datagrams: Iterable[Datagram], name: str) -> Stream:
    reader = _Reader()
    queue: deque[Transmission] = deque()
    unpaired: dict[bytes, Transmission] = {}
    now_ns = 0
    for time_ns, address, port, payload, cut in datagrams:
        now_ns = max(now_ns, time_ns)
        while queue and (queue[0].time_ns < now_ns - _COPY_WINDOW_NS or len(queue) > _MOST_WAITING):
            sent = queue.popleft()
            if unpaired.get(sent.payload) is sent:
                del unpaired[sent.payload]
            yield sent
        first = unpaired.pop(payload, None)
        if first is not None and (first.copies[0].address, first.copies[0].port) != (address, port):
            sent = first
        else:
            queue.append(sent := reader.read(now_ns, payload))
            if sent.group is not None:
                unpaired[payload] = sent
        line = reader.line(sent, address, port)
        sent.copies += (Copy(line, address, port, time_ns - sent.time_ns, cut=cut),)
    if not reader.lines:
        raise FlexError(f"{name} holds no FLEX traffic to lay faults over")
    yield from queue


class _Reader:
    def __init__(self) -> None:
        self.lines: dict[object, tuple[str, int]] = {}
        self._open: dict[object, BatchKind] = {}

    def line(self, sent: Transmission, address: str, port: int) -> int:
        if sent.group is None:
            return 0
        return int(self.lines.setdefault(sent.stream, (address, port)) != (address, port))

    def read(self, time_ns: int, payload: bytes) -> Transmission:
        header = sniff(payload)
        if header is None:
            return Transmission(time_ns, payload, ())
        sent = Transmission(
            time_ns, payload, (), header.group, header.protocol is Protocol.MBO, header.sequence
        )
        if sent.mbo:
            packet = decode_packet(payload)
            sent.body = packet.control if packet else None
            return sent
        # A datagram that is damaged or holds more than one tag has no body here: it is only ever taken whole.
        with suppress(MalformedFrame):
            message = decode(payload)
            sent.body = body = None if message.unknown_tags else message.body
            if isinstance(body, Control) and body.control not in _NOT_BRACKETS:
                sent.batch = self._open[sent.stream] = BatchKind(body.control)
                if body.phase is Phase.END:
                    del self._open[sent.stream]
            elif message.message_type == SCHEDULED:
                sent.batch = self._open.get(sent.stream)
        return sent
