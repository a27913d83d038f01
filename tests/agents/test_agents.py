"""Real Faust workers on real Kafka, against the rules on a file and the simulator's truth."""

import json
import signal
from itertools import pairwise, zip_longest

import msgspec
import pytest

from flex_schemas.jst import JST
from flex_schemas.records import AnomalyKind, AnomalyStatus, Completeness, Severity, Source
from flex_schemas.records.journal import day_of_position
from flex_streams.kafka import Publisher, RawReader, Topic, topic_name
from flex_streams.settings import FeedProfile
from tests.agents.support import DAY, Day, differences, published, read, wait_folded, write_journal
from tests.support.kafka import own_broker, wait_for

pytestmark = pytest.mark.kafka

#: Dies just before the first of these writes.
DIE_BEFORE = """
import os
from flex_streams.agents._agent import JournalAgent
JournalAgent.{write} = lambda *_: os._exit(9)
"""
FAIL_ONCE = """
from pathlib import Path
from aiokafka.errors import RequestTimedOutError
from flex_streams.agents._agent import JournalAgent
async def failing(self, commits):
    Path("failed").touch()
    raise RequestTimedOutError
if not Path("failed").exists():
    JournalAgent._write_heads = failing
"""
#: Kafka is lost at the moment when a feed is first loaded.
FAIL_LOADING_ONCE = """
from pathlib import Path
from flex_streams.agents._folder import Folder
from flex_streams.kafka import KafkaUnreachable
def failing(self, name):
    Path("failed").touch()
    raise KafkaUnreachable("no answer")
if not Path("failed").exists():
    Folder.{step} = failing
"""
#: Freezes with its first issues in hand, and publishes them when it is woken.
FREEZE_ONCE = """
import os, signal, pathlib
from flex_streams.agents._outlet import Outlet
send = Outlet.send_outputs
def freezing(self, *arguments):
    if not pathlib.Path("frozen").exists():
        pathlib.Path("frozen").touch()
        os.kill(os.getpid(), signal.SIGSTOP)
    return send(self, *arguments)
Outlet.send_outputs = freezing
"""
#: Kafka is away again when the worker starts afresh.
AWAY_AT_RESTART = """
from flex_streams.agents import _worker
from flex_streams.kafka import KafkaUnreachable
def away(settings):
    Path("away").touch()
    raise KafkaUnreachable("no answer")
if Path("failed").exists() and not Path("away").exists():
    _worker.ensure_topics = away
"""
#: aiokafka tries a commit again for as long as the broker is away.
COMMIT_FOR_EVER = """
import asyncio, pathlib, aiokafka
async def retrying(self, offsets):
    pathlib.Path("committing").touch()
    await asyncio.sleep(600)
aiokafka.AIOKafkaConsumer.commit = retrying
"""


@pytest.fixture(scope="module")
def demo():
    return Day("demo")


def frame_of(entry):
    return getattr(entry, "frame", b"")


def assert_rising(statuses):
    assert all(a.revision < b.revision and a.position <= b.position for a, b in pairwise(statuses))


def test_faulty_days_give_what_the_rules_give_on_a_file(kafka_settings, start_worker):
    names = ["demo", "busy-week", "sequence-gap", "sequence-reset", "late-join", "price-inconsistent"]
    days = {name: Day(name, seed=seed) for seed, name in enumerate(names)}
    journals = [day.records(name, size=37 + 50 * number) for number, (name, day) in enumerate(days.items())]
    worker = start_worker(kafka_settings, "--log-format", "json").wait_ready()

    write_journal(kafka_settings, [one for turn in zip_longest(*journals) for one in turn if one])
    wait_folded(kafka_settings, *(journal[-1] for journal in journals))

    feeds = published(kafka_settings)
    for name, day in days.items():
        assert differences(feeds[name], day.expected(name)) == [], name
        assert day.simulation.scenario.differences(read(kafka_settings, Topic.ANOMALIES, name)) == [], name
    week = read(kafka_settings, Topic.FEEDS, "busy-week")
    assert_rising(week)
    ends = {one.as_of.astimezone(JST).date(): one.position for one in week}
    assert ends == {day_of_position(one.position): one.position for one in days["busy-week"].entries}
    for name in ("demo", "busy-week"):
        issues = {(i.business_day, i.exchange, i.code): i for i in feeds[name][0].values()}
        assert issues.keys() == days[name].simulation.truth.keys()
        for key, truth in days[name].simulation.truth.items():
            for body in filter(None, truth):
                meant = msgspec.structs.asdict(body)
                for field in meant.keys() - {"serial", "price_kind"}:
                    assert getattr(issues[key], field) == meant[field], (key, field)

    status = read(kafka_settings, Topic.FEEDS, "demo")[-1]
    assert status.verdict(DAY).status is Completeness.COMPLETE
    offsets = {place.partition: place.offset for place in status.issue_offsets}
    with RawReader(kafka_settings, Topic.ISSUES, key_prefix="demo/") as reader:
        assert all(message.offset() < offsets[message.partition()] for message in reader.to_end())

    wait_for(lambda: worker.metrics("flexbus_agents_lag_records") == {("0",): 0, ("1",): 0}, "end of lag")
    assert worker.metrics("flexbus_verdict")["demo", "complete"] == 1
    assert worker.metrics("flexbus_verdict")["sequence-gap", "damaged"] == 1
    assert worker.metrics("flexbus_open_anomalies")["sequence-gap", "critical"] == 1
    paged = [labels for labels in worker.metrics("flexbus_anomaly") if "sequence-gap" in labels]
    assert [{"sequence_gap", "critical"} <= set(labels) for labels in paged] == [True]
    assert worker.metrics("flexbus_next_verdict")["demo", "complete"] == 1
    assert ("demo", "001") in worker.metrics("flexbus_last_health_check_timestamp_seconds")
    assert worker.get("/livez")[0] == 200
    assert worker.stop() == 0
    assert {json.loads(line)["level"] for line in worker.log.splitlines()} == {"info"}
    assert list(worker.folder.iterdir()) == []


def test_workers_that_die_between_writes_are_recovered_on_an_empty_disk(kafka_settings, start_worker, demo):
    records = demo.records("prod", size=20)
    written = 0
    for write, upto in (("_commit", 2), ("_write_heads", 4), ("_publish_statuses", 7)):
        write_journal(kafka_settings, records[written:upto])
        written = upto
        worker = start_worker(kafka_settings, prelude=DIE_BEFORE.format(write=write))
        assert worker.process.wait(60) == 9, worker.log

    write_journal(kafka_settings, records[written:] + records)  # and the whole capture a second time
    worker = start_worker(kafka_settings)
    wait_folded(kafka_settings, records[-1])
    wait_for(lambda: set(worker.metrics("flexbus_agents_lag_records").values()) == {0}, "end of lag")

    assert differences(published(kafka_settings)["prod"], demo.expected("prod")) == []
    assert_rising(read(kafka_settings, Topic.FEEDS, "prod"))
    assert "damaged" not in worker.log


def test_twenty_feeds_move_between_workers(kafka_settings, start_worker):
    demo = Day("demo", first=400)
    journals = [demo.records(f"feed{number:02d}", size=40) for number in range(20)]

    def play(start, stop):
        write_journal(kafka_settings, [one for journal in journals for one in journal[start:stop]])
        return [journal[start:stop][-1] for journal in journals]

    first = start_worker(kafka_settings).wait_ready()
    second = start_worker(kafka_settings)
    play(0, 2)
    wait_for(lambda: len(second.metrics("flexbus_agents_lag_records")) == 1, "share for the second worker")
    wait_folded(kafka_settings, *play(2, 4))
    shares = [{feed for (feed,) in worker.metrics("flexbus_issues")} for worker in (first, second)]
    assert all(shares)
    assert len(shares[0]) + len(shares[1]) == len(shares[0] | shares[1]) == 20

    play(4, 7)
    assert second.stop() == 0
    wait_folded(kafka_settings, *play(7, None))
    feeds, statuses = published(kafka_settings), read(kafka_settings, Topic.FEEDS)
    assert len(feeds) == 20
    for feed, outputs in feeds.items():
        assert differences(outputs, demo.expected(feed)) == [], feed
        assert_rising(status for status in statuses if status.feed == feed)


def test_a_worker_with_no_partition_stands_by(kafka_settings, start_worker):
    settings = kafka_settings.model_copy(update={"partitions": 1})
    day = Day()
    workers = [start_worker(settings).wait_ready(), start_worker(settings)]
    (idle,) = wait_for(lambda: [one for one in workers if "partitions []" in one.log], "a worker with none")
    (busy,) = (one for one in workers if one is not idle)
    records = day.records("prod", size=40)
    write_journal(settings, records[:2])
    wait_folded(settings, records[1])
    assert busy.stop() == 0
    write_journal(settings, records[2:])
    wait_folded(settings, records[-1])
    assert differences(published(settings)["prod"], day.expected("prod")) == []
    assert (idle.stop(), "Traceback" in idle.log) == (0, False)


def test_records_that_cannot_be_used_are_reported_and_passed(kafka_settings, start_worker):
    day = Day()
    records = day.records("prod")
    write_journal(kafka_settings, records[:5])
    with Publisher(kafka_settings) as publisher:
        publisher.produce(Topic.JOURNAL, "prod", b"not Avro")
        publisher.produce(Topic.JOURNAL, b"\xff", None)
        publisher.produce(Topic.JOURNAL, "stranger", b"\xc3\x01")
    write_journal(kafka_settings, [msgspec.structs.replace(records[5], profile="{")])
    write_journal(kafka_settings, records[5:])

    worker = start_worker(kafka_settings)
    wait_folded(kafka_settings, records[-1])

    issues, anomalies = published(kafka_settings)["prod"]
    assert issues.keys() == day.expected("prod")[0].keys()
    assert {one.kind for one in anomalies.values()} == {AnomalyKind.MALFORMED_MESSAGE}
    assert any(f"{kafka_settings.prefix}.journal" in one.message for one in anomalies.values())
    assert read(kafka_settings, Topic.FEEDS, "prod")[-1].verdict(DAY).status is Completeness.DAMAGED
    for name in ("unknown", "stranger"):
        (stray,) = wait_for(lambda name=name: read(kafka_settings, Topic.ANOMALIES, name), "report")
        assert stray.kind is AnomalyKind.MALFORMED_MESSAGE
        assert read(kafka_settings, Topic.FEEDS, name) == []
    assert worker.stop() == 0
    assert "Traceback" not in worker.log


def test_a_damaged_table_is_rebuilt_from_the_journal(kafka_settings, start_worker, demo):
    journals = {feed: demo.records(feed) for feed in ("torn", "stale")}
    worker = start_worker(kafka_settings).wait_ready()
    for start, stop in ((0, 1), (1, 10)):
        write_journal(kafka_settings, [one for journal in journals.values() for one in journal[start:stop]])
        wait_folded(kafka_settings, *(journal[stop - 1] for journal in journals.values()))
    assert worker.stop() == 0

    # What a worker would do that wrote on after losing its feeds: an old head, and a page in a named slot.
    with RawReader(kafka_settings, Topic.STATE_CHANGELOG) as reader, Publisher(kafka_settings) as publisher:
        stored = list(reader.to_end())
        old_head = next(one for one in stored if one.key() == b"stale/head")
        page = [one for one in stored if one.key().startswith(b"torn/") and one.key() != b"torn/head"][-1]
        changelog = topic_name(kafka_settings, Topic.STATE_CHANGELOG)
        for one, value in ((old_head, old_head.value()), (page, b"\x01other")):
            publisher.producer.produce(changelog, value, one.key(), partition=one.partition())

    write_journal(kafka_settings, [one for journal in journals.values() for one in journal[10:]])
    worker = start_worker(kafka_settings)
    wait_folded(kafka_settings, *(journal[-1] for journal in journals.values()))
    for feed in journals:
        assert differences(published(kafka_settings)[feed], demo.expected(feed)) == []
    assert "the stored state of feed torn is damaged" in worker.log


def test_a_silent_live_bridge_is_raised_and_resolved_across_a_restart(kafka_settings, start_worker, demo):
    def journal(feed, source, seconds=0.5):
        rules = {"bridge_silent_seconds": seconds, "severity": {"bridge_silent": "warning"}}
        profile = FeedProfile(rules=rules).to_json()
        return [msgspec.structs.replace(one, profile=profile) for one in demo.records(feed, source=source)]

    def silences(feed):
        return [a for a in read(kafka_settings, Topic.ANOMALIES, feed) if a.kind is AnomalyKind.BRIDGE_SILENT]

    live = journal("live", Source.LIVE)
    innocent = {
        "replayed": journal("replayed", Source.CAPTURE)[:3],
        "ended": journal("ended", Source.LIVE),
        "patient": journal("patient", Source.LIVE, seconds=3600)[:3],
    }
    write_journal(kafka_settings, [one for records in innocent.values() for one in records] + live[:3])
    worker = start_worker(kafka_settings)
    (raised,) = wait_for(lambda: silences("live"), "bridge_silent")
    assert (raised.status, raised.severity) == (AnomalyStatus.RAISED, Severity.WARNING)
    assert raised.id == f"bridge_silent/{live[2].entries[-1].position}"
    assert worker.metrics("flexbus_bridge_silent")["live",] == 1
    worker.stop(signal.SIGKILL)

    write_journal(kafka_settings, live[3:])
    start_worker(kafka_settings)
    wait_folded(kafka_settings, live[-1])
    assert [(one.id, one.status) for one in silences("live")][-1] == (raised.id, AnomalyStatus.RESOLVED)
    assert {one.id for one in silences("live")} == {raised.id}
    assert [feed for feed in innocent if silences(feed)] == []


def test_work_goes_on_after_the_broker_is_killed(kafka_settings, start_worker, demo):
    records = demo.records("prod")
    with own_broker() as broker:
        settings = kafka_settings.model_copy(update={"bootstrap_servers": broker.bootstrap_servers})
        worker = start_worker(settings).wait_ready()
        write_journal(settings, records[:10])
        broker.kill()
        wait_for(lambda: worker.get("/readyz") == (503, "Kafka does not answer\n"), "loss of readiness")
        assert worker.get("/livez")[0] == 200
        broker.restart()
        write_journal(settings, records[10:])
        wait_folded(settings, records[-1])
        assert differences(published(settings)["prod"], demo.expected("prod")) == []
        broker.kill()
        assert worker.stop() == 0
        assert "Traceback" not in worker.log


def test_a_frozen_worker_that_wakes_leaves_no_old_revision_last(kafka_settings, start_worker, demo):
    records = demo.records("prod", size=50)
    early = next(n for n, one in enumerate(records) if any(b"II" in frame_of(entry) for entry in one.entries))
    write_journal(kafka_settings, records[: early + 1])
    frozen = start_worker(kafka_settings, prelude=FREEZE_ONCE)
    wait_for((frozen.folder / "frozen").exists, "freeze")
    write_journal(kafka_settings, records[early + 1 :])
    start_worker(kafka_settings)
    wait_folded(kafka_settings, records[-1])
    before = len(read(kafka_settings, Topic.FEEDS, "prod"))

    def as_compaction_leaves_it():
        issues = {one.key: one for one in read(kafka_settings, Topic.ISSUES, "prod")}
        return issues, read(kafka_settings, Topic.FEEDS, "prod")[-1].position

    frozen.process.send_signal(signal.SIGCONT)
    wait_for(lambda: len(read(kafka_settings, Topic.FEEDS, "prod")) > before, "late status")
    expected = demo.expected("prod")[0], records[-1].entries[-1].position
    wait_for(lambda: as_compaction_leaves_it() == expected, "mended topics")
    assert "issues on an old revision" in frozen.log


def test_a_worker_stops_during_a_commit_that_never_ends(kafka_settings, start_worker, demo):
    write_journal(kafka_settings, demo.records("prod"))
    worker = start_worker(kafka_settings, prelude=COMMIT_FOR_EVER)
    wait_for((worker.folder / "committing").exists, "commit")
    assert worker.stop() == 0


@pytest.mark.parametrize(
    "prelude",
    [
        FAIL_ONCE,
        *(FAIL_LOADING_ONCE.format(step=step) for step in ("_published", "load_watched")),
        FAIL_ONCE + AWAY_AT_RESTART,
    ],
    ids=["storing", "loading", "taking over", "starting afresh"],
)
def test_a_worker_that_kafka_fails_starts_afresh_from_the_head(kafka_settings, start_worker, demo, prelude):
    records = demo.records("prod")
    write_journal(kafka_settings, records)
    worker = start_worker(kafka_settings, prelude=prelude)
    wait_for(lambda: "starting afresh" in worker.log, "restart")
    wait_for(lambda: set(worker.metrics("flexbus_agents_lag_records").values()) == {0}, "end of lag")
    wait_folded(kafka_settings, records[-1])
    assert differences(published(kafka_settings)["prod"], demo.expected("prod")) == []
    assert_rising(read(kafka_settings, Topic.FEEDS, "prod"))
    assert worker.stop() == 0
    assert "Traceback" not in worker.log


def test_a_session_timeout_that_the_broker_refuses_is_named(kafka_settings, start_worker):
    worker = start_worker(kafka_settings, "--session-timeout", "1801")
    assert worker.process.wait(60) == 2
    assert "session" in worker.log.lower()
    assert "Traceback" not in worker.log
