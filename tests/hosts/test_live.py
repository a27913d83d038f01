"""Hosts on real sockets and Apache Kafka."""

import json
import shutil
import signal
import subprocess

import pytest

from flex_schemas.capture import Capture
from flex_schemas.markers import OperatorInput, encode_marker
from flex_schemas.records import Source
from flex_schemas.records.journal import HostsEntry, MessageEntry, OperatorEntry, RejoinEntry
from flex_streams.bridge import Bridge, BridgeError
from flex_streams.bridge._publishing.claim import claim_in, claim_key
from flex_streams.kafka import Publisher, RawReader, Topic
from flex_streams.sequencer import Sequencer, events_of
from tests.bridge.rig import PRODUCTION, SECOND, get, metric, now, of_type, sequences, traffic, troubles
from tests.support.kafka import wait_for

pytestmark = pytest.mark.kafka


def host(rig, name, text="", feed="local", **flags):
    return Bridge(rig.settings(text, feed=feed, host=name, state_dir=rig.state, **flags))


def assert_the_merged_recording_gives_the_journal(rig, source=Source.LIVE):
    """The recording may go on for a clock or two after the last leader stopped."""
    journal = rig.journal()
    entries = Sequencer().push(Capture(sorted((rig.state / "merged").glob("*.pcap"))).datagrams())
    assert entries[: len(journal)] == journal
    events = {event.id: event for event in events_of(journal, "local", source, rig.settings())}
    assert {event.id: event for event in rig.records(Topic.EVENTS)} == events


def leaders(rig):
    return [one.host for entry in of_type(rig.journal(), HostsEntry) for one in entry.hosts if one.leads]


def acknowledge(rig, name):
    marker = OperatorInput(
        name, "acknowledge", "someone", "a reason", "an id", lapses_ns=now() + 600 * SECOND
    )
    with Publisher(rig.kafka) as publisher:
        publisher.produce(Topic.OPERATOR, "local", encode_marker(marker))
    wait_for(lambda: name in [one.id for one in of_type(rig.journal(), OperatorEntry)], "input")


def test_the_leader_freezes_and_wakes_and_the_other_loses_its_disk(rigs):
    a, b = rigs
    with a.process("--feed", "local", "--host", "a", "--state-dir", a.state) as first:
        with host(b, "b") as second:
            a.exchange.send([1, 3])
            b.exchange.send([2, 4])
            a.wait_for_sequence(4)
            acknowledge(a, "one")
            assert leaders(a)[0] == "a"
            first.send_signal(signal.SIGSTOP)
            a.exchange.send([5, 7])
            b.exchange.send([5, 6])
            a.wait_for_sequence(6)
            assert metric(second, "leading") == 1
            acknowledge(a, "two")
            first.send_signal(signal.SIGCONT)
            a.wait_for_sequence(7)
            wait_for(lambda: 'leading{feed="local"} 0' in get(first.url + "/metrics"), "stepping down")
        shutil.rmtree(b.state)
        a.exchange.send([8])
        with host(b, "b"):
            first.terminate()
            assert first.wait(60) == 0
            b.exchange.send([9])
            a.wait_for_sequence(9)
            wait_for(lambda: leaders(a)[-1] == "b", "news of the leader")
    journal = a.journal()
    assert sorted(sequences(journal)) == list(range(1, 10))
    assert (len(of_type(journal, RejoinEntry)), len(of_type(journal, OperatorEntry))) == (1, 2)
    assert_the_merged_recording_gives_the_journal(b)


def test_a_single_bridges_feed_gains_hosts_in_place(rigs):
    a, b = rigs
    single = Bridge(a.settings(state_dir=a.state)).__enter__()
    a.exchange.send([1, 2])
    with host(b, "b") as second:
        for rig in rigs:
            rig.exchange.send([3])
        a.wait_for_sequence(3)
        assert not second.leads
        single.stop()
        b.exchange.send([4])
        a.wait_for_sequence(4)
        first = host(a, "a").__enter__()
    a.exchange.send([5])
    a.wait_for_sequence(5)
    anchor = first._relay._replica.anchor
    first.stop()
    journal = a.journal()
    assert (sequences(journal), troubles(journal)) == ([1, 2, 3, 4, 5], [])
    assert len(of_type(journal, RejoinEntry)) == 1
    assert anchor == second._relay._replica.anchor is not None


def test_on_a_senders_clock_a_restarted_host_sends_each_datagram_once(rigs):
    a, b = rigs
    with host(a, "a", clock="feed"):
        for seconds, numbers in enumerate([[1, 2], [3, 4]]):
            with host(b, "b", clock="feed"):
                for rig, number in zip(rigs, numbers, strict=True):
                    rig.exchange.clock(seconds)
                    rig.exchange.send([number], lines=[0])
                a.wait_for_sequence(numbers[-1])
    assert [one.line[0] for one in of_type(a.journal(), MessageEntry)] == list("abab")
    assert len([one for one in a.recorded("merged") if one.address.startswith("239.255.10.1")]) == 4
    assert_the_merged_recording_gives_the_journal(a, Source.SIMULATED)


def test_other_rules_and_a_test_host_are_refused_before_they_send(rigs):
    a, b = rigs
    with host(a, "a", PRODUCTION, "prod"):
        with pytest.raises(BridgeError, match="is a production feed"), host(b, "b", feed="prod"):
            pass
        with (
            pytest.raises(BridgeError, match=r"in rules\.strict"),
            host(b, "b", PRODUCTION, "prod", strict=True),
        ):
            pass
    assert {one.host for entry in of_type(a.journal("prod"), HostsEntry) for one in entry.hosts} == {"a"}


def test_what_a_refused_test_host_heard_never_enters_production(rigs):
    a, b = rigs
    with host(a, "a", PRODUCTION, "prod"):
        a.exchange.send([1])
        a.wait_for_sequence(1, "prod")
        refused = host(b, "b", feed="prod")
        refused.start()
        b.exchange.send([2, 3])
        wait_for(lambda: len(traffic(b.recorded())) == 4 and refused.wait(0), "recording and refusal")
        with pytest.raises(BridgeError, match="is a production feed"):
            refused.stop()
        with host(b, "b", PRODUCTION, "prod"):
            b.exchange.send([4])
            a.wait_for_sequence(4, "prod")
    assert sequences(a.journal("prod")) == [1, 4]


#: Once the file exists, the wall clock is so many seconds ahead.
STEPPING_CLOCK = """
import os, time
true_ns = time.time_ns
time.time_ns = lambda: true_ns() + {seconds} * 10**9 * os.path.exists({switch!r})
"""


@pytest.mark.parametrize(
    ("running", "reason"), [(False, "s ahead of that of a"), (True, "stepped forward by")]
)
def test_a_host_with_a_wrong_clock_stops_and_never_moves_the_feeds_time(rigs, tmp_path, running, reason):
    a, b = rigs
    switch = tmp_path / "step"
    prelude = STEPPING_CLOCK.format(seconds=3600, switch=str(switch))
    options = ("--feed", "local", "--host", "b", "--state-dir", b.state)
    with host(a, "a"):
        if running:
            with b.process(*options, prelude=prelude) as process:
                switch.touch()
                said = process.communicate(timeout=60)[1]
        else:
            switch.touch()
            command = b.command("--port", b.port, *options, prelude=prelude)
            said = (process := subprocess.run(command, capture_output=True, text=True, timeout=60)).stderr
        assert (process.returncode, reason in said) == (2, True), said
        assert json.loads((b.state / "host.json").read_text())["sound_from_ns"] > b.recorded()[-1].time_ns
        with pytest.raises(BridgeError, match=f"in this host's future.*out of {b.state / 'recording'}"):
            host(b, "b").start()
        shutil.rmtree(b.state / "recording")
        with host(b, "b"):
            b.exchange.send([1])
            a.wait_for_sequence(1)
    assert a.journal()[-1].at <= now() // 1_000_000


def test_hosts_with_the_same_machine_name_and_path_do_not_take_the_lead_from_each_other(rigs, monkeypatch):
    monkeypatch.setattr("flex_streams.bridge._hosts.home.home_of", lambda _: "container:/state")
    a, b = rigs
    with host(a, "a"), host(b, "b"):
        b.exchange.send([1])
        a.wait_for_sequence(1)
        with RawReader(a.kafka, Topic.MARKS, key=claim_key("local")) as marks:
            assert {claim_in(one).host for one in marks.to_end()} == {"a"}
