"""A feed's latest days: timelines, anomalies, changes and verdicts. Page and report both draw on it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date

from flex_schemas.jst import JST
from flex_schemas.records import (
    Anomaly,
    AnomalyKind,
    AnomalyStatus,
    FeedStatus,
    IssueChange,
    Mode,
    Source,
    Verdict,
)
from flex_schemas.records.journal import Entry, day_of_position
from flex_streams._explain.records import Reception
from flex_streams.rules.alarms.watch import LASTING
from flex_streams.settings import FeedProfile
from flex_streams.status._timeline import Timeline
from flex_streams.status._views import AnomalyView, DaySummary, DayView, Standing, VerdictStatus, VerdictView

MOST_ANOMALIES = 1000
MOST_CHANGES = 1000

_STATES = (*LASTING, AnomalyKind.BRIDGE_SILENT)

#: Gives the name of an issue such as `XTKS/7203` on a business day.
Namer = Callable[[str, date], str | None]


@dataclass
class _Day:
    timeline: Timeline | None = None
    anomalies: dict[str, Anomaly] = field(default_factory=dict)
    changes: dict[str, IssueChange] = field(default_factory=dict)
    #: The verdicts of the last status seen that day, and its revision.
    verdicts: tuple[VerdictView, ...] = ()
    revision: int = -1
    anomalies_omitted: int = 0
    changes_omitted: int = 0


def verdict_view(verdict: Verdict, status: FeedStatus | None = None) -> VerdictView:
    fields = {name: getattr(verdict, name) for name in verdict.__struct_fields__}
    fields["status"] = VerdictStatus[verdict.status.name]
    return VerdictView(**fields, as_of=status.as_of if status else None)


class History:
    """Takes records in any order and any number of times, but the journal's entries in their own order."""

    def __init__(self, feed: str, most_days: int) -> None:
        self.feed = feed
        self.source: Source | None = None
        self.mode: Mode | None = None
        #: Whether earlier days have been let go.
        self.cut = False
        self._most_days = most_days
        self._days: dict[date, _Day] = {}
        #: Open states of the feed, such as a line that is down, raised on days that have been let go.
        self._older: dict[str, Anomaly] = {}
        self._position = -1

    @property
    def days(self) -> list[date]:
        return sorted(self._days)

    def add_entries(self, entries: Iterable[Entry], profile: FeedProfile) -> None:
        timeline = None
        for entry in entries:
            if entry.position <= self._position:
                continue
            if timeline is None or entry.position != self._position + 1:
                day = day_of_position(entry.position)
                kept = self._day(day)
                timeline = kept.timeline = kept.timeline or Timeline(day, entry.at, profile)
            self._position = entry.position
            timeline.add(entry)

    def add_anomaly(self, anomaly: Anomaly) -> None:
        day = anomaly.raised_at.astimezone(JST).date()
        kept = self._day(day)
        book = kept.anomalies if day in self._days else self._older
        if known := book.get(anomaly.id):
            if anomaly.revision >= known.revision:
                book[anomaly.id] = anomaly
        elif len(book) >= MOST_ANOMALIES:
            kept.anomalies_omitted += anomaly.revision == 1
        elif book is not self._older or _matters(anomaly, min(self._days)):
            book[anomaly.id] = anomaly

    def add_change(self, change: IssueChange) -> None:
        kept = self._day(change.at.astimezone(JST).date())
        if len(kept.changes) < MOST_CHANGES or change.id in kept.changes:
            kept.changes[change.id] = change
        else:
            kept.changes_omitted += 1

    def add_status(self, status: FeedStatus) -> None:
        kept = self._day(status.as_of.astimezone(JST).date())
        if status.revision >= kept.revision:
            current = (one for one in status.verdicts if one.business_day >= status.business_day)
            kept.verdicts = tuple(verdict_view(one, status) for one in current)
            kept.revision = status.revision

    def last_verdicts(self, day: date) -> tuple[VerdictView, ...]:
        reason = "Kafka no longer holds a status from that day: the feeds topic keeps only the latest."
        return self._days[day].verdicts or (
            VerdictView(business_day=day, status=VerdictStatus.UNKNOWN, reasons=(reason,)),
        )

    def summaries(self, verdicts: Mapping[date, tuple[VerdictView, ...]]) -> tuple[DaySummary, ...]:
        """Each day, with as many anomalies as its view has under the verdicts given for it."""
        return tuple(
            DaySummary(day, len(self._anomalies(day, _blamed(verdicts[day]))) + kept.anomalies_omitted)
            for day, kept in sorted(self._days.items())
        )

    def view(
        self,
        day: date,
        verdicts: tuple[VerdictView, ...],
        name_of: Namer,
        *,
        days: tuple[DaySummary, ...] = (),
        business_days: tuple[date, ...] = (),
        running: bool = False,
        stale: str | None = None,
        reception: Reception | None = None,
    ) -> DayView:
        kept = self._days[day]
        blamed = _blamed(verdicts)
        shown = self._anomalies(day, blamed)
        earlier = [one for when, one in sorted(self._days.items()) if when < day]
        for_today = [
            [change for change in one.changes.values() if change.business_day == day] for one in earlier
        ]
        return DayView(
            feed=self.feed,
            source=self.source,
            mode=self.mode,
            day=day,
            days=days,
            business_days=business_days,
            running=running,
            stale=stale,
            reception=reception,
            verdicts=verdicts,
            timeline=kept.timeline.view() if kept.timeline else None,
            anomalies=tuple(
                self._anomaly_view(anomaly, day, blamed, name_of)
                for anomaly in sorted(shown, key=lambda anomaly: (anomaly.raised_at, anomaly.id))
            ),
            anomalies_omitted=kept.anomalies_omitted,
            changes=(*(change for changes in for_today for change in changes), *kept.changes.values()),
            changes_omitted=kept.changes_omitted
            + sum(one.changes_omitted for one, changes in zip(earlier, for_today, strict=True) if changes),
        )

    def _anomalies(self, day: date, blamed: set[str]) -> list[Anomaly]:
        return [*self._carried_into(day, blamed), *self._days[day].anomalies.values()]

    def _carried_into(self, day: date, blamed: set[str]) -> Iterable[Anomaly]:
        for book in (self._older, *(kept.anomalies for when, kept in self._days.items() if when < day)):
            for anomaly in book.values():
                unresolved = anomaly.status is not AnomalyStatus.RESOLVED
                if _matters(anomaly, day) or (unresolved and anomaly.id in blamed):
                    yield anomaly

    def _anomaly_view(self, anomaly: Anomaly, day: date, blamed: set[str], name_of: Namer) -> AnomalyView:
        latest = max(self._days)
        if anomaly.status is AnomalyStatus.RESOLVED:
            standing = Standing.RESOLVED
        elif _holds_on(anomaly, latest) or (day == latest and anomaly.id in blamed):
            standing = Standing.OPEN
        else:
            standing = Standing.LAPSED
        names = {key: name for key in anomaly.issues if (name := name_of(key, anomaly.business_day or day))}
        return AnomalyView(standing, anomaly, names)

    def _day(self, day: date) -> _Day:
        """The day's store. That of a day too old to keep is thrown away with what is put in it."""
        if day in self._days:
            return self._days[day]
        kept = self._days[day] = _Day()
        if len(self._days) > self._most_days:
            self.cut = True
            dropped = self._days.pop(min(self._days))
            if dropped is not kept:
                states = [*self._older.values(), *dropped.anomalies.values()]
                oldest = min(self._days)
                self._older = {one.id: one for one in states[-MOST_ANOMALIES:] if _matters(one, oldest)}
        return kept


def _blamed(verdicts: Iterable[VerdictView]) -> set[str]:
    return {anomaly for verdict in verdicts for anomaly in verdict.anomalies}


def _holds_on(anomaly: Anomaly, day: date) -> bool:
    """Whether the rules still have an unresolved anomaly open on a day."""
    raised = anomaly.raised_at.astimezone(JST).date()
    return anomaly.kind in _STATES or max(raised, anomaly.business_day or raised) >= day


def _matters(anomaly: Anomaly, oldest: date) -> bool:
    if anomaly.status is AnomalyStatus.RESOLVED:
        return anomaly.at.astimezone(JST).date() >= oldest
    return _holds_on(anomaly, oldest)
