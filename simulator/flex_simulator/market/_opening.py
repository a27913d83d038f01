"""The market on a scenario's first day, from lists or from nothing."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from random import Random

from flex_schemas.errors import FlexError
from flex_schemas.market import round_down
from flex_simulator.lists import IssueList, ListedIssue, Segment, read_issues, read_prices, some
from flex_simulator.market._changes import plausible, with_price
from flex_simulator.market._days import described
from flex_simulator.market._famous import FAMOUS
from flex_simulator.market._invent import Inventor, invent_isin, is_fund, with_cp932_names
from flex_simulator.market._listing import NAME_BYTES, Listing, finest_table, spellable, wire_name
from flex_simulator.scenario import Scenario
from flex_simulator.scenario.feed import Market

_REAL_ISINS = {issue.code: issue.isin for issue in FAMOUS}
#: A list's columns, and the fields that they fill.
_COLUMNS = {
    "name": "name",
    "market": "segment",
    "industry": "industry",
    "size": "size",
    "ISIN": "isin",
    "trading unit": "trading_unit",
}


def opening_market(market: Market, day: date, seed: int) -> tuple[list[Listing], list[str]]:
    """The issues, and notes on what had to be invented, changed or left out."""
    inventor = Inventor(Random(f"{seed}/market"), day, set())
    if market.invented:
        listings = inventor.market(market.size - market.lists_a_newcomer)
        if market.cp932_names:
            listings = with_cp932_names(listings)
        return listings, [f"invented a market of {market.size:,} issues; only a few names and ISINs are real"]

    notes: list[str] = []
    prices: Mapping[str, Decimal | None] = {}
    if market.prices is not None:
        price_list = read_prices(market.prices)
        prices = price_list.prices
        notes += price_list.notes
    if market.issues is not None:
        issue_list = read_issues(market.issues)
        issues = issue_list.issues
        notes += [*issue_list.notes, *_overlooked(issue_list, market)]
    else:
        issues = tuple(map(ListedIssue, prices))

    filler = _Filler(inventor, day)
    listings = [filler.complete(issue, prices.get(issue.code)) for issue in issues]
    notes += filler.notes(len(issues))
    if unlisted := sorted(prices.keys() - {issue.code for issue in issues}):
        notes.append(
            f"left out {len(unlisted):,} price(s) whose code is not a listed issue: {some(unlisted)}"
        )
    notes.append("invented every issue's margin type and price group, and the prices of later days")
    return listings, notes


def scenario_market(scenario: Scenario, day: date) -> tuple[list[Listing], list[str]]:
    """`opening_market`, with the issues that the scenario itself writes out."""
    listings, notes = (
        ([], []) if scenario.only_inline else opening_market(scenario.market, day, scenario.seed)
    )
    issues = {issue.key: issue for issue in listings}
    for index, given in enumerate(scenario.issues, 1):
        key = given.exchange, given.code
        try:
            issue = described(issues.get(key) or plausible(key), day, given, scenario.wire.layout_on(day))
            issues[key] = with_price(issue, day, given.price or issue.price, given.terms())
        except FlexError as error:
            raise FlexError(f"issues[{index}]: {error}") from None
    return list(issues.values()), notes


def _overlooked(listed: IssueList, market: Market) -> list[str]:
    """A column that the list seems to lack may be there under a heading that is not known."""
    lacking = [
        name for name, field in _COLUMNS.items() if not any(getattr(one, field) for one in listed.issues)
    ]
    lacking += ["price (which --prices reads)"] if market.prices is None else []
    if not (lacking and listed.unread):
        return []
    return [
        f"{market.issues}: found no column of {', '.join(lacking)}, so those are invented or left out, "
        f"while the columns {some([repr(name[:30]) for name in listed.unread])} were not read"
    ]


class _Filler:
    """Completes listed issues, and remembers what it did to which."""

    def __init__(self, inventor: Inventor, day: date) -> None:
        self._inventor = inventor
        self._day = day
        self._done: dict[str, list[str]] = defaultdict(list)

    def complete(self, issue: ListedIssue, price: Decimal | None) -> Listing:
        invent = self._inventor
        segment = issue.segment or (Segment.CONVERTIBLE if len(issue.code) > 5 else Segment.STANDARD)
        name = issue.name or invent.name(segment)
        listing = Listing(
            code=issue.code,
            name=wire_name(name),
            isin=issue.isin or _REAL_ISINS.get(issue.code) or invent_isin(issue.code),
            segment=segment,
            price=price or invent.price(segment),
            exchange=issue.exchange,
            foreign=issue.foreign,
            industry=None if is_fund(segment) else issue.industry or invent.industry(segment),
            size=issue.size,
            trading_unit=issue.trading_unit or invent.trading_unit(segment),
            margin=invent.margin(segment),
        )
        ruled = listing.priced(listing.price, self._day)
        listing = ruled if price is None else listing.priced_exactly(price, self._day)
        spelt = spellable(name)
        on_a_tick = round_down(finest_table(self._day), listing.price) == listing.price
        deeds = {
            "invented the base price": price is None,
            "invented the name": issue.name is None,
            "invented the market": issue.segment is None,
            "invented the industry": issue.industry is None and listing.industry is not None,
            "invented the ISIN": issue.isin is None and issue.code not in _REAL_ISINS,
            "invented the trading unit": issue.trading_unit is None,
            f"cut to {NAME_BYTES} bytes the name": len(spelt.encode("cp932")) > NAME_BYTES,
            "put ? for what code page 932 lacks in the name": spelt.count("?") > name.count("?"),
            f"chose tick table {listing.table} to fit the price": listing.table != ruled.table,
            "kept, though it is on no tick, the price": not (listing.is_bond or on_a_tick),
        }
        for deed, done in deeds.items():
            if done:
                self._done[deed].append(issue.code)
        return listing

    def notes(self, total: int) -> list[str]:
        return [f"{deed} of {_which(codes, total)}" for deed, codes in self._done.items()]


def _which(codes: Sequence[str], total: int) -> str:
    return "every issue" if len(codes) == total else f"{len(codes):,} of {total:,} issues: {some(codes)}"
