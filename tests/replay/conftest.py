import socket
import struct
from typing import NamedTuple

import pytest

from flex_schemas.addresses import CLOCK_ADDRESS, line_address
from flex_schemas.markers import decode_marker

IP_PKTINFO, IP_RECVTTL = 8, 12  # Linux's numbers; Python 3.11 does not name both
GROUPS = [
    CLOCK_ADDRESS,
    *(line_address(group, line) for group in (1, 2, 52) for line in (0, 1)),
    line_address(17, 0, mbo=True),
    "239.255.77.1",
]


class Heard(NamedTuple):
    address: str
    payload: bytes
    ttl: int


class Listener:
    """One socket, on a port of its own, in all the groups that these tests send to."""

    def __init__(self):
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        self.socket.setsockopt(socket.IPPROTO_IP, IP_PKTINFO, 1)
        self.socket.setsockopt(socket.IPPROTO_IP, IP_RECVTTL, 1)
        self.socket.bind(("", 0))
        for group in GROUPS:
            membership = socket.inet_aton(group) + socket.inet_aton("127.0.0.1")
            self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        self.socket.settimeout(20)
        self.port = self.socket.getsockname()[1]

    def run(self):
        """All that arrives up to a final clock."""
        heard = []
        while not heard or not getattr(decode_marker(heard[-1].payload), "final", False):
            payload, extras, _, _ = self.socket.recvmsg(65536, 256)
            by_kind = {kind: value for _, kind, value in extras}
            address = socket.inet_ntoa(by_kind[IP_PKTINFO][8:12])
            heard.append(Heard(address, payload, struct.unpack("i", by_kind[socket.IP_TTL])[0]))
        return heard

    def stamped(self):
        """One run as a bridge on feed time sees it: (millisecond, address, payload), and the clocks."""
        traffic, clocks = [], []
        for address, payload, _ in self.run():
            if address == CLOCK_ADDRESS:
                clocks.append(decode_marker(payload))
            else:
                traffic.append((clocks[-1].time_ns // 10**6, address, payload))
        return traffic, clocks


@pytest.fixture
def listener():
    listening = Listener()
    with listening.socket:
        yield listening
