"""Telling the families apart, and gathering every reading of a code."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal

from ._covered_warrant import read_covered_warrant
from ._errors import InvalidCode
from ._fields import ALPHANUMERIC, DIGITS, LETTERS, in_range
from ._issuers import BASKET_NAME_CODE, ISSUERS, JGB_NAMES
from ._reading import Json, Reading, present
from ._stock import read_stock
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
    code, is_ticker, _ = tidy(text)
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
    """The larger families are imported on first use, so that looking up a stock starts quickly."""
    match len(code):
        case 0:
            raise InvalidCode(code, None, "the code is empty")
        case 5 if code[0] == "0":
            return [read_covered_warrant(code)]
        case 4 | 5:
            return [read_stock(code)]
        case 8 | 9:
            from ._long_codes import read_long_code

            return read_long_code(code, on, near)
        case 12:
            from ._isin import read_isin

            return [read_isin(code)]
        case 11 if LETTERS.issuperset(code[:2]):
            raise InvalidCode(
                code, 12, "an ISIN has 12 characters, so one is missing, perhaps the check digit"
            )
        case length:
            raise InvalidCode(code, None, f"no code has {length} character{'s' * (length > 1)}: {_LENGTHS}")
