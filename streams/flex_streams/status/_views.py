"""What the API answers and the report embeds. The OpenAPI description is made from these types."""

from datetime import date, datetime
from enum import StrEnum, auto
from typing import Annotated, Any

from flex_schemas.records import (
    Anomaly,
    Basis,
    BatchKind,
    Counts,
    Issue,
    IssueChange,
    Mode,
    Record,
    Source,
)
from flex_schemas.records._base import doc
from flex_streams._explain.records import Reception

_Stale = Annotated[
    str | None,
    doc("Why what is held of the feed cannot be relied on, if so: its status is old, or Kafka is away."),
]


class Span(Record, frozen=True):
    """A stretch of feed time."""

    start: datetime
    end: datetime


class MarkKind(StrEnum):
    """What happened at a moment. `update` is an issue message outside the timetable."""

    START = auto()
    END = auto()
    UPDATE = auto()
    GAP = auto()
    MALFORMED = auto()
    RESET = auto()
    MISMATCH = auto()
    JOIN = auto()
    OVERFLOW = auto()


class Mark(Record, frozen=True):
    """Something brief. Those of one kind within seconds of each other are one mark."""

    kind: MarkKind
    at: datetime
    count: Annotated[int, doc("How many messages or datagrams it stands for.")]
    detail: Annotated[str, doc("The first of them, in words.")]


class Batch(Record, frozen=True):
    """A batch as it was heard. Whether it was whole is for the anomalies to say."""

    kind: BatchKind
    start: datetime
    end: datetime
    messages: int
    business_day: Annotated[date | None, doc("As most of its messages say.")]
    opened: Annotated[bool, doc("Its start bracket came.")]
    closed: Annotated[bool, doc("Its end bracket came.")]


class Due(Record, frozen=True):
    """A batch in the timetable that is still to come, or did not come on time."""

    kind: BatchKind
    at: datetime
    evening: Annotated[bool, doc("It is for the next business day.")]
    missed: bool


class LineLane(Record, frozen=True):
    """One line's day."""

    line: Annotated[str, doc("Its address and port.")]
    frames: int
    first_copies: Annotated[int, doc("Frames that it delivered before any other line.")]
    last_heard: datetime | None
    heard: Annotated[tuple[Span, ...], doc("When it was delivering.")]
    downs: Annotated[tuple[Span, ...], doc("When it was silent while another line delivered.")]


class GroupLane(Record, frozen=True):
    """One group's day."""

    group: Annotated[str, doc("Its label: 001, or mbo-017.")]
    health_checks: int
    healthy: Annotated[tuple[Span, ...], doc("Runs of punctual health checks.")]
    silences: Annotated[tuple[Span, ...], doc("When it owed health checks and sent none.")]
    batches: tuple[Batch, ...]
    dues: tuple[Due, ...]
    marks: tuple[Mark, ...]
    lines: tuple[LineLane, ...]


class DayTimeline(Record, frozen=True):
    """What was heard on one JST day."""

    covered: Annotated[Span, doc("From the first journal entry to the last.")]
    timetable: Annotated[Span, doc("From the communication start to its end, as the settings expect them.")]
    groups: tuple[GroupLane, ...]
    marks: Annotated[tuple[Mark, ...], doc("Those that belong to no group.")]
    counts: Counts
    timetable_checked: Annotated[bool, doc("False if the settings say of no group what it carries.")]
    omitted: Annotated[int, doc("Marks, batches and spans left out because a lane was full.")]


class Standing(StrEnum):
    """`lapsed`: never resolved, and its business day is past."""

    OPEN = auto()
    RESOLVED = auto()
    LAPSED = auto()


class AnomalyView(Record, frozen=True):
    """The highest revision of an anomaly."""

    standing: Standing
    anomaly: Anomaly
    names: Annotated[dict[str, str], doc("Names of the issues that it lists, where they are known.")]


class VerdictStatus(StrEnum):
    """The verdict on a business day. `unknown`: there is no status, or it is stale."""

    COMPLETE = auto()
    PENDING = auto()
    DAMAGED = auto()
    UNKNOWN = auto()


class VerdictView(Record, frozen=True, kw_only=True):
    """A business day's verdict. That of a stale feed is unknown."""

    business_day: date
    status: VerdictStatus
    reasons: tuple[str, ...]
    anomalies: Annotated[tuple[str, ...], doc("Ids of the anomalies behind the reasons.")] = ()
    basis: Basis | None = None
    since: Annotated[datetime | None, doc("Feed time at which it took this status.")] = None
    as_of: Annotated[datetime | None, doc("Feed time of the status that it is taken from.")] = None
    issue_count: int = 0
    suspect_count: int = 0
    missing_count: int = 0


class DaySummary(Record, frozen=True):
    """A JST day that can be shown."""

    day: date
    anomalies: Annotated[int, doc("Raised that day or carried into it.")]


class DayView(Record, frozen=True, kw_only=True):
    """One JST day of one feed."""

    feed: str
    source: Source | None
    mode: Mode | None
    day: date
    days: Annotated[tuple[DaySummary, ...], doc("The days that are kept, oldest first.")]
    business_days: Annotated[tuple[date, ...], doc("Those whose issues can be searched, oldest first.")] = ()
    running: Annotated[bool, doc("It is the feed's latest day, and the feed has not played to its end.")]
    stale: _Stale
    verdicts: Annotated[tuple[VerdictView, ...], doc("The day's own, then the next business day's if any.")]
    timeline: Annotated[DayTimeline | None, doc("Null if the journal that was read has none of the day.")]
    anomalies: Annotated[tuple[AnomalyView, ...], doc("Raised that day or carried into it, in order.")]
    anomalies_omitted: Annotated[int, doc("Raised that day, and left out because there were too many.")]
    changes: Annotated[tuple[IssueChange, ...], doc("That hold from the day, or became known on it.")]
    changes_omitted: int
    reception: Annotated[Reception | None, doc("What each line missed, and why. Null with no timeline.")] = (
        None
    )


class FeedSummary(Record, frozen=True):
    """A feed, and its verdict on its current business day."""

    feed: str
    source: Source | None
    status: VerdictStatus
    production: Annotated[bool, doc("Its settings mark it as production.")]


class Overview(Record, frozen=True):
    """The feeds, and the server's own state."""

    feeds: Annotated[tuple[FeedSummary, ...], doc("The default feed first.")]
    kafka_problem: Annotated[str | None, doc("Why Kafka is not being read, if so.")]
    loading: Annotated[bool, doc("The topics' past is still being read.")]
    notes: Annotated[tuple[str, ...], doc("What had to be passed over.")]


class Matches(Record, frozen=True):
    """The issues that a search found, best first. While they are stale, none has the quality `ok`."""

    business_day: date
    total: Annotated[int, doc("How many match, whatever the limit.")]
    issues: tuple[Issue, ...]
    stale: _Stale


class IssueView(Record, frozen=True):
    """An issue, and what its code means. While it is stale, its quality is not `ok`."""

    issue: Issue
    explanation: Annotated[dict[str, Any], doc("As `flexbus code --json` prints it.")]
    stale: _Stale


class Problem(Record, frozen=True):
    """Why a request was refused."""

    error: str
