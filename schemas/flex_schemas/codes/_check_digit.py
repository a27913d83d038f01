"""The shape and check digit of any country's ISIN (ISO 6166).

python-stdnum does this too, and the tests compare the two. It is not used here because it names no
position, and this runs for every issue in the feed.
"""

import re

from ._errors import InvalidCode
from ._fields import ALPHANUMERIC, DIGITS, LETTERS

_SHAPE = re.compile(r"[A-Z]{2}[0-9A-Z]{9}[0-9]")
_POSITIONS = (
    *[(LETTERS, "the country code takes capital letters")] * 2,
    *[(ALPHANUMERIC, "the national number takes digits and capital letters")] * 9,
    (DIGITS, "the check digit is a digit"),
)
_LETTERS_TO_NUMBERS = str.maketrans({character: str(int(character, 36)) for character in ALPHANUMERIC})
_DOUBLED = bytes.maketrans(b"0123456789", b"0246813579")


def _check_digit(first_eleven: str) -> str:
    digits = first_eleven.translate(_LETTERS_TO_NUMBERS).encode()
    total = sum(digits[::-2].translate(_DOUBLED)) + sum(digits[-2::-2]) - ord("0") * len(digits)
    return str(-total % 10)


def _check_shape(text: str, length: int, what: str) -> None:
    if len(text) != length:
        raise InvalidCode(text, None, f"{what} has {length} characters, not {len(text)}")
    for position, (character, (allowed, rule)) in enumerate(zip(text, _POSITIONS, strict=False), 1):
        if character not in allowed:
            raise InvalidCode(text, position, f"{rule}, not {character!r}")


def check_isin(isin: str) -> None:
    if not _SHAPE.fullmatch(isin):
        _check_shape(isin, 12, "an ISIN")
    expected = _check_digit(isin[:11])
    if isin[11] != expected:
        raise InvalidCode(isin, 12, f"the check digit is {isin[11]}, but the rest gives {expected}")


def isin_problem(isin: str) -> str | None:
    """What is wrong with an ISIN's shape or check digit, exactly as written, or None if nothing is."""
    try:
        check_isin(isin)
    except InvalidCode as error:
        return error.problem
    return None


def complete_isin(first_eleven: str) -> str:
    """The ISIN that starts with these characters. Raises InvalidCode."""
    _check_shape(first_eleven, 11, "an ISIN without its check digit")
    return first_eleven + _check_digit(first_eleven)
