"""One group's day, folded from its journal entries into a bounded number of spans and marks."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from flex_schemas import jst
from flex_schemas.records import Control, ControlKind, MessageBody, Phase
from flex_schemas.records.journal import LineEntry, LineReport, MessageEntry
from flex_schemas.wire.layouts import TAG_OF_BODY
from flex_streams.rules._tags import is_scheduled
from flex_streams.status._views import Batch, Due, GroupLane, LineLane, Mark, MarkKind, Span

MOST_IN_A_LANE = 200

_MOST_LINES = 8
_ONE_MARK_MS = 5000
#: Ticks may be this far apart, so a line's last-heard time may jump by as much with no silence.
_TICK_MS = 120_000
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
        self._health_checks = 0
        #: The time from which the next health check is awaited; None outside communication.
        self._awaited = owed_from
        self._run: _Run | None = None
        self._ended = False

    @property
    def omitted(self) -> int:
        lines = sum(line.heard.omitted + line.downs.omitted for line in self._lines.values())
        return lines + sum(one.omitted for one in (self.marks, self._healthy, self._silences))

    def line(self, name: str) -> _Line:
        if name not in self._lines and len(self._lines) >= _MOST_LINES:
            return _Line()
        return self._lines.get(name) or self._lines.setdefault(name, _Line())

    def on_message(self, entry: MessageEntry, body: MessageBody) -> None:
        if isinstance(body, Control):
            self._on_control(body, entry)
        elif not is_scheduled(entry.frame):
            detail = f"{TAG_OF_BODY[type(body)]} for {body.exchange}/{body.code}"
            self.marks.note(MarkKind.UPDATE, entry.at, detail)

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

    def view(self, now: int, batches: tuple[Batch, ...], dues: tuple[Due, ...]) -> GroupLane:
        silences = list(self._silences.items)
        if self._awaited is not None and now - self._awaited > self._patience:
            silences.append(_Run(self._awaited, now))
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
        at, bracket = entry.at, control.phase in (Phase.START, Phase.END)
        if control.control is ControlKind.HEALTH_CHECK:
            self._health_checks += 1
            if not entry.late:
                self._alive(at)
        elif control.control is ControlKind.COMMUNICATION and bracket and not entry.late:
            self._ended = control.phase is Phase.END
            self._alive(at)
            self.marks.note(MarkKind.END if self._ended else MarkKind.START, at, "")

    def _alive(self, at: int) -> None:
        if self._awaited is not None and at - self._awaited > self._patience:
            self._silences.add(_Run(self._awaited, at))
        if self._run and at - self._run.end <= self._patience:
            self._run.end = at
        else:
            self._run = self._healthy.add(_Run(at, at))
        self._awaited = None if self._ended else at
