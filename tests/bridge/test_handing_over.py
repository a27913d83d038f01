"""What a bridge says, and what can be mended, after it was down or lost its feed."""

import errno
import os
import shutil
from datetime import date, time

import pytest

from flex_schemas import jst
from flex_schemas.capture import Capture, write_pcap
from flex_schemas.records.journal import MessageEntry, RejoinEntry
from flex_simulator import simulate
from flex_simulator.sending import Sender
from flex_streams.bridge import Bridge, BridgeError, repair
from flex_streams.bridge._disk import state as _state
from flex_streams.bridge._publishing import relaying as _relaying
from flex_streams.bridge._repairing.gaps import GAPS_FILE, Gaps
from flexbus.cli import main
from tests.bridge.rig import SECOND, now, numbered, of_type, sequences, traffic
from tests.support.core import differences_from_truth, run_datagrams
from tests.support.days import SHORT_DAY
from tests.support.kafka import wait_for

pytestmark = pytest.mark.kafka


def gaps(rig):
    return _state.load(rig.state / GAPS_FILE, Gaps)


def test_a_restart_is_in_the_journal_with_when_the_bridge_last_listened(rig):
    for number in (1, 2):
        with Bridge(rig.settings(state_dir=rig.state)):
            rig.exchange.send([number])
            rig.wait_for_sequence(number)
    journal = rig.journal()
    first, second = of_type(journal, RejoinEntry)
    assert first.since == 0
    assert journal[journal.index(second) - 2].at <= second.since <= second.at


def test_an_evening_missed_to_the_end_of_the_day_is_repaired(rig, tmp_path):
    simulation = simulate({"timetable": SHORT_DAY}, date="2025-06-03", size=20, seed=1)
    sent = list(simulation.datagrams())
    write_pcap(tmp_path / "standby.pcap", sent)
    down_ns, up_ns = (jst.ns_at(jst.day_of(sent[0].time_ns), time(8, minute, 30)) for minute in (31, 50))
    settings = rig.settings(simulation.settings_toml(), state_dir=rig.state, clock="feed")
    settings = settings.model_copy(
        update={"groups": tuple(one.model_copy(update={"lines": ()}) for one in settings.groups)}
    )
    with Sender(port=rig.port) as sender:
        with Bridge(settings):
            for datagram in traffic(sent):
                if datagram.time_ns < down_ns:
                    sender.send(datagram._replace(port=rig.port))
        with Bridge(settings) as bridge:
            sender.clock(up_ns)
            sender.clock(up_ns + 2 * SECOND)
            wait_for(lambda: of_type(rig.journal(bridge.feed), RejoinEntry), "restart")
            wait_for(lambda: gaps(rig) and len(gaps(rig).ends) == len(settings.groups), "quiet groups")
            assert run_datagrams(rig.recorded(), settings).verdicts[1] != "complete"
            done = repair(Capture(tmp_path / "standby.pcap"), rig.state)
            missed = {one.payload for one in traffic(sent) if one.time_ns >= down_ns}
            assert (done.filled, done.missing, done.remaining) == (len(missed), len(missed), ())
            assert len(sequences(rig.journal(bridge.feed))) == len({one.payload for one in traffic(sent)})
            assert repair(Capture(tmp_path / "standby.pcap"), rig.state).missing == 0
    run = run_datagrams(rig.recorded(), settings)
    run.simulation = simulation
    assert (run.verdicts, differences_from_truth(run)) == (["complete", "complete"], [])
    assert run.findings.status.open_anomalies == {}


@pytest.mark.parametrize("heard", [True, False])
def test_repair_fills_across_a_restart_only_if_the_bridge_heard_it(rig, tmp_path, capsys, heard):
    start, command = jst.ns_at(date(2025, 6, 3)), ["repair", str(tmp_path / "standby.pcap")]
    before = numbered(range(1, 9), start + 60 * SECOND)
    after = [
        one._replace(payload=one.payload.replace(b"20250603", b"20250604"))
        for one in numbered(range(1, 10), start + 120 * SECOND)
    ]
    write_pcap(tmp_path / "standby.pcap", before + after)
    missed = before[3:5] if heard else before[3:] + after[:-1]
    with Bridge(rig.settings(state_dir=rig.state, clock="feed")):
        for one in before + after:
            rig.exchange.clock((one.time_ns - start) // SECOND)
            if one not in missed:
                rig.exchange.raw(one.payload)
        rig.exchange.clock(125)
        wait_for(lambda: gaps(rig) and gaps(rig).missing and gaps(rig).ends, "gap")
        with pytest.raises(SystemExit) as end:
            main([*command, "--state-dir", str(rig.state)])
    late = [entry.sequence for entry in of_type(rig.journal(), MessageEntry) if entry.late]
    assert (end.value.code or 0, late) == ((0, [4, 5]) if heard else (1, []))
    assert ("numbering again at 00:02:00, unheard" in capsys.readouterr().out) is not heard


def test_gaps_that_a_full_disk_kept_unlisted_are_listed_once_there_is_room(rig, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(_relaying, "_GAPS_RETRY_SECONDS", 0.1)
    write_pcap(tmp_path / "standby.pcap", numbered([2], now()))
    with Bridge(rig.settings(state_dir=rig.state)):
        wait_for(lambda: gaps(rig), "list of gaps")
        with monkeypatch.context() as patch:
            patch.setattr(_state.Path, "replace", full)
            rig.exchange.send([1, 3])
            rig.wait_for_sequence(3)
            wait_for(lambda: not gaps(rig), "old list to go")
            with pytest.raises(BridgeError, match="its disk is full"):
                repair(Capture(tmp_path / "standby.pcap"), rig.state)
        wait_for(lambda: gaps(rig), "list of gaps")
        assert repair(Capture(tmp_path / "standby.pcap"), rig.state).filled == 1


def test_repair_does_not_vouch_for_the_time_before_a_takeover(rig, tmp_path, capsys):
    with Bridge(rig.settings(state_dir=rig.state)):
        rig.exchange.send([1, 3])
        rig.wait_for_sequence(3)
    shutil.rmtree(rig.state)
    write_pcap(tmp_path / "standby.pcap", numbered([1, 2, 3], now()))
    with Bridge(rig.settings(state_dir=rig.state)):
        wait_for(lambda: gaps(rig), "list of gaps")
        with pytest.raises(SystemExit, match="1"):
            main(["repair", str(tmp_path / "standby.pcap"), "--state-dir", str(rig.state)])
    assert "are not known" in capsys.readouterr().out
