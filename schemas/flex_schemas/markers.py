"""flexbus's own datagrams, which travel and are recorded beside the exchange's.

Whatever steers the sequencer arrives as one of these, so a recording reproduces a run exactly.
On the wire a marker is `FLEXBUS1` and a JSON object, sent to `addresses.CLOCK_ADDRESS`.
"""

from datetime import date
from enum import StrEnum
from typing import Annotated, Literal, NamedTuple

import msgspec

__all__ = [
    "MARKER_PREFIX",
    "Belated",
    "Clock",
    "GroupProgress",
    "HostNews",
    "Hosts",
    "Marker",
    "OperatorInput",
    "Overflow",
    "Price",
    "Rejoin",
    "Repair",
    "Resume",
    "Source",
    "Via",
    "decode_marker",
    "encode_marker",
]

MARKER_PREFIX = b"FLEXBUS1"

#: An operator's input is one record in Kafka, and fits in a journal record.
MOST_PRICES, LONGEST_NAME, LONGEST_REASON = 10_000, 64, 300
_PRICES_A_DATAGRAM = 500


class Source(StrEnum):
    """Where a feed's traffic comes from."""

    LIVE = "live"
    SIMULATED = "simulated"
    CAPTURE = "capture"
    UNKNOWN = "UNKNOWN"


class Clock(msgspec.Struct, frozen=True, omit_defaults=True, tag="clock"):
    """Feed time is now `time_ns`. `run` tells one pass of a sender from the next; `final` ends a pass.

    With `still`, time will stand here for a while, so the feed's status is to be published without waiting.
    With `thinned`, the file is a cut that lacks some of the groups, lines, issues or faults of its time.
    """

    time_ns: int
    source: Source
    run: str = ""
    final: bool = False
    still: bool = False
    thinned: bool = False


class Overflow(msgspec.Struct, frozen=True, tag="overflow"):
    """The receiver dropped `count` datagrams. `line` is `address:port`, or empty where it is not known."""

    count: int
    line: str = ""


class GroupProgress(msgspec.Struct, frozen=True):
    """How far a group's stream had come. `group` is its label: `001`, or `mbo-017`."""

    group: str
    epoch: int
    next_sequence: int
    #: The flag of its last control message, which holds for the messages that follow.
    mode: Literal["real", "test", "UNKNOWN"] = "UNKNOWN"


class Resume(msgspec.Struct, frozen=True, tag="resume"):
    """A writer with no recording of the day takes over a feed, whose next entry gets `position`."""

    position: int
    groups: tuple[GroupProgress, ...] = ()


class Rejoin(msgspec.Struct, frozen=True, tag="rejoin"):
    """A receiver has started. It has heard nothing since `since_ns`, which is 0 where that is not known."""

    since_ns: int = 0


class Repair(msgspec.Struct, frozen=True, omit_defaults=True, tag="repair"):
    """A datagram that another host heard at `heard_ns`, offered to fill a gap and nothing else.

    With `extends` it fills nothing: it shows that its group went on that far, so what is lacking is a gap.
    """

    heard_ns: int
    payload: bytes
    extends: bool = False


_Yen = Annotated[str, msgspec.Meta(pattern=r"\A[0-9]{1,10}(\.[0-9]{1,4})?\Z")]


class Price(NamedTuple):
    """One issue's prices in a load, in yen."""

    exchange: Literal["XTKS", "XNGO", "XFKA", "XSAP"]
    code: Annotated[str, msgspec.Meta(pattern=r"\A[0-9A-Z]{4,12}\Z")]
    base_price: _Yen
    lower_limit: _Yen
    upper_limit: _Yen
    tick_table: Annotated[int, msgspec.Meta(ge=0, le=99)] | None = None


class OperatorInput(msgspec.Struct, frozen=True, omit_defaults=True, tag="operator"):
    """An operator loads `prices` for a business day, withdraws a load, or acknowledges an anomaly.

    It is also the record of `flex.operator`, where no bridge takes it once the wall clock shows `lapses_ns`.
    """

    id: Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-z]{1,32}\Z")]
    action: Literal["load", "withdraw", "acknowledge"]
    by: Annotated[str, msgspec.Meta(min_length=1, max_length=LONGEST_NAME)]
    reason: Annotated[str, msgspec.Meta(min_length=1, max_length=LONGEST_REASON)]
    #: The id of the load or the anomaly.
    target: Annotated[str, msgspec.Meta(max_length=300)] = ""
    business_day: date | None = None
    #: The feed time at which an acknowledgement ends.
    until_ns: Annotated[int, msgspec.Meta(ge=0, lt=1 << 62)] | None = None
    prices: Annotated[tuple[Price, ...], msgspec.Meta(max_length=MOST_PRICES)] = ()
    lapses_ns: int = 0
    part: int = 0
    parts: Annotated[int, msgspec.Meta(le=MOST_PRICES // _PRICES_A_DATAGRAM)] = 1

    def split(self) -> list["OperatorInput"]:
        """The input as markers that each fit in a datagram."""
        size = _PRICES_A_DATAGRAM
        runs = [self.prices[start : start + size] for start in range(0, len(self.prices) or 1, size)]
        return [
            msgspec.structs.replace(self, prices=run, part=part, parts=len(runs))
            for part, run in enumerate(runs)
        ]


HostName = Annotated[str, msgspec.Meta(pattern=r"\A[A-Za-z0-9][A-Za-z0-9._-]{0,31}\Z")]
_Time = Annotated[int, msgspec.Meta(ge=0, lt=1 << 62)]


class Via(msgspec.Struct, frozen=True, omit_defaults=True, tag="via"):
    """In a merged feed's stream, the datagrams that follow are those that `host` heard.

    No hole is given up on until `heard_by_all_ns` shows that no host has more to bring for it.
    """

    host: HostName
    heard_by_all_ns: _Time = 0
    #: The lines that the host's settings declare, by the group's label.
    lines: dict[str, tuple[str, ...]] = {}


class Belated(msgspec.Struct, frozen=True, tag="belated"):
    """A datagram that reached a merged feed well after `host` heard it on `line`, which is `address:port`."""

    host: HostName
    line: str
    heard_ns: _Time
    payload: bytes


class HostNews(msgspec.Struct, frozen=True):
    """How one host stands. Unless it is up, the feed has nothing of it after `since_ns`."""

    host: HostName
    state: Literal["up", "lagging", "silent"]
    leads: bool
    since_ns: _Time


class Hosts(msgspec.Struct, frozen=True, tag="hosts"):
    """The hosts of a merged feed that have sent today, whenever one of them changes."""

    hosts: Annotated[tuple[HostNews, ...], msgspec.Meta(max_length=64)]


Marker = Clock | Overflow | Resume | Rejoin | Repair | OperatorInput | Via | Belated | Hosts

_decoder = msgspec.json.Decoder(Marker)


def encode_marker(marker: Marker) -> bytes:
    """The datagram that carries a marker."""
    return MARKER_PREFIX + msgspec.json.encode(marker)


def decode_marker(payload: bytes) -> Marker | None:
    """The marker in a datagram, or None if it holds anything else."""
    if not payload.startswith(MARKER_PREFIX):
        return None
    try:
        marker: Marker = _decoder.decode(payload[len(MARKER_PREFIX) :])
    except (ValueError, msgspec.DecodeError, RecursionError):
        return None
    return marker
