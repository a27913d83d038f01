"""The record of `flex.feeds`."""

from datetime import date, datetime
from enum import StrEnum, auto
from typing import Annotated

from flex_schemas.records._base import Record, doc
from flex_schemas.records._event import FeedName, ModeField, SourceField
from flex_schemas.records._issue import Revision
from flex_schemas.records._vocabulary import Protocol


class Completeness(StrEnum):
    """The verdict on a business day."""

    COMPLETE = auto()
    PENDING = auto()
    DAMAGED = auto()
    UNKNOWN = "UNKNOWN"


class Basis(StrEnum):
    """Which batches a verdict rests on: the evening before's, or the day's own."""

    EVENING = auto()
    MORNING = auto()
    UNKNOWN = "UNKNOWN"


class GroupState(StrEnum):
    """Where a group is in its day. `silent`: open, but its health checks have stopped."""

    WAITING = auto()
    OPEN = auto()
    SILENT = auto()
    CLOSED = auto()
    UNKNOWN = "UNKNOWN"


class Counts(Record, frozen=True):
    """What became of a JST day's datagrams: datagrams + extra_frames is the sum of the other numbers."""

    datagrams: Annotated[int, doc("UDP datagrams received, not counting flexbus's own markers.")] = 0
    extra_frames: Annotated[int, doc("Frames after the first in their datagram.")] = 0
    published: Annotated[int, doc("Messages published as events.")] = 0
    duplicates: Annotated[int, doc("Copies of a frame already taken.")] = 0
    skipped: Annotated[int, doc("Frames of other services, or with no chosen tag.")] = 0
    malformed: Annotated[int, doc("Frames reported as malformed.")] = 0
    keep_alives: Annotated[int, doc("Routing keep-alives.")] = 0
    ignored: Annotated[int, doc("Datagrams that are not FLEX.")] = 0
    waiting: Annotated[int, doc("Frames held until a hole before them is filled or given up.")] = 0
    skipped_tags: Annotated[dict[str, int], doc("Unknown or unchosen tags, by id.")] = {}  # noqa: RUF012


class LineStatus(Record, frozen=True):
    """One line of a group, today."""

    line: Annotated[str, doc("Its address and port.")]
    up: Annotated[bool, doc("False while it is silent and another line delivers.")]
    frames: Annotated[int, doc("Frames that it delivered.")]
    first_copies: Annotated[int, doc("Frames that it delivered before any other line.")]
    last_heard: Annotated[datetime | None, doc("Feed time of its latest frame.")]


class GroupStatus(Record, frozen=True):
    """One multicast group, today."""

    protocol: Annotated[Protocol, doc("The group's framing.")]
    group: Annotated[int, doc("The group's number.")]
    state: Annotated[GroupState, doc("Where it is in its day.")]
    mode: ModeField
    epoch: Annotated[int, doc("How often its sequence has restarted.")]
    next_sequence: Annotated[int, doc("The sequence number expected next.")]
    last_health_check: Annotated[datetime | None, doc("Feed time of its latest health check.")]
    lines: Annotated[tuple[LineStatus, ...], doc("Its lines.")] = ()


class HostState(StrEnum):
    """Whether what a host hears reaches its feed. `lagging`: it does, but late."""

    UP = auto()
    LAGGING = auto()
    SILENT = auto()
    UNKNOWN = "UNKNOWN"


class HostStatus(Record, frozen=True):
    """One host of a merged feed."""

    host: Annotated[str, doc("Its name.")]
    state: Annotated[HostState, doc("Whether what it hears reaches the feed in time.")]
    leads: Annotated[bool, doc("It is the one that publishes.")]
    since: Annotated[datetime | None, doc("Feed time from which it has not been up; null while it is.")]


class PartitionOffset(Record, frozen=True):
    """A place in `flex.issues`."""

    partition: Annotated[int, doc("The partition.")]
    offset: Annotated[int, doc("Read every record below this offset.")]


class Verdict(Record, frozen=True):
    """Whether one business day's data can be trusted."""

    business_day: Annotated[date, doc("The day judged.")]
    status: Annotated[Completeness, doc("Rely only on complete.")]
    basis: Annotated[Basis | None, doc("The batches that it rests on; null before there are any.")]
    since: Annotated[datetime, doc("Feed time at which it took this status.")]
    reasons: Annotated[tuple[str, ...], doc("Why, for an operator.")] = ()
    anomalies: Annotated[tuple[str, ...], doc("Ids of the anomalies behind the reasons.")] = ()
    issue_count: Annotated[int, doc("Issues with a record for the day.")] = 0
    suspect_count: Annotated[int, doc("Of those, how many are suspect.")] = 0
    missing_count: Annotated[int, doc("Of those, how many have no prices.")] = 0


class FeedStatus(Record, frozen=True, kw_only=True):
    """A feed's groups, lines and verdicts. It is refreshed as feed time passes: a stale one is unknown."""

    feed: FeedName
    source: SourceField
    mode: ModeField
    revision: Revision
    as_of: Annotated[datetime, doc("The feed time up to which the rules have run.")]
    published_at: Annotated[datetime | None, doc("Wall-clock time at which the agents sent this.")] = None
    position: Annotated[int, doc("The last journal position applied.")]
    ended: Annotated[bool, doc("The capture or simulation has played to its end.")] = False
    production: Annotated[bool, doc("The feed is set as production.")] = False
    business_day: Annotated[date, doc("The day of as_of, or the next business day if it is none.")]
    verdicts: Annotated[tuple[Verdict, ...], doc("The verdicts of the current days, oldest first.")] = ()
    issue_offsets: Annotated[
        tuple[PartitionOffset, ...], doc("How far flex.issues must be read to rely on the verdicts.")
    ] = ()
    groups: Annotated[tuple[GroupStatus, ...], doc("Each group's state.")] = ()
    counts: Annotated[Counts, doc("What became of the day's datagrams.")]
    open_anomalies: Annotated[dict[str, int], doc("Unresolved anomalies, by severity.")] = {}  # noqa: RUF012
    hosts: Annotated[tuple[HostStatus, ...], doc("The hosts of a merged feed; else empty.")] = ()

    @property
    def key(self) -> str:
        """Its Kafka key: the feed's name."""
        return self.feed

    def verdict(self, day: date | None = None) -> Verdict | None:
        """The verdict on a day, by default the current business day."""
        wanted = day or self.business_day
        return next((verdict for verdict in self.verdicts if verdict.business_day == wanted), None)
