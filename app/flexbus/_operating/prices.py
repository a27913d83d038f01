"""What a list of prices would load for a business day. It has no I/O, and leaves out what is not sure."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import TypeGuard

from msgspec.structs import replace

from flex_schemas import market
from flex_schemas.errors import FlexError
from flex_schemas.jst import JST
from flex_schemas.markers import Price
from flex_schemas.records import Exchange, ExRight, Issue, LimitKind, Quality, price_text
from flex_schemas.records.journal import LoadedPrice
from flex_simulator.lists import some
from flex_simulator.lists._prices import PriceRow, PriceSheet
from flex_streams.rules._tags import II
from flex_streams.rules.trust.loads import as_sent
from flex_streams.rules.trust.prices import has_own_width, has_verified_rules, judge_price
from flex_streams.settings import FeedProfile

#: Of so many prices or more, this share equal to yesterday's shows yesterday's file.
_FEWEST_ALIKE, _SHARE_ALIKE = 10, 0.9
_ONE_YEN = Decimal(1)

Place = tuple[Exchange, str]


class _Unsure(Exception):
    """Why an issue is left out."""


@dataclass(frozen=True)
class Taken:
    price: LoadedPrice
    #: The issue's record for the day and for the business day before, where there are such.
    now: Issue | None
    yesterday: Issue | None
    #: Its limits are the usual ones, and no limits of the day before show that they were not widened.
    assumed: bool
    #: Its limits are the file's, and break a rule that we could not verify.
    odd: bool

    def __str__(self) -> str:
        return f"{self.name}: {_shown(self.now) if _is_priced(self.now) else 'none'} -> {_shown(self.price)}"

    @property
    def name(self) -> str:
        return _name((self.price.exchange, self.price.code))

    @property
    def changes(self) -> bool:
        return self.now is None or _yen(self.now) != _yen(self.price)

    def marker(self) -> Price:
        exchange, code, table = self.price.exchange, self.price.code, self.price.tick_table
        return Price._make((exchange.value, code, *map(price_text, _yen(self.price)), table))


class Plan:
    """`now` is the feed's time, and `issues` gives the feed's records for any business day."""

    def __init__(
        self,
        sheet: PriceSheet,
        day: date,
        now: datetime,
        issues: Callable[[date], Iterable[Issue]],
        profile: FeedProfile,
    ) -> None:
        self._sheet, self._day, self._ticks = sheet, day, profile.ticks()
        calendar = market.Calendar(profile.calendar.closed, profile.calendar.open)
        today = now.astimezone(JST).date()
        open_days = [*filter(calendar.is_business_day, [today]), calendar.next_business_day(today)]
        if day not in open_days:
            raise FlexError(f"prices can be loaded for {' or '.join(map(str, open_days))}, but not for {day}")
        before = (day - timedelta(back) for back in range(1, 30))
        days = [day, *filter(calendar.is_business_day, before)][:4]
        #: The day's records, and those of each business day before it.
        self._days = [{(one.exchange, one.code): one for one in issues(when)} for when in days]
        # Until the day's list comes, the latest says which issues there are.
        self._listed = next(filter(None, self._days), {})
        self._has_yesterday = any(map(_is_priced, self._days[1].values()))
        self.taken: list[Taken] = []
        #: The issues that are left out, by reason.
        self.left_out: dict[str, list[str]] = defaultdict(list)
        places = self._places()
        for place, row in places.items():
            try:
                self.taken.append(self._take(place, row))
            except _Unsure as why:
                self.left_out[str(why)].append(_name(place))
        #: The listed issues that the file does not name.
        self.absent = [_name(place) for place in self._listed if place not in places]

    def objections(self) -> Iterator[str]:
        """Why the file may not be the day's base prices. The operator must confirm it if there is any."""
        sheet, day = self._sheet, self._day
        if said := sheet.other_day(day):
            yield f"it is dated {said[:80]!r}, not {day}"
        if sheet.closes:
            yield "it holds closing prices, and a final quote or a lost right makes a base price differ"
        pairs = [(one, one.yesterday) for one in self.taken if one.yesterday and _is_priced(one.yesterday)]
        far = [
            f"{one.name} at {price_text(one.price.base_price)} after {price_text(_yen(old)[0])}"
            for one, old in pairs
            if not _can_follow(one.price.base_price, old, one.now)
        ]
        if far:
            yield f"prices lie outside the limits of the business day before: {some(far)}"
        alike = sum(one.price.base_price == old.base_price for one, old in pairs)
        if alike >= max(_FEWEST_ALIKE, _SHARE_ALIKE * len(pairs)) and not sheet.dates:
            yield f"it has no date, and {alike:,} of {len(pairs):,} prices are those of the day before"
        sound = (one for one in self.taken if _is_sound(one.now))
        if others := [one.name for one in sound if one.changes]:
            yield f"prices differ from sound ones that the exchange sent for {day}: {some(others)}"
        if odd := [f"{one.name} at {_shown(one.price)}" for one in self.taken if one.odd]:
            yield f"limits in the file are not the usual ones: {some(odd)}"
        if assumed := sum(one.assumed for one in self.taken):
            yield (
                f"the feed has no prices of the day before, so any of {assumed:,} limits may be widened; "
                "put into the file those that the exchange's notices name"
            )

    def notes(self) -> Iterator[str]:
        yield from self._sheet.notes
        if self.taken and not self._days[0]:
            yield f"no issue information has come for {self._day}; the prices wait for it"
        if untabled := sum(not self._ticks.ladder(one.price.tick_table, self._day) for one in self.taken):
            yield (
                f"{untabled:,} prices have no known tick table, so check_order refuses their limit orders; "
                "a tick_table column in the file gives them one"
            )

    def _places(self) -> dict[Place, PriceRow]:
        """A row that names no exchange is Tokyo's, or else that of the one exchange that lists its code."""
        listings = defaultdict(list)
        for place in {place for day in self._days for place in day}:
            listings[place[1]].append(place)
        found = {}
        for row in sorted(self._sheet.rows, key=lambda row: row.exchange is not None):
            only = listings[row.code] if row.exchange is None else ()
            found[only[0] if len(only) == 1 else (row.exchange or Exchange.XTKS, row.code)] = row
        return found

    def _take(self, place: Place, row: PriceRow) -> Taken:
        records = [day.get(place) for day in self._days]
        now, yesterday = records[:2]
        if (issue := self._listed.get(place)) is None:
            raise _Unsure("the feed does not list it")
        if row.base is None:
            raise _Unsure("the file has no price for it")
        if self._sheet.closes and not (now and II.id in now.origins):
            raise _Unsure("no issue information says yet whether its close is its base price")
        if self._sheet.closes and issue.ex_rights:
            raise _Unsure("it goes ex-rights, so its close is not its base price")
        table = self._last_table(issue, records) if row.tick_table is None else row.tick_table
        ladder = self._ticks.ladder(table, self._day)
        assumed = False
        if row.lower and row.upper:
            lower, upper = row.lower, row.upper
        elif now and _is_sound(now) and now.base_price == row.base:
            _, lower, upper = _yen(now)
        else:
            _check_ordinary(issue, row.base, records)
            if (assumed := not _is_priced(yesterday)) and self._has_yesterday:
                raise _Unsure("it has no limits of the day before, so its own may be widened")
            lower, upper = _agreed(row.base, self._possible(table, row.base))
        if row.lower not in (None, lower) or row.upper not in (None, upper):
            raise _Unsure("the file has one limit only, and that is not the usual one")
        price = LoadedPrice(*place, row.base, lower, upper, table)
        body = replace(as_sent(price, issue), business_day=self._day)
        if (judged := judge_price(body, issue.to_be_delisted is not False, ladder)).certain:
            raise _Unsure("its limits in the file fit no rule")
        return Taken(price, now, yesterday, assumed, odd=bool(judged.problem and row.lower and row.upper))

    def _possible(self, table: int | None, base: Decimal) -> Iterable[market.TickLadder]:
        """The tick tables that an issue may have. A number that we do not know may be a lettered table's."""
        if ladder := self._ticks.ladder(table, self._day):
            if base % market.tick_size(ladder, base):
                raise _Unsure("its price is between the ticks of its table")
            return [ladder]
        return self._ticks.in_force(self._day) if table is None or self._day >= market.TABLES_REPLACED else ()

    def _last_table(self, issue: Issue, records: list[Issue | None]) -> int | None:
        """None if it may have changed since, with the issue's indices or with the tables themselves."""
        last = next((one for one in records if one and one.tick_table is not None), None)
        if last is None or last.indices != issue.indices:
            return None
        ladders = {self._ticks.ladder(last.tick_table, day) for day in (last.business_day, self._day)}
        replaced = last.business_day < market.TABLES_REPLACED <= self._day
        return None if replaced or len(ladders) > 1 else last.tick_table


def _check_ordinary(issue: Issue, base: Decimal, records: list[Issue | None]) -> None:
    """Raise unless the table of widths surely gives an issue's limits."""
    now, yesterday, before, *_ = records
    kinds = {one.limit_kind for one in records[:2] if one}
    if not has_own_width(issue):
        raise _Unsure("a bond's or a right's limits follow from its stock's")
    if issue.newly_listed or LimitKind.NEW_LISTING in kinds:
        raise _Unsure("it is a new listing")
    if issue.to_be_delisted:
        raise _Unsure("it is to be delisted, so its lower limit may be 1 yen")
    # A company's limit is widened after two days at it, and a fund's after one.
    # A base price is the last close, unless the issue goes ex-rights.
    at_limit = _is_priced(yesterday) and (base in _yen(yesterday)[1:] or (now and now.ex_rights))
    first_day = yesterday and not yesterday.ex_rights and _is_inside(yesterday.base_price, before)
    if LimitKind.WIDENED in kinds or (at_limit and not (first_day and has_verified_rules(issue))):
        raise _Unsure("its limit may be widened")
    if yesterday and yesterday.limit_kind is LimitKind.UNVERIFIED:
        raise _Unsure("its limits of the day before fitted no rule")
    if not (has_verified_rules(issue) or LimitKind.NORMAL in kinds):
        raise _Unsure("its limits are not known to follow the table")


def _agreed(base: Decimal, ladders: Iterable[market.TickLadder]) -> tuple[Decimal, Decimal]:
    """No rule says which way a lower limit between ticks goes."""
    exact = max(base - market.limit_width(base), _ONE_YEN)
    limits = {market.daily_limits(base, ladder) for ladder in ladders}
    if len(limits) != 1 or min(limits)[0] != exact:
        raise _Unsure("its limits depend on a tick table or a rounding that is not known")
    return min(limits)


def _can_follow(base: Decimal, yesterday: Issue, now: Issue | None) -> bool:
    """A split moves a price any distance, and a dividend so little that it is no excuse."""
    if now and set(now.ex_rights or ()) - {ExRight.DIVIDEND}:
        return True
    return _yen(yesterday)[1] <= base <= _yen(yesterday)[2]


def _is_priced(issue: Issue | None) -> TypeGuard[Issue]:
    return issue is not None and issue.quality is not Quality.MISSING


def _is_sound(issue: Issue | None) -> bool:
    return issue is not None and issue.quality is Quality.OK and issue.operator is None


def _is_inside(price: Decimal | None, issue: Issue | None) -> bool:
    return price is not None and _is_priced(issue) and _yen(issue)[1] < price < _yen(issue)[2]


def _yen(one: Issue | LoadedPrice) -> tuple[Decimal, Decimal, Decimal]:
    """The base price and the limits, with 0 for what is absent."""
    return one.base_price or Decimal(), one.lower_limit or Decimal(), one.upper_limit or Decimal()


def _shown(one: Issue | LoadedPrice) -> str:
    return "{} ({} to {})".format(*map(price_text, _yen(one)))


def _name(place: Place) -> str:
    return "/".join(place).removeprefix("XTKS/")
