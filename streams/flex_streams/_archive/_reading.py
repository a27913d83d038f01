"""Answers from an archive. A lookup opens only the files of the business day that it is about."""

from collections import Counter
from collections.abc import Iterator
from datetime import date, datetime, time
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec.structs import replace

from flex_schemas import jst
from flex_schemas.errors import FlexError
from flex_schemas.records import (
    Anomaly,
    ChangeKind,
    Issue,
    IssueChange,
    JournalRecord,
    Quality,
    Record,
    Verdict,
)
from flex_streams._archive._folder import INDEX, ArchiveDirectory, reading
from flex_streams._arrow import compute, records_of
from flex_streams.master import Snapshot
from flex_streams.master._snapshot import moment_text

_Record = TypeVar("_Record", bound=Record)
_LISTINGS = (ChangeKind.LISTED, ChangeKind.DELISTED)


class Archive:
    def __init__(self, path: Path) -> None:
        self._folder = ArchiveDirectory(path)
        self.name = self._folder.name
        if (index := self._folder.index()) is None:
            raise FlexError(f"{path} is no archive: it has no {INDEX}. `flexbus archive --out` makes one")
        if not index.days:
            raise FlexError(f"{self.name} holds nothing")
        self.feed, self._held = index.feed, index.days
        #: The JST days that it holds, in order.
        self.days = [one.day for one in index.days]
        #: The last of them that had messages.
        self.latest = max((one.day for one in index.days if one.has_messages), default=self.days[0])
        self.business_days = sorted({day for one in index.days for day in one.business_days})

    def journal(self, first: date | None = None, last: date | None = None) -> Iterator[JournalRecord]:
        """Every entry of these JST days, once and in order."""
        for day in self._between(first, last):
            with reading(self._folder.file("journal", day)):
                for record in self._folder.read("journal", day)["record"]:
                    yield msgspec.msgpack.decode(record.as_py(), type=JournalRecord)

    def anomalies(self, first: date | None = None, last: date | None = None) -> Iterator[Anomaly]:
        """Every revision that became known on these JST days."""
        for day in self._between(first, last):
            with reading(self._folder.file("anomalies", day)):
                yield from records_of(Anomaly, self._folder.read("anomalies", day))

    def snapshot(self, day: date | None = None, as_of: datetime | time | None = None) -> Snapshot:
        """As `snapshot_of_capture`, but that a time alone is on `day` or else on the latest with messages."""
        begins, ends, latest = self._held[0].first_at, self._held[-1].last_at, self.latest
        if isinstance(as_of, time):
            as_of = datetime.combine(day or latest, as_of)
        until = ends if as_of is None else jst.to_ns(as_of) // 1_000_000
        if until < begins:
            raise FlexError(f"nothing was known at {moment_text(until)}: {self._extent()}")
        self._check_unbroken(until, day)
        if day and day not in self.business_days:
            raise FlexError(f"there is nothing for {day}: {self._extent()}")
        at, asked = min(until, ends), latest if as_of is None else jst.from_ms(until).date()
        ahead = [one for one in self.business_days if one >= asked]
        behind = [one for one in self.business_days if latest <= one < asked]
        found = ((one, self._known("issues", Issue, one, at)) for one in self._told(day, ahead + behind, at))
        day, issues = next((one for one in found if one[1]), (day or min(ahead, default=asked), []))
        notes = [f"{self.name} ends at {moment_text(ends)}, before {moment_text(until)}"] * (until > ends)
        notes += [
            f"{day} is archived only until {moment_text(one.last_at)}, before the feed's end"
            for one in self._held
            if one.day == day and one.unfinished and at >= one.last_at
        ]
        if not issues:
            notes.append(f"{self.name} had no issues for {day} by {moment_text(at)}")
        changes = self._known("changes", IssueChange, day, at)
        listings = {(one.exchange, one.code): one.change for one in changes if one.change in _LISTINGS}
        delisted = frozenset(key for key, change in listings.items() if change is ChangeKind.DELISTED)
        issues.sort(key=lambda issue: issue.key)
        verdict = next((_counted(one, issues) for one in self._known("verdicts", Verdict, day, at)), None)
        return Snapshot(day, tuple(issues), verdict, jst.from_ms(at), tuple(notes), delisted)

    def _told(self, wanted: date | None, days: list[date], at: int) -> list[date]:
        """The day that is wanted, or else those of `days` that anything can have been known of."""
        begun = [one.first_at <= at for one in self._held].count(True)
        known = {day for one in self._held[: begun + 1] for day in one.business_days}
        return [wanted] if wanted else [day for day in days if day in known]

    def _known(self, table: str, kind: type[_Record], day: date, at: int) -> list[_Record]:
        if day not in self.business_days:
            return []
        since, until, moment = compute.field("known_from"), compute.field("known_to"), jst.from_ms(at)
        with reading(self._folder.file(table, day)):
            rows = self._folder.read(table, day)
            current = rows.filter((since <= moment) & (until.is_null() | (until > moment)))
            return records_of(kind, current.sort_by("known_from"))

    def _check_unbroken(self, until: int, day: date | None) -> None:
        """What was passed over must not be answered from the day before it."""
        for before, after in pairwise(self._held):
            skipped = day is not None and before.day < day < after.day and until > before.last_at
            if after.after_break and (skipped or before.last_at < until < after.first_at):
                span = f"{moment_text(before.last_at)} to {moment_text(after.first_at)}"
                raise FlexError(f"{self.name} lacks {span}, which was passed over with --since")

    def _between(self, first: date | None, last: date | None) -> list[date]:
        return [day for day in self.days if (first or date.min) <= day <= (last or date.max)]

    def _extent(self) -> str:
        first, last = self._held[0].first_at, self._held[-1].last_at
        return f"{self.name} begins at {moment_text(first)} and ends at {moment_text(last)}"


def _counted(verdict: Verdict, issues: list[Issue]) -> Verdict:
    counts = Counter(issue.quality for issue in issues)
    suspect, missing = counts[Quality.SUSPECT], counts[Quality.MISSING]
    return replace(verdict, issue_count=len(issues), suspect_count=suspect, missing_count=missing)
