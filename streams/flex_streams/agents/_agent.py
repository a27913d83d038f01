"""The agent on `flex.journal`, and the order of its writes: outputs, status, pages, head, commit."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from typing import Any, TypeVar

import msgspec
from faust.types import TP

from flex_streams.agents import _silence, _store
from flex_streams.agents._feed import Feed
from flex_streams.agents._folder import Delivery, Folder
from flex_streams.agents._mending import mend
from flex_streams.agents._outlet import Outlet
from flex_streams.agents._store import Commit
from flex_streams.kafka import Topic, topic_name
from flex_streams.settings import KafkaSettings

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")

#: While records are waiting, they are folded for this long before anything is published.
_BATCH_SECONDS = 1.0
#: State that gave no output, as after a tick, is stored this rarely. A crash only folds those ticks again.
_QUIET_SAVE_SECONDS = 5.0
#: A feed that is not live leaves memory after this long without a record.
_EVICT_SECONDS = 120.0


class JournalAgent:
    """After a `failure` it does nothing more. The next worker trusts only the stored heads."""

    def __init__(
        self, app: Any, table: Any, settings: KafkaSettings, partitions: int, session_seconds: float
    ) -> None:
        self.folder = Folder(settings, partitions, table.data)
        #: The journal partitions that are ours, with their state recovered. None during a rebalance.
        self.owned: set[int] | None = None
        #: For each partition, the offset after the last record folded.
        self.folded: dict[int, int] = {}
        self.records = 0
        #: The feeds that we held when a rebalance began. We may have published them after we had lost them.
        self.in_doubt: set[str] = set()
        self.failure: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()
        self._app = app
        self._table = table
        self._settings = settings
        self._generation = 0
        self._journal = topic_name(settings, Topic.JOURNAL)
        self._outlet = Outlet(settings, session_seconds)
        self._thread = ThreadPoolExecutor(1, "rules")
        self._lock = asyncio.Lock()
        self._batch_began: float | None = None
        self._saved_at = time.monotonic()
        self._released: dict[int, int] = {}

    async def consume(self, stream: Any) -> None:
        async for event in stream.events():
            message = event.message
            written_at = round(message.timestamp * 1000)
            delivery = Delivery(message.partition, message.offset, message.key, message.value, written_at)
            async with self._turn():
                if delivery.partition not in (self.owned or ()):
                    continue  # a rebalance has begun, and the next owner will be sent the record
                self._batch_began = self._batch_began or time.monotonic()
                await self._off_loop(self.folder.fold, delivery)
                self.folded[delivery.partition] = delivery.offset + 1
                self.records += 1
                if stream.channel.queue.empty() or not self._batch_is_young():
                    await self._settle()

    async def take_over(self) -> None:
        """Called once the table is recovered."""
        async with self._turn():
            owned = {tp.partition for tp in self._app.consumer.assignment() if tp.topic == self._journal}
            self._forget()
            before, self._generation = self._generation, self._app.consumer_generation_id
            if self._generation != before + 1:  # the group has gone on without us for a while
                await self._off_loop(mend, self._settings, self.in_doubt)
            self.in_doubt = set()
            await self._off_loop(self.folder.load_watched, owned)
            self.owned = None if self.failure.done() else owned
        _log.info("ready, with partitions %s of %s", sorted(owned), self._journal)

    async def let_go(self) -> None:
        """Called when a rebalance begins. What is not stored yet will be folded again."""
        self.owned = None
        async with self._turn():
            self.owned = None  # a take_over may have had its turn meanwhile
            self._forget()

    async def tidy(self, at_end: set[int], now_ms: int) -> None:
        """What is due when no record comes. `at_end` are the partitions known to have nothing more."""
        async with self._turn():
            if self.owned is None or self._batch_is_young():
                return
            await self._settle()
            for feed in list(self.folder.feeds.values()):
                if feed.watch is None:
                    if not feed.unsaved and time.monotonic() - feed.used_at > _EVICT_SECONDS:
                        del self.folder.feeds[feed.name]
                elif feed.partition in at_end and now_ms >= feed.watch.due_at and not feed.silence_announced:
                    feed.watch = msgspec.structs.replace(feed.watch, silent=True)
                    feed.notices.append(_silence.raised(feed.name, feed.watch))
                    feed.unsaved = feed.silence_announced = True
                    await self._save()
                    await self._publish([feed])

    async def finish(self) -> None:
        """Publish and store what is folded, and take no more."""
        async with self._turn():
            if self.owned is not None:
                await self._settle()
                await self._save()
            self.owned = None

    def position(self, partition: int) -> int:
        """The offset in a journal partition from which there is work left."""
        consumer, tp = self._app.consumer, TP(self._journal, partition)
        return int(
            consumer.past_gap(tp, max(self.folded.get(partition, 0), consumer.committed_offset(tp) or 0))
        )

    def close(self) -> None:
        self._outlet.abandon.set()
        self._thread.submit(self._outlet.close)
        self._thread.shutdown(wait=False)

    @asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        """One step at a time. A step that does not finish leaves memory ahead of Kafka: no more is stored."""
        async with self._lock:
            try:
                yield
            except BaseException as error:
                self.owned = None
                if not self.failure.done():
                    self.failure.set_result(error)
                raise

    def _batch_is_young(self) -> bool:
        return self._batch_began is not None and time.monotonic() - self._batch_began < _BATCH_SECONDS

    def _forget(self) -> None:
        self.in_doubt |= self.folder.feeds.keys()
        self.folder.forget()
        self.folded, self._released, self._batch_began = {}, {}, None

    async def _settle(self) -> None:
        self._batch_began = None
        if self.owned is None:
            return  # a rebalance began while we were folding
        feeds = [feed for feed in self.folder.feeds.values() if feed.unpublished]
        outputs = await self._publish(feeds) if feeds or self.folder.strays else 0
        if feeds:
            await self._publish_statuses(feeds)
        if outputs or time.monotonic() - self._saved_at > _QUIET_SAVE_SECONDS:
            await self._save()

    async def _save(self) -> None:
        if self.owned is None:
            return  # another worker may own the feeds by now
        unsaved = [feed for feed in self.folder.feeds.values() if feed.unsaved]
        if commits := await self._off_loop(lambda: [feed.checkpoint() for feed in unsaved]):
            await self._write_pages(commits)
            await self._write_heads(commits)
            await self._drop_pages(commits)
        if self.folded != self._released:
            await self._commit(self.folded)
        self._saved_at = time.monotonic()

    async def _publish(self, feeds: Sequence[Feed]) -> int:
        strays, self.folder.strays = self.folder.strays, {}
        return await self._off_loop(self._outlet.send_outputs, feeds, strays.values())

    async def _publish_statuses(self, feeds: Sequence[Feed]) -> None:
        await self._off_loop(self._outlet.send_statuses, feeds)

    async def _write_pages(self, commits: Sequence[Commit]) -> None:
        await asyncio.gather(*(_store.write(self._table, one.partition, one.pages) for one in commits))

    async def _write_heads(self, commits: Sequence[Commit]) -> None:
        await asyncio.gather(*(_store.write(self._table, one.partition, one.head) for one in commits))

    async def _drop_pages(self, commits: Sequence[Commit]) -> None:
        await asyncio.gather(*(_store.write(self._table, one.partition, one.dropped) for one in commits))

    async def _commit(self, offsets: Mapping[int, int]) -> None:
        """Faust's timer sends the commit."""
        self._released = dict(offsets)
        for partition, offset in offsets.items():
            self._app.consumer.release(TP(self._journal, partition), offset)

    async def _off_loop(self, function: Callable[..., _Result], *arguments: object) -> _Result:
        return await asyncio.get_running_loop().run_in_executor(self._thread, function, *arguments)
