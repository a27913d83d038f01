"""What happens in the market. None of it is a fault."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from flex_schemas.market._ticks import TableLetter
from flex_schemas.records import BanAccount, BanSide, Exchange, ExRight, MarginType, OrderBan, PriceKind
from flex_simulator.scenario.values import (
    ASCII,
    MAX_ISSUES,
    Batch,
    Clock,
    Code,
    DayNumber,
    Known,
    Name,
    Price,
    Section,
    Venue,
)


class Facts(Section):
    """What II says of an issue, under the names that its record has. What is not given stays as it is."""

    name: Name | None = None
    trading_unit: int | None = Field(default=None, ge=1, le=10**10)
    isin: Annotated[str, Field(min_length=12, max_length=12), ASCII] | None = None
    industry_code: Annotated[str, Field(min_length=4, max_length=4), ASCII] | None = None
    margin_type: Known[MarginType] | None = None
    ex_rights: tuple[Known[ExRight], ...] | None = None
    when_issued: bool | None = None
    on_alert: bool | None = None
    short_sale_restricted: bool | None = None
    order_ban: Known[OrderBan] | None = None
    order_ban_side: Known[BanSide] | None = None
    order_ban_account: Known[BanAccount] | None = None
    margin_ban_side: Known[BanSide] | None = None
    margin_ban_account: Known[BanAccount] | None = None
    short_sale_ban_account: Known[BanAccount] | None = None
    all_orders_banned: bool | None = None

    def facts(self) -> dict[str, Any]:
        return _given(self, Facts)


def _table(value: object) -> object:
    if value not in (*range(1, 100), *get_args(TableLetter)):
        raise ValueError("should be a number from 1 to 99, or A, B, C or O")
    return value


class Terms(Section):
    """What BP says beside the price. What is not given follows from the day's rules."""

    upper_limit: Price | None = None
    lower_limit: Price | None = None
    price_kind: Known[PriceKind] | None = None
    tick_table: (
        Annotated[Annotated[int, Field(ge=1, le=99)] | TableLetter, BeforeValidator(_table)] | None
    ) = None

    def terms(self) -> dict[str, Any]:
        return _given(self, Terms)


def _given(table: Section, part: type[Section]) -> dict[str, Any]:
    return {key: value for key in part.model_fields if (value := getattr(table, key)) is not None}


class InlineIssue(Terms, Facts):
    """An issue of the first day. One that the market has already keeps what is not given."""

    code: Code
    exchange: Venue = Exchange.XTKS
    price: Price | None = None


class IssueEvent(Section):
    """Touches the issue with a `code`, or else `count` stocks that the seed picks, from a business day."""

    day: DayNumber = 1
    code: Code | None = None
    #: By default it touches the code wherever that is listed, and a new listing is in Tokyo.
    exchange: Venue | None = None
    count: int = Field(default=1, ge=1, le=MAX_ISSUES)

    @model_validator(mode="after")
    def _one_way_to_choose(self) -> Self:
        if self.code is not None and self.count != 1:
            raise ValueError("give a code or a count, not both")
        return self


class Listing(Facts, IssueEvent):
    """A new stock, with a centre price until its first trade on its first day: `at` a time, or 10:30."""

    kind: Literal["listing"]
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


class BasePriceChange(Terms, IssueEvent):
    """A new base price, by default a tenth higher: in the day's batch, or as an update `at` a time."""

    kind: Literal["base_price"]
    price: Price | None = None
    at: Clock | None = None


class WidenedLimit(IssueEvent):
    """One limit is wider for the day, as after days locked at it."""

    kind: Literal["widened_limit"]
    side: Literal["upper", "lower"] = "upper"


class Change(Facts, IssueEvent):
    """New facts: in the day's batch, or as an update `at` a time."""

    kind: Literal["change"]
    at: Clock | None = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not self.facts():
            raise ValueError("give a name, a trading_unit or another fact")
        return self


class Resend(Section):
    """A batch is sent again, whole. With no `batch`, all of them are; with no `day`, every day."""

    kind: Literal["resend"]
    at: Clock
    batch: Batch | None = None
    day: DayNumber | None = None


MarketEvent = Listing | Delisting | ExDividend | Supervision | BasePriceChange | WidenedLimit | Change
Event = Annotated[MarketEvent | Resend, Field(discriminator="kind")]
