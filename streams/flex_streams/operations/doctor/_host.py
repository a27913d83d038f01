"""The clock, the calendar, the tick tables and the disk."""

import ctypes
import os
import shutil
import sys
from collections.abc import Iterator
from datetime import date, datetime, timedelta

from flex_schemas.jst import JST
from flex_schemas.market import TABLES_REPLACED, Calendar
from flex_schemas.market._ticks import BUILT_IN, LETTERED
from flex_streams.operations.doctor._finding import Finding, Outcome
from flex_streams.settings import Settings

_TIME_ERROR = 5
_NOTICE = timedelta(days=60)
_ENOUGH_BYTES = 1 << 30


class _Timex(ctypes.Structure):
    """The start of Linux's `struct timex`, and room for the rest. With `modes` 0 the call only reads."""

    _fields_ = (
        ("modes", ctypes.c_int),
        ("offset", ctypes.c_long),
        ("freq", ctypes.c_long),
        ("maxerror", ctypes.c_long),
        ("rest", ctypes.c_byte * 256),
    )


def _kernel_clock() -> tuple[bool, float] | None:
    """Whether the kernel holds its clock to be synchronised, and its bound on the error in seconds."""
    timex = _Timex()
    state = ctypes.CDLL(None).adjtimex(ctypes.byref(timex)) if sys.platform == "linux" else -1
    return None if state < 0 else (state != _TIME_ERROR, timex.maxerror / 1e6)


def check_clock(settings: Settings) -> Finding:
    now = f"it is {datetime.now(JST):%Y-%m-%d %H:%M:%S} JST"
    clock = _kernel_clock()
    if clock is None:
        return Finding(
            "clock", Outcome.WARNING, f"{now}; this system does not say whether that is synchronised"
        )
    synchronised, error = clock
    if not synchronised or error >= settings.rules.clock_skew_seconds:
        return Finding("clock", Outcome.WARNING, f"{now}, but the clock is not synchronised: run NTP or PTP")
    return Finding("clock", Outcome.OK, f"{now}, synchronised to within {error:.3f} s")


def check_calendar(settings: Settings) -> Finding:
    calendar, today = Calendar(settings.calendar.closed, settings.calendar.open), datetime.now(JST).date()
    kind = "a business day" if calendar.is_business_day(today) else "no business day"
    return Finding(
        "calendar", Outcome.OK, f"{today} is {kind}; the next is {calendar.next_business_day(today)}"
    )


def check_tick_tables(settings: Settings, today: date) -> Finding:
    day = max(today, TABLES_REPLACED)
    named = settings.ticks().named(day).values()
    unnamed = [letter for letter, ladder in LETTERED.items() if ladder not in named]
    # A table that is written out may stand in for a letter, as when the exchange has changed one.
    if len(unnamed) <= len(set(named) - set(BUILT_IN.values())):
        return Finding("ticks", Outcome.OK, f"the tick tables for {day} have their numbers")
    message = (
        f"from {TABLES_REPLACED} the exchange has new tick tables, and no number is set for "
        f"{', '.join(unnamed)}. Add each from the exchange's notice under [[tick_tables]], or check_order "
        "refuses limit orders for its issues"
    )
    return Finding("ticks", Outcome.WARNING if day - today <= _NOTICE else Outcome.OK, message)


def check_disk(settings: Settings) -> Iterator[Finding]:
    if settings.production and not settings.bridge.state_dir:
        yield Finding(
            "disk", Outcome.WARNING, "no state_dir is set, so a crash loses what Kafka has not taken"
        )
    for folder in filter(None, (settings.bridge.state_dir, settings.bridge.record)):
        nearest = next(place for place in (folder, *folder.absolute().parents) if os.path.exists(place))
        if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
            yield Finding("disk", Outcome.FAILED, f"{nearest} is not a directory that this user may write to")
        else:
            free = shutil.disk_usage(nearest).free
            outcome = Outcome.OK if free >= _ENOUGH_BYTES else Outcome.WARNING
            yield Finding("disk", outcome, f"{folder} has {free / (1 << 30):.1f} GiB free")
