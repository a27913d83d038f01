"""Topics are lost under a running worker and a running client."""

from datetime import time
from decimal import Decimal

import pytest
from confluent_kafka import OFFSET_END, ConsumerGroupTopicPartitions, TopicPartition

from flex_schemas import jst
from flex_schemas.records import Completeness
from flex_streams.kafka import Publisher, RawReader, Topic, admin, partition_for, topic_name
from flex_streams.kafka._names import agents_group
from flexbus import Client
from tests.agents.support import DAY, Day, differences, published, read, wait_folded, write_journal
from tests.support.kafka import wait_for

pytestmark = pytest.mark.kafka


def price_at(at, price):
    return {"kind": "base_price", "code": "7203", "at": at, "price": price}


#: By nine its record has a revision that a fresh count would not reach.
EARLY = [price_at(f"08:{minute}0", 2000 + minute) for minute in range(1, 6)]
SCENARIO = {"events": [*EARLY, price_at("09:10", 1000), {"kind": "resend", "at": "10:00"}]}

DIE_AFTER_ONE_RECORD = """
import os
from flex_streams.agents._shard import Shard
fold = Shard.fold
def once(self):
    fold(self)
    if self.waiting:
        self.settle()
        os._exit(9)
Shard.fold = once
"""


def ms(hour, minute=0):
    return jst.ms_at(DAY, time(hour, minute))


def until(records, end_ms):
    return [one for one in records if one.entries[-1].at < end_ms]


@pytest.fixture(scope="module")
def day():
    return Day(SCENARIO)


@pytest.fixture
def morning(kafka_settings, start_worker, day):
    """A worker and a client that have seen the day until nine."""
    worker, records = start_worker(kafka_settings), until(day.records("prod", size=10), ms(9))
    write_journal(kafka_settings, records)
    wait_folded(kafka_settings, records[-1])
    with Client("prod", kafka=kafka_settings, allow="capture", stale_seconds=600) as client:
        client.wait_complete(timeout=60)
        assert client.issue("7203").base_price == 2005
        yield worker, client, len(records)
    assert "Traceback" not in worker.log


def delete(settings, worker, *topics):
    """Returns once the worker has made them again."""
    cluster = admin(settings)
    for answer in cluster.delete_topics([topic_name(settings, one) for one in topics]).values():
        answer.result()
    wait_for(
        lambda: "afresh" in worker.log and "ready, with" in worker.log.rpartition("afresh")[2], "a new start"
    )


def assert_damaged_until_the_resend(settings, client, records):
    def play(some):
        write_journal(settings, some)
        position = some[-1].entries[-1].position
        wait_for(lambda: getattr(client.status(), "position", None) == position, "status")

    before = until(records, ms(9, 50))
    play(before)
    assert client.verdict().status is Completeness.DAMAGED
    wait_for(lambda: [one.code for one in client.issues()] == ["7203"], "the end of what is no longer known")
    assert client.issue("7203").base_price == 1000
    play(until(records, ms(11))[len(before) :])
    assert client.wait_complete(timeout=60).issue_count == len(client.issues()) >= 20
    check = client.check_order("7203", side="buy", quantity=100, price=2000)
    assert ([one.kind for one in check.reasons], check.issue.upper_limit) == (["above_limit"], Decimal(1300))


def test_positions_restart_in_a_new_journal(kafka_settings, morning):
    worker, client, _ = morning
    delete(kafka_settings, worker, Topic.JOURNAL)
    newcomer = Day(SCENARIO, heard_from_ms=ms(9, 5))
    assert_damaged_until_the_resend(kafka_settings, client, newcomer.records("prod", size=10))
    assert "the positions of feed prod start again" in worker.log


def test_the_changelog_is_lost_and_the_journal_truncated(kafka_settings, morning, day):
    worker, client, written = morning
    place = TopicPartition(topic_name(kafka_settings, Topic.JOURNAL), partition_for("prod", 2), OFFSET_END)
    cluster = admin(kafka_settings)
    cluster.delete_records([place])[place].result()
    delete(kafka_settings, worker, Topic.STATE_CHANGELOG)
    assert_damaged_until_the_resend(kafka_settings, client, day.records("prod", size=10)[written:])


def test_outputs_are_rebuilt_and_a_new_journal_carries_the_feed_on(
    kafka_settings, morning, day, start_worker
):
    worker, client, written = morning
    issues = client.issues()
    delete(kafka_settings, worker, Topic.ISSUES, Topic.JOURNAL)
    assert sorted(read(kafka_settings, Topic.ISSUES), key=lambda one: one.key) == issues
    wait_for(lambda: client.check_order("7203", side="buy", quantity=100), "a client that reads again")

    records = day.records("prod", size=10)
    write_journal(kafka_settings, records[written - 3 :])
    wait_folded(kafka_settings, records[-1])
    assert differences(published(kafka_settings)["prod"], day.expected("prod")) == []
    wait_for(lambda: client.issue("7203").base_price == 1000, "new price")

    assert worker.stop() == 0
    with Publisher(kafka_settings) as publisher:
        publisher.produce(Topic.ISSUES, issues[0].key, None)
    start_worker(kafka_settings, "--rebuild").wait_ready()
    with RawReader(kafka_settings, Topic.ISSUES) as reader:
        kept = {one.key().decode(): one.value() for one in reader.to_end()}
    assert (kept.keys(), all(kept.values())) == (day.expected("prod")[0].keys(), True)


def test_the_groups_old_offset_does_not_outlive_a_lost_table(kafka_settings, start_worker, day):
    records = day.records("prod", size=10)
    write_journal(kafka_settings, records)
    cluster, journal = admin(kafka_settings), topic_name(kafka_settings, Topic.JOURNAL)
    end = TopicPartition(journal, partition_for("prod", 2), len(records))
    old = ConsumerGroupTopicPartitions(agents_group(kafka_settings), [end])

    def is_committed():
        (answer,) = cluster.alter_consumer_group_offsets([old]).values()
        return not (answer.exception() or answer.result().topic_partitions[0].error)

    wait_for(is_committed, "the group's coordinator")
    assert start_worker(kafka_settings, prelude=DIE_AFTER_ONE_RECORD).process.wait(60) == 9
    start_worker(kafka_settings)
    wait_folded(kafka_settings, records[-1])
    assert differences(published(kafka_settings)["prod"], day.expected("prod")) == []
