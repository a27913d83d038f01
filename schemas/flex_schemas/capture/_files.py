"""Opens what the user named (files, pipes, the members of a zip) as streams of expanded chunks."""

import os
import stat
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from io import BufferedIOBase
from typing import IO, cast

from flex_schemas.capture import _content
from flex_schemas.capture._compression import Chunks, compression_of, expand, peek
from flex_schemas.capture._content import Content
from flex_schemas.capture._limits import (
    EXPANSION_ALLOWANCE_BYTES,
    MAX_COMPRESSION_LAYERS,
    MAX_EXPANSION,
    MAX_FILES,
    MIB,
    CaptureError,
)
from flex_schemas.capture._stats import CaptureStats

STANDARD_INPUT = "-"
_CHUNK_BYTES = 262_144  # fits the processor's cache
_SMALLEST_CHUNK_BYTES = 16_384
_STREAMS_AT_FULL_CHUNKS = 16
_MAGIC_BYTES = 6
_COMPRESSED_STEP_BYTES = 16_384
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, NotImplementedError)

#: Reads from the start, counting progress and damage in the given stats.
_Reader = Callable[[CaptureStats], Chunks]


@dataclass(frozen=True, slots=True)
class Part:
    """One pcap, pcapng or Historical text. Only a pipe of packets cannot be read again."""

    name: str
    content: Content
    read: _Reader
    once: bool = False
    #: If set, each datagram is to end in a label with this and its packet's number.
    label: int | None = None


def name_of(path: str) -> str:
    return "standard input" if path == STANDARD_INPUT else path


def stored_size(path: str) -> int | None:
    """The size of a file, or None for a pipe."""
    if path == STANDARD_INPUT:
        return None
    try:
        status = os.stat(path)
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None
    if stat.S_ISDIR(status.st_mode):
        raise CaptureError(f"{path} is a folder; name the files in it, such as {os.path.join(path, '*')}")
    return status.st_size if stat.S_ISREG(status.st_mode) else None


def _unreadable(name: str, error: Exception) -> CaptureError:
    return CaptureError(f"cannot read {name}: {getattr(error, 'strerror', None) or error}")


def _bomb(name: str) -> CaptureError:
    return CaptureError(
        f"{name} expands to more than {MAX_EXPANSION} times its size, as no real capture does; "
        "if you trust it, unpack it first"
    )


class Opener:
    """Finds the parts in each path, for one reading. `resources` closes what has to stay open."""

    def __init__(self, resources: ExitStack, stats: CaptureStats) -> None:
        self._resources = resources
        self._stats = stats
        self._chunk_bytes = _CHUNK_BYTES

    def share_among(self, streams: int) -> None:
        """Read in smaller chunks from now on, if many streams may be open at once."""
        share = _CHUNK_BYTES * _STREAMS_AT_FULL_CHUNKS // streams
        self._chunk_bytes = max(_SMALLEST_CHUNK_BYTES, min(_CHUNK_BYTES, share))

    def parts(self, path: str) -> list[Part]:
        """An empty file has none."""
        name = name_of(path)
        if stored_size(path) is None:
            return self._pipe(name, self._stored(path, self._stats))
        if peek(self._stored(path, CaptureStats()), _MAGIC_BYTES)[0].startswith(_content.ZIP_MAGICS):
            return self._zip(name, self._resources.enter_context(open(path, "rb")), counted=True)

        def read(stats: CaptureStats) -> Chunks:
            return self._expanded(name, self._stored(path, stats), stats)

        head, _ = _head(read(CaptureStats()))
        return [Part(name, _capture_content(name, head), read)] if head else []

    def _pipe(self, name: str, stored: Chunks) -> list[Part]:
        head, stored = peek(stored, _MAGIC_BYTES)
        if head.startswith(_content.ZIP_MAGICS):
            return self._zip(name, self._spool(name, stored), counted=False)
        head, chunks = _head(self._expanded(name, stored, self._stats))
        if not head:
            return []
        if _capture_content(name, head) is Content.PACKETS:
            return [Part(name, Content.PACKETS, lambda _: chunks, once=True)]
        return [Part(name, Content.HISTORICAL, partial(self._spooled, self._spool(name, chunks)))]

    def _stored(self, path: str, stats: CaptureStats) -> Chunks:
        try:
            with ExitStack() as opened:
                if path != STANDARD_INPUT:
                    file: BufferedIOBase = opened.enter_context(open(path, "rb"))
                elif sys.stdin is None or sys.stdin.isatty():
                    raise CaptureError(
                        "nothing is piped to standard input; pipe a capture in, or name a file"
                    )
                else:
                    file = cast(BufferedIOBase, sys.stdin.buffer)
                while chunk := file.read1(self._chunk_bytes):  # read1 does not wait for a live pipe to fill
                    stats.bytes_read += len(chunk)
                    yield chunk
        except OSError as error:
            raise _unreadable(name_of(path), error) from None

    def _spool(self, name: str, chunks: Chunks) -> IO[bytes]:
        """Keep a pipe's bytes on disk, for a format that has to be read twice or from its end."""
        try:
            file = self._resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            file.writelines(chunks)
            file.flush()
        except OSError as error:
            raise CaptureError(f"cannot keep a temporary copy of {name}: {error.strerror}") from None
        return file

    def _spooled(self, file: IO[bytes], _: CaptureStats) -> Chunks:
        position = 0
        while chunk := os.pread(file.fileno(), self._chunk_bytes, position):
            position += len(chunk)
            yield chunk

    def _expanded(
        self,
        name: str,
        stored: Chunks,
        stats: CaptureStats,
        allowance: int = EXPANSION_ALLOWANCE_BYTES,
        ratio: int = MAX_EXPANSION,
    ) -> Chunks:
        def earning(chunks: Chunks) -> Chunks:
            nonlocal allowance
            for chunk in chunks:
                for at in range(0, len(chunk), _COMPRESSED_STEP_BYTES):
                    step = chunk[at : at + _COMPRESSED_STEP_BYTES]
                    allowance += ratio * len(step)
                    yield step

        def spending(chunks: Chunks) -> Chunks:
            nonlocal allowance
            for chunk in chunks:
                allowance -= len(chunk)
                if allowance < 0:
                    raise _bomb(name)
                yield chunk

        head, chunks = peek(stored, _MAGIC_BYTES)
        layers = 0
        while compression := compression_of(head):
            if layers == MAX_COMPRESSION_LAYERS:
                raise CaptureError(f"{name} is compressed more than {MAX_COMPRESSION_LAYERS} times over")
            chunks = chunks if layers else earning(chunks)
            chunks = spending(expand(name, compression, chunks, self._chunk_bytes, stats.note_cut))
            head, chunks = peek(chunks, _MAGIC_BYTES)
            layers += 1
        return chunks

    def _zip(self, name: str, file: IO[bytes], *, counted: bool) -> list[Part]:
        size = file.seek(0, os.SEEK_END)
        try:
            archive = zipfile.ZipFile(file)
        except _ZIP_ERRORS as error:
            raise CaptureError(f"{name} is a zip archive that is cut off or damaged ({error})") from None
        members = [member for member in archive.infolist() if _is_wanted(member)]
        if len(members) > MAX_FILES:
            raise CaptureError(f"{name} holds {len(members):,} files, and the limit is {MAX_FILES:,}")
        expanded_size = sum(member.file_size for member in members)
        if expanded_size > EXPANSION_ALLOWANCE_BYTES + MAX_EXPANSION * size:
            raise _bomb(name)
        # Members may be compressed again. They share what the archive itself has left of the limit.
        allowance = max(MIB, EXPANSION_ALLOWANCE_BYTES // max(1, len(members)))
        ratio = min(MAX_EXPANSION, MAX_EXPANSION * size // max(1, expanded_size))

        def read(member: zipfile.ZipInfo, stats: CaptureStats) -> Chunks:
            full_name = f"{name}:{member.filename}"
            stored = self._member(full_name, archive, member, stats if counted else CaptureStats())
            return self._expanded(full_name, stored, stats, allowance, ratio)

        parts, others = [], []
        for member in members:
            head, _ = _head(read(member, CaptureStats()))
            content = _content.content_of(head)
            if content is Content.OTHER:
                others.append(f"{member.filename} ({_content.describe(head)})")
            else:
                parts.append(Part(f"{name}:{member.filename}", content, partial(read, member)))
        listed = ", ".join(others[:5]) + (f" and {len(others) - 5:,} more" if len(others) > 5 else "")
        if not parts:
            raise CaptureError(
                f"{name} is a zip archive with no capture in it: it holds {listed or 'nothing'}"
            )
        if others:
            self._stats.note(f"{name}: passed over what is no capture: {listed}")
        return parts

    def _member(
        self, name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo, stats: CaptureStats
    ) -> Chunks:
        if member.flag_bits & 1:
            raise CaptureError(f"{name} needs a password; unpack it first")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise CaptureError(f"{name} uses a zip method other than deflate; unpack it first")
        try:
            with archive.open(member) as file:
                while chunk := file.read(self._chunk_bytes):
                    stats.bytes_read += len(chunk) * member.compress_size // member.file_size
                    yield chunk
        except _ZIP_ERRORS as error:
            raise CaptureError(f"{name} cannot be unpacked ({error})") from None


def _is_wanted(member: zipfile.ZipInfo) -> bool:
    """Not a folder, an empty file, or what a file manager adds."""
    base = member.filename.rpartition("/")[2]
    return member.file_size > 0 and not base.startswith("._") and base not in (".DS_Store", "Thumbs.db")


def _head(chunks: Chunks) -> tuple[bytes, Chunks]:
    head, chunks = peek(chunks, _MAGIC_BYTES)
    return (head, chunks) if _content.is_packets(head) else peek(chunks, _content.HEAD_BYTES)


def _capture_content(name: str, head: bytes) -> Content:
    content = _content.content_of(head)
    if content is Content.OTHER:
        raise CaptureError(
            f"{name} is not pcap, pcapng or FLEX Historical text: it is {_content.describe(head)}"
        )
    return content
