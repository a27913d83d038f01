"""What each multicast group is known to carry, and where it is in its day."""

from msgspec import Struct, field

from flex_schemas.records import BatchKind, GroupState, Mode, Phase
from flex_schemas.records.journal import MessageEntry
from flex_streams.rules.evidence.places import Place

#: After this many spells of one kind, the rest of the day is one spell.
_MOST_SPELLS = 10


class Carrier(Struct):
    """What a group has been heard to send, on any day."""

    tags: set[str] = set()
    batches: set[BatchKind] = set()
    #: Tags that it has sent for an issue that had that tag from another group the same day.
    roams: set[str] = set()
    #: The ordinal of the last JST day on which it sent an issue's message with no number.
    unnumbered_on: int = 0
    #: It has used numbers for messages that are skipped, so it serves another purpose.
    other_traffic: bool = False


class Stream(Struct):
    """One group in the current JST day."""

    place: Place = field(default_factory=Place)
    state: GroupState = GroupState.WAITING
    mode: Mode = Mode.UNKNOWN
    first_mode: Mode = Mode.UNKNOWN
    last_message_at: int | None = None
    last_line: str = ""
    last_numbered_at: int | None = None
    #: The same, in the numbering before the latest restart.
    numbered_before_restart: int | None = None
    last_control_at: int | None = None
    last_health_check: int | None = None
    closed_at: int | None = None
    #: Some of its messages have no number, so the lines can deliver them out of order.
    unnumbered: bool = False
    #: When the first message came with no communication start before it, and how many have.
    early_at: int | None = None
    early_count: int = 0
    #: No start has turned up for them.
    unstarted: bool = False
    #: When the bridge stopped listening, if it has done so since the communication end.
    away_since: int | None = None
    last_frame: bytes = b""
    #: A frame that could not be read and when it came, if no sound copy of it seems to have come since.
    unreadable: tuple[bytes, int] | None = None
    #: The next message may have been sent as early as this, as its line may be lagging.
    lagging_since: int | None = None
    #: A hole waits for a sequence number to show whether it is empty.
    unproved: bool = False

    def hear(self, entry: MessageEntry, place: Place, at: int) -> None:
        self.place, self.last_message_at, self.last_line = place, at, entry.line
        self.last_frame = entry.frame
        if place.nth:
            self.unnumbered = True
        else:
            self.last_numbered_at = at

    def skip_to(self, place: Place) -> None:
        self.place = max(self.place, place)

    def restart(self, place: Place) -> None:
        self.place, self.numbered_before_restart = place, self.last_numbered_at

    def flag(self, mode: Mode, at: int) -> None:
        self.last_control_at = at
        if mode is not Mode.UNKNOWN:
            self.mode = mode
            if self.first_mode is Mode.UNKNOWN:
                self.first_mode = mode

    def communicate(self, phase: Phase, at: int) -> None:
        starts = phase is Phase.START
        self.state, self.closed_at = (GroupState.OPEN, None) if starts else (GroupState.CLOSED, at)

    def check_health(self, at: int, interval: int) -> None:
        """With no start, two checks in good time show that the group is open."""
        regular = self.last_health_check is not None and at - self.last_health_check <= interval
        self.last_health_check = at
        if self.state is GroupState.SILENT or (self.state is GroupState.WAITING and regular):
            self.state = GroupState.OPEN


class Groups(Struct):
    carriers: dict[str, Carrier] = {}
    streams: dict[str, Stream] = {}
    #: The flag of the latest control message on any group.
    mode: Mode = Mode.UNKNOWN
    #: For each kind of happening today: how many spells of it there have been, and when it last happened.
    spells: dict[str, tuple[int, int]] = {}

    def stream(self, label: str, day_number: int) -> Stream:
        if label not in self.streams:
            self.streams[label] = Stream(Place(day_number))
            self.carriers.setdefault(label, Carrier())
        return self.streams[label]

    def spell(self, kind: str, now: int, window: int) -> str:
        """One name for happenings that follow each other within `window`."""
        count, last = self.spells.get(kind, (0, 0))
        count += now - last > window and count < _MOST_SPELLS
        self.spells[kind] = (count, now)
        return f"{kind}/{count}"

    def begin_day(self, forget_before: int) -> None:
        self.streams, self.spells = {}, {}
        for carrier in self.carriers.values():
            if carrier.unnumbered_on < forget_before:
                carrier.unnumbered_on = 0
