"""Raises, amends and resolves anomalies."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from msgspec.structs import replace

from flex_schemas import jst
from flex_schemas.records import Anomaly, AnomalyKind, AnomalyStatus, Exchange, Severity, parse_group_label
from flex_streams.rules._state import Case, FeedState
from flex_streams.rules._timers import Timer, Timers

SEVERITIES = {
    AnomalyKind.HEALTH_CHECK_MISSING: Severity.CRITICAL,
    AnomalyKind.SEQUENCE_GAP: Severity.CRITICAL,
    AnomalyKind.MALFORMED_MESSAGE: Severity.WARNING,
    AnomalyKind.SEQUENCE_RESET: Severity.WARNING,
    AnomalyKind.LATE_JOIN: Severity.INFO,
    AnomalyKind.LINE_DOWN: Severity.WARNING,
    AnomalyKind.LINE_MISMATCH: Severity.CRITICAL,
    AnomalyKind.OUTSIDE_COMMUNICATION: Severity.WARNING,
    AnomalyKind.OUTSIDE_BATCH: Severity.WARNING,
    AnomalyKind.BATCH_INCOMPLETE: Severity.CRITICAL,
    AnomalyKind.SCHEDULE_MISSED: Severity.CRITICAL,
    AnomalyKind.TEST_MODE: Severity.CRITICAL,
    AnomalyKind.CLOCK_SKEW: Severity.WARNING,
    AnomalyKind.WRONG_BUSINESS_DAY: Severity.CRITICAL,
    AnomalyKind.PRICE_INCONSISTENT: Severity.CRITICAL,
    AnomalyKind.ISSUE_INCOMPLETE: Severity.WARNING,
    AnomalyKind.INVALID_IDENTIFIER: Severity.WARNING,
    AnomalyKind.UNKNOWN_VALUE: Severity.INFO,
    AnomalyKind.UNIVERSE_SHIFT: Severity.WARNING,
    AnomalyKind.RECEIVE_OVERFLOW: Severity.WARNING,
    AnomalyKind.BRIDGE_SILENT: Severity.CRITICAL,
}
ISSUES_NAMED = 20

#: States of the feed rather than happenings: they stay open overnight.
LASTING = (
    AnomalyKind.HEALTH_CHECK_MISSING,
    AnomalyKind.LINE_DOWN,
    AnomalyKind.TEST_MODE,
    AnomalyKind.CLOCK_SKEW,
)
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


class Ledger:
    def __init__(self, feed: str, state: FeedState, timers: Timers) -> None:
        self.sent: list[Anomaly] = []
        self.overrides: Mapping[AnomalyKind, Severity] = {}
        self._feed = feed
        self._state = state
        self._timers = timers

    def open(
        self,
        kind: AnomalyKind,
        subject: str,
        anchor: str,
        message: str,
        *,
        group: str | None = None,
        at: int | None = None,
        severity: Severity | None = None,
        **fields: Any,
    ) -> str:
        """Raise an anomaly, unless that very one is open, and return its id."""
        state, anomaly_id = self._state, self.id_of(kind, subject, anchor)
        if anomaly_id in state.cases:
            return anomaly_id
        if len(state.cases) >= _MOST_OPEN:
            del state.cases[min(state.cases, key=self._forgettable)]
        if group is not None:
            fields["protocol"], fields["group"] = parse_group_label(group)
        when = jst.from_ms(state.now if at is None else at)
        anomaly = Anomaly(
            id=anomaly_id,
            feed=self._feed,
            source=state.source,
            mode=state.mode,
            revision=1,
            kind=kind,
            status=AnomalyStatus.RAISED,
            severity=self.overrides.get(kind) or severity or SEVERITIES[kind],
            at=when,
            raised_at=when,
            message=message,
            **fields,
        )
        state.cases[anomaly_id] = Case(anomaly, state.now, anomaly.business_day)
        state.latest[f"{kind}/{subject}"] = (anomaly_id, self.times_today(kind, subject) + 1)
        self.sent.append(anomaly)
        return anomaly_id

    def id_of(self, kind: AnomalyKind, subject: str, anchor: str) -> str:
        """The id that such an anomaly has now, or would get."""
        plain = f"{kind}/{subject}/{anchor}"
        spent = self._state.spent.get(plain)
        return f"{plain}{_AGAIN}{spent + 1}" if spent else plain

    def get(self, anomaly_id: str) -> Anomaly | None:
        case = self._state.cases.get(anomaly_id)
        return case.anomaly if case else None

    def current(self, kind: AnomalyKind, subject: str) -> Anomaly | None:
        """The latest anomaly of a kind and subject, if it is unresolved."""
        return self.get(self._state.latest.get(f"{kind}/{subject}", ("", 0))[0])

    def times_today(self, kind: AnomalyKind, subject: str) -> int:
        return self._state.latest.get(f"{kind}/{subject}", ("", 0))[1]

    def episode(self, kind: AnomalyKind, subject: str, window: int) -> Anomaly | None:
        """The open anomaly that another occurrence belongs to, if the last was within `window`."""
        anomaly = self.current(kind, subject)
        if anomaly is None:
            return None
        recent = self._state.now - self._state.cases[anomaly.id].last_at <= window
        return anomaly if recent else self.flood(kind, subject)

    def flood(self, kind: AnomalyKind, subject: str) -> Anomaly | None:
        """The open anomaly that stands for the rest of the day, once there have been too many."""
        return self.current(kind, subject) if self.times_today(kind, subject) >= _MOST_EPISODES else None

    def recur(self, anomaly_id: str, **fields: Any) -> None:
        """Amend an anomaly that has happened again."""
        if case := self._state.cases.get(anomaly_id):
            case.last_at = self._state.now
            self.amend(anomaly_id, **fields)

    def recur_for(self, anomaly: Anomaly, key: str) -> None:
        """Count one more message, about an issue that the anomaly may have met before."""
        keys = self._state.cases[anomaly.id].keys
        keys.update(anomaly.issues[:1])
        fields = {}
        if key not in keys:
            fields = about_issues([*anomaly.issues, key], anomaly.issue_count + 1)
            if len(keys) < _MOST_KEYS:
                keys.add(key)
        self.recur(anomaly.id, count=anomaly.count + 1, **fields)

    def amend(self, anomaly_id: str, **fields: Any) -> None:
        """Change an open anomaly. It is sent again shortly, with whatever else has changed by then."""
        case = self._state.cases.get(anomaly_id)
        if case is None:
            return
        if case.anomaly.kind in self.overrides:
            fields.pop("severity", None)
        if any(getattr(case.anomaly, name) != value for name, value in fields.items()):
            case.anomaly = replace(case.anomaly, **fields)
            case.grown = True
            self._timers.set_once(Timer.UPDATES, "", self._state.now + _UPDATE_DELAY)

    def note_day(self, anomaly_id: str, day: date) -> None:
        """Keep an anomaly open until a business day is over."""
        if case := self._state.cases.get(anomaly_id):
            case.until = max(case.until or day, day)

    def attach(self, anomaly_id: str, consequence: str) -> None:
        """Note what followed from an anomaly, instead of raising another."""
        anomaly = self.get(anomaly_id)
        if anomaly and consequence not in anomaly.consequences:
            self.amend(anomaly_id, consequences=(*anomaly.consequences, consequence)[:_MOST_CONSEQUENCES])

    def resolve(self, anomaly_id: str, resolution: str) -> None:
        if case := self._state.cases.pop(anomaly_id, None):
            self._spend(anomaly_id)
            if case.grown:
                self._send_again(case)
            now = jst.from_ms(self._state.now)
            case.anomaly = replace(case.anomaly, status=AnomalyStatus.RESOLVED, at=now, resolution=resolution)
            self._send_again(case)

    def resolve_current(self, kind: AnomalyKind, subject: str, resolution: str) -> None:
        if anomaly := self.current(kind, subject):
            self.resolve(anomaly.id, resolution)

    def send_updates(self) -> None:
        for case in self._state.cases.values():
            if case.grown:
                self._send_again(case)

    def begin_day(self) -> None:
        """Forget what can no longer be resolved."""
        self.send_updates()
        state = self._state
        for anomaly_id, case in list(state.cases.items()):
            day = case.until
            if case.anomaly.kind not in LASTING and (day is None or day < state.today):
                del state.cases[anomaly_id]
        state.latest = {key: (last, 0) for key, (last, _) in state.latest.items() if last in state.cases}

    def _spend(self, anomaly_id: str) -> None:
        spent, plain = self._state.spent, anomaly_id.partition(_AGAIN)[0]
        spent[plain] = spent.pop(plain, 0) + 1
        if len(spent) > _MOST_SPENT:
            del spent[next(iter(spent))]

    def _send_again(self, case: Case) -> None:
        case.grown = False
        case.anomaly = replace(case.anomaly, revision=case.anomaly.revision + 1)
        self.sent.append(case.anomaly)

    def _forgettable(self, anomaly_id: str) -> tuple[bool, int]:
        case = self._state.cases[anomaly_id]
        return case.anomaly.kind in LASTING, case.last_at
