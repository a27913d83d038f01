"""Writes datagrams as nanosecond pcap, inside Ethernet, IPv4 and UDP headers that Wireshark accepts."""

import os
import struct
from collections.abc import Iterable
from functools import lru_cache
from typing import IO

from flex_schemas.capture._datagram import Datagram, pack_address
from flex_schemas.capture._limits import MAX_PACKET_BYTES, MAX_PAYLOAD_BYTES, CaptureError

_FILE_HEADER = struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, MAX_PACKET_BYTES, 1)
_RECORD = struct.Struct("<IIII")
# Ethernet and IP's first word, total length, id to protocol, checksum, addresses and ports, UDP's two last.
_HEADERS = struct.Struct(">16sH6sH12sHH")
_ID_TO_PROTOCOL = struct.pack(">HHBB", 0, 0x4000, 1, 17)  # don't fragment, TTL 1, UDP
_SOURCE_ADDRESS = pack_address("192.0.2.1")  # reserved for documentation: a datagram does not keep its sender
_SOURCE_MAC = bytes.fromhex("020000000001")
_UNICAST_MAC = bytes.fromhex("020000000002")
_RECORDS_A_WRITE = 1024


def _word_sum(data: bytes) -> int:
    """The one's-complement sum of 16-bit words: 65536 is 1 modulo 65535, so one division adds them all."""
    total = int.from_bytes(data) % 0xFFFF
    return total << 8 if len(data) & 1 else total


@lru_cache(maxsize=4096)
def _fixed_parts(address: str, port: int) -> tuple[bytes, bytes, int, int]:
    """What a destination's packets share: two runs of header, and their share of the two checksums."""
    number = pack_address(address)
    multicast = number >> 28 == 0xE
    mac = (0x01005E000000 | number & 0x7FFFFF).to_bytes(6) if multicast else _UNICAST_MAC
    ends = struct.pack(">IIHH", _SOURCE_ADDRESS, number, port, port)
    ip_sum = 0x4500 + _word_sum(_ID_TO_PROTOCOL + ends[:8])
    return mac + _SOURCE_MAC + b"\x08\x00\x45\x00", ends, ip_sum, 17 + _word_sum(ends)


def _record(datagram: Datagram) -> bytes:
    time_ns, address, port, payload, cut = datagram
    size = len(payload)
    if size > MAX_PAYLOAD_BYTES:
        raise CaptureError(f"a datagram of {size:,} bytes is more than UDP carries ({MAX_PAYLOAD_BYTES:,})")
    # How much a cut datagram lost is not known. Claiming one byte more makes it read back as cut.
    udp_length = 8 + min(size + cut, MAX_PAYLOAD_BYTES)
    try:
        start, ends, ip_sum, udp_sum = _fixed_parts(address, port)
        record = _RECORD.pack(*divmod(time_ns, 1_000_000_000), size + 42, udp_length + 34)
    except struct.error:
        raise CaptureError(
            f"pcap cannot hold a datagram to port {port} at {time_ns} ns: "
            "ports end at 65535, and times run from 1970 to 2106"
        ) from None
    ip_check = -(ip_sum + udp_length + 20) % 0xFFFF
    udp_check = 0xFFFF - (udp_sum + 2 * udp_length + _word_sum(payload)) % 0xFFFF
    headers = _HEADERS.pack(start, udp_length + 20, _ID_TO_PROTOCOL, ip_check, ends, udp_length, udp_check)
    return record + headers + payload


class PcapWriter:
    """Writes to an open binary file, which the caller flushes and closes. `header=False` appends."""

    def __init__(self, file: IO[bytes], header: bool = True) -> None:
        self._file = file
        if header:
            self._put(_FILE_HEADER)

    def write(self, datagram: Datagram) -> None:
        self._put(_record(datagram))

    def write_all(self, datagrams: Iterable[Datagram]) -> int:
        """Write many in few calls to the file, and say how many."""
        count = 0
        records = []
        for count, datagram in enumerate(datagrams, 1):
            records.append(_record(datagram))
            if count % _RECORDS_A_WRITE == 0:
                self._put(b"".join(records))
                records.clear()
        self._put(b"".join(records))
        return count

    def _put(self, data: bytes) -> None:
        # An unbuffered file takes only a part when the disk fills. Writing the rest brings out the error.
        while data:
            data = data[self._file.write(data) :]


def write_pcap(path: str | os.PathLike[str], datagrams: Iterable[Datagram]) -> int:
    """Write a whole capture, and say how many datagrams it holds."""
    with open(path, "wb") as file:
        return PcapWriter(file).write_all(datagrams)
