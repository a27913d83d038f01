"""The record of `flex.heard`, in MessagePack."""

import json
import zlib
from typing import Annotated

import msgspec

from flex_schemas.capture import Block, CaptureError, Datagram
from flex_schemas.markers import HostName
from flex_streams.settings import Settings

_Time = Annotated[int, msgspec.Meta(ge=0, lt=((1 << 32) - 86_400) * 1_000_000_000)]


class Sender(msgspec.Struct, frozen=True):
    """One process of one host."""

    host: HostName
    #: Stands for its machine and state directory, in which only one process runs at a time.
    home: int
    started_ns: _Time
    #: A checksum of each setting that the hosts must share, unless it has its default.
    terms: dict[str, int]


class Batch(msgspec.Struct, frozen=True, omit_defaults=True):
    """The next stretch of a host's recording. Its own times are by the host's wall clock."""

    sender: Sender
    sent_ns: _Time
    datagrams: list[Datagram] = []
    #: With this batch, the host has sent all that it received up to then. 0 while it has more to send.
    drained_ns: _Time = 0
    leads_since_ns: _Time = 0
    #: Now and then: the lines that its settings declare, by group.
    lines: dict[str, tuple[str, ...]] | None = None


encode_batch = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Batch).decode


def decode_batch(value: bytes) -> Batch | None:
    """None for what no host wrote."""
    try:
        batch = _decode(value)
        index = Block.of(batch.datagrams).index
        msgspec.convert([min(index[::4], default=0), max(index[::4], default=0)], list[_Time])
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError, CaptureError, OverflowError):
        return None
    return batch if all(0 <= one.port < 1 << 16 for one in batch.datagrams) else None


def shared(settings: Settings) -> Settings:
    """The settings without each host's own addresses."""
    groups = tuple(group.model_copy(update={"lines": (), "sources": ()}) for group in settings.groups)
    return settings.model_copy(update={"groups": tuple(sorted(groups, key=lambda group: group.label))})


def terms_of(settings: Settings) -> dict[str, int]:
    values = json.loads(shared(settings).to_json()) | {"clock": settings.bridge.clock}
    if settings.bridge.allow_replay:
        values["allow_replay"] = True
    for table in [name for name, value in values.items() if isinstance(value, dict)]:
        values |= {f"{table}.{key}": value for key, value in values.pop(table).items()}
    return {key: zlib.crc32(json.dumps(value, sort_keys=True).encode()) for key, value in values.items()}
