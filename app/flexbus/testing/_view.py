"""What the agents have published of a test's feed."""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from flex_schemas.records import Anomaly, AnomalyStatus, FeedStatus, Issue
from flex_streams.kafka import Topic, TopicReader
from flexbus.testing._cluster import Place


class View:
    def __init__(self, place: Place, feed: str) -> None:
        self.status: FeedStatus | None = None
        self._place = place
        self._feed = feed
        self._issues: dict[str, Issue] = {}
        self._anomalies: dict[tuple[str, AnomalyStatus], Anomaly] = {}
        self._readers: dict[Topic, TopicReader] = {}
        self._resources = ExitStack()

    def catch_up(self, position: int, seconds: float) -> bool:
        """Whether the agents reached a journal position in time. They send its status after all else."""
        deadline = time.monotonic() + seconds
        while not (self.status and self.status.position >= position):
            if statuses := [one.record for one in self._reader(Topic.FEEDS).poll() if self._ours(one.key)]:
                self.status = statuses[-1]
            elif time.monotonic() > deadline:
                return False
            else:
                self._place.check()
        return True

    def issues(self) -> list[Issue]:
        for key, issue in self._news(Topic.ISSUES):
            if issue is None:
                self._issues.pop(key, None)
            else:
                self._issues[key] = issue
        return list(self._issues.values())

    def anomalies(self) -> list[Anomaly]:
        self._anomalies |= {(one.id, one.status): one for _, one in self._news(Topic.ANOMALIES)}
        return sorted(self._anomalies.values(), key=lambda anomaly: anomaly.at)

    def close(self) -> None:
        self._resources.close()

    def _ours(self, key: str) -> bool:
        return key.partition("/")[0] == self._feed

    def _news(self, topic: Topic) -> Iterator[tuple[str, Any]]:
        return ((one.key, one.record) for one in self._reader(topic).to_end() if self._ours(one.key))

    def _reader(self, topic: Topic) -> TopicReader:
        if topic not in self._readers:
            self._readers[topic] = self._resources.enter_context(TopicReader(self._place.kafka, topic))
        return self._readers[topic]
