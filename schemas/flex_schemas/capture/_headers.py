"""The rare records of pcap and pcapng, and names for the numbers in packet headers."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from flex_schemas.capture._limits import CaptureError

PCAPNG_MAGIC = b"\x0a\x0d\x0d\x0a"
_SECOND_NS = 1_000_000_000


class PcapForm(NamedTuple):
    big_endian: bool
    ticks_per_second: int
    record_header_bytes: int


#: By the file's first four bytes. The third is the patched libpcap of old Linux distributions.
PCAP_FORMS = {
    magic.to_bytes(4, "big" if big_endian else "little"): PcapForm(big_endian, ticks, header)
    for magic, ticks, header in ((0xA1B2C3D4, 10**6, 16), (0xA1B23C4D, 10**9, 16), (0xA1B2CD34, 10**6, 24))
    for big_endian in (False, True)
}

_LINK_NAMES = {
    9: "PPP",
    50: "PPP in HDLC",
    104: "Cisco HDLC",
    105: "IEEE 802.11",
    117: "pflog",
    127: "802.11 radiotap",
    147: "USER0",
    189: "Linux USB",
    192: "PPI",
    197: "Endace ERF",
    201: "Bluetooth",
    220: "Linux USB",
    227: "SocketCAN",
    239: "NFLOG",
    242: "IP over InfiniBand",
    252: "Wireshark exported PDU",
    253: "Netlink",
    258: "Apple PKTAP",
}
_ETHERTYPE_NAMES = {0x0806: "ARP", 0x86DD: "IPv6", 0x8809: "LACP", 0x88CC: "LLDP", 0x88F7: "PTP"}
#: Headers that may hide IP, and that are not read.
_WRAPPER_NAMES = {
    0x8864: "PPPoE",
    0x88E5: "MACsec",
    0x88E7: "PBB",
    0x8903: "Cisco FabricPath",
    0x22F3: "TRILL",
}
_PROTOCOL_NAMES = {1: "ICMP", 2: "IGMP", 6: "TCP", 47: "GRE", 50: "ESP", 89: "OSPF", 103: "PIM", 112: "VRRP"}


def link_name(link_type: int) -> str:
    known = _LINK_NAMES.get(link_type)
    return f"link type {link_type}" + (f" ({known})" if known else "")


def ethertype_name(ethertype: int) -> str:
    if ethertype < 0x0600:
        return "IEEE 802.3"
    wrapper = f" ({_WRAPPER_NAMES[ethertype]})" if ethertype in _WRAPPER_NAMES else ""
    return _ETHERTYPE_NAMES.get(ethertype, f"of ethertype {ethertype:#06x}{wrapper}")


def protocol_name(protocol: int) -> str:
    return _PROTOCOL_NAMES.get(protocol, f"IP protocol {protocol}")


def unknown_link(link_type: int) -> str:
    return (
        f"{link_name(link_type)} cannot be read; "
        "flexbus reads Ethernet, Linux cooked v1 and v2, raw IP and loopback"
    )


class Interface(NamedTuple):
    """Where packets were captured, and what their timestamps count."""

    link_type: int
    ticks_per_second: int
    offset_ns: int = 0

    def time_ns(self, high: int, low: int) -> int:
        """The instant of a pcapng timestamp."""
        time_ns = (high << 32 | low) * _SECOND_NS // self.ticks_per_second + self.offset_ns
        if not 0 <= time_ns < _SECOND_NS << 32:
            raise CaptureError("its time is not between 1970 and 2106")
        return time_ns


def _options(body: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at + 4 <= len(body):
        code, length = struct.unpack_from(order + "HH", body, at)
        if code == 0:
            return
        yield code, body[at + 4 : at + 4 + length]
        at += 4 + (length + 3) // 4 * 4


def read_interface(body: bytes, big_endian: bool) -> Interface:
    """The body of a pcapng interface description."""
    if len(body) < 8:
        raise CaptureError("an interface's description is too short")
    order = ">" if big_endian else "<"
    ticks_per_second, offset_seconds = 10**6, 0
    for code, value in _options(body[8:], order):
        if code == 9 and len(value) == 1:  # if_tsresol
            ticks_per_second = 2 ** (value[0] & 0x7F) if value[0] & 0x80 else 10 ** value[0]
        elif code == 14 and len(value) == 8:  # if_tsoffset
            (offset_seconds,) = struct.unpack(order + "q", value)
    return Interface(struct.unpack_from(order + "H", body)[0], ticks_per_second, offset_seconds * _SECOND_NS)


def read_drops(body: bytes, big_endian: bool) -> int:
    """How many packets the capturing host dropped, from the body of a pcapng statistics block."""
    order = ">" if big_endian else "<"
    dropped = (value for code, value in _options(body[12:], order) if code in (5, 7) and len(value) == 8)
    return sum(struct.unpack(order + "Q", value)[0] for value in dropped)  # isb_ifdrop and isb_osdrop
