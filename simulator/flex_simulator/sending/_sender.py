"""One socket, one run, and the clock markers that tell a bridge the feed's time."""

import errno
import secrets
import socket
from collections.abc import Iterable
from typing import Self

from flex_schemas.addresses import CLOCK_ADDRESS, DEFAULT_PORT
from flex_schemas.capture import Block, Datagram, join_destination, split_destination
from flex_schemas.markers import Clock, Source, encode_marker
from flex_simulator.sending import _burst
from flex_simulator.sending._guard import Guard, SendError

MILLISECOND_NS = 1_000_000


class Sender:
    """Sends single datagrams at once, and moves feed time. Closing it ends the run.

    `port` is the clock's. Traffic leaves loopback only if both `interface` and `destinations` (addresses or
    networks) are named; the TTL is then 1 unless given, and otherwise 0.
    """

    def __init__(
        self,
        source: Source = Source.SIMULATED,
        *,
        port: int = DEFAULT_PORT,
        interface: str | None = None,
        destinations: Iterable[str] = (),
        ttl: int | None = None,
    ) -> None:
        self._guard = Guard(interface, destinations, ttl)
        if ttl is None:
            ttl = 0 if self._guard.interface.is_loopback else 1
        self.port = port
        #: Tells this pass from any other.
        self.run = secrets.token_hex(8)
        #: The last clock that was sent, if any was.
        self.time_ns: int | None = None
        self._source = source
        self._clock_form = encode_marker(Clock(-1, source, self.run)).replace(b"-1", b"%d")
        self._allowed = {CLOCK_ADDRESS}
        self._socket = _open(str(self._guard.interface), ttl)

    def send(self, datagram: Datagram) -> None:
        """Send a datagram to its address and port, after a clock if its millisecond is a new one."""
        if self.time_ns is None or datagram.time_ns // MILLISECOND_NS != self.time_ns // MILLISECOND_NS:
            self.clock(datagram.time_ns)
        self.transmit(datagram.payload, datagram.address, datagram.port)

    def send_block(self, block: Block) -> tuple[int, int]:
        """`send` for each datagram that is no marker, but much faster. Gives their count and their bytes."""
        before_ns = -1 if self.time_ns is None else self.time_ns
        clock_destination = join_destination(CLOCK_ADDRESS, self.port)
        block, time_ns, count, size = _burst.with_clocks(
            block, before_ns, clock_destination, self._clock_form
        )
        for destination in set(block.index[1::4]):
            self._allow(split_destination(destination)[0])
        if count:
            self.time_ns = time_ns
            try:
                _burst.transmit(self._socket, block)
            except OSError as error:
                raise SendError(f"cannot send from {self._guard.interface}: {error}") from None
        return count, size

    def clock(self, time_ns: int, *, final: bool = False, still: bool = False) -> None:
        """Say that feed time is now `time_ns`."""
        marker = Clock(time_ns, self._source, self.run, final, still)
        self.transmit(encode_marker(marker), CLOCK_ADDRESS, self.port)
        self.time_ns = time_ns

    def transmit(self, payload: bytes, address: str, port: int) -> None:
        """Send bytes, and leave the clock where it is."""
        self._allow(address)
        try:
            self._socket.sendto(payload, (address, port))
        except (OSError, OverflowError) as error:
            raise SendError(f"cannot send {len(payload):,} bytes to {address}:{port}: {error}") from None

    def close(self) -> None:
        """Send the final clock, if the run began, and close the socket."""
        with self._socket:
            if self.time_ns is not None and self._socket.fileno() >= 0:
                self.clock(self.time_ns, final=True)

    def _allow(self, address: str) -> None:
        if address not in self._allowed:
            self._guard.check(address)
            self._allowed.add(address)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _open(interface: str, ttl: int) -> socket.socket:
    sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        sender.bind((interface, 0))
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(interface))
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, ttl)
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 1)
    except OSError as error:
        sender.close()
        if error.errno == errno.EADDRNOTAVAIL:
            raise SendError(f"this host has no interface with the address {interface}") from None
        raise SendError(f"cannot send from {interface}: {error}") from None
    return sender
