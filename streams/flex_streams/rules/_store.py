"""The stored form of the head and the pages: a version byte, then MessagePack in a zstd frame."""

from datetime import date
from typing import TypeVar

import msgspec
import zstandard

from flex_schemas.errors import FlexError
from flex_streams.rules.alarms import ledger as alarms
from flex_streams.rules.evidence import record
from flex_streams.rules.output.status import Progress
from flex_streams.rules.trust.reach import View

T = TypeVar("T")

VERSION = 2
_LARGEST = 256 << 20


class Head(msgspec.Struct):
    """All but the issues, which are in pages. Times are milliseconds of feed time."""

    progress: Progress = msgspec.field(default_factory=Progress)
    evidence: record.Stored = msgspec.field(default_factory=record.Stored)
    views: dict[date, View] = {}
    ledger: alarms.Stored = msgspec.field(default_factory=alarms.Stored)


def pack(value: msgspec.Struct) -> bytes:
    return bytes([VERSION]) + zstandard.compress(msgspec.msgpack.encode(value), 1)


def unpack(data: bytes, kind: type[T], version: int = VERSION) -> T:
    if data[:1] != bytes([version]):
        raise FlexError(
            f"stored state has format {data[:1].hex() or 'none'}, which only a later flexbus can read"
        )
    try:
        if not 0 <= zstandard.frame_content_size(data[1:]) <= _LARGEST:
            raise ValueError("its size is not believable")
        return msgspec.msgpack.decode(zstandard.decompress(data[1:]), type=kind)
    except (zstandard.ZstdError, msgspec.DecodeError, ValueError) as error:
        raise FlexError(f"stored state is damaged: {error}") from None
