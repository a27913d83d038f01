"""Whether a base price and its limits fit the market's rules."""

from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from flex_schemas import market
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
#: Its ticks are the widest, so its rounding bounds that of a table that we do not know.
_COARSEST = 1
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


def has_verified_rules(body: Subject) -> bool:
    """Only Tokyo companies' limits have been checked against real ones."""
    return body.exchange is Exchange.XTKS and body.classification not in _NOT_COMPANIES and not is_bond(body)


def judge_price(body: BasePrice, may_be_delisting: bool) -> PriceJudgment:
    base, lower, upper = body.base_price, body.lower_limit, body.upper_limit
    if base is None or lower is None or upper is None:
        return PriceJudgment(LimitKind.NOT_RECEIVED, "its base price or a limit is blank")
    if not 0 < lower <= base <= upper:
        return PriceJudgment(LimitKind.UNVERIFIED, f"{_show(base, lower, upper)} are out of order", True)
    if body.price_kind is PriceKind.CENTRE:
        lowest, highest = market.round_down(_COARSEST, base / 4), market.round_up(_COARSEST, base * 4)
        narrowest = market.new_listing_limits(base, _COARSEST)
        fits = lowest <= lower <= narrowest[0] and narrowest[1] <= upper <= highest
        problem = "" if fits else f"{_show(base, lower, upper)} are not a new listing's quarter and fourfold"
        return PriceJudgment(LimitKind.NEW_LISTING, problem)
    if is_bond(body):
        return _NORMAL  # bonds have limits and ticks of their own, which we do not know
    kind, problem = _against_table(base, lower, upper, body.tick_table, body.business_day, may_be_delisting)
    if not problem:
        return _NORMAL if kind is LimitKind.NORMAL else _WIDENED
    return PriceJudgment(kind, problem, has_verified_rules(body) and body.price_kind is PriceKind.BASE)


@lru_cache(maxsize=4096)
def _against_table(
    base: Decimal, lower: Decimal, upper: Decimal, number: int | None, day: date, may_be_delisting: bool
) -> tuple[LimitKind, str]:
    table = number if market.tick_ladder(number, day) else None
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
    expected = market.daily_limits(base, table or _COARSEST)
    off_tick = [limit for limit in (lower, upper) if table and limit % market.tick_size(table, limit)]
    problem = f"{_show(base, lower, upper)} should be {price_text(expected[0])} to {price_text(expected[1])}"
    return LimitKind.UNVERIFIED, problem + "".join(
        f"; {price_text(limit)} is off its tick" for limit in off_tick
    )


def _lower_fits(limit: Decimal, exact: Decimal, table: int | None) -> bool:
    exact = max(exact, _ONE_YEN)
    below, above = market.round_down(table or _COARSEST, exact), market.round_up(table or _COARSEST, exact)
    return limit in (below, above) if table else below <= limit <= above


def _upper_fits(limit: Decimal, exact: Decimal, table: int | None) -> bool:
    rounded = market.round_up(table or _COARSEST, exact)
    return limit == rounded if table else exact <= limit <= rounded


def _show(base: Decimal, lower: Decimal, upper: Decimal) -> str:
    return f"limits {price_text(lower)} to {price_text(upper)} on a base of {price_text(base)}"
