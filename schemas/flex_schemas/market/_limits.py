"""Daily price limits."""

from bisect import bisect_right
from datetime import date
from decimal import Decimal

from flex_schemas.market._ticks import Table, round_down, round_up

#: The width in yen for a base price below each bound.
_WIDTH_BELOW = {
    100: 30,
    200: 50,
    500: 80,
    700: 100,
    1_000: 150,
    1_500: 300,
    2_000: 400,
    3_000: 500,
    5_000: 700,
    7_000: 1_000,
    10_000: 1_500,
    15_000: 3_000,
    20_000: 4_000,
    30_000: 5_000,
    50_000: 7_000,
    70_000: 10_000,
    100_000: 15_000,
    150_000: 30_000,
    200_000: 40_000,
    300_000: 50_000,
    500_000: 70_000,
    700_000: 100_000,
    1_000_000: 150_000,
    1_500_000: 300_000,
    2_000_000: 400_000,
    3_000_000: 500_000,
    5_000_000: 700_000,
    7_000_000: 1_000_000,
    10_000_000: 1_500_000,
    15_000_000: 3_000_000,
    20_000_000: 4_000_000,
    30_000_000: 5_000_000,
    50_000_000: 7_000_000,
}
_BOUNDS = [Decimal(bound) for bound in _WIDTH_BELOW]
_WIDTHS = [Decimal(width) for width in (*_WIDTH_BELOW.values(), 10_000_000)]

_ONE_YEN = Decimal(1)
_FOURFOLD_WIDENING = date(2020, 8, 3)
_NEW_LISTING_FACTOR = 4


def limit_width(base: Decimal) -> Decimal:
    """How far the price may move from a base price in a day, before rounding."""
    return _WIDTHS[bisect_right(_BOUNDS, base)]


def daily_limits(
    base: Decimal, table: Table, *, lower_factor: int = 1, upper_factor: int = 1
) -> tuple[Decimal, Decimal]:
    """The lower and upper limit. A widened side takes the day's `widening_factor`."""
    width = _WIDTHS[bisect_right(_BOUNDS, base)]
    lower = max(base - width * lower_factor, _ONE_YEN)
    return round_up(table, lower), round_up(table, base + width * upper_factor)


def widening_factor(day: date) -> int:
    """How many times wider one side becomes after days locked at its limit."""
    return 4 if day >= _FOURFOLD_WIDENING else 2


def new_listing_limits(centre: Decimal, table: Table) -> tuple[Decimal, Decimal]:
    """The bounds on orders before a first trade: a quarter of the centre price, and four times it.

    We assume that a bound between ticks is moved inwards.
    """
    lower = max(round_up(table, centre / _NEW_LISTING_FACTOR), _ONE_YEN)
    return lower, round_down(table, centre * _NEW_LISTING_FACTOR)
