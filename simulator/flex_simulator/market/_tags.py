"""What the exchange says of an issue: the bodies of II, BP and MG."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from zlib import crc32

from msgspec.structs import replace

from flex_schemas.market import daily_limits, limit_width, new_listing_limits, round_up, widening_factor
from flex_schemas.records import (
    BasePrice,
    Exchange,
    ExRight,
    Index,
    IssueInformation,
    MulticastGroup,
    PriceKind,
    Supervision,
)
from flex_schemas.wire import LayoutName
from flex_simulator.lists import Segment, Size
from flex_simulator.market._listing import Listing
from flex_simulator.scenario.feed import TableNumbers

IssueBody = IssueInformation | BasePrice | MulticastGroup

#: Prime, Standard and Growth took the place of the sections, Mothers and JASDAQ.
RESTRUCTURED = date(2022, 4, 4)

#: The domestic and the foreign code.
_CLASSIFICATIONS = {
    Segment.PRIME: ("0111", "0113"),
    Segment.STANDARD: ("0112", "0121"),
    Segment.GROWTH: ("0114", "0118"),
    Segment.JASDAQ_STANDARD: ("0124", "0125"),
    Segment.JASDAQ_GROWTH: ("0126", "0127"),
    Segment.PRO: ("0122", "0123"),
    Segment.ETF: ("0115", "0116"),
    Segment.REIT: ("0119", "0119"),
    Segment.EQUITY_CONTRIBUTION: ("0117", "0117"),
    Segment.CONVERTIBLE: ("0211", "0211"),
}
_SUCCESSORS = {Segment.JASDAQ_STANDARD: Segment.STANDARD, Segment.JASDAQ_GROWTH: Segment.GROWTH}
_SECURITY_TYPES = {
    Segment.ETF: ("B1", "B3"),
    Segment.REIT: ("B2", "B4"),
    Segment.EQUITY_CONTRIBUTION: ("0A", "0A"),
    Segment.CONVERTIBLE: ("51", "55"),
}
#: A stock's, by the reserved character of its code. The other digits are class shares.
_STOCK_TYPES = {"": ("01", "11"), "1": ("02", "12"), "2": ("02", "12"), "9": ("07", "17")}
_PREFERRED = ("03", "13")
_TOP_100 = (Index.TOPIX_100, Index.TOPIX_500, Index.TOPIX_1000)
_INDICES = {
    Size.CORE_30: (Index.TOPIX_CORE30, *_TOP_100),
    Size.LARGE_70: (Index.TOPIX_LARGE70, *_TOP_100),
    Size.MID_400: (Index.TOPIX_MID400, Index.TOPIX_500, Index.TOPIX_1000),
    Size.SMALL_1: (Index.TOPIX_SMALL, Index.TOPIX_1000),
    Size.SMALL_2: (Index.TOPIX_SMALL,),
}
_SUPERVISION = {"examination": Supervision.EXAMINATION, "confirmation": Supervision.CONFIRMATION}
#: We do not know the bonds' rules.
_BOND_WIDTH = Decimal(5)
_ONE_YEN = Decimal(1)
_INVENTED = TableNumbers()


def issue_information(issue: Listing, day: date, layout: LayoutName, serial: int | None) -> IssueInformation:
    types = _SECURITY_TYPES.get(issue.segment) or _STOCK_TYPES.get(issue.code[4:], _PREFERRED)
    body = IssueInformation(
        issue.code,
        issue.exchange,
        day,
        _classification(issue, day),
        serial=serial,
        name=issue.name,
        isin=issue.isin,
        security_type_code=types[issue.foreign],
        industry_code=issue.industry,
        trading_unit=issue.trading_unit,
        indices=_indices(issue, layout),
        newly_listed=issue.newly_listed,
        margin_type=issue.margin,
        ex_rights=(ExRight.DIVIDEND,) if issue.ex_dividend else (),
        under_supervision=issue.status in _SUPERVISION,
        supervision=_SUPERVISION.get(issue.status, Supervision.NONE),
        to_be_delisted=issue.status == "to_be_delisted",
    )
    return replace(body, **dict(issue.facts)) if issue.facts else body


def base_price(issue: Listing, day: date, numbers: TableNumbers = _INVENTED) -> BasePrice:
    lower, upper = _limits(issue, day)
    body = BasePrice(
        issue.code,
        issue.exchange,
        day,
        _classification(issue, day),
        base_price=issue.price,
        upper_limit=upper,
        lower_limit=lower,
        price_kind=PriceKind.CENTRE if issue.awaits_first_trade else PriceKind.BASE,
        tick_table=getattr(numbers, issue.table) if isinstance(issue.table, str) else issue.table,
    )
    return replace(body, **dict(issue.terms)) if issue.terms else body


def multicast_group(issue: Listing, day: date, price_groups: Sequence[int]) -> MulticastGroup:
    """Issues move between the groups from day to day."""
    group = price_groups[crc32(issue.code.encode(), day.toordinal()) % len(price_groups)]
    return MulticastGroup(issue.code, issue.exchange, day, _classification(issue, day), price_group=group)


def _classification(issue: Listing, day: date) -> str:
    if issue.facts and (given := dict(issue.facts).get("classification_code")):
        return str(given)
    segment = _SUCCESSORS.get(issue.segment, issue.segment) if day >= RESTRUCTURED else issue.segment
    return _CLASSIFICATIONS[segment][issue.foreign]


def _indices(issue: Listing, layout: LayoutName) -> tuple[Index, ...] | None:
    if issue.exchange is not Exchange.XTKS:
        return None
    if issue.size is not None:
        return _INDICES[issue.size]
    if issue.newly_listed:
        return ()
    if issue.segment is Segment.GROWTH:
        return (Index.MOTHERS if layout == "2019" else Index.GROWTH_MARKET_250,)
    return (Index.REIT,) if issue.segment is Segment.REIT else ()


def _limits(issue: Listing, day: date) -> tuple[Decimal, Decimal]:
    if issue.is_bond:
        return max(issue.price - _BOND_WIDTH, _ONE_YEN), issue.price + _BOND_WIDTH
    if issue.awaits_first_trade:
        return new_listing_limits(issue.price, issue.table)
    if issue.stock_price:  # one right is taken to give one share
        width = limit_width(issue.stock_price)
        return round_up(issue.table, max(issue.price - width, _ONE_YEN)), round_up(
            issue.table, issue.price + width
        )
    lower, upper = daily_limits(
        issue.price,
        issue.table,
        lower_factor=widening_factor(day) if issue.widened == "lower" else 1,
        upper_factor=widening_factor(day) if issue.widened == "upper" else 1,
    )
    return _ONE_YEN if issue.status == "to_be_delisted" else lower, upper
