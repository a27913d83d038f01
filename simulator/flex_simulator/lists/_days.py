"""The days that a title, a file's name or a cell spells."""

import re
from contextlib import suppress
from datetime import date, timedelta

from flex_schemas.text import fold

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = re.compile(rf"(?<![a-z])({'|'.join(_MONTHS)})[a-z]*")
_REIWA, _BEFORE_REIWA = re.compile(r"(?:令和|\br)\s*([0-9]{1,2})(?=\s*[年./])"), 2018
#: A spreadsheet's date that has lost its format.
_SERIAL, _SERIAL_ZERO = re.compile("[45][0-9]{4}"), date(1899, 12, 30)
_YEAR, _PART, _BETWEEN = "(20[0-9]{2})", "([0-9]{1,2})", r"(?:st|nd|rd|th)?[-/._,年月\s]+"
#: Each spelling, with the places of its year, month and day. A day and month before the year may be either.
_SPELLINGS = (
    (_YEAR + "([0-9]{2})([0-9]{2})", "ymd"),
    (_BETWEEN.join((_YEAR, _PART, _PART)), "ymd"),
    (_BETWEEN.join((_PART, _PART, _YEAR)), "dmy"),
    (_BETWEEN.join((_PART, _PART, _YEAR)), "mdy"),
)


def days_in(text: str) -> set[date]:
    if _SERIAL.fullmatch(text):
        return {_SERIAL_ZERO + timedelta(int(text))}
    text = _REIWA.sub(lambda era: str(_BEFORE_REIWA + int(era[1])), fold(text[:1000]))
    text = _MONTH.sub(lambda month: f" {_MONTHS.index(month[1]) + 1} ", text)
    days = set()
    for pattern, order in _SPELLINGS:
        for numbers in re.findall(f"(?<![0-9]){pattern}(?![0-9])", text):
            with suppress(ValueError):
                days.add(date(*(int(numbers[order.index(part)]) for part in "ymd")))
    return days
