"""One group's day, folded from its journal entries into a bounded number of spans and marks."""

from dataclasses import dataclass
from datetime import date
from typing import Generic, TypeVar

from flex_schemas import jst, wire
from flex_schemas.errors import FlexError
from flex_schemas.records import BatchKind, Control, ControlKind, Phase
from flex_schemas.records.journal import LineEntry, LineReport, MessageEntry
from flex_schemas.wire.layouts import HEADER_SIZE
from flex_streams.sequencer import body_of
from flex_streams.status._views import Batch, Due, GroupLane, LineLane, Mark, MarkKind, Span

MOST_IN_A_LANE = 200

_MOST_LINES = 8
_ONE_MARK_MS = 5000
#: Ticks may be this far apart, so a line's last-heard time may jump by as much with no silence.
_TICK_MS = 120_000
_SCHEDULED = b"%d" % wire.SCHEDULED
_TYPE, _TAG = slice(18, 21), slice(HEADER_SIZE, HEADER_SIZE + 2)
_KINDS = {
    b"II": (BatchKind.ISSUE_INFORMATION,),
    b"BP": (BatchKind.BASE_PRICE, BatchKind.CB_BASE_PRICE),
    b"MG": (BatchKind.MULTICAST_GROUP,),
}
_Item = TypeVar("_Item")


class _Bounded(Generic[_Item]):
    """Keeps the first items, where a cause is, and the latest, where the present is."""

    def __init__(self) -> None:
        self.items: list[_Item] = []
        self.omitted = 0

    def add(self, item: _Item) -> _Item:
        if len(self.items) >= MOST_IN_A_LANE:
            del self.items[MOST_IN_A_LANE // 2]
            self.omitted += 1
        self.items.append(item)
        return item


@dataclass(slots=True)
class _Run:
    start: int
    end: int

    def view(self) -> Span:
        return Span(jst.from_ms(self.start), jst.from_ms(self.end))


@dataclass(slots=True)
class _Mark:
    kind: MarkKind
    at: int
    count: int
    detail: str


@dataclass(slots=True)
class _Batch:
    kind: BatchKind
    start: int
    end: int
    opened: bool
    closed: bool = False
    messages: int = 0
    business_day: date | None = None


class Marks(_Bounded[_Mark]):
    def note(self, kind: MarkKind, at: int, detail: str, count: int = 1) -> None:
        for mark in reversed(self.items):
            if at - mark.at > _ONE_MARK_MS:
                break
            if mark.kind is kind:
                mark.count += count
                return
        self.add(_Mark(kind, at, count, detail))

    def view(self) -> tuple[Mark, ...]:
        return tuple(Mark(mark.kind, jst.from_ms(mark.at), mark.count, mark.detail) for mark in self.items)


class _Line:
    def __init__(self) -> None:
        self.heard = _Bounded[_Run]()
        self.downs = _Bounded[_Run]()
        self.report: LineReport | None = None
        self.run: _Run | None = None
        self.down: _Run | None = None

    def hear(self, at: int, patience: int, since: int | None = None) -> None:
        if self.heard.items and at <= self.heard.items[-1].end:
            return
        if self.run and at - self.run.end <= patience + _TICK_MS:
            self.run.end = at
        else:
            self.run = self.heard.add(_Run(at if since is None else since, at))

    def view(self, name: str, now: int) -> LineLane:
        report = self.report or LineReport(name, False, 0, 0, None)
        return LineLane(
            name,
            report.frames,
            report.first_copies,
            None if report.last_heard is None else jst.from_ms(report.last_heard),
            tuple(run.view() for run in self.heard.items),
            tuple((_Run(run.start, now) if run is self.down else run).view() for run in self.downs.items),
        )


class GroupTrack:
    """`owed_from` is when the timetable has it start, if it is watched. `patience` is a health check's."""

    def __init__(self, label: str, patience: int, owed_from: int | None) -> None:
        self.marks = Marks()
        self._label = label
        self._patience = patience
        self._lines: dict[str, _Line] = {}
        self._healthy = _Bounded[_Run]()
        self._silences = _Bounded[_Run]()
        self._batches = _Bounded[_Batch]()
        self._running: dict[BatchKind, _Batch] = {}
        self._health_checks = 0
        #: The time from which the next health check is awaited; None outside communication.
        self._awaited = owed_from
        self._run: _Run | None = None
        self._ended = False

    @property
    def omitted(self) -> int:
        lines = sum(line.heard.omitted + line.downs.omitted for line in self._lines.values())
        return lines + sum(one.omitted for one in (self.marks, self._healthy, self._silences, self._batches))

    def line(self, name: str) -> _Line:
        if name not in self._lines and len(self._lines) >= _MOST_LINES:
            return _Line()
        return self._lines.get(name) or self._lines.setdefault(name, _Line())

    def on_message(self, entry: MessageEntry) -> None:
        kinds = _KINDS.get(entry.frame[_TAG]) if entry.group.isdigit() else None
        try:
            if kinds is None:
                if isinstance(body := body_of(entry), Control):
                    self._on_control(body, entry)
            elif entry.frame[_TYPE] == _SCHEDULED:
                self._on_scheduled(kinds, entry)
            elif not isinstance(body := body_of(entry), Control):
                detail = f"{entry.frame[_TAG].decode()} for {body.exchange}/{body.code}"
                self.marks.note(MarkKind.UPDATE, entry.at, detail)
        except FlexError as error:
            self.marks.note(MarkKind.MALFORMED, entry.at, str(error))

    def on_line(self, entry: LineEntry) -> None:
        line = self.line(entry.line)
        if entry.up:
            if line.down:
                line.down.end, line.down = entry.at, None
            line.hear(entry.at, self._patience)
            if self._awaited is None and not self._ended:
                self._awaited = entry.at
        elif not line.down:
            line.down, line.run = line.downs.add(_Run(entry.since, entry.at)), None

    def on_report(self, report: LineReport, at: int) -> None:
        line = self.line(report.line)
        line.report = report
        if report.last_heard is None:
            return
        # A tick says only when a line was last heard. If the group has just come back, the line came with it.
        back = self._run and 0 <= report.last_heard - self._run.start <= _TICK_MS
        line.hear(report.last_heard, self._patience, self._run.start if self._run and back else None)
        if at - report.last_heard > self._patience:
            line.run = None

    def began(self, kind: BatchKind, start: int, end: int) -> bool:
        """Whether a batch of the kind began between two times."""
        return any(batch.kind is kind and start <= batch.start <= end for batch in self._batches.items)

    def view(self, now: int, dues: tuple[Due, ...]) -> GroupLane:
        silences = list(self._silences.items)
        if self._awaited is not None and now - self._awaited > self._patience:
            silences.append(_Run(self._awaited, now))
        batches = tuple(
            Batch(
                b.kind,
                jst.from_ms(b.start),
                jst.from_ms(b.end),
                b.messages,
                b.business_day,
                b.opened,
                b.closed,
            )
            for b in self._batches.items
        )
        return GroupLane(
            self._label,
            self._health_checks,
            tuple(run.view() for run in self._healthy.items),
            tuple(run.view() for run in silences),
            batches,
            dues,
            self.marks.view(),
            tuple(line.view(name, now) for name, line in sorted(self._lines.items())),
        )

    def _on_control(self, control: Control, entry: MessageEntry) -> None:
        at = entry.at
        if control.control is ControlKind.HEALTH_CHECK:
            self._health_checks += 1
            if not entry.late:
                self._alive(at)
        elif control.control is ControlKind.COMMUNICATION:
            if not entry.late and control.phase in (Phase.START, Phase.END):
                self._ended = control.phase is Phase.END
                self._alive(at)
                self.marks.note(MarkKind.END if self._ended else MarkKind.START, at, "")
        elif control.control is not ControlKind.UNKNOWN:
            self._on_bracket(BatchKind(control.control.value), control.phase, entry)

    def _alive(self, at: int) -> None:
        if self._awaited is not None and at - self._awaited > self._patience:
            self._silences.add(_Run(self._awaited, at))
        if self._run and at - self._run.end <= self._patience:
            self._run.end = at
        else:
            self._run = self._healthy.add(_Run(at, at))
        self._awaited = None if self._ended else at

    def _on_bracket(self, kind: BatchKind, phase: Phase | None, entry: MessageEntry) -> None:
        batch = self._running.get(kind)
        if phase is Phase.START and entry.late and batch:
            batch.opened = True
        elif phase is Phase.START:
            self._begin(kind, entry.at, opened=True)
        elif phase is Phase.END:
            if batch is None or (batch.closed and entry.at - batch.end > _ONE_MARK_MS):
                batch = self._begin(kind, entry.at, opened=False)
            batch.closed, batch.end = True, batch.end if entry.late else entry.at

    def _on_scheduled(self, kinds: tuple[BatchKind, ...], entry: MessageEntry) -> None:
        batch = None
        for kind in kinds:
            known = self._running.get(kind)
            arriving = known and not known.closed and entry.at - known.end <= _TICK_MS
            if known and (arriving or (entry.late and batch is None)):
                batch = known
        batch = batch or self._begin(kinds[0], entry.at, opened=False)
        if batch.business_day is None and not isinstance(body := body_of(entry), Control):
            batch.business_day = body.business_day
        batch.messages += 1
        if not entry.late:
            batch.end = entry.at

    def _begin(self, kind: BatchKind, at: int, *, opened: bool) -> _Batch:
        self._running[kind] = self._batches.add(_Batch(kind, at, at, opened))
        return self._running[kind]
