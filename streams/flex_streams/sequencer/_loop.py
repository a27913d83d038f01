"""The per-packet loop. It hands plainly sound frames on known lines straight to their group.

Everything else goes to `Day.read`, so this file decides nothing that the codec would not.
"""

from __future__ import annotations

from array import array
from collections.abc import Callable

from flex_schemas.wire import FOREIGN_TYPES, layouts
from flex_schemas.wire._soundness import is_plainly_sound
from flex_schemas.wire._spans import cut, number_in
from flex_streams.sequencer._day import MBO_ROUTE, ROUTE_BITS, Route
from flex_streams.sequencer._outbox import Outbox

COMPILED = not __file__.endswith(".py")

_LENGTH_AT, _GROUP_AT, _SEQUENCE_AT, _TYPE_AT = [field.offset for field in layouts.ENVELOPE]
_TYPE_END = layouts.SUBJECT[0].offset
_HEADER_SIZE = layouts.HEADER_SIZE
_DC1, _DC2 = layouts.DC1[0], layouts.DC2[0]
_IS_FOREIGN = bytes([number in FOREIGN_TYPES for number in range(1000)])
_ROUTE_BITS, _MBO_ROUTE = ROUTE_BITS, MBO_ROUTE
_MBO_HEADER_SIZE = 26
_A, _L, _Z = b"ALZ"


class _Recent:
    """A route that was used lately. Finding it here makes no Python number of its key."""

    def __init__(self, key: int, route: Route) -> None:
        self.key = key
        self.group, self.line = route


class PacketLoop:
    """`advance(ms)` fires deadlines and may `begin_day`. `other` takes what is not plainly sound."""

    def __init__(
        self,
        out: Outbox,
        advance: Callable[[int], None],
        other: Callable[[int, bytes, bool, int, bool], None],
    ) -> None:
        self._out = out
        self._routes: dict[int, Route] = {}
        self._recent: list[_Recent | None] = [None] * 1021
        self._advance = advance
        self._other = other

    def begin_day(self, out: Outbox, routes: dict[int, Route]) -> None:
        self._out = out
        self._routes = routes
        self._recent = [None] * 1021

    def run(self, data: bytes, index: array[int]) -> None:
        for row in range(0, len(index) - 3, 4):
            time_ns, destination, start, length = index[row], index[row + 1], index[row + 2], index[row + 3]
            now = time_ns // 1_000_000
            if now >= self._out.wake:
                self._advance(now)
            elif now > self._out.now:
                self._out.now = now
            end = start + length if length > 0 else start - length
            taken = self._take_text(data, start, end, destination, time_ns)
            if taken > start or (length > 0 and self._take_binary(data, start, end, destination, time_ns)):
                self._out.datagrams += 1
                if start < taken < end:
                    self._other(destination, data[taken:end], length < 0, time_ns, False)
            else:
                self._other(destination, data[start:end], length < 0, time_ns, True)

    def _route(self, destination: int, number: int) -> _Recent | None:
        key = destination << _ROUTE_BITS | number
        slot = key % 1021  # a literal prime, which compiles to a multiplication
        recent = self._recent[slot]
        if recent is None or recent.key != key:
            route = self._routes.get(key)
            if route is None:
                return None
            recent = self._recent[slot] = _Recent(key, route)
        return recent

    def _take_text(self, data: bytes, start: int, end: int, destination: int, time_ns: int) -> int:
        """Take frames from `start` while they are plainly sound, and say where that stopped."""
        at = start
        while end - at > _HEADER_SIZE + 2 and data[at] == _DC1 and data[at + _HEADER_SIZE - 1] == _DC2:
            stop = at + number_in(data, at + _LENGTH_AT, at + _GROUP_AT)
            number = number_in(data, at + _GROUP_AT, at + _SEQUENCE_AT)
            sequence = number_in(data, at + _SEQUENCE_AT, at + _TYPE_AT)
            kind = number_in(data, at + _TYPE_AT, at + _TYPE_END)
            if stop <= at + _HEADER_SIZE + 2 or stop > end or number < 0 or sequence <= 0 or kind < 0:
                break
            if data[stop - 1] != _DC1 or (stop < end and data[stop] != _DC1):
                break
            route = self._route(destination, number)
            if route is None:
                break
            frame = None
            if not _IS_FOREIGN[kind]:
                frame = cut(data, at, stop)
                if not is_plainly_sound(frame):
                    break
            route.group.offer(route.line, sequence, frame, (), time_ns)
            if at > start:
                self._out.extra_frames += 1
            at = stop
        return at

    def _take_binary(self, data: bytes, start: int, end: int, destination: int, time_ns: int) -> bool:
        """Take an order feed packet that has whole tags and no control among them."""
        if end - start <= _MBO_HEADER_SIZE:
            return False
        route = self._route(destination, _MBO_ROUTE + data[start])
        if route is None:
            return False
        at = start + _MBO_HEADER_SIZE
        for _ in range(data[at - 1]):
            if at + 1 >= end or not data[at] or data[at + 1] < _A or data[at + 1] > _Z or data[at + 1] == _L:
                return False
            at += 1 + data[at]
        sequence = 0
        for place in range(start + 2, start + 6):
            sequence = sequence << 8 | data[place]
        if at != end or not sequence or route.line.reboots != data[start + 1]:
            return False
        route.group.offer(route.line, sequence, None, (), time_ns)
        return True
