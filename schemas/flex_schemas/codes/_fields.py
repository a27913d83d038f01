"""Reading and writing the fixed-width fields that codes are made of."""

from enum import StrEnum
from typing import TypeVar

from ._errors import InvalidCode, InvalidTerms

DIGITS = frozenset("0123456789")
LETTERS = frozenset("ABCDEFGHIJKLMNOPQRSTUVWXYZ")
ALPHANUMERIC = DIGITS | LETTERS

_Member = TypeVar("_Member", bound=StrEnum)


def read_number(code: str, first: int, last: int, field: str) -> int:
    """The number at positions `first` to `last`. Unlike `int`, it takes only ASCII digits."""
    text = code[first - 1 : last]
    if not DIGITS.issuperset(text):
        position, character = next((p, c) for p, c in enumerate(text, first) if c not in DIGITS)
        raise InvalidCode(code, position, f"the {field} takes only digits, not {character!r}")
    return int(text)


def in_range(value: int, lowest: int, highest: int, term: str) -> int:
    """The value of a builder's term, if the field can hold it."""
    if not lowest <= value <= highest:
        raise InvalidTerms(f"the {term} must be from {lowest} to {highest}, not {value}")
    return value


def member(kind: type[_Member], value: str, term: str) -> _Member:
    """A builder's term as a member of its enum, whether it came as one or as text."""
    choices = {m.value: m for m in kind if m.value != "UNKNOWN"}
    wanted = str(value).lower().replace("-", "_")
    if wanted not in choices:
        raise InvalidTerms(f"the {term} must be one of {', '.join(choices)}, not {str(value)!r}")
    return choices[wanted]
