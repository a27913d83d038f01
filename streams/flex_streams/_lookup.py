"""Codes, names and exchanges as people type them, to the form in the records."""

import unicodedata

from flex_schemas.codes import InvalidCode, normalise_stock_code
from flex_schemas.errors import FlexError
from flex_schemas.records import Exchange
from flex_schemas.text import fold


def feed_code(code: str) -> str:
    """`7203` for `72030` or `７２０３`. What is no stock code is kept: it may be a bond's, or sent wrong."""
    try:
        return normalise_stock_code(str(code))
    except InvalidCode:
        return unicodedata.normalize("NFKC", str(code)).strip().upper()


def exchange_named(name: str) -> Exchange:
    try:
        return Exchange(name.strip().upper())
    except ValueError:
        raise FlexError(f"{name!r} is not an exchange: use XTKS, XNGO, XFKA or XSAP") from None


def squeezed(name: str) -> str:
    """The form in which names are compared."""
    return "".join(fold(name).split())
