"""Declares the Faust app, and runs it until a signal or a failure."""

import asyncio
import logging
import signal
from collections.abc import Awaitable
from contextlib import ExitStack, suppress
from typing import Any

from aiokafka import errors
from prometheus_client import CollectorRegistry, ProcessCollector

from flex_schemas.errors import FlexError
from flex_streams.agents._agent import JournalAgent
from flex_streams.agents._driver import App, Tables, calm_retry_logs, hush_stopping
from flex_streams.agents._metrics import AgentMetrics
from flex_streams.agents._monitor import Monitor
from flex_streams.agents._store import TopicIds
from flex_streams.kafka import (
    KafkaProblem,
    KafkaUnreachable,
    Topic,
    TopicMissing,
    admin,
    ensure_topics,
    faust_options,
    partition_count,
    topic_name,
)
from flex_streams.kafka._clients import connect
from flex_streams.kafka._errors import TopicReplaced
from flex_streams.kafka._names import agents_group
from flex_streams.kafka._watch import TopicWatch
from flex_streams.operations import OperationsServer
from flex_streams.settings import KafkaSettings

_log = logging.getLogger(__name__)

_STOP_SECONDS = 4.0
_REQUEST_SECONDS = 40.0
#: Trying again would meet the same answer.
_REFUSALS = (
    errors.GroupAuthorizationFailedError,
    errors.TopicAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.AuthenticationFailedError,
    errors.InvalidSessionTimeoutError,
    errors.InconsistentGroupProtocolError,
)
#: A new process may fare better. It makes a topic that was deleted.
_PASSING = (KafkaUnreachable, TopicMissing, TopicReplaced, errors.KafkaError, OSError, asyncio.CancelledError)
_OUR_TOPICS = (
    Topic.JOURNAL,
    Topic.STATE_CHANGELOG,
    Topic.ISSUES,
    Topic.ISSUE_CHANGES,
    Topic.ANOMALIES,
    Topic.FEEDS,
)


class WorkerInterrupted(KafkaUnreachable):
    """Kafka failed the worker and answers again. Faust cannot be started twice: start a new process."""


async def _failing_quietly(agent: JournalAgent, work: Awaitable[None]) -> None:
    """The worker is stopping for the agent's failure, and will name it. Faust would log a traceback."""
    try:
        await work
    except Exception:
        if not agent.failure.done():
            raise


def _watch_topics(settings: KafkaSettings) -> tuple[TopicWatch, TopicIds]:
    names = {topic: topic_name(settings, topic) for topic in _OUR_TOPICS}
    watch = TopicWatch(connect(settings), list(names.values()))
    ids = watch.wait_for_ids(settings.timeout_seconds)
    return watch, TopicIds(ids[names[Topic.JOURNAL]], ids[names[Topic.ISSUES]] + ids[names[Topic.FEEDS]])


def _declare(
    settings: KafkaSettings, partitions: int, topics: TopicIds, session_seconds: float, rebuild: bool
) -> tuple[Any, JournalAgent]:
    app: Any = App(
        agents_group(settings),
        loop=asyncio.get_running_loop(),
        env={},  # else variables such as BROKER_URL and PRODUCER_ACKS win over all that follows
        store="memory://",
        TableManager=Tables,
        web_enabled=False,
        key_serializer="raw",
        value_serializer="raw",
        topic_partitions=partitions,
        table_standby_replicas=0,
        stream_buffer_maxsize=64,
        stream_recovery_delay=0,
        stream_wait_empty=False,
        broker_client_id="flexbus-agents",
        broker_check_crcs=not connect(settings).in_memory,  # whose commit markers have none
        broker_session_timeout=session_seconds,
        broker_heartbeat_interval=min(0.5, session_seconds / 4),
        broker_rebalance_timeout=max(30.0, session_seconds),
        broker_request_timeout=max(_REQUEST_SECONDS, session_seconds + 10),
        **faust_options(settings),
    )
    raw: dict[str, Any] = {"key_type": bytes, "value_type": bytes, "partitions": partitions}
    changelog = app.topic(topic_name(settings, Topic.STATE_CHANGELOG), acks=False, allow_empty=True, **raw)
    table = app.Table("state", changelog_topic=changelog, **raw)
    agent = JournalAgent(app, table, settings, partitions, topics, rebuild)

    async def fold_journal(stream: Any) -> None:
        await _failing_quietly(agent, agent.consume(stream))

    async def on_recovered() -> None:
        await _failing_quietly(agent, agent.take_over())

    async def on_revoked(*_: object, **__: object) -> None:
        await agent.let_go()

    journal = app.topic(topic_name(settings, Topic.JOURNAL), acks=False, allow_empty=True, **raw)
    app.agent(journal, name="journal", concurrency=1)(fold_journal)
    app.on_partitions_revoked.connect(on_revoked, weak=False)
    table.on_recover(on_recovered)
    return app, agent


async def _until_crash(app: Any) -> None:
    starting = asyncio.create_task(app.start())
    while not app.crashed and not app.should_stop:
        await asyncio.sleep(0.1)
        if error := app.consumer.group_error() or (starting.done() and starting.exception()):
            raise error
    raise app.crash_reason or KafkaUnreachable("Faust stopped by itself")


async def _work(app: Any, agent: JournalAgent, monitor: Monitor, stop: asyncio.Event) -> BaseException | None:
    """Returns what ended the work, unless that was the signal."""
    jobs = _until_crash(app), monitor.run(), agent.commit_offsets(), stop.wait()
    tasks = [asyncio.create_task(one) for one in jobs]
    awaited: list[asyncio.Future[Any]] = [*tasks, agent.failure]
    done, _ = await asyncio.wait(awaited, return_when=asyncio.FIRST_COMPLETED)
    if agent.failure.done():
        failure: BaseException | None = agent.failure.result()
    else:
        failure = next((task.exception() for task in done if task.exception()), None)
    if failure is None:
        try:
            await asyncio.wait_for(agent.finish(), _STOP_SECONDS)
        except (TimeoutError, FlexError, errors.KafkaError):
            _log.warning("stopping before all was stored; the next worker will fold those records again")
    agent.close()
    hush_stopping()
    await asyncio.wait([asyncio.create_task(app.stop())], timeout=_STOP_SECONDS)
    for task in tasks:
        task.cancel()
    return failure


async def _outlast(settings: KafkaSettings, failure: BaseException, stop: asyncio.Event) -> None:
    """Raise a failure as what it is; one that may pass, once Kafka is back. Returns if told to stop first."""
    cause = failure.__cause__ if isinstance(failure.__cause__, _REFUSALS) else failure
    if isinstance(cause, _REFUSALS):
        raise KafkaProblem(f"Kafka refuses the group {agents_group(settings)}: {cause!r}")
    if not isinstance(failure, _PASSING):
        raise failure
    _log.error("work was interrupted: %r", failure)
    while True:
        with suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), 1)
        with suppress(KafkaUnreachable):
            if stop.is_set():
                return
            await asyncio.to_thread(admin, settings)
            if not stop.is_set():
                break
    raise WorkerInterrupted(f"work was interrupted: {failure!r}")


async def _run(
    settings: KafkaSettings,
    session_seconds: float,
    metrics: tuple[str, int] | None,
    patient: bool,
    rebuild: bool,
) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    faust_options(settings)  # settings that Faust cannot use are refused before any topic is made
    try:
        ensure_topics(settings)
        partitions, client = partition_count(settings, Topic.JOURNAL), admin(settings)
        watch, topics = _watch_topics(settings)
    except KafkaUnreachable as error:
        if not patient:
            raise
        return await _outlast(settings, error, stop)
    app, agent = _declare(settings, partitions, topics, session_seconds, rebuild)
    monitor = Monitor(agent, client, watch, settings, partitions)
    with ExitStack() as stack:
        stack.callback(watch.close)
        if metrics:
            registry = CollectorRegistry()
            ProcessCollector(registry=registry)
            registry.register(AgentMetrics(agent, monitor))
            server = OperationsServer(
                metrics[1], registry, live=monitor.live, ready=monitor.ready, host=metrics[0]
            )
            stack.enter_context(server)
            _log.info("metrics on http://%s:%d/metrics", metrics[0], server.port)
        if failure := await _work(app, agent, monitor, stop):
            monitor.retire()
            await _outlast(settings, failure, stop)


def run_worker(
    settings: KafkaSettings,
    *,
    session_timeout_seconds: float = 6,
    metrics_port: int | None = None,
    metrics_host: str = "127.0.0.1",
    wait_for_kafka: bool = False,
    rebuild: bool = False,
) -> None:
    """Be one worker, in the main thread, until SIGTERM or SIGINT. A process can do so once.

    The others take over a worker's feeds `session_timeout_seconds` after it dies without a word. With
    `wait_for_kafka`, a broker that is away at the start is an interruption like any other, not an error.
    With `rebuild`, the issues and status of each feed that it takes over are sent again.
    """
    metrics = None if metrics_port is None else (metrics_host, metrics_port)
    calm_retry_logs()
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    # Not asyncio.run, which would wait for Faust's tasks: some outlive a stop while the broker is away.
    loop.run_until_complete(_run(settings, session_timeout_seconds, metrics, wait_for_kafka, rebuild))
