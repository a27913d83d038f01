"""A whole scenario."""

import datetime
import json
from collections.abc import Iterable, Mapping
from datetime import date, time
from typing import Literal, Self

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, field_validator, model_validator

from flex_schemas.addresses import DEFAULT_PORT
from flex_schemas.market import TABLES_REPLACED
from flex_schemas.market.timetable import CalendarOverrides
from flex_schemas.records import Anomaly
from flex_simulator.scenario._expect import Expectation, differences
from flex_simulator.scenario.events import Event, InlineIssue, Resend
from flex_simulator.scenario.faults import Fault
from flex_simulator.scenario.feed import (
    DEFAULT_GROUPS,
    Group,
    Market,
    Network,
    Timetable,
    Wire,
)
from flex_simulator.scenario.values import MAX_DAYS, MAX_ISSUES, Date, Section


class Scenario(Section):
    """One or more business days. With no keys it is a faultless day of an invented market."""

    version: Literal[1] = 1
    description: str = ""
    date: Date | None = None
    days: int = Field(default=1, ge=1, le=MAX_DAYS)
    seed: int = 0
    market: Market = Market()
    issues: tuple[InlineIssue, ...] = Field(default=(), max_length=MAX_ISSUES)
    wire: Wire = Wire()
    network: Network = Network()
    timetable: Timetable = Timetable()
    calendar: CalendarOverrides = CalendarOverrides()
    groups: tuple[Group, ...] = Field(default=DEFAULT_GROUPS, min_length=1, max_length=256)
    events: tuple[Event, ...] = ()
    faults: tuple[Fault, ...] = ()
    expect: tuple[Expectation, ...] = ()
    #: This and `rules` are only passed on to the receiver's settings.
    production: bool = False
    rules: Mapping[str, int | float | Mapping[str, str]] = Field(default_factory=dict)

    @property
    def only_inline(self) -> bool:
        """Whether `issues` are the whole market, since that has neither a size nor a list."""
        return bool(self.issues) and self.market.invented and "size" not in self.market.model_fields_set

    @property
    def lists_a_newcomer(self) -> bool:
        return self.market.lists_a_newcomer and not self.only_inline

    @field_validator("rules", mode="wrap")
    @classmethod
    def _rules_are_values(cls, value: object, handler: ValidatorFunctionWrapHandler) -> object:
        try:
            return handler(value)
        except ValidationError as error:
            names = "".join(f"{name} " for name in error.errors()[0]["loc"][:1])
            raise ValueError(
                f"{names}should be a number or a table" if names else "should be a table"
            ) from None

    @model_validator(mode="after")
    def _issues_are_distinct(self) -> Self:
        seen = set()
        for index, issue in enumerate(self.issues, 1):
            if (issue.exchange, issue.code) in seen:
                raise ValueError(f"issues[{index}].code: {issue.code} is written twice")
            seen.add((issue.exchange, issue.code))
        return self

    @model_validator(mode="after")
    def _groups_are_distinct(self) -> Self:
        keys = [(group.protocol, group.number) for group in self.groups]
        for index, key in enumerate(keys):
            if key in keys[:index]:
                raise ValueError(f"groups[{index + 1}].number: group {key[1]} is declared twice")
        return self

    @model_validator(mode="after")
    def _events_can_happen(self) -> Self:
        times = self.timetable
        for index, event in enumerate(self.events, 1):
            resend = isinstance(event, Resend)
            # The last evening's batches are for one more day, so the market can change on that day too.
            if event.day is not None and event.day > self.days + (not resend):
                raise ValueError(f"events[{index}].day: the scenario has only {self.days} day(s)")
            first, last = (times.start, times.end) if resend else (times.base_price, times.close)
            at = getattr(event, "at", None)
            if at is not None and not first < at < last:
                raise ValueError(f"events[{index}].at: {at} is not between {first} and {last}")
        return self

    def differences(self, anomalies: Iterable[Anomaly]) -> list[str]:
        """How a receiver's anomalies depart from `expect`, in words. Empty for an exact match.

        Every raised anomaly must be expected. Resolutions count only where an expectation names them.
        """
        return differences(self.expect, anomalies)

    def settings_toml(self, port: int = DEFAULT_PORT, *, until: datetime.date = datetime.date.max) -> str:
        """The settings of a receiver that knows this feed's groups and timetable, up to a day."""
        tables = [_table("", {"production": self.production})]
        for group in self.groups:
            lines = [f"{address}:{port}" for address in group.addresses(self.network.lines)]
            keys = group.model_dump(include={"number", "protocol", "carries"})
            tables.append(_table("[[groups]]\n", keys | {"lines": lines}))
        tables.append(_table("[timetable]\n", self.timetable.model_dump()))
        if self.calendar.closed or self.calendar.open:
            tables.append(_table("[calendar]\n", self.calendar.model_dump()))
        if until >= TABLES_REPLACED:
            tables += [_table("[[tick_tables]]\n", keys) for keys in self.wire.tick_tables.settings()]
        if self.rules:
            tables.append(_table("[rules]\n", self.rules))
        return "\n".join(tables)


def _table(heading: str, keys: Mapping[str, object]) -> str:
    return heading + "".join(f"{_pair(key, value)}\n" for key, value in keys.items())


def _pair(key: str, value: object) -> str:
    return f"{key if key.isascii() and key.isidentifier() else _value(key)} = {_value(value)}"


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pair(key, item) for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    return value.isoformat() if isinstance(value, date | time) else json.dumps(value)
