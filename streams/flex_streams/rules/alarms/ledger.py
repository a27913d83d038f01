"""Raises, amends and resolves anomalies."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from flex_schemas import jst
from flex_schemas.records import (
    Acknowledgement,
    Anomaly,
    AnomalyKind,
    AnomalyStatus,
    Exchange,
    Severity,
    Source,
    parse_group_label,
)
from flex_streams.rules.evidence.record import Evidence

UPDATES = "updates"
ISSUES_NAMED = 20

_MOST_OPEN = 600
_MOST_SPENT = 200
_AGAIN = "/again-"
_MOST_CONSEQUENCES = 10
_MOST_KEYS = 6000
#: After this many episodes of one kind and subject, the rest of the day is one episode.
_MOST_EPISODES = 10
#: An anomaly that keeps growing is sent again at most this often, in milliseconds.
_UPDATE_DELAY = 2000


def about_issues(keys: Sequence[str], total: int | None = None) -> dict[str, Any]:
    """The fields that name the issues that an anomaly touches."""
    count = len(keys) if total is None else total
    exchange, _, code = keys[0].partition("/") if count == 1 else ("", "", "")
    return {
        "issue_count": count,
        "issues": tuple(keys[:ISSUES_NAMED]),
        "exchange": Exchange(exchange) if exchange else None,
        "code": code or None,
    }


class Case(Struct):
    """An unresolved anomaly."""

    anomaly: Anomaly
    last_at: int
    #: The last day on which it can be resolved, if that is not the day it was raised.
    until: date | None = None
    #: It has changed since it was last sent.
    grown: bool = False
    #: The issues that it has met, for an anomaly that counts them message by message.
    keys: set[str] = set()
    #: What it reports has put data in doubt.
    harmed: bool = False


class Stored(Struct):
    cases: dict[str, Case] = {}
    #: How often each of the last ids has been resolved, so that one raised again gets a new id.
    spent: dict[str, int] = {}
    #: The latest anomaly of each `kind/subject`, and how many of them today has had.
    latest: dict[str, tuple[str, int]] = {}
    #: The ids of the evidence that each anomaly reports. They outlast it, as a doubt may.
    sources: dict[str, set[str]] = {}
    #: What each kind of alarm has seen and not yet reported.
    notes: dict[AnomalyKind, dict[str, tuple[int, int, str]]] = {}


class Ledger:
    def __init__(self, feed: str, stored: Stored, evidence: Evidence) -> None:
        self.source = Source.UNKNOWN
        self.sent: list[Anomaly] = []
        #: The anomaly that reports each piece of evidence.
        self.reports = {source: one for one, sources in stored.sources.items() for source in sources}
        #: That has changed, and so may the anomalies that issues name.
        self.relinked = False
        self.stored, self.cases = stored, stored.cases
        self._feed = feed
        self._evidence, self._clock = evidence, evidence.clock

    def open(
        self,
        kind: AnomalyKind,
        subject: str,
        anchor: str,
        message: str,
        severity: Severity,
        *,
        group: str | None = None,
        at: int | None = None,
        **fields: Any,
    ) -> str:
        """Raise an anomaly, unless that very one is open, and return its id."""
        state, anomaly_id = self.stored, self.id_of(kind, subject, anchor)
        if anomaly_id in state.cases:
            return anomaly_id
        if len(state.cases) >= _MOST_OPEN:
            del state.cases[
                min(state.cases, key=lambda one: (self.cases[one].until == date.max, self.cases[one].last_at))
            ]
        if group is not None:
            fields["protocol"], fields["group"] = parse_group_label(group)
        when = jst.from_ms(self._clock.now if at is None else at)
        anomaly = Anomaly(
            id=anomaly_id,
            feed=self._feed,
            source=self.source,
            mode=self._evidence.groups.mode,
            revision=1,
            kind=kind,
            status=AnomalyStatus.RAISED,
            severity=self._evidence.terms.profile.rules.severity.get(kind) or severity,
            at=when,
            raised_at=when,
            message=message,
            **fields,
        )
        state.cases[anomaly_id] = Case(anomaly, self._clock.now, anomaly.business_day)
        state.latest[f"{kind}/{subject}"] = (anomaly_id, self.times_today(kind, subject) + 1)
        self.sent.append(anomaly)
        return anomaly_id

    def id_of(self, kind: AnomalyKind, subject: str, anchor: str) -> str:
        """The id that such an anomaly has now, or would get."""
        plain = f"{kind}/{subject}/{anchor}"
        spent = self.stored.spent.get(plain)
        return f"{plain}{_AGAIN}{spent + 1}" if spent else plain

    def get(self, anomaly_id: str) -> Anomaly | None:
        case = self.cases.get(anomaly_id)
        return case.anomaly if case else None

    def current(self, kind: AnomalyKind, subject: str) -> Anomaly | None:
        """The latest anomaly of a kind and subject, if it is unresolved."""
        return self.get(self.stored.latest.get(f"{kind}/{subject}", ("", 0))[0])

    def times_today(self, kind: AnomalyKind, subject: str) -> int:
        return self.stored.latest.get(f"{kind}/{subject}", ("", 0))[1]

    def episode(self, kind: AnomalyKind, subject: str, window: int) -> Anomaly | None:
        """The open anomaly that another occurrence belongs to, if the last was within `window`."""
        anomaly = self.current(kind, subject)
        if anomaly is None:
            return None
        recent = self._clock.now - self.cases[anomaly.id].last_at <= window
        return anomaly if recent else self.flood(kind, subject)

    def flood(self, kind: AnomalyKind, subject: str) -> Anomaly | None:
        """The open anomaly that stands for the rest of the day, once there have been too many."""
        return self.current(kind, subject) if self.times_today(kind, subject) >= _MOST_EPISODES else None

    def recur(self, anomaly_id: str, **fields: Any) -> None:
        """Amend an anomaly that has happened again."""
        if case := self.cases.get(anomaly_id):
            case.last_at = self._clock.now
            self.amend(anomaly_id, **fields)

    def recur_for(self, anomaly: Anomaly, key: str) -> None:
        """Count one more message, about an issue that the anomaly may have met before."""
        keys = self.cases[anomaly.id].keys
        keys.update(anomaly.issues[:1])
        fields = {}
        if key not in keys:
            fields = about_issues([*anomaly.issues, key], anomaly.issue_count + 1)
            if len(keys) < _MOST_KEYS:
                keys.add(key)
        self.recur(anomaly.id, count=anomaly.count + 1, **fields)

    def amend(self, anomaly_id: str, **fields: Any) -> None:
        """Change an open anomaly. It is sent again shortly, with whatever else has changed by then."""
        case = self.cases.get(anomaly_id)
        if case is None:
            return
        if case.anomaly.kind in self._evidence.terms.profile.rules.severity:
            fields.pop("severity", None)
        if fields.get("severity") is Severity.CRITICAL and case.anomaly.severity is not Severity.CRITICAL:
            fields["acknowledgement"] = None  # it is no longer what the operator saw
        if any(getattr(case.anomaly, name) != value for name, value in fields.items()):
            case.anomaly = replace(case.anomaly, **fields)
            case.grown = True
            self._clock.set_once(UPDATES, "", self._clock.now + _UPDATE_DELAY)

    def acknowledge(self, anomaly_id: str, acknowledgement: Acknowledgement) -> None:
        case = self.cases[anomaly_id]
        case.anomaly = replace(case.anomaly, acknowledgement=acknowledgement)
        self._send_again(case)

    def note_day(self, anomaly_id: str, day: date) -> None:
        """Keep an anomaly open until a business day is over."""
        if case := self.cases.get(anomaly_id):
            case.until = max(case.until or day, day)

    def attach(self, anomaly_id: str, consequence: str) -> None:
        """Note what followed from an anomaly, instead of raising another."""
        anomaly = self.get(anomaly_id)
        if anomaly and consequence not in anomaly.consequences:
            self.amend(anomaly_id, consequences=(*anomaly.consequences, consequence)[:_MOST_CONSEQUENCES])

    def resolve(self, anomaly_id: str, resolution: str) -> None:
        if case := self.cases.pop(anomaly_id, None):
            self._spend(anomaly_id)
            if case.grown:
                self._send_again(case)
            now = jst.from_ms(self._clock.now)
            case.anomaly = replace(case.anomaly, status=AnomalyStatus.RESOLVED, at=now, resolution=resolution)
            self._send_again(case)

    def resolve_current(self, kind: AnomalyKind, subject: str, resolution: str) -> None:
        if anomaly := self.current(kind, subject):
            self.resolve(anomaly.id, resolution)

    def send_updates(self, _: str = "") -> None:
        for case in self.cases.values():
            if case.grown:
                self._send_again(case)

    def link(self, anomaly_id: str, source: str) -> None:
        """Note that an anomaly reports a piece of evidence."""
        sources = self.stored.sources.setdefault(anomaly_id, set())
        if source and source not in sources and len(sources) < _MOST_KEYS:
            self.unlink(source)
            sources.add(source)
            self.reports[source], self.relinked = anomaly_id, True

    def unlink(self, source: str) -> None:
        if anomaly_id := self.reports.pop(source, None):
            self.stored.sources[anomaly_id].discard(source)

    def sources_of(self, anomaly_id: str) -> set[str]:
        return self.stored.sources.get(anomaly_id, set())

    def reporting(self, source: str) -> Anomaly | None:
        """The unresolved anomaly that reports a piece of evidence."""
        return self.get(self.reports.get(source, ""))

    def begin_day(self, kept: set[str]) -> None:
        """Forget what can no longer be resolved. `kept` has the ids of the evidence that stays."""
        self.send_updates()
        stored, today = self.stored, self._clock.today
        for anomaly_id in [one for one, case in self.cases.items() if (case.until or date.min) < today]:
            del self.cases[anomaly_id]
        stored.latest = {key: (last, 0) for key, (last, _) in stored.latest.items() if last in self.cases}
        for anomaly_id in [one for one in stored.sources if one not in self.cases]:
            for source in stored.sources[anomaly_id] - kept:
                self.unlink(source)
        stored.sources = {one: sources for one, sources in stored.sources.items() if sources}
        stored.notes.clear()

    def _spend(self, anomaly_id: str) -> None:
        spent, plain = self.stored.spent, anomaly_id.partition(_AGAIN)[0]
        spent[plain] = spent.pop(plain, 0) + 1
        if len(spent) > _MOST_SPENT:
            del spent[next(iter(spent))]

    def _send_again(self, case: Case) -> None:
        case.grown = False
        case.anomaly = replace(case.anomaly, revision=case.anomaly.revision + 1)
        self.sent.append(case.anomaly)
