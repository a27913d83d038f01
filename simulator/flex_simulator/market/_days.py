"""Moves the market from one business day to the next, through a scenario's events."""

from collections.abc import Iterator, Sequence
from datetime import date, time
from decimal import Decimal
from functools import partial
from random import Random

from msgspec.structs import replace

from flex_schemas.errors import FlexError
from flex_schemas.records import Exchange
from flex_schemas.wire import LayoutName
from flex_simulator.market._changes import with_facts, with_price
from flex_simulator.market._famous import FAMOUS
from flex_simulator.market._invent import Inventor, is_fund
from flex_simulator.market._listing import NAME_BYTES, Listing, spellable, wire_name
from flex_simulator.market._roster import Change, MarketDay, Roster, Step
from flex_simulator.scenario import Scenario, events
from flex_simulator.scenario._mistakes import Mistake

_DAILY_MOVE = 0.015
_FIRST_TRADE_AT = time(10, 30)
_FIRST_TRADE = Decimal("1.3")
_DEFAULT_RISE = Decimal("1.1")
_DEFAULT_DIVIDEND = Decimal("0.01")
_RIGHT = "9"
_FAMOUS_CODES = frozenset(issue.code for issue in FAMOUS)


def market_days(opening: Sequence[Listing], scenario: Scenario, days: Sequence[date]) -> Iterator[MarketDay]:
    """Raises FlexError on reaching an event that cannot happen."""
    story = Story(opening, scenario, days[0])
    roster = story.tell(Roster(days[0], opening))
    yield roster.foretell()
    for day in days[1:]:
        roster = story.tell(story.overnight(roster, day))
        yield roster.foretell()


def event_notes(scenario: Scenario) -> Iterator[str]:
    """Where the feed cannot carry a name as it is written."""
    for table in ("issues", "events"):
        for index, entry in enumerate(getattr(scenario, table), 1):
            name = getattr(entry, "name", None)
            if name is not None and (sent := wire_name(name)) != name:
                too_long = len(spellable(name).encode("cp932")) > NAME_BYTES
                deed = f"cut to {NAME_BYTES} bytes" if too_long else "respelt for the feed"
                yield f"{table}[{index}].name is {deed}: {sent!r}"


class Story:
    """A scenario's events, a day at a time.

    One that is `lenient` passes over an event that cannot happen, as when its issue was delisted by hand.
    """

    def __init__(
        self, opening: Sequence[Listing], scenario: Scenario, day: date, *, lenient: bool = False
    ) -> None:
        #: How many days have been told.
        self.number = 0
        times = scenario.timetable
        self._first_trade_at = min(max(_FIRST_TRADE_AT, times.base_price), times.close)
        self._seed = scenario.seed
        self._layout = scenario.wire.layout_on(day)
        self._lenient = lenient
        self._random = Random(f"{scenario.seed}/events")
        self._inventor = Inventor(self._random, day, {issue.code[-4:] for issue in opening})
        self._touched: set[str] = set()
        self._script = [(f"events[{index}]", event) for index, event in enumerate(scenario.events, 1)]
        if scenario.lists_a_newcomer:
            self._script.insert(0, ("market.new_listing", events.Listing(kind="listing")))

    def tell(self, roster: Roster) -> Roster:
        """Let the next day's events happen in its roster, or plan them there if they have a time."""
        self.number += 1
        script = [
            (key, e) for key, e in self._script if e.day == self.number and not isinstance(e, events.Resend)
        ]
        self._touched = {event.code for _, event in script if event.code}
        steps: list[Step] = []
        for key, event in script:
            try:
                steps += self._happen(roster, event)
            except FlexError as error:
                if not self._lenient:
                    raise FlexError(f"{key}: {error}") from None
        for (exchange, code), right in roster.issues.items():
            if code[4:] == _RIGHT and (stock := roster.issues.get((exchange, code[:4]))):
                roster.issues[right.key] = replace(right, stock_price=stock.price)
        roster.plan(steps)
        return roster

    def overnight(self, roster: Roster, next_day: date, *, trading: bool = True) -> Roster:
        """The day's flags end, and its `trading` moves every price, alike wherever an issue is listed."""
        random = Random(f"{self._seed}/prices/{roster.day}")
        moves: dict[str, Decimal] = {}
        after = Roster(next_day, roster.issues.values())
        for issue in roster.listings(time.max):
            move = moves.setdefault(issue.code, Decimal(round(random.gauss(10_000, 10_000 * _DAILY_MOVE))))
            if (
                issue.newly_listed
                or issue.awaits_first_trade
                or issue.ex_dividend
                or issue.widened
                or issue.facts
            ):
                issue = replace(
                    issue.without("ex_rights", "newly_listed"),
                    newly_listed=False,
                    awaits_first_trade=False,
                    ex_dividend=False,
                    widened=None,
                    terms=(),
                )
            after.issues[issue.key] = (
                issue.priced(issue.price * move / 10_000, next_day) if trading else issue.on(next_day)
            )
        return after

    def subjects(self, roster: Roster, event: events.MarketEvent) -> list[Listing]:
        """The issues that an event touches, as they are before it. A listing's are not in the roster yet."""
        if isinstance(event, events.Listing):
            return [self._newcomer(roster, event) for _ in range(event.count)]
        codes = {event.code} if event.code else self._pick(roster, event.count)
        found = [
            one
            for one in roster.issues.values()
            if one.code in codes and event.exchange in (None, one.exchange)
        ]
        if not found:
            where = f" at {event.exchange}" if event.exchange else ""
            raise Mistake("code", f"{', '.join(sorted(codes))} is not listed{where} on {roster.day}")
        return found

    def change(self, event: events.MarketEvent, *, midday: bool) -> Change:
        """What an event does to each of its issues, before the day's open or else in the `midday`."""
        return partial(self._changed, event, midday)

    def _happen(self, roster: Roster, event: events.MarketEvent) -> list[Step]:
        steps = []
        for issue in self.subjects(roster, event):
            if isinstance(event, events.Delisting):
                del roster.issues[issue.key]
            elif isinstance(event, events.BasePriceChange | events.Change) and event.at is not None:
                change = self.change(event, midday=True)
                change(issue, roster.day)  # what cannot be sent must fail now
                steps.append(
                    Step(event.at, issue.key, "II" if isinstance(event, events.Change) else "BP", change)
                )
            else:
                roster.issues[issue.key] = self._changed(event, False, issue, roster.day)
                if isinstance(event, events.Listing):
                    first_trade = self.change(events.BasePriceChange(kind="base_price"), midday=True)
                    steps.append(Step(event.at or self._first_trade_at, issue.key, "BP", first_trade))
        return steps

    def _pick(self, roster: Roster, count: int) -> set[str]:
        """Tokyo stocks that no other event of the day touches, and the famous only if need be."""
        stocks = [
            code
            for (exchange, code), issue in roster.issues.items()
            if exchange is Exchange.XTKS
            and code not in self._touched
            and not (issue.is_bond or is_fund(issue.segment))
        ]
        if len(stocks) < count:
            raise Mistake("count", f"needs {count} Tokyo stock(s), but the market has {len(stocks)} to spare")
        self._random.shuffle(stocks)
        picked = set(sorted(stocks, key=_FAMOUS_CODES.__contains__)[:count])
        self._touched |= picked
        return picked

    def _newcomer(self, roster: Roster, event: events.Listing) -> Listing:
        if event.code is not None and len(event.code) > 5:
            raise Mistake("code", f"{event.code} is a bond's code, and only a stock can be newly listed")
        issue = replace(self._inventor.newcomer(event.code), exchange=event.exchange or Exchange.XTKS)
        if issue.key in roster.issues:
            raise Mistake("code", f"{issue.code} is already listed; choose another code")
        self._touched.add(issue.code)
        return issue

    def _changed(self, event: events.MarketEvent, midday: bool, issue: Listing, day: date) -> Listing:
        match event:
            case events.Listing():
                issue = issue if event.price is None else issue.priced_exactly(event.price, day)
                return described(
                    replace(issue, newly_listed=True, awaits_first_trade=True), day, event, self._layout
                )
            case events.Change():
                return described(issue, day, event, self._layout)
            case events.ExDividend():
                if event.amount is not None and event.amount >= issue.price:
                    raise Mistake(
                        "amount",
                        f"amount {event.amount:f} is not below {issue.code}'s base price of {issue.price:f}",
                    )
                price = issue.price - (event.amount or issue.price * _DEFAULT_DIVIDEND)
                return replace(issue.without("ex_rights"), ex_dividend=True).priced(price, day)
            case events.Supervision() | events.Delisting():
                status = event.status if isinstance(event, events.Supervision) else "to_be_delisted"
                return replace(
                    issue.without("under_supervision", "supervision", "to_be_delisted"), status=status
                )
            case events.WidenedLimit():
                return replace(issue, widened=event.side, terms=())
        rise = _FIRST_TRADE if issue.awaits_first_trade else _DEFAULT_RISE
        if midday:
            issue = replace(issue, awaits_first_trade=False)
        if event.price is None:
            issue = issue.priced(issue.price * rise, day)
        if event.price is None and not event.terms():
            return issue
        return with_price(issue, day, event.price or issue.price, event.terms())


def described(issue: Listing, day: date, given: events.Facts, layout: LayoutName) -> Listing:
    """With a scenario's facts. A name is cut to fit, and a trading unit also bears on the tick table."""
    facts = given.facts()
    issue = replace(
        issue.without(*facts),
        name=wire_name(facts.pop("name", issue.name)),
        trading_unit=facts.pop("trading_unit", issue.trading_unit),
    )
    return with_facts(issue, day, facts, layout)
