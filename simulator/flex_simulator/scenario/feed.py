"""The shape of the feed: its market, groups, timetable, spelling and lines."""

from datetime import date, time
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from flex_schemas.addresses import line_address
from flex_schemas.market import timetable
from flex_schemas.records import BatchKind
from flex_schemas.wire import LayoutName
from flex_simulator.scenario.values import MAX_ISSUES, Batch, GroupNumber, Section

_MAX_MBO_GROUP = 255
#: We do not know when II's layout changed. The markets' restructuring is a likely day.
_NEWER_LAYOUT_FROM = date(2022, 4, 4)


class Market(Section):
    """The issues: those of the lists, or else `size` invented ones."""

    size: int = Field(default=4400, ge=1, le=MAX_ISSUES)
    issues: Path | None = None
    prices: Path | None = None
    #: Whether one of an invented market's issues is newly listed on the first day.
    new_listing: bool = True
    #: Whether some invented names have characters that code page 932 has and plain Shift JIS lacks.
    cp932_names: bool = False

    @model_validator(mode="after")
    def _lists_or_invention(self) -> Self:
        for key in ("size", "new_listing", "cp932_names"):
            if not self.invented and key in self.model_fields_set and getattr(self, key):
                raise ValueError(
                    f"{key} is for an invented market; with a list, just the listed issues are sent"
                )
        return self

    @property
    def invented(self) -> bool:
        return self.issues is None and self.prices is None

    @property
    def lists_a_newcomer(self) -> bool:
        return self.invented and self.new_listing and self.size > 1


class Group(Section):
    """A multicast group. Groups that carry the same batch share its issues out."""

    number: GroupNumber
    protocol: Literal["text", "mbo"] = "text"
    carries: tuple[Batch, ...] = ()
    #: Price or order messages a day, as background.
    traffic: int = Field(default=0, ge=0, le=1_000_000_000)

    @model_validator(mode="after")
    def _fits_its_protocol(self) -> Self:
        if self.mbo and (self.carries or self.number > _MAX_MBO_GROUP):
            raise ValueError(f"an MBO group carries no batch, and its number is at most {_MAX_MBO_GROUP}")
        if len(set(self.carries)) < len(self.carries):
            raise ValueError("carries names a batch twice")
        return self

    @property
    def mbo(self) -> bool:
        return self.protocol == "mbo"

    def addresses(self, lines: int) -> list[str]:
        return [line_address(self.number, line, mbo=self.mbo) for line in range(lines)]


DEFAULT_GROUPS = (
    Group(number=1, carries=(BatchKind.ISSUE_INFORMATION,)),
    Group(number=2, carries=(BatchKind.BASE_PRICE, BatchKind.CB_BASE_PRICE)),
    Group(number=3, carries=(BatchKind.MULTICAST_GROUP,)),
)


class Timetable(timetable.Timetable):
    """A timetable that the simulator can keep."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        stages = (
            ("start",),
            ("issue_information", "base_price", "multicast_group"),
            ("close",),
            ("next_issue_information", "next_base_price"),
            ("end",),
        )
        for earlier, later in pairwise(stages):
            last = max(earlier, key=lambda key: getattr(self, key))
            first = min(later, key=lambda key: getattr(self, key))
            if getattr(self, first) < getattr(self, last):
                raise ValueError(f"{first} ({getattr(self, first)}) is before {last} ({getattr(self, last)})")
        if self.end > time(23, 45):
            raise ValueError("end must be by 23:45")
        return self


class TableNumbers(Section):
    """What BP carries for each of the tick tables from 2027-03-01. The defaults are invented."""

    A: int = Field(default=11, ge=1, le=99)
    B: int = Field(default=12, ge=1, le=99)
    C: int = Field(default=13, ge=1, le=99)
    O: int = Field(default=14, ge=1, le=99)  # noqa: E741 - the exchange's name
    #: Whether the receiver's settings name them.
    announced: bool = True

    @model_validator(mode="after")
    def _are_distinct(self) -> Self:
        if len({self.A, self.B, self.C, self.O}) < 4:
            raise ValueError("two tables have the same number")
        return self

    def settings(self) -> list[dict[str, object]]:
        """The receiver's `[[tick_tables]]`."""
        numbers = self.model_dump(exclude={"announced"}) if self.announced else {}
        return [{"number": number, "table": letter} for letter, number in numbers.items()]


class Wire(Section):
    """How the exchange spells and paces its messages. Most keys flip one of our guesses about it."""

    layout: Annotated[Literal["auto", "2019", "19.5"], BeforeValidator(str)] = "auto"
    #: The time in a control message: as the specification gives for its type, or always in one form.
    control_time: Literal["by_type", "none", "minutes", "seconds", "milliseconds"] = "by_type"
    control_length: Literal[12, 15] = 12
    blank_sequences: bool = False
    numbered_controls: bool = True
    bond_prices: bool = True
    messages_per_second: int = Field(default=5000, ge=100, le=1_000_000)
    #: Each batch starts up to this long after its time.
    lateness_seconds: float = Field(default=0, ge=0, le=50)
    #: The most frames of a batch in one datagram. Eight of II fit an Ethernet packet.
    frames_per_datagram: int = Field(default=1, ge=1, le=8)
    #: Whether each line also carries a router's keep-alive each minute.
    keep_alives: bool = False
    tick_tables: TableNumbers = TableNumbers()

    def layout_on(self, day: date) -> LayoutName:
        """The layout of II in a run that starts that day."""
        if self.layout != "auto":
            return self.layout
        return "19.5" if day >= _NEWER_LAYOUT_FROM else "2019"


class Network(Section):
    """What healthy lines do to the traffic."""

    lines: Literal[1, 2] = 2
    #: How far line B is behind line A, or ahead if negative.
    lag_seconds: float = Field(default=0.0003, ge=-60, le=60)
    #: Each datagram is delayed by up to this. A line keeps its own order, so the lines overtake each other.
    jitter_seconds: float = Field(default=0.0005, ge=0, le=60)
    #: The share of messages lost on one line or the other, never on both.
    loss: float = Field(default=0, ge=0, le=1)

    @model_validator(mode="after")
    def _loss_is_covered(self) -> Self:
        if self.loss and self.lines == 1:
            raise ValueError("loss needs a second line; use a drop fault to lose messages for good")
        return self
