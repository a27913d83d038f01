"""Inside a Japanese ISIN: an attribute, five characters for the issuer and three for the security.

These nine characters are a code of their own, not a bond or derivative code. Only a coupon JGB's ISIN
leads to its other code.
"""

from dataclasses import dataclass

from ._check_digit import check_isin, complete_isin
from ._errors import InvalidTerms
from ._fields import DIGITS, in_range
from ._issuers import JgbProduct
from ._jgb import jgb_name_codes
from ._month import MONTH_NAMES, Month, month_term
from ._reading import Evidence, Family, Reading, present, split

_ATTRIBUTES = {
    "1": ("national government", "bond name and series"),
    "2": ("local government", "its national local-government code, without the check digit"),
    "3": ("company or similar body", "assigned to the issuer"),
    "4": ("for users' internal use", "the user's own"),
    "5": ("foreign entity", "ISO 3166 numeric country, then a serial"),
    "9": ("specific financial product", "assigned to the product"),
}
_SHARE_TYPES = {
    "000": "common stock",
    "010": "class stock, seen with reserved digit 5",
    "011": "class stock, seen with reserved digit 6",
}
_JGB_TENORS = ("02", "05", "10", "20", "30", "40")
_JGB_YEARS = dict(zip("23456789ABCDEFGHJKLMNPQRSTUVWXYZ", range(2002, 2034), strict=True))
_LAST_YEAR_SEEN = 2025
_JGB_MONTHS = "123456789ABC"
_CHECK_DIGIT = (1, "check digit", "correct")


@dataclass(frozen=True, slots=True, kw_only=True)
class IsinReading(Reading):
    """An ISIN. The fields after `country` are set for a Japanese one, and the last four for a coupon JGB."""

    country: str
    attribute: str | None = None
    issuer: str | None = None
    security_type: str | None = None
    bond_code: str | None = None
    tenor: int | None = None
    series: int | None = None
    first_issue: Month | None = None


def read_isin(code: str) -> IsinReading:
    check_isin(code)
    if not code.startswith("JP"):
        return _foreign(code)
    is_jgb = code[2] == "1" and code[3:5] in _JGB_TENORS and code[8] == "1" and DIGITS.issuperset(code[5:8])
    return _coupon_jgb(code) if is_jgb and int(code[5:8]) else _japanese(code)


def _foreign(code: str) -> IsinReading:
    return IsinReading(
        family=Family.ISIN,
        code=code,
        summary=f"ISIN with the prefix {code[:2]}",
        evidence=Evidence.SPECIFICATION,
        parts=split(code, (2, "country", "not Japan"), (9, "national number", "not decoded"), _CHECK_DIGIT),
        notes=(
            "Only the shape and check digit are checked. A foreign issue listed in Japan keeps its ISIN.",
        ),
        country=code[:2],
    )


def _japanese(code: str) -> IsinReading:
    kind, issuer = _ATTRIBUTES.get(code[2], ("undefined attribute", "unknown"))
    security = _SHARE_TYPES.get(code[8:11]) if code[2] == "3" else None
    return IsinReading(
        family=Family.ISIN,
        code=code,
        summary=f"Japanese ISIN: {kind}",
        evidence=Evidence.REPORTED,
        parts=split(
            code,
            (2, "country", "Japan"),
            (1, "attribute", kind),
            (5, "issuer", issuer),
            (3, "security type", security or "not decoded"),
            _CHECK_DIGIT,
        ),
        notes=present(
            None if code[2] in _ATTRIBUTES else "The check digit is right, but no issuer has this attribute.",
            "An ISIN does not hold the stock or bond code; only a table links the two.",
        ),
        country="JP",
        attribute=code[2],
        issuer=code[3:8],
        security_type=code[8:11],
    )


def _coupon_jgb(code: str) -> IsinReading:
    tenor, series = int(code[3:5]), int(code[5:8])
    bond_code = f"0{series:04}{jgb_name_codes(JgbProduct.COUPON, tenor)[0]}"
    year, month = _JGB_YEARS.get(code[9]), _JGB_MONTHS.find(code[10]) + 1
    unseen = year is not None and year > _LAST_YEAR_SEEN
    return IsinReading(
        family=Family.ISIN,
        code=code,
        summary=f"ISIN of {tenor}-year JGB no. {series}, bond code {bond_code}",
        evidence=Evidence.INFERRED if unseen else Evidence.OBSERVED,
        parts=split(
            code,
            (2, "country", "Japan"),
            (1, "attribute", _ATTRIBUTES["1"][0]),
            (2, "bond name", f"{tenor}-year JGB"),
            (3, "series", f"no. {series}"),
            (1, "security type", "coupon bond"),
            (1, "year", f"first issued in {year}" if year else "unknown"),
            (1, "month", MONTH_NAMES[month - 1] if month else "unknown"),
            _CHECK_DIGIT,
        ),
        notes=present(f"Years after {_LAST_YEAR_SEEN} assume that the letters carry on." if unseen else None),
        country="JP",
        attribute=code[2],
        issuer=code[3:8],
        security_type=code[8:11],
        bond_code=bond_code,
        tenor=tenor,
        series=series,
        first_issue=Month(year, month) if year and month else None,
    )


def build_jgb_isin(series: int, tenor: int, first_issue: Month | str) -> tuple[str, ...]:
    """A coupon JGB's ISIN, which needs the month of its first issue. Years after 2025 are extrapolated."""
    if f"{tenor:02}" not in _JGB_TENORS:
        raise InvalidTerms(f"ISINs are known for tenors of 2, 5, 10, 20, 30 and 40, not {tenor}")
    issued = month_term(first_issue, "first issue")
    letters = {year: letter for letter, year in _JGB_YEARS.items()}
    year = letters[in_range(issued.year, min(letters), max(letters), "year of first issue")]
    in_range(series, 1, 999, "series")
    return (complete_isin(f"JP1{tenor:02}{series:03}1{year}{_JGB_MONTHS[issued.month - 1]}"),)
