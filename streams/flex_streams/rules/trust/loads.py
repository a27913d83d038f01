"""An issue's price, which is an operator's from a load until the exchange's next word."""

from datetime import date
from typing import cast

from flex_schemas import wire
from flex_schemas.records import BasePrice, Exchange, PriceKind, Subject
from flex_schemas.records.journal import LoadedPrice
from flex_streams.rules._tags import BP, II, read
from flex_streams.rules.evidence.facts import Fact, IssueState, Loaded


def price_of(issue: IssueState, day: date, layout: wire.LayoutChoice) -> BasePrice | None:
    return price_with(issue.in_force, issue.facts.get(BP.id), issue, day, layout)


def price_with(
    loaded: Loaded | None, sent: Fact | None, issue: IssueState, day: date, layout: wire.LayoutChoice
) -> BasePrice | None:
    """A loaded price, or with none the exchange's."""
    if loaded is None:
        return cast(BasePrice, read(sent.frame, layout)) if sent else None
    exchange, _, code = issue.key.partition("/")
    known = issue.facts.get(II.id) or sent
    return as_sent(loaded, read(known.frame, layout) if known else Subject(code, Exchange(exchange), day))


def as_sent(price: Loaded | LoadedPrice, subject: Subject) -> BasePrice:
    """What BP would have said. A new listing's fourfold limit shows that its price is a centre price."""
    centre = getattr(subject, "newly_listed", False) and price.upper_limit > 3 * price.base_price
    return BasePrice(
        subject.code,
        subject.exchange,
        subject.business_day,
        subject.classification_code,
        subject.classification,
        base_price=price.base_price,
        upper_limit=price.upper_limit,
        lower_limit=price.lower_limit,
        price_kind=PriceKind.CENTRE if centre else PriceKind.BASE,
        tick_table=price.tick_table,
    )
