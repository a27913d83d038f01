"""The exchange's business days."""

from collections.abc import Iterable
from datetime import date, timedelta
from functools import cache

from flex_schemas.errors import FlexError

_SATURDAY = 5
_YEAR_END_BREAK = frozenset({(12, 31), (1, 1), (1, 2), (1, 3)})


@cache
def _national_holidays(year: int) -> frozenset[date]:
    # The national calendar, since the library's one for the exchange lists 2020-10-01, which was a
    # business day with no trading. Imported late: most commands never need it.
    from holidays.countries.japan import Japan

    return frozenset(Japan(years=year))


class Calendar:
    """Weekdays but for national holidays and 31 December to 3 January, with an operator's exceptions.

    A day named in both `closed` and `open` is closed.
    """

    def __init__(self, closed: Iterable[date] = (), open: Iterable[date] = ()) -> None:
        self._exceptions = dict.fromkeys(open, True) | dict.fromkeys(closed, False)

    def is_business_day(self, day: date) -> bool:
        if day in self._exceptions:
            return self._exceptions[day]
        if day.weekday() >= _SATURDAY or (day.month, day.day) in _YEAR_END_BREAK:
            return False
        return day not in _national_holidays(day.year)

    def next_business_day(self, day: date) -> date:
        """The first business day after `day`."""
        return self._step(day, timedelta(1))

    def previous_business_day(self, day: date) -> date:
        """The last business day before `day`."""
        return self._step(day, timedelta(-1))

    def _step(self, start: date, step: timedelta) -> date:
        try:
            day = start + step
            while not self.is_business_day(day):
                day += step
        except OverflowError:
            raise FlexError(f"{start} is at the edge of the calendar: no business day follows") from None
        return day
