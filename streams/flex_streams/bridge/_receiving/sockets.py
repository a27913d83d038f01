"""Joins the groups, and merges what they deliver by the kernel's receive time."""

import errno
import logging
import selectors
import socket
import struct
import sys
import time
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from ipaddress import AddressValueError, IPv4Address
from operator import itemgetter

from flex_schemas.addresses import CLOCK_ADDRESS, DEFAULT_GROUPS, line_address, parse_destination
from flex_schemas.markers import Overflow
from flex_schemas.records import Protocol
from flex_streams.bridge._errors import BridgeError
from flex_streams.bridge._receiving.receive import BATCH, Heard, best_receive, receive_plainly
from flex_streams.settings import Group, Settings

_log = logging.getLogger(__name__)

_LINUX = sys.platform == "linux"
# Linux's numbers, which the socket module lacks.
_SO_RCVBUFFORCE, _SO_TIMESTAMPNS, _SO_MEMINFO, _IP_MULTICAST_ALL = 33, 35, 55, 49
_IP_ADD_SOURCE_MEMBERSHIP = 39 if _LINUX else 70
#: The ninth number of SO_MEMINFO is SO_RXQ_OVFL's count, with no need for a later datagram to carry it.
_DROPS = struct.Struct("32xI")

_STAMP_TRIES = 1000
_time_of = itemgetter(0)


def lines_of(settings: Settings) -> dict[tuple[str, int], set[str]]:
    """Each address and port to join, with the senders to take it from; none means any."""
    port = settings.bridge.port
    lines: dict[tuple[str, int], set[str]] = {(CLOCK_ADDRESS, port): set()}
    for group in settings.groups or [Group.model_validate({"number": number}) for number in DEFAULT_GROUPS]:
        mbo = group.protocol is Protocol.MBO
        named = [parse_destination(line) for line in group.lines]
        for side, line in enumerate(
            named or [(line_address(group.number, n, mbo=mbo), port) for n in (0, 1)]
        ):
            lines.setdefault(line, set()).update(group.sources[side : side + 1])
    if settings.bridge.clock == "wall":  # a sender's clock shows that its traffic is not live
        lines |= {(CLOCK_ADDRESS, line_port): set() for _, line_port in lines}
    return lines


def _address(text: str, what: str) -> IPv4Address:
    try:
        return IPv4Address(text)
    except AddressValueError:
        raise BridgeError(f"the {what} {text!r} is not an IPv4 address") from None


def join_line(address: str, port: int, senders: set[str], interface: str, buffer_bytes: int) -> socket.socket:
    """A socket that hears one line and nothing else."""
    group, local = _address(address, "group"), _address(interface, "interface").packed
    sources = [_address(sender, "source").packed for sender in sorted(senders)]
    if not group.is_multicast:
        raise BridgeError(f"the line {address}:{port} is not a multicast address")
    try:
        member = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    except OSError as error:
        advice = ". Raise the limit: ulimit -n 4096" if error.errno == errno.EMFILE else ""
        raise BridgeError(f"cannot open a socket for {address}:{port}: {error.strerror}{advice}") from None
    try:
        member.setblocking(False)
        member.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        with suppress(OSError):  # some systems refuse where Linux grants less; both get the warning
            member.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer_bytes)
        if _LINUX:
            with suppress(PermissionError):
                member.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, buffer_bytes)
            member.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
            member.setsockopt(
                socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0
            )  # not others' joins on other interfaces
        member.bind((address, port))  # to the group, or it would hear every group on the port
        for source in sources:
            ends = local + source if _LINUX else source + local
            member.setsockopt(socket.IPPROTO_IP, _IP_ADD_SOURCE_MEMBERSHIP, group.packed + ends)
        if not sources:
            member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group.packed + local)
    except OSError as error:
        member.close()
        if error.errno in (errno.ENODEV, errno.EADDRNOTAVAIL):
            raise BridgeError(f"this host has no interface with the address {interface}") from None
        raise BridgeError(f"cannot join {address}:{port} on {interface}: {error.strerror}") from None
    return member


def granted_bytes(member: socket.socket) -> int:
    """A socket's receive buffer, in the measure that it is asked for in. Linux reports double."""
    return member.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // (2 if _LINUX else 1)


@contextmanager
def _kernel_stamping() -> Iterator[None]:
    """Linux turns receive times on a moment after the first socket asks for them.

    Until then it stamps a datagram as it is read, which would put it after later ones.
    """
    with ExitStack() as stack:
        with suppress(OSError):  # joining will name the cause, or the host has no loopback
            probe = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            probe.setblocking(False)
            probe.bind(("127.0.0.1", 0))
            probe.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
            for _ in range(_STAMP_TRIES):
                probe.sendto(b"", probe.getsockname())
                time.sleep(0.001)
                before_reading = time.time_ns()
                if any(_time_of(heard) < before_reading for heard in receive_plainly(probe, "", 0)):
                    break
        yield


class Sockets:
    """A socket for each line, since each has a buffer and a count of drops of its own."""

    def __init__(self, settings: Settings) -> None:
        #: Everything received up to this time has been handed over.
        self.drained_ns = time.time_ns()
        self._receive = best_receive()
        self._selector = selectors.DefaultSelector()
        self._members: dict[tuple[str, int], socket.socket] = {}
        self._drops: dict[tuple[str, int], int] = {}
        self._early: list[Heard] = []
        wanted = settings.bridge.receive_buffer_bytes
        try:
            with _kernel_stamping() if _LINUX else nullcontext():
                for line, senders in lines_of(settings).items():
                    member = join_line(*line, senders, settings.bridge.interface, wanted)
                    self._members[line] = member
                    self._selector.register(member, selectors.EVENT_READ, line)
        except BaseException:
            self.close()
            raise
        if (granted := granted_bytes(member)) < wanted:
            _log.warning(
                "the system grants a receive buffer of %s bytes, not %s, so a batch may overflow it. "
                "Raise it: sysctl -w %s=%s",
                *(granted, wanted, "net.core.rmem_max" if _LINUX else "kern.ipc.maxsockbuf", wanted),
            )

    def __len__(self) -> int:
        return len(self._members)

    def wait(self, seconds: float) -> None:
        """Until there is something to drain."""
        if not self._early:
            self._selector.select(seconds)

    def drain(self) -> tuple[list[Heard], list[Overflow]]:
        """What was received before this call, in order, and what the kernel dropped."""
        self.drained_ns = now = time.time_ns()
        due: list[Heard] = []
        overflows = []
        for key, _ in self._selector.select(0):
            line = key.data
            member = self._members[line]
            while batch := self._receive(member, *line):
                due += batch
                if len(batch) < BATCH or batch[-1][0] > now:
                    break
            if dropped := self._newly_dropped(line):
                overflows.append(Overflow(dropped, "{}:{}".format(*line)))
        # What came during the call waits for the next, since a socket read earlier may have had more.
        due.sort(key=_time_of)
        cut = bisect_right(due, now, key=_time_of) if _LINUX else len(due)
        due, self._early = self._early + due[:cut], due[cut:]
        due.sort(key=_time_of)
        return due, overflows

    def close(self) -> None:
        self._selector.close()
        for member in self._members.values():
            member.close()

    def _newly_dropped(self, line: tuple[str, int]) -> int:
        if not _LINUX:
            return 0
        total: int = _DROPS.unpack(
            self._members[line].getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS.size)
        )[0]
        before, self._drops[line] = self._drops.get(line, 0), total
        return (total - before) % (1 << 32)
