"""The exchange's timetable and days, as scenario and settings files both write them."""

from datetime import date, time
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict

from flex_schemas.records import BatchKind

__all__ = ["CalendarOverrides", "JstTime", "Timetable"]


def _not_a_number(value: object) -> object:
    if isinstance(value, int | float):  # pydantic would take it for seconds
        raise ValueError("write a time of day, such as 07:40:00, or a date, such as 2026-01-05")
    return f"0{value}" if isinstance(value, str) and value[1:2] == ":" else value


def _in_jst(value: time) -> time:
    if value.tzinfo is not None:
        raise ValueError("times are in JST, with no zone")
    return value


JstTime = Annotated[time, BeforeValidator(_not_a_number), AfterValidator(_in_jst)]
_Date = Annotated[date, BeforeValidator(_not_a_number)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)


class Timetable(_Table):
    """When things are due on a business day, in JST."""

    start: JstTime = time(7, 10)
    issue_information: JstTime = time(7, 38)
    base_price: JstTime = time(7, 40)
    multicast_group: JstTime = time(7, 40)
    close: JstTime = time(15, 30)
    next_issue_information: JstTime = time(17, 35)
    next_base_price: JstTime = time(17, 37)
    end: JstTime = time(18, 0)

    def batches(self) -> list[tuple[time, BatchKind, bool]]:
        """When each batch is due, its kind, and whether it is for the next business day."""
        return [
            (self.issue_information, BatchKind.ISSUE_INFORMATION, False),
            (self.base_price, BatchKind.BASE_PRICE, False),
            (self.base_price, BatchKind.CB_BASE_PRICE, False),
            (self.multicast_group, BatchKind.MULTICAST_GROUP, False),
            (self.next_issue_information, BatchKind.ISSUE_INFORMATION, True),
            (self.next_base_price, BatchKind.BASE_PRICE, True),
            (self.next_base_price, BatchKind.CB_BASE_PRICE, True),
        ]


class CalendarOverrides(_Table):
    """Days on which the exchange departs from the built-in calendar."""

    closed: tuple[_Date, ...] = ()
    open: tuple[_Date, ...] = ()
