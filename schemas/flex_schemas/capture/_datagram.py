"""A UDP datagram, and a run of them that costs no object for each."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from ipaddress import AddressValueError, IPv4Address
from typing import NamedTuple

from flex_schemas.capture._limits import CaptureError


class Datagram(NamedTuple):
    """One UDP datagram, by its destination. `cut`: the snap length or a lost fragment shortened it."""

    time_ns: int
    address: str
    port: int
    payload: bytes
    cut: bool = False


@lru_cache(maxsize=4096)
def pack_address(address: str) -> int:
    """An IPv4 address as a number."""
    try:
        return int(IPv4Address(address))
    except AddressValueError:
        raise CaptureError(f"{address!r} is not an IPv4 address") from None


def join_destination(address: str, port: int) -> int:
    """A destination as a block's index holds it."""
    return pack_address(address) << 16 | port


@lru_cache(maxsize=4096)
def split_destination(destination: int) -> tuple[str, int]:
    """The reverse of `join_destination`."""
    return str(IPv4Address(destination >> 16)), destination & 0xFFFF


@dataclass(frozen=True, slots=True)
class Block:
    """Datagrams in one buffer.

    `index` holds four numbers for each: the time in nanoseconds, the destination (address << 16 | port),
    the payload's offset in `data`, and its length, which is negated if the datagram is cut.
    """

    data: bytes
    index: array[int]

    @classmethod
    def of(cls, datagrams: Iterable[Datagram]) -> Block:
        payloads = []
        numbers: list[int] = []
        offset = 0
        for time_ns, address, port, payload, cut in datagrams:
            length = len(payload)
            numbers += (time_ns, pack_address(address) << 16 | port, offset, -length if cut else length)
            payloads.append(payload)
            offset += length
        return cls(b"".join(payloads), array("q", numbers))

    def __len__(self) -> int:
        return len(self.index) // 4

    def __iter__(self) -> Iterator[Datagram]:
        data, numbers = self.data, iter(self.index)
        new = tuple.__new__  # half the cost of Datagram(...)
        for time_ns, destination, offset, length in zip(numbers, numbers, numbers, numbers, strict=True):
            address, port = split_destination(destination)
            yield new(Datagram, (time_ns, address, port, data[offset : offset + abs(length)], length < 0))
