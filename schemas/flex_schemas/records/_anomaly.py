"""The record of `flex.anomalies`."""

from datetime import date, datetime
from enum import StrEnum, auto
from typing import Annotated

from flex_schemas.records._base import Record, doc
from flex_schemas.records._event import FeedName, GroupNumber, ModeField, ProtocolField, SourceField
from flex_schemas.records._issue import Revision
from flex_schemas.records._operator import Acknowledgement
from flex_schemas.records._vocabulary import Exchange


class AnomalyKind(StrEnum):
    """The ways in which a feed, or our reception of it, goes wrong."""

    HEALTH_CHECK_MISSING = auto()
    SEQUENCE_GAP = auto()
    MALFORMED_MESSAGE = auto()
    SEQUENCE_RESET = auto()
    LATE_JOIN = auto()
    LINE_DOWN = auto()
    LINE_MISMATCH = auto()
    OUTSIDE_COMMUNICATION = auto()
    OUTSIDE_BATCH = auto()
    BATCH_INCOMPLETE = auto()
    SCHEDULE_MISSED = auto()
    TEST_MODE = auto()
    CLOCK_SKEW = auto()
    WRONG_BUSINESS_DAY = auto()
    PRICE_INCONSISTENT = auto()
    ISSUE_INCOMPLETE = auto()
    INVALID_IDENTIFIER = auto()
    UNKNOWN_VALUE = auto()
    UNIVERSE_SHIFT = auto()
    RECEIVE_OVERFLOW = auto()
    BRIDGE_SILENT = auto()
    UNKNOWN_TICK_TABLE = auto()
    OPERATOR_INPUT = auto()
    HOST_DOWN = auto()
    UNKNOWN = "UNKNOWN"


class AnomalyStatus(StrEnum):
    """Whether an anomaly still holds."""

    RAISED = auto()
    RESOLVED = auto()
    UNKNOWN = "UNKNOWN"


class Severity(StrEnum):
    """`critical`: data may be wrong or missing. `warning`: look today. `info`: nothing to do."""

    INFO = auto()
    WARNING = auto()
    CRITICAL = auto()
    UNKNOWN = "UNKNOWN"


class Anomaly(Record, frozen=True, kw_only=True):
    """An anomaly raised or resolved. One that grows is sent again with its id and a higher revision."""

    id: Annotated[str, doc("Kind, subject and anchor. Unique within a feed, and equal in every replay.")]
    feed: FeedName
    source: SourceField
    mode: ModeField
    revision: Revision
    kind: Annotated[AnomalyKind, doc("What went wrong.")]
    status: Annotated[AnomalyStatus, doc("Raised or resolved.")]
    severity: Annotated[Severity, doc("How much it matters.")]
    at: Annotated[datetime, doc("Feed time at which this status became true.")]
    raised_at: Annotated[datetime, doc("Feed time at which the anomaly became true.")]
    message: Annotated[str, doc("What happened, for an operator.")]
    resolution: Annotated[str | None, doc("What resolved it.")] = None
    consequences: Annotated[tuple[str, ...], doc("What followed from it, in place of more anomalies.")] = ()
    protocol: ProtocolField = None
    group: GroupNumber = None
    line: Annotated[str | None, doc("The line's address and port.")] = None
    business_day: Annotated[date | None, doc("The business day whose data it concerns.")] = None
    exchange: Annotated[Exchange | None, doc("The exchange, where it is about one issue.")] = None
    code: Annotated[str | None, doc("The issue's code, where it is about one issue.")] = None
    first_sequence: Annotated[int | None, doc("First sequence number concerned.")] = None
    last_sequence: Annotated[int | None, doc("Last sequence number concerned.")] = None
    count: Annotated[int, doc("How many messages, datagrams or issues it stands for.")] = 1
    issue_count: Annotated[int, doc("How many known issues it touches.")] = 0
    issues: Annotated[tuple[str, ...], doc("The first twenty of them, as XTKS/7203.")] = ()
    acknowledgement: Annotated[Acknowledgement | None, doc("The latest that an operator gave.")] = None

    @property
    def key(self) -> str:
        """Its Kafka key: the feed's name."""
        return self.feed
