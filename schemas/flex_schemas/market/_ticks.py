"""Tick tables, and which issues have which."""

from bisect import bisect_left
from datetime import date
from decimal import Decimal

from flex_schemas.errors import FlexError

#: Pairs of an at-or-below bound and its tick. The last bound is None.
TickLadder = tuple[tuple[Decimal | None, Decimal], ...]


def _ladder(steps: dict[int, str], above: str) -> TickLadder:
    return (*((Decimal(bound), Decimal(tick)) for bound, tick in steps.items()), (None, Decimal(above)))


_COARSE = {
    3_000: "1",
    5_000: "5",
    30_000: "10",
    50_000: "50",
    300_000: "100",
    500_000: "500",
    3_000_000: "1000",
    5_000_000: "5000",
    30_000_000: "10000",
    50_000_000: "50000",
}
_FINE_WHOLE_YEN = {
    10_000: "1",
    30_000: "5",
    100_000: "10",
    300_000: "50",
    1_000_000: "100",
    3_000_000: "500",
    10_000_000: "1000",
    30_000_000: "5000",
}
_LADDERS = {
    1: _ladder(_COARSE, "100000"),
    3: _ladder({1_000: "0.1", 3_000: "0.5"} | _FINE_WHOLE_YEN, "10000"),
    4: _ladder(_FINE_WHOLE_YEN, "10000"),
}
_SEARCH = {
    table: ([bound for bound, _ in ladder if bound is not None], [tick for _, tick in ladder])
    for table, ladder in _LADDERS.items()
}

_TOPIX_100_FINE = date(2015, 9, 24)
_ETFS_FINE = date(2021, 11, 29)
_MID_400_FINE = date(2023, 6, 5)
_SINGLE_UNIT_ETFS_OWN_TABLE = date(2025, 5, 7)
#: From this day tables are to be assigned by liquidity, and we do not know their contents.
_TABLES_REPLACED = date(2027, 3, 1)
_KNOWN_FROM = {1: _TOPIX_100_FINE, 3: _TOPIX_100_FINE, 4: _SINGLE_UNIT_ETFS_OWN_TABLE}

_SINGLE_UNIT_COARSE_AT = Decimal(5_000)
_SINGLE_UNIT_FINE_AT = Decimal(7_000)


def tick_ladder(table: int | None, day: date) -> TickLadder | None:
    """The steps of a table on a day, or None for a table or a day that we do not know."""
    if table is None or table not in _KNOWN_FROM or not _KNOWN_FROM[table] <= day < _TABLES_REPLACED:
        return None
    return _LADDERS[table]


def tick_size(table: int, price: Decimal) -> Decimal:
    """The tick at a price. The table must be 1, 3 or 4: ask `tick_ladder` first about one from the feed."""
    try:
        bounds, ticks = _SEARCH[table]
    except KeyError:
        raise FlexError(f"tick table {table} is not known; the known ones are 1, 3 and 4") from None
    return ticks[bisect_left(bounds, price)]


def round_up(table: int, price: Decimal) -> Decimal:
    """The lowest price on a tick that is not below a positive `price`."""
    tick = tick_size(table, price)
    excess = price % tick
    return price - excess + tick if excess else price


def round_down(table: int, price: Decimal) -> Decimal:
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
