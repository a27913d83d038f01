"""Whether a base price and its limits fit the market's rules."""

from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from flex_schemas import market
from flex_schemas.market._ticks import BUILT_IN, TickLadder
from flex_schemas.records import (
    BasePrice,
    Classification,
    Exchange,
    LimitKind,
    PriceKind,
    Subject,
    price_text,
)
from flex_streams.rules._tags import LONGEST_STOCK_CODE

_ONE_YEN = Decimal(1)
#: The reserved digit of a subscription right's code.
_RIGHT = "9"
_C = Classification
_NOT_COMPANIES = frozenset(
    (
        None,
        _C.UNKNOWN,
        _C.PRO_MARKET,
        _C.PRO_MARKET_FOREIGN,
        _C.INVESTMENT_TRUST,
        _C.INVESTMENT_TRUST_FOREIGN,
        _C.INVESTMENT_CERTIFICATE,
        _C.PREFERRED_SHARE,
        _C.CONVERTIBLE_BOND,
        _C.BOND_WITH_WARRANT,
        _C.EXCHANGEABLE_BOND,
    )
)


class PriceJudgment(NamedTuple):
    """`problem` is empty if all fits. It is `certain` unless it rests on a rule that we could not verify."""

    kind: LimitKind
    problem: str = ""
    certain: bool = False


_NORMAL, _WIDENED = PriceJudgment(LimitKind.NORMAL), PriceJudgment(LimitKind.WIDENED)


def is_bond(body: Subject) -> bool:
    return len(body.code) > LONGEST_STOCK_CODE or (body.classification_code or "").startswith("02")


def has_own_width(body: Subject) -> bool:
    """A bond's width and a subscription right's follow from their stock's, by a ratio that the feed lacks."""
    return not (is_bond(body) or body.code[4:] == _RIGHT)


def has_verified_rules(body: Subject) -> bool:
    """Only Tokyo companies' limits have been checked against real ones."""
    return body.exchange is Exchange.XTKS and body.classification not in _NOT_COMPANIES and not is_bond(body)


def judge_price(body: BasePrice, may_be_delisting: bool, ladder: TickLadder | None) -> PriceJudgment:
    """With no `ladder`, a limit may be rounded as far as any table that we know would round it."""
    base, lower, upper = body.base_price, body.lower_limit, body.upper_limit
    if base is None or lower is None or upper is None:
        return PriceJudgment(LimitKind.NOT_RECEIVED, "its base price or a limit is blank")
    if not 0 < lower <= base <= upper:
        return PriceJudgment(LimitKind.UNVERIFIED, f"{_show(base, lower, upper)} are out of order", True)
    if body.price_kind is PriceKind.CENTRE:
        (lowest, low), (high, highest) = _neighbours(base / 4, ladder), _neighbours(base * 4, ladder)
        fits = lowest <= lower <= max(low, _ONE_YEN) and high <= upper <= highest
        problem = "" if fits else f"{_show(base, lower, upper)} are not a new listing's quarter and fourfold"
        return PriceJudgment(LimitKind.NEW_LISTING, problem)
    if not has_own_width(body):
        return _NORMAL
    kind, problem = _against_table(base, lower, upper, ladder, body.business_day, may_be_delisting)
    if not problem:
        return _NORMAL if kind is LimitKind.NORMAL else _WIDENED
    return PriceJudgment(kind, problem, has_verified_rules(body) and body.price_kind is PriceKind.BASE)


@lru_cache(maxsize=4096)
def _against_table(
    base: Decimal, lower: Decimal, upper: Decimal, table: TickLadder | None, day: date, may_be_delisting: bool
) -> tuple[LimitKind, str]:
    width = market.limit_width(base)
    lower_fits, upper_fits = _lower_fits(lower, base - width, table), _upper_fits(upper, base + width, table)
    if lower_fits and upper_fits:
        return LimitKind.NORMAL, ""
    wide = width * market.widening_factor(day)
    delisting = may_be_delisting and lower == _ONE_YEN
    if upper_fits and (delisting or _lower_fits(lower, base - wide, table)):
        return LimitKind.WIDENED, ""
    if (lower_fits or delisting) and _upper_fits(upper, base + wide, table):
        return LimitKind.WIDENED, ""
    expected = market.daily_limits(base, table) if table else (max(base - width, _ONE_YEN), base + width)
    off_tick = [limit for limit in (lower, upper) if table and limit % market.tick_size(table, limit)]
    problem = f"{_show(base, lower, upper)} should be {price_text(expected[0])} to {price_text(expected[1])}"
    problem += "" if table else ", or the ticks next to those"
    return LimitKind.UNVERIFIED, problem + "".join(
        f"; {price_text(limit)} is off its tick" for limit in off_tick
    )


def _lower_fits(limit: Decimal, exact: Decimal, table: TickLadder | None) -> bool:
    below, above = _neighbours(max(exact, _ONE_YEN), table)
    return limit in (below, above) if table else below <= limit <= above


def _upper_fits(limit: Decimal, exact: Decimal, table: TickLadder | None) -> bool:
    return limit == market.round_up(table, exact) if table else exact <= limit <= _neighbours(exact, None)[1]


def _neighbours(price: Decimal, table: TickLadder | None) -> tuple[Decimal, Decimal]:
    """The ticks on either side of a price. No one table is the coarsest at every price."""
    if table:
        return market.round_down(table, price), market.round_up(table, price)
    below, above = zip(*(_neighbours(price, one) for one in BUILT_IN.values()), strict=True)
    return min(below), max(above)


def _show(base: Decimal, lower: Decimal, upper: Decimal) -> str:
    return f"limits {price_text(lower)} to {price_text(upper)} on a base of {price_text(base)}"
