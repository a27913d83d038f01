"""The stored form of the head and the pages: a version byte, then MessagePack in a zstd frame."""

from typing import TypeVar

import msgspec
import zstandard

from flex_schemas.errors import FlexError

T = TypeVar("T")

_VERSION = b"\x01"
_LARGEST = 256 << 20


def pack(value: msgspec.Struct) -> bytes:
    return _VERSION + zstandard.compress(msgspec.msgpack.encode(value), 1)


def unpack(data: bytes, kind: type[T]) -> T:
    if data[:1] != _VERSION:
        raise FlexError(
            f"stored state has format {data[:1].hex() or 'none'}, which only a later flexbus can read"
        )
    try:
        if not 0 <= zstandard.frame_content_size(data[1:]) <= _LARGEST:
            raise ValueError("its size is not believable")
        return msgspec.msgpack.decode(zstandard.decompress(data[1:]), type=kind)
    except (zstandard.ZstdError, msgspec.DecodeError, ValueError) as error:
        raise FlexError(f"stored state is damaged: {error}") from None
