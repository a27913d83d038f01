"""`flexbus bridge --from`, and the writer under it."""

import gc
import os
import random
import subprocess

import pytest
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from flex_schemas.capture import Capture, CaptureError, Datagram, write_pcap
from flex_schemas.markers import Source
from flex_schemas.records.journal import MalformedEntry
from flex_streams.bridge import BridgeError, publish_capture, wait_for_agents
from flex_streams.bridge._publishing.writer import FeedWriter
from flex_streams.kafka import (
    KafkaProblem,
    RawReader,
    Topic,
    admin,
    ensure_topics,
    mark_production,
    partition_for,
    topic_name,
)
from flex_streams.sequencer import Sequencer
from tests.bridge.rig import PRODUCTION, SECOND, day, frame, numbered, of_type, sequences, traffic, troubles
from tests.support.kafka import wait_for

pytestmark = pytest.mark.kafka


@pytest.fixture
def publish(rig, tmp_path):
    def run(datagrams, **flags):
        write_pcap(tmp_path / "in.pcap", datagrams)
        return publish_capture(Capture(tmp_path / "in.pcap"), rig.settings(**flags))

    return run


def test_a_capture_is_published_once_however_often_it_is_given(rig, publish):
    first, again = publish(day()), publish(day())
    assert (first.feed, first.events) == ("replay", len(rig.records(Topic.EVENTS, "replay")))
    assert (again.events, again.position) == (0, first.position)
    rig.assert_kafka_equals(day(), "replay", Source.SIMULATED)
    with RawReader(rig.kafka, Topic.EVENTS) as reader:
        assert all(one.partition() == partition_for(one.key(), 2) for one in reader.to_end())
    with pytest.raises(BridgeError, match=r"already covers 2025-06-03 07:3.* another capture"):
        publish(day(seed=2))
    rig.assert_kafka_equals(day(), "replay", Source.SIMULATED)
    with pytest.raises(BridgeError, match="agents have not caught up"):
        wait_for_agents(rig.kafka, "replay", first.position, 0.1)


def test_a_capture_given_again_with_other_rules_is_refused(rig, publish):
    publish(day())
    with pytest.raises(BridgeError, match="judged with other settings"):
        publish(day(), text="[rules]\nhealth_check_seconds = 120")
    assert publish(day("2025-06-04"), text="[rules]\nhealth_check_seconds = 120").events
    assert publish(day("2025-06-04"), text="[rules]\nhealth_check_seconds = 120").events == 0
    assert publish(day()).events == 0


def test_later_captures_continue_the_feed(rig, publish):
    start = day()[0].time_ns
    parts = [
        numbered([1], start) + numbered([2, 3], start + SECOND),
        numbered([3, 4], start + SECOND) + numbered([5], start + 2 * SECOND),  # rotated within a millisecond
        numbered([8, 9], start + 600 * SECOND),
        numbered([1, 2], start + 86_400 * SECOND),
    ]
    assert [publish(part).events for part in parts] == [3, 2, 3, 2]
    assert [publish(parts[n]).events for n in (0, 2, 3)] == [0, 0, 0]
    journal = rig.journal("replay")
    assert sequences(journal) == [1, 2, 3, 4, 5, 8, 9, 1, 2]
    assert troubles(journal) == [(6, 7)]
    assert {record.source for record in rig.records(Topic.JOURNAL, "replay")} == {Source.CAPTURE}


def test_an_interrupted_capture_is_finished_by_running_it_again(rig, publish):
    ensure_topics(rig.kafka)
    writer = FeedWriter(rig.settings(), "replay", "first", lambda: None, live=False)
    writer.send(Sequencer().push(day())[:50], Source.SIMULATED)
    writer.flush()
    publish(day())
    rig.assert_kafka_equals(day(), "replay", Source.SIMULATED)


def test_production_topics_take_a_capture_only_when_told(rig, publish):
    mark_production(rig.kafka)
    with pytest.raises(BridgeError, match=r"marked as production.*--allow-replay"):
        publish(day())
    assert rig.journal("replay") == []
    assert publish(day(), allow_replay=True).events


def test_a_capture_with_no_flex_leaves_no_feed(rig, publish):
    with pytest.raises(CaptureError, match="holds no FLEX"):
        publish([Datagram(day()[0].time_ns + n * 100 * SECOND, "239.255.1.1", 53, b"dns") for n in range(5)])
    assert rig.journal("replay") == []


def test_huge_frames_and_a_full_queue_lose_nothing(rig, publish, tmp_path):
    (tmp_path / "small.properties").write_text("queue.buffering.max.messages=3\n")
    rig.kafka = rig.kafka.model_copy(update={"properties": tmp_path / "small.properties"})
    first = traffic(day())[0]
    damaged = [first._replace(payload=frame(n)[:44] + bytes([64 + n]) * 60_000) for n in range(2, 22)]
    publish([first, *damaged])
    assert len(of_type(rig.journal("replay"), MalformedEntry)) == 20
    with RawReader(rig.kafka, Topic.JOURNAL) as reader:
        assert max(len(one.value()) for one in reader.to_end()) < 512_000


def test_a_wait_for_room_in_the_queue_counts_as_a_wait_for_kafka(rig, tmp_path):
    (tmp_path / "small.properties").write_text("queue.buffering.max.messages=3\n")
    rig.kafka = rig.kafka.model_copy(update={"properties": tmp_path / "small.properties"})
    ensure_topics(rig.kafka)
    waits = []
    writer = FeedWriter(rig.settings(), "local", "t", lambda: waits.append(writer.waiting_since), live=True)
    writer.send(Sequencer().push(day())[:50], Source.SIMULATED)
    assert waits[0] is not None
    writer.flush()
    assert writer.waiting_since is None


def test_the_journal_never_passes_an_event_that_kafka_refused(rig):
    ensure_topics(rig.kafka)
    client, name = admin(rig.kafka), topic_name(rig.kafka, Topic.EVENTS)
    limit = ConfigEntry("max.message.bytes", "2000", incremental_operation=AlterConfigOpType.SET)
    resource = ConfigResource("topic", name, incremental_configs=[limit])
    client.incremental_alter_configs([resource])[resource].result()
    wait_for(
        lambda: client.describe_configs([resource])[resource].result()["max.message.bytes"].value == "2000",
        "smaller limit",
    )
    first = traffic(day())[0]
    noise = random.Random(1).randbytes(9000).replace(b"\x11", b"x")
    refused = first._replace(payload=frame(2)[:44] + noise)
    later = [one._replace(time_ns=first.time_ns + SECOND) for one in traffic(day())[4:40]]
    entries = Sequencer().push([first, refused, *later])
    writer = FeedWriter(rig.settings(), "local", "token", lambda: None, live=True)

    def write():
        writer.send(entries, Source.LIVE)
        writer.flush()

    with pytest.raises(KafkaProblem):
        write()
    writer.close()
    assert rig.journal() == []


def test_the_command_keeps_a_replay_off_productions_name(rig, tmp_path):
    write_pcap(tmp_path / "day.pcap", day())
    (tmp_path / "prod.toml").write_text(PRODUCTION)
    command = rig.command("--from", tmp_path / "day.pcap", "--config", tmp_path / "prod.toml")
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "to the feed replay" in done.stderr
    assert rig.journal("prod") == []


def test_publishing_leaves_no_connection_for_the_garbage_collector(rig, publish):
    ensure_topics(rig.kafka)
    gc.collect()
    gc.disable()
    try:
        before = len(os.listdir("/dev/fd"))
        for feed in ("one", "two", "one"):
            publish(day(), feed=feed)
        assert len(os.listdir("/dev/fd")) <= before
    finally:
        gc.enable()
