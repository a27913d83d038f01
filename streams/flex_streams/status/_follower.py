"""Keeps a Board current from Kafka, on a thread, through whatever happens to the broker."""

import logging
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import islice
from threading import Event, Lock, Thread

from flex_schemas.errors import FlexError
from flex_schemas.jst import JST
from flex_streams.kafka import KafkaProblem, RawReader, Serde, Topic
from flex_streams.settings import KafkaSettings
from flex_streams.status._board import TOPICS, Board
from flex_streams.status._views import Overview

_log = logging.getLogger(__name__)

#: Small, and all that the verdict needs: they are read to their ends before anything is shown.
_FIRST = (Topic.FEEDS, Topic.ANOMALIES)
_IDLE_SECONDS = 0.1
_ASK_SECONDS = 1
_AWAY_SECONDS = 4
_RETRY_SECONDS = 2
_AT_ONCE = 100


class Follower:
    """Hold `lock` to use `board`. After a break it reads afresh, since the cluster may be another."""

    def __init__(
        self, settings: KafkaSettings, *, days: int, stale_seconds: float, default: str | None
    ) -> None:
        serde = Serde(settings)
        self._new_board = partial(
            Board, serde, days=days, stale_seconds=stale_seconds, default=default, outage=lambda: self.problem
        )
        self.lock = Lock()
        self.board = self._new_board()
        self._settings = settings
        self._days = days
        self._problem: str | None = None
        self._asked_at: float | None = None
        self._stop = Event()
        self._thread = Thread(target=self._run, name="flexbus-status", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        self._thread.join(2)  # it may be waiting for a broker that is away, and has nothing to save

    @property
    def problem(self) -> str | None:
        """Why Kafka is not being read."""
        asked_at = self._asked_at
        if self._problem is None and asked_at and time.monotonic() - asked_at > _AWAY_SECONDS:
            return "the broker does not answer"
        return self._problem

    @property
    def unready(self) -> str | None:
        return self.problem or ("still reading the topics" if self.board.unread else None)

    def overview(self, now: datetime) -> Overview:
        return Overview(self.board.feeds(now), self.problem, bool(self.board.unread), self.board.notes())

    def _run(self) -> None:
        while not self._stop.is_set():
            try:
                with ExitStack() as stack:
                    self._follow({t: stack.enter_context(RawReader(self._settings, t)) for t in TOPICS})
            except Exception as error:
                expected = isinstance(error, FlexError)
                problem = str(error) if expected else "reading failed; see the server's log"
                if problem != self._problem:
                    _log.warning("%s", error, exc_info=not expected)
                self._problem, self._asked_at = problem, None
                self._stop.wait(_RETRY_SECONDS)

    def _follow(self, readers: dict[Topic, RawReader]) -> None:
        midnight = datetime.now(UTC).astimezone(JST).replace(hour=0, minute=0, second=0, microsecond=0)
        readers[Topic.JOURNAL].seek_time(midnight - timedelta(self._days - 1))
        ends = {topic: reader.end_offsets() for topic, reader in readers.items()}
        board = self._new_board()
        for topic in _FIRST:
            messages = readers[topic].to_end(ends[topic], wait=False)
            while run := list(islice(messages, _AT_ONCE)):
                board.take(topic, run)
        with self.lock:
            self.board, self._problem = board, None
        asked = time.monotonic()
        while not self._stop.is_set():
            busy = self._poll(readers)
            board.unread = frozenset(t for t in board.unread if _short_of(readers[t], ends[t]))
            if time.monotonic() - asked > _ASK_SECONDS:
                self._ask(readers[Topic.FEEDS])
                asked = time.monotonic()
            if not busy:
                with self.lock:
                    busy = board.prepare()
                self._stop.wait(0.001 if busy else _IDLE_SECONDS)

    def _poll(self, readers: dict[Topic, RawReader]) -> bool:
        busy = False
        for topic, reader in readers.items():
            messages = reader.poll(0)
            for start in range(0, len(messages), _AT_ONCE):
                with self.lock:
                    self.board.take(topic, messages[start : start + _AT_ONCE])
                time.sleep(0)  # a lock is not fair: let a waiting request have it
                busy = True
        with self.lock:
            self.board.settle(readers[Topic.ISSUES].positions)
        return busy

    def _ask(self, reader: RawReader) -> None:
        """A consumer cannot tell an absent broker from a quiet feed, so ask a question."""
        self._asked_at = time.monotonic()
        ends = reader.end_offsets()
        self._asked_at = None
        if any(ends[partition] < at for partition, at in reader.positions.items()):
            raise KafkaProblem(f"{reader.name} has been made anew")


def _short_of(reader: RawReader, ends: dict[int, int]) -> bool:
    return any(at < ends[partition] for partition, at in reader.positions.items())
