"""A copy of `flex.feeds` and `flex.issues` in memory, kept current by a thread."""

import logging
from collections.abc import Iterable
from contextlib import ExitStack
from threading import Condition, Event, Thread

from confluent_kafka import Message

from flex_schemas.errors import FlexError
from flex_schemas.records import FeedStatus, Issue
from flex_streams.client._latest import Latest
from flex_streams.kafka import KafkaUnreachable, RawReader, Serde, Topic
from flex_streams.settings import KafkaSettings

_log = logging.getLogger(__name__)

_POLL_SECONDS = 0.02


class Mirror:
    """Has read both topics to their ends once it is built. Hold `changed` to use it."""

    def __init__(self, settings: KafkaSettings, feeds: tuple[str, ...], *, with_issues: bool) -> None:
        serde = Serde(settings)
        self.changed = Condition()
        self.statuses: Latest[FeedStatus] = Latest(serde, Topic.FEEDS, backlog=16, ordered=True)
        self.issues: Latest[Issue] = Latest(serde, Topic.ISSUES, backlog=8, ordered=False)
        #: Why the copy is no longer kept current.
        self.broken: str | None = None
        #: The feeds that are kept; all if empty.
        self.feeds = feeds
        self._read: dict[int, int] = {}
        self._stop = Event()
        with ExitStack() as stack:
            self._status_reader = stack.enter_context(RawReader(settings, Topic.FEEDS))
            self._take(self.statuses, self._status_reader.to_end())
            self._issue_reader = None
            if with_issues:
                self.feeds = self.feeds or self.only_feed()
                self._issue_reader = stack.enter_context(RawReader(settings, Topic.ISSUES))
                self._take(self.issues, self._issue_reader.to_end())
                self._read = self._issue_reader.positions
            self._readers = stack.pop_all()
        self._thread = Thread(target=self._follow, name="flexbus-client", daemon=True)
        self._thread.start()

    def only_feed(self) -> tuple[str, ...]:
        """The one feed that has a status; nothing while there is none."""
        found = sorted(self.statuses)
        if len(found) > 1:
            shown = ", ".join(found[:20]) + (", ..." if len(found) > 20 else "")
            raise FlexError(f"there are {len(found)} feeds, so name one (--feed): {shown}")
        return tuple(found)

    def has_read(self, status: FeedStatus) -> bool:
        """Whether the issues that the status rests on are here, or are not wanted."""
        return self._issue_reader is None or all(
            self._read.get(place.partition, 0) >= place.offset for place in status.issue_offsets
        )

    def reach(self, feed: str, position: int, seconds: float) -> bool:
        """Wait until the copy holds all that follows from a journal position, or is broken."""

        def reached() -> bool:
            status = self.statuses.get(feed)
            return bool(self.broken or (status and status.position >= position and self.has_read(status)))

        with self.changed:
            return self.changed.wait_for(reached, seconds)

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        self._readers.close()
        self._break("the client is closed")

    def _take(self, into: Latest[Issue] | Latest[FeedStatus], messages: Iterable[Message]) -> None:
        for message in messages:
            key = (message.key() or b"").decode(errors="replace")
            if key and (not self.feeds or key.partition("/")[0] in self.feeds):
                into.put(key, message.value())

    def _follow(self) -> None:
        try:
            while not self._stop.is_set():
                try:
                    self._poll()
                except KafkaUnreachable as error:
                    _log.warning("%s", error)
                    self._stop.wait(1)
        except Exception as error:
            _log.error("the client has stopped reading: %s", error, exc_info=not isinstance(error, FlexError))
            self._break(f"the client has stopped reading: {error}")

    def _poll(self) -> None:
        issues: list[Message] = []
        statuses = self._status_reader.poll(0 if self._issue_reader else _POLL_SECONDS)
        if self._issue_reader:
            issues = self._issue_reader.poll(_POLL_SECONDS)
        read = self._issue_reader.positions if self._issue_reader else {}
        if statuses or issues or read != self._read:
            with self.changed:
                self._take(self.issues, issues)
                self._read = read
                self._take(self.statuses, statuses)
                self.changed.notify_all()

    def _break(self, reason: str) -> None:
        with self.changed:
            self.broken = reason
            self.changed.notify_all()
