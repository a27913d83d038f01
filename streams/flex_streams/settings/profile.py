"""The settings that decide a feed's events and anomalies.

The bridge writes them into the journal, so the agents need no settings of their own for a feed, and
folding an old journal gives the answer of that day.
"""

from functools import cached_property
from typing import Annotated, Literal, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from flex_schemas.addresses import parse_destination
from flex_schemas.errors import FlexError
from flex_schemas.market import TickTables
from flex_schemas.market.timetable import CalendarOverrides, Timetable
from flex_schemas.records import AnomalyKind, BatchKind, Protocol, Severity, group_label
from flex_schemas.wire.layouts import TAGS, TagId
from flex_streams.settings.section import Section
from flex_streams.settings.ticks import TickTable

MAX_GROUPS = 256

_Member = TypeVar("_Member")
_Seconds = Annotated[float, Field(gt=0, le=86_400)]


def milliseconds(seconds: float) -> int:
    """A threshold as the core compares it."""
    return max(1, round(seconds * 1000))


def _destination(text: str) -> str:
    try:
        address, port = parse_destination(text)
    except FlexError as error:
        raise ValueError(str(error)) from None
    return f"{address}:{port}"


def _known(member: _Member) -> _Member:
    if member == "UNKNOWN":
        raise ValueError("cannot be UNKNOWN")
    return member


class Group(Section):
    """One multicast group."""

    number: int = Field(ge=0, le=999)
    protocol: Annotated[Protocol, AfterValidator(_known)] = Protocol.TEXT
    #: `address:port` of each line. Empty: the loopback defaults when live, whatever is heard in a file.
    lines: tuple[Annotated[str, AfterValidator(_destination)], ...] = Field(default=(), max_length=2)
    #: The sender of each line, for source-specific joins.
    sources: tuple[str, ...] = Field(default=(), max_length=2)
    #: The batches that the group owes. None: not declared, so its timetable is not watched.
    carries: tuple[Annotated[BatchKind, AfterValidator(_known)], ...] | None = None

    @property
    def label(self) -> str:
        return group_label(self.protocol, self.number)


class Thresholds(Section):
    """What the sequencer waits for and the rules tolerate."""

    gap_wait_seconds: _Seconds = 0.5
    copy_window_seconds: _Seconds = 10
    reorder_seconds: _Seconds = 2
    episode_seconds: _Seconds = 5
    health_check_seconds: _Seconds = 90
    line_silence_seconds: _Seconds = 150
    batch_timeout_seconds: _Seconds = 120
    settle_seconds: _Seconds = 30
    schedule_grace_seconds: _Seconds = 100
    clock_skew_seconds: _Seconds = 10
    bridge_silent_seconds: _Seconds = 30
    universe_shift_percent: float = Field(default=5, gt=0)
    universe_shift_issues: int = Field(default=10, ge=1)
    single_issue_anomalies: int = Field(default=5, ge=0, le=50)
    keep_days: int = Field(default=14, ge=1, le=366)
    #: Also doubt what cannot be seen: the last messages before a restart, and an update lost inside a batch.
    strict: bool = False
    severity: dict[AnomalyKind, Severity] = Field(default_factory=dict)


class FeedProfile(Section):
    """Everything that the sequencer and the rules need to know of a feed."""

    production: bool = False
    tags: tuple[TagId, ...] = TAGS
    layout: Annotated[Literal["auto", "2019", "19.5"], BeforeValidator(str)] = "auto"
    groups: tuple[Group, ...] = Field(default=(), max_length=MAX_GROUPS)
    timetable: Timetable = Timetable()
    calendar: CalendarOverrides = CalendarOverrides()
    rules: Thresholds = Thresholds()
    tick_tables: tuple[TickTable, ...] = Field(default=(), max_length=100)

    @model_validator(mode="after")
    def _numbers_have_one_meaning(self) -> Self:
        named = [(table.number, table.since) for table in self.tick_tables]
        for number, since in named:
            if named.count((number, since)) > 1:
                raise ValueError(f"tick_tables: number {number} is given twice for {since}")
        return self

    @model_validator(mode="after")
    def _groups_are_sound(self) -> Self:
        labels = [group.label for group in self.groups]
        for label in labels:
            if labels.count(label) > 1:
                raise ValueError(f"groups: group {label} is declared twice")
        if self.production and not self.groups:
            raise ValueError("groups: a production feed must declare its groups and what each carries")
        for group in self.groups:
            if self.production and group.carries is None:
                raise ValueError(
                    f"groups: a production feed must say what group {group.label} carries "
                    "(carries = [] for a group with no issue data)"
                )
        return self

    @cached_property
    def publishes_all(self) -> bool:
        """Whether `tags` leaves nothing out."""
        return set(self.tags) == set(TAGS)

    @property
    def carries(self) -> dict[str, tuple[BatchKind, ...]]:
        """The batches of each group that declares them, by label. With none, no timetable is checked."""
        return {group.label: group.carries for group in self.groups if group.carries is not None}

    def ticks(self) -> TickTables:
        """What BP's tick table numbers mean on this feed."""
        return TickTables((table.since, table.number, table.meaning) for table in self.tick_tables)

    def to_json(self) -> str:
        """The profile's own fields, as the journal carries them."""
        return self.model_dump_json(include=set(FeedProfile.model_fields), exclude_defaults=True)
