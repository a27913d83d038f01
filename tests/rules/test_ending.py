"""A feed whose input has ended stays so until it brings more."""

import pytest

from flex_schemas.capture import Capture, write_pcap
from flex_schemas.markers import Clock, HostNews, Hosts
from flex_schemas.records import Source
from flex_streams.rules import FeedRules
from flex_streams.sequencer import Sequencer, capture_entries
from flex_streams.settings import FeedProfile
from tests.support.traffic import START, at, control, marker

ENDED = [at(0, "A", control(1, 900, "start")), marker(1, Clock(START + 10**9, Source.SIMULATED, final=True))]
NEW_LEADER = marker(1, Hosts((HostNews("a", "up", True, 0),)))


@pytest.mark.parametrize(("after", "ended"), [(NEW_LEADER, True), (at(2, "A", control(2)), False)])
def test_a_new_leader_is_no_more_input(after, ended):
    rules, profile = FeedRules("f"), FeedProfile()
    rules.fold(Sequencer(profile).push([*ENDED, after]), profile, Source.SIMULATED)
    assert rules.status().ended is ended


def test_a_recording_that_ends_with_a_new_leader_gives_the_entries_that_the_bridge_did(tmp_path):
    write_pcap(tmp_path / "merged.pcap", [*ENDED, NEW_LEADER])
    runs = capture_entries(Capture(tmp_path / "merged.pcap"), FeedProfile())
    assert [entry for run in runs for entry in run] == Sequencer(FeedProfile()).push([*ENDED, NEW_LEADER])
