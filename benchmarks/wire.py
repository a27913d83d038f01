"""Loopback multicast for the rows that send and receive."""

import selectors
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from flex_schemas.addresses import CLOCK_ADDRESS, line_address
from flex_schemas.capture import Capture, Datagram
from flex_streams.bridge._receiving.sockets import join_line
from flex_streams.settings.bridge import BridgeSettings
from flexbus.stack import free_ports

LINES = [line_address(group, line) for group in (1, 2, 3) for line in (0, 1)]


def free_port() -> int:
    return free_ports(1, socket.SOCK_DGRAM)[0]


def traffic(path: Path, port: int) -> list[Datagram]:
    """A capture's FLEX, moved to a port."""
    return [one._replace(port=port) for one in Capture(path).datagrams() if one.address != CLOCK_ADDRESS]


def sending_socket() -> socket.socket:
    sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
    sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
    return sender


@contextmanager
def joined(port: int, addresses: Sequence[str] = LINES) -> Iterator[list[socket.socket]]:
    """Sockets with the buffers that the bridge asks for."""
    size = BridgeSettings().receive_buffer_bytes
    with ExitStack() as stack:
        yield [stack.enter_context(join_line(one, port, set(), "127.0.0.1", size)) for one in addresses]


def receive(
    sockets: Sequence[socket.socket], take: Callable[[bytes], object], done: Callable[[], bool]
) -> None:
    """The bare `recv` loop. It ends once the sockets are empty and `done` says so."""
    with selectors.DefaultSelector() as selector:
        for one in sockets:
            selector.register(one, selectors.EVENT_READ, one.recv)
        while (ready := selector.select(0.05)) or not done():
            for key, _ in ready:
                recv = key.data
                try:
                    while True:
                        take(recv(2048))
                except BlockingIOError:
                    pass


def sleep_until(moment: float) -> None:
    if (left := moment - time.monotonic()) > 0:
        time.sleep(left)
