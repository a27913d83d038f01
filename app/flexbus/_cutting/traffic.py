"""A capture as messages, each with all its copies, and as the losses between them."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from flex_schemas import jst, wire
from flex_schemas.capture import Datagram
from flex_schemas.errors import FlexError
from flex_schemas.markers import Belated, Clock, Marker, Repair, Resume, Via, decode_marker
from flex_schemas.records import ControlKind, Mode, Phase, journal
from flex_streams.sequencer._unnumbered import LONGEST_DELAY
from flex_streams.settings.profile import milliseconds
from flexbus._cutting import frames
from flexbus._cutting.frames import Heading
from flexbus._cutting.hosts import Piece, line_name
from flexbus._cutting.survey import Survey, lost_numbers

MOST_FRAMES = 3_000_000
SECOND = 10**9
#: The sequencer may take this long to be sure of a restart, and another line to follow.
_RESTART_NS = 66 * SECOND


class Stream(NamedTuple):
    """One run of sequence numbers."""

    day: date
    group: str
    epoch: int


class Copy(NamedTuple):
    #: The datagram's place in the capture, and the frame's in the datagram.
    number: int
    nth: int
    frame: bytes
    line: str
    datagram: Datagram
    #: The marker that the frame came in, if it did.
    carrier: Repair | Belated | None
    host: str


@dataclass(slots=True, eq=False)
class Message:
    time_ns: int
    stream: Stream
    sequence: int
    #: Of its first sound copy, and None if it has none.
    heading: Heading | None = None
    copies: list[Copy] = field(default_factory=list)
    #: The batch that its serial counts in.
    batch: int = 0


@dataclass(slots=True, eq=False)
class Loss:
    """Sequence numbers that did not come in time or, with `batch`, serials that never came."""

    time_ns: int
    stream: Stream
    first: int
    last: int
    #: The messages on either side, which say when and in which batch it was.
    witnesses: tuple[Message | None, Message | None]
    batch: int = 0


@dataclass(slots=True, eq=False)
class Note:
    """A marker that carries no FLEX."""

    time_ns: int
    number: int
    datagram: Datagram
    marker: Marker


class State(NamedTuple):
    """What a group's control messages have said, up to one of them."""

    time_ns: int
    mode: Mode
    ended: bool
    message: Message


class Traffic:
    """What lies between two days, inclusive. Another service's frame is held only if it is `wanted`."""

    def __init__(
        self, survey: Survey, days: tuple[date, date], wanted: Callable[[int, Heading], bool]
    ) -> None:
        self.survey = survey
        self.messages: list[Message] = []
        self.losses: list[Loss] = []
        self.notes: list[Note] = []
        #: Each day's first and last clock, which say how long somebody listened.
        self.clocks: dict[tuple[date, bool], Note] = {}
        self.states: defaultdict[str, list[State]] = defaultdict(list)
        #: Of a merged feed: each host's declared lines, and each word on how far all hosts have been heard.
        self.declared: dict[str, dict[str, tuple[str, ...]]] = {}
        self.vouches: list[Piece] = []
        self._host = ""
        self.first_ns = self.last_ns = 0
        self._wanted = wanted
        self._held = 0
        self._copy_ns = milliseconds(survey.profile.rules.copy_window_seconds) * 1_000_000
        self._known: dict[Hashable, Message] = {}
        #: By line: the group that it last carried, and for each group its stream and highest number.
        self._latest: dict[str, str] = {}
        self._reached: dict[tuple[str, str], tuple[Stream, int]] = {}
        #: Where a recording takes over a feed, the journal's epochs do not count from 0 as a stream's do.
        self._first_epochs: dict[tuple[date, str], int] = {}
        self._highest: defaultdict[Stream, int] = defaultdict(int)
        today = date.min
        for number, datagram in enumerate(survey.capture.datagrams()):
            day = jst.day_of(datagram.time_ns)
            if day > days[1]:
                break
            if day >= days[0]:
                if day > today:  # begin afresh, as the sequencer does
                    today, self._latest, self._reached = day, {}, {}
                self.first_ns = self.first_ns or datagram.time_ns
                self.last_ns = max(self.last_ns, datagram.time_ns)
                self._read(number, datagram, day)
        self._note_losses()
        self._note_serials()

    def _read(self, number: int, datagram: Datagram, day: date) -> None:
        payload, line, heard_ns = datagram.payload, f"{datagram.address}:{datagram.port}", datagram.time_ns
        match marker := decode_marker(payload):
            case Clock():
                self.clocks[day, (day, False) in self.clocks] = Note(heard_ns, number, datagram, marker)
            case Via():
                self._host = marker.host
                self.declared[marker.host] = marker.lines or self.declared.get(marker.host, {})
                if marker.heard_by_all_ns and not marker.lines:
                    self.vouches.append(Piece(number, datagram, marker.host))
            case Repair() | Belated() | None:
                if isinstance(marker, Belated):
                    self._host, line = marker.host, marker.line
                host = "" if isinstance(marker, Repair) else self._host
                line = "" if isinstance(marker, Repair) else line_name(host, line)
                if marker:
                    payload, heard_ns = marker.payload, marker.heard_ns
                for nth, frame in enumerate(frames.split(payload) if payload != wire.KEEP_ALIVE else ()):
                    self._take(Copy(number, nth, frame, line, datagram, marker, host), day, heard_ns)
            case _:
                if isinstance(marker, Resume):
                    self._first_epochs |= {(day, one.group): one.epoch for one in marker.groups}
                self.notes.append(Note(heard_ns, number, datagram, marker))

    def _take(self, copy: Copy, day: date, heard_ns: int) -> None:
        heading, time_ns = frames.heading(copy.frame), copy.datagram.time_ns
        if copy.frame in self.survey.damaged or (heading is None and copy.line in self._latest):
            known = heading and (copy.line, heading.group) in self._reached
            group = heading.group if heading and known else self._latest.get(copy.line, "")
            stream, highest = self._reached.get((copy.line, group), (Stream(day, group, 0), 0))
            sequence = heading.sequence if heading and group else 0
            sequence *= sequence <= max(highest, self._highest[stream]) + 1
            heading = None
        elif heading:
            sequence, self._latest[copy.line] = heading.sequence, heading.group
            stream, highest = self._stream_of(copy.line, heading, day, heard_ns)
            if original := self._of_the_epoch_before(copy, stream, sequence):
                original.copies.append(copy)
                return
        else:
            return
        self._reached[copy.line, stream.group] = stream, max(highest, sequence)
        is_first, self._highest[stream] = (
            sequence > self._highest[stream],
            max(self._highest[stream], sequence),
        )
        key = (stream, sequence or copy.frame)
        message = self._known.get(key)
        if message is None or (not sequence and time_ns - message.time_ns > self._copy_ns):
            if heading and heading.foreign and not self._is_wanted(time_ns, stream, heading, is_first):
                return
            self.messages.append(message := Message(time_ns, stream, sequence))
            self._known[key] = message
        message.copies.append(copy)
        if heading and not message.heading:
            message.heading = heading
            if heading.code is None and not copy.carrier:
                self._note_state(message, copy.frame)
        self._held += 1
        if self._held > MOST_FRAMES:
            raise FlexError(
                f"a cut holds at most {MOST_FRAMES:,} frames in memory; narrow it with --start and --end, "
                "--group or --code"
            )

    def _of_the_epoch_before(self, copy: Copy, stream: Stream, sequence: int) -> Message | None:
        """A copy that a restart overtook is known by its bytes, unless the new numbering has them too."""
        if not stream.epoch or sequence == self._highest[stream] + 1:
            return None
        old, new = (self._known.get((stream._replace(epoch=stream.epoch - n), sequence)) for n in (1, 0))
        was, is_now = (one is not None and one.copies[0].frame == copy.frame for one in (old, new))
        recent = old and copy.datagram.time_ns - old.time_ns <= LONGEST_DELAY * 1_000_000
        return old if recent and was and not is_now else None

    def _is_wanted(self, time_ns: int, stream: Stream, heading: Heading, is_first: bool) -> bool:
        """A witness is always held. So is a frame that fills a gap, or the gap would stay open."""
        witness = (stream.day, stream.group, heading.sequence) in self.survey.witnesses
        return (
            witness
            or self._wanted(time_ns, heading)
            or (
                not is_first
                and any(
                    isinstance(gap, journal.GapEntry)
                    and self._stream_named(gap) == stream
                    and gap.first <= heading.sequence <= gap.last
                    for gap in self.survey.losses
                )
            )
        )

    def _stream_named(self, entry: journal.GapEntry | journal.JoinEntry) -> Stream:
        day = journal.day_of_position(entry.position)
        return Stream(day, entry.group, entry.epoch - self._first_epochs.get((day, entry.group), 0))

    def _stream_of(self, line: str, heading: Heading, day: date, heard_ns: int) -> tuple[Stream, int]:
        """A line is in the next epoch once its numbers go back at about the time of a restart."""
        stream, highest = self._reached.get((line, heading.group), (None, 0))
        restarts = self.survey.restarts.get((day, heading.group), [])
        if stream is None or not line:
            return Stream(day, heading.group, sum(at <= heard_ns + SECOND for at in restarts)), 0
        for at in restarts[stream.epoch :]:
            went_back = 0 < 2 * heading.sequence <= highest + 1
            if heard_ns < at + (-_RESTART_NS if went_back else _RESTART_NS):
                break
            stream, highest = stream._replace(epoch=stream.epoch + 1), 0
        return stream, highest

    def _note_state(self, message: Message, frame: bytes) -> None:
        states, control = self.states[message.stream.group], frames.control_in(frame)
        if control is None:
            return
        last = states[-1] if states and states[-1].message.stream.day == message.stream.day else None
        ended = bool(last and last.ended)
        if control.control is ControlKind.COMMUNICATION:
            ended = control.phase is Phase.END
        mode = Mode.TEST if control.mode is Mode.TEST else Mode.REAL
        states.append(State(message.time_ns, mode, ended, message))

    def _note_losses(self) -> None:
        """Each is dated by the frame that showed it."""
        wait_ms = milliseconds(self.survey.profile.rules.gap_wait_seconds)
        for entry in self.survey.losses:
            stream = self._stream_named(entry)
            first, last = lost_numbers(entry)
            before, after = (self._known.get((stream, number)) for number in (first - 1, last + 1))
            time_ns = after.time_ns if after else (entry.at - wait_ms) * 1_000_000
            self.losses.append(Loss(time_ns, stream, first, last, (before, after)))

    def _note_serials(self) -> None:
        """A batch ends where a serial comes again, or goes back with a later number or after a pause."""
        idle_ns = self.survey.profile.rules.batch_timeout_seconds * SECOND
        batches: list[dict[int, Message]] = []
        previous: Message | None = None
        reached = 0
        counted = [(one, one.heading.serial) for one in self.messages if one.heading and one.heading.serial]
        for message, serial in sorted(counted, key=lambda pair: (pair[0].stream, pair[0].sequence)):
            if (
                previous is None
                or previous.stream[:2] != message.stream[:2]
                or serial in batches[-1]
                or (serial < reached and (message.sequence or message.time_ns - previous.time_ns > idle_ns))
            ):
                batches.append({})
            batches[-1][serial], message.batch = message, len(batches)
            previous, reached = message, serial
        for batch in batches:
            reached = 0
            for serial, message in sorted(batch.items()):
                if serial > reached + 1:
                    lost, beside = (reached + 1, serial - 1), (batch.get(reached), message)
                    self.losses.append(Loss(message.time_ns, message.stream, *lost, beside, message.batch))
                reached = serial
