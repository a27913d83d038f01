"""Positions 3 to 5 of a listed derivative: a year digit, then a month, shifted month or week."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple

from ._errors import InvalidCode, InvalidTerms
from ._fields import read_number
from ._month import MONTH_NAMES, Month, month_or_day
from ._reading import Evidence, Reading, present
from ._underlyings import Dating, Underlying
from ._weeks import FIRST_SPARE_WEEK, FIRST_WEEKLY, LAST_WEEKLY, WEEKDAYS, days_of, numbers_of

SHIFTS = 6

_YEAR_OFFSET = 5
_YEARS_LISTED_AHEAD = 8
_APRIL = 4
_ELSEWHERE = {
    Dating.ROLLING_SPOT: "has no contract month: its code holds 999 in positions 3 to 5",
    Dating.FLEXIBLE_FUTURE: "have serial numbers, in codes that start with 7, 8 or 9",
    Dating.FLEXIBLE_OPTION: "have serial numbers, in codes that start with 7, 8 or 9",
}
_UNKNOWN_PRODUCT = "The underlying is not in the table, so positions 4-5 may count weeks rather than months."


class Right(StrEnum):
    """An option's side."""

    PUT = "put"
    CALL = "call"


@dataclass(frozen=True, slots=True, kw_only=True)
class DerivativeReading(Reading):
    """What all derivatives share. A term that the code does not hold is None, or for `strikes` empty.

    `underlying` is the product's two characters, or a stock code. `contract` is a month, or the day that
    names a weekly; it is not the last trading day. `strikes` are candidates.
    """

    right: Right | None = None
    underlying: str
    underlying_name: str | None = None
    contract: Month | date | None = None
    strikes: tuple[Decimal, ...] = ()


class Dated(NamedTuple):
    """One reading of positions 3 to 5. `shift` is None where they do not show it."""

    contract: Month | date | None
    label: str
    layout: tuple[tuple[int, str, str], ...]
    shift: int | None
    evidence: Evidence
    notes: tuple[str, ...]


def year_digit(year: int) -> int:
    return (year + _YEAR_OFFSET) % 10


def read_contract(code: str, product: Underlying, on: date | None, *, shifts: int) -> list[Dated]:
    """Every contract that a code may name. `shifts` is how many runs of 12 months its type may use."""
    digit = read_number(code, 3, 3, "year")
    number = read_number(code, 4, 5, "month or week")
    if product.dating in _ELSEWHERE:
        raise InvalidCode(code, 8, f"{product.name} ({product.code}) {_ELSEWHERE[product.dating]}")
    if number == 0:
        raise InvalidCode(code, 4, "months and weeks count from 01, not 00")
    year = None
    if on is not None:
        # Of the ten years that end with the furthest one listed, exactly one has this digit.
        furthest = on.year + _YEARS_LISTED_AHEAD
        year = furthest - (year_digit(furthest) - digit) % 10
    clock = _Clock(digit, year, on, product)
    if product.dating in WEEKDAYS:
        return _read_week(code, number, clock)
    return [_read_month(code, number, clock, shifts)]


class _Clock(NamedTuple):
    digit: int
    year: int | None
    on: date | None
    product: Underlying

    @property
    def year_label(self) -> str:
        return str(self.year or f"a year ending in {(self.digit - _YEAR_OFFSET) % 10}")

    def has_ended(self, contract: Month | date | None) -> bool:
        if self.on is None or contract is None:
            return False
        if isinstance(contract, Month):
            return contract + self.product.months_late < Month.of(self.on)
        return contract < self.on

    def dated(
        self,
        contract: Month | date | None,
        label: str,
        part: tuple[str, str],
        *notes: str | None,
        shift: int | None = 0,
        evidence: Evidence = Evidence.SPECIFICATION,
    ) -> Dated:
        if self.year is None:
            decade = "Codes repeat every ten years: give a date on which this one was listed."
        elif self.has_ended(contract):
            decade = (
                f"This contract had ended by {self.on}. The code returns for {self.year + 10}, "
                "which is too far ahead to have been listed."
            )
        else:
            decade = (
                f"Codes repeat every ten years: {self.year} assumes that this one was listed on {self.on}."
            )
        layout = ((1, "year", self.year_label), (2, *part))
        return Dated(contract, label, layout, shift, evidence, present(decade, *notes))


def _read_month(code: str, number: int, clock: _Clock, shifts: int) -> Dated:
    product = clock.product
    shift, index = divmod(number - 1, 12)
    if shift >= shifts:
        if product.name is None:
            part = ("month or week", "not a month; perhaps a week")
            return clock.dated(None, clock.year_label, part, _UNKNOWN_PRODUCT, shift=None)
        rule = "a future's month is 01 to 12" if shifts == 1 else f"an option's month is 01 to {12 * shifts}"
        raise InvalidCode(code, 4, f"{rule}, not {number}")
    contract = Month(clock.year, index + 1) if clock.year else None
    meaning = MONTH_NAMES[index]
    label = str(contract or f"{meaning} of {clock.year_label}")
    if shift:
        meaning += f", shifted by {12 * shift} because other strikes had these digits"
    if product.dating is Dating.FISCAL_YEAR:
        if number != _APRIL:
            raise InvalidCode(code, 4, f"a fiscal-year contract has month 04, not {number:02}")
        meaning += ", when the fiscal year starts"
    doubt = _UNKNOWN_PRODUCT if product.name is None else None
    return clock.dated(contract, label, ("month", meaning), doubt, shift=shift)


def _read_week(code: str, number: int, clock: _Clock) -> list[Dated]:
    dating = clock.product.dating
    evidence, doubt = Evidence.OBSERVED, None
    if dating is Dating.WEEKLY_FROM_40:
        if not FIRST_WEEKLY <= number <= LAST_WEEKLY:
            raise InvalidCode(
                code, 4, f"this weekly counts from {FIRST_WEEKLY} to {LAST_WEEKLY}, not {number}"
            )
        week = f"weekly no. {number - FIRST_WEEKLY + 1}"
        evidence, doubt = Evidence.INFERRED, "The day assumes that no week of that year was lost to holidays."
    elif number >= FIRST_SPARE_WEEK:
        spare = "Spare week numbers are handed out as needed, so only a listing gives the expiry."
        part = ("week", "a spare number, used when two strikes already have these digits")
        label = f"an unknown week of {clock.year_label}"
        return [clock.dated(None, label, part, spare, shift=None, evidence=Evidence.INFERRED)]
    else:
        week = f"week {number}"
    days = days_of(clock.year, number, dating) if clock.year else ()
    days = tuple(day for day in days if not clock.has_ended(day)) or days
    if not days:
        absent = f"{clock.year} has no such week, so the code is from another decade." if clock.year else None
        label = f"{week} of {clock.year_label}"
        return [clock.dated(None, label, ("week", week), absent, evidence=evidence)]
    if any(len(numbers_of(day, dating)) > 1 for day in days):
        evidence = Evidence.INFERRED
        doubt = "Weeks may be ISO weeks or count from the year's first Friday. Here the two differ."
    return [
        clock.dated(day, str(day), ("week", f"{week}: {day:%A} {day}"), doubt, evidence=evidence)
        for day in days
    ]


def write_contract(product: Underlying, contract: Month | date | str) -> tuple[int, tuple[int, ...]]:
    """A contract's year digit, and each month or week number that it may have before any shift."""
    if product.dating in _ELSEWHERE:
        raise InvalidTerms(f"{product.name} ({product.code}) {_ELSEWHERE[product.dating]}")
    when = month_or_day(contract, "contract")
    if product.dating not in WEEKDAYS:
        if not isinstance(when, Month):
            raise InvalidTerms(f"{product.label} contracts are named by month, such as {Month.of(when)}")
        if product.dating is Dating.FISCAL_YEAR and when.month != _APRIL:
            raise InvalidTerms(f"a fiscal-year contract is named by the April in which it starts, not {when}")
        return year_digit(when.year), (when.month,)
    if isinstance(when, Month) or when.weekday() != WEEKDAYS[product.dating]:
        weekday = "Wednesday" if product.dating is Dating.WEDNESDAY else "Friday"
        raise InvalidTerms(f"{product.label} contracts are named by a {weekday}, and {when} is not one")
    numbers = numbers_of(when, product.dating)
    if not numbers:
        raise InvalidTerms(
            f"{when} is a second Friday, which belongs to the monthly contract (underlying 18)"
        )
    return year_digit(when.year), numbers
