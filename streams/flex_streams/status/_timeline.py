"""One JST day of a feed's journal, as lanes. It describes what was heard, and leaves judging to the rules."""

from collections.abc import Iterator
from datetime import date

from flex_schemas import jst
from flex_schemas.errors import FlexError
from flex_schemas.market import Calendar
from flex_schemas.records import Counts, journal
from flex_streams.rules._heard_batches import HeardBatches
from flex_streams.sequencer import body_of
from flex_streams.settings.profile import MAX_GROUPS, FeedProfile, milliseconds
from flex_streams.status._lanes import GroupTrack, Marks
from flex_streams.status._views import Batch, DayTimeline, Due, MarkKind, Span

_RAW_SHOWN = 160


class Timeline:
    def __init__(self, day: date, first: int, profile: FeedProfile) -> None:
        self._day = day
        self._first = self._last = first
        self._profile = profile
        self._counts = Counts()
        self._marks = Marks()
        self._batches = HeardBatches(day, first, profile)
        self._groups: dict[str, GroupTrack] = {}
        self._patience = milliseconds(profile.rules.health_check_seconds)
        business = Calendar(profile.calendar.closed, profile.calendar.open).is_business_day(day)
        self._carries = profile.carries if business else {}
        for group in profile.groups:
            for line in group.lines:
                self._group(group.label).line(line)
            self._group(group.label)

    def add(self, entry: journal.Entry) -> None:
        at = self._last = entry.at
        if isinstance(entry, journal.MessageEntry):
            return self._on_message(entry)
        self._batches.add_other(entry)
        match entry:
            case journal.TickEntry():
                self._counts = entry.counts
                for report in entry.groups:
                    for line in report.lines:
                        self._group(report.group).on_report(line, at)
            case journal.LineEntry():
                self._group(entry.group).on_line(entry)
            case journal.GapEntry(first=first, last=last):
                numbers = f"sequence {first}" + f" to {last}" * (last > first)
                self._group(entry.group).marks.note(MarkKind.GAP, at, numbers, last - first + 1)
            case journal.MalformedEntry(fault=fault):
                raw = repr(fault.raw[:_RAW_SHOWN])[1:] + "..." * (len(fault.raw) > _RAW_SHOWN)
                marks = self._group(entry.group).marks if entry.group else self._marks
                marks.note(
                    MarkKind.MALFORMED, at, f"{fault.field} at offset {fault.offset} {fault.reason}: {raw}"
                )
            case journal.ResetEntry():
                self._group(entry.group).marks.note(MarkKind.RESET, at, f"after sequence {entry.after}")
            case journal.MismatchEntry():
                detail = f"sequence {entry.sequence} on {entry.line}"
                self._group(entry.group).marks.note(MarkKind.MISMATCH, at, detail)
            case journal.JoinEntry():
                self._group(entry.group).marks.note(MarkKind.JOIN, at, f"at sequence {entry.sequence}")
            case journal.OverflowEntry():
                self._marks.note(MarkKind.OVERFLOW, at, entry.line, entry.count)

    def view(self) -> DayTimeline:
        times, groups = self._profile.timetable, sorted(self._groups.items())
        return DayTimeline(
            Span(jst.from_ms(self._first), jst.from_ms(self._last)),
            Span(
                jst.from_ms(jst.ms_at(self._day, times.start)), jst.from_ms(jst.ms_at(self._day, times.end))
            ),
            tuple(
                track.view(self._last, tuple(self._heard(label)), tuple(self._dues(label)))
                for label, track in groups
            ),
            self._marks.view(),
            self._counts,
            bool(self._profile.carries),
            self._marks.omitted + self._batches.omitted + sum(track.omitted for _, track in groups),
        )

    def _on_message(self, entry: journal.MessageEntry) -> None:
        track = self._group(entry.group)
        try:
            body = body_of(entry, self._profile.layout)
        except FlexError as error:
            return track.marks.note(MarkKind.MALFORMED, entry.at, str(error))
        track.on_message(entry, body)
        self._batches.add_message(entry, body)

    def _group(self, label: str) -> GroupTrack:
        if track := self._groups.get(label):
            return track
        start = jst.ms_at(self._day, self._profile.timetable.start)
        owed = label in self._carries and self._first <= start
        track = GroupTrack(label, self._patience, start if owed else None)
        if len(self._groups) < 2 * MAX_GROUPS:
            self._groups[label] = track
        else:
            self._marks.omitted += 1
        return track

    def _heard(self, label: str) -> Iterator[Batch]:
        for one in self._batches.on_group(label):
            start, end = jst.from_ms(one.started_at), jst.from_ms(max(one.started_at, one.last_at))
            day = one.business_day if one.count else None
            yield Batch(one.kind, start, end, one.count, day, one.opened, one.closed)

    def _dues(self, label: str) -> Iterator[Due]:
        times, grace = self._profile.timetable, milliseconds(self._profile.rules.schedule_grace_seconds)
        close = jst.ms_at(self._day, times.close)
        for clock, kind, _ in times.batches():
            due = jst.ms_at(self._day, clock)
            if kind not in self._carries.get(label, ()) or due < self._first:
                continue
            starts = (one.started_at for one in self._batches.on_group(label) if one.kind is kind)
            if not any((close if due >= close else 0) <= start <= due + grace for start in starts):
                yield Due(kind, jst.from_ms(due), evening=due >= close, missed=self._last >= due + grace)
