"""Writes datagrams as nanosecond pcap, inside Ethernet, IPv4 and UDP headers that Wireshark accepts."""

import os
import struct
from collections.abc import Iterable
from itertools import islice
from typing import IO

from flex_schemas.capture._datagram import Datagram
from flex_schemas.capture._limits import MAX_PACKET_BYTES
from flex_schemas.capture._records import records_of

_FILE_HEADER = struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, MAX_PACKET_BYTES, 1)
_RECORDS_A_WRITE = 1024


class PcapWriter:
    """Writes to an open binary file, which the caller flushes and closes. `header=False` appends."""

    def __init__(self, file: IO[bytes], header: bool = True) -> None:
        self._file = file
        if header:
            self._put(_FILE_HEADER)

    def write(self, datagram: Datagram) -> None:
        self._put(records_of([datagram]))

    def write_all(self, datagrams: Iterable[Datagram]) -> int:
        """Write many in few calls to the file, and say how many."""
        count, rest = 0, iter(datagrams)
        while some := list(islice(rest, _RECORDS_A_WRITE)):
            self._put(records_of(some))
            count += len(some)
        return count

    def _put(self, data: bytes) -> None:
        # An unbuffered file takes only a part when the disk fills. Writing the rest brings out the error.
        while data:
            data = data[self._file.write(data) :]


def write_pcap(path: str | os.PathLike[str], datagrams: Iterable[Datagram]) -> int:
    """Write a whole capture, and say how many datagrams it holds."""
    with open(path, "wb") as file:
        return PcapWriter(file).write_all(datagrams)
