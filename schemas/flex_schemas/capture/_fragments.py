"""Puts IPv4 fragments together, in any order and in bounded memory."""

from collections import OrderedDict
from dataclasses import dataclass, field
from typing import NamedTuple

from flex_schemas.capture._datagram import Block, Datagram, split_destination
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
    """What has come of one datagram."""

    first_heard_ns: int
    address: int
    by_offset: dict[int, bytes] = field(default_factory=dict)
    length: int | None = None
    cost: int = 0
    done: bool = False
    given_up: bool = False
    #: The number of the packet that began it.
    packet: int = 0

    def joined(self) -> bytes:
        whole = bytearray()
        for offset, piece in sorted(self.by_offset.items()):
            if offset > len(whole):
                break
            whole += piece[len(whole) - offset :]
        return bytes(whole[:_MAX_UDP_BYTES])

    def remains(self) -> Block:
        """The start of a datagram that was given up, if its first fragment came."""
        udp = self.joined()
        length = int.from_bytes(udp[4:6]) - 8
        if len(udp) < 8 or length < 0:
            return Block.of([])
        payload = udp[8 : 8 + length]
        destination = split_destination(self.address << 16 | int.from_bytes(udp[2:4]))
        return Block.of([Datagram(self.first_heard_ns, *destination, payload, len(payload) < length)])


class Reassembler:
    """Holds fragments until their datagram is whole, too old, or in the way of newer ones."""

    def __init__(self) -> None:
        #: Datagrams given up.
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
            self._release(key)
            pieces = None
        if pieces is None:
            pieces = self.begun = self._held[key] = Pieces(time_ns, int.from_bytes(key[:4]))
        pieces.by_offset.setdefault(offset, piece)
        pieces.cost += len(piece) + _OVERHEAD_BYTES
        self._cost += len(piece) + _OVERHEAD_BYTES
        if not flags & 0x2000:
            pieces.length = offset + len(piece)
        if pieces.length is not None and len(udp := pieces.joined()) >= pieces.length:
            pieces.done = True
            ready.append(Assembled(pieces.address, udp))
        self.expire(time_ns)
        return ready

    def expire(self, time_ns: int) -> None:
        """Give up what has waited too long, or takes too much room."""
        self.deadline_ns = -1
        while self._held:
            key = next(iter(self._held))
            deadline_ns = self._held[key].first_heard_ns + FRAGMENT_WAIT_NS
            if time_ns < deadline_ns and self._cost <= MAX_FRAGMENT_BYTES:
                self.deadline_ns = deadline_ns
                break
            self._release(key)

    def give_up(self, pieces: Pieces) -> None:
        """Wait no longer for an unfinished datagram, nor for any that began before it."""
        while not pieces.given_up:
            self._release(next(iter(self._held)))

    def _release(self, key: bytes) -> None:
        pieces = self._held.pop(key)
        self._cost -= pieces.cost
        if not pieces.done:
            pieces.given_up = True
            self.unfinished += 1
