"""An order as a caller describes it, and the answer that it gets."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from decimal import Decimal, InvalidOperation
from enum import StrEnum, auto
from typing import Annotated, NamedTuple, TypeVar

from flex_schemas.codes import InvalidCode
from flex_schemas.codes._typed import tidy
from flex_schemas.errors import FlexError
from flex_schemas.records import Exchange, Issue, Record
from flex_schemas.records._base import doc
from flex_streams._lookup import Day, day_named, exchange_named, feed_code

_Choice = TypeVar("_Choice", bound=StrEnum)

Number = Decimal | int | float | str
#: Of a price or a quantity, written out.
MOST_DIGITS = 40


class Side(StrEnum):
    """Whether an order buys or sells."""

    BUY = auto()
    SELL = auto()


class Account(StrEnum):
    """Whose order it is: the trading participant's own, or a customer's."""

    PROPRIETARY = auto()
    BROKERAGE = auto()


class Allowance(StrEnum):
    """What would refuse every order, unless it is allowed. `damaged` then judges issue by issue."""

    DAMAGED = auto()
    SIMULATED = auto()
    CAPTURE = auto()
    TEST_MODE = auto()


Allowances = Allowance | str | Iterable[Allowance | str]


class RefusalKind(StrEnum):
    """Why an order is refused. Later releases may add kinds."""

    UNAVAILABLE = auto()
    STALE = auto()
    NOT_LIVE = auto()
    TEST_MODE = auto()
    WRONG_DAY = auto()
    PENDING = auto()
    DAMAGED = auto()
    FEEDS_DISAGREE = auto()
    NO_SUCH_ISSUE = auto()
    SUSPECT = auto()
    MISSING = auto()
    UNKNOWN_VALUE = auto()
    ABOVE_LIMIT = auto()
    BELOW_LIMIT = auto()
    OFF_TICK = auto()
    OFF_UNIT = auto()
    ALL_ORDERS_BANNED = auto()
    NEW_ORDERS_BANNED = auto()
    MARKET_ORDERS_BANNED = auto()
    MARGIN_ORDERS_BANNED = auto()
    SHORT_SALES_BANNED = auto()


class Refusal(Record, frozen=True):
    """One reason not to send an order."""

    kind: RefusalKind
    message: Annotated[str, doc("For a person. Its words may change.")]

    def __str__(self) -> str:
        return self.message


class OrderCheck(Record, frozen=True, kw_only=True):
    """Whether the feed knows of anything against an order. It is true only if accepted."""

    accepted: Annotated[bool, doc("There is no reason against the order.")]
    reasons: Annotated[tuple[Refusal, ...], doc("Against the feed; if none, the issue; if none, the order.")]
    feed: Annotated[str | None, doc("The feed that answered.")]
    business_day: Annotated[date | None, doc("The day that the order was checked for.")]
    issue: Annotated[Issue | None, doc("The record that was judged; null if the feed itself was refused.")]

    def __bool__(self) -> bool:
        return self.accepted


class Order(NamedTuple):
    #: Such as `XTKS/7203`.
    place: str
    day: date | None
    side: Side
    quantity: Decimal
    #: None for a market order.
    price: Decimal | None
    account: Account
    margin: bool
    short_sale: bool


def order_of(
    code: str,
    *,
    side: Side | str,
    quantity: Number,
    price: Number | None = None,
    account: Account | str = Account.PROPRIETARY,
    margin: bool = False,
    short_sale: bool = False,
    exchange: Exchange | str = Exchange.XTKS,
    day: Day | None = None,
) -> Order:
    """Raises FlexError for what describes no order."""
    side = _choice(Side, "side", side)
    if not (isinstance(margin, bool) and isinstance(short_sale, bool)):
        raise FlexError(f"margin and short_sale are True or False, not {margin!r:.40} and {short_sale!r:.40}")
    if short_sale and side is Side.BUY:
        raise FlexError("short_sale: a buy order cannot be a short sale")
    return Order(
        _place(code, exchange_named(exchange)),
        day_named(day),
        side,
        _number("quantity", quantity),
        None if price is None else _number("price", price),
        _choice(Account, "account", account),
        margin,
        short_sale,
    )


def _place(code: str, exchange: Exchange) -> str:
    """A ticker such as 7203.N must not be judged by another exchange's limits."""
    if (plain := feed_code(code)) != code:
        with suppress(InvalidCode):
            if (named := tidy(str(code)).exchange) not in (None, exchange):
                raise FlexError(f"code: {code!r:.40} is on {named}, but exchange is {exchange}")
    return f"{exchange}/{plain}"


def allowances(given: Allowances) -> frozenset[Allowance]:
    names = given if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    return frozenset(_choice(Allowance, "allow", name) for name in names)


def _choice(choices: type[_Choice], name: str, given: str) -> _Choice:
    try:
        return choices(given)
    except ValueError:
        raise FlexError(f"{name}: {given!r:.40} is not one of {', '.join(choices)}") from None


def _number(name: str, given: Number) -> Decimal:
    """A float counts as it is printed, so 850.1 is on a tick of 0.1."""
    try:
        number = Decimal(text := str(given))
    except InvalidOperation:
        raise FlexError(f"{name}: {given!r:.40} is not a number") from None
    except ValueError:  # an int too long to print
        raise FlexError(f"{name}: it has more than {MOST_DIGITS} digits") from None
    if not number.is_finite():
        raise FlexError(f"{name}: {given!r:.40} is not a number")
    if max(len(text), abs(number.adjusted())) > MOST_DIGITS:
        raise FlexError(f"{name}: it has more than {MOST_DIGITS} digits")
    return number
