"""Folds a feed's journal: each entry goes into the evidence, and trust, alarms and records follow."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Self, cast

from pydantic import ValidationError

from flex_schemas import jst
from flex_schemas.errors import FlexError
from flex_schemas.records import (
    Anomaly,
    Counts,
    FeedStatus,
    Issue,
    IssueChange,
    JournalRecord,
    MessageBody,
    Source,
    journal,
)
from flex_streams.rules._store import Head, pack, unpack
from flex_streams.rules._tags import BP, read
from flex_streams.rules._time import DAY, Terms
from flex_streams.rules.alarms.ledger import Ledger
from flex_streams.rules.alarms.watch import Alarms
from flex_streams.rules.evidence.facts import IssueState, Page
from flex_streams.rules.evidence.intake import Intake
from flex_streams.rules.evidence.record import Evidence
from flex_streams.rules.output import status
from flex_streams.rules.output.changes import Changes
from flex_streams.rules.output.issues import Issues, build
from flex_streams.rules.trust.days import Trust
from flex_streams.rules.trust.doubts import DayTrust
from flex_streams.rules.trust.loads import price_of
from flex_streams.rules.v1.migration import migrate
from flex_streams.rules.v1.state import VERSION as RELEASED
from flex_streams.sequencer import body_of
from flex_streams.settings.profile import FeedProfile

_LAST_MS = jst.ms_at(jst.day_of((1 << 63) - 1))
_FIRST_OF_TYPE = slice(18, 19)
_read_body = cast(Callable[[bytes, str], MessageBody], read)


@dataclass(slots=True)
class Outputs:
    """What is to be published. `issues` holds only the latest state of each that changed."""

    issues: list[Issue] = field(default_factory=list)
    #: Keys of issue records that have expired. Publish them after `issues`.
    tombstones: list[str] = field(default_factory=list)
    changes: list[IssueChange] = field(default_factory=list)
    anomalies: list[Anomaly] = field(default_factory=list)
    #: The last status of each JST day that has ended.
    day_ends: list[FeedStatus] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Checkpoint:
    """The head, and the pages that changed since the last checkpoint. A page that is None is deleted."""

    head: bytes
    pages: dict[str, bytes | None]


def _first_of_its_day(position: int) -> int:
    return journal.first_position(journal.day_of_position(position))


class FeedRules:
    """One feed's rules and issue state. It has no I/O and no clock: the same entries give the same outputs.

    With `issues=False` no issue records are built, for a caller that wants only anomalies and verdicts.
    """

    def __init__(self, feed: str, *, issues: bool = True) -> None:
        self._feed, self._builds_issues = feed, issues
        self._outputs = Outputs()
        self._use(Head(), lambda _: Page())

    @classmethod
    def restore(cls, feed: str, head: bytes, read_page: Callable[[str], bytes]) -> Self:
        """Carry on from a checkpoint. `read_page` gives the latest bytes of a page, by name."""
        rules = cls(feed)
        if head.startswith(bytes([RELEASED])):
            migrated, pages = migrate(head, read_page)
            rules._use(migrated, pages.__getitem__)
            rules._migrated()
        else:
            rules._use(unpack(head, Head), lambda name: unpack(read_page(name), Page))
        return rules

    @property
    def position(self) -> int:
        """The last position applied, or -1."""
        return self._progress.position

    @property
    def profile(self) -> FeedProfile:
        """The settings in force."""
        return self._evidence.terms.profile

    def apply(self, record: JournalRecord) -> bool:
        """Fold a journal record. False if all of it had been applied before."""
        profile = self.profile
        if record.profile != self._progress.profile:
            try:
                profile = FeedProfile.model_validate_json(record.profile)
            except ValidationError as error:
                raise FlexError(f"its feed settings are unusable: {error.errors()[0]['msg']}") from None
        if record.entries:
            self._check_unbroken(record.entries[0].position)
        return self.fold(record.entries, profile, record.source)

    def fold(
        self,
        entries: Iterable[journal.Entry],
        profile: FeedProfile,
        source: Source,
        *,
        until_ms: int | None = None,
    ) -> bool:
        """Apply the entries that are new. An entry after `until_ms` only moves time up to that."""
        evidence, clock, progress = self._evidence, self._clock, self._progress
        applied = False
        for entry in entries:
            if not self._is_new(entry):
                continue
            if not applied:
                self._configure(profile, source)
            if until_ms is not None and entry.at > until_ms:
                if clock.first_heard is not None:
                    self._advance(until_ms)
                break
            applied = True
            if entry.at >= clock.earliest or entry.at >= self._day_end:
                self._advance(entry.at)
            elif entry.at > clock.now:
                clock.now = entry.at
            if progress.unreadable or (
                progress.position < 0 and entry.position > _first_of_its_day(entry.position)
            ):
                self._intake.losses.resume_journal(entry.at)
            progress.position, progress.unreadable = entry.position, 0
            progress.ended &= type(entry) is journal.HostsEntry  # the lead may change hands after the end
            if type(entry) is journal.MessageEntry:
                self._on_message(entry)
            else:
                self._on_other(entry)
            if evidence.changed or self._assessed or self._graded or self._ledger.relinked:
                self._conclude()
        return applied

    def report_unreadable(self, where: str, reason: str) -> None:
        """Account for a journal record that could not be decoded. `where` anchors the anomaly's id."""
        self._progress.unreadable += 1
        self._watch.journal.report_journal(where, reason, self._intake.losses.lose_journal())
        if self._clock.first_heard is not None:
            self._review()

    def drain(self) -> Outputs:
        """The outputs since the last call."""
        self._build_unsent()
        outputs, self._outputs = self._outputs, Outputs()
        outputs.changes, self._changes.unsent = self._changes.unsent, []
        outputs.anomalies, self._ledger.sent = self._ledger.sent, []
        return outputs

    def resend(self) -> None:
        """Have the next `drain` give every issue of the days that are not retired, as it was last given."""
        for day in self._evidence.days.live():
            sent = {key: issue for key, issue in day.issues.items() if issue.published.revision}
            self._issues.unsent[day.date].update(sent)

    def status(self) -> FeedStatus:
        """The feed's groups and verdicts now."""
        return status.status_of(
            self._feed, self._progress, self._evidence, self._ledger, self._issues.qualities
        )

    def open_anomalies(self) -> list[Anomaly]:
        """Those that are unresolved. Another thread may ask."""
        return [case.anomaly for case in list(self._ledger.cases.values())]

    def checkpoint(self) -> Checkpoint:
        """What to store, once the outputs so far have been drained and published."""
        unsaved = self._evidence.days.take_unsaved()
        return Checkpoint(
            pack(self._head), {name: pack(page) if page else None for name, page in unsaved.items()}
        )

    def _use(self, head: Head, read_page: Callable[[str], Page]) -> None:
        self._head, self._progress, self._clock = head, head.progress, head.evidence.clock
        evidence = Evidence(head.evidence, FeedProfile.model_validate_json(head.progress.profile), read_page)
        self._evidence, self._intake, self._trust = evidence, Intake(evidence), Trust(evidence, head.views)
        self._ledger = ledger = Ledger(self._feed, head.ledger, evidence)
        ledger.source = head.progress.source
        self._watch = Alarms(evidence, self._trust, ledger)
        self._issues, self._changes = Issues(evidence, ledger), Changes(self._feed, evidence, ledger)
        self._day_end = -1 if self._clock.first_heard is None else evidence.terms.midnight + DAY
        #: The issues whose doubts have changed since they were last published.
        self._graded: list[tuple[DayTrust, IssueState]] = []
        self._assessed = False

    def _migrated(self) -> None:
        """Every page is to be stored anew, and the records of the current days sent again."""
        for day in self._evidence.days:
            day.unsaved.update(range(len(day.pages)))
        for day_trust in self._trust.day_trusts.values():
            self._graded += [(day_trust, issue) for issue in day_trust.day.issues.values()]
        if self._clock.first_heard is not None:
            self._review()

    def _is_new(self, entry: journal.Entry) -> bool:
        """The position guard: after a crash, entries come again that the state already holds."""
        return entry.position > self._progress.position

    def _check_unbroken(self, position: int) -> None:
        """Report journal records that are gone, as when retention outran a stopped worker."""
        progress = self._progress
        if self._clock.first_heard is None or progress.unreadable or position <= progress.position + 1:
            return
        lost = max(progress.position + 1, _first_of_its_day(position))
        if lost < position:
            self.report_unreadable(f"position {lost}", "it is no longer in the topic")

    def _configure(self, profile: FeedProfile, source: Source) -> None:
        self._progress.source = self._ledger.source = source
        if profile is not self.profile:
            text, before = profile.to_json(), self._evidence.terms
            self._intake.configure(profile, changed=text != self._progress.profile)
            self._progress.profile = text
            if profile.tick_tables != before.profile.tick_tables and self._clock.first_heard is not None:
                self._retable(before)

    def _retable(self, before: Terms) -> None:
        """Judge and publish again each price whose tick table the settings have changed."""
        terms = self._evidence.terms
        for day, day_trust in self._trust.day_trusts.items():
            for issue in day_trust.day.issues.values():
                body = price_of(issue, day, terms.profile.layout)
                if body and terms.ladder(body.tick_table, day) != before.ladder(body.tick_table, day):
                    self._reprice(day_trust, issue)
        self._review()

    def _reprice(self, day_trust: DayTrust, issue: IssueState) -> None:
        day_trust.check_price(issue)
        day_trust.grade(issue)
        for alarm in self._watch.alarms:
            alarm.on_repriced(day_trust.day.date, issue)
        self._issues.publish(day_trust, issue, news=True)

    def _on_message(self, entry: journal.MessageEntry) -> None:
        evidence, layout = self._evidence, self._evidence.terms.profile.layout
        kept = self._builds_issues and entry.frame[_FIRST_OF_TYPE] == b"4" and entry.group.isdigit()
        try:
            body = (kept and _read_body(entry.frame, layout)) or body_of(entry, layout)
        except FlexError as error:  # not a frame that a sequencer would pass
            self._watch.journal.report_journal(
                f"position {entry.position}", str(error), self._intake.losses.lose_journal()
            )
            return self._intake.losses.resume_journal(entry.at)
        message = self._intake.on_message(entry, body)
        day, issue = message.day, message.issue
        if evidence.changed or evidence.marked:
            self._assess()
        if day is None or issue is None:
            return self._watch.on_message(message, remarkable=True)
        day_trust = self._trust.day_trusts[day.date]
        flawed = message.news and day_trust.check(issue, body)
        day_trust.grade(issue)
        if not message.misdated:
            self._changes.on_message(message, day, issue)
        odd = flawed or message.outside or message.misdated or message.unordered or body.unknown_values
        self._watch.on_message(message, remarkable=bool(odd or self._ledger.reports))
        self._issues.publish(day_trust, issue, message.news)
        if day_trust.changed:
            self._review()

    def _on_other(self, entry: journal.Entry) -> None:
        source = self._intake.entries[type(entry)](entry)
        if self._evidence.changed or self._evidence.marked:
            self._assess()
        for alarm in self._watch.of_entries[type(entry)]:
            alarm(entry, source)
        if type(entry) is journal.HostsEntry:
            self._progress.hear_of(entry.hosts)
        elif type(entry) is journal.TickEntry:
            self._progress.counts, self._progress.reports = entry.counts, entry.groups
            if entry.final:
                self._progress.ended = True
                self._review()
                self._watch.end()
                self._review()
                self._ledger.send_updates()

    def _assess(self) -> None:
        """Bring the trust up to date with the evidence."""
        evidence, trust = self._evidence, self._trust
        if evidence.changed:
            self._graded += trust.refresh()
            self._assessed, evidence.changed = True, False
        for day, issue in evidence.marked:
            if trust.day_trusts[day.date].grade(issue):
                self._graded.append((trust.day_trusts[day.date], issue))
        evidence.marked.clear()
        for day, issue, loaded in evidence.repriced:
            if loaded is not issue.in_force:
                self._changes.on_repriced(day, issue, loaded, issue.facts.get(BP.id))
                self._reprice(trust.day_trusts[day.date], issue)
        evidence.repriced.clear()

    def _conclude(self) -> None:
        """After each entry and deadline. A review is needed only if more than single issues has changed."""
        changed = any(day_trust.changed for day_trust in self._trust.day_trusts.values())
        if changed or self._assessed or self._evidence.changed or self._ledger.relinked:
            self._review()
        for day_trust, issue in self._graded:
            self._issues.publish(day_trust, issue)
        self._graded.clear()

    def _review(self) -> None:
        """Bring the alarms and the records up to date with the trust."""
        self._evidence.changed |= not self._assessed
        self._assess()
        day_trusts = self._trust.day_trusts.values()
        for day_trust in day_trusts:
            self._changes.settle(day_trust)
        self._watch.review()
        for day_trust in day_trusts:
            day_trust.changed = False
            if self._ledger.relinked:  # a doubt may now name its anomaly
                self._graded += [(day_trust, issue) for issue in day_trust.doubted()]
        for day_trust, issue in self._graded:
            self._issues.publish(day_trust, issue)
        self._progress.verdicts = status.verdicts(
            self._progress.verdicts, self._evidence, self._trust, self._ledger
        )
        self._graded, self._assessed, self._ledger.relinked = [], False, False

    def _advance(self, now: int) -> None:
        clock = self._clock
        if not 0 <= now < _LAST_MS:
            return
        if now >= self._day_end:
            self._fire(self._day_end - 1)
            if clock.first_heard is not None:
                self._intake.end_day(now)
                self._review()
                self._outputs.day_ends.append(self.status())
            self._begin_day(now)
        self._fire(now)
        clock.now = max(clock.now, now)

    def _begin_day(self, now: int) -> None:
        evidence, in_doubt = self._evidence, self._trust.days_in_doubt()
        self._build_unsent()
        expired = self._intake.begin_day(jst.day_of(now * 1_000_000), now)
        self._outputs.tombstones += [f"{self._feed}/{key}" for key in expired]
        self._day_end = evidence.terms.midnight + DAY
        self._progress.counts, self._progress.reports = Counts(), ()
        for day in self._issues.qualities.keys() - {day.date for day in evidence.days.live()}:
            del self._issues.qualities[day]
        kept = {
            one.id for some in (evidence.holes, evidence.batches, evidence.stored.fallen_due) for one in some
        }
        self._ledger.begin_day({*kept, *in_doubt})
        self._review()

    def _fire(self, now: int) -> None:
        while due := self._clock.take_due(now):
            name, subject = due
            (self._intake.deadlines.get(name) or self._watch.deadlines[name])(subject)
            self._conclude()

    def _build_unsent(self) -> None:
        unsent, terms = self._issues.unsent, self._evidence.terms
        for day in sorted(unsent) if self._builds_issues else ():
            loads = known.head.loads if (known := self._evidence.days.get(day)) else []
            self._outputs.issues += [
                build(self._feed, self._progress.source, one, terms, loads) for one in unsent[day].values()
            ]
        unsent.clear()
