"""What happens in the market. None of it is a fault."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from flex_simulator.scenario.values import MAX_ISSUES, Batch, Clock, Code, DayNumber, Name, Price, Section


class IssueEvent(Section):
    """Touches the issue with a `code`, or else `count` stocks that the seed picks, from a business day."""

    day: DayNumber = 1
    code: Code | None = None
    count: int = Field(default=1, ge=1, le=MAX_ISSUES)

    @model_validator(mode="after")
    def _one_way_to_choose(self) -> Self:
        if self.code is not None and self.count != 1:
            raise ValueError("give a code or a count, not both")
        return self


class Listing(IssueEvent):
    """A new stock, with a centre price until its first trade on its first day: `at` a time, or 10:30."""

    kind: Literal["listing"]
    name: Name | None = None
    price: Price | None = None
    at: Clock | None = None


class Delisting(IssueEvent):
    """The issue is no longer sent."""

    kind: Literal["delisting"]


class ExDividend(IssueEvent):
    """The issue is flagged for the day, and its base price falls by `amount`."""

    kind: Literal["ex_dividend"]
    amount: Price | None = None


class Supervision(IssueEvent):
    """The issue's status from that day on. One that is to be delisted has a lower limit of 1 yen."""

    kind: Literal["supervision"]
    status: Literal["examination", "confirmation", "to_be_delisted", "none"] = "examination"


class BasePriceChange(IssueEvent):
    """A new base price, by default a tenth higher: in the day's batch, or as an update `at` a time."""

    kind: Literal["base_price"]
    price: Price | None = None
    at: Clock | None = None


class WidenedLimit(IssueEvent):
    """One limit is wider for the day, as after days locked at it."""

    kind: Literal["widened_limit"]
    side: Literal["upper", "lower"] = "upper"


class Change(IssueEvent):
    """A new name or trading unit."""

    kind: Literal["change"]
    name: Name | None = None
    trading_unit: int | None = Field(default=None, ge=1, le=10**10)

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.name is None and self.trading_unit is None:
            raise ValueError("give a name or a trading_unit")
        return self


class Resend(Section):
    """A batch is sent again, whole. With no `batch`, all of them are; with no `day`, every day."""

    kind: Literal["resend"]
    at: Clock
    batch: Batch | None = None
    day: DayNumber | None = None


MarketEvent = Listing | Delisting | ExDividend | Supervision | BasePriceChange | WidenedLimit | Change
Event = Annotated[MarketEvent | Resend, Field(discriminator="kind")]
