# cython: boundscheck=True, wraparound=False
"""The per-packet loop: pcap and pcapng records, link layers, IPv4 and UDP, into a block's index.

This is plain Python. `_slicer.pxd` gives it C types when it is compiled, so a new attribute, method or
numeric local belongs there too. Header numbers are literals, which compile to constants.
"""

from __future__ import annotations

from array import array
from collections import Counter
from typing import NamedTuple

from flex_schemas.capture import _headers
from flex_schemas.capture._datagram import Block
from flex_schemas.capture._fragments import Assembled, Pieces, Reassembler
from flex_schemas.capture._limits import (
    DISORDER_NS,
    JUMP_NS,
    MAX_INTERFACES,
    MAX_PACKET_BYTES,
    MAX_PCAPNG_BLOCK_BYTES,
    CaptureError,
)

CUT_IN_HEADERS = "cut short within their headers"
DAMAGED_HEADERS = "with a damaged IP or UDP header"


class Step(NamedTuple):
    """Time moves oddly at this packet, or the packet is the first that is read of a file."""

    packet: int
    from_ns: int
    to_ns: int
    new_file: bool


class Slicer:
    """Reads one file, a piece at a time. With `times_only`, it looks into no packet, and only marks steps."""

    def __init__(self, *, times_only: bool = False, numbered: bool = False) -> None:
        self._times_only = times_only
        self._numbered = numbered
        #: With `numbered`, the number of the packet that completed each datagram of the last block.
        self.numbers: list[int] = []
        self.packets = 0
        self.cut = 0
        self.untimed = 0
        self.dropped = 0
        self.other: Counter[str] = Counter()
        self.unknown_links: set[int] = set()
        self.fragments = Reassembler()
        #: How much of the last piece was whole records. The rest belongs in front of the next.
        self.used = 0
        #: What is wrong with the record at `used`, if reading cannot go on.
        self.damage = ""
        #: What the last block met between its datagrams, each with its place in the block's index.
        self.marks: list[tuple[int, Step | Pieces]] = []
        self._latest_ns = 0
        self._new_file = True
        self._disorder_ns = DISORDER_NS
        self._jump_ns = JUMP_NS
        self._drops: dict[int, int] = {}
        self._max_packet = MAX_PACKET_BYTES
        self._max_block = MAX_PCAPNG_BLOCK_BYTES
        self._pcapng = True
        self._big_endian = False
        self._record_header = 0
        self._interfaces: list[_headers.Interface] = []
        self._interface = -1
        self._link_type = 0
        self._tick_ns = 0
        self._quick_ticks = 0
        self._time_ns = 0
        self._fragment_deadline_ns = -1
        self._index = array("q", bytes(1024))
        self._slots = self._index
        self._start(b"")

    def slice(self, data: bytes) -> Block:
        """The datagrams of the whole records at the start of `data`."""
        self._start(data)
        try:
            size = 1
            while size:
                size = self._pcapng_block(self.used) if self._pcapng else self._pcap_record(self.used)
                self.used += size
        except CaptureError as error:
            self.damage = str(error)
        return self._block()

    def _start(self, data: bytes) -> None:
        self._data = data
        self._bytes = data
        self._size = len(data)
        self._joined = bytearray()  # reassembled payloads, which follow `data` in the block
        self._filled = 0
        self.marks = []
        self.numbers = []
        self.used = 0

    def _block(self) -> Block:
        data = self._data + bytes(self._joined) if self._joined else self._data
        return Block(data, self._index[: self._filled])

    # Records. Each method gives the size of the one that it read, or 0 if that is not all here yet.

    def _file_header(self, at: int) -> int:
        """Also met in mid-stream, where `cat` has joined files."""
        if at + 24 > self._size:
            return 0
        magic = self._data[at : at + 4]
        self.fragments.expire(1 << 63)
        self._new_file = True
        self._drops = {}
        self._interfaces = []
        self._interface = -1
        self._pcapng = magic == _headers.PCAPNG_MAGIC
        if self._pcapng:
            self._big_endian = self._bytes[at + 8] == 0x1A
            if self._u32(at + 8) != 0x1A2B3C4D:
                raise CaptureError("a pcapng section has no byte-order mark")
            return self._block_size(at)
        form = _headers.PCAP_FORMS[magic]
        self._big_endian = form.big_endian
        self._record_header = form.record_header_bytes
        self._tick_ns = 1_000_000_000 // form.ticks_per_second
        self._link_type = self._u32(at + 20) & 0xFFFF  # the upper half tells of a frame check sequence
        return 24

    def _is_file_header(self, at: int) -> bool:
        first = self._bytes[at]
        if first == 0x0A:
            return self._net16(at) == 0x0A0D and self._net16(at + 2) == 0x0D0A
        if first != 0xA1 and self._bytes[at + 3] != 0xA1:
            return False
        # In 2055 a record's seconds will equal the magic, so look at the major version too.
        major = self._net16(at + 4)
        return (major == 0x0002 or major == 0x0200) and self._data[at : at + 4] in _headers.PCAP_FORMS

    def _pcap_record(self, at: int) -> int:
        start = at + self._record_header
        if start > self._size:
            return 0
        if self._is_file_header(at):
            return self._file_header(at)
        captured = self._packet_size(at + 8)
        if captured == 0 and self._u32(at) == 0:
            raise CaptureError("its record is blank")
        if start + captured > self._size:
            return 0
        self._time_ns = self._u32(at) * 1_000_000_000 + self._u32(at + 4) * self._tick_ns
        self._packet(start, start + captured)
        return self._record_header + captured

    def _pcapng_block(self, at: int) -> int:
        if at + 12 > self._size:
            return 0
        if self._is_file_header(at):
            return self._file_header(at)
        size = self._block_size(at)
        if size == 0:
            return 0
        kind = self._u32(at)
        if kind == 6 or kind == 2:  # an enhanced packet, or its obsolete forerunner
            if size < 32 or self._packet_size(at + 20) > size - 32:
                raise CaptureError("the packet is longer than its block")
            interface = self._u32(at + 8)
            if kind == 2:
                interface = interface >> 16 if self._big_endian else interface & 0xFFFF
            self._select(interface)
            self._stamp(self._u32(at + 12), self._u32(at + 16))
            self._packet(at + 28, at + 28 + self._u32(at + 20))
        elif kind == 3 and size >= 16:  # a simple packet, which has no time
            self._select(0)
            self.untimed += 1
            self._packet(at + 12, at + 12 + min(self._u32(at + 8), size - 16))
        elif kind == 1:
            if len(self._interfaces) >= MAX_INTERFACES:
                raise CaptureError(f"it describes more than {MAX_INTERFACES:,} interfaces")
            body = self._data[at + 8 : at + size - 4]
            self._interfaces.append(_headers.read_interface(body, self._big_endian))
        elif kind == 5:
            self._statistics(self._u32(at + 8), self._data[at + 8 : at + size - 4])
        elif kind == 9 or kind == 0xBAD or kind == 0x40000BAD:  # Wireshark numbers these as packets
            self.packets += 1
            self.other["log or custom block"] += 1
        return size

    def _statistics(self, interface: int, body: bytes) -> None:
        """Each interface of each section has a running count of its own."""
        interface = min(interface, MAX_INTERFACES)
        before = self._drops.get(interface, 0)
        self._drops[interface] = max(before, _headers.read_drops(body, self._big_endian))
        self.dropped += self._drops[interface] - before

    def _block_size(self, at: int) -> int:
        size = self._u32(at + 4)
        if size < 12 or size & 3 or size > self._max_block:
            raise CaptureError(
                f"a block claims {size:,} bytes, not a multiple of 4 from 12 to {MAX_PCAPNG_BLOCK_BYTES:,}"
            )
        if at + size > self._size:
            return 0
        if self._u32(at + size - 4) != size:
            raise CaptureError("the lengths at a block's two ends differ")
        return size

    def _packet_size(self, at: int) -> int:
        size = self._u32(at)
        if size > self._max_packet:
            raise CaptureError(f"it claims {size:,} bytes, and the largest packet is {MAX_PACKET_BYTES:,}")
        return size

    def _select(self, number: int) -> None:
        if number == self._interface:
            return
        if number >= len(self._interfaces):
            raise CaptureError(f"it names interface {number}, which the file has not described")
        link_type, ticks_per_second, offset_ns = self._interfaces[number]
        self._interface = number
        self._link_type = link_type
        self._tick_ns = 1_000_000_000 // ticks_per_second
        whole = self._tick_ns * ticks_per_second == 1_000_000_000 and offset_ns == 0
        self._quick_ticks = ticks_per_second if whole else 0

    def _stamp(self, high: int, low: int) -> None:
        # Below this bound the time is before 2106, so the product fits 64 bits.
        if high < self._quick_ticks:
            self._time_ns = (high << 32 | low) * self._tick_ns
        else:
            self._time_ns = self._interfaces[self._interface].time_ns(high, low)

    # Packets. Each method reads one layer of the bytes from `at` to `end`.

    def _packet(self, at: int, end: int) -> None:
        self.packets += 1
        if 0 <= self._fragment_deadline_ns <= self._time_ns:
            self.fragments.expire(self._time_ns)
            self._fragment_deadline_ns = self.fragments.deadline_ns
        link = self._link_type
        if self._times_only:
            self._watch_time()
        elif link == 1:  # Ethernet
            self._tagged(at + 12, at + 14, end, False)
        elif link == 113:  # Linux cooked v1
            self._tagged(at + 14, at + 16, end, False)
        elif link == 276:  # Linux cooked v2
            self._tagged(at, at + 20, end, False)
        elif link == 101 or link == 228 or link == 229 or link == 12 or link == 14:  # raw IP
            self._ip(at, end, False)
        elif link == 0 or link == 108:  # BSD loopback
            self._ip(at + 4, end, False)
        elif self._pcapng:
            self.unknown_links.add(link)
            self.other[f"of {_headers.link_name(link)}"] += 1
        else:
            self.unknown_links.add(link)
            raise CaptureError(_headers.unknown_link(link))

    def _tagged(self, type_at: int, at: int, end: int, tunnelled: bool) -> None:
        """What follows a link header whose EtherType is at `type_at`."""
        while at <= end:
            kind = self._net16(type_at)
            if kind == 0x0800:
                self._ip(at, end, tunnelled)
                return
            if kind == 0x8100 or kind == 0x88A8 or kind == 0x9100 or kind == 0x9200:  # VLAN
                at += 4
            elif kind == 0x8926:  # Cisco VN-Tag
                at += 6
            elif kind == 0xD28B and at + 4 <= end:  # Arista timestamp, of 48 or 64 bits
                at += 12 if self._bytes[at + 3] & 0xF0 == 0x20 else 14
            elif kind == 0x8847 or kind == 0x8848:  # MPLS labels, down to the bottom of the stack
                while at + 4 <= end and not self._bytes[at + 2] & 1:
                    at += 4
                self._ip(at + 4, end, tunnelled)
                return
            else:
                self.other[_headers.ethertype_name(kind)] += 1
                return
            type_at = at - 2
        self.other[CUT_IN_HEADERS] += 1

    def _ip(self, at: int, end: int, tunnelled: bool) -> None:
        if at + 20 > end:
            self.other[CUT_IN_HEADERS] += 1
            return
        first = self._bytes[at]
        protocol = self._bytes[at + 9]
        body = at + (first & 15) * 4
        stated_end = at + self._net16(at + 2)  # what follows is padding, or a tap's trailer
        fragment = self._net16(at + 6) & 0x3FFF
        if first >> 4 != 4:
            self.other["IPv6" if first >> 4 == 6 else DAMAGED_HEADERS] += 1
        elif protocol != 17 and (protocol != 47 or tunnelled or fragment):
            self.other[_headers.protocol_name(protocol)] += 1
        elif body < at + 20 or stated_end < body:
            self.other[DAMAGED_HEADERS] += 1
        elif protocol == 47:
            self._gre(body, min(end, stated_end))
        elif fragment:
            piece = self._data[body:stated_end] if stated_end <= end else self._data[body:end]
            self._watch_time()
            self._assembled(self.fragments.add(self._time_ns, self._data[at : at + 20], piece))
            if self.fragments.begun:
                self.fragments.begun.packet = self.packets
                self.marks.append((self._filled, self.fragments.begun))
        else:
            address = self._net16(at + 16) << 16 | self._net16(at + 18)
            self._udp(address, body, min(end, stated_end), tunnelled)

    def _gre(self, at: int, end: int) -> None:
        """A switch's mirror port, carried to another host."""
        if at + 16 > end:
            self.other["GRE"] += 1
            return
        flags = self._bytes[at]
        kind = self._net16(at + 2)
        at += 4 + 4 * ((flags >> 7) + (flags >> 5 & 1) + (flags >> 4 & 1))  # checksum, key, sequence
        if kind == 0x0800:
            self._ip(at, end, True)
            return
        if kind == 0x88BE:  # ERSPAN II, or I, which has neither a sequence number nor a header
            at += 8 if flags & 0x10 else 0
        elif kind == 0x22EB and at + 12 <= end:  # ERSPAN III
            at += 20 if self._bytes[at + 11] & 1 else 12
        elif kind != 0x6558:  # bridged Ethernet
            self.other["GRE"] += 1
            return
        self._tagged(at + 12, at + 14, end, True)

    def _udp(self, address: int, at: int, end: int, tunnelled: bool) -> None:
        if at + 8 > end:
            self.other[CUT_IN_HEADERS] += 1
            return
        port = self._net16(at + 2)
        length = self._net16(at + 4) - 8
        at += 8
        if length < 0:
            self.other[DAMAGED_HEADERS] += 1
        elif port == 4789 and not tunnelled and at + 22 <= end and self._net16(at) == 0x0800:  # VXLAN
            self._tagged(at + 20, at + 22, end, True)
        elif at + length > end:
            self.cut += 1
            self._emit(address << 16 | port, at, at - end)
        else:
            self._emit(address << 16 | port, at, length)

    def _assembled(self, datagrams: list[Assembled]) -> None:
        self._fragment_deadline_ns = self.fragments.deadline_ns
        for address, udp in datagrams:
            length = int.from_bytes(udp[4:6], "big") - 8
            if length < 0 or len(udp) < 8:
                self.other[DAMAGED_HEADERS] += 1
                continue
            payload = udp[8 : 8 + length]
            destination = address << 16 | int.from_bytes(udp[2:4], "big")
            signed_length = length if len(payload) == length else -len(payload)
            self._emit(destination, self._size + len(self._joined), signed_length)
            self._joined += payload

    def _watch_time(self) -> None:
        moved_ns = self._time_ns - self._latest_ns
        if self._new_file or moved_ns > self._jump_ns or -moved_ns > self._disorder_ns:
            self.marks.append(
                (self._filled, Step(self.packets, self._latest_ns, self._time_ns, self._new_file))
            )
            self._new_file = False
        self._latest_ns = self._time_ns

    def _emit(self, destination: int, offset: int, length: int) -> None:
        self._watch_time()
        at = self._filled
        if at == len(self._slots):
            self._index = self._index * 2
            self._slots = self._index
        self._slots[at] = self._time_ns
        self._slots[at + 1] = destination
        self._slots[at + 2] = offset
        self._slots[at + 3] = length
        self._filled = at + 4
        if self._numbered:
            self.numbers.append(self.packets)

    def _net16(self, at: int) -> int:
        return self._bytes[at] << 8 | self._bytes[at + 1]

    def _u32(self, at: int) -> int:
        """A number in the file's own byte order."""
        a, b, c, d = self._bytes[at], self._bytes[at + 1], self._bytes[at + 2], self._bytes[at + 3]
        return a << 24 | b << 16 | c << 8 | d if self._big_endian else d << 24 | c << 16 | b << 8 | a
