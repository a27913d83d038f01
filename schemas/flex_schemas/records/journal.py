"""The record of the internal topic `flex.journal`: all that the sequencer tells the rules, in order.

Messages travel as the exchange's own bytes, so a later decoder reads an old journal in full.
"""

from datetime import date
from decimal import Decimal
from enum import StrEnum, auto
from typing import Annotated

from flex_schemas.records._base import Record, doc
from flex_schemas.records._bodies import Malformed
from flex_schemas.records._event import FeedName, ModeField, SourceField
from flex_schemas.records._feed import Counts, HostStatus
from flex_schemas.records._operator import InputId, OperatorName, OperatorReason
from flex_schemas.records._vocabulary import Exchange

__all__ = [
    "Entry",
    "FillEntry",
    "GapEntry",
    "GroupReport",
    "HostsEntry",
    "JoinEntry",
    "JournalRecord",
    "LineEntry",
    "LineReport",
    "LoadedPrice",
    "MalformedEntry",
    "MessageEntry",
    "MismatchEntry",
    "OperatorAction",
    "OperatorEntry",
    "OverflowEntry",
    "RejoinEntry",
    "ResetEntry",
    "TickEntry",
    "day_of_position",
    "first_position",
]

_DAY_SHIFT = 32
#: The line of a late message that bears the time at which another host heard it, alone or after `HOST/`.
REPAIR_LINE = "repair"

_Group = Annotated[str, doc("The group's label: 001, or mbo-017.")]
_Epoch = Annotated[int, doc("How often the group's sequence had restarted that day.")]
_Sequence = Annotated[int | None, doc("The sequence number; null if blank or unreadable.")]
_Line = Annotated[str, doc("The line's address and port, after `HOST/` in a merged feed.")]
_Received = Annotated[int, doc("Feed time of arrival, in nanoseconds since 1970.")]
_Token = Annotated[str, doc("Stands for the sequence in the event's id where that cannot; else empty.")]


def first_position(day: date) -> int:
    """Positions start afresh each JST day, so that one day's recording reproduces them."""
    return day.toordinal() << _DAY_SHIFT


def day_of_position(position: int) -> date:
    """The JST day that a position belongs to."""
    return date.fromordinal(position >> _DAY_SHIFT)


class _Entry(Record, frozen=True):
    position: Annotated[int, doc("Rises by one through a JST day, and jumps up at the next.")]
    at: Annotated[int, doc("Feed time in milliseconds since 1970. It never falls.")]


class MessageEntry(_Entry, frozen=True, tag="message"):
    """The first sound copy of an issue or control message."""

    group: _Group
    epoch: _Epoch
    sequence: _Sequence
    token: _Token
    late: Annotated[bool, doc("It fills a gap that was already declared.")]
    mode: ModeField
    line: _Line
    received_ns: _Received
    frame: Annotated[bytes, doc("The frame as sent.")]


class GapEntry(_Entry, frozen=True, tag="gap"):
    """Numbers that no line delivered in time."""

    group: _Group
    epoch: _Epoch
    first: Annotated[int, doc("First missing number.")]
    last: Annotated[int, doc("Last missing number.")]
    mode: ModeField


class JoinEntry(_Entry, frozen=True, tag="join"):
    """Listening began after the group's day had."""

    group: _Group
    epoch: _Epoch
    sequence: Annotated[int, doc("The first number heard.")]


class FillEntry(_Entry, frozen=True, tag="fill"):
    """A number in a declared gap came late, and was a message that is skipped."""

    group: _Group
    epoch: _Epoch
    sequence: Annotated[int, doc("The number.")]


class MalformedEntry(_Entry, frozen=True, tag="malformed"):
    """A frame that could not be read."""

    group: Annotated[str | None, doc("The group's label, where it is known.")]
    epoch: _Epoch
    sequence: _Sequence
    token: _Token
    lost: Annotated[bool, doc("No line gave a sound copy in time, and no gap will be declared for it.")]
    mode: ModeField
    line: _Line
    received_ns: _Received
    fault: Annotated[Malformed, doc("The bytes and what is wrong with them.")]


class ResetEntry(_Entry, frozen=True, tag="reset"):
    """The group's numbering began again."""

    group: _Group
    epoch: Annotated[int, doc("The new epoch.")]
    after: Annotated[int, doc("The last number of the epoch before.")]


class MismatchEntry(_Entry, frozen=True, tag="mismatch"):
    """A line's copy differs from the one that was taken."""

    group: _Group
    epoch: _Epoch
    sequence: Annotated[int, doc("The number of the message.")]
    line: _Line
    frame: Annotated[bytes, doc("The copy that was not taken.")]


class LineEntry(_Entry, frozen=True, tag="line"):
    """A line was first heard that day, fell silent while another delivers, came back, or may be lagging."""

    group: _Group
    line: _Line
    up: Annotated[bool, doc("Whether it delivers.")]
    since: Annotated[
        int,
        doc(
            "When it first missed a frame, in milliseconds. If it is up: `at`, or else the earliest that the "
            "next message, which has no number, can have been sent."
        ),
    ]


class OverflowEntry(_Entry, frozen=True, tag="overflow"):
    """Our own host dropped datagrams."""

    line: Annotated[str, doc("The line's address and port, or empty.")]
    count: Annotated[int, doc("How many.")]


class RejoinEntry(_Entry, frozen=True, tag="rejoin"):
    """The bridge has started. Only a group's next message can show what it missed."""

    since: Annotated[int, doc("When it last listened, in milliseconds; 0 if that is not known.")]


class LineReport(Record, frozen=True):
    """A line's figures for the day."""

    line: _Line
    up: Annotated[bool, doc("Whether it delivers.")]
    frames: Annotated[int, doc("Frames delivered.")]
    first_copies: Annotated[int, doc("Frames delivered before any other line.")]
    last_heard: Annotated[int | None, doc("Feed time of the latest, in milliseconds.")]


class GroupReport(Record, frozen=True):
    """A group's progress."""

    group: _Group
    epoch: _Epoch
    next_sequence: Annotated[int, doc("The number expected next.")]
    lines: Annotated[tuple[LineReport, ...], doc("Its lines.")]


class TickEntry(_Entry, frozen=True, tag="tick"):
    """Feed time has passed. No anomaly depends on when ticks fall."""

    final: Annotated[bool, doc("The capture or simulation ends here.")]
    counts: Annotated[Counts, doc("The day's outcomes so far.")]
    groups: Annotated[tuple[GroupReport, ...], doc("Every group known today.")]


class OperatorAction(StrEnum):
    """An operator loads prices, withdraws a load, or acknowledges an anomaly."""

    LOAD = auto()
    WITHDRAW = auto()
    ACKNOWLEDGE = auto()
    UNKNOWN = "UNKNOWN"


class LoadedPrice(Record, frozen=True):
    """One issue's prices in a load."""

    exchange: Annotated[Exchange, doc("Where the issue is listed.")]
    code: Annotated[str, doc("The issue's code.")]
    base_price: Annotated[Decimal, doc("Its base price in yen.")]
    lower_limit: Annotated[Decimal, doc("Its lower limit in yen.")]
    upper_limit: Annotated[Decimal, doc("Its upper limit in yen.")]
    tick_table: Annotated[int | None, doc("Its last tick table, if one is known.")]


class OperatorEntry(_Entry, frozen=True, tag="operator"):
    """An operator's input. After a takeover it may come twice, and its id then has it applied once."""

    id: InputId
    action: Annotated[OperatorAction, doc("What the operator does.")]
    by: OperatorName
    reason: OperatorReason
    target: Annotated[str, doc("The id of the load or the anomaly; empty in a load.")] = ""
    business_day: Annotated[date | None, doc("The business day of a load.")] = None
    until: Annotated[int | None, doc("Feed time at which an acknowledgement ends, in milliseconds.")] = None
    prices: Annotated[tuple[LoadedPrice, ...], doc("The prices of a load.")] = ()


class HostsEntry(_Entry, frozen=True, tag="hosts"):
    """A host of a merged feed has come, gone, fallen behind or taken the lead."""

    hosts: Annotated[tuple[HostStatus, ...], doc("Every host that has sent today.")]


Entry = (
    MessageEntry
    | GapEntry
    | JoinEntry
    | FillEntry
    | MalformedEntry
    | ResetEntry
    | MismatchEntry
    | LineEntry
    | OverflowEntry
    | RejoinEntry
    | TickEntry
    | OperatorEntry
    | HostsEntry
)


class JournalRecord(Record, frozen=True):
    """A run of one feed's entries."""

    feed: FeedName
    source: SourceField
    mode: ModeField
    writer: Annotated[str, doc("Names the run of the bridge that wrote it.")]
    profile: Annotated[str, doc("The feed's settings that the rules need, as JSON.")]
    entries: Annotated[tuple[Entry, ...], doc("The entries, in order of position.")]

    @property
    def key(self) -> str:
        """Its Kafka key: the feed's name."""
        return self.feed
