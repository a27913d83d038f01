"""Watching and closing, in both clients."""

import asyncio
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest
from msgspec.structs import replace

from flex_schemas.errors import FlexError
from flex_schemas.records import Completeness
from flex_streams.kafka import KafkaProblem, RawReader, TopicMissing
from flexbus import AsyncClient, Client, NotComplete
from tests.client.support import ago, playing
from tests.platform import samples
from tests.support.kafka import wait_for

pytestmark = pytest.mark.kafka

COMPLETE, PENDING, DAMAGED, UNKNOWN = Completeness
ITERATORS = ("events", "anomalies", "watch_issues", "watch_verdict")


class Awaiting:
    """An AsyncClient on a loop of its own, called as a Client is, so that one test serves both."""

    def __init__(self, *feeds, **settings):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._client = AsyncClient(*feeds, **settings)

    def __enter__(self):
        self._thread.start()
        self.start()
        return self

    def __exit__(self, *_):
        self.close()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def __getattr__(self, name):
        async def call(arguments, keywords):
            result = getattr(self._client, name)(*arguments, **keywords)
            return await result if hasattr(result, "__await__") else result

        def called(*arguments, **keywords):
            result = self._run(call(arguments, keywords))
            return iter(lambda: self._run(self._next(result)), None) if name in ITERATORS else result

        return called

    async def _next(self, iterator):
        return await anext(iterator, None)

    def _run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(60)


@pytest.fixture(params=[Client, Awaiting], ids=["threads", "asyncio"])
def connect(request, kafka_settings):
    return lambda *feeds, **settings: request.param(*feeds, kafka=kafka_settings, **settings)


def test_the_verdict_is_watched_through_changes_and_going_stale(connect, send):
    send(playing(PENDING, ended=True))
    with connect("prod", stale_seconds=100) as client:
        verdicts = client.watch_verdict()
        assert next(verdicts).status is PENDING
        with pytest.raises(NotComplete, match="pending"):
            client.wait_complete(timeout=0.05)

        send(heartbeat := replace(playing(PENDING, revision=2), as_of=ago(0)))
        wait_for(lambda: client.status() == heartbeat, "status")
        threading.Timer(0.1, send, [playing(revision=3)]).start()
        assert next(verdicts).status is COMPLETE, "a later time alone is no change"
        assert client.wait_complete(timeout=60)

        send(playing(revision=4, published_at=ago(99)))
        assert "stale" in next(verdicts).reasons[0]
        assert [one.status for one in client.watch_verdict(idle_seconds=0.05)] == [UNKNOWN]


def test_issues_are_watched_as_the_lookup_would_give_them(connect, send):
    def seen(issue):
        return issue.feed, issue.code, issue.revision

    send(samples.issue(revision=5), samples.issue("6758"), samples.issue(feed="standby"))
    send(playing(), playing(feed="standby"))
    with connect(["prod", "standby"]) as client:
        there = client.watch_issues(from_start=True, idle_seconds=0)
        assert [*map(seen, there)] == [("prod", "6758", 1), ("prod", "7203", 5)]

        changes = client.watch_issues()
        tomorrow = replace(samples.issue(revision=9), business_day=samples.DAY.replace(day=6))
        send(samples.issue(revision=4), samples.issue(revision=5), samples.issue(feed="standby", revision=2))
        send(tomorrow, samples.issue("130A"))
        assert seen(next(changes)) == ("prod", "130A", 1)

        send(*(samples.issue(revision=number) for number in range(6, 30)))
        wait_for(lambda: client.issue("7203").revision == 29, "update")
        assert seen(next(changes)) == ("prod", "7203", 29), "a slow watcher gets only the latest"

        send(playing(DAMAGED, revision=2))
        assert seen(next(changes)) == ("standby", "7203", 2)


def test_events_and_anomalies_come_once_from_the_call_on(connect, send):
    first, second = (replace(samples.event(Decimal(1)), id=name) for name in "ab")
    send(first, samples.anomaly(1), samples.anomaly(1))
    with connect("prod") as client:
        new = client.events(idle_seconds=0)
        send(second, second)
        assert list(new) == [second]
        assert list(client.anomalies(from_start=True, idle_seconds=0)) == [samples.anomaly(1)]


def test_closing_ends_every_iterator_and_wait(connect, send):
    send(playing(PENDING), samples.issue(), samples.event(Decimal(1)), samples.anomaly())
    with ThreadPoolExecutor(5) as pool, connect("prod") as client:
        waiting = [
            client.watch_verdict(),
            *(getattr(client, name)(from_start=True) for name in ITERATORS[:3]),
        ]
        assert all(next(iterator) is not None for iterator in waiting)
        unstarted = [getattr(client, name)() for name in ITERATORS]
        rests = [pool.submit(list, iterator) for iterator in waiting]
        wait = pool.submit(client.wait_complete)
        wait_for(lambda: all(one.running() for one in (*rests, wait)), "waiting threads")
        client.close()
        assert [rest.result(30) for rest in rests] == [[]] * 4
        assert isinstance(wait.exception(30), NotComplete)
        assert [*map(list, unstarted)] == [list(getattr(client, name)()) for name in ITERATORS] == [[]] * 4


def test_a_watch_raises_once_the_client_has_stopped_reading(connect, send, monkeypatch):
    def fail(*_):
        raise KafkaProblem("the topic was deleted")

    send(playing())
    with connect("prod") as client:
        verdicts, issues = client.watch_verdict(), client.watch_issues()
        assert next(verdicts).complete
        monkeypatch.setattr(RawReader, "poll", fail)
        assert next(verdicts).status is UNKNOWN
        for watch in (verdicts, issues):
            with pytest.raises(KafkaProblem, match="was deleted"):
                next(watch)


def test_a_signals_handler_may_close_the_client_under_its_own_thread(kafka_settings, send):
    send(playing(), samples.issue())
    program = f"""
import signal, threading
from flexbus import Client
servers, prefix = {kafka_settings.bootstrap_servers!r}, {kafka_settings.prefix!r}
client = Client("prod", bootstrap_servers=servers, prefix=prefix)
signal.signal(signal.SIGTERM, lambda *_: client.close())
threading.Thread(target=list, args=[client.anomalies()]).start()
events = client.events()
print("reading", flush=True)
list(events)
"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "reading\n"
            process.send_signal(signal.SIGTERM)
            assert process.wait(60) == 0
        finally:
            process.kill()


def test_a_cancelled_wait_loses_nothing(kafka_settings, send):
    async def main():
        async with AsyncClient("prod", kafka=kafka_settings, allow="simulated") as client:
            iterators = [await client.events(), client.watch_issues()]
            for iterator in iterators:
                with pytest.raises(TimeoutError):
                    await asyncio.wait_for(anext(iterator), 0.05)
            send(*records)
            assert [await anext(iterator) for iterator in iterators] == records
            assert client.check_order("7203", side="buy", quantity=100)

    records = [samples.event(Decimal(1)), samples.issue()]
    send(playing())
    asyncio.run(main())


def test_a_start_that_fails_or_is_cancelled_leaves_nothing_running(kafka_settings, send):
    def followers():
        return {thread for thread in threading.enumerate() if thread.name == "flexbus-client"}

    async def main():
        with pytest.raises(TopicMissing):
            await AsyncClient(kafka=kafka_settings.model_copy(update={"prefix": "absent"})).start()
        client = AsyncClient(kafka=kafka_settings)
        with pytest.raises(FlexError, match="has not started"):
            client.verdict()
        starting = asyncio.create_task(client.start())
        await asyncio.sleep(0)
        starting.cancel()
        with pytest.raises(asyncio.CancelledError):
            await starting

    before = followers()
    asyncio.run(main())
    assert followers() <= before
