"""New facts and prices for an issue. What cannot be sent as it is given is refused."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from difflib import get_close_matches
from typing import Any

import msgspec
from msgspec.structs import replace

from flex_schemas.errors import FlexError
from flex_schemas.records import BasePrice, IssueInformation, PriceKind
from flex_schemas.wire import SCHEDULED, LayoutName, Message, decode, encode
from flex_simulator.lists import Segment
from flex_simulator.market._famous import FAMOUS
from flex_simulator.market._invent import invent_isin
from flex_simulator.market._listing import Key, Listing
from flex_simulator.market._tags import base_price, issue_information
from flex_simulator.scenario._mistakes import Mistake

_FAMOUS = {listing.code: listing for listing in FAMOUS}
_BOND_CODE_LENGTH = 9
#: The decoder derives these from other fields, so setting one would change nothing on the wire.
_DERIVED = {
    *("classification", "security_type", "industry", "name_sign", "name_damaged", "layout"),
    *("unknown_values", "serial", "code", "exchange"),
}


def plausible(key: Key) -> Listing:
    """An issue known only by its code. Neither of its tags is sent until something is said of that."""
    exchange, code = key
    if not (code.isascii() and code.isalnum() and 4 <= len(code) <= _BOND_CODE_LENGTH):
        raise Mistake("code", f"{code!r} is not an issue's code, such as 7203 or 130A")
    bond = len(code) == _BOND_CODE_LENGTH
    listing = _FAMOUS.get(code) or Listing(
        code=code,
        name=f"TEST {code}",
        isin=invent_isin(code),
        segment=Segment.CONVERTIBLE if bond else Segment.PRIME,
        price=Decimal(1000),
        industry=None if bond else "9050",
    )
    return replace(listing, exchange=exchange, unsaid=frozenset(("II", "BP")))


def with_facts(issue: Listing, day: date, facts: Mapping[str, object], layout: LayoutName) -> Listing:
    """`facts` are fields of II."""
    values = _settable(IssueInformation, facts)
    issue = replace(issue, facts=tuple((dict(issue.facts) | values).items()), unsaid=issue.unsaid - {"II"})
    _check(issue_information(issue, day, layout, None), values, layout)
    return issue


def with_price(issue: Listing, day: date, price: Decimal, terms: Mapping[str, object]) -> Listing:
    """`terms` are fields of BP. Those that are not given follow from the rest, by the day's rules."""
    table: Any = terms.get("tick_table")
    if isinstance(table, str):  # its number is given when it is sent
        terms = {name: value for name, value in terms.items() if name != "tick_table"}
    values = _settable(BasePrice, terms)
    issue = replace(
        issue.priced_exactly(price, day), terms=tuple(values.items()), unsaid=issue.unsaid - {"BP"}
    )
    if table:
        issue = replace(issue, table=table)
    if "price_kind" in values:
        issue = replace(issue, awaits_first_trade=values["price_kind"] is PriceKind.CENTRE)
    was_leaving = issue.status == "to_be_delisted"
    if dict(issue.facts).get("to_be_delisted", was_leaving) != was_leaving:
        issue = replace(issue, status="none" if was_leaving else "to_be_delisted")
    try:
        body = base_price(issue, day)
    except FlexError as error:
        raise Mistake("tick_table" if table else "price", str(error)) from None
    _check(body, values, "19.5")
    return issue


def typed(record: type[msgspec.Struct], fields: Mapping[str, object]) -> dict[str, Any]:
    """Fields as a test writes them, in the record's own types: 2850.5 is a Decimal, "ok" a Quality."""
    types = {field.name: field.type for field in msgspec.structs.fields(record)} if fields else {}
    values = {}
    for name, value in fields.items():
        if name not in types:
            hint = "".join(f" Did you mean {near!r}?" for near in get_close_matches(name, types, n=1))
            raise Mistake(name, f"{record.__name__} has no field {name!r}.{hint}")
        try:
            values[name] = msgspec.convert(value, types[name])
        except msgspec.ValidationError as error:
            raise Mistake(name, f"{name}={value!r}: {error}") from None
    return values


def _settable(record: type[msgspec.Struct], fields: Mapping[str, object]) -> dict[str, Any]:
    if derived := sorted(_DERIVED & fields.keys()):
        source = f"{derived[0]}_code"
        hint = f"; set {source}" if source in record.__struct_fields__ else ""
        raise Mistake(derived[0], f"{derived[0]} is not sent as such{hint}")
    return typed(record, fields)


def _check(body: IssueInformation | BasePrice, values: Mapping[str, object], layout: LayoutName) -> None:
    try:
        arrived = decode(encode(Message(0, None, SCHEDULED, body), layout)).body
    except FlexError as error:
        named = (name for name in values if f" {name.removesuffix('_code')} " in str(error))
        raise Mistake(next(named, next(iter(values), "price")), str(error)) from None
    for name, value in values.items():
        read = getattr(arrived, name)
        if (set(read or ()) != set(value)) if isinstance(value, tuple) else value not in (None, read):
            fate = (
                f"layout {layout} has no room for it" if read is None else f"it would arrive as {str(read)!r}"
            )
            raise Mistake(name, f"{name}={str(value)!r} cannot be sent: {fate}")
