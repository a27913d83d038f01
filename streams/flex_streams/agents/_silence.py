"""`bridge_silent`. A dead bridge sends no feed time, so this is the one rule that reads the wall clock."""

import msgspec

from flex_schemas import jst
from flex_schemas.records import Anomaly, AnomalyKind, AnomalyStatus, Mode, Severity, Source
from flex_schemas.records.journal import JournalRecord, TickEntry
from flex_streams.settings.profile import FeedProfile, milliseconds


class LastSign(msgspec.Struct, frozen=True):
    """The last sign of life from a live bridge."""

    position: int
    #: When the bridge wrote that position, in milliseconds.
    written_at: int
    threshold_ms: int
    severity: Severity
    mode: Mode
    #: Stored with the anomaly, so that whichever worker sees the bridge return resolves it.
    silent: bool = False

    @property
    def due_at(self) -> int:
        return self.written_at + self.threshold_ms


def watch_after(record: JournalRecord, written_at: int, profile: FeedProfile) -> LastSign | None:
    """None if the feed's writer owes nothing after this record."""
    last = record.entries[-1]
    if record.source is not Source.LIVE or (isinstance(last, TickEntry) and last.final):
        return None
    severity = profile.rules.severity.get(AnomalyKind.BRIDGE_SILENT, Severity.CRITICAL)
    threshold_ms = milliseconds(profile.rules.bridge_silent_seconds)
    return LastSign(last.position, written_at, threshold_ms, severity, record.mode)


def raised(feed: str, watch: LastSign) -> Anomaly:
    since, at = (jst.from_ms(ms) for ms in (watch.written_at, watch.due_at))
    return Anomaly(
        id=f"{AnomalyKind.BRIDGE_SILENT}/{watch.position}",
        feed=feed,
        source=Source.LIVE,
        mode=watch.mode,
        revision=1,
        kind=AnomalyKind.BRIDGE_SILENT,
        status=AnomalyStatus.RAISED,
        severity=watch.severity,
        at=at,
        raised_at=at,
        message=(
            f"The bridge of feed {feed} has written nothing since {since:%Y-%m-%d %H:%M:%S} JST "
            f"(limit {watch.threshold_ms / 1000:g} s). Every issue may be out of date. "
            "Check that it is running and can reach Kafka."
        ),
    )


def resolved(feed: str, watch: LastSign, written_at: int) -> Anomaly:
    return msgspec.structs.replace(
        raised(feed, watch),
        revision=2,
        status=AnomalyStatus.RESOLVED,
        at=jst.from_ms(max(written_at, watch.due_at)),
        resolution="The bridge is writing again.",
    )
