"""What `flexbus explain` prints, the API answers and the report embeds."""

from datetime import date, datetime
from enum import StrEnum, auto
from typing import Annotated, Any

from flex_schemas.records import Anomaly, Doubt, Exchange, FieldChange, Quality, Record
from flex_schemas.records._base import doc

_Host = Annotated[str | None, doc("The host, or its first file. Null where there is only one.")]
_Epoch = Annotated[int | None, doc("Null for messages that have no sequence number.")]


class Missed(Record, frozen=True):
    """`count` messages between two sequence numbers, that a line did not deliver."""

    epoch: _Epoch
    first_sequence: int | None
    last_sequence: int | None
    count: int
    rescued: Annotated[int, doc("How many of them another line or host delivered.")]
    start: datetime
    end: datetime


class Lag(Record, frozen=True):
    """How far a line's copies were behind the first copy, in milliseconds."""

    median: float
    p99: float
    most: float


class LineAccount(Record, frozen=True):
    """One line of one group, at one host."""

    group: str
    host: _Host
    line: str
    delivered: int
    missed: int
    rescued: Annotated[int, doc("How many of those missed another line or host delivered.")]
    lag_ms: Lag | None
    ranges: tuple[Missed, ...]


class Party(StrEnum):
    """Where the evidence points: one line's path, a host, or upstream of every line."""

    LINE = auto()
    HOST = auto()
    UPSTREAM = auto()
    CANNOT_TELL = auto()


class Loss(Record, frozen=True):
    """Messages that one line missed, or with no `line`, that none delivered in time."""

    group: str
    host: _Host
    line: str | None
    missed: Missed
    points_to: Party
    why: str


class Reception(Record, frozen=True):
    """One JST day's lines and losses."""

    day: date
    exact: Annotated[
        bool, doc("Every copy was seen. Otherwise misses are counted between ticks, and lags are samples.")
    ]
    lines: tuple[LineAccount, ...]
    losses: tuple[Loss, ...]
    omitted: Annotated[int, doc("Losses left out because there were too many.")] = 0


class CopyState(StrEnum):
    """`taken`: it was published. `differs`: it reads well, and is another message."""

    TAKEN = auto()
    SAME = auto()
    DIFFERS = auto()
    DAMAGED = auto()


class Copy(Record, frozen=True):
    """One arrival of a message."""

    line: str
    at: datetime
    state: CopyState
    file: str | None = None
    packet: Annotated[int | None, doc("Its number in the file, as Wireshark shows it.")] = None
    fields: Annotated[tuple[FieldChange, ...], doc("From the copy that was taken to this one.")] = ()


class StepType(StrEnum):
    """`entry`: something else that the journal holds, such as a gap."""

    MESSAGE = auto()
    DOUBT = auto()
    DOUBT_CLOSED = auto()
    OPERATOR = auto()
    ENTRY = auto()


class Step(Record, frozen=True, kw_only=True):
    """One thing in an issue's story, or in an anomaly's evidence."""

    type: StepType
    at: datetime
    text: Annotated[str, doc("In words, for an operator. They may change.")]
    id: Annotated[str | None, doc("The id of its event, or of an operator's input.")] = None
    frames: Annotated[tuple[int, ...], doc("Each copy's packet number, where a capture was read.")] = ()
    copies: Annotated[tuple[Copy, ...], doc("A journal has only the first, and those that are wrong.")] = ()
    changes: Annotated[tuple[FieldChange, ...], doc("From the message of its tag that it replaced.")] = ()
    doubt: Doubt | None = None
    cause: Annotated[str | None, doc("The id of the event or input that opened or closed the doubt.")] = None
    quality: Annotated[Quality | None, doc("The issue's quality afterwards.")] = None
    event: Annotated[dict[str, Any] | None, doc("As `flexbus decode` prints it.")] = None


class Story(Record, frozen=True):
    """How one issue's record for one business day came to be."""

    exchange: Exchange
    code: str
    name: str | None
    business_day: date
    since: Annotated[datetime, doc("Where the journal that it is told from begins.")]
    as_of: Annotated[datetime, doc("The feed time that it reaches.")]
    steps: tuple[Step, ...]
    omitted: Annotated[int, doc("Messages and turns left out of its middle, because there were too many.")]


class Case(Record, frozen=True):
    """An anomaly in its last revision, and its evidence."""

    anomaly: Anomaly
    steps: tuple[Step, ...]
    losses: tuple[Loss, ...]
    omitted: int
