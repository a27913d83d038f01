"""Tick tables, and which issues have which."""

from bisect import bisect_left
from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from operator import itemgetter
from typing import Literal, get_args

from flex_schemas.errors import FlexError

#: Pairs of an at-or-below bound and its tick. The last bound is None.
TickLadder = tuple[tuple[Decimal | None, Decimal], ...]
#: The tables from 2027-03-01. The numbers that BP will carry for them are not known.
TableLetter = Literal["A", "B", "C", "O"]
#: A built-in table by its number or letter, or any table by its steps.
Table = int | str | TickLadder


def _ladder(steps: str, above: int) -> TickLadder:
    pairs = (step.split(":") for step in steps.split())
    return (*((Decimal(bound), Decimal(tick)) for bound, tick in pairs), (None, Decimal(above)))


_FINE = "10_000:1 30_000:5 100_000:10 300_000:50 1_000_000:100 3_000_000:500 10_000_000:1000 30_000_000:5000"
_FINEST = """10_000:1 20_000:2 50_000:5 100_000:10 200_000:20 500_000:50 1_000_000:100 2_000_000:200
    5_000_000:500 10_000_000:1000 20_000_000:2000 50_000_000:5000"""
LETTERED = {
    "A": _ladder(f"1000:0.1 2000:0.2 5000:0.5 {_FINEST}", 10_000),
    "B": _ladder(
        """1000:0.1 2000:0.5 5000:1 10_000:2 20_000:5 50_000:10 100_000:20 200_000:50 500_000:100
        1_000_000:200 2_000_000:500 5_000_000:1000 10_000_000:2000 20_000_000:5000 50_000_000:10_000""",
        20_000,
    ),
    "C": _ladder(
        """100:0.1 500:0.5 1000:1 2000:2 5000:5 10_000:10 20_000:20 50_000:50 100_000:100 200_000:200
        500_000:500 1_000_000:1000 2_000_000:2000 5_000_000:5000 10_000_000:10_000 20_000_000:20_000
        50_000_000:50_000""",
        100_000,
    ),
    "O": _ladder(_FINEST, 10_000),
}
BUILT_IN: dict[int | str, TickLadder] = {
    1: _ladder(
        """3000:1 5000:5 30_000:10 50_000:50 300_000:100 500_000:500 3_000_000:1000 5_000_000:5000
        30_000_000:10_000 50_000_000:50_000""",
        100_000,
    ),
    3: _ladder(f"1000:0.1 3000:0.5 {_FINE}", 10_000),
    4: _ladder(_FINE, 10_000),
    **{letter: LETTERED[letter] for letter in get_args(TableLetter)},
}
_FIRST = itemgetter(0)

_TOPIX_100_FINE = date(2015, 9, 24)
_ETFS_FINE = date(2021, 11, 29)
_MID_400_FINE = date(2023, 6, 5)
_SINGLE_UNIT_ETFS_OWN_TABLE = date(2025, 5, 7)
#: From this day stocks have a lettered table by their liquidity, and no number keeps its meaning for sure.
TABLES_REPLACED = date(2027, 3, 1)
_KNOWN_FROM = {1: _TOPIX_100_FINE, 3: _TOPIX_100_FINE, 4: _SINGLE_UNIT_ETFS_OWN_TABLE}

_SINGLE_UNIT_COARSE_AT = Decimal(5_000)
_SINGLE_UNIT_FINE_AT = Decimal(7_000)


def tick_ladder(table: int | None, day: date) -> TickLadder | None:
    """The steps of a table on a day, or None for a table or a day that we do not know."""
    if table is None or table not in _KNOWN_FROM or not _KNOWN_FROM[table] <= day < TABLES_REPLACED:
        return None
    return BUILT_IN[table]


class TickTables:
    """What BP's table numbers mean: the built-in ones, and over those each `(since, number, table)`."""

    def __init__(self, named: Iterable[tuple[date, int, Table]] = ()) -> None:
        self._named = [(since, number, _steps(table)) for since, number, table in sorted(named, key=_FIRST)]

    def named(self, day: date) -> dict[int, TickLadder]:
        """The numbers that have been given a meaning on a day."""
        return {number: ladder for since, number, ladder in self._named if since <= day}

    def ladder(self, number: int | None, day: date) -> TickLadder | None:
        """The steps of a table on a day, or None if they are not known."""
        return (number is not None and self.named(day).get(number)) or tick_ladder(number, day)

    def in_force(self, day: date) -> tuple[TickLadder, ...]:
        """Every table that an issue is known to be able to have on a day, whether or not it has a number."""
        numbered = (self.ladder(number, day) for number in (*_KNOWN_FROM, *self.named(day)))
        lettered = LETTERED.values() if day >= TABLES_REPLACED else ()
        return tuple(dict.fromkeys(filter(None, (*numbered, *lettered))))


def _steps(table: Table) -> TickLadder:
    if isinstance(table, tuple):
        return table
    if table not in BUILT_IN:
        raise FlexError(f"tick table {table} is not known; the known ones are 1, 3, 4, A, B, C and O")
    return BUILT_IN[table]


def tick_size(table: Table, price: Decimal) -> Decimal:
    """The tick at a price. A number must be 1, 3 or 4: ask `tick_ladder` first about one from the feed."""
    ladder = _steps(table)
    return ladder[bisect_left(ladder, price, hi=len(ladder) - 1, key=_FIRST)][1]


def round_up(table: Table, price: Decimal) -> Decimal:
    """The lowest price on a tick that is not below a positive `price`."""
    tick = tick_size(table, price)
    excess = price % tick
    return price - excess + tick if excess else price


def round_down(table: Table, price: Decimal) -> Decimal:
    """The highest price on a tick that is not above a positive `price`."""
    return price - price % tick_size(table, price)


def tick_table(
    day: date,
    *,
    topix_100: bool = False,
    mid_400: bool = False,
    etf: bool = False,
    trading_unit: int = 100,
    close: Decimal | None = None,
    previous: int = 3,
) -> int:
    """The number of the table that an issue has on a day. ETNs count as ETFs.

    From 2021-11-29 to 2025-05-06 an ETF that trades in single units changed table with its last `close`,
    and kept its `previous` one between the two thresholds. Outside the days that `tick_ladder` knows,
    the answer is that of the nearest known day.
    """
    if topix_100 or (mid_400 and day >= _MID_400_FINE):
        return 3
    if not etf or day < _ETFS_FINE:
        return 1
    if trading_unit != 1:
        return 3
    if day >= _SINGLE_UNIT_ETFS_OWN_TABLE:
        return 4
    if close is None or _SINGLE_UNIT_COARSE_AT < close < _SINGLE_UNIT_FINE_AT:
        return previous
    return 1 if close <= _SINGLE_UNIT_COARSE_AT else 3
