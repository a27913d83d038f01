"""The rules, saying what each entry and each deadline changed."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date
from typing import NamedTuple

from flex_schemas.errors import FlexError
from flex_schemas.records import Anomaly, Doubt, Quality, Source, Subject, journal
from flex_streams.rules._engine import FeedRules
from flex_streams.rules._tags import BY_BODY, key_of, read
from flex_streams.settings.profile import FeedProfile


class Grade(NamedTuple):
    """What an issue's record now says of its trust."""

    quality: Quality
    doubts: tuple[Doubt, ...]


class Turn(NamedTuple):
    """What followed from one entry, or with no `cause`, from time passing. Issues go by day and key."""

    at: int
    cause: journal.Entry | None
    #: The issue that the cause is a message about, and whether the message became its fact.
    subject: tuple[date, str] | None
    applied: bool
    grades: dict[tuple[date, str], Grade]
    anomalies: list[Anomaly]


class Trace(FeedRules):
    """It builds no issue records, so it costs little more than `check`."""

    def __init__(self, feed: str, listener: Callable[[Turn], None]) -> None:
        super().__init__(feed)
        self._listener = listener
        self._cause: journal.Entry | None = None
        self._skimming = False

    def follow(
        self, entries: Iterable[journal.Entry], profile: FeedProfile, source: Source, until_ms: int | None
    ) -> None:
        for entry in entries:
            self.fold((entry,), profile, source, until_ms=until_ms)
            self._report()
        self.drain()

    def skim(self, entries: Iterable[journal.Entry], profile: FeedProfile, source: Source) -> None:
        """Fold quickly, and report only the anomalies."""
        self._skimming = True
        self.fold(entries, profile, source)
        self._issues.unsent.clear()
        self._skimming, self._cause = False, None
        self.drain()

    def open_anomaly(self, anomaly_id: str) -> Anomaly | None:
        """As it stands, which may be ahead of its last revision."""
        return self._ledger.get(anomaly_id)

    def _on_message(self, entry: journal.MessageEntry) -> None:
        self._cause = entry
        super()._on_message(entry)

    def _on_other(self, entry: journal.Entry) -> None:
        self._cause = entry
        super()._on_other(entry)

    def _conclude(self) -> None:
        super()._conclude()
        if self._cause is None:
            self._report()

    def _advance(self, now: int) -> None:
        super()._advance(now)
        self._report()

    def _build_unsent(self) -> None:
        self._report()

    def _report(self) -> None:
        if self._skimming:
            return
        cause, unsent, anomalies = self._cause, self._issues.unsent, self._ledger.sent
        if cause is None and not (unsent or anomalies):
            return
        grades = {
            (day, key): Grade(issue.published.quality, issue.published.doubts)
            for day, issues in unsent.items()
            for key, issue in issues.items()
        }
        self._cause, self._ledger.sent = None, []
        unsent.clear()
        self._listener(Turn(self._clock.now, cause, *self._subject_of(cause), grades, anomalies))

    def _subject_of(self, entry: journal.Entry | None) -> tuple[tuple[date, str] | None, bool]:
        if isinstance(entry, journal.MessageEntry) and entry.group.isdigit():
            with suppress(FlexError):
                if isinstance(body := read(entry.frame, self.profile.layout), Subject):
                    key, day = key_of(body), self._evidence.days.get(body.business_day)
                    issue = day.issues.get(key) if day else None
                    fact = issue.facts.get(BY_BODY[type(body)].id) if issue else None
                    return (body.business_day, key), fact is not None and fact.frame is entry.frame
        return None, False
