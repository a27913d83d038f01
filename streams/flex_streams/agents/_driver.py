"""Where we depart from Faust. All that touches its private parts, or aiokafka's, is here:

| Private name | Why |
|---|---|
| `App._new_transport`, `Consumer._new_consumer_thread` | No setting names another consumer or thread. |
| `App._init_fixups` | Faust would set up Django wherever DJANGO_SETTINGS_MODULE is set. |
| `App._create_directories` | A worker needs no disk, and may have none to write to. |
| `_create_worker_consumer`, `_fetch_max_wait_ms` | Faust fixes a fetch's wait at 1.5 s. |
| `_thread._consumer` | Faust's commit would hold up its other calls, and ends the app if it fails. |
| `_thread._consumer._coordinator`, and its task and exception | Faust never asks why the group failed. |
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import faust
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from faust.tables.manager import TableManager
from faust.transport.drivers import aiokafka as driver
from faust.types import TP
from mode.threads import ServiceThread, WorkerThread

_log = logging.getLogger(__name__)
#: A service would log under its class's module, and so pass for ours.
FAUST_LOG = logging.getLogger("faust")

#: A fetch in flight cannot take in a partition that has just been resumed, so Faust's 1.5 s delays a start.
_FETCH_WAIT_SECONDS = 0.1
_REPEAT_SECONDS = 30
_GAP_SECONDS = 0.4


class _NowAndThen(logging.Filter):
    def __init__(self) -> None:
        super().__init__()
        self._quiet_until: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        place = (record.pathname, record.lineno)
        if record.created < self._quiet_until.get(place, 0):
            return False
        self._quiet_until[place] = record.created + _REPEAT_SECONDS
        return True


def calm_retry_logs() -> None:
    """While a broker is away aiokafka logs each retry, dozens a second."""
    for name in ("", ".consumer.fetcher", ".consumer.group_coordinator", ".producer.sender", ".cluster"):
        logging.getLogger(f"aiokafka{name}").addFilter(_NowAndThen())


def hush_stopping() -> None:
    """Stopped halfway through a recovery or a flush, Faust logs tracebacks that call for no action."""
    asyncio.get_running_loop().set_exception_handler(lambda _, context: _log.debug("%s", context))
    for name in ("aiokafka", "asyncio", "faust", "mode"):
        logging.getLogger(name).setLevel(logging.CRITICAL)


class _DaemonThread(WorkerThread):
    """aiokafka tries a request for as long as the broker is away, which must not keep the process alive."""

    def __init__(self, service: ServiceThread) -> None:
        super().__init__(service)
        self.daemon = True


class _ConsumerThread(driver.AIOKafkaConsumerThread):
    logger = FAUST_LOG
    Worker = _DaemonThread

    def _create_worker_consumer(self, transport: driver.Transport) -> Any:
        consumer = super()._create_worker_consumer(transport)
        consumer._fetch_max_wait_ms = int(_FETCH_WAIT_SECONDS * 1000)
        return consumer

    async def on_thread_stop(self) -> None:
        with suppress(asyncio.CancelledError):  # aiokafka lets its own out when the broker is away
            await super().on_thread_stop()


class JournalConsumer(driver.Consumer):
    """It commits only what the agent tells it to."""

    logger = FAUST_LOG

    def __post_init__(self) -> None:
        super().__post_init__()
        #: The partitions to read from their start, whatever the group's offsets are.
        self.from_start: set[int] = set()
        self._placed_in: tuple[int, int] | None = None
        self._handed: dict[TP, int] = {}
        self._gaps: dict[TP, range] = {}
        self._gaps_noted_at = 0.0

    def past_gap(self, tp: TP, offset: int) -> int:
        """Commit markers take offsets too, and no agent ever sees them."""
        gap = self._gaps.get(tp)
        return max(offset, gap.stop) if gap is not None and offset >= gap.start else offset

    def group_error(self) -> BaseException | None:
        """What aiokafka's group coordinator has stopped at. Faust never asks, and would wait for ever."""
        coordinator = getattr(getattr(self._thread, "_consumer", None), "_coordinator", None)
        if coordinator is None:
            return None
        task = coordinator._coordination_task
        error: BaseException | None = coordinator._pending_exception
        return error or (task.exception() if task.done() and not task.cancelled() else None)

    def send_offsets(self, offsets: Mapping[TP, int]) -> Future[None]:
        """Any thread may call it."""
        thread: Any = self._thread
        commit = thread._consumer.commit({TopicPartition(*tp): offset for tp, offset in offsets.items()})
        return asyncio.run_coroutine_threadsafe(commit, thread.thread_loop)

    def on_buffer_full(self, tp: TP) -> None:
        """The full queue holds the fetcher back. Faust would also pause partitions, and may forget one."""

    def verify_event_path(self, now: float, tp: TP) -> None:
        """The agent watches its own progress; Faust's check takes the want of commits for a stall."""

    async def getmany(self, timeout: float) -> AsyncIterator[Any]:
        """Hands over records only between rebalances, each time from the committed offsets.

        Faust resumes the journal a moment before it empties the agent's queue, and loses what came between.
        """
        if (era := self._era()) is None:
            await asyncio.sleep(_FETCH_WAIT_SECONDS / 4)
            return
        if era != self._placed_in:
            await self._rewind(era)
        if time.monotonic() - self._gaps_noted_at > _GAP_SECONDS:
            await self._note_gaps(era)
        async for tp, message in super().getmany(_FETCH_WAIT_SECONDS):
            if era == self._era():
                self._handed[tp] = message.offset + 1
                yield tp, message

    async def seek_to_committed(self) -> Mapping[TP, int]:
        offsets = dict(await super().seek_to_committed())
        unread = [
            tp for tp in self.assignment() if (offsets.get(tp) or 0) <= 0 or tp.partition in self.from_start
        ]
        if unread:
            await self.seek_wait(firsts := await self.earliest_offsets(*unread))
            offsets |= firsts
        return offsets

    def _new_consumer_thread(self) -> _ConsumerThread:
        return _ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    async def _note_gaps(self, era: tuple[int, int]) -> None:
        self._gaps_noted_at = time.monotonic()
        for tp in self.assignment():
            with suppress(KafkaError, AssertionError):  # a rebalance has taken the partition
                position = await self.position(tp)
                if era == self._era():
                    self._gaps[tp] = range(self._handed.get(tp, 0), position or 0)

    def _era(self) -> tuple[int, int] | None:
        """Differs after each rebalance, and is None during one."""
        return None if self.app.rebalancing else (self.app.rebalancing_count, self.app.consumer_generation_id)

    async def _rewind(self, era: tuple[int, int]) -> None:
        self._handed, self._gaps = {}, {}
        try:
            if self.assignment():  # with more workers than partitions, some only stand by
                await self.perform_seek()
        except (KafkaError, AssertionError):
            if era == self._era():  # else a rebalance took the partitions, and another rewind follows it
                raise
        self._placed_in = era


class Transport(driver.Transport):
    Consumer = JournalConsumer


class Tables(TableManager):
    """It never subscribes to the changelog, so Faust's recovery goes straight to the table's `on_recover`."""

    logger = FAUST_LOG

    async def on_start(self) -> None:
        await self.recovery.start()

    async def wait_until_tables_registered(self) -> None:
        """Ours is declared before the start."""

    async def on_rebalance(
        self, assigned: set[TP], revoked: set[TP], newly_assigned: set[TP], generation_id: int = 0
    ) -> None:
        await self.recovery.on_rebalance(assigned, revoked, newly_assigned, generation_id)


class App(faust.App):
    logger = FAUST_LOG

    def _new_transport(self) -> Transport:
        return Transport(self.conf.broker_consumer, self)

    def _init_fixups(self) -> list[Any]:
        return []

    def _create_directories(self) -> None:
        pass
