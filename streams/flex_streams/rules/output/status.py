"""The feed's record: its verdicts and its groups."""

from collections import Counter
from collections.abc import Mapping
from datetime import date, datetime
from functools import lru_cache

from msgspec import Struct, field
from msgspec.structs import replace

from flex_schemas import jst
from flex_schemas.records import (
    AnomalyKind,
    Counts,
    FeedStatus,
    GroupStatus,
    HostStatus,
    LineStatus,
    Quality,
    Source,
    Verdict,
    parse_group_label,
)
from flex_schemas.records.journal import GroupReport
from flex_streams.rules.alarms.ledger import Ledger
from flex_streams.rules.evidence.groups import Stream
from flex_streams.rules.evidence.record import Evidence
from flex_streams.rules.trust.days import Trust
from flex_streams.rules.trust.verdict import judge

_MOST_REASONS = 12
#: A revision is the position with room below it for reports of unreadable records, which take none.
_REPORT_BITS = 8


class Progress(Struct):
    """How far the journal has been folded, and what its last entries and our last status said."""

    position: int = -1
    #: Records that could not be read since that position.
    unreadable: int = 0
    ended: bool = False
    source: Source = Source.UNKNOWN
    profile: str = "{}"
    counts: Counts = field(default_factory=Counts)
    reports: tuple[GroupReport, ...] = ()
    verdicts: list[Verdict] = []
    hosts: tuple[HostStatus, ...] = ()

    def hear_of(self, hosts: tuple[HostStatus, ...]) -> None:
        """A host that has been down since an earlier day is not among them, and stays down."""
        known = {one.host: one for one in self.hosts if one.since} | {one.host: one for one in hosts}
        self.hosts = tuple(one for _, one in sorted(known.items()))


def verdicts(known: list[Verdict], evidence: Evidence, trust: Trust, ledger: Ledger) -> list[Verdict]:
    """Those of the current days, after the last one that is past."""
    now, before = jst.from_ms(evidence.clock.now), {one.business_day: one for one in known}
    past = [one for one in known if one.business_day < evidence.terms.today]
    found = [one for one in past if one.business_day not in trust.surveys][-1:]
    for day, survey in trust.surveys.items():
        status, basis, reasons = judge(evidence, survey, trust.day_trusts.get(day))
        texts = tuple(dict.fromkeys(reason.text for reason in reasons))[:_MOST_REASONS]
        named = (ledger.reports.get(source) for reason in reasons for source in reason.sources)
        since = before[day].since if day in before and before[day].status is status else now
        anomalies = tuple(dict.fromkeys(filter(None, named)))[: 2 * _MOST_REASONS]
        found.append(Verdict(day, status, basis, since, texts, anomalies))
    return sorted(found, key=lambda verdict: verdict.business_day)


def status_of(
    feed: str,
    progress: Progress,
    evidence: Evidence,
    ledger: Ledger,
    qualities: Mapping[date, Counter[Quality]],
) -> FeedStatus:
    profile, streams = evidence.terms.profile, evidence.groups.streams
    reports = {report.group: report for report in progress.reports}
    labels = sorted({*streams, *reports, *(group.label for group in profile.groups)})
    return FeedStatus(
        feed=feed,
        source=progress.source,
        mode=evidence.groups.mode,
        revision=(max(progress.position, 0) << _REPORT_BITS)
        + min(progress.unreadable, (1 << _REPORT_BITS) - 1),
        as_of=jst.from_ms(evidence.clock.now),
        position=progress.position,
        ended=progress.ended,
        production=profile.production,
        business_day=evidence.terms.current_day,
        verdicts=tuple(_counted(one, qualities.get(one.business_day)) for one in progress.verdicts),
        groups=tuple(_group(label, streams.get(label) or Stream(), reports.get(label)) for label in labels),
        counts=progress.counts,
        open_anomalies=dict(Counter(case.anomaly.severity.value for case in ledger.cases.values())),
        hosts=tuple(
            one for one in progress.hosts if not one.since or ledger.current(AnomalyKind.HOST_DOWN, one.host)
        ),
    )


def _counted(verdict: Verdict, counts: Counter[Quality] | None) -> Verdict:
    if counts is None:
        return verdict
    suspect, missing = counts[Quality.SUSPECT], counts[Quality.MISSING]
    return replace(verdict, issue_count=counts.total(), suspect_count=suspect, missing_count=missing)


def _group(label: str, stream: Stream, report: GroupReport | None) -> GroupStatus:
    epoch, next_sequence = max(
        (stream.place.epoch, stream.place.sequence + 1),
        (report.epoch, report.next_sequence) if report else (0, 1),
    )
    lines = tuple(
        LineStatus(line.line, line.up, line.frames, line.first_copies, _maybe(line.last_heard))
        for line in (report.lines if report else ())
    )
    protocol, number = parse_group_label(label)
    last_check = _maybe(stream.last_health_check)
    return GroupStatus(protocol, number, stream.state, stream.mode, epoch, next_sequence, last_check, lines)


@lru_cache(maxsize=64)
def _maybe(at: int | None) -> datetime | None:
    return None if at is None else jst.from_ms(at)
