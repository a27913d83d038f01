"""What the alerts are made from: a time series for each open anomaly, and the verdict on the day to come."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime, time
from typing import NamedTuple

from flex_schemas import jst
from flex_schemas.records import Anomaly, AnomalyKind, FeedStatus, Severity, Verdict, group_label

#: Of one kind and severity on a feed, so that a flood of one never hides another.
MOST_OF_A_KIND = 10

_K = AnomalyKind
_REPAIR = "Bring back any host that is away, or repair from a standby. Else ask the exchange to resend."
ACTIONS = {
    _K.HEALTH_CHECK_MISSING: "If every host is silent, call the exchange. If not, run flexbus doctor.",
    _K.SEQUENCE_GAP: _REPAIR,
    _K.MALFORMED_MESSAGE: "On one line, have its path checked. On both, repair as for a gap.",
    _K.SEQUENCE_RESET: "Expect the exchange to announce a failover, and check that the verdict holds.",
    _K.LATE_JOIN: "If the verdict is not complete, repair as for a gap.",
    _K.LINE_DOWN: "Have the line restored before the other one fails.",
    _K.LINE_MISMATCH: "Confirm the issue's values elsewhere, and find the device that alters packets.",
    _K.OUTSIDE_COMMUNICATION: "Ask the exchange whether those messages are real.",
    _K.OUTSIDE_BATCH: "If the verdict is pending, ask the exchange to resend the batch.",
    _K.BATCH_INCOMPLETE: "Ask the exchange to resend the batch.",
    _K.SCHEDULE_MISSED: "Read the exchange's notices. If it posts base prices, use flexbus load-prices.",
    _K.TEST_MODE: "Check that the groups' addresses are the production ones.",
    _K.CLOCK_SKEW: "Check this host's time synchronisation, then the path's delay.",
    _K.WRONG_BUSINESS_DAY: "Add an unplanned holiday to [calendar], or tell the exchange of its stale data.",
    _K.PRICE_INCONSISTENT: "Do not trade the issue until its limits are confirmed.",
    _K.ISSUE_INCOMPLETE: "Treat the issue as having no limits, and ask the exchange.",
    _K.INVALID_IDENTIFIER: "Check the issue against your own master; flexbus code says what is wrong.",
    _K.UNKNOWN_VALUE: "Read the exchange's notices for a new code or layout.",
    _K.UNKNOWN_TICK_TABLE: "Add the table's number under [[tick_tables]], and restart the bridge.",
    _K.UNIVERSE_SHIFT: "Run flexbus diff to see the listings and delistings.",
    _K.RECEIVE_OVERFLOW: "Raise net.core.rmem_max, and look for a gap that follows.",
    _K.HOST_DOWN: "Restart that host's bridge, or restore its way to Kafka. It catches up by itself.",
    _K.BRIDGE_SILENT: "Restart the bridge, or restore its way to Kafka.",
}


class Alert(NamedTuple):
    """A series' labels. None of them changes as an anomaly grows, or its alert would fire again."""

    kind: str
    severity: str
    id: str
    subject: str
    action: str


def alerts(anomalies: Iterable[Anomaly], now: datetime) -> Iterator[tuple[Alert, int]]:
    """Each with how many anomalies it stands for. The newest have their own, and the rest share one."""
    alike: dict[tuple[AnomalyKind, Severity], list[Anomaly]] = defaultdict(list)
    for one in sorted(anomalies, key=lambda one: one.raised_at):
        known = one.acknowledgement and one.acknowledgement.holds_at(now)
        if one.kind in ACTIONS and one.severity is not Severity.INFO and not known:
            alike[one.kind, one.severity].append(one)
    for (kind, severity), found in alike.items():
        for one in found[-MOST_OF_A_KIND:]:
            yield Alert(kind, severity, one.id, _subject(one), ACTIONS[kind]), 1
        if earlier := len(found[:-MOST_OF_A_KIND]):
            yield Alert(kind, severity, "", "earlier ones", ACTIONS[kind]), earlier


def next_verdict(status: FeedStatus, start: time) -> Verdict | None:
    """On the first business day whose communication has yet to start, which after midnight is today."""
    now = status.as_of.astimezone(jst.JST)
    return next(
        (one for one in status.verdicts if (one.business_day, start) > (now.date(), now.time())), None
    )


def _subject(anomaly: Anomaly) -> str:
    """From what an anomaly is raised with. The issues that it names may change, unless its id has one."""
    if anomaly.code and f"/{anomaly.exchange}/{anomaly.code}/" in anomaly.id:
        return f"issue {anomaly.exchange}/{anomaly.code}"
    if anomaly.protocol and anomaly.group is not None:
        group = f"group {group_label(anomaly.protocol, anomaly.group)}"
        return f"line {anomaly.line} of {group}" if anomaly.kind is _K.LINE_DOWN else group
    if anomaly.kind is _K.HOST_DOWN:
        return f"host {anomaly.id.split('/')[1]}"
    return "the feed"
