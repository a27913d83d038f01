"""Compares the agent with the journal's ends: lag, readiness, stalls, and when to judge silence."""

import asyncio
import time

from confluent_kafka import KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec

from flex_streams.agents._agent import JournalAgent
from flex_streams.agents._steps import Place
from flex_streams.kafka import KafkaUnreachable, Topic, topic_name
from flex_streams.kafka._clients import answered_offset, find_leaders
from flex_streams.kafka._errors import TopicReplaced
from flex_streams.kafka._watch import TopicWatch
from flex_streams.settings import KafkaSettings

_INTERVAL_SECONDS = 0.5
_ANSWER_SECONDS = 2.0
#: A turn takes longer only if the whole process was frozen.
_LONGEST_TURN_SECONDS = _INTERVAL_SECONDS + 2 * _ANSWER_SECONDS
#: After an outage a bridge needs a moment to reconnect, and is not to be called silent meanwhile.
_SETTLE_SECONDS = 3.0
#: Kafka answers, the agent is idle, and yet records wait or no partitions come: Faust has lost its way.
_STALL_SECONDS = 30.0
#: A library's call that outlasts this time and so many timeouts is stuck. Only a new process is rid of it.
_CALL_SECONDS, _TIMEOUTS = 30.0, 3
_REBALANCE_SECONDS = 600.0
_LIVE_SECONDS = 60.0


class Monitor:
    def __init__(
        self,
        agent: JournalAgent,
        client: AdminClient,
        watch: TopicWatch,
        settings: KafkaSettings,
        partitions: int,
    ) -> None:
        #: Records not yet folded, by partition.
        self.lag: dict[int, int] = {}
        self._agent = agent
        self._client = client
        self._watch = watch
        self._journal = topic_name(settings, Topic.JOURNAL)
        self._call_seconds = max(_CALL_SECONDS, _TIMEOUTS * settings.timeout_seconds)
        self._waited: dict[Place, float] = {}
        self._places = [TopicPartition(self._journal, partition) for partition in range(partitions)]
        self._reachable_since: float | None = time.monotonic()
        self._progress: tuple[object, float] = (None, time.monotonic())
        self._ran_at = time.monotonic()

    def live(self) -> str | None:
        return "the event loop is stuck" if time.monotonic() - self._ran_at > _LIVE_SECONDS else None

    def ready(self) -> str | None:
        if self._reachable_since is None:
            return "Kafka does not answer"
        return (
            "joining the group and recovering the table" if self._agent.owned is None else self._agent.trouble
        )

    def retire(self) -> None:
        """The worker only waits for Kafka now: it is alive, and not ready."""
        self._ran_at, self._reachable_since = float("inf"), None

    async def run(self) -> None:
        """Ends only by raising."""
        tidying: asyncio.Task[None] | None = None
        while True:
            await asyncio.sleep(_INTERVAL_SECONDS)
            self._check_steps(time.monotonic() - self._ran_at)
            self._ran_at, now_ms = time.monotonic(), time.time_ns() // 1_000_000
            if name := self._watch.replaced():
                raise TopicReplaced(f"the topic {name} was deleted")
            at_end = await self._measure()
            if tidying and not tidying.done():
                self._progress = (None, time.monotonic())  # the agent is at work, or waits for Kafka
                continue
            self._check_progress()
            tidying = asyncio.create_task(self._agent.tidy(at_end, now_ms))
            tidying.add_done_callback(lambda task: task.cancelled() or task.exception())  # see agent.failure

    async def _measure(self) -> set[int]:
        """Update the lag. Returns the partitions that surely held nothing more when it was called."""
        try:
            error = await asyncio.to_thread(find_leaders, self._client, self._journal, _ANSWER_SECONDS)
            if error is not None:
                raise KafkaException(error)
            firsts, ends = await asyncio.gather(
                self._offsets(OffsetSpec.earliest()), self._offsets(OffsetSpec.latest())
            )
        except KafkaException:
            self._reachable_since = None
            return set()
        self._reachable_since = self._reachable_since or time.monotonic()
        self.lag = {
            partition: max(0, ends[partition] - max(firsts[partition], self._agent.position(partition)))
            for partition in self._agent.owned or ()
        }
        if time.monotonic() - self._reachable_since < _SETTLE_SECONDS:
            return set()
        return {partition for partition, lag in self.lag.items() if not lag}

    async def _offsets(self, which: OffsetSpec) -> dict[int, int]:
        answers = self._client.list_offsets(
            dict.fromkeys(self._places, which), request_timeout=_ANSWER_SECONDS
        )
        offsets = await asyncio.gather(*map(asyncio.wrap_future, answers.values()), return_exceptions=True)
        found = {}
        for place, answer in zip(answers, offsets, strict=True):
            if isinstance(answer, BaseException):
                raise answer
            found[place.partition] = answered_offset(answer)
        return found

    def _check_steps(self, turn: float) -> None:
        turn = min(turn, _LONGEST_TURN_SECONDS)
        places = self._agent.steps.places()
        self._waited = {place: self._waited.get(place, -turn) + turn for place in places}
        for (frame, _), seconds in self._waited.items():
            if seconds > self._call_seconds:
                raise KafkaUnreachable(f"a call in {frame.f_code.co_qualname} does not return")

    def _check_progress(self) -> None:
        joining = self._agent.owned is None
        state = (joining, self._agent.records)
        if (
            state != self._progress[0]
            or self._reachable_since is None
            or not (joining or any(self.lag.values()))
        ):
            self._progress = (state, time.monotonic())
        elif time.monotonic() - self._progress[1] > (_REBALANCE_SECONDS if joining else _STALL_SECONDS):
            raise KafkaUnreachable("the group does not form" if joining else "the journal is not being read")
