"""A row for each tag that changes an issue, and the reading of the frames that facts are stored as."""

from dataclasses import dataclass
from functools import lru_cache
from typing import cast

from flex_schemas import wire
from flex_schemas.records import BatchKind, Subject
from flex_schemas.wire import layouts


@dataclass(frozen=True, eq=False, slots=True)
class Tag:
    id: str
    #: The batch that carries it, if one does. A second is that of bonds.
    batches: tuple[BatchKind, ...] = ()
    #: An order depends on it, so a doubt on it decides the issue's quality and the day's verdict.
    needed: bool = False
    #: The fields that it gives the issue record, beyond the subject's and those of II.
    fields: tuple[str, ...] = ()

    def batch_for(self, key: str) -> BatchKind | None:
        batches = self.batches
        return batches[len(batches) > 1 and is_bond_key(key)] if batches else None


II = Tag("II", (BatchKind.ISSUE_INFORMATION,), needed=True)
BP = Tag(
    "BP",
    (BatchKind.BASE_PRICE, BatchKind.CB_BASE_PRICE),
    needed=True,
    fields=("base_price", "upper_limit", "lower_limit", "tick_table"),
)
TAGS = (
    II,
    BP,
    Tag("MG", (BatchKind.MULTICAST_GROUP,), fields=("price_group",)),
)

BY_ID = {tag.id: tag for tag in TAGS}
BY_BODY: dict[type, Tag] = {body: BY_ID[name] for body, name in layouts.TAG_OF_BODY.items() if name in BY_ID}
BY_BATCH = {kind: tag for tag in TAGS for kind in tag.batches}

LONGEST_STOCK_CODE = 5
BODIES_KEPT = 24_000  # five messages an issue: three for today, and two for the next business day
_SUBJECT = layouts.SUBJECT[0].offset
_TYPE, _SCHEDULED = layouts.ENVELOPE[-1].offset, b"%d" % wire.SCHEDULED
_TAG = layouts.HEADER_SIZE
_SERIAL, _DAY = layouts.II_19_5.fields[:2]
_SERIAL_AT, _AFTER_DAY = _TAG + _SERIAL.offset, _TAG + _DAY.offset + _DAY.width


def key_of(body: Subject) -> str:
    return body.exchange + "/" + body.code


def is_scheduled(frame: bytes) -> bool:
    return frame.startswith(_SCHEDULED, _TYPE)


def is_bond_key(key: str) -> bool:
    return len(key) - key.index("/") - 1 > LONGEST_STOCK_CODE


@lru_cache(maxsize=BODIES_KEPT)
def read(frame: bytes, layout: wire.LayoutChoice) -> Subject:
    """A stored frame's body. A day's worth is kept, as an issue's record is built once for each tag."""
    return cast(Subject, wire.decode_body(frame, layout))


def same_content(old: bytes, new: bytes) -> bool:
    """Whether two frames surely say the same of an issue, their numbering and an II's day aside."""
    if new[_TAG : _TAG + 2] == b"II":
        return old[_AFTER_DAY:] == new[_AFTER_DAY:] and old[_SUBJECT:_SERIAL_AT] == new[_SUBJECT:_SERIAL_AT]
    return old[_SUBJECT:] == new[_SUBJECT:]
