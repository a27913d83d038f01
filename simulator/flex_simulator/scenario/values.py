"""The kinds of value that a scenario's tables share."""

import re
from datetime import date
from decimal import Decimal
from typing import Annotated, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from flex_schemas.codes import describe_listed, normalise_stock_code
from flex_schemas.errors import FlexError
from flex_schemas.market.timetable import JstTime
from flex_schemas.records import BatchKind, Exchange

_Member = TypeVar("_Member")

MAX_DAYS = 1000
MAX_ISSUES = 44_000
FIRST_DATE = date(2000, 1, 1)
LAST_DATE = date(2090, 12, 31)


class Section(BaseModel):
    """A table of a scenario file, in which a misspelt key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, allow_inf_nan=False)


def _code(value: object) -> str:
    text = str(value)
    try:
        if re.fullmatch("[0-9A-Z]{9}", text):
            describe_listed(text)
            return text
        return normalise_stock_code(text)
    except FlexError as error:
        raise ValueError(str(error)) from None


def _known(value: _Member) -> _Member:
    if value == "UNKNOWN":
        raise ValueError("is nothing that the exchange sends")
    return value


def _ascii(text: str) -> str:
    if not text.isascii():
        raise ValueError("should be in ASCII letters and digits")
    return text


def _sendable(name: str) -> str:
    try:
        name.encode("cp932")
    except UnicodeEncodeError as error:
        raise ValueError(
            f"{name[error.start]!r} is not in code page 932, so the feed cannot carry it"
        ) from None
    return name


Name = Annotated[str, Field(min_length=1), AfterValidator(_sendable)]
ASCII = AfterValidator(_ascii)
#: A member of one of the records' enumerations, but for the one that stands for a value that is not known.
Known = Annotated[_Member, AfterValidator(_known)]
Batch = Known[BatchKind]
Venue = Known[Exchange]
Code = Annotated[str, BeforeValidator(_code)]
Clock = JstTime
Date = Annotated[date, Field(ge=FIRST_DATE, le=LAST_DATE)]
#: Counts the scenario's business days from 1.
DayNumber = Annotated[int, Field(ge=1, le=MAX_DAYS + 1)]
GroupNumber = Annotated[int, Field(ge=0, le=999)]
Price = Annotated[Decimal, Field(ge=1, le=1_000_000_000, decimal_places=4)]
