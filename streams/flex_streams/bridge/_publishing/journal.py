"""Appends to a feed's journal behind Kafka's fence, from a thread of its own.

The transactions are only that fence. A record counts once it is in the log, and readers do not wait for its
commit, so a writer that dies inside a transaction holds up no other feed.
"""

import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from threading import Event, Thread

import msgspec

from flex_streams.bridge._errors import Displaced
from flex_streams.bridge._publishing.claim import SILENCE_SECONDS, Claim, check_claim, claim_in, claim_key
from flex_streams.bridge._publishing.tail import read_tail
from flex_streams.kafka import KafkaProblem, KafkaUnreachable, RawReader, Topic
from flex_streams.kafka._clients import sharing_connections
from flex_streams.kafka._errors import Fenced
from flex_streams.kafka._fence import FencedPublisher
from flex_streams.settings import KafkaSettings

_log = logging.getLogger(__name__)

#: A writer with nothing to write repeats its claim this often.
_IDLE_SECONDS = 1.5
_RETRY_SECONDS = 0.2
_RELEASE_SECONDS = 2

_Write = tuple[Topic, str, bytes | None]


class Journal:
    """Once it is made, no earlier writer can append. With no `claim`, being fenced is always final."""

    def __init__(self, settings: KafkaSettings, feed: str, claim: Claim | None) -> None:
        #: The last position that Kafka has acknowledged.
        self.position: int | None = None
        #: Set when `position` moves, or the writing fails.
        self.moved = Event()
        self._settings = settings
        self._feed = feed
        self._claim = claim
        self._records: deque[tuple[int, bytes]] = deque()
        self._marks_due: list[_Write] = []
        self._wake = Event()
        self._failure: BaseException | None = None
        self._closing_by: float | None = None
        self._written_at = time.monotonic()
        self._marks = (
            RawReader(settings, Topic.MARKS, key=claim_key(feed), from_start=False) if claim else None
        )
        self._publisher: FencedPublisher | None = self._fence()
        try:
            if claim:
                self._transact(self._publisher, [self._claiming(claim)])
        except Fenced:
            raise Displaced(f"another writer has taken over the feed {feed}") from None
        self._thread = Thread(target=self._run, name="journal", daemon=True)
        self._thread.start()

    @property
    def is_sure(self) -> bool:
        """Whether Kafka has taken our word so lately that no newcomer can have found us silent."""
        return not self._claim or time.monotonic() - self._written_at < SILENCE_SECONDS - 1

    def append(self, last_position: int, value: bytes) -> None:
        self._records.append((last_position, value))
        self._wake.set()

    def mark(self, key: str, value: bytes) -> None:
        """Write to the marks topic, ahead of the records that follow."""
        self._marks_due.append((Topic.MARKS, key, value))

    def check(self) -> None:
        """Raise if nothing more can be written."""
        if self._failure:
            raise self._failure

    def close(self) -> None:
        """Give up on what is still queued, and withdraw the claim."""
        self._closing_by = self._closing_by or time.monotonic() + _RELEASE_SECONDS
        self._wake.set()
        self._thread.join(2 * _RELEASE_SECONDS)

    def _run(self) -> None:
        try:
            while not self._closing_by:
                self._wake.wait(_IDLE_SECONDS)
                self._wake.clear()
                self._retrying(self._write)
            if self._claim and self._publisher:
                with suppress(KafkaProblem):  # the next writer will watch, and see nothing
                    self._transact(self._publisher, [self._claiming(None)])
        except BaseException as error:
            self._failure = error.with_traceback(None)
            self.moved.set()
        finally:
            self._drop()
            if self._marks:
                self._marks.close()

    def _retrying(self, step: Callable[[], None]) -> None:
        while not self._closing_by:
            try:
                return step()
            except (Fenced, KafkaUnreachable) as error:
                if isinstance(error, Fenced) and not self._claim:
                    raise Displaced(f"another writer has taken over the feed {self._feed}") from None
                if self._publisher:
                    _log.warning("%s", error)
                self._drop()
            time.sleep(_RETRY_SECONDS)

    def _write(self) -> None:
        asked = self._heed()
        publisher = self._publisher or self._return()
        records = list(self._records)
        if marks := self._marks_due[:]:
            self._transact(publisher, marks)
            del self._marks_due[: len(marks)]
        if records:
            writes = [(Topic.JOURNAL, self._feed, value) for _, value in records]
            self._transact(publisher, writes, records[-1][0])
        if self._claim and (asked or time.monotonic() - self._written_at >= _IDLE_SECONDS):
            self._transact(publisher, [self._claiming(self._claim)])

    def _heed(self) -> bool:
        """Whether a newcomer asks for our claim. One of the first release knows of no fence."""
        claims = [claim for claim in map(claim_in, self._marks.poll(0) if self._marks else ()) if claim]
        if self._claim and any(one.holds and one.token != self._claim.token for one in claims):
            check_claim(self._settings, self._feed, self._claim)
        return not all(claim.holds for claim in claims)

    @sharing_connections()
    def _return(self) -> FencedPublisher:
        """Kafka says the same of a transaction that timed out as of a successor. The claim tells which."""
        if self._claim:
            check_claim(self._settings, self._feed, self._claim)
        publisher = self._publisher = self._fence()
        if self._claim:  # again, now that nobody can be about to replace it
            check_claim(self._settings, self._feed, self._claim)
        tail = read_tail(self._settings, self._feed, flags=False)
        if tail and not tail.lost:
            self._acknowledge(tail.entry.position)
        return publisher

    def _fence(self) -> FencedPublisher:
        publisher = FencedPublisher(self._settings, f"bridge.{self._feed}", overrides={"linger.ms": 0})
        publisher.fence()
        return publisher

    def _claiming(self, claim: Claim | None) -> _Write:
        return Topic.MARKS, claim_key(self._feed), msgspec.json.encode(claim) if claim else None

    def _transact(self, publisher: FencedPublisher, writes: Sequence[_Write], position: int = 0) -> None:
        began = time.monotonic()
        publisher.begin()
        for write in writes:
            publisher.produce(*write)
        publisher.deliver()
        self._written_at = began
        self._acknowledge(position)
        publisher.commit()

    def _acknowledge(self, position: int) -> None:
        while self._records and self._records[0][0] <= position:
            self.position = self._records.popleft()[0]
        self.moved.set()

    def _drop(self) -> None:
        if self._publisher:
            self._publisher.close()
            self._publisher = None
