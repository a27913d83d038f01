"""How weekly contracts are numbered within a year."""

from calendar import FRIDAY, WEDNESDAY
from datetime import date, timedelta
from functools import lru_cache

from ._underlyings import Dating

WEEKDAYS = {Dating.WEEKLY_FROM_40: FRIDAY, Dating.FRIDAY: FRIDAY, Dating.WEDNESDAY: WEDNESDAY}
FIRST_WEEKLY = 40
LAST_WEEKLY = 80
FIRST_SPARE_WEEK = 54

_SECOND_WEEK = range(8, 15)


def numbers_of(day: date, dating: Dating) -> tuple[int, ...]:
    """The numbers that the contract named by a day may have.

    The old weeklies count from 40 and skip second Fridays. The newer ones take the week of the year, and
    real codes do not yet show whether that is the ISO week or counts from the week of the first Friday.
    """
    first_friday = _first(day.year, FRIDAY)
    weeks = (day - first_friday + timedelta(FRIDAY - day.weekday())).days // 7
    if dating is not Dating.WEEKLY_FROM_40:
        return tuple(dict.fromkeys((day.isocalendar().week, weeks + 1)))
    if day.day in _SECOND_WEEK:
        return ()
    monthlies = day.month - (day.day < _SECOND_WEEK.start)
    return (FIRST_WEEKLY + weeks - monthlies,)


@lru_cache(maxsize=1024)
def days_of(year: int, number: int, dating: Dating) -> tuple[date, ...]:
    """The days of a year that a week number may name, the ISO reading first."""
    first = _first(year, WEEKDAYS[dating])
    days = (first + timedelta(weeks=week) for week in range(53))
    named = [day for day in days if day.year == year and number in numbers_of(day, dating)]
    return tuple(sorted(named, key=lambda day: numbers_of(day, dating).index(number)))


def _first(year: int, weekday: int) -> date:
    new_year = date(year, 1, 1)
    return new_year + timedelta((weekday - new_year.weekday()) % 7)
