"""Where we depart from Faust's aiokafka driver. All that touches its private parts is here."""

import asyncio
import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from aiokafka.errors import KafkaError
from aiokafka.structs import OffsetAndMetadata, TopicPartition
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
    for name in ("aiokafka", "faust", "mode"):
        logging.getLogger(name).setLevel(logging.CRITICAL)


class _DaemonThread(WorkerThread):
    """aiokafka tries a commit for as long as the broker is away, which must not keep the process alive."""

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

    async def _commit(self, offsets: Mapping[TP, int]) -> bool:
        """Faust would crash. A lost commit only means that some records are read again."""
        places = {TopicPartition(*tp): OffsetAndMetadata(offset, "") for tp, offset in offsets.items()}
        try:
            await self._ensure_consumer().commit(places)
        except KafkaError as error:
            _log.info("journal offsets were not committed: %r", error)
            return False
        return True


class JournalConsumer(driver.Consumer):
    """Commits only what `release` allows.

    Faust acknowledges a record when the agent asks for the next, and also those that it skips while
    rebalancing. Neither means that the record's effects are stored.
    """

    logger = FAUST_LOG

    def __post_init__(self) -> None:
        super().__post_init__()
        self._released: dict[TP, int] = {}
        self._placed_in: tuple[int, int] | None = None
        self._handed: dict[TP, int] = {}
        self._gaps: dict[TP, range] = {}
        self._gaps_noted_at = 0.0

    def release(self, tp: TP, offset: int) -> None:
        """Let the next commit go up to this offset."""
        self._released[tp] = offset
        self._acked.setdefault(tp, [])

    def committed_offset(self, tp: TP) -> int | None:
        return self._committed_offset.get(tp)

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

    def on_buffer_full(self, tp: TP) -> None:
        """The full queue holds the fetcher back. Faust would also pause partitions, and may forget one."""

    def verify_event_path(self, now: float, tp: TP) -> None:
        """The agent watches its own progress; Faust's check takes a paused changelog for a stall."""

    def _new_offset(self, tp: TP) -> int | None:
        self._acked[tp].clear()
        self._acked_index[tp].clear()
        self._gap.pop(tp, None)
        return self._released.pop(tp, None)

    def _new_consumer_thread(self) -> _ConsumerThread:
        return _ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    async def _wait_next_records(self, timeout: float) -> Any:
        """Hands over journal records only between rebalances, each time from the committed offsets.

        Faust resumes the journal a moment before it empties the agent's queue, and loses what came between.
        """
        if not self.flow_active:
            await self.wait(self.can_resume_flow.wait())
        era = self._era()
        if era and era != self._placed_in:
            await self._rewind(era)
        wanted = {tp for tp in self._get_active_partitions() if era or not self._is_journal(tp)}
        if not wanted:  # which aiokafka would take for all
            await asyncio.sleep(_FETCH_WAIT_SECONDS / 4)
            return {}, wanted
        if era and time.monotonic() - self._gaps_noted_at > _GAP_SECONDS:
            await self._note_gaps(era, wanted)
        records = await self._getmany(wanted, _FETCH_WAIT_SECONDS)
        if era != self._era():
            records = {tp: batch for tp, batch in records.items() if not self._is_journal(tp)}
        elif era:
            self._handed |= {tp: batch[-1].offset + 1 for tp, batch in records.items() if batch}
        return records, wanted

    async def _note_gaps(self, era: tuple[int, int], wanted: set[TP]) -> None:
        self._gaps_noted_at = time.monotonic()
        for tp in filter(self._is_journal, wanted):
            with suppress(KafkaError, AssertionError):  # a rebalance has taken the partition
                position = await self.position(tp)
                if era == self._era():
                    self._gaps[tp] = range(self._handed.get(tp, 0), position or 0)

    def _era(self) -> tuple[int, int] | None:
        """Differs after each rebalance, and is None during one."""
        return None if self.app.rebalancing else (self.app.rebalancing_count, self.app.consumer_generation_id)

    def _is_journal(self, tp: TP) -> bool:
        return tp.topic not in self.app.tables.changelog_topics

    async def _rewind(self, era: tuple[int, int]) -> None:
        self._handed, self._gaps = {}, {}
        try:
            if self.assignment():  # with more workers than partitions, some only stand by
                await self.perform_seek()
            journal = filter(self._is_journal, self.assignment())
            if uncommitted := [tp for tp in journal if (self.committed_offset(tp) or 0) <= 0]:
                await self.seek_wait(await self.earliest_offsets(*uncommitted))
        except (KafkaError, AssertionError):
            if era == self._era():  # else a rebalance took the partitions, and another rewind follows it
                raise
        self._placed_in = era


class Transport(driver.Transport):
    Consumer = JournalConsumer


class Tables(TableManager):
    logger = FAUST_LOG

    async def on_start(self) -> None:
        """Faust first sleeps a second, for tables that are declared late. Ours is not."""
        await self._update_channels()
        await self.recovery.start()
