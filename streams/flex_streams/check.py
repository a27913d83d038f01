"""Both stages of the core on a capture, with no Kafka."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date, datetime

from flex_schemas import jst
from flex_schemas.records import Anomaly, AnomalyStatus, Counts, FeedStatus, Severity, Source, Verdict
from flex_schemas.records.journal import Entry
from flex_streams.rules import FeedRules, Outputs
from flex_streams.sequencer import Tally
from flex_streams.settings import FeedProfile

__all__ = ["Findings", "check"]


@dataclass(frozen=True)
class Findings:
    """What the rules found in a span of feed time."""

    first: datetime
    last: datetime
    counts: Counts
    #: Each anomaly's raising, in its final revision, and its resolution if it had one; in order of time.
    anomalies: tuple[Anomaly, ...]
    #: The last verdict on each business day.
    verdicts: tuple[Verdict, ...]
    status: FeedStatus

    @property
    def raised(self) -> list[Anomaly]:
        return [anomaly for anomaly in self.anomalies if anomaly.status is AnomalyStatus.RAISED]

    @property
    def clean(self) -> bool:
        """No anomaly is above `info`."""
        return all(anomaly.severity is Severity.INFO for anomaly in self.anomalies)


def check(
    runs: Iterable[list[Entry]],
    profile: FeedProfile,
    *,
    feed: str = "capture",
    source: Source = Source.CAPTURE,
    observe: Callable[[list[Entry], Outputs], None] | None = None,
    issues: bool = False,
) -> Findings:
    """Fold runs of entries, as `capture_entries` gives them.

    `observe` sees each run with its outputs, which hold issue records only if `issues` is set.
    """
    rules, tally = FeedRules(feed, issues=issues), Tally()
    latest: dict[tuple[str, AnomalyStatus], Anomaly] = {}
    verdicts: dict[date, Verdict] = {}
    for run in runs:
        tally.add(run)
        for entries in _by_day(run):
            rules.fold(entries, profile, source)
            outputs = rules.drain()
            latest |= {(anomaly.id, anomaly.status): anomaly for anomaly in outputs.anomalies}
            verdicts |= {verdict.business_day: verdict for verdict in rules.status().verdicts}
            if observe:
                observe(entries, outputs)
    return Findings(
        jst.from_ms(tally.first_ms or 0),
        jst.from_ms(tally.last_ms or 0),
        tally.counts,
        tuple(sorted(latest.values(), key=lambda anomaly: anomaly.at)),
        tuple(verdicts[day] for day in sorted(verdicts)),
        rules.status(),
    )


def _by_day(entries: list[Entry]) -> Iterable[list[Entry]]:
    """A day's verdict leaves the status as days pass, so it is read at each day's end."""
    start = 0
    if entries and entries[-1].position - entries[0].position >= len(entries):
        for index in range(1, len(entries)):
            if entries[index].position != entries[index - 1].position + 1:
                yield entries[start:index]
                start = index
    yield entries[start:]
