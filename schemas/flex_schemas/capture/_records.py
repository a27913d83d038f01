"""Datagrams to pcap records. This is plain Python, which `_records.pxd` types when it is compiled."""

import struct
from functools import lru_cache

from flex_schemas.capture._datagram import Datagram, pack_address
from flex_schemas.capture._limits import MAX_PAYLOAD_BYTES, CaptureError

_COMPILED = not __file__.endswith(".py")
_LARGEST = MAX_PAYLOAD_BYTES
_END_NS = (1 << 32) * 1_000_000_000
# The record's header, Ethernet and IP's first word, total length, id to protocol, checksum, addresses and
# ports, UDP's length and checksum. What is padding here is filled in for each datagram.
_HEADERS = struct.Struct(">16x16s2x6s2x12s4x")
_ID_TO_PROTOCOL = struct.pack(">HHBB", 0, 0x4000, 1, 17)  # don't fragment, TTL 1, UDP
_SOURCE_ADDRESS = pack_address("192.0.2.1")  # reserved for documentation: a datagram does not keep its sender
_SOURCE_MAC = bytes.fromhex("020000000001")
_UNICAST_MAC = bytes.fromhex("020000000002")


def _word_sum(data: bytes) -> int:
    """The sum of 16-bit words, modulo 65535."""
    size = len(data)
    if not _COMPILED:  # 65536 is 1 modulo 65535, so one division adds them all
        return int.from_bytes(data + bytes(size & 1)) % 0xFFFF
    total = 0
    for at in range(size):
        byte = data[at]
        total += byte if at & 1 else byte << 8
    return total % 0xFFFF


@lru_cache(maxsize=4096)
def _fixed_parts(address: str, port: int) -> tuple[bytes, int, int]:
    """What a destination's packets share: the headers, and their share of the two checksums."""
    number = pack_address(address)
    multicast = number >> 28 == 0xE
    mac = (0x01005E000000 | number & 0x7FFFFF).to_bytes(6, "big") if multicast else _UNICAST_MAC
    ends = struct.pack(">IIHH", _SOURCE_ADDRESS, number, port, port)
    headers = _HEADERS.pack(mac + _SOURCE_MAC + b"\x08\x00\x45\x00", _ID_TO_PROTOCOL, ends)
    return headers, 0x4500 + _word_sum(_ID_TO_PROTOCOL + ends[:8]), 17 + _word_sum(ends)


def _put_little32(out: bytearray, at: int, number: int) -> None:
    out[at] = number & 0xFF
    out[at + 1] = number >> 8 & 0xFF
    out[at + 2] = number >> 16 & 0xFF
    out[at + 3] = number >> 24


def _put_net16(out: bytearray, at: int, number: int) -> None:
    out[at] = number >> 8
    out[at + 1] = number & 0xFF


def records_of(datagrams: list[Datagram]) -> bytes:
    out = bytearray()
    for datagram in datagrams:
        moment, address, port, payload, cut = datagram[:]  # a plain tuple unpacks faster
        size = len(payload)
        if size > _LARGEST:
            raise CaptureError(f"a datagram of {size:,} bytes is more than UDP carries ({_LARGEST:,})")
        if not (0 <= port <= 0xFFFF and 0 <= moment < _END_NS):
            raise CaptureError(
                f"pcap cannot hold a datagram to port {port} at {moment} ns: "
                "ports end at 65535, and times run from 1970 to 2106"
            )
        # How much a cut datagram lost is not known. Claiming one byte more makes it read back as cut.
        udp_length = 8 + size + (1 if cut and size < _LARGEST else 0)
        headers, ip_sum, udp_sum = _fixed_parts(address, port)
        at, time_ns = len(out), moment
        out += headers
        out += payload
        _put_little32(out, at, time_ns // 1_000_000_000)
        _put_little32(out, at + 4, time_ns % 1_000_000_000)
        _put_little32(out, at + 8, size + 42)
        _put_little32(out, at + 12, udp_length + 34)
        _put_net16(out, at + 32, udp_length + 20)
        _put_net16(out, at + 40, -(ip_sum + udp_length + 20) % 0xFFFF)
        _put_net16(out, at + 54, udp_length)
        _put_net16(out, at + 56, 0xFFFF - (udp_sum + 2 * udp_length + _word_sum(bytes(payload))) % 0xFFFF)
    return bytes(out)
