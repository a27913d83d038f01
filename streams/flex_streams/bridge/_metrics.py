"""The bridge's Prometheus metrics."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from flex_schemas.records import Control, ControlKind, Counts, HostState, HostStatus
from flex_schemas.records.journal import Entry, HostsEntry, MessageEntry, TickEntry
from flex_streams.sequencer import body_of

_PREFIX = "flexbus_bridge_"
_OUTCOMES = ("published", "duplicates", "skipped", "malformed", "keep_alives", "ignored")
_ISSUE_TYPE = slice(18, 19), b"4"


class Figures(NamedTuple):
    """What the bridge's parts have counted."""

    feed: str
    ready: bool
    dropped: int
    refused: int
    unrecorded: int
    recording: bool
    #: None with no recording.
    free_bytes: int | None
    backlog: int
    unacknowledged: int
    lag_seconds: float
    #: None in a single bridge.
    leading: bool | None


class Metrics(Collector):
    """Figures by group and line are those of the latest tick, and start again each JST day."""

    def __init__(self, figures: Callable[[], Figures]) -> None:
        self._figures = figures
        self._tick = TickEntry(0, 0, False, Counts(), ())
        self._health_checks: dict[str, int] = {}
        self._hosts: tuple[HostStatus, ...] = ()

    def observe(self, entries: Sequence[Entry]) -> None:
        place, issue = _ISSUE_TYPE
        for entry in entries:
            if isinstance(entry, TickEntry):
                self._tick = entry
            elif isinstance(entry, HostsEntry):
                self._hosts = entry.hosts
            elif isinstance(entry, MessageEntry) and not entry.late and entry.frame[place] != issue:
                body = body_of(entry)
                if isinstance(body, Control) and body.control is ControlKind.HEALTH_CHECK:
                    self._health_checks[entry.group] = entry.at

    def collect(self) -> Iterator[Metric]:
        figures, tick = self._figures(), self._tick
        counter, gauge = CounterMetricFamily, GaugeMetricFamily
        lines = {(group.group, line.line): line for group in tick.groups for line in group.lines}
        by_line = ("group", "line")

        def family(
            kind: type[CounterMetricFamily | GaugeMetricFamily],
            name: str,
            text: str,
            values: float | dict[tuple[str, ...], float],
            labels: tuple[str, ...] = (),
        ) -> Metric:
            metric = kind(_PREFIX + name, text, labels=["feed", *labels])
            for key, value in (values if isinstance(values, dict) else {(): values}).items():
                metric.add_metric([figures.feed, *key], value)
            return metric

        yield family(counter, "datagrams", "Datagrams sequenced today.", tick.counts.datagrams)
        yield family(
            counter,
            "outcomes",
            "What became of today's frames.",
            {(name,): getattr(tick.counts, name) for name in _OUTCOMES},
            ("outcome",),
        )
        yield family(
            counter,
            "line_frames",
            "Frames delivered today.",
            {k: v.frames for k, v in lines.items()},
            by_line,
        )
        yield family(
            gauge, "line_up", "1 while a line delivers.", {k: v.up for k, v in lines.items()}, by_line
        )
        yield family(
            gauge,
            "last_health_check_timestamp_seconds",
            "Feed time of the group's latest health check.",
            {(group,): at / 1000 for group, at in self._health_checks.copy().items()},
            ("group",),
        )
        yield family(gauge, "feed_time_seconds", "Feed time of the latest tick.", tick.at / 1000)
        yield family(gauge, "waiting_frames", "Frames held behind a hole.", tick.counts.waiting)
        yield family(counter, "dropped_datagrams", "Datagrams that this host dropped.", figures.dropped)
        yield family(counter, "refused_datagrams", "Markers and replayed traffic left out.", figures.refused)
        yield family(counter, "unrecorded_datagrams", "Datagrams that the disk refused.", figures.unrecorded)
        yield family(gauge, "recording", "1 while datagrams are being recorded.", figures.recording)
        if figures.free_bytes is not None:
            yield family(gauge, "disk_free_bytes", "Room left for the recording.", figures.free_bytes)
        yield family(gauge, "backlog_datagrams", "Datagrams heard and not yet sequenced.", figures.backlog)
        yield family(
            gauge, "unacknowledged_entries", "Entries not yet in the journal.", figures.unacknowledged
        )
        yield family(gauge, "lag_seconds", "Age of the oldest unacknowledged record.", figures.lag_seconds)
        yield family(gauge, "ready", "1 while joined and able to publish.", figures.ready)
        if figures.leading is not None:
            yield family(gauge, "leading", "1 while this host publishes the merged feed.", figures.leading)
            up: dict[tuple[str, ...], float] = {(one.host,): one.state is HostState.UP for one in self._hosts}
            yield family(gauge, "host_up", "1 while a host is neither silent nor lagging.", up, ("host",))
