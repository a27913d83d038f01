"""A worker that was displaced changes nothing, and holds nobody up."""

import signal

import pytest

from flex_streams.kafka import RawReader, Topic, partition_for
from tests.agents.support import Day, differences, published, read, wait_folded, write_journal
from tests.support.kafka import wait_for
from tests.support.transactions import writer

pytestmark = pytest.mark.kafka

#: Freezes with one batch in the log and not committed, and no broker would abort that within the test.
FREEZE_ONCE = """
import os, signal, pathlib
from flex_streams.agents import _shard
from flex_streams.kafka._fence import FencedPublisher
_shard._TRANSACTION_SECONDS = (300,)
commit = FencedPublisher.commit
def freezing(self):
    self.deliver()
    if not pathlib.Path("frozen").exists():
        pathlib.Path("frozen").touch()
        os.kill(os.getpid(), signal.SIGSTOP)
    commit(self)
FencedPublisher.commit = freezing
"""


def ends(settings):
    found = []
    for topic in (Topic.ISSUES, Topic.ISSUE_CHANGES, Topic.ANOMALIES, Topic.FEEDS, Topic.STATE_CHANGELOG):
        with RawReader(settings, topic) as reader:
            found.append(reader.end_offsets())
    return found


def assert_right_and_once(settings, day):
    issues, anomalies = read(settings, Topic.ISSUES), read(settings, Topic.ANOMALIES)
    assert {one.key: one for one in issues} == day.expected("prod")[0], "as compaction leaves them"
    assert differences(published(settings)["prod"], day.expected("prod")) == []
    assert len({(one.key, one.revision) for one in issues}) == len(issues)
    assert len({(one.id, one.revision) for one in anomalies}) == len(anomalies)


def test_a_frozen_worker_that_is_replaced_and_then_stopped_changes_nothing(kafka_settings, start_worker):
    day = Day("demo")
    records = day.records("prod", size=50)
    early = next(n for n, one in enumerate(records) if b"II" in b"".join(map(frame_of, one.entries)))
    write_journal(kafka_settings, records[: early + 1])
    frozen = start_worker(kafka_settings, prelude=FREEZE_ONCE)
    wait_for((frozen.folder / "frozen").exists, "freeze")
    write_journal(kafka_settings, records[early + 1 :])
    start_worker(kafka_settings)
    wait_folded(kafka_settings, records[-1])  # which no reader could see behind the open transaction
    before = ends(kafka_settings)

    frozen.process.send_signal(signal.SIGTERM)  # as `systemctl stop` does
    assert frozen.stop(signal.SIGCONT) == 0
    assert ends(kafka_settings) == before
    assert_right_and_once(kafka_settings, day)
    assert "Traceback" not in frozen.log


def frame_of(entry):
    return getattr(entry, "frame", b"")


def test_the_rightful_worker_takes_back_a_fence_that_it_has_lost(kafka_settings, start_worker):
    day = Day("demo")
    records = day.records("prod")
    write_journal(kafka_settings, records[:5])
    worker = start_worker(kafka_settings)
    wait_folded(kafka_settings, records[4])
    writer(kafka_settings, f"agents.{partition_for('prod', kafka_settings.partitions)}")
    write_journal(kafka_settings, records[5:])
    wait_folded(kafka_settings, records[-1])
    assert_right_and_once(kafka_settings, day)
    assert ("going on from what is committed" in worker.log, "afresh" in worker.log) == (True, False)
    assert "|FATAL|" not in worker.log, "librdkafka's raw lines would break a log in JSON"
