"""Crashes, lost disks and an absent broker."""

import errno
import os
import shutil
import signal

import pytest

from flex_schemas.markers import Source
from flex_schemas.records.journal import OverflowEntry
from flex_streams.bridge import Bridge, Undelivered
from flex_streams.bridge._disk.recording import Recording
from flex_streams.kafka import KafkaUnreachable
from flex_streams.settings import KafkaSettings
from tests.bridge.rig import Rig, free_port, metric, of_type, sequences, traffic, troubles
from tests.support.kafka import own_broker, wait_for

pytestmark = pytest.mark.kafka

DIE_AT = """
import os
from flex_streams.bridge._publishing.writer import FeedWriter
def die_once_there_are_events(self, values, parcel, write=FeedWriter.{method}):
    if self.events or (isinstance(values, list) and values):
        os.kill(os.getpid(), 9)
    write(self, values, parcel)
FeedWriter.{method} = die_once_there_are_events
"""


def listen(rig, numbers, *, clock="wall", seconds=0, **flags):
    with Bridge(rig.settings(clock=clock, **flags)):
        if clock == "feed":
            rig.exchange.clock(seconds)
        rig.exchange.send(numbers)


@pytest.mark.parametrize(
    ("method", "clock", "source"),
    [("_write_events", "wall", Source.LIVE), ("_write_journal", "feed", Source.SIMULATED)],
)
def test_a_kill_between_writes_loses_nothing_that_was_recorded(rig, caplog, method, clock, source):
    listen(rig, [1, 2], clock=clock, state_dir=rig.state)
    with rig.process(
        "--state-dir", rig.state, "--clock", clock, prelude=DIE_AT.format(method=method)
    ) as process:
        if clock == "feed":
            rig.exchange.clock(10)
        rig.exchange.send([3], lines=[0])
        assert process.wait(60) == -signal.SIGKILL
    assert sequences(rig.journal()) == [1, 2]
    (path,) = (rig.state / "recording").iterdir()
    with path.open("ab") as file:
        file.write(path.read_bytes()[24:90])
    caplog.set_level("INFO")
    listen(rig, [6, 7], clock=clock, seconds=20, state_dir=rig.state)
    assert "torn record" in caplog.text
    assert "watching whether" not in caplog.text
    assert sequences(rig.journal()) == [1, 2, 3, 6, 7]
    assert troubles(rig.journal()) == [(4, 5)]
    rig.assert_kafka_equals(rig.recorded(), source=source)


def test_with_no_state_a_dead_writer_is_succeeded_and_downtime_is_a_gap(rig):
    with rig.process():
        rig.exchange.send([1, 2, 3])
        rig.wait_for_sequence(3)
    listen(rig, [7, 8])
    assert sequences(rig.journal()) == [1, 2, 3, 7, 8]
    assert troubles(rig.journal()) == [(4, 6)]


@pytest.mark.parametrize("mishap", ["lost directory", "lost end", "changed settings"])
def test_positions_go_on_when_the_recording_cannot_reproduce_them(rig, mishap):
    flags = {"state_dir": rig.state, "clock": "feed"}
    with Bridge(rig.settings(**flags)):
        rig.exchange.clock(0)
        rig.exchange.send([1, 2, 4])
        rig.exchange.clock(1)
        rig.exchange.send([3, 5])
        rig.exchange.clock(2)
    (path,) = (rig.state / "recording").iterdir()
    if mishap == "lost directory":
        shutil.rmtree(rig.state)
    elif mishap == "lost end":
        os.truncate(path, path.stat().st_size // 2)
    else:
        flags["gap_wait_seconds"] = 1.5
    listen(rig, [5, 6, 9], seconds=3, **flags)
    anchored = (rig.state / "state.json").read_text()
    listen(rig, [10], seconds=30, **flags)
    assert sequences(rig.journal()) == [1, 2, 4, 3, 5, 6, 9, 10]
    assert troubles(rig.journal()) == [(3, 3), (7, 8)]
    assert '"anchor":{' in anchored
    assert (rig.state / "state.json").read_text() == anchored


def test_a_full_disk_is_reported_and_survived(rig, monkeypatch, caplog):
    def full(self, file, datagrams):
        file.write(b"half a record")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with Bridge(rig.settings(state_dir=rig.state)) as bridge:
        rig.exchange.send([1])
        rig.wait_for_sequence(1)
        with monkeypatch.context() as patch:
            patch.setattr(Recording, "_append", full)
            rig.exchange.send([2, 3], lines=[0])
            rig.wait_for_sequence(3)
            assert metric(bridge, "recording") == 0
        rig.exchange.send([4])
    assert "No space left on device" in caplog.text
    assert metric(bridge, "unrecorded_datagrams_total") >= 2
    assert len(traffic(rig.recorded())) == 4
    listen(rig, [5], state_dir=rig.state)
    assert sequences(rig.journal()) == [1, 2, 3, 4, 5]
    assert troubles(rig.journal()) == []


def test_a_wrong_address_fails_at_once(tmp_path):
    rig = Rig(KafkaSettings(bootstrap_servers=f"127.0.0.1:{free_port()}"), tmp_path)
    with rig.exchange.socket, pytest.raises(KafkaUnreachable, match="cannot reach Kafka"):
        listen(rig, [], state_dir=rig.state)


def test_the_broker_goes_away(tmp_path):
    (tmp_path / "small.properties").write_text("queue.buffering.max.messages=20\n")
    with own_broker() as broker:
        kafka = KafkaSettings(
            bootstrap_servers=broker.bootstrap_servers, partitions=1, properties=tmp_path / "small.properties"
        )
        rig = Rig(kafka, tmp_path)
        small = {"backlog_bytes": 4096, "drain_seconds": 60}
        restarted = {"feed": "restarted", "state_dir": tmp_path / "other"}
        with (
            rig.exchange.socket,
            Bridge(rig.settings(state_dir=rig.state, **small)) as recorded,
            Bridge(rig.settings(feed="memory", **small)) as memory,
        ):
            stopped = Bridge(rig.settings(drain_seconds=0.5, **restarted)).__enter__()
            broker.kill()
            for number in range(1, 601, 50):
                rig.exchange.send(range(number, number + 50))
                wait_for(lambda n=number: len(traffic(rig.recorded())) == 2 * (n + 49), "recording")
            with pytest.raises(
                Undelivered, match=r"datagrams and \d+ entries were not delivered; they are rec"
            ):
                stopped.stop()
            again = Bridge(rig.settings(**small, **restarted))
            again.start()
            rig.exchange.send([601])
            wait_for(lambda: "cannot reach Kafka" in again.why_not_ready(), "complaint")
            wait_for(lambda: "acknowledged nothing" in (recorded.why_not_ready() or ""), "unready bridge")
            assert recorded.why_not_alive() is None
            broker.restart()
            again.stop()
        assert sequences(rig.journal()) == sequences(rig.journal("restarted")) == list(range(1, 602))
        rig.assert_kafka_equals(rig.recorded())
        lost = sum(entry.count for entry in of_type(rig.journal("memory"), OverflowEntry))
        assert lost == metric(memory, "dropped_datagrams_total") > 0
        assert lost + memory._relay._course.sequencer.counts.datagrams == 1202
