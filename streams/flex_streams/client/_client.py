"""The typed client."""

import time
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any, Self

from flex_schemas.errors import FlexError
from flex_schemas.records import Anomaly, Completeness, Event, Exchange, FeedStatus, Issue
from flex_streams._lookup import Day, day_named, exchange_named, feed_code
from flex_streams.client._assessment import Assessment, assess, choose, unknown
from flex_streams.client._mirror import Mirror
from flex_streams.client._repeats import Repeats
from flex_streams.kafka import KafkaProblem, KafkaUnreachable, Topic, TopicReader, UndecodableRecord
from flex_streams.settings import KafkaSettings, load_settings

_RECHECK_SECONDS = 0.5


class NotComplete(FlexError):
    """The time ran out before the verdict was complete."""

    def __init__(self, assessment: Assessment) -> None:
        super().__init__("; ".join([f"the verdict is {assessment.status.lower()}", *assessment.reasons]))
        self.assessment = assessment


class Client:
    """A feed's issues and verdict, current from construction until `close`. Threads may share it.

    With several `feeds` it answers from the first that is complete and fresh. With none, from the feed that
    the settings name, or else the only one there is. Kafka's settings are `kafka`, or else are gathered as
    the commands do: arguments, `FLEXBUS_*` variables, `config`. A status older than `stale_seconds` is
    unknown. `load_issues=False` is for those who want no lookup.

    A `day` is a date, text such as `2026-01-05`, or a datetime with a zone, which stands for its JST day.
    """

    def __init__(
        self,
        feeds: str | Sequence[str] = (),
        *,
        bootstrap_servers: str | None = None,
        prefix: str | None = None,
        properties: str | Path | None = None,
        registry_url: str | None = None,
        config: str | Path | None = None,
        kafka: KafkaSettings | None = None,
        stale_seconds: float = 30,
        load_issues: bool = True,
    ) -> None:
        names = (feeds,) if isinstance(feeds, str) else tuple(feeds)
        if kafka is None:
            settings = load_settings(
                Path(config) if config else None,
                bootstrap_servers=bootstrap_servers,
                prefix=prefix,
                properties=properties,
                registry_url=registry_url,
            )
            kafka, names = settings.kafka, names or ((settings.feed,) if settings.feed else ())
        self._kafka = kafka
        self._stale_seconds = stale_seconds
        self._has_issues = load_issues
        #: For each feed, the latest status whose issues had been read when it was looked at.
        self._relied_on: dict[str, FeedStatus] = {}
        self._mirror = Mirror(kafka, names, with_issues=load_issues)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._mirror.close()

    def verdict(self, day: Day | None = None) -> Assessment:
        """Whether a day, by default the feed's current business day, can be relied on now."""
        return choose(self.verdicts(day))

    def verdicts(self, day: Day | None = None) -> list[Assessment]:
        """Each feed's own verdict, in order of preference."""
        day = day_named(day)
        with self._mirror.changed:
            found = [self._assess(feed, day) for feed in self._feeds()]
        return found or [unknown(None, day, "no feed has a status yet. Are a bridge and the agents running?")]

    def wait_complete(self, day: Day | None = None, *, timeout: float | None = None) -> Assessment:
        """Block until `verdict` is complete. Raises NotComplete after `timeout` seconds."""
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        with self._mirror.changed:
            while not (assessment := self.verdict(day)).complete:
                if (left := deadline - time.monotonic()) <= 0 or self._mirror.broken:
                    raise NotComplete(assessment)
                self._mirror.changed.wait(min(left, _RECHECK_SECONDS))
        return assessment

    def issue(
        self, code: str, *, exchange: Exchange | str = Exchange.XTKS, day: Day | None = None
    ) -> Issue | None:
        """An issue as now known, whatever the verdict; None if the feed has no such issue for the day."""
        place = f"{exchange_named(exchange)}/{feed_code(code)}"
        with self._mirror.changed:
            source = self._lookup(day)
            return self._mirror.issues.get(f"{source.feed}/{place}/{source.business_day}")

    def issues(self, day: Day | None = None) -> list[Issue]:
        """All of a day's issues, by exchange and code."""
        with self._mirror.changed:
            source = self._lookup(day)
            start, end = f"{source.feed}/", f"/{source.business_day}"
            keys = sorted(key for key in self._mirror.issues if key.startswith(start) and key.endswith(end))
            return [issue for key in keys if (issue := self._mirror.issues.get(key))]

    def status(self, feed: str | None = None) -> FeedStatus | None:
        """A feed's latest status as published, however stale: its groups, lines and counts."""
        with self._mirror.changed:
            return self._mirror.statuses.get(feed or self.verdict().feed or "")

    def events(
        self, *, feed: str | None = None, from_start: bool = False, idle_seconds: float | None = None
    ) -> Iterator[Event]:
        """One feed's events, each once: by default those of the feed that answers at the time of the call.

        It goes on for ever, or until the topic is read to its end and nothing came for `idle_seconds`.
        """
        feed = feed or self.verdict().feed
        return self._follow(Topic.EVENTS, (feed,) if feed else (), from_start, idle_seconds)

    def anomalies(self, *, from_start: bool = False, idle_seconds: float | None = None) -> Iterator[Anomaly]:
        """All the client's feeds' anomalies as they are raised, grow and are resolved, each revision once."""
        with self._mirror.changed:
            feeds = self._feeds()
        return self._follow(Topic.ANOMALIES, feeds, from_start, idle_seconds)

    def _feeds(self) -> tuple[str, ...]:
        self._mirror.feeds = self._mirror.feeds or self._mirror.only_feed()
        return self._mirror.feeds

    def _lookup(self, day: Day | None) -> Assessment:
        if self._mirror.broken:
            raise KafkaProblem(self._mirror.broken)
        if not self._has_issues:
            raise FlexError("this client was made with load_issues=False")
        return self.verdict(day)

    def _assess(self, feed: str, day: date | None) -> Assessment:
        if self._mirror.broken:
            return unknown(feed, day, self._mirror.broken)
        try:
            status = self._mirror.statuses.get(feed)
        except (UndecodableRecord, KafkaUnreachable) as error:
            return unknown(feed, day, str(error))
        if status is None:
            return unknown(feed, day, f"feed {feed} has no status. Are its bridge and the agents running?")
        day = day or status.business_day
        if read := self._mirror.has_read(status):
            self._relied_on[feed] = status
        elif (before := self._relied_on.get(feed)) and _still_complete(before, status, day):
            status, read = before, True  # an update on its way must not make the verdict flicker
        return assess(status, day, datetime.now(UTC), self._stale_seconds, issues_read=read)

    def _follow(
        self, topic: Topic, feeds: tuple[str, ...], from_start: bool, idle_seconds: float | None
    ) -> Iterator[Any]:
        # The reader is placed now, not at the first `next`, so that nothing after the call is missed.
        only = feeds[0] if len(feeds) == 1 else ""
        reader = TopicReader(self._kafka, topic, from_start=from_start, key_prefix=only)

        def records() -> Iterator[Any]:
            repeats = Repeats()
            with reader:
                for received in reader.follow(idle_seconds):
                    record = received.record
                    if record is None or (feeds and record.feed not in feeds):
                        continue
                    if repeats.is_new(f"{record.feed} {record.id}", getattr(record, "revision", 0)):
                        yield record

        return records()


def _still_complete(before: FeedStatus, after: FeedStatus, day: date) -> bool:
    old, new = before.verdict(day), after.verdict(day)
    if old is None or new is None:
        return False
    return old.status is new.status is Completeness.COMPLETE and (old.since, old.basis) == (
        new.since,
        new.basis,
    )
