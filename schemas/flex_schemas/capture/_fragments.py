"""Puts IPv4 fragments together, in any order and in bounded memory."""

from collections import OrderedDict
from dataclasses import dataclass, field
from typing import NamedTuple

from flex_schemas.capture._limits import FRAGMENT_WAIT_NS, MAX_FRAGMENT_BYTES

_OVERHEAD_BYTES = 512  # charged for each fragment, so that tiny ones cannot pile up
_MAX_UDP_BYTES = 65_515
_MAX_FRAGMENTS = 256  # the largest datagram takes 119 at the smallest usual MTU


class Assembled(NamedTuple):
    """A UDP header and as much as follows it unbroken."""

    address: int
    udp: bytes


@dataclass(slots=True)
class Pieces:
    first_heard_ns: int
    by_offset: dict[int, bytes] = field(default_factory=dict)
    length: int | None = None
    cost: int = 0
    done: bool = False

    def joined(self) -> bytes:
        whole = bytearray()
        for offset, piece in sorted(self.by_offset.items()):
            if offset > len(whole):
                break
            whole += piece[len(whole) - offset :]
        return bytes(whole[:_MAX_UDP_BYTES])


class Reassembler:
    """Holds fragments until their datagram is whole, too old, or in the way of newer ones."""

    def __init__(self) -> None:
        #: Datagrams given up. One whose first fragment came is still handed on, and reads as cut.
        self.unfinished = 0
        #: When `expire` next has work to do, or -1.
        self.deadline_ns = -1
        #: The datagram that the latest fragment began, if it began one.
        self.begun: Pieces | None = None
        self._held: OrderedDict[bytes, Pieces] = OrderedDict()
        self._cost = 0

    def add(self, time_ns: int, header: bytes, piece: bytes) -> list[Assembled]:
        """Take a fragment, given as its IP header and its data."""
        key = header[16:20] + header[12:16] + header[4:6]  # destination, source, identification
        flags = int.from_bytes(header[6:8])
        offset = (flags & 0x1FFF) * 8
        pieces = self._held.get(key)
        self.begun = None
        if pieces is not None and pieces.by_offset.get(offset) == piece:
            return []  # `tcpdump -i any` shows a packet once for each interface that it crosses
        ready = []
        if pieces is not None and (pieces.done or len(pieces.by_offset) >= _MAX_FRAGMENTS):
            ready += self._release(key)
            pieces = None
        if pieces is None:
            pieces = self.begun = self._held[key] = Pieces(time_ns)
        pieces.by_offset.setdefault(offset, piece)
        pieces.cost += len(piece) + _OVERHEAD_BYTES
        self._cost += len(piece) + _OVERHEAD_BYTES
        if not flags & 0x2000:
            pieces.length = offset + len(piece)
        if pieces.length is not None and len(udp := pieces.joined()) >= pieces.length:
            pieces.done = True
            ready.append(Assembled(int.from_bytes(key[:4]), udp))
        return ready + self.expire(time_ns)

    def expire(self, time_ns: int) -> list[Assembled]:
        """Give up what has waited too long, or takes too much room."""
        ready = []
        self.deadline_ns = -1
        while self._held:
            key = next(iter(self._held))
            deadline_ns = self._held[key].first_heard_ns + FRAGMENT_WAIT_NS
            if time_ns < deadline_ns and self._cost <= MAX_FRAGMENT_BYTES:
                self.deadline_ns = deadline_ns
                break
            ready += self._release(key)
        return ready

    def _release(self, key: bytes) -> list[Assembled]:
        pieces = self._held.pop(key)
        self._cost -= pieces.cost
        if pieces.done:
            return []
        self.unfinished += 1
        udp = pieces.joined()
        return [Assembled(int.from_bytes(key[:4]), udp)] if len(udp) >= 8 else []
