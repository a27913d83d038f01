"""A feed's state in the Faust table: the rules' pages as they give them, and a head that lists them."""

import zlib
from collections.abc import Iterator, Mapping
from datetime import date, datetime

import msgspec
import zstandard

from flex_schemas.errors import FlexError
from flex_streams.agents._silence import LastSign
from flex_streams.rules._store import VERSION, unpack

_RELEASED = 1
_HEAD = "head"
#: The page that holds the rules' own head.
RULES = "rules"


class DamagedState(Exception):
    """The table does not hold what a head says. The journal can rebuild it."""


class TopicIds(msgspec.Struct, frozen=True):
    """Kafka's ids of the topics that a head's offsets are in. A topic that is made again has another."""

    journal: str
    #: Of `flex.issues` and `flex.feeds`.
    outputs: str


class Head(msgspec.Struct):
    #: None in a head of the first release.
    topics: TopicIds | None = None
    pages: list[str] = []
    #: Every record of the feed below this offset of its journal partition is in the state.
    journal_offset: int = 0
    #: The journal was read this far ahead of Faust, whose records below it are passed.
    read_ahead: int = 0
    #: How far `flex.issues` holds the state's issues, by partition.
    issue_offsets: dict[int, int] = {}
    #: Added to each issue's revision, once the feed has begun again.
    revision_base: int = 0
    #: The days that lost issues then, and have not been complete since.
    lost_days: set[date] = set()
    status_revision: int = 0
    published_at: datetime | None = None
    watch: LastSign | None = None


class _ReleasedHead(msgspec.Struct, frozen=True):
    journal_offset: int
    issue_offsets: dict[int, int]
    #: Each page had two slots. These are the one in force, and its checksum.
    slots: dict[str, tuple[int, int]]
    watch: LastSign | None
    rules: bytes


def key_of(feed: str, page: str = _HEAD) -> bytes:
    return f"{feed}/{page}".encode()


def feed_of(key: bytes) -> str:
    return key.partition(b"/")[0].decode(errors="replace")


def feeds_in(table: Mapping[bytes, bytes]) -> Iterator[str]:
    return (feed_of(key) for key in list(table) if key == key_of(feed_of(key)))


def read_head(table: Mapping[bytes, bytes], feed: str) -> Head | None:
    if (value := table.get(key_of(feed))) is None:
        return None
    if value[:1] > bytes([VERSION]) and value[1:].startswith(zstandard.FRAME_HEADER):
        raise FlexError(
            f"the state of feed {feed} has version {value[0]}: a newer flexbus wrote it. Upgrade this worker."
        )
    try:
        if value[:1] != bytes([_RELEASED]):
            return unpack(value, Head)
        old = unpack(value, _ReleasedHead, _RELEASED)
    except FlexError:
        raise DamagedState("the head is unreadable") from None
    return Head(journal_offset=old.journal_offset, issue_offsets=old.issue_offsets, watch=old.watch)


def read_pages(table: Mapping[bytes, bytes], feed: str, head: Head) -> dict[str, bytes]:
    if head.topics is None:
        return _released_pages(table, feed)
    if missing := [page for page in head.pages if key_of(feed, page) not in table]:
        raise DamagedState(f"page {missing[0]} is missing")
    return {page: table[key_of(feed, page)] for page in head.pages}


def _released_pages(table: Mapping[bytes, bytes], feed: str) -> dict[str, bytes]:
    head = unpack(table[key_of(feed)], _ReleasedHead, _RELEASED)
    pages = {RULES: head.rules}
    for page, (slot, checksum) in head.slots.items():
        value = table.get(key_of(feed, f"{page}/{slot}"))
        if value is None or zlib.crc32(value) != checksum:
            raise DamagedState(f"page {page} is not the one that the head names")
        pages[page] = zstandard.decompress(value[1:])
    return pages
