"""Moves the market from one business day to the next, through a scenario's events."""

from collections.abc import Iterator, Sequence
from datetime import date, time
from decimal import Decimal
from random import Random
from typing import NamedTuple

from msgspec.structs import replace

from flex_schemas.errors import FlexError
from flex_schemas.records import Exchange
from flex_simulator.market._famous import FAMOUS
from flex_simulator.market._invent import Inventor, is_fund
from flex_simulator.market._listing import NAME_BYTES, Listing, spellable, wire_name
from flex_simulator.scenario import Scenario, events

_DAILY_MOVE = 0.015
_FIRST_TRADE_AT = time(10, 30)
_FIRST_TRADE = Decimal("1.3")
_DEFAULT_RISE = Decimal("1.1")
_DEFAULT_DIVIDEND = Decimal("0.01")
_FAMOUS_CODES = frozenset(issue.code for issue in FAMOUS)


class Update(NamedTuple):
    """An issue's base price changes during the day."""

    at: time
    listing: Listing


class MarketDay(NamedTuple):
    """The issues before a day's open, in the order of its batches, and its updates in order of time."""

    day: date
    listings: Sequence[Listing]
    updates: Sequence[Update]

    def as_of(self, clock: time) -> list[Listing]:
        latest = {(issue.exchange, issue.code): issue for at, issue in self.updates if at <= clock}
        return [latest.get((issue.exchange, issue.code), issue) for issue in self.listings]


def market_days(opening: Sequence[Listing], scenario: Scenario, days: Sequence[date]) -> Iterator[MarketDay]:
    """Raises FlexError on reaching an event that cannot happen."""
    story = _Story(opening, scenario, days[0])
    script = [(f"events[{index}]", event) for index, event in enumerate(scenario.events, 1)]
    if scenario.market.lists_a_newcomer:
        script.insert(0, ("market.new_listing", events.Listing(kind="listing")))
    for number, day in enumerate(days, 1):
        todays = [(key, e) for key, e in script if e.day == number and not isinstance(e, events.Resend)]
        market = story.tell(day, todays)
        yield market
        if number < len(days):
            story.roll(market, days[number])


def event_notes(scenario: Scenario) -> Iterator[str]:
    """Where the feed cannot carry an event's name as it is written."""
    for index, event in enumerate(scenario.events, 1):
        name = event.name if isinstance(event, events.Listing | events.Change) else None
        if name is not None and (sent := wire_name(name)) != name:
            too_long = len(spellable(name).encode("cp932")) > NAME_BYTES
            deed = f"cut to {NAME_BYTES} bytes" if too_long else "respelt for the feed"
            yield f"events[{index}].name is {deed}: {sent!r}"


class _Story:
    def __init__(self, opening: Sequence[Listing], scenario: Scenario, day: date) -> None:
        times = scenario.timetable
        self._first_trade_at = min(max(_FIRST_TRADE_AT, times.base_price), times.close)
        self._seed = scenario.seed
        self._random = Random(f"{scenario.seed}/events")
        self._inventor = Inventor(self._random, day, {issue.code[-4:] for issue in opening})
        self._issues = {(issue.exchange, issue.code): issue for issue in opening}
        self._touched: set[str] = set()
        self._day = day
        self._intraday: list[tuple[time, tuple[Exchange, str], Decimal | None]] = []

    def tell(self, day: date, script: Sequence[tuple[str, events.MarketEvent]]) -> MarketDay:
        self._day, self._intraday = day, []
        self._touched = {event.code for _, event in script if event.code}
        for key, event in script:
            try:
                self._happen(event)
            except FlexError as error:
                raise FlexError(f"{key}: {error}") from None
        listings = sorted(self._issues.values(), key=_batch_order)
        return MarketDay(day, listings, list(self._updates()))

    def roll(self, market: MarketDay, next_day: date) -> None:
        """A day's trading moves every price, alike wherever an issue is listed, and the day's flags end."""
        random = Random(f"{self._seed}/prices/{market.day}")
        moves: dict[str, Decimal] = {}
        for issue in market.as_of(time.max):
            move = moves.setdefault(issue.code, Decimal(round(random.gauss(10_000, 10_000 * _DAILY_MOVE))))
            if issue.newly_listed or issue.ex_dividend or issue.widened:
                issue = replace(issue, newly_listed=False, ex_dividend=False, widened=None)
            self._issues[issue.exchange, issue.code] = issue.priced(issue.price * move / 10_000, next_day)

    def _happen(self, event: events.MarketEvent) -> None:
        if isinstance(event, events.Listing):
            for _ in range(event.count):
                self._list(event)
            return
        codes = {event.code} if event.code else self._pick(event.count)
        keys = [key for key in self._issues if key[1] in codes]
        if not keys:
            raise FlexError(f"{event.code} is not listed on {self._day}")
        for key in keys:
            if isinstance(event, events.Delisting):
                del self._issues[key]
            elif isinstance(event, events.BasePriceChange) and event.at is not None:
                self._intraday.append((event.at, key, event.price))
            else:
                self._issues[key] = self._changed(self._issues[key], event)

    def _pick(self, count: int) -> set[str]:
        """Tokyo stocks that no other event of the day touches, and the famous only if need be."""
        stocks = [
            code
            for (exchange, code), issue in self._issues.items()
            if exchange is Exchange.XTKS
            and code not in self._touched
            and not (issue.is_bond or is_fund(issue.segment))
        ]
        if len(stocks) < count:
            raise FlexError(f"needs {count} Tokyo stock(s), but the market has {len(stocks)} to spare")
        self._random.shuffle(stocks)
        picked = set(sorted(stocks, key=_FAMOUS_CODES.__contains__)[:count])
        self._touched |= picked
        return picked

    def _list(self, event: events.Listing) -> None:
        if event.code is not None and len(event.code) > 5:
            raise FlexError(f"{event.code} is a bond's code, and only a stock can be newly listed")
        issue = self._inventor.newcomer(event.code)
        key = issue.exchange, issue.code
        if key in self._issues:
            raise FlexError(f"{issue.code} is already listed; choose another code, or leave it out")
        if event.price is not None:
            issue = issue.priced_exactly(event.price, self._day)
        name = wire_name(event.name or issue.name)
        self._issues[key] = replace(issue, name=name, newly_listed=True, awaits_first_trade=True)
        self._touched.add(issue.code)
        self._intraday.append((event.at or self._first_trade_at, key, None))

    def _changed(self, issue: Listing, event: events.MarketEvent) -> Listing:
        match event:
            case events.ExDividend():
                if event.amount is not None and event.amount >= issue.price:
                    raise FlexError(
                        f"amount {event.amount:f} is not below {issue.code}'s base price of {issue.price:f}"
                    )
                price = issue.price - (event.amount or issue.price * _DEFAULT_DIVIDEND)
                return replace(issue, ex_dividend=True).priced(price, self._day)
            case events.Supervision():
                return replace(issue, status=event.status)
            case events.WidenedLimit():
                return replace(issue, widened=event.side)
            case events.Change():
                name = wire_name(event.name or issue.name)
                return replace(issue, name=name, trading_unit=event.trading_unit or issue.trading_unit)
            case events.BasePriceChange():
                return self._repriced(issue, event.price)
        return issue

    def _repriced(self, issue: Listing, price: Decimal | None) -> Listing:
        if price is not None:
            return issue.priced_exactly(price, self._day)
        rise = _FIRST_TRADE if issue.awaits_first_trade else _DEFAULT_RISE
        return issue.priced(issue.price * rise, self._day)

    def _updates(self) -> Iterator[Update]:
        latest = dict(self._issues)
        for at, key, price in sorted(self._intraday, key=lambda change: change[0]):
            if key in latest:
                latest[key] = replace(self._repriced(latest[key], price), awaits_first_trade=False)
                yield Update(at, latest[key])


def _batch_order(issue: Listing) -> tuple[bool, bool, str, str]:
    return issue.exchange is not Exchange.XTKS, issue.is_bond, issue.exchange, issue.code
