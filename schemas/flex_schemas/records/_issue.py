"""The records of `flex.issues` and `flex.issue-changes`."""

from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum, auto
from typing import Annotated

from flex_schemas.codes import BondKind, ShareClass
from flex_schemas.records._base import Record, doc
from flex_schemas.records._bodies import (
    BasePriceField,
    IssueFacts,
    LowerLimit,
    PriceGroup,
    TickTable,
    UpperLimit,
)
from flex_schemas.records._event import FeedName, ModeField, SourceField
from flex_schemas.records._operator import OperatorMark
from flex_schemas.records._vocabulary import Exchange

Revision = Annotated[int, doc("Only rises: of two records for one thing, keep the higher.")]


class Quality(StrEnum):
    """Whether the record may be traded on. `missing`: it has no prices."""

    OK = auto()
    SUSPECT = auto()
    MISSING = auto()
    UNKNOWN = "UNKNOWN"


class LimitKind(StrEnum):
    """What the limits are. `unverified`: they fit no rule that is known for this instrument."""

    NORMAL = auto()
    WIDENED = auto()
    NEW_LISTING = auto()
    NOT_RECEIVED = auto()
    UNVERIFIED = auto()
    UNKNOWN = "UNKNOWN"


class TickStep(Record, frozen=True):
    """One rung of a tick ladder."""

    up_to: Annotated[Decimal | None, doc("Applies at or below this price; null on the last rung.")]
    tick: Annotated[Decimal, doc("The price step in yen.")]


class DoubtReason(StrEnum):
    """Why a value may not be the exchange's last word.

    `lost`: messages are known to be lost. `unheard`: a span could not be heard, such as a silence or a
    restart of the bridge. `set_aside`: a message for it was not applied. `disputed`: the lines disagree.
    `omitted`: the morning's batch left it out. `absent`: the tag never came. `invalid`: its price or
    identifier is wrong. `wrong_day`: a message named another business day than it should.
    """

    LOST = auto()
    UNHEARD = auto()
    SET_ASIDE = auto()
    DISPUTED = auto()
    OMITTED = auto()
    ABSENT = auto()
    INVALID = auto()
    WRONG_DAY = auto()
    UNKNOWN = "UNKNOWN"


class Doubt(Record, frozen=True):
    """One reason not to trust an issue's record, with its evidence."""

    reason: Annotated[DoubtReason, doc("What kind of doubt it is.")]
    tag: Annotated[str | None, doc("The tag in doubt, such as BP; null for the issue as a whole.")]
    evidence: Annotated[str, doc("One sentence for an operator. Its words may change.")]
    anomaly: Annotated[str | None, doc("The id of the anomaly that reports it, if one does.")] = None


class Issue(IssueFacts, frozen=True, kw_only=True):
    """All that is known of one issue for one business day. Fields of a tag not yet received are null."""

    feed: FeedName
    source: SourceField
    mode: ModeField
    revision: Revision
    updated_at: Annotated[datetime, doc("Feed time of the latest change.")]
    base_price: BasePriceField = None
    upper_limit: UpperLimit = None
    lower_limit: LowerLimit = None
    quality: Annotated[Quality, doc("Trade only on ok.")]
    anomalies: Annotated[tuple[str, ...], doc("Ids of the anomalies behind the quality.")] = ()
    limit_kind: Annotated[LimitKind, doc("What kind of limits these are.")]
    tick_table: TickTable = None
    tick_ladder: Annotated[tuple[TickStep, ...] | None, doc("Null where the table is not known.")] = None
    price_group: PriceGroup = None
    share_class: Annotated[ShareClass | None, doc("What a stock's code says of its class.")] = None
    bond_kind: Annotated[BondKind | None, doc("What a bond's code says of its kind.")] = None
    bond_series: Annotated[
        int | None, doc("The series in a bond's code. Null where the digits may be something else.")
    ] = None
    issuer_code: Annotated[str | None, doc("The code of the issuer's common stock.")] = None
    origins: Annotated[
        dict[str, str], doc("By tag, such as BP: the id of the event that gave the tag its present value.")
    ] = {}  # noqa: RUF012 - msgspec copies the default
    doubts: Annotated[tuple[Doubt, ...], doc("Why the quality is not ok.")] = ()
    operator: Annotated[OperatorMark | None, doc("Set if an operator loaded its base price and limits.")] = (
        None
    )

    @property
    def key(self) -> str:
        """Its Kafka key: `prod/XTKS/7203/2026-01-05`."""
        return f"{self.feed}/{self.exchange}/{self.code}/{self.business_day}"


class ChangeKind(StrEnum):
    """What happened to an issue."""

    LISTED = auto()
    DELISTED = auto()
    CHANGED = auto()
    UNKNOWN = "UNKNOWN"


class FieldChange(Record, frozen=True):
    """One field's two values, as text. Lists are joined by commas."""

    field: Annotated[str, doc("The field's name in the issue record.")]
    before: Annotated[str | None, doc("Its earlier value.")]
    after: Annotated[str | None, doc("Its new value.")]


class IssueChange(Record, frozen=True):
    """A listing, a delisting, or changed fields. The daily roll of prices is none of them."""

    id: Annotated[str, doc("Equal in every repeat of this change.")]
    feed: FeedName
    source: SourceField
    mode: ModeField
    change: Annotated[ChangeKind, doc("What happened.")]
    exchange: Annotated[Exchange, doc("Where the issue is listed.")]
    code: Annotated[str, doc("The issue's code.")]
    name: Annotated[str | None, doc("The issue's name.")]
    business_day: Annotated[date, doc("The first business day on which it holds.")]
    at: Annotated[datetime, doc("Feed time at which it became known.")]
    fields: Annotated[tuple[FieldChange, ...], doc("The fields that changed.")] = ()

    @property
    def key(self) -> str:
        """Its Kafka key: `prod/XTKS/7203`."""
        return f"{self.feed}/{self.exchange}/{self.code}"
