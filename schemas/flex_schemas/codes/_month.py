"""A calendar month, which is how most contracts and issues are dated."""

import re
from dataclasses import dataclass
from datetime import date
from typing import Self

from ._errors import InvalidTerms
from ._fields import in_range

MONTH_NAMES = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_WRITTEN = re.compile(r"([0-9]{4})[-/]([0-9]{1,2})(?:[-/]([0-9]{1,2}))?")


@dataclass(frozen=True, slots=True, order=True)
class Month:
    """A month of a year. It prints as 2026-09."""

    year: int
    month: int

    def __post_init__(self) -> None:
        in_range(self.month, 1, 12, "month")

    @classmethod
    def of(cls, day: date) -> Self:
        """The month that holds a day."""
        return cls(day.year, day.month)

    def __add__(self, months: int) -> "Month":
        year, month = divmod(self.year * 12 + self.month - 1 + months, 12)
        return Month(year, month + 1)

    def __sub__(self, other: "Month") -> int:
        return (self.year - other.year) * 12 + self.month - other.month

    def __str__(self) -> str:
        return f"{self.year:04}-{self.month:02}"


def month_or_day(value: Month | date | str, term: str) -> Month | date:
    """A builder's term, which may have come as text."""
    if not isinstance(value, str):
        return value
    written = _WRITTEN.fullmatch(value.strip())
    if not written:
        raise InvalidTerms(f"write the {term} as 2026-09, or a day as 2026-09-04, not {value!r}")
    year, month = int(written[1]), int(written[2])
    try:
        return date(year, month, int(written[3])) if written[3] else Month(year, month)
    except ValueError as error:
        raise InvalidTerms(f"the {term} {value} is no date: {error}") from error


def month_term(value: Month | date | str, term: str) -> Month:
    """A builder's term of which only the month matters."""
    when = month_or_day(value, term)
    return when if isinstance(when, Month) else Month.of(when)
