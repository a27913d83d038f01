"""One message as it passes through the faults, with its copy on each line."""

from collections.abc import Iterator

from msgspec import Struct
from msgspec.structs import replace

from flex_schemas.records import BatchKind, Control, ControlKind, MessageBody
from flex_schemas.wire.layouts import TAG_OF_BODY

SECOND_NS = 1_000_000_000


class Copy(Struct, frozen=True, gc=False):
    """A line's copy. `line` is 0 for A, and `damaged` is what arrives in place of the message."""

    line: int
    address: str
    port: int
    delay_ns: int = 0
    damaged: bytes | None = None
    cut: bool = False


class Transmission(Struct, gc=False):
    """Streams of these are in order of `time_ns`: what comes late has a delay on its copies instead.

    `group` is None for what is not FLEX, which no fault touches.
    """

    time_ns: int
    payload: bytes
    copies: tuple[Copy, ...]
    group: int | None = None
    mbo: bool = False
    sequence: int | None = None
    body: MessageBody | None = None
    #: The batch that the message is in, or is a bracket of.
    batch: BatchKind | None = None
    # What faults did at the exchange, for the numbering to follow.
    withheld: bool = False
    inserted: bool = False
    restarts: bool = False
    #: The messages of a datagram that was packed. The fields above then describe the first.
    parts: tuple["Transmission", ...] = ()

    @property
    def stream(self) -> tuple[int | None, bool]:
        """What the sequence numbers count within."""
        return self.group, self.mbo

    @property
    def tag(self) -> str | None:
        return None if self.body is None else TAG_OF_BODY[type(self.body)]

    @property
    def is_data(self) -> bool:
        return self.body is not None and not isinstance(self.body, Control)

    @property
    def is_health_check(self) -> bool:
        return isinstance(self.body, Control) and self.body.control is ControlKind.HEALTH_CHECK

    def postpone(self, delay_ns: int) -> None:
        self.copies = tuple(replace(copy, delay_ns=copy.delay_ns + delay_ns) for copy in self.copies)


Stream = Iterator[Transmission]


def nanoseconds(seconds: float) -> int:
    return round(seconds * SECOND_NS)
