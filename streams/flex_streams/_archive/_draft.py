"""One JST day on its way into an archive."""

from collections import defaultdict
from datetime import date
from typing import Any

import msgspec

from flex_schemas import jst
from flex_schemas.market import Calendar
from flex_schemas.records import (
    Anomaly,
    Control,
    ControlKind,
    Event,
    Issue,
    IssueChange,
    JournalRecord,
    MessageBody,
    Phase,
    Record,
    Verdict,
)
from flex_schemas.records.journal import MessageEntry
from flex_streams._archive._folder import ArchiveDirectory, Day, parquet_writer, put
from flex_streams._arrow import MOMENT, arrow, compute, records_of, table_of, table_of_events
from flex_streams.rules._history import History, Step
from flex_streams.sequencer import body_of, events_of
from flex_streams.settings import FeedProfile

#: The tables that are partitioned by business day: their records, and the columns that name one thing.
_VERSIONED: dict[str, tuple[type[Record], tuple[str, ...]]] = {
    "issues": (Issue, ("exchange", "code")),
    "verdicts": (Verdict, ("business_day",)),
    "changes": (IssueChange, ("id",)),
}
#: A verdict's counts change with every message of a batch, and follow from `issues/`.
_COUNTS = ("issue_count", "suspect_count", "missing_count")
_ENTRIES_IN_A_ROW_GROUP = 8192
_Known = list[tuple[int, Record]]


class Draft:
    def __init__(self, folder: ArchiveDirectory, rules: History, day: Day) -> None:
        self.day = day
        self._folder, self._rules = folder, rules
        self._versions: dict[tuple[str, date], dict[object, _Known]] = defaultdict(dict)
        self._verdicts: list[Verdict] = []
        self._anomalies: _Known = []
        self._events: list[Event] = []
        self._journal: list[JournalRecord] = []
        self._latest: dict[str, MessageEntry] = {}
        self._waiting = 0
        self._writers: dict[str, Any] = {}

    def add(self, record: JournalRecord, profile: FeedProfile) -> None:
        """Take entries of this day that are all new."""
        day, entries = self.day, record.entries
        for step in self._rules.steps(entries, profile, record.source):
            self._note(step)
        self._events += events_of(entries, record.feed, record.source, profile)
        self._journal.append(record)
        day.last_at, day.last_position = entries[-1].at, entries[-1].position
        messages = [one for one in entries if type(one) is MessageEntry]
        day.messages = (day.messages or 0) + len(messages)
        day.has_messages = bool(day.messages)
        self._latest |= {one.group: one for one in messages if not one.late}
        day.unfinished = self._is_unfinished(profile)
        self._waiting += len(entries)
        if self._waiting >= _ENTRIES_IN_A_ROW_GROUP:
            self._flush()

    def write(self, earlier: list[Day], replaced: list[date]) -> None:
        """Put the files in place, over those of an earlier attempt that told of the days in `replaced`."""
        self._flush()
        self._append("anomalies", _dated(Anomaly, self._anomalies))
        self.close()
        for table in self._writers:
            put(self._folder.spare(table), self._folder.file(table, self.day.day))
        self.day.business_days = sorted({day for _, day in self._versions})
        held = {day for one in earlier for day in one.business_days}
        cut = earlier[-1].last_at if earlier else 0
        for table in _VERSIONED:
            for day in {*self.day.business_days, *replaced}:
                self._merge(table, day, cut if day in held else None)

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()

    def _is_unfinished(self, profile: FeedProfile) -> bool:
        day, calendar = self.day, Calendar(profile.calendar.closed, profile.calendar.open)
        if day.last_at >= jst.ms_at(day.day, profile.timetable.end) or not calendar.is_business_day(day.day):
            return False
        lasts = (body_of(one, profile.layout) for one in self._latest.values())
        return not (self._latest and all(map(_is_end, lasts)))

    def _note(self, step: Step) -> None:
        at, outputs = step.at, step.outputs
        for issue in outputs.issues:
            self._version("issues", issue.business_day, (issue.exchange, issue.code), at, issue)
        for change in outputs.changes:
            self._version("changes", change.business_day, change.id, at, change)
        if step.verdicts is not self._verdicts:
            self._verdicts = step.verdicts
            for verdict in step.verdicts:
                self._version("verdicts", verdict.business_day, None, at, verdict)
        for anomaly in outputs.anomalies:
            self._anomalies.append((at, anomaly))
            self.day.anomalies += anomaly.revision == 1

    def _version(self, table: str, day: date, key: object, at: int, record: Record) -> None:
        known = self._versions[table, day].setdefault(key, [])
        if known and known[-1][0] == at:
            known.pop()
        if not known or known[-1][1] != record:
            known.append((at, record))

    def _flush(self) -> None:
        records = arrow.array(map(msgspec.msgpack.encode, self._journal), arrow.binary())
        self._append("journal", arrow.table({"record": records}))
        self._append("events", table_of_events(self._events))
        self.day.events += len(self._events)
        self._events, self._journal, self._waiting = [], [], 0

    def _append(self, table: str, rows: Any) -> None:
        if table not in self._writers:
            self._writers[table] = parquet_writer(self._folder.spare(table), rows.schema)
        self._writers[table].write_table(rows)

    def _merge(self, table: str, day: date, cut: int | None) -> None:
        """Add the new versions to a business day's file, after those that were known by `cut`."""
        kind, keys = _VERSIONED[table]
        new = self._versions[table, day]
        before: _Known = []
        parts = []
        if cut is not None:
            stored = self._folder.read(table, day)
            old = stored.filter(compute.field("known_from") <= jst.from_ms(cut))
            if kind is Verdict or old.drop_columns("known_to").schema != _dated(kind, []).schema:
                times = [at // 1000 for at in old["known_from"].cast("int64").to_pylist()]
                before = list(zip(times, records_of(kind, old), strict=True))
            else:
                parts.append(old.drop_columns("known_to"))
            if kind is Verdict and before and new and new[None][0][1] == before[-1][1]:
                del new[None][0]  # each step repeats the verdicts, so the day's first may be no news
            if not any(new.values()) and len(old) == len(stored):
                return
        parts.append(_dated(kind, [*before, *(one for known in new.values() for one in known)]))
        rows = arrow.concat_tables(parts).sort_by([(name, "ascending") for name in (*keys, "known_from")])
        things = list(zip(*(rows[name].to_pylist() for name in keys), strict=True))
        following = [n + 1 if things[n + 1 : n + 2] == [thing] else None for n, thing in enumerate(things)]
        rows = rows.append_column("known_to", rows["known_from"].take(arrow.array(following, arrow.int64())))
        with parquet_writer(spare := self._folder.spare(table), rows.schema) as writer:
            writer.write_table(rows)
        put(spare, self._folder.file(table, day))


def _is_end(body: MessageBody) -> bool:
    return isinstance(body, Control) and (body.control, body.phase) == (ControlKind.COMMUNICATION, Phase.END)


def _dated(kind: type[Record], known: _Known) -> Any:
    rows = table_of(kind, [record for _, record in known])
    rows = rows.drop_columns(_COUNTS) if kind is Verdict else rows
    return rows.append_column("known_from", arrow.array([at * 1000 for at, _ in known], MOMENT))
