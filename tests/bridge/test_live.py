"""A live bridge on real multicast and real Kafka."""

import os
import signal

import pytest

from flex_schemas.capture import Capture, write_pcap
from flex_schemas.markers import Clock, Overflow, Repair, Resume, Source
from flex_schemas.records.journal import MessageEntry, OverflowEntry, TickEntry
from flex_simulator.sending import send
from flex_streams.bridge import Bridge, BridgeError, Undelivered, publish_capture, repair
from flex_streams.bridge._disk.day_files import compress, compressed
from flex_streams.kafka import Topic, is_production
from flex_streams.sequencer import Sequencer
from flexbus.cli import main
from tests.bridge.rig import (
    PRODUCTION,
    Exchange,
    day,
    frame,
    free_port,
    get,
    metric,
    now,
    numbered,
    of_type,
    sequences,
    traffic,
    troubles,
)
from tests.support.kafka import wait_for

pytestmark = pytest.mark.kafka


def decisions(entries):
    kept = [entry for entry in entries if not isinstance(entry, TickEntry)]
    return [(type(entry), entry.at, getattr(entry, "frame", None)) for entry in kept]


def test_each_pass_is_a_run_that_equals_the_file_at_any_speed(rig):
    with Bridge(rig.settings(clock="feed", state_dir=rig.state)):
        send(day(), source=Source.SIMULATED, topspeed=True, port=rig.port)
        send(day(), source=Source.SIMULATED, speed=6000, port=rig.port)
    for feed, folder in [("local", "recording"), ("local-run2", "recording/run2")]:
        assert decisions(rig.journal(feed)) == decisions(Sequencer().push(day()))
        assert [one.payload for one in traffic(rig.recorded(folder))] == [
            one.payload for one in traffic(day())
        ]
        rig.assert_kafka_equals(rig.recorded(folder), feed, Source.SIMULATED)
    with Bridge(rig.settings(clock="feed")) as bridge:  # only the journal knows of the runs before
        send(day(), source=Source.CAPTURE, topspeed=True, port=rig.port)
        send(day("2025-06-04"), source=Source.CAPTURE, topspeed=True, port=rig.port)
    assert bridge.feed == "local-run3"
    assert len(troubles(rig.journal("local-run3"))) == 2


def test_the_command_serves_metrics_and_drains_on_sigterm(rig):
    with rig.process("--record", rig.state / "recording") as process:
        rig.exchange.send([1, 2, 3])
        wanted = f'line_frames_total{{feed="local",group="001",line="239.255.20.1:{rig.port}"}} 3.0'
        wait_for(lambda: wanted in get(process.url + "/metrics"), "count of line B")
        assert get(process.url + "/livez") == "ok\n"
        rig.exchange.send([*range(4, 300), 302])  # the last waits behind a hole
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
    assert sequences(rig.journal()) == [*range(1, 300), 302]
    assert troubles(rig.journal()) == [(300, 301)]
    rig.assert_kafka_equals(rig.recorded())


def test_a_simulation_never_passes_for_live_and_markers_are_not_obeyed(rig):
    began = now()
    with Bridge(rig.settings()) as bridge:
        rig.exchange.send([1])
        rig.wait_for_sequence(1)
        for marker in (Overflow(5), Resume(bridge.position + 100), Repair(now(), frame(2))):
            rig.exchange.mark(marker)
        rig.exchange.clock(0)
        rig.exchange.send([2])
    assert {event.sequence: event.source for event in rig.records(Topic.EVENTS)} == {
        1: Source.LIVE,
        2: Source.SIMULATED,
    }
    assert not of_type(rig.journal(), OverflowEntry)
    assert all(began <= entry.received_ns <= now() for entry in of_type(rig.journal(), MessageEntry))
    assert metric(bridge, "refused_datagrams_total") == 3


def test_production_leaves_out_a_replay_and_marks_its_topics(rig, tmp_path):
    replayer = Exchange(rig.port)
    with Bridge(rig.settings(PRODUCTION)), replayer.socket:
        replayer.mark(Clock(now(), Source.LIVE))
        replayer.send([1, 2, 3, 4])
        rig.exchange.send([1, 2])
    assert sequences(rig.journal("prod")) == [1, 2]
    assert {event.source for event in rig.records(Topic.EVENTS, "prod")} == {Source.LIVE}
    assert is_production(rig.kafka)
    with pytest.raises(BridgeError, match="marked as production"), Bridge(rig.settings(clock="feed")):
        pass
    laptop = Bridge(rig.settings()).__enter__()
    rig.exchange.clock(0)
    rig.exchange.send([1])
    with pytest.raises(BridgeError, match="marked as production"):
        laptop.stop()
    assert sequences(rig.journal()) == []


def test_production_hears_a_replays_clock_on_a_lines_own_port(rig):
    port = free_port()
    exchange, replayer = Exchange(port), Exchange(port)
    settings = rig.settings(PRODUCTION + f'lines = ["239.255.10.1:{port}", "239.255.20.1:{port}"]')
    with Bridge(settings), exchange.socket, replayer.socket:
        replayer.clock(0)
        replayer.send([1, 2, 3, 4])
        exchange.send([1, 2])
    assert sequences(rig.journal("prod")) == [1, 2]


def test_a_second_writer_is_refused(rig, tmp_path):
    write_pcap(tmp_path / "day.pcap", day())
    with Bridge(rig.settings(state_dir=rig.state)):
        with pytest.raises(BridgeError, match="live writer, process"), Bridge(rig.settings()):
            pass
        with pytest.raises(BridgeError, match="another bridge is running"):
            Bridge(rig.settings(state_dir=rig.state)).start()
        rig.exchange.send([1])
    assert sequences(rig.journal()) == [1]
    with pytest.raises(BridgeError, match="holds live data"):
        publish_capture(Capture(tmp_path / "day.pcap"), rig.settings(feed="local"))
    with pytest.raises(BridgeError, match="belongs to the feed local"):
        Bridge(rig.settings(state_dir=rig.state, feed="other")).start()


def test_what_a_small_buffer_drops_at_the_very_end_is_reported(rig, monkeypatch):
    monkeypatch.setenv("FLEXBUS_RECEIVE_BUFFER_BYTES", "8192")
    with rig.process() as process:
        process.send_signal(signal.SIGSTOP)
        os.waitpid(process.pid, os.WUNTRACED)  # its threads read on until the signal has reached them
        rig.exchange.send(range(1, 501), lines=[0])
        process.send_signal(signal.SIGCONT)
        (overflow,) = wait_for(lambda: of_type(rig.journal(), OverflowEntry), "overflow")
    assert overflow.line == f"239.255.10.1:{rig.port}"
    assert len(sequences(rig.journal())) + overflow.count == 500


def test_traffic_with_no_clock_is_not_lost_in_silence(rig):
    bridge = Bridge(rig.settings(clock="feed")).__enter__()
    rig.exchange.send([1])
    with pytest.raises(Undelivered, match="2 datagrams were not published: no clock"):
        bridge.stop()


def test_repair_fills_only_the_gaps(rig, tmp_path, capsys):
    def run(capture, *flags):
        write_pcap(path := tmp_path / "standby.pcap", capture)
        compress(path, lambda: None)  # as the standby keeps a past day
        with pytest.raises(SystemExit) as end:
            main(["repair", str(compressed(path)), "--state-dir", str(rig.state), *flags])
        return end.value.code, "".join(capsys.readouterr())

    assert "no bridge is running" in run(day())[1]
    with Bridge(rig.settings(state_dir=rig.state)):
        rig.exchange.send([1, 2, 6, 9])
        write_pcap(tmp_path / "most.pcap", most := numbered([1, 2, 3, 3, 4, 5, 6, 8, 9, 11], now()))
        wait_for(lambda: (rig.state / "gaps.json").exists(), "list of gaps")
        wait_for(
            lambda: repair(Capture(tmp_path / "most.pcap"), rig.state, dry_run=True).missing == 5, "gaps"
        )
        report = "local: {} 4 of 5 missing messages\n  still missing: group 001, 7\n"
        assert run(most, "--dry-run") == (1, report.format("would fill"))
        assert sequences(rig.journal()) == [1, 2, 6, 9]
        assert run(most) == (1, report.format("filled"))
        assert "holds nothing of" in run(day())[1]
        assert "replay or a simulation" in run([day()[0]._replace(time_ns=now()), *numbered([7], now())])[1]
    with Bridge(rig.settings(state_dir=rig.state)):
        wait_for(lambda: (rig.state / "gaps.json").exists(), "list of gaps")
        assert run(numbered(range(1, 10), now())) == (0, "local: filled 1 of 1 missing messages\n")
    late = [entry.sequence for entry in of_type(rig.journal(), MessageEntry) if entry.late]
    assert late == [3, 4, 5, 8, 7]
    rig.assert_kafka_equals(rig.recorded())
