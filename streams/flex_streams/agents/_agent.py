"""The agent on `flex.journal`: hands each record to its partition's shard, and follows the rebalances."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from threading import Event
from typing import Any

from faust.types import TP

from flex_streams.agents._feed import Feed
from flex_streams.agents._feeds import Delivery
from flex_streams.agents._offsets import GroupOffsets
from flex_streams.agents._shard import Shard
from flex_streams.agents._site import Site
from flex_streams.agents._steps import Steps
from flex_streams.agents._store import TopicIds
from flex_streams.kafka import KafkaUnreachable, Serde, Topic, topic_name
from flex_streams.kafka._marks import format_to_write
from flex_streams.settings import KafkaSettings

_log = logging.getLogger(__name__)

#: While records are waiting, they are folded for this long before anything is published.
_BATCH_SECONDS = 1.0
#: Two heartbeats, so that a worker that was replaced hears of it before it would fence its successor.
_RETRY_SECONDS = 1.0
_LAST_OFFSET_SECONDS = 1.0


def _folded(shards: dict[int, Shard] | None) -> dict[int, int]:
    return {partition: one.offset for partition, one in (shards or {}).items() if one.offset is not None}


class JournalAgent:
    """After a `failure` it does nothing more."""

    def __init__(
        self, app: Any, table: Any, settings: KafkaSettings, partitions: int, topics: TopicIds, rebuild: bool
    ) -> None:
        #: The journal partitions that are ours, fenced and with their state read. None during a rebalance.
        self.owned: dict[int, Shard] | None = None
        #: Why a step is being tried again.
        self.trouble: str | None = None
        self.records = 0
        self.steps = Steps()
        self.failure: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()
        self._app = app
        self._journal = topic_name(settings, Topic.JOURNAL)
        self._closed = Event()
        serde = Serde(settings, ask_format=partial(format_to_write, settings))
        self._offsets = GroupOffsets(app, self._journal)
        self._site = Site(settings, partitions, topics, table.data, serde, self._check, self._offsets.rewind)
        self._to_rebuild = set(range(partitions) if rebuild else ())
        self._shards: dict[int, Shard] = {}
        self._unreadable = 0
        self._lock = asyncio.Lock()
        #: Rises whenever the partitions may change hands.
        self._term = 0
        self._batch_began: float | None = None

    @property
    def feeds(self) -> dict[str, Feed]:
        """Those in memory. Any thread may ask."""
        return {name: feed for one in self._shards.values() for name, feed in one.feeds.loaded.copy().items()}

    @property
    def unreadable(self) -> int:
        return self._unreadable + sum(shard.feeds.unreadable for shard in self._shards.values())

    async def consume(self, stream: Any) -> None:
        async for event in stream.events():
            message = event.message
            delivery = Delivery(message.offset, message.key, message.value, round(message.timestamp * 1000))
            async with self._turn():
                if (shard := (self.owned or {}).get(message.partition)) is None:
                    continue  # a rebalance has begun, and the next owner will be sent the record
                self._batch_began = self._batch_began or time.monotonic()
                shard.waiting.append(delivery)
                self.records += 1
                await self._insist(shard.fold)
                if stream.channel.queue.empty() or not self._batch_is_young():
                    self._batch_began = None
                    await self._each(lambda _, shard: shard.settle if shard.waiting else None)

    async def commit_offsets(self) -> None:
        """For ever."""
        await self._offsets.follow(lambda: _folded(self.owned))

    async def take_over(self) -> None:
        """Called when a rebalance has given us our partitions."""
        term = self._end_term()
        async with self._turn():
            await self._forget()
            owned = sorted(
                tp.partition for tp in self._app.consumer.assignment() if tp.topic == self._journal
            )
            self._shards = {one: Shard(self._site, one, rebuild=one in self._to_rebuild) for one in owned}
            await asyncio.gather(*(self._insist(shard.fold, term) for shard in self._shards.values()))
            if term == self._term and not self.failure.done():
                self._app.consumer.from_start = {one for one in owned if self._shards[one].from_start}
                self._to_rebuild -= set(owned)
                self.owned = self._shards
                _log.info("ready, with partitions %s of %s", owned, self._journal)

    async def let_go(self) -> None:
        """Called when a rebalance begins. What is not committed yet will be folded again."""
        self._end_term()
        async with self._turn():
            await self._forget()

    async def tidy(self, at_end: set[int], now_ms: int) -> None:
        """What is due when no record comes. `at_end` are the partitions known to have nothing more."""
        async with self._turn():
            if not self._batch_is_young():
                self._batch_began = None
                await self._each(lambda one, shard: partial(shard.tidy, now_ms if one in at_end else None))

    async def finish(self) -> None:
        """Commit what is folded, and take no more."""
        owned = self.owned or {}
        self._end_term()
        async with self._turn():
            for shard in owned.values():
                await self._off_loop(shard.finish)
        with suppress(TimeoutError):
            await asyncio.wait_for(self._offsets.commit(_folded(owned)), _LAST_OFFSET_SECONDS)

    def position(self, partition: int) -> int:
        """The offset in a journal partition from which there is work left."""
        offset = self._shards[partition].offset or 0
        return int(self._app.consumer.past_gap(TP(self._journal, partition), offset))

    def close(self) -> None:
        self._end_term()
        self._closed.set()
        self.steps.close()

    @asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        """One step at a time, and none after one that failed."""
        async with self._lock:
            try:
                yield
            except BaseException as error:
                self._end_term()
                if not self.failure.done():
                    self.failure.set_result(error)
                raise

    async def _each(self, step_of: Callable[[int, Shard], Callable[[], None] | None]) -> None:
        for partition, shard in (self.owned or {}).items():
            if self.owned and (step := step_of(partition, shard)):
                await self._insist(step)

    async def _insist(self, step: Callable[[], None], term: int | None = None) -> None:
        """Take a shard's step until Kafka lets it through, or the term is over."""
        term = term or self._term
        while term == self._term:
            try:
                await self._off_loop(step)
                self.trouble = None
                return
            except KafkaUnreachable as error:
                if str(error) != self.trouble and term == self._term:
                    _log.warning("%s; going on from what is committed", error)
                self.trouble = str(error)
            await asyncio.sleep(_RETRY_SECONDS if term == self._term else 0)

    def _end_term(self) -> int:
        self.owned = None
        self._term += 1
        return self._term

    def _check(self) -> None:
        if self._closed.is_set():
            raise KafkaUnreachable("the worker is stopping")

    def _batch_is_young(self) -> bool:
        return self._batch_began is not None and time.monotonic() - self._batch_began < _BATCH_SECONDS

    async def _forget(self) -> None:
        shards, self._unreadable, self._shards = self._shards, self.unreadable, {}
        self.trouble = self._batch_began = None
        for shard in shards.values() if not self._closed.is_set() else ():
            await self._off_loop(shard.close)

    async def _off_loop(self, step: Callable[[], None]) -> None:
        await self.steps.take(step, opening=not self.owned)
