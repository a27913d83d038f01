"""Keeps a View current from `flex.feeds` and `flex.issues`, on a thread."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from itertools import islice
from threading import Condition, Event, Thread

from confluent_kafka import Message

from flex_schemas.errors import FlexError
from flex_streams.client._schemas import ForewarnedSerde
from flex_streams.client._view import View
from flex_streams.kafka import KafkaUnreachable, RawReader, Topic, TopicMissing
from flex_streams.kafka._errors import TopicReplaced
from flex_streams.settings import KafkaSettings

_log = logging.getLogger(__name__)

_POLL_SECONDS = 0.02
_AT_ONCE = 1000
_REOPEN_SECONDS = 0.5
_CLOSED = "the client is closed"


class Mirror:
    """Has read both topics to their ends once it is built. Hold `changed` to use `view` or `listeners`."""

    def __init__(
        self, settings: KafkaSettings, feeds: tuple[str, ...], *, stale_seconds: float, with_issues: bool
    ) -> None:
        self._serde = ForewarnedSerde(settings)
        self.changed = Condition()
        self.view = View(self._serde, feeds, stale_seconds=stale_seconds, with_issues=with_issues)
        #: Each is called whenever `changed` is notified.
        self.listeners: set[Callable[[], object]] = set()
        self._stop = Event()
        self._settings = settings
        self._open()
        self._thread = Thread(target=self._follow, name="flexbus-client", daemon=True)
        self._thread.start()

    @property
    def closed(self) -> bool:
        return self._stop.is_set()

    def reach(self, feed: str, position: int, seconds: float) -> bool:
        """Wait until the copy holds all that follows from a journal position, or is broken."""

        def reached() -> bool:
            if isinstance(held := self.view.held(feed), str):
                return bool(self.view.broken)
            return held.backed is held.latest and held.latest.position >= position

        with self.changed:
            return self.changed.wait_for(reached, seconds)

    def close(self) -> None:
        self._stop.set()
        self._break(_CLOSED)
        self._thread.join()
        self._readers.close()

    def _open(self) -> None:
        with ExitStack() as stack:
            self._status_reader = stack.enter_context(RawReader(self._settings, Topic.FEEDS))
            self._load(Topic.FEEDS, self._status_reader.to_end(wait=False))
            self._issue_reader = None
            if self.view.with_issues:
                self.view.feeds()  # so that no other feed's issues are kept
                self._issue_reader = stack.enter_context(RawReader(self._settings, Topic.ISSUES))
                self._load(Topic.ISSUES, self._issue_reader.to_end(wait=False))
                self._change(lambda: self.view.settle(self._positions()))
            self._readers = stack.pop_all()

    def _reopen(self) -> None:
        """A topic was deleted. Nothing that was read stands, and the agents make and fill it again."""
        self._readers.close()
        while not self._stop.wait(_REOPEN_SECONDS):
            with suppress(TopicMissing, TopicReplaced, KafkaUnreachable):
                self._change(self.view.clear)
                self._open()
                return self._change(lambda: setattr(self.view, "broken", _CLOSED if self.closed else None))

    def _positions(self) -> dict[int, int]:
        return self._issue_reader.positions if self._issue_reader else {}

    def _load(self, topic: Topic, messages: Iterator[Message]) -> None:
        while run := list(islice(messages, _AT_ONCE)):
            wanted = self._wanted(run)
            self._serde.learn(wanted)
            self._change(partial(self._put, topic, wanted))

    def _wanted(self, messages: Iterable[Message]) -> list[Message]:
        return [message for message in messages if self.view.wants(_key(message))]

    def _put(self, topic: Topic, messages: Iterable[Message]) -> None:
        for message in messages:
            self.view.put(topic, _key(message), message.value())

    def _follow(self) -> None:
        try:
            while not self.closed:
                try:
                    self._poll()
                except KafkaUnreachable as error:
                    _log.warning("%s", error)
                    self._stop.wait(1)
                except TopicReplaced as error:
                    _log.error("the client has stopped reading: %s", error)
                    self._change(
                        partial(setattr, self.view, "broken", f"the client has stopped reading: {error}")
                    )
                    self._reopen()
        except Exception as error:
            _log.error("the client has stopped reading: %s", error, exc_info=not isinstance(error, FlexError))
            self._break(f"the client has stopped reading: {error}")

    def _poll(self) -> None:
        statuses = self._wanted(self._status_reader.poll(0 if self._issue_reader else _POLL_SECONDS))
        wait = 0 if statuses else _POLL_SECONDS
        issues = self._wanted(self._issue_reader.poll(wait)) if self._issue_reader else []
        read = self._positions()
        learnt = self._serde.learn([*issues, *statuses])

        def take_in() -> None:
            self._put(Topic.ISSUES, issues)
            self._put(Topic.FEEDS, statuses)
            self.view.settle(read)

        if statuses or issues or learnt or read != self.view.statuses.read:
            self._change(take_in)

    def _change(self, change: Callable[[], object]) -> None:
        """Not once closed: a signal's handler may be waiting in `close` on a thread that holds the lock."""
        while not self.closed:
            if self.changed.acquire(timeout=_POLL_SECONDS):
                try:
                    change()
                    return self._notify()
                finally:
                    self.changed.release()

    def _break(self, reason: str) -> None:
        with self.changed:
            self.view.broken = reason
            self._notify()

    def _notify(self) -> None:
        self.changed.notify_all()
        for listener in self.listeners:
            listener()


def _key(message: Message) -> str:
    return (message.key() or b"").decode(errors="replace")
