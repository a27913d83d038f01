"""Telling the families apart, and gathering every reading of a code."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal

from ._basket import BASKET_NAME_CODE, read_basket
from ._bond import read_bond
from ._bond_layout import BondKind, cut_bond
from ._covered_warrant import read_covered_warrant
from ._errors import InvalidCode
from ._fields import ALPHANUMERIC, DIGITS, LETTERS, in_range
from ._flexible import read_flexible
from ._future import FUTURE_TYPE, read_future
from ._isin import read_isin
from ._issuers import ISSUERS, JGB_NAMES, IssuerClass, issuer_of
from ._jgb import read_jgb
from ._option import read_option
from ._reading import Json, Reading, present
from ._stock import read_stock
from ._stock_option import RIGHT_OF_DIGIT, read_flexible_stock_option, read_stock_option
from ._strikes import price_term
from ._typed import tidy

_KNOWN_NAME_CODES = frozenset({*JGB_NAMES, *ISSUERS, BASKET_NAME_CODE})
_LENGTHS = "a stock has 4 or 5, a covered warrant 5, a bond 8 or 9, a derivative 9 and an ISIN 12"
_YEARS = (1900, 9000)


@dataclass(frozen=True, slots=True)
class Explanation:
    """All that a code may mean. `text` is as it was given, and `code` as it was read."""

    text: str
    code: str
    readings: tuple[Reading, ...]
    notes: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Json]:
        """Plain values, ready for `json.dumps`."""
        return {
            "input": self.text,
            "code": self.code,
            "valid": True,
            "readings": [reading.to_json() for reading in self.readings],
            "notes": list(self.notes),
        }


def explain(text: str, on: date | None = None, near: Decimal | None = None) -> Explanation:
    """Every reading of a code, however it was typed or saved. Raises InvalidCode if there is none.

    `on` is a day on which a derivative was listed: without one its `contract` is None, since codes repeat.
    `near` is a price that narrows an option's strikes to the candidate on either side.
    """
    if on is not None:
        in_range(on.year, *_YEARS, "year of the reference date")
        on = date(on.year, on.month, on.day)  # A datetime would not compare with a weekly's day.
    if near is not None:
        near = price_term(near, "reference price")
    code, is_ticker = tidy(text)
    for position, character in enumerate(code, 1):
        if character not in ALPHANUMERIC:
            raise InvalidCode(code, position, f"{character!r} is not a digit or a letter from A to Z")
    if is_ticker:
        return Explanation(text, code, (read_stock(code),))

    words = text.split()
    restored = _with_zeros_restored(code) if len(words) == 1 else ()
    hint = (
        f"If leading zeros were lost, it is {restored[0].code}: {restored[0].summary}." if restored else None
    )
    if restored and len(code) in (6, 7):
        return Explanation(text, restored[0].code, restored)
    try:
        readings = tuple(_read(code, on, near))
    except InvalidCode as error:
        if hint is None:
            raise
        raise InvalidCode(code, error.position, f"{error.cause}. {hint}") from None
    # Half of all stock codes are some other code with zeros in front. Only a known issuer makes it a reading.
    if len(code) == 5 and code[1:] in _KNOWN_NAME_CODES:
        return Explanation(text, code, readings + restored)
    if len(words) == 2 and len(code) < 12 and all(len(word) >= 4 for word in words):
        hint = "The space was dropped. If it separates two codes, give them one at a time."
    return Explanation(text, code, readings, present(hint))


def _with_zeros_restored(code: str) -> tuple[Reading, ...]:
    """The readings of a number that a spreadsheet may have made from a covered warrant's or bond's code."""
    if not 0 < len(code) < 8 or code[0] == "0" or not DIGITS.issuperset(code):
        return ()
    whole = code.zfill(5 if len(code) < 5 else 8)
    try:
        readings = _read(whole, None, None)
    except InvalidCode:
        return ()
    note = f"This assumes that {code} has lost its leading zeros, as numbers do in a spreadsheet."
    return tuple(replace(reading, notes=(note, *reading.notes)) for reading in readings)


def _read(code: str, on: date | None, near: Decimal | None) -> Sequence[Reading]:
    match len(code):
        case 0:
            raise InvalidCode(code, None, "the code is empty")
        case 5 if code[0] == "0":
            return [read_covered_warrant(code)]
        case 4 | 5:
            return [read_stock(code)]
        case 8:
            return _read_bond(code)
        case 9:
            return _read_nine(code, on, near)
        case 12:
            return [read_isin(code)]
        case 11 if LETTERS.issuperset(code[:2]):
            raise InvalidCode(
                code, 12, "an ISIN has 12 characters, so one is missing, perhaps the check digit"
            )
        case length:
            raise InvalidCode(code, None, f"no code has {length} character{'s' * (length > 1)}: {_LENGTHS}")


def _read_nine(code: str, on: date | None, near: Decimal | None) -> Sequence[Reading]:
    if code[0] not in DIGITS:
        raise InvalidCode(code, 1, f"a 9-character code starts with a digit, not {code[0]!r}")
    if code[0] == "1":
        return read_future(code, on) if code[1] == FUTURE_TYPE else read_option(code, on, near)
    if code[0] in RIGHT_OF_DIGIT:
        return [read_stock_option(code, on)]
    flexible = [*read_flexible(code), *read_flexible_stock_option(code)]
    try:
        return [*flexible, *_read_bond(code)]
    except InvalidCode:
        if not flexible:
            raise
        return flexible


def _read_bond(code: str) -> Sequence[Reading]:
    bond = cut_bond(code)
    if bond.name_code == BASKET_NAME_CODE:
        return [read_basket(bond)]
    if bond.kind is BondKind.ORDINARY and issuer_of(bond.name_code).kind is IssuerClass.NATIONAL_GOVERNMENT:
        return read_jgb(bond)
    return [read_bond(bond)]
