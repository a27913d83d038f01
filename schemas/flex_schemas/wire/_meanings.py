"""Meanings that depend on more than one field: the classification, and the sign that starts a name."""

import re
import unicodedata
from datetime import date

from flex_schemas.records import Classification as C
from flex_schemas.records import Exchange, NameSign

_RESTRUCTURED = date(2022, 4, 4)

_INSTRUMENTS = {
    "0115": C.INVESTMENT_TRUST,
    "0116": C.INVESTMENT_TRUST_FOREIGN,
    "0117": C.PREFERRED_SHARE,
    "0119": C.INVESTMENT_CERTIFICATE,
    "0211": C.CONVERTIBLE_BOND,
    "0213": C.BOND_WITH_WARRANT,
    "0214": C.EXCHANGEABLE_BOND,
}
_TOKYO = _INSTRUMENTS | {"0122": C.PRO_MARKET, "0123": C.PRO_MARKET_FOREIGN}
_TOKYO_BEFORE = _TOKYO | {
    "0111": C.FIRST_SECTION,
    "0112": C.SECOND_SECTION,
    "0113": C.FIRST_SECTION_FOREIGN,
    "0114": C.MOTHERS,
    "0118": C.MOTHERS_FOREIGN,
    "0121": C.SECOND_SECTION_FOREIGN,
    "0124": C.JASDAQ_STANDARD,
    "0125": C.JASDAQ_STANDARD_FOREIGN,
    "0126": C.JASDAQ_GROWTH,
    "0127": C.JASDAQ_GROWTH_FOREIGN,
}
_TOKYO_SINCE = _TOKYO | {
    "0111": C.PRIME,
    "0112": C.STANDARD,
    "0113": C.PRIME_FOREIGN,
    "0114": C.GROWTH,
    "0118": C.GROWTH_FOREIGN,
    "0121": C.STANDARD_FOREIGN,
}
# Tokyo's segment names would be wrong on the other exchanges, and their own are not in our sources.
_REGIONAL = _INSTRUMENTS | dict.fromkeys(("0111", "0112", "0113", "0118", "0121", "0122"), C.REGIONAL_EQUITY)
_ELSEWHERE = {
    Exchange.XNGO: _REGIONAL | {"0114": C.CENTREX, "0118": C.CENTREX_FOREIGN},
    Exchange.XFKA: _REGIONAL | {"0114": C.Q_BOARD},
    Exchange.XSAP: _REGIONAL | {"0114": C.AMBITIOUS},
}

_TKS = Exchange.XTKS
_SIGN_RULES = (
    ("M", _TKS, "0114 0118", NameSign.MOTHERS),
    ("C", Exchange.XNGO, "0114 0118", NameSign.CENTREX),
    ("Q", Exchange.XFKA, "0114", NameSign.Q_BOARD),
    ("A", Exchange.XSAP, "0114", NameSign.AMBITIOUS),
    ("Y", _TKS, "0117", NameSign.PREFERRED_SHARE),
    ("J", _TKS, "0117", NameSign.PREFERRED_SHARE),  # the Bank of Japan
    ("K", _TKS, "0214", NameSign.EXCHANGEABLE_BOND),
    ("T", _TKS, "0111 0112", NameSign.TRACKING_STOCK),
    ("R", _TKS, "0119", NameSign.REIT),
    ("R", Exchange.XFKA, "0119", NameSign.REIT),
    ("F", _TKS, "0115", NameSign.NIKKEI_300_FUND),
    ("P", _TKS, "0122 0123", NameSign.PRO_MARKET),
    ("J", _TKS, "0124 0125 0126 0127", NameSign.JASDAQ),
    ("I", _TKS, "0115 0116 0119", NameSign.INFRASTRUCTURE_FUND),
)
_SIGNS = {
    (letter, exchange, code): sign for letter, exchange, codes, sign in _SIGN_RULES for code in codes.split()
}
_SIGN = re.compile("[A-SU-ZＡ-ＳＵ-Ｚ][-－]|[TＴ][1-9１-９]")


def classify(exchange: Exchange, code: str, day: date) -> C:
    """What a classification code means on an exchange and business day."""
    tokyo = _TOKYO_SINCE if day >= _RESTRUCTURED else _TOKYO_BEFORE
    return (tokyo if exchange is _TKS else _ELSEWHERE.get(exchange, _INSTRUMENTS)).get(code, C.UNKNOWN)


def has_sign(name: str) -> bool:
    """Whether a name starts with what would be a sign in some classification."""
    return _SIGN.match(name) is not None


def name_sign(name: str, exchange: Exchange, classification_code: str | None) -> NameSign | None:
    """The meaning of a name's sign. Letters that are no sign for that classification are just the name."""
    if not _SIGN.match(name):
        return None
    return _SIGNS.get((unicodedata.normalize("NFKC", name[0]), exchange, classification_code or ""))
