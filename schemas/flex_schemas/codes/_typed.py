"""Undoing what keyboards, spreadsheets and market data vendors do to a code."""

import re
import unicodedata
from typing import NamedTuple

from ._errors import InvalidCode

_UNSEEN = re.compile(r"[\s\ufeff\u200b-\u200f\u2060]+")
_QUOTED = re.compile(r"""=?"(.*)"|'(.*?)'?""")
_ROUNDED = re.compile(r"[0-9](\.[0-9]+)?E\+[0-9]+")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(,[0-9]{3})+(\.0+)?")
_DECIMAL = re.compile(r"([0-9]+)\.0+")
_STOCK = "[0-9][0-9A-Z][0-9][0-9A-Z][0-9]?"
_EXCHANGE = "TSE|TYO|JPX?|NSE|NAG|FSE|FKA|SSE|SAPSE|XTKS|XNGO|XFKA|XSAP"
#: A stock with its exchange, as vendors and flexbus's own keys write it: TSE:7203, XTKS/7203, 7203.T,
#: Bloomberg's "7203 JT Equity", and kabu STATION's 7203@1.
TICKER = re.compile(
    rf"(?:{_EXCHANGE})[:./]({_STOCK})"
    rf"|({_STOCK})(?:\.(?:T|N|NG|F|FU|S|SP)|[-:.](?:{_EXCHANGE})|[:.]?J[PT](?:EQUITY)?|@[0-9]{{1,2}})"
)
_NAMES = {
    "XTKS": "T JT JTEQUITY TSE TYO 1",
    "XNGO": "N NG NSE NAG 3",
    "XFKA": "F FU FSE FKA 5",
    "XSAP": "S SP SSE SAPSE 6",
}
_MICS = {name: mic for mic, names in _NAMES.items() for name in (mic, *names.split())}
_ON_A_MARKET = re.compile(r"([0-9A-Z]{9})@[0-9]{1,2}")
_UPPER = str.maketrans("abcdefghijklmnopqrstuvwxyz", "ABCDEFGHIJKLMNOPQRSTUVWXYZ")


class Typed(NamedTuple):
    """A code's own characters, and whether a vendor's name for its exchange showed it to be a stock's."""

    code: str
    is_ticker: bool
    #: The MIC of that exchange, unless the name is one for all of Japan.
    exchange: str | None = None


def tidy(text: str) -> Typed:
    """Drop width, case, spaces, quotes, number formatting and a vendor's name for the exchange."""
    if not text.isascii():
        # Only width is folded: NFKC would also turn a footnote mark such as ¹ or ① into a digit of the code.
        text = "".join(unicodedata.normalize("NFKC", c) if "！" <= c <= "～" else c for c in text)
    code = _UNSEEN.sub("", text).translate(_UPPER)
    if quoted := _QUOTED.fullmatch(code):
        code = quoted[1] or quoted[2] or ""
    if _ROUNDED.fullmatch(code):
        raise InvalidCode(code, None, "a spreadsheet has rounded this to a number; format the column as text")
    if _THOUSANDS.fullmatch(code):
        code = code.replace(",", "")
    if ticker := TICKER.fullmatch(code):
        stock = ticker[1] or ticker[2]
        return Typed(stock, is_ticker=True, exchange=_MICS.get(code.replace(stock, "").strip(":./-@")))
    number = _DECIMAL.fullmatch(code) or _ON_A_MARKET.fullmatch(code)
    return Typed(number[1] if number else code, is_ticker=False)
