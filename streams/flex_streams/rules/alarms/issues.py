"""Alarms about single issues. A few that come together get an anomaly each, and more get one between them."""

from datetime import date
from typing import ClassVar, NamedTuple

from flex_schemas.records import AnomalyKind, BasePrice, IssueInformation, Severity
from flex_streams.rules import _words as words
from flex_streams.rules._tags import BP, BY_BODY, II
from flex_streams.rules.alarms.alarm import Alarm
from flex_streams.rules.alarms.ledger import about_issues
from flex_streams.rules.evidence.facts import IssueState
from flex_streams.rules.evidence.holes import Cause
from flex_streams.rules.evidence.record import Message
from flex_streams.rules.trust import listings
from flex_streams.rules.trust.doubts import HALF, IDENTIFIER, PRICE, DayTrust, own_source
from flex_streams.rules.trust.owed import Round
from flex_streams.rules.trust.validity import is_ordinary

_MOST_SINGLE = 20
#: Fewer issues than this are not shared out among groups.
_FEWEST_SHARED = 6


class Fault(NamedTuple):
    key: str
    text: str
    at: int


class IssueAlarm(Alarm):
    #: The source of the doubts that it reports, and what its issues have in common.
    source: ClassVar[str]
    headline: ClassVar[str]

    def report(self, day: date, faults: list[Fault]) -> None:
        together = self.current(str(day))
        singles = sum(anomaly.business_day == day for anomaly in self.unresolved())
        few = self.terms.profile.rules.single_issue_anomalies
        if not together and len(faults) <= few and singles + len(faults) <= _MOST_SINGLE:
            for fault in faults:
                self.report_one(day, fault)
            return
        first, keys = faults[0], [*(together.issues if together else ()), *(fault.key for fault in faults)]
        count = len(faults) + (together.issue_count if together else 0)
        message = (
            f"{words.counted(count, 'issue')} for {day} with {self.headline}: {words.some(keys, count)}. "
            f"For one, {first.key}: {first.text}."
        )
        fields = {"count": count, **about_issues(keys, count)}
        if together:
            self.ledger.recur(anomaly := together.id, message=message, **fields)
        else:
            anomaly = self.open(
                str(day), words.moment(first.at), message, at=first.at, business_day=day, **fields
            )
        for fault in faults:
            self.ledger.link(anomaly, own_source(self.source, day, fault.key))

    def report_one(self, day: date, fault: Fault) -> None:
        day_trust = self.trust.day_trusts.get(day)
        facts = day_trust.day.issues[fault.key].facts if day_trust else {}
        fact = facts.get(BP.id if self.source == PRICE else II.id) or facts.get(BP.id)
        self.open(
            "issue",
            f"{fault.key}/{day}/{words.moment(fault.at)}",
            f"{fault.key} for {day}: {fault.text}.",
            own_source(self.source, day, fault.key),
            group=fact.group if fact else None,
            at=fault.at,
            business_day=day,
            **about_issues([fault.key]),
        )

    def release(self, source: str) -> None:
        """One of an anomaly's issues has been put right."""
        anomaly = self.ledger.reporting(source)
        self.ledger.unlink(source)
        if anomaly and anomaly.kind is self.kind and not self.ledger.sources_of(anomaly.id):
            self.ledger.resolve(anomaly.id, "It was put right by a later message.")


class FlawAlarm(IssueAlarm):
    """A flaw is reported a moment after it comes, with those that come meanwhile. Its notes hold them."""

    def on_message(self, message: Message) -> None:
        if message.day and message.issue and message.news:
            self.judge(message.day.date, message.issue.key)

    def judge(self, day: date, key: str) -> None:
        flaw = self.trust.day_trusts[day].flaws[self.source].get(key)
        if flaw is None and not (self.ledger.reports or self.notes):
            return
        source, note = own_source(self.source, day, key), f"{day}/{key}"
        if flaw and flaw.certain:
            if reported := self.ledger.reporting(source):
                self.ledger.note_day(reported.id, day)
            else:
                self.notes[note] = (self.notes.get(note, (self.clock.now,))[0], 1, flaw.text)
                self.clock.set_once(self.kind, "", self.clock.now + self.terms.reorder)
            return
        if flaw:
            self.note_uncertain(key, flaw.text)
        if unreported := self.notes.pop(note, None):  # it was published all the same
            self.report_one(day, Fault(key, unreported[2], unreported[0]))
        self.release(source)

    def on_deadline(self, subject: str) -> None:
        by_day: dict[str, list[Fault]] = {}
        for note, (at, _, text) in self.notes.items():
            day, _, key = note.partition("/")
            by_day.setdefault(day, []).append(Fault(key, text, at))
        self.notes.clear()
        for day, faults in sorted(by_day.items()):
            self.report(date.fromisoformat(day), faults)

    def on_end(self) -> None:
        self.on_deadline("")


class PriceInconsistent(FlawAlarm):
    kind, severity = AnomalyKind.PRICE_INCONSISTENT, Severity.CRITICAL
    source, headline = PRICE, "prices that do not fit"
    watches, only_remarkable = (BasePrice, IssueInformation), True

    def on_repriced(self, day: date, issue: IssueState) -> None:
        self.judge(day, issue.key)


class InvalidIdentifier(FlawAlarm):
    """A bad identifier comes again every day. It stays one anomaly until a day has it right."""

    kind, severity = AnomalyKind.INVALID_IDENTIFIER, Severity.WARNING
    source, headline = IDENTIFIER, "an invalid code or ISIN"
    watches, only_remarkable = (IssueInformation,), True


class IssueIncomplete(IssueAlarm):
    """Its notes are the issues that have been counted as unverified."""

    kind, severity, follows = AnomalyKind.ISSUE_INCOMPLETE, Severity.WARNING, True
    source, headline = HALF, "II without BP or the reverse"
    watches, only_remarkable = tuple(BY_BODY), True

    def on_message(self, message: Message) -> None:
        if self.ledger.reports and message.day and message.issue:
            self.on_repriced(message.day.date, message.issue)

    def on_repriced(self, day: date, issue: IssueState) -> None:
        if not any(doubt.source == HALF for doubt in self.trust.day_trusts[day].doubts.get(issue.key, ())):
            self.release(own_source(HALF, day, issue.key))

    def review(self) -> None:
        for day, day_trust in self.trust.day_trusts.items():
            if day not in self.evidence.batches.unsettled:
                self._settle(day_trust, cut_short=False)

    def on_end(self) -> None:
        """The input may have ended before another group's batch."""
        cut_short = any(stream.closed_at is None for stream in self.evidence.groups.streams.values())
        for day_trust in self.trust.day_trusts.values():
            self._settle(day_trust, cut_short=cut_short)

    def _settle(self, day_trust: DayTrust, *, cut_short: bool) -> None:
        day, latest = day_trust.day, day_trust.survey.round
        if latest is None or not day_trust.doubts:
            return
        halves = self._unexplained(listings.halves(day_trust, latest))
        if cut_short and 2 * len(halves) >= max(len(day.issues), _FEWEST_SHARED):
            return
        halves = [
            half for half in halves if own_source(HALF, day.date, half.issue.key) not in self.ledger.reports
        ]
        faults = [Fault(half.issue.key, _text(half), self.clock.now) for half in halves]
        layout = self.terms.profile.layout
        if faults and (restart := self._restart_in(latest)):
            self.ledger.attach(restart, f"Some issues for {day.date} lack II or a base price.")
            for fault in faults:
                self.ledger.link(restart, own_source(HALF, day.date, fault.key))
        elif any(
            is_ordinary(h.issue, layout) or (latest.gapless and h.lacks.id in h.issue.facts) for h in halves
        ):
            self.report(day.date, faults)
        else:
            for fault in [fault for fault in faults if f"{day.date}/{fault.key}" not in self.notes]:
                self.notes[f"{day.date}/{fault.key}"] = (fault.at, 1, "")
                self.note_uncertain(fault.key, fault.text)

    def _unexplained(self, halves: list[listings.Half]) -> list[listings.Half]:
        """A hole accounts for no more issues than it lacks messages."""
        sizes = {hole.id: hole.missing for hole in self.evidence.holes if hole.missing}
        counted = [half for half in halves if all(cause in sizes for cause in half.causes)]
        lost = sum(sizes[cause] for cause in {cause for half in counted for cause in half.causes})
        blamed = sum(bool(half.causes) for half in counted)
        return [half for half in counted if not half.causes or blamed > lost]

    def _restart_in(self, latest: Round) -> str:
        restarts = (hole for hole in self.evidence.holes if hole.cause is Cause.RESTART)
        inside = (
            h for h in restarts for b in latest.batches if b.group == h.group and b.first < h.last < b.last
        )
        return next((anomaly.id for hole in inside if (anomaly := self.ledger.reporting(hole.id))), "")


def _text(half: listings.Half) -> str:
    if half.lacks.id in half.issue.facts:  # the evening's does not stand in for the morning's
        price = "the morning's batch lacks its base price"
        text = price if half.lacks is BP else "the morning's batches have its base price but not its II"
    else:
        text = "it has II but no base price" if half.lacks is BP else "it has a base price but no II"
    return text + ", and too few messages are known to be lost to account for it and the others" * bool(
        half.causes
    )
