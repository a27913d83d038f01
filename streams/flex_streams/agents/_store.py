"""A feed's state in the Faust table: pages in two slots each, and one head that says which slots count.

Writes to two keys are not atomic, so a checkpoint never touches a slot that the stored head names.
"""

import asyncio
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import msgspec
import zstandard

from flex_schemas.errors import FlexError
from flex_streams.agents._silence import Watch

_VERSION = 1
_HEAD = b"/head"


class DamagedState(Exception):
    """The table does not hold what a head says. The journal can rebuild it."""


class Slot(msgspec.Struct, frozen=True, array_like=True):
    number: int
    #: Of the stored value. It shows up a worker that wrote on after it had lost the feed.
    checksum: int


class Head(msgspec.Struct, frozen=True):
    #: The last position that the state includes.
    position: int
    #: Every record of the feed below this offset of its journal partition is in the state.
    journal_offset: int
    #: How far `flex.issues` holds the state's issues, by partition.
    issue_offsets: dict[int, int]
    slots: dict[str, Slot]
    watch: Watch | None
    rules: bytes


class Commit(msgspec.Struct, frozen=True):
    """One feed's checkpoint as table writes, in the order in which each must be acknowledged."""

    partition: int
    pages: dict[bytes, bytes | None]
    head: dict[bytes, bytes | None]
    dropped: dict[bytes, bytes | None]


def _pack(data: bytes) -> bytes:
    return bytes([_VERSION]) + zstandard.compress(data, 1)


def _unpack(value: bytes, what: str) -> bytes:
    if value[:1] > bytes([_VERSION]) and value[1:].startswith(zstandard.FRAME_HEADER):
        raise FlexError(f"{what} has version {value[0]}: a newer flexbus wrote it. Upgrade this worker.")
    try:
        return zstandard.decompress(value[1:])
    except zstandard.ZstdError as error:
        raise DamagedState(f"{what} is unreadable: {error}") from None


def _page_key(feed: str, page: str, slot: int) -> bytes:
    return f"{feed}/{page}/{slot}".encode()


def feeds_in(table: Mapping[bytes, bytes]) -> Iterator[str]:
    return (key.removesuffix(_HEAD).decode(errors="replace") for key in list(table) if key.endswith(_HEAD))


def read_head(table: Mapping[bytes, bytes], feed: str) -> Head | None:
    if (value := table.get(feed.encode() + _HEAD)) is None:
        return None
    try:
        return msgspec.msgpack.decode(_unpack(value, f"the state of feed {feed}"), type=Head)
    except msgspec.DecodeError as error:
        raise DamagedState(f"the head is unreadable: {error}") from None


def read_pages(table: Mapping[bytes, bytes], feed: str, head: Head) -> dict[str, bytes]:
    pages = {}
    for page, slot in head.slots.items():
        value = table.get(_page_key(feed, page, slot.number))
        if value is None or zlib.crc32(value) != slot.checksum:
            raise DamagedState(f"page {page} is not the one that the head names")
        pages[page] = _unpack(value, f"page {page} of feed {feed}")
    return pages


def plan_commit(
    feed: str, partition: int, head: Head, changed: Mapping[str, bytes | None]
) -> tuple[Commit, dict[str, Slot]]:
    """The writes that store `head` with these pages, and the slots then in force.

    `head.slots` are those of the head that is stored now.
    """
    slots = dict(head.slots)
    pages: dict[bytes, bytes | None] = {}
    dropped: dict[bytes, bytes | None] = {}
    for page, data in changed.items():
        if data is not None:
            spare = 1 - slots[page].number if page in slots else 0
            value = pages[_page_key(feed, page, spare)] = _pack(data)
            slots[page] = Slot(spare, zlib.crc32(value))
        elif slots.pop(page, None):
            dropped |= {_page_key(feed, page, number): None for number in (0, 1)}
    packed = _pack(msgspec.msgpack.encode(msgspec.structs.replace(head, slots=slots)))
    return Commit(partition, pages, {feed.encode() + _HEAD: packed}, dropped), slots


async def write(table: Any, partition: int, values: Mapping[bytes, bytes | None]) -> None:
    """Set keys, or for None delete them, and wait for Kafka's acknowledgement.

    `table[key] = value` gives nothing to wait for, and knows only the current record's partition.
    """
    await asyncio.gather(*(table.send_changelog(partition, key, value) for key, value in values.items()))
    for key, value in values.items():
        if value is None:
            table.data.pop(key, None)
        else:
            table.data[key] = value
