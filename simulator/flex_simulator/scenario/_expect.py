"""The anomalies that a scenario expects, and how a receiver's differ."""

from collections.abc import Iterable, Sequence
from typing import Literal

from pydantic import Field

from flex_schemas.jst import JST
from flex_schemas.records import Anomaly, AnomalyKind, Severity
from flex_simulator.scenario.values import Clock, Code, Date, GroupNumber, Section


class Expectation(Section):
    """Exactly `count` anomalies match every key given. The window includes both of its ends."""

    kind: AnomalyKind
    count: int = Field(default=1, ge=0)
    status: Literal["raised", "resolved"] = "raised"
    severity: Severity | None = None
    group: GroupNumber | None = None
    code: Code | None = None
    date: Date | None = None
    after: Clock | None = None
    before: Clock | None = None

    def matches(self, anomaly: Anomaly) -> bool:
        at = anomaly.at.astimezone(JST)
        return (
            anomaly.kind == self.kind
            and anomaly.status == self.status
            and self.severity in (None, anomaly.severity)
            and self.group in (None, anomaly.group)
            and self.code in (None, anomaly.code)
            and self.date in (None, at.date())
            and (self.after is None or self.after <= at.time())
            and (self.before is None or at.time() <= self.before)
        )

    def __str__(self) -> str:
        keys = self.model_dump(exclude={"kind", "count", "status"}, exclude_none=True)
        terms = ", ".join(f"{key} {value}" for key, value in keys.items())
        return f"{self.count} {self.kind} {self.status}" + (f" ({terms})" if terms else "")


def differences(expected: Sequence[Expectation], anomalies: Iterable[Anomaly]) -> list[str]:
    """Each expectation not met, then each raised anomaly that none accounts for."""
    distinct: dict[tuple[str, str], Anomaly] = {}
    for anomaly in anomalies:
        distinct.setdefault((anomaly.id, anomaly.status), anomaly)
    found = []
    for expectation in expected:
        count = sum(map(expectation.matches, distinct.values()))
        if count != expectation.count:
            found.append(f"expected {expectation}, found {count}")
    for anomaly in distinct.values():
        if anomaly.status == "raised" and not any(expectation.matches(anomaly) for expectation in expected):
            at = f"{anomaly.at.astimezone(JST):%Y-%m-%d %H:%M:%S}"
            found.append(f"unexpected {anomaly.kind} at {at}: {anomaly.message}")
    return found
