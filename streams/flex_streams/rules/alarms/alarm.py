"""What every kind of anomaly is made from. To define a subclass in a module that `watch` imports adds one."""

from datetime import date
from typing import Any, ClassVar

from flex_schemas.records import Anomaly, AnomalyKind, Severity
from flex_streams.rules._time import Terms
from flex_streams.rules.alarms.ledger import Ledger, about_issues
from flex_streams.rules.evidence.facts import IssueState
from flex_streams.rules.evidence.record import Evidence, Message
from flex_streams.rules.trust.days import Trust


class Alarm:
    """Raises and resolves one kind of anomaly. Its hooks run once evidence and trust are up to date."""

    kinds: ClassVar[dict[AnomalyKind, type["Alarm"]]] = {}

    kind: ClassVar[AnomalyKind]
    severity: ClassVar[Severity]
    #: It is a state of the feed rather than a happening, so it stays open overnight.
    lasting: ClassVar[bool] = False
    #: It often follows from another kind, and is then listed in that anomaly, so it is judged after the rest.
    follows: ClassVar[bool] = False
    #: The types of journal entry for `on_entry`, and of message body for `on_message`.
    watches: ClassVar[tuple[type, ...]] = ()
    #: It can be spared a message that becomes a sound fact and has nothing odd about it, as most do.
    only_remarkable: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            Alarm.kinds[cls.kind] = cls

    def __init__(self, evidence: Evidence, trust: Trust, ledger: Ledger) -> None:
        self.evidence, self.trust, self.ledger, self.clock = evidence, trust, ledger, evidence.clock

    def on_entry(self, entry: Any, source: str) -> None:
        """`source` is the id of the evidence that the entry left, if any."""

    def on_message(self, message: Message) -> None:
        """A sound message has come."""

    def on_repriced(self, day: date, issue: IssueState) -> None:
        """An issue's price has been judged again, as the settings or an operator have changed it."""

    def on_deadline(self, subject: str) -> None:
        """A time that was given to `wait` has come."""

    def on_end(self) -> None:
        """The input has ended."""

    def review(self) -> None:
        """Something has happened to a group, a batch, a hole or a day."""

    @property
    def terms(self) -> Terms:
        return self.evidence.terms

    @property
    def notes(self) -> dict[str, tuple[int, int, str]]:
        """A time, a count and a text for each subject. They are stored, and last until midnight."""
        return self.ledger.stored.notes.setdefault(self.kind, {})

    def open(self, subject: str, anchor: object, message: str, source: str = "", **fields: Any) -> str:
        """Raise the anomaly `kind/subject/anchor`, unless it is open, and return its id."""
        severity = fields.pop("severity", None) or self.severity
        anomaly = self.ledger.open(self.kind, subject, str(anchor), message, severity, **fields)
        self.ledger.link(anomaly, source)
        if self.lasting:
            self.ledger.note_day(anomaly, date.max)
        return anomaly

    def current(self, subject: str) -> Anomaly | None:
        return self.ledger.current(self.kind, subject)

    def resolve(self, subject: str, resolution: str) -> None:
        self.ledger.resolve_current(self.kind, subject, resolution)

    def resolve_if_mended(self, anomaly: Anomaly) -> None:
        """Resolve an anomaly that put issues in doubt, and no longer does."""
        sources = self.ledger.sources_of(anomaly.id)
        if self.ledger.cases[anomaly.id].harmed and sources.isdisjoint(self.trust.days_in_doubt()):
            self.ledger.resolve(anomaly.id, "It was put right by a later message.")

    def unresolved(self) -> list[Anomaly]:
        return [case.anomaly for case in self.ledger.cases.values() if case.anomaly.kind is self.kind]

    def wait(self, subject: str, until: int) -> None:
        self.clock.set(self.kind, subject, until)

    def note_uncertain(
        self, key: str | None, text: str, why: str = "Our rule for this is unverified."
    ) -> None:
        """Count what may be no fault at all, in one `info` a day."""
        if (earlier := self.current("unverified")) is None:
            message = f"{f'{key}: {text}' if key else text}. {why} Others like it today are counted here."
            fields = about_issues([key]) if key else {}
            self.open("unverified", self.terms.today, message, severity=Severity.INFO, **fields)
        elif key is None:
            self.ledger.recur(earlier.id, count=earlier.count + 1)
        else:
            self.ledger.recur_for(earlier, key)
