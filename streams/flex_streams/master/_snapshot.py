"""One business day's issues as they stood at a moment, by running the rules up to it."""

from collections.abc import Sequence
from datetime import date, datetime, time
from functools import lru_cache

import msgspec
from pydantic import ValidationError

from flex_schemas import jst
from flex_schemas.capture import Capture
from flex_schemas.errors import FlexError
from flex_schemas.market import Calendar
from flex_schemas.records import ChangeKind, Completeness, Exchange, Issue, JournalRecord, Source, Verdict
from flex_schemas.records.journal import Entry, MessageEntry, day_of_position, first_position
from flex_streams.rules import FeedRules
from flex_streams.sequencer import capture_entries
from flex_streams.sequencer._opened import Opened
from flex_streams.settings import FeedProfile, KafkaSettings

_NS_IN_MS = 1_000_000


class Snapshot(msgspec.Struct, frozen=True):
    business_day: date
    #: By exchange and code.
    issues: tuple[Issue, ...]
    #: The last verdict on the day, if there was one.
    verdict: Verdict | None
    #: The feed time that was reached.
    as_of: datetime
    notes: tuple[str, ...] = ()
    #: The exchange and code of each issue that the day's whole list dropped. Its record may still be here.
    delisted: frozenset[tuple[Exchange, str]] = frozenset()

    @property
    def complete(self) -> bool:
        return self.verdict is not None and self.verdict.status is Completeness.COMPLETE


class _Folding:
    """Keeps only the days that may yet be the answer, so memory does not grow with the input."""

    def __init__(self, feed: str, day: date | None, as_of: datetime | time | None) -> None:
        self.rules = FeedRules(feed)
        self.done = False
        self._wanted = day
        self._as_of = as_of
        self._until: int | None = None
        self._own_day: date | None = None
        self._reached: int | None = None
        self._days: dict[date, dict[str, Issue]] = {}
        self._verdicts: dict[date, Verdict] = {}
        self._delisted: dict[date, set[tuple[Exchange, str]]] = {}
        if isinstance(as_of, datetime):
            self._until = jst.to_ns(as_of) // _NS_IN_MS
        elif as_of is not None and day is not None:
            self._until = jst.ms_at(day, as_of)

    def add(self, entries: Sequence[Entry], profile: FeedProfile, source: Source) -> None:
        if not entries:
            return
        messages = [entry.at for entry in entries if isinstance(entry, MessageEntry)]
        if isinstance(self._as_of, time) and self._until is None and messages:
            self._until = jst.ms_at(jst.day_of(messages[0] * _NS_IN_MS), self._as_of)
        if self._until is not None and entries[-1].at > self._until:
            if self._reached is None and entries[0].at > self._until:
                asked, begins = moment_text(self._until), moment_text(entries[0].at)
                raise FlexError(f"nothing was known at {asked}: the data begins at {begins}")
            self.rules.fold(entries, profile, source, until_ms=self._until)
            self._reached, self.done = self._until, True
            self._own_day = jst.day_of(self._until * _NS_IN_MS)
        else:
            self.rules.fold(entries, profile, source)
            self._reached = max(entries[-1].at, self._reached or 0)
        if heard := [at for at in messages if at <= self._reached]:
            self._own_day = max(jst.day_of(heard[-1] * _NS_IN_MS), self._own_day or date.min)
        self._collect()

    def snapshot(self, name: str) -> Snapshot:
        if self._reached is None:
            raise FlexError(f"{name} holds nothing")
        self._collect()
        as_of, notes = jst.from_ms(self._reached), []
        asked = date.min if self._until is None else jst.day_of(self._until * _NS_IN_MS)
        days = [day for day in self._days if day >= asked] or self._days
        day = self._wanted or min(days, default=self.rules.status().business_day)
        if self._until is not None and self._until > self._reached:
            notes.append(f"{name} ends at {moment_text(self._reached)}, before {moment_text(self._until)}")
        issues = self._days.get(day, {})
        if not issues:
            notes.append(f"{name} had no issues for {day} by {moment_text(self._reached)}")
        found = tuple(issues[key] for key in sorted(issues))
        delisted = frozenset(self._delisted.get(day, ()))
        return Snapshot(day, found, self._verdicts.get(day), as_of, tuple(notes), delisted)

    def _keeps(self, day: date) -> bool:
        return day == self._wanted if self._wanted else day >= (self._own_day or date.min)

    def _collect(self) -> None:
        # Tombstones are not followed: a day that the topic has let go is still a day of this input.
        outputs = self.rules.drain()
        for change in outputs.changes:
            delisted = self._delisted.setdefault(change.business_day, set())
            if change.change is ChangeKind.DELISTED:
                delisted.add((change.exchange, change.code))
            elif change.change is ChangeKind.LISTED:
                delisted.discard((change.exchange, change.code))
        self._delisted = {day: keys for day, keys in self._delisted.items() if self._keeps(day)}
        for issue in outputs.issues:
            if self._keeps(issue.business_day):
                self._days.setdefault(issue.business_day, {})[issue.key] = issue
        self._days = {day: issues for day, issues in self._days.items() if self._keeps(day)}
        self._verdicts |= {verdict.business_day: verdict for verdict in self.rules.status().verdicts}
        self._verdicts = {day: verdict for day, verdict in self._verdicts.items() if self._keeps(day)}


def moment_text(time_ms: int) -> str:
    return f"{jst.from_ms(time_ms):%Y-%m-%d %H:%M:%S}"


def snapshot_of_capture(
    capture: Capture,
    profile: FeedProfile,
    *,
    feed: str = "capture",
    day: date | None = None,
    as_of: datetime | time | None = None,
) -> Snapshot:
    """A capture's issues for `day`: by default that of `as_of` or its last message, or the next with issues.

    An `as_of` with no date is on `day`, or else on the day of the first message.
    """
    folding = _Folding(feed, day, as_of)
    opened = Opened(capture)
    for entries in capture_entries(opened.capture, profile):
        folding.add(entries, profile, opened.source)
        if folding.done:
            break
    return folding.snapshot(capture.name)


def snapshot_of_journal(
    settings: KafkaSettings, feed: str, as_of: datetime, *, day: date | None = None
) -> Snapshot:
    """What a feed's agents knew at a moment. Raises FlexError if Kafka has let go of what that takes."""
    from flex_streams.kafka import Topic, TopicReader

    folding, unreadable = _Folding(feed, day, as_of), list[str]()
    first: Entry | None = None
    profile_of = lru_cache(maxsize=1)(FeedProfile.model_validate_json)

    def report(problem: str) -> None:
        unreadable.append(problem)
        folding.rules.report_unreadable(*problem.removeprefix("passed ").split(": ", 1))

    with TopicReader(settings, Topic.JOURNAL, key=feed, on_undecodable=report) as reader:
        trimmed = any(reader.positions.values())
        for received in reader.to_end():
            record: JournalRecord | None = received.record
            first = first or next(iter(record.entries if record else ()), None)
            try:
                if record:
                    folding.add(record.entries, profile_of(record.profile), record.source)
            except ValidationError:
                where = f"{reader.name} partition {received.partition} offset {received.offset}"
                report(f"passed {where}: its feed settings cannot be read")
            if folding.done:
                break
    snapshot = folding.snapshot(f"the journal of feed {feed}")
    if first and not snapshot.complete:
        _check_held(snapshot, first, folding.rules.profile, trimmed)
    return msgspec.structs.replace(snapshot, notes=(*unreadable[:10], *snapshot.notes))


def _check_held(snapshot: Snapshot, first: Entry, profile: FeedProfile, trimmed: bool) -> None:
    """A day's data starts on the evening before. `trimmed`: records of some feed have expired."""
    day, begins = snapshot.business_day, day_of_position(first.position)
    following = Calendar(profile.calendar.closed, profile.calendar.open).next_business_day(begins)
    if trimmed and first.position != first_position(begins):
        lacking = day <= following
    else:
        lacking = not snapshot.issues and (day < begins or (trimmed and day == begins))
    if lacking:
        raise FlexError(
            f"Kafka no longer holds {day} whole: the feed's journal begins at {moment_text(first.at)}. "
            "Read the day from the bridge's recording, or from an archive with --archive"
        )
