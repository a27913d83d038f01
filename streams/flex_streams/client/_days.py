"""A day as a caller gives it."""

from datetime import date, datetime

from flex_schemas.errors import FlexError
from flex_schemas.jst import JST

Day = date | str


def day_named(value: Day | None) -> date | None:
    """A date, its ISO text, or the JST day of a moment. A moment with no zone could be either of two days."""
    if isinstance(value, datetime):
        if value.utcoffset() is None:
            raise FlexError(f"{value} has no time zone, so its JST day is not known: give a zone, or a date")
        return value.astimezone(JST).date()
    try:
        return value if value is None or isinstance(value, date) else date.fromisoformat(value)
    except (TypeError, ValueError):
        raise FlexError(f"{value!r} is not a day, such as 2026-01-05") from None
