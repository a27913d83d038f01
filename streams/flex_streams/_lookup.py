"""Codes, names, exchanges and days as people type them, to the form in the records."""

import unicodedata
from datetime import date, datetime

from flex_schemas.codes import InvalidCode, normalise_stock_code
from flex_schemas.errors import FlexError
from flex_schemas.jst import JST
from flex_schemas.records import Exchange
from flex_schemas.text import fold

Day = date | str


def feed_code(code: str) -> str:
    """`7203` for `72030` or `７２０３`. What is no stock code is kept: it may be a bond's, or sent wrong."""
    try:
        return normalise_stock_code(str(code))
    except InvalidCode:
        return unicodedata.normalize("NFKC", str(code)).strip().upper()


def exchange_named(name: str) -> Exchange:
    try:
        return Exchange(str(name).strip().upper())
    except ValueError:
        raise FlexError(f"{str(name)!r} is not an exchange: use XTKS, XNGO, XFKA or XSAP") from None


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


def squeezed(name: str) -> str:
    """The form in which names are compared."""
    return "".join(fold(name).split())
