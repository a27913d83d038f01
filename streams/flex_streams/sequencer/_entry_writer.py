"""Turns a group's decisions into journal entries, and watches its lines."""

from collections.abc import Callable

from flex_schemas import wire
from flex_schemas.records import Mode, Phase
from flex_schemas.records.journal import FillEntry, LineEntry, MalformedEntry, MessageEntry, MismatchEntry
from flex_streams.sequencer._outbox import NEVER, Outbox
from flex_streams.sequencer._stream import Arrival, Line, Stream, digest_of

_NEVER = NEVER  # a C integer when compiled
_FEWEST_MISSED = 3
_TYPE_OFFSET = 18
_ISSUE_TYPE = ord("4")
_COMMUNICATION, _HEALTH_CHECK = b"900", b"905"


def is_a_health_check(frame: bytes) -> bool:
    return frame.startswith(_HEALTH_CHECK, _TYPE_OFFSET)


def _ends_communication(frame: bytes) -> bool:
    body = wire.decode_body(frame) if frame.startswith(_COMMUNICATION, _TYPE_OFFSET) else None
    return getattr(body, "phase", None) is Phase.END


class EntryWriter:
    """`mode_of` gives a control frame's mode. `unchosen` names a frame's tag if it is not to be published."""

    def __init__(
        self,
        label: str,
        out: Outbox,
        wait: int,
        line_silence: int,
        binary: bool,
        mode_of: Callable[[bytes], Mode],
        unchosen: Callable[[bytes], str] | None,
    ) -> None:
        self.label = label
        self.out = out
        self.wait = wait
        self.binary = binary
        self.lines: list[Line] = []
        self.mode = Mode.UNKNOWN
        #: When the latest health check left. NEVER once the group has said that no more will come.
        self.checked_at = 0
        self._line_silence = line_silence
        self._mode_of = mode_of
        self._unchosen = unchosen

    def hear(self, line: Line) -> None:
        """Note that a line delivered a frame, sound or not."""
        out = self.out
        if not line.up or line.last_heard < 0:
            line.up = True
            out.add(LineEntry(out.position, out.now, self.label, line.name, True, out.now))
        line.frames += 1
        line.last_heard = out.now
        line.missed = 0
        line.down_at = _NEVER

    def credit(self, line: Line) -> None:
        """Note that a line was first with a frame, which the others now owe."""
        now = self.out.now
        line.first_copies += 1
        for other in self.lines:
            if other is line:
                continue
            if not other.missed:
                other.missed_since = now
            other.missed += 1
            if (
                other.missed >= _FEWEST_MISSED
                and now - other.missed_since >= self._line_silence
                and other.up
                and other.down_at == _NEVER
            ):
                other.down_at = self.out.wake_at(now + self.wait)  # its copy may be just behind

    def line_down(self, line: Line) -> None:
        out = self.out
        line.up = False
        line.down_at = _NEVER
        out.add(LineEntry(out.position, out.now, self.label, line.name, False, line.missed_since))

    def release(
        self,
        stream: Stream,
        line: Line,
        sequence: int,
        frame: bytes | None,
        tags: tuple[str, ...],
        received_ns: int,
        late: bool,
    ) -> None:
        """Send on the first copy of a numbered frame."""
        out = self.out
        if tags:
            out.count_tags(tags)
        if frame is not None:
            stream.remember(sequence, digest_of(frame))
            self.message(stream.epoch, sequence, "", late, line.name, received_ns, frame)
            return
        out.skipped += 1
        if late:
            out.add(FillEntry(out.position, out.now, self.label, stream.epoch, sequence))

    def release_arrival(self, stream: Stream, arrival: Arrival, late: bool) -> None:
        self.release(
            stream, arrival.line, arrival.sequence, arrival.frame, arrival.tags, arrival.received_ns, late
        )

    def message(
        self,
        epoch: int,
        sequence: int | None,
        token: str,
        late: bool,
        line: str,
        received_ns: int,
        frame: bytes,
    ) -> None:
        out = self.out
        mode = self.mode
        if self.binary or frame[_TYPE_OFFSET] != _ISSUE_TYPE:
            mode = self._mode_of(frame)
            if not late:
                self.mode = mode
                if is_a_health_check(frame):
                    self.checked_at = out.now
                elif not self.binary and _ends_communication(frame):
                    self.checked_at = _NEVER
        tag = "" if self._unchosen is None else self._unchosen(frame)
        if tag:
            out.skipped += 1
            out.count_tags((tag,))
        else:
            out.published += 1
        out.add(
            MessageEntry(
                out.position,
                out.now,
                self.label,
                epoch,
                sequence,
                token,
                late,
                mode,
                line,
                received_ns,
                frame,
            )
        )

    def malformed(self, epoch: int, arrival: Arrival, lost: bool) -> None:
        assert arrival.fault is not None
        out = self.out
        out.malformed += 1
        out.add(
            MalformedEntry(
                out.position,
                out.now,
                self.label,
                epoch,
                arrival.sequence or None,
                arrival.token,
                lost,
                self.mode,
                arrival.line.name,
                arrival.received_ns,
                arrival.fault,
            )
        )

    def copy(self, stream: Stream, line: Line, sequence: int, frame: bytes | None, agrees: bool) -> None:
        """Drop a later copy, reporting it if it differs from the first."""
        out = self.out
        out.duplicates += 1
        if not agrees:
            line.dispute(sequence, digest_of(frame))
            out.add(
                MismatchEntry(
                    out.position, out.now, self.label, stream.epoch, sequence, line.name, frame or b""
                )
            )
