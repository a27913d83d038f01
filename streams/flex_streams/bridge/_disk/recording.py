"""The stamped stream on disk: a pcap for each JST day, and a folder for each run after the first."""

import logging
import mmap
import os
import shutil
import struct
import sys
from array import array
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, timedelta
from io import BytesIO, FileIO
from ipaddress import IPv4Address
from pathlib import Path
from threading import Lock
from typing import NamedTuple

import zstandard

from flex_schemas import jst
from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.capture import Block, Datagram, PcapWriter
from flex_schemas.markers import MARKER_PREFIX, Clock, decode_marker
from flex_streams.bridge._disk.day_files import compressed, days_in, expand, folder_of, open_day, runs_in
from flex_streams.bridge._errors import BridgeError

_log = logging.getLogger(__name__)

FILE_HEADER_BYTES = 24
# A record's time and size, then from its Ethernet, IPv4 and UDP headers: the type, address and port.
_RECORD = struct.Struct("<III4x12x3s15x4s2x2s4x")
_IPV4, _HEADERS_BYTES = b"\x08\x00\x45", 42
_LARGEST_RECORD = 65_549
_CHUNK_BYTES = 131_072
#: How much of a file's end is checked at a start: far more than is written between two fsyncs.
_CHECKED_BYTES = 64 << 20


class Extent(NamedTuple):
    """Whole records of one day, by its plain name and offsets even once it is compressed."""

    path: Path
    start: int
    end: int

    @property
    def day(self) -> date:
        return date.fromisoformat(self.path.stem)


def read_extent(extent: Extent) -> Iterator[tuple[Block, int]]:
    """Blocks, each with the offset that it ends at. It stops early at a record that is not whole."""
    offset, data = extent.start, b""
    try:
        with open_day(extent.path) as file:
            file.seek(offset)
            while more := file.read(min(_CHUNK_BYTES, extent.end - offset) - len(data)):
                data += more
                index, at = _whole_records(data)
                if index:
                    offset += at
                    yield Block(data, index), offset
                    data = data[at:]
    except zstandard.ZstdError as error:
        _log.error("%s is damaged (%s); all before that was read", compressed(extent.path), error)


def _whole_records(data: bytes) -> tuple["array[int]", int]:
    index, at = array("q"), 0
    while at + _RECORD.size <= len(data):
        seconds, nanoseconds, size, kind, address, port = _RECORD.unpack_from(data, at)
        length = size - _HEADERS_BYTES
        if kind != _IPV4 or length < 0 or at + _RECORD.size + length > len(data):
            break
        at += _RECORD.size
        index.extend((seconds * 1_000_000_000 + nanoseconds, int.from_bytes(address + port), at, length))
        at += length
    return index, at


def _size(path: Path) -> int:
    """A compressed day is read to its end, wherever that is."""
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return sys.maxsize


def _file_header() -> bytes:
    PcapWriter(header := BytesIO())
    return header.getvalue()


class Recording:
    """Opening it cuts off a torn last record. A write that fails is counted, and the next is tried."""

    def __init__(self, folder: Path, *, mends: bool = True) -> None:
        self.folder = folder
        #: Datagrams that could not be written, and why, while the trouble lasts.
        self.unrecorded = 0
        self.trouble: str | None = None
        self._file: FileIO | None = None
        self._size = self._day_end_ns = 0
        self._unsynced: set[Path] = set()
        self._lock = Lock()
        #: Where it ends: the run, the last datagram's time, and the last clock.
        self.run = max((run for run in runs_in(folder) if self._paths(run)), default=1)
        self.last_ns = 0
        self.last_clock: Clock | None = None
        for path in reversed(self._paths(self.run)) if mends else ():
            if self.last_clock is None and path.exists():
                self._mend(path)
            elif self.last_clock is None:
                self._read_to_end(Extent(path, FILE_HEADER_BYTES, _size(path)))

    def extents(self, run: int) -> list[Extent]:
        """A run's files as they are now."""
        sizes = {path: _size(path) for path in self._paths(run)}
        return [
            Extent(path, FILE_HEADER_BYTES, size) for path, size in sizes.items() if size > FILE_HEADER_BYTES
        ]

    def split(self, run: int, datagrams: list[Datagram]) -> Iterator[list[Datagram]]:
        """The datagrams by day. While a part is out, `write` goes to its file."""
        while datagrams:
            if run != self.run or datagrams[0].time_ns >= self._day_end_ns:
                self._turn_to(run, datagrams[0].time_ns)
            cut = next((n for n, one in enumerate(datagrams) if one[0] >= self._day_end_ns), len(datagrams))
            part, datagrams = datagrams[:cut], datagrams[cut:]
            yield part

    def write(self, datagrams: list[Datagram]) -> Extent | None:
        """None if the disk would not take them."""
        try:
            file = self._file or self._open()
            self._append(file, datagrams)
        except OSError as error:
            self._fail(error, len(datagrams))
            return None
        if self.trouble:
            _log.warning("recording again; %s datagrams are missing from it in all", f"{self.unrecorded:,}")
            self.trouble = None
        start, self._size = self._size, file.tell()
        with self._lock:
            self._unsynced.add(self._path)
        return Extent(self._path, start, self._size)

    def sync(self) -> None:
        """Flush what was written to the disk. It may be called from another thread."""
        with self._lock:
            paths, self._unsynced = self._unsynced, set()
        for path in paths:
            try:
                descriptor = os.open(path, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)
            except FileNotFoundError:
                pass  # its day has ended, and it was flushed as it was compressed
            except OSError as error:
                _log.error("cannot flush %s to the disk: %s", path, error.strerror)

    def close(self) -> None:
        if self._file:
            self._file.close()
            self._file = None

    def _paths(self, run: int) -> list[Path]:
        return days_in(folder_of(self.folder, run))

    def _turn_to(self, run: int, time_ns: int) -> None:
        self.close()
        # The sequencer's day never goes back, so neither does the file's.
        day = jst.day_of(max(time_ns, self.last_ns) if run == self.run else time_ns)
        self.run, self.last_ns = run, jst.ns_at(day)
        self._path = folder_of(self.folder, run) / f"{day}.pcap"
        self._day_end_ns = jst.ns_at(day + timedelta(days=1))

    def _open(self) -> FileIO:
        self._path.parent.mkdir(exist_ok=True)
        expand(self._path)
        self._file = file = FileIO(self._path, "a")
        self._size = file.tell()
        if not self._size:
            PcapWriter(file)
            self._size = file.tell()
            with self._lock:
                self._unsynced |= {self._path.parent, self.folder}
        return file

    def _append(self, file: FileIO, datagrams: list[Datagram]) -> None:
        PcapWriter(file, header=False).write_all(datagrams)

    def _fail(self, error: OSError, count: int) -> None:
        if self._file:
            with suppress(OSError):
                self._file.truncate(self._size)
            self.close()
        self.unrecorded += count
        if not self.trouble:
            self.trouble = f"cannot record to {self._path}: {error.strerror}"
            _log.error(
                "%s. Publishing goes on, but a crash would lose what Kafka has not taken", self.trouble
            )

    def _read_to_end(self, extent: Extent) -> int:
        """Note its last time and clock, and return where its whole records end."""
        whole = extent.start
        for block, end in read_extent(extent):
            whole = end
            self.last_ns = max(self.last_ns, block.index[-4])
            self.last_clock = _last_clock(block) or self.last_clock
        return whole

    def _mend(self, path: Path) -> None:
        size, whole = path.stat().st_size, 0
        with path.open("rb") as file:
            header = file.read(FILE_HEADER_BYTES)
        if header == _file_header():
            whole = self._read_to_end(Extent(path, _record_near_end(path, size), size))
        elif not _file_header().startswith(header.rstrip(b"\0")):
            raise BridgeError(f"{path} is not a recording that a bridge made; move it away")
        if whole == size:
            return
        kept = ""
        if size - whole > _LARGEST_RECORD + _RECORD.size:  # more than one write can tear: keep the evidence
            damaged = path.with_suffix(f".damaged-at-{whole}")
            with suppress(OSError):
                shutil.copyfile(path, damaged)
                kept = f"; the file as it was is {damaged}"
        _log.warning("%s has a torn record: cut off its last %s bytes%s", path, f"{size - whole:,}", kept)
        os.truncate(path, whole)


def _record_near_end(path: Path, size: int) -> int:
    """Where to check a file from. pcap cannot be read backwards, but a marker shows where a record starts."""
    if size <= _CHECKED_BYTES:
        return FILE_HEADER_BYTES
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        start = data.rfind(MARKER_PREFIX, 0, size - _CHECKED_BYTES) - _RECORD.size
        if start < 0:
            return FILE_HEADER_BYTES
        *_, kind, address, _ = _RECORD.unpack_from(data, start)
    return start if (kind, address) == (_IPV4, IPv4Address(CLOCK_ADDRESS).packed) else FILE_HEADER_BYTES


def _last_clock(block: Block) -> Clock | None:
    data, index = block.data, block.index
    for row in range(len(index) - 4, -1, -4):
        if data.startswith(MARKER_PREFIX, start := index[row + 2]):
            marker = decode_marker(data[start : start + index[row + 3]])
            if isinstance(marker, Clock):
                return marker
    return None
