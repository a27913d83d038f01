"""Workers, and calls to Kafka that take long or never return."""

import pytest
from confluent_kafka import ConsumerGroupTopicPartitions

from flex_streams.kafka import RawReader, Topic, admin, partition_for
from flex_streams.kafka._names import agents_group
from tests.agents.support import Day, differences, published, wait_folded, write_journal
from tests.support.kafka import wait_for

pytestmark = pytest.mark.kafka

#: The group's coordinator takes a rewind, but no other commit until the file `answers` is there.
DEAF_COORDINATOR = """
import asyncio, pathlib
from aiokafka import AIOKafkaConsumer
commit = AIOKafkaConsumer.commit
async def late(consumer, offsets):
    while any(offsets.values()) and not pathlib.Path("answers").exists():
        pathlib.Path("asked").touch()
        await asyncio.sleep(0.05)
    await commit(consumer, offsets)
AIOKafkaConsumer.commit = late
"""
#: The first transaction waits before its commit, and a call is overdue after two seconds.
WAIT_ONCE = """
import pathlib, time
from flex_streams.agents import _monitor, _steps
from flex_streams.kafka._fence import FencedPublisher
_steps._LONG_SECONDS, _monitor._TIMEOUTS, _monitor._CALL_SECONDS = 0, 0, 2
commit = FencedPublisher.commit
def nap(seconds):
    time.sleep(seconds)
def waiting(self):
    if not pathlib.Path("waited").exists():
        pathlib.Path("waited").touch()
        for seconds in {naps}:
            nap(seconds)
    commit(self)
FencedPublisher.commit = waiting
"""


@pytest.fixture(scope="module")
def day():
    return Day()


def group_offset(settings, partition):
    cluster = admin(settings)
    (answer,) = cluster.list_consumer_group_offsets(
        [ConsumerGroupTopicPartitions(agents_group(settings))]
    ).values()
    return next((one.offset for one in answer.result().topic_partitions if one.partition == partition), None)


def test_folding_does_not_wait_for_the_groups_offset(kafka_settings, start_worker, day):
    records, partition = day.records("prod"), partition_for("prod", kafka_settings.partitions)
    write_journal(kafka_settings, records[:2])
    worker = start_worker(kafka_settings, prelude=DEAF_COORDINATOR)
    wait_for((worker.folder / "asked").exists, "a commit")
    write_journal(kafka_settings, records[2:-1])
    wait_folded(kafka_settings, records[-2])
    assert group_offset(kafka_settings, partition) == 0

    (worker.folder / "answers").touch()
    wait_for(lambda: group_offset(kafka_settings, partition) == len(records) - 1, "the group's offset")
    write_journal(kafka_settings, records[-1:])
    wait_folded(kafka_settings, records[-1])
    assert worker.stop() == 0
    with RawReader(kafka_settings, Topic.JOURNAL) as reader:
        assert group_offset(kafka_settings, partition) == reader.end_offsets()[partition]


@pytest.mark.parametrize(("naps", "is_stuck"), [([3600], True), ([0.25] * 16, False)], ids=["stuck", "slow"])
def test_only_a_call_that_never_returns_starts_a_worker_afresh(
    kafka_settings, start_worker, day, naps, is_stuck
):
    records = day.records("prod")
    write_journal(kafka_settings, records)
    worker = start_worker(kafka_settings, prelude=WAIT_ONCE.format(naps=naps))
    wait_folded(kafka_settings, records[-1])
    assert differences(published(kafka_settings)["prod"], day.expected("prod")) == []
    assert ("a call in nap does not return" in worker.log, "afresh" in worker.log) == (is_stuck, is_stuck)
    assert worker.stop() == 0
    assert "Traceback" not in worker.log
