"""Reads the frames that an issue is stored as, and builds its record from them."""

from datetime import date
from functools import lru_cache
from typing import Any, cast

from msgspec.structs import asdict

from flex_schemas import codes, jst, market, wire
from flex_schemas.records import BasePrice, Issue, IssueInformation, MulticastGroup, Source, Subject, TickStep
from flex_schemas.wire import layouts
from flex_streams.rules._state import IssueState, Part

_SUBJECT = layouts.SUBJECT[0].offset
_TAG = layouts.HEADER_SIZE
_SERIAL, _DAY = layouts.II_19_5.fields[:2]
_SERIAL_AT, _AFTER_DAY = _TAG + _SERIAL.offset, _TAG + _DAY.offset + _DAY.width


def information_of(part: Part, layout: wire.LayoutChoice) -> IssueInformation:
    return cast(IssueInformation, wire.decode_body(part.frame, layout))


def price_of(part: Part) -> BasePrice:
    return cast(BasePrice, wire.decode_body(part.frame))


def same_content(old: bytes, new: bytes) -> bool:
    """Whether two frames surely say the same of an issue, their numbering and an II's day aside."""
    if new[_TAG : _TAG + 2] == b"II":
        return old[_AFTER_DAY:] == new[_AFTER_DAY:] and old[_SUBJECT:_SERIAL_AT] == new[_SUBJECT:_SERIAL_AT]
    return old[_SUBJECT:] == new[_SUBJECT:]


def build_issue(feed: str, source: Source, state: IssueState, layout: wire.LayoutChoice) -> Issue:
    information = state.information and information_of(state.information, layout)
    price = state.price and price_of(state.price)
    routing = state.routing and cast(MulticastGroup, wire.decode_body(state.routing.frame))
    fields: dict[str, Any]
    if information:
        fields = asdict(information)
        del fields["serial"]
    else:
        fields = {name: getattr(price or routing, name) for name in Subject.__struct_fields__}
    if price:
        fields["base_price"] = price.base_price
        fields["upper_limit"] = price.upper_limit
        fields["lower_limit"] = price.lower_limit
        fields["tick_table"] = price.tick_table
        if price.unknown_values:
            fields["unknown_values"] = fields["unknown_values"] | price.unknown_values
    if routing:
        fields["price_group"] = routing.price_group
    try:
        listed = codes.describe_listed(fields["code"])
    except codes.InvalidCode:
        listed = None
    if listed:
        fields["share_class"] = listed.share_class
        fields["bond_kind"] = listed.bond_kind
        fields["bond_series"] = listed.bond_series
        fields["issuer_code"] = listed.issuer_code
    if price and not (listed and listed.bond_kind):  # we do not know what a table's number means for a bond
        fields["tick_ladder"] = _ladder(price.tick_table, price.business_day)
    return Issue(
        **fields,
        feed=feed,
        source=source,
        mode=state.mode,
        revision=state.revision,
        updated_at=jst.to_datetime(state.updated_at * 1_000_000),
        quality=state.quality,
        anomalies=state.doubts,
        limit_kind=state.limit_kind,
    )


@lru_cache(maxsize=64)
def _ladder(table: int | None, day: date) -> tuple[TickStep, ...] | None:
    ladder = market.tick_ladder(table, day)
    return None if ladder is None else tuple(TickStep(*step) for step in ladder)
