"""The worker's Prometheus metrics, read from its state at each scrape."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from flex_schemas.records import Completeness, Severity, group_label
from flex_streams.agents import _silence
from flex_streams.agents._agent import JournalAgent
from flex_streams.agents._alerts import Alert, alerts, next_verdict
from flex_streams.agents._monitor import Monitor

_VERDICTS = (Completeness.COMPLETE, Completeness.PENDING, Completeness.DAMAGED)
_SEVERITIES = (Severity.INFO, Severity.WARNING, Severity.CRITICAL)


class AgentMetrics(Collector):
    def __init__(self, agent: JournalAgent, monitor: Monitor) -> None:
        self._agent = agent
        self._monitor = monitor

    def collect(self) -> Iterator[Metric]:
        yield CounterMetricFamily("flexbus_agents_records", "Journal records read.", self._agent.records)
        yield CounterMetricFamily(
            "flexbus_agents_unreadable_records", "Journal records passed.", self._agent.unreadable
        )
        lag = _gauge("agents_lag_records", "Journal records waiting.", "partition")
        for partition, count in self._monitor.lag.items():
            lag.add_metric([str(partition)], count)
        yield lag
        yield from self._feeds()
        yield from self._alerts()

    def _alerts(self) -> Iterator[Metric]:
        anomalies = _gauge("anomaly", "An open anomaly that nobody has acknowledged.", "feed", *Alert._fields)
        verdicts = _gauge("next_verdict", "1 for the verdict on the next day to start.", "feed", "status")
        for name, feed in self._agent.feeds.items():
            if (status := feed.published) is None:
                continue
            silence = [_silence.raised(name, watch)] if (watch := feed.watch) and watch.silent else []
            unresolved = feed.rules.open_anomalies()
            for page, count in alerts([*unresolved, *silence], status.as_of):
                anomalies.add_metric([name, *page], count)
            verdict = next_verdict(status, feed.rules.profile.timetable.start)
            for one in _VERDICTS:
                verdicts.add_metric([name, one], one is (verdict.status if verdict else Completeness.PENDING))
        yield from (anomalies, verdicts)

    def _feeds(self) -> Iterator[Metric]:
        verdicts = _gauge("verdict", "1 for the verdict on the current business day.", "feed", "status")
        issues = _gauge("issues", "Issues of the current business day.", "feed")
        anomalies = _gauge("open_anomalies", "Unresolved anomalies.", "feed", "severity")
        silent = _gauge("bridge_silent", "1 while a live feed's bridge writes nothing.", "feed")
        published = _gauge("status_published_timestamp_seconds", "When the status was last sent.", "feed")
        checks = _gauge("last_health_check_timestamp_seconds", "In feed time.", "feed", "group")
        for name, feed in self._agent.feeds.items():
            if (status := feed.published) is None:
                continue
            verdict, watch = status.verdict(), feed.watch
            for one in _VERDICTS:
                verdicts.add_metric([name, one], one is (verdict.status if verdict else Completeness.PENDING))
            issues.add_metric([name], verdict.issue_count if verdict else 0)
            silence = watch.severity if watch and watch.silent else None
            silent.add_metric([name], silence is not None)
            for severity in _SEVERITIES:
                count = status.open_anomalies.get(severity, 0) + (severity is silence)
                anomalies.add_metric([name, severity], count)
            if status.published_at:
                published.add_metric([name], status.published_at.timestamp())
            for group in status.groups:
                if group.last_health_check:
                    label = group_label(group.protocol, group.group)
                    checks.add_metric([name, label], group.last_health_check.timestamp())
        yield from (verdicts, issues, anomalies, silent, published, checks)


def _gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"flexbus_{name}", text, labels=labels)
