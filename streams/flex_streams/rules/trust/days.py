"""The trust in every business day that is not past, kept in step with the evidence."""

from collections.abc import Iterator
from datetime import date

from flex_streams.rules.evidence.facts import IssueState
from flex_streams.rules.evidence.record import Duty, Evidence
from flex_streams.rules.trust import owed
from flex_streams.rules.trust.doubts import DayTrust
from flex_streams.rules.trust.narrowing import Narrowed, narrowed
from flex_streams.rules.trust.reach import Survey, View


class Trust:
    """`views` are what each day's issues were last graded against. They are derived afresh at each review,
    and stored only so that a restart between two reviews gives the same records.
    """

    def __init__(self, evidence: Evidence, views: dict[date, View]) -> None:
        self._evidence, self._views = evidence, views
        self.narrowed: dict[str, Narrowed] = {}
        self.overdue: list[Duty] = []
        self.surveys: dict[date, Survey] = {}
        self.day_trusts: dict[date, DayTrust] = {}
        self._derive(dict(views))

    def refresh(self) -> list[tuple[DayTrust, IssueState]]:
        """Returns the issues whose doubts may have changed."""
        return self._derive({})

    def _derive(self, stored: dict[date, View]) -> list[tuple[DayTrust, IssueState]]:
        evidence, today = self._evidence, self._evidence.terms.today
        days = [day for day in evidence.days.live() if day.date >= today or not day.head.timely]
        dates = {evidence.terms.current_day, *(day.date for day in days)}
        self.overdue = owed.overdue(evidence)
        dates |= {duty.business_day for duty in self.overdue}
        dates |= {b.business_day for b in evidence.batches if b.ended and b.business_day >= today}
        self.narrowed = narrowed(evidence)
        self.surveys = {one: Survey(evidence, one, self.narrowed, self.overdue) for one in sorted(dates)}
        known, self.day_trusts, changed = self.day_trusts, {}, []
        for day in days:
            if day_trust := known.get(day.date):
                issues = day_trust.resurvey(self.surveys[day.date])
            else:
                survey, issues = self.surveys[day.date], list(day.issues.values())
                day_trust = DayTrust(evidence, day, survey, stored.get(day.date, survey.view))
            self.day_trusts[day.date] = day_trust
            changed += [(day_trust, issue) for issue in issues]
        self._views.clear()
        self._views |= {day: day_trust.view for day, day_trust in self.day_trusts.items()}
        return changed

    def days_in_doubt(self) -> dict[str, date]:
        """For each source of a doubt that is not one issue's own, the last business day that it touches."""
        found: dict[str, date] = {}
        for day, survey in self.surveys.items():
            shared = self.day_trusts[day].shared if day in self.day_trusts else ()
            found |= {doubt.source: day for doubt in (*survey.of_lists, *shared)}
        return found

    def touched_by(self, sources: set[str]) -> Iterator[str]:
        """The keys of the issues whose quality these decide, day by day."""
        for day_trust in self.day_trusts.values():
            if theirs := {doubt for doubt in day_trust.shared if doubt.source in sources and doubt.makes}:
                for issue in day_trust.doubted():
                    if not theirs.isdisjoint(day_trust.doubts[issue.key]):
                        yield issue.key
