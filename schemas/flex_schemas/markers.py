"""flexbus's own datagrams, which travel and are recorded beside the exchange's.

Whatever steers the sequencer arrives as one of these, so a recording reproduces a run exactly.
On the wire a marker is `FLEXBUS1` and a JSON object, sent to `addresses.CLOCK_ADDRESS`.
"""

from enum import StrEnum

import msgspec

__all__ = [
    "MARKER_PREFIX",
    "Clock",
    "GroupProgress",
    "Marker",
    "Overflow",
    "Rejoin",
    "Repair",
    "Resume",
    "Source",
    "decode_marker",
    "encode_marker",
]

MARKER_PREFIX = b"FLEXBUS1"


class Source(StrEnum):
    """Where a feed's traffic comes from."""

    LIVE = "live"
    SIMULATED = "simulated"
    CAPTURE = "capture"
    UNKNOWN = "UNKNOWN"


class Clock(msgspec.Struct, frozen=True, omit_defaults=True, tag="clock"):
    """Feed time is now `time_ns`. `run` tells one pass of a sender from the next; `final` ends a pass.

    With `still`, time will stand here for a while, so the feed's status is to be published without waiting.
    """

    time_ns: int
    source: Source
    run: str = ""
    final: bool = False
    still: bool = False


class Overflow(msgspec.Struct, frozen=True, tag="overflow"):
    """The receiver dropped `count` datagrams. `line` is `address:port`, or empty where it is not known."""

    count: int
    line: str = ""


class GroupProgress(msgspec.Struct, frozen=True):
    """How far a group's stream had come. `group` is its label: `001`, or `mbo-017`."""

    group: str
    epoch: int
    next_sequence: int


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


Marker = Clock | Overflow | Resume | Rejoin | Repair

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
