"""What one event can say: a decoded tag, a gap, or a frame that could not be read."""

from datetime import date, time
from decimal import Decimal
from typing import Annotated

from flex_schemas.records._base import Record, doc
from flex_schemas.records._code_tables import Industry, SecurityType
from flex_schemas.records._vocabulary import (
    BanAccount,
    BanSide,
    Classification,
    ControlKind,
    Exchange,
    ExRight,
    Index,
    MarginType,
    Mode,
    NameSign,
    OrderBan,
    Phase,
    PriceKind,
    Supervision,
    TimePrecision,
)

UnknownValues = Annotated[dict[str, str], doc("Values that no table knows, as sent, by field name.")]
BasePriceField = Annotated[Decimal | None, doc("Base price in yen; a new listing's centre price.")]
UpperLimit = Annotated[Decimal | None, doc("Highest price in yen at which orders are accepted.")]
LowerLimit = Annotated[Decimal | None, doc("Lowest price in yen at which orders are accepted.")]
PriceKindField = Annotated[PriceKind | None, doc("Whether base_price is a base or a centre price.")]
TickTable = Annotated[int | None, doc("The exchange's tick table number.")]
PriceGroup = Annotated[int | None, doc("The multicast group that carries the issue's prices.")]


class Subject(Record, frozen=True):
    """The issue and business day that a message is about."""

    code: Annotated[str, doc("Issue code without padding: 7203, 130A, 25935, or a bond's nine.")]
    exchange: Annotated[Exchange, doc("Where the issue is listed.")]
    business_day: Annotated[date, doc("The business day that the data applies to.")]
    classification_code: Annotated[str | None, doc("Issue classification as sent, such as 0111.")] = None
    classification: Annotated[Classification | None, doc("Its meaning there on that day.")] = None
    unknown_values: UnknownValues = {}  # noqa: RUF012 - msgspec copies the default


class IssueFacts(Subject, frozen=True):
    """What II says of an issue. A flag that the message's layout lacks is None."""

    name: Annotated[str | None, doc("Short name as sent, with its sign, in mixed widths.")] = None
    name_damaged: Annotated[bool | None, doc("The name held bytes that are no character.")] = None
    name_sign: Annotated[NameSign | None, doc("Meaning of the sign that starts the name.")] = None
    isin: Annotated[str | None, doc("The whole ISIN, where the exchange sends one.")] = None
    national_code: Annotated[str | None, doc("An ISIN's inner nine, sent where none is whole.")] = None
    layout: Annotated[str | None, doc("The II layout that was read: 2019 or 19.5.")] = None
    security_type_code: Annotated[str | None, doc("Security type as sent.")] = None
    security_type: Annotated[SecurityType | None, doc("Its meaning.")] = None
    industry_code: Annotated[str | None, doc("Industry code as sent.")] = None
    industry: Annotated[Industry | None, doc("Its meaning.")] = None
    trading_unit: Annotated[int | None, doc("Shares in a unit; yen of face value for a bond.")] = None
    indices: Annotated[tuple[Index, ...] | None, doc("Indices that hold the issue (Tokyo only).")] = None
    newly_listed: Annotated[bool | None, doc("The issue is newly listed.")] = None
    when_issued: Annotated[bool | None, doc("Traded on a when-issued basis.")] = None
    with_right_deposit_certificate: Annotated[bool | None, doc("Traded with one (2019 only).")] = None
    short_sale_restricted: Annotated[bool | None, doc("Short-sale price rule applies (19.5).")] = None
    margin_type: Annotated[MarginType | None, doc("Loan issue, margin issue or neither.")] = None
    ex_rights: Annotated[tuple[ExRight, ...] | None, doc("Rights that it trades without.")] = None
    under_supervision: Annotated[bool | None, doc("Designated as under supervision.")] = None
    supervision: Annotated[Supervision | None, doc("The ground for supervision.")] = None
    to_be_delisted: Annotated[bool | None, doc("Designated as to be delisted.")] = None
    on_alert: Annotated[bool | None, doc("Designated as on (special) alert.")] = None
    order_ban: Annotated[OrderBan | None, doc("New orders that are banned (19.5).")] = None
    order_ban_side: Annotated[BanSide | None, doc("Side of the ban on new orders (19.5).")] = None
    order_ban_account: Annotated[BanAccount | None, doc("Accounts under that ban (19.5).")] = None
    margin_ban_side: Annotated[BanSide | None, doc("Side of a ban on margin orders (19.5).")] = None
    margin_ban_account: Annotated[BanAccount | None, doc("Accounts under that ban (19.5).")] = None
    short_sale_ban_account: Annotated[BanAccount | None, doc("Barred from short sales (19.5).")] = None
    all_orders_banned: Annotated[bool | None, doc("No orders, changes or cancels (19.5).")] = None


class IssueInformation(IssueFacts, frozen=True, tag="issue_information"):
    """An II tag, in either layout."""

    serial: Annotated[int | None, doc("The issue's place in its batch, from 1.")] = None


class BasePrice(Subject, frozen=True, tag="base_price"):
    """A BP tag."""

    base_price: BasePriceField = None
    upper_limit: UpperLimit = None
    lower_limit: LowerLimit = None
    price_kind: PriceKindField = PriceKind.BASE
    tick_table: TickTable = None


class MulticastGroup(Subject, frozen=True, tag="multicast_group"):
    """An MG tag."""

    price_group: PriceGroup = None


class Control(Record, frozen=True, tag="control"):
    """An LC tag, or the order feed's L."""

    control: Annotated[ControlKind, doc("What it opens or closes, or a health check.")]
    phase: Annotated[Phase | None, doc("Start or end; null in a health check.")] = None
    mode: Annotated[Mode, doc("The real or test flag.")] = Mode.REAL
    sent_time: Annotated[time | None, doc("The exchange's sending time of day, JST.")] = None
    precision: Annotated[TimePrecision | None, doc("How finely sent_time was spelt.")] = None
    unknown_values: UnknownValues = {}  # noqa: RUF012


class Gap(Record, frozen=True, tag="gap"):
    """Sequence numbers that no line delivered in time. Any that come later are published as late."""

    first_sequence: Annotated[int, doc("First missing number.")]
    last_sequence: Annotated[int, doc("Last missing number.")]


class Malformed(Record, frozen=True, tag="malformed"):
    """Bytes on a FLEX line that could not be read."""

    field: Annotated[str, doc("The field that is wrong.")]
    offset: Annotated[int, doc("Where that field starts in raw, from 0.")]
    reason: Annotated[str, doc("What is wrong with it.")]
    raw: Annotated[bytes, doc("The bytes as received.")]


MessageBody = IssueInformation | BasePrice | MulticastGroup | Control
Body = MessageBody | Gap | Malformed
