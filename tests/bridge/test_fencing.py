"""No displaced bridge changes a feed, and no lost store resets its positions or its test flag."""

import shutil
import signal

import msgspec
import pytest

from flex_schemas import wire
from flex_schemas.capture import Capture, write_pcap
from flex_schemas.records import Mode, Source
from flex_schemas.records.journal import MessageEntry
from flex_streams.bridge import Bridge, BridgeError, publish_capture
from flex_streams.bridge._errors import Displaced
from flex_streams.bridge._publishing.claim import Claim, claim_in, claim_key, new_claim
from flex_streams.bridge._publishing.writer import FeedWriter
from flex_streams.check import check
from flex_streams.kafka import Publisher, RawReader, Topic, admin, ensure_topics, topic_name
from flex_streams.rules import FeedRules
from flex_streams.sequencer import Sequencer
from tests.bridge.rig import day, of_type, sequences, traffic
from tests.support.kafka import wait_for

pytestmark = pytest.mark.kafka

FREEZE_WITH_UPDATES_IN_FLIGHT = """
import os, signal
from flex_streams.kafka._fence import FencedPublisher
def produce(self, topic, key, value, produce=FencedPublisher.produce):
    if topic == "journal" and value.count(b"BP") > 1 and not hasattr(os, "froze"):
        os.froze = print("freezing", file=__import__("sys").stderr, flush=True)
        signal.raise_signal(signal.SIGSTOP)
    produce(self, topic, key, value)
FencedPublisher.produce = produce
"""


def test_a_bridge_that_froze_with_updates_in_flight_adds_nothing_when_it_wakes(rig):
    with rig.process("--state-dir", rig.state, prelude=FREEZE_WITH_UPDATES_IN_FLIGHT) as first:
        rig.exchange.send(range(1, 61))
        assert any(line == "freezing\n" for line in first.stderr)
        with Bridge(rig.settings()) as second:
            rig.exchange.send([61, 62])
            rig.wait_for_sequence(62)
            before = rig.journal()
            first.send_signal(signal.SIGCONT)
            assert first.wait(60) == 2
            assert "has taken over" in (log := first.stderr.read())
            assert "`flexbus repair` hands the recording" in log
            rig.exchange.send([63])
            assert not second.wait(0)
    assert sequences(rig.journal()) == [*sequences(before), 63]


def test_kafka_alone_shuts_out_a_writer_that_has_not_heard_of_its_successor(rig):
    ensure_topics(rig.kafka)
    entries = Sequencer().push(day())
    old, new = (FeedWriter(rig.settings(), "local", name, lambda: None, live=True) for name in ("old", "new"))

    def write(writer, count):
        writer.send(entries[:count], Source.SIMULATED)
        writer.flush()

    with pytest.raises(Displaced):
        write(old, 60)
    write(new, 5)
    old.close()
    new.close()
    assert rig.journal() == entries[:5]


def test_a_bridge_of_the_first_release_gets_an_answer_and_is_given_way_to(rig):
    def say(holds):
        with Publisher(rig.kafka) as publisher:
            claim = Claim(1, holds, "old", "", "process 1 on old")
            publisher.produce(Topic.MARKS, claim_key("local"), msgspec.json.encode(claim))

    bridge = Bridge(rig.settings()).__enter__()
    with RawReader(rig.kafka, Topic.MARKS, key=claim_key("local"), from_start=False) as marks:
        say(holds=False)
        assert any(claim_in(message).holds for message in marks.follow(30))
    say(holds=True)
    assert bridge.wait(60)
    with pytest.raises(BridgeError, match="process 1 on old has taken over"):
        bridge.stop()


def test_a_writer_whose_transaction_was_aborted_goes_on_if_the_feed_is_still_its_own(rig):
    ensure_topics(rig.kafka)
    entries = Sequencer().push(day())
    claim = new_claim(rig.kafka, "local", lambda: None)
    writer = FeedWriter(rig.settings(), "local", claim, lambda: None, live=True)
    FeedWriter(rig.settings(), "local", "a newcomer that died at once", lambda: None, live=True).close()
    writer.send(entries, Source.SIMULATED)
    writer.flush()
    writer.close()
    assert rig.journal() == entries


def test_the_test_flag_outlives_the_state_directory(rig):
    message = wire.decode(traffic(day())[0].payload)
    flag = msgspec.structs.replace(message.body, mode=Mode.TEST)
    with Bridge(rig.settings(state_dir=rig.state)):
        rig.exchange.raw(wire.encode(msgspec.structs.replace(message, sequence=1, body=flag)))
        rig.exchange.send([2])
    for number in (3, 4):
        shutil.rmtree(rig.state)
        with Bridge(rig.settings(state_dir=rig.state)):
            rig.exchange.send([number])
    assert [entry.mode for entry in of_type(rig.journal(), MessageEntry)] == [Mode.TEST] * 4


def lose_the_journal(rig, feed):
    """Leaves the status that the workers would have published, and returns what they had folded."""
    entries = rig.journal(feed)
    status = msgspec.structs.replace(check([entries], rig.settings()).status, feed=feed)
    with Publisher(rig.kafka) as publisher:
        publisher.publish(Topic.FEEDS, feed, status)
    client, name = admin(rig.kafka), topic_name(rig.kafka, Topic.JOURNAL)
    client.delete_topics([name])[name].result()
    wait_for(lambda: name not in client.list_topics().topics, "deletion")
    return entries


@pytest.mark.parametrize("directory", ["kept", "lost"])
def test_positions_do_not_start_again_when_the_journal_is_lost(rig, directory):
    settings = rig.settings(state_dir=rig.state)
    with Bridge(settings):
        rig.exchange.send([1, 2, 3])
    folded = lose_the_journal(rig, "local")
    if directory == "lost":
        shutil.rmtree(rig.state)
    with Bridge(settings):
        rig.exchange.send([4])
    fresh = [entry for entry in rig.journal() if entry.position > folded[-1].position]
    assert sequences(fresh) == [4]
    assert sequences(rig.journal()) == ([4] if directory == "lost" else [1, 2, 3, 4])
    rules = FeedRules("local")
    rules.fold(folded, settings, Source.LIVE)
    for record in rig.records(Topic.JOURNAL):
        rules.apply(record)
    told = [one for one in rules.drain().anomalies if "journal" in one.message]
    assert bool(told) is (directory == "lost")


def test_with_its_journal_lost_a_feed_takes_only_the_same_capture_again(rig, tmp_path):
    def publish(datagrams):
        write_pcap(tmp_path / "in.pcap", datagrams)
        publish_capture(Capture(tmp_path / "in.pcap"), rig.settings())

    publish(day())
    folded = lose_the_journal(rig, "replay")
    with pytest.raises(BridgeError, match="from another capture"):
        publish(day()[:-40])
    publish(day())
    assert rig.journal("replay") == folded
