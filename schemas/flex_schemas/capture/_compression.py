"""Undoes compression, known by content, on a stream of chunks. No step can make a large output."""

import bz2
import lzma
import zlib
from collections.abc import Callable, Iterator
from itertools import chain

from flex_schemas.capture._limits import MAX_WINDOW_BYTES, CaptureError

Chunks = Iterator[bytes]
#: Yields one compressed stream's content, and returns nothing, or raises EOFError if the input ends first.
_Expander = Callable[["_Input", int], Chunks]

_ZSTD_STEP_BYTES = 512  # its decompressor takes no bound on output, but this much gives at most 16 MiB


def peek(chunks: Chunks, size: int) -> tuple[bytes, Chunks]:
    """At least `size` bytes from the start, if there are so many, and the whole stream again."""
    head = b""
    while len(head) < size and (chunk := next(chunks, b"")):
        head += chunk
    return head, chain([head] if head else [], chunks)


class _Input:
    """Compressed bytes, of which a decompressor hands back those past its stream's end."""

    def __init__(self, chunks: Chunks) -> None:
        self._chunks = chunks
        self.unused = b""

    def take(self) -> bytes:
        data, self.unused = self.unused or next(self._chunks, b""), b""
        if not data:
            raise EOFError
        return data

    def has_more(self) -> bool:
        """Whether another stream follows. Some tools pad with zeros."""
        for data in chain([self.unused], self._chunks):
            self.unused = data.lstrip(b"\0")
            if self.unused:
                return True
        return False


def _gzip(source: _Input, size: int) -> Chunks:
    stream = zlib.decompressobj(wbits=31)
    output = b""
    while not stream.eof:
        drained = not stream.unconsumed_tail and len(output) < size
        yield (output := stream.decompress(source.take() if drained else stream.unconsumed_tail, size))
    source.unused = stream.unused_data


def _buffering(stream: bz2.BZ2Decompressor | lzma.LZMADecompressor, source: _Input, size: int) -> Chunks:
    while not stream.eof:
        yield stream.decompress(source.take() if stream.needs_input else b"", size)
    source.unused = stream.unused_data


def _bzip2(source: _Input, size: int) -> Chunks:
    return _buffering(bz2.BZ2Decompressor(), source, size)


def _xz(source: _Input, size: int) -> Chunks:
    return _buffering(lzma.LZMADecompressor(memlimit=MAX_WINDOW_BYTES), source, size)


def _zstd(source: _Input, size: int) -> Chunks:
    import zstandard

    stream = zstandard.ZstdDecompressor(max_window_size=MAX_WINDOW_BYTES).decompressobj()
    while not stream.eof:
        data = source.take()
        for at in range(0, len(data), _ZSTD_STEP_BYTES):
            try:
                output = stream.decompress(data[at : at + _ZSTD_STEP_BYTES])
            except zstandard.ZstdError as error:
                raise ValueError(error) from None
            yield from (output[start : start + size] for start in range(0, len(output), size))
            if stream.eof:
                source.unused = stream.unused_data + data[at + _ZSTD_STEP_BYTES :]
                break


_EXPANDERS: dict[str, _Expander] = {"gzip": _gzip, "zstd": _zstd, "bzip2": _bzip2, "xz": _xz}


def compression_of(head: bytes) -> str | None:
    """The name of the compression that a stream begins with."""
    if head.startswith(b"\x1f\x8b"):
        return "gzip"
    if head.startswith(b"\x28\xb5\x2f\xfd") or (head[1:4] == b"\x2a\x4d\x18" and head[0] >> 4 == 5):
        return "zstd"  # pzstd begins with a skippable frame
    if head.startswith(b"BZh"):
        return "bzip2"
    return "xz" if head.startswith(b"\xfd7zXZ\0") else None


def expand(name: str, compression: str, chunks: Chunks, size: int, on_cut: Callable[[str], None]) -> Chunks:
    """The content of one or more compressed streams, in chunks of at most `size` bytes."""
    source = _Input(chunks)
    try:
        while source.has_more():
            yield from filter(None, _EXPANDERS[compression](source, size))
    except EOFError:
        on_cut(f"{name}: its {compression} data stops short")
    except (zlib.error, lzma.LZMAError, OSError, ValueError) as error:
        raise CaptureError(f"{name}: its {compression} data cannot be unpacked ({error})") from None
