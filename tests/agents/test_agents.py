"""Real Faust workers on real Kafka, against the rules on a file and the simulator's truth."""

import json
import signal
from itertools import pairwise, zip_longest

import msgspec
import pytest

from flex_schemas.jst import JST
from flex_schemas.records import AnomalyKind, AnomalyStatus, Completeness, Severity, Source
from flex_schemas.records.journal import day_of_position
from flex_streams.kafka import Publisher, RawReader, Topic, partition_for
from flex_streams.settings import FeedProfile
from tests.agents.support import DAY, Day, differences, published, read, wait_folded, write_journal
from tests.support.kafka import own_broker, wait_for

pytestmark = pytest.mark.kafka

#: Dies at a step, with all that it has produced in the log.
DIE_AT = """
import os
from flex_streams.kafka._fence import FencedPublisher as Publisher
from flex_streams.agents._offsets import GroupOffsets
{step} = lambda self, *_: (getattr(self, "deliver", int)(), os._exit(9))
"""
#: The step fails the first time.
FAIL_ONCE = """
from pathlib import Path
from aiokafka.errors import RequestTimedOutError
from flex_streams.agents._feeds import PartitionFeeds
from flex_streams.kafka import KafkaUnreachable
from flex_streams.kafka._fence import FencedPublisher as Publisher
step = {step}
def failing(*given):
    if Path("failed").exists():
        return step(*given)
    {first}
    Path("failed").touch()
    raise {error}("no answer")
{step} = failing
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


@pytest.fixture(scope="module")
def demo():
    return Day("demo")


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
    for step, upto in (("GroupOffsets.commit", 2), ("Publisher.commit", 7)):
        write_journal(kafka_settings, records[written:upto])
        written = upto
        worker = start_worker(kafka_settings, prelude=DIE_AT.format(step=step))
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
    journals = {feed: demo.records(feed) for feed in ("torn", "headless")}
    worker = start_worker(kafka_settings)
    write_journal(kafka_settings, [one for journal in journals.values() for one in journal[:10]])
    wait_folded(kafka_settings, *(journal[9] for journal in journals.values()))
    assert worker.stop() == 0
    before = published(kafka_settings)

    with Publisher(kafka_settings) as publisher:
        for feed, key, value in (
            ("torn", f"torn/{DAY}/0", b"\x02other"),
            ("headless", "headless/head", None),
        ):
            publisher.produce(Topic.STATE_CHANGELOG, key, value, partition=partition_for(feed, 2))

    write_journal(kafka_settings, [one for journal in journals.values() for one in journal[10:]])
    worker = start_worker(kafka_settings)
    wait_folded(kafka_settings, *(journal[-1] for journal in journals.values()))
    for feed in journals:
        issues, anomalies = demo.expected(feed)
        base = max(one.revision for one in before[feed][0].values())
        raised = {
            key: msgspec.structs.replace(one, revision=one.revision + base) for key, one in issues.items()
        }
        assert differences(published(kafka_settings)[feed], (raised, anomalies)) == []
        assert_rising(read(kafka_settings, Topic.FEEDS, feed))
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


@pytest.mark.parametrize(
    ("step", "first", "error", "said"),
    [
        ("Publisher.commit", "step(*given)", "KafkaUnreachable", "going on from what is committed"),
        ("PartitionFeeds._begin", "", "KafkaUnreachable", "going on from what is committed"),
        ("PartitionFeeds.heads", "", "RequestTimedOutError", "starting afresh"),
    ],
    ids=["a commit with no answer", "loading", "starting afresh"],
)
def test_a_worker_that_kafka_fails_goes_on(kafka_settings, start_worker, demo, step, first, error, said):
    records = demo.records("prod")
    write_journal(kafka_settings, records)
    prelude = FAIL_ONCE.format(step=step, first=first, error=error) + AWAY_AT_RESTART
    worker = start_worker(kafka_settings, prelude=prelude)
    wait_for(lambda: said in worker.log, said)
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
