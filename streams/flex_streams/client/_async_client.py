"""The client for asyncio."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from threading import Thread
from typing import Any, Generic, Self, TypeVar
from weakref import finalize

from flex_schemas.records import Anomaly, Event, Issue
from flex_streams._lookup import Day
from flex_streams.client._assessment import Assessment
from flex_streams.client._base import BaseClient, NotComplete
from flex_streams.client._tail import Tail
from flex_streams.client._watches import RECHECK_SECONDS, Watch, deadline_in

_Item = TypeVar("_Item")


class _Records(Generic[_Item]):
    """An asynchronous iterator, which may be awaited first to be sure that it has its place in the topic.

    A cancelled wait loses no record, and the iterator can be used again.
    """

    def __init__(self, tail: Tail) -> None:
        self._tail = tail
        # Its own thread, since it would hold one of the loop's few for as long as the topic is quiet.
        self._worker = ThreadPoolExecutor(1, "flexbus-client")
        self._step: Future[None] | None = self._worker.submit(tail.place)
        self._finish = finalize(self, _finish, tail)
        self._finish.atexit = False

    def __await__(self) -> Generator[Any, None, Self]:
        yield from self._stepped().__await__()
        return self

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> _Item:
        while not self._tail.ended:
            if self._tail.records:
                record: _Item = self._tail.records.popleft()
                return record
            if self._step is None:
                self._step = self._worker.submit(self._tail.fill)
            await self._stepped()
        self._finish()
        raise StopAsyncIteration

    async def _stepped(self) -> None:
        if self._step is not None:
            await asyncio.shield(asyncio.wrap_future(self._step))
            self._step = None


def _finish(tail: Tail) -> None:
    """Closing a reader takes a moment, which the loop must not wait for."""
    tail.ended = True
    Thread(target=tail.close).start()


class _News(Generic[_Item]):
    """An asynchronous iterator. A cancelled wait loses nothing, and the iterator can be used again."""

    def __init__(self, wait: Callable[[], Awaitable[_Item | None]]) -> None:
        self._wait: Callable[[], Awaitable[_Item | None]] | None = wait

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> _Item:
        if self._wait is None or (item := await self._wait()) is None:
            self._wait = None
            raise StopAsyncIteration
        return item


class AsyncClient(BaseClient):
    """`Client` for asyncio, with the same arguments. Use `async with`, or `start` and `close`.

    `check_order`, `verdict`, `issue` and the other look-ups do no I/O, so they are not awaited.
    """

    _starting: "asyncio.Future[None] | None" = None
    _unwanted = False

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def start(self) -> None:
        """Read the topics to their ends. If it is cancelled, the client is closed."""
        if self._starting is None:
            self._starting = asyncio.get_running_loop().run_in_executor(None, self._start)
        try:
            await asyncio.shield(self._starting)
        except asyncio.CancelledError:
            self._unwanted = True
            if self._started:
                await self.close()
            raise
        except Exception:
            self._starting = None  # it may be tried again
            raise

    async def close(self) -> None:
        """Stop reading, and end every iterator and wait."""
        self._unwanted = True
        if self._started:
            await asyncio.to_thread(self._close)

    async def wait_complete(self, day: Day | None = None, *, timeout: float | None = None) -> Assessment:
        """Wait until `verdict` is complete. Raises NotComplete after `timeout` seconds."""

        def settled() -> Assessment | None:
            verdict = self.verdict(day)
            return verdict if verdict.complete or self._mirror.view.broken else None

        if (assessment := await self._wait_for(settled, timeout)) is None:
            assessment = self.verdict(day)
        if not assessment.complete:
            raise NotComplete(assessment)
        return assessment

    def watch_verdict(
        self, day: Day | None = None, *, idle_seconds: float | None = None
    ) -> AsyncIterator[Assessment]:
        """The verdict as it is, and again whenever it changes, as when it goes stale."""
        return self._news(self._verdict_watch(day), idle_seconds)

    def watch_issues(
        self, day: Day | None = None, *, from_start: bool = False, idle_seconds: float | None = None
    ) -> AsyncIterator[Issue]:
        """Each issue whenever `issue` would give a newer record. `from_start` begins with all there are."""
        return self._news(self._issue_watch(day, from_start), idle_seconds)

    def events(
        self, *, feed: str | None = None, from_start: bool = False, idle_seconds: float | None = None
    ) -> _Records[Event]:
        """As `Client.events`. Await it first, to be sure of every event that is published from then on."""
        return _Records(self._event_tail(feed, from_start, idle_seconds))

    def anomalies(self, *, from_start: bool = False, idle_seconds: float | None = None) -> _Records[Anomaly]:
        """As `Client.anomalies`. It may be awaited first, as `events` may."""
        return _Records(self._anomaly_tail(from_start, idle_seconds))

    def _start(self) -> None:
        self._started = self._new_mirror()
        if self._unwanted:
            self._close()

    def _news(self, watch: Watch[_Item], idle_seconds: float | None) -> AsyncIterator[_Item]:
        return _News(lambda: self._wait_for(lambda: self._take(watch), idle_seconds))

    async def _wait_for(self, look: Callable[[], _Item | None], seconds: float | None) -> _Item | None:
        """What `look` first finds; None if the time runs out or the client is closed."""
        await asyncio.sleep(0)  # thousands of issues may be ready at once, and other tasks must run too
        deadline, loop, changed = deadline_in(seconds), asyncio.get_running_loop(), asyncio.Event()

        def wake() -> None:
            with suppress(RuntimeError):  # the loop was closed under a task that still waited
                loop.call_soon_threadsafe(changed.set)

        try:
            while True:
                with self._mirror.changed:
                    if (found := look()) is not None:
                        return found
                    self._mirror.listeners.add(wake)
                    changed.clear()
                if (left := deadline - time.monotonic()) <= 0 or self._mirror.closed:
                    return None
                timer = loop.call_later(min(left, RECHECK_SECONDS), changed.set)
                await changed.wait()
                timer.cancel()
        finally:
            with self._mirror.changed:
                self._mirror.listeners.discard(wake)
