import pytest

from flex_schemas.capture import Capture, write_pcap
from flex_streams.bridge._repairing.gaps import GapTracker
from flex_streams.bridge._repairing.restarts import Restarts
from flex_streams.sequencer import capture_entries
from flex_streams.settings import load_settings
from tests.support.tape import D1, Tape, lc, ns


def entries_of(path, *, restart, wait=5):
    tape = Tape().open(D1, until="10:00", end=False).add(ns(D1, "09:00"), 900, lc(b"1"), restart=restart)
    write_pcap(path, sorted(tape.datagrams()))
    return capture_entries(Capture(path), load_settings(text=f"[rules]\ngap_wait_seconds = {wait}"))


@pytest.mark.parametrize("heard", [True, False])
@pytest.mark.parametrize("wait", [1, 12, 30])
def test_a_restart_is_missed_only_if_unheard_however_long_the_bridge_waits_for_gaps(tmp_path, wait, heard):
    tracker = GapTracker("prod", False, wait * 1000, None)
    for entries in entries_of(tmp_path / "bridge.pcap", restart=heard, wait=wait):
        tracker.add(entries)
    restarts = Restarts(tracker.gaps)
    for entries in entries_of(tmp_path / "standby.pcap", restart=True):
        restarts.add(entries)
    assert [restart.group for restart in restarts.missed()] == ([] if heard else ["001"])
