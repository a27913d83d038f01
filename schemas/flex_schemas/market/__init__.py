"""The Tokyo Stock Exchange's price limits, tick tables and business days, as dated data."""

from flex_schemas.market._calendar import Calendar
from flex_schemas.market._limits import daily_limits, limit_width, new_listing_limits, widening_factor
from flex_schemas.market._ticks import (
    TABLES_REPLACED,
    TickLadder,
    TickTables,
    round_down,
    round_up,
    tick_ladder,
    tick_size,
    tick_table,
)

__all__ = [
    "TABLES_REPLACED",
    "Calendar",
    "TickLadder",
    "TickTables",
    "daily_limits",
    "limit_width",
    "new_listing_limits",
    "round_down",
    "round_up",
    "tick_ladder",
    "tick_size",
    "tick_table",
    "widening_factor",
]
