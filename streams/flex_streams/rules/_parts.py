"""Reads the frames that an issue is stored as, and builds its record from them."""

from datetime import date
from functools import lru_cache
from typing import cast

from msgspec.structs import astuple, replace

from flex_schemas import codes, jst, market, wire
from flex_schemas.records import (
    BasePrice,
    Issue,
    IssueInformation,
    MessageBody,
    MulticastGroup,
    Source,
    Subject,
    TickStep,
)
from flex_schemas.wire import layouts
from flex_streams.rules._state import IssueState, Part

#: The attribute of an issue's state that holds each tag.
SLOTS: dict[type, str] = {IssueInformation: "information", BasePrice: "price", MulticastGroup: "routing"}

_BODIES_KEPT = 24_000  # five messages an issue: three for today, and two for the next business day
# An issue record starts with the fields of II, but for its serial, and those start with the subject's.
_FACTS = IssueInformation.__struct_fields__.index("serial")
_SUBJECT_FIELDS = len(Subject.__struct_fields__)
_SUBJECT = layouts.SUBJECT[0].offset
_TAG = layouts.HEADER_SIZE
_SERIAL, _DAY = layouts.II_19_5.fields[:2]
_SERIAL_AT, _AFTER_DAY = _TAG + _SERIAL.offset, _TAG + _DAY.offset + _DAY.width


@lru_cache(maxsize=_BODIES_KEPT)
def body_of_frame(frame: bytes, layout: wire.LayoutChoice) -> MessageBody | None:
    """A text frame's body. A day's worth is kept, as an issue's record is built once for each tag."""
    return wire.decode_body(frame, layout)


def key_of(body: Subject) -> str:
    return body.exchange + "/" + body.code


def information_of(part: Part, layout: wire.LayoutChoice) -> IssueInformation:
    return cast(IssueInformation, body_of_frame(part.frame, layout))


def price_of(part: Part, layout: wire.LayoutChoice) -> BasePrice:
    return cast(BasePrice, body_of_frame(part.frame, layout))


@lru_cache(maxsize=_BODIES_KEPT)
def meaning_of_code(code: str) -> codes.ListedCode | str:
    """What an issue code says, or why it is invalid."""
    try:
        return codes.describe_listed(code)
    except codes.InvalidCode as error:
        return str(error).rstrip(".")


def same_content(old: bytes, new: bytes) -> bool:
    """Whether two frames surely say the same of an issue, their numbering and an II's day aside."""
    if new[_TAG : _TAG + 2] == b"II":
        return old[_AFTER_DAY:] == new[_AFTER_DAY:] and old[_SUBJECT:_SERIAL_AT] == new[_SUBJECT:_SERIAL_AT]
    return old[_SUBJECT:] == new[_SUBJECT:]


def build_issue(feed: str, source: Source, state: IssueState, layout: wire.LayoutChoice) -> Issue:
    price = price_of(state.price, layout) if state.price else None
    routing = cast(MulticastGroup, body_of_frame(state.routing.frame, layout)) if state.routing else None
    subject = information_of(state.information, layout) if state.information else price or routing
    assert subject is not None
    if state.information and price and price.unknown_values:
        subject = replace(subject, unknown_values=subject.unknown_values | price.unknown_values)
    meaning = meaning_of_code(subject.code)
    listed = None if isinstance(meaning, str) else meaning
    # We do not know what a tick table's number means for a bond.
    has_ladder = price and not (listed and listed.bond_kind)
    return Issue(
        *astuple(subject)[: _FACTS if state.information else _SUBJECT_FIELDS],
        feed=feed,
        source=source,
        mode=state.mode,
        revision=state.revision,
        updated_at=_moment(state.updated_at),
        base_price=price.base_price if price else None,
        upper_limit=price.upper_limit if price else None,
        lower_limit=price.lower_limit if price else None,
        quality=state.quality,
        anomalies=state.doubts,
        limit_kind=state.limit_kind,
        tick_table=price.tick_table if price else None,
        tick_ladder=_ladder(price.tick_table, price.business_day) if price and has_ladder else None,
        price_group=routing.price_group if routing else None,
        share_class=listed.share_class if listed else None,
        bond_kind=listed.bond_kind if listed else None,
        bond_series=listed.bond_series if listed else None,
        issuer_code=listed.issuer_code if listed else None,
    )


_moment = lru_cache(maxsize=64)(jst.from_ms)


@lru_cache(maxsize=64)
def _ladder(table: int | None, day: date) -> tuple[TickStep, ...] | None:
    ladder = market.tick_ladder(table, day)
    return None if ladder is None else tuple(TickStep(*step) for step in ladder)
