"""The client for threads."""

import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any, Self, TypeVar

from flex_schemas.records import Anomaly, Event, Issue
from flex_streams._lookup import Day
from flex_streams.client._assessment import Assessment
from flex_streams.client._base import BaseClient, NotComplete
from flex_streams.client._tail import Tail
from flex_streams.client._watches import RECHECK_SECONDS, Watch, deadline_in

_Item = TypeVar("_Item")


class Client(BaseClient):
    """A feed's issues and verdict, current from construction until `close`. Threads may share it.

    With several `feeds` it answers from the first that is complete, fresh and not behind another. With none,
    it takes the feed that the settings name, or else the only one there is. Kafka's settings are `kafka`, or
    else come from the arguments, the `FLEXBUS_*` variables and the file `config`, in that order. A status
    older than `stale_seconds` is unknown. `load_issues=False` saves memory if you call no method about issues
    or orders. `allow` names what `check_order` lets through: `damaged`, `simulated`, `capture`, `test_mode`.

    A `day` is a date, text such as `2026-01-05`, or a datetime with a zone, which stands for its JST day.
    """

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop reading, and end every iterator and wait. Any thread may call it, or a signal's handler."""
        self._close()

    def wait_complete(self, day: Day | None = None, *, timeout: float | None = None) -> Assessment:
        """Block until `verdict` is complete. Raises NotComplete after `timeout` seconds."""
        deadline = deadline_in(timeout)
        with self._mirror.changed:
            while not (assessment := self.verdict(day)).complete:
                if (left := deadline - time.monotonic()) <= 0 or self._mirror.view.broken:
                    raise NotComplete(assessment)
                self._mirror.changed.wait(min(left, RECHECK_SECONDS))
        return assessment

    def watch_verdict(
        self, day: Day | None = None, *, idle_seconds: float | None = None
    ) -> Iterator[Assessment]:
        """The verdict as it is, and again whenever it changes, as when it goes stale."""
        return self._news(self._verdict_watch(day), idle_seconds)

    def watch_issues(
        self, day: Day | None = None, *, from_start: bool = False, idle_seconds: float | None = None
    ) -> Iterator[Issue]:
        """Each issue whenever `issue` would give a newer record. `from_start` begins with all there are."""
        return self._news(self._issue_watch(day, from_start), idle_seconds)

    def events(
        self, *, feed: str | None = None, from_start: bool = False, idle_seconds: float | None = None
    ) -> Iterator[Event]:
        """One feed's events, each once: by default those of the feed that answers at the time of the call.

        It goes on until `close`, or until the topic is read to its end and nothing came for `idle_seconds`.
        """
        return self._follow(self._event_tail(feed, from_start, idle_seconds))

    def anomalies(self, *, from_start: bool = False, idle_seconds: float | None = None) -> Iterator[Anomaly]:
        """All the client's feeds' anomalies as they are raised, grow and are resolved, each revision once."""
        return self._follow(self._anomaly_tail(from_start, idle_seconds))

    def _made(self) -> None:
        self._started = self._new_mirror()

    def _news(self, watch: Watch[_Item], idle_seconds: float | None) -> Iterator[_Item]:
        while True:
            deadline = deadline_in(idle_seconds)
            with self._mirror.changed:
                while (item := self._take(watch)) is None:
                    if (left := deadline - time.monotonic()) <= 0 or self._mirror.closed:
                        return
                    self._mirror.changed.wait(min(left, RECHECK_SECONDS))
            yield item

    def _follow(self, tail: Tail) -> Iterator[Any]:
        tail.place()  # now, not at the first `next`, so that nothing after the call is missed

        def records() -> Iterator[Any]:
            with closing(tail):
                while not tail.ended:
                    if tail.records:
                        yield tail.records.popleft()
                    else:
                        tail.fill()

        return records()
