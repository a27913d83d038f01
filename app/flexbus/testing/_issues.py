"""What a test's exchange says of its issues: what the test leaves out is as the exchange would have it."""

from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal, InvalidOperation
from difflib import get_close_matches
from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace

from flex_schemas.errors import FlexError
from flex_schemas.records import BasePrice, BatchKind, Exchange, IssueInformation
from flex_schemas.wire import SCHEDULED, LayoutName, Message, decode, encode
from flex_simulator.lists import Segment
from flex_simulator.market import Listing, base_price, issue_information
from flex_simulator.market._famous import FAMOUS
from flex_simulator.market._invent import invent_isin
from flex_streams._lookup import exchange_named, feed_code

Price = Decimal | int | float | str
_Body = TypeVar("_Body", IssueInformation, BasePrice)
_Key = tuple[Exchange, str]

_FAMOUS = {listing.code: listing for listing in FAMOUS}
_BOND_CODE_LENGTH = 9
#: The decoder derives these from other fields, so setting one would change nothing on the wire.
_DERIVED = {
    *("classification", "security_type", "industry", "name_sign", "name_damaged", "layout"),
    *("unknown_values", "serial", "code", "exchange"),
}


def key_of(code: str, exchange: str) -> _Key:
    return exchange_named(exchange), feed_code(code)


def typed(record: type[msgspec.Struct], fields: Mapping[str, object]) -> dict[str, Any]:
    """Fields as a test writes them, in the record's own types: 2850.5 is a Decimal, "ok" a Quality."""
    types = {field.name: field.type for field in msgspec.structs.fields(record)}
    values = {}
    for name, value in fields.items():
        if name not in types:
            hint = "".join(f" Did you mean {near!r}?" for near in get_close_matches(name, types, n=1))
            raise FlexError(f"{record.__name__} has no field {name!r}.{hint}")
        try:
            values[name] = msgspec.convert(value, types[name])
        except msgspec.ValidationError as error:
            raise FlexError(f"{name}={value!r}: {error}") from None
    return values


def _changed(body: _Body, fields: Mapping[str, object], layout: LayoutName = "19.5") -> _Body:
    if derived := sorted(_DERIVED & fields.keys()):
        source = f"{derived[0]}_code"
        hint = f"; set {source}" if hasattr(body, source) else ""
        raise FlexError(f"{derived[0]} is not sent as such{hint}")
    values = typed(type(body), fields)
    body = replace(body, **values)
    arrived = decode(encode(Message(0, None, SCHEDULED, body), layout)).body
    for name, value in values.items():
        read = getattr(arrived, name)
        if (set(read or ()) != set(value)) if isinstance(value, tuple) else value not in (None, read):
            raise FlexError(f"{name}={fields[name]!r} cannot be sent: it would arrive as {read!r}")
    return body


def _yen(price: Price) -> Decimal:
    try:
        if (yen := Decimal(str(price))).is_finite() and yen > 0:
            return yen
    except InvalidOperation:
        pass
    raise FlexError(f"{price!r} is not a price")


class Issues:
    """The last that was said of each issue."""

    def __init__(self) -> None:
        self.facts: dict[_Key, IssueInformation] = {}
        self.prices: dict[_Key, BasePrice] = {}

    def remember(self, body: IssueInformation | BasePrice) -> None:
        if isinstance(body, IssueInformation):
            self.facts[body.exchange, body.code] = body
        else:
            self.prices[body.exchange, body.code] = body

    def describe(
        self, key: _Key, day: date, layout: LayoutName, facts: Mapping[str, object]
    ) -> IssueInformation:
        before = self.facts.get(key) or issue_information(self._listing(key), day, layout, 1)
        return _changed(replace(before, business_day=day, serial=None), facts, layout)

    def price(self, key: _Key, day: date, price: Price, fields: Mapping[str, object]) -> BasePrice:
        listing = self._listing(key).priced_exactly(_yen(price), day)
        before, facts = self.prices.get(key), self.facts.get(key)
        table = typed(BasePrice, fields).get("tick_table") or (before and before.tick_table)
        listing = replace(listing, table=table or listing.table)
        if facts and facts.to_be_delisted:
            listing = replace(listing, status="to_be_delisted")
        body = base_price(listing, day)
        return _changed(replace(body, classification_code=(facts or body).classification_code), fields)

    def batch(self, kind: BatchKind, day: date) -> Iterator[IssueInformation | BasePrice]:
        if kind is BatchKind.ISSUE_INFORMATION:
            for serial, facts in enumerate(self.facts.values(), 1):
                yield replace(facts, business_day=day, serial=serial)
        else:
            prices = (price for price in self.prices.values() if batch_of(price) is kind)
            yield from (replace(price, business_day=day) for price in prices)

    @staticmethod
    def _listing(key: _Key) -> Listing:
        exchange, code = key
        if not (code.isascii() and code.isalnum() and 4 <= len(code) <= _BOND_CODE_LENGTH):
            raise FlexError(f"{code!r} is not an issue's code, such as 7203 or 130A")
        bond = len(code) == _BOND_CODE_LENGTH
        listing = _FAMOUS.get(code) or Listing(
            code=code,
            name=f"TEST {code}",
            isin=invent_isin(code),
            segment=Segment.CONVERTIBLE if bond else Segment.PRIME,
            price=Decimal(1000),
            industry=None if bond else "9050",
        )
        return replace(listing, exchange=exchange)


def batch_of(body: IssueInformation | BasePrice) -> BatchKind:
    if isinstance(body, IssueInformation):
        return BatchKind.ISSUE_INFORMATION
    return BatchKind.CB_BASE_PRICE if len(body.code) == _BOND_CODE_LENGTH else BatchKind.BASE_PRICE
