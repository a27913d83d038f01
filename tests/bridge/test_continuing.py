"""A replay in two windows is one feed, and a new run is announced."""

import pytest

from flex_schemas import jst
from flex_schemas.capture import write_pcap
from flex_schemas.markers import Clock, Source, encode_marker
from flex_schemas.records.journal import MessageEntry
from flex_streams.bridge import Bridge
from flex_streams.bridge._receiving.stamper import FeedStamper
from flex_streams.sequencer import Sequencer
from flex_streams.settings import load_settings
from flexbus.cli import main
from tests.bridge.rig import day, of_type, traffic, troubles


def replay(rig, path, *window):
    with pytest.raises(SystemExit) as ended:
        main(["replay", str(path), "--topspeed", "--port", str(rig.port), *window])
    assert not ended.value.code


@pytest.mark.kafka
def test_the_next_window_continues_the_feed_and_going_back_is_announced(rig, tmp_path, caplog):
    write_pcap(path := tmp_path / "day.pcap", day())
    first, second = (f"{jst.to_datetime(traffic(day())[n].time_ns):%H:%M:%S.%f}" for n in (30, -30))
    with Bridge(rig.settings(clock="feed")):
        replay(rig, path, "--end", first)
        replay(rig, path, "--start", first, "--end", second)
    with Bridge(rig.settings(clock="feed")) as bridge:  # only the journal knows where it stopped
        replay(rig, path, "--start", second)
    whole, journal = Sequencer().push(day()), rig.journal()
    assert [one.frame for one in of_type(journal, MessageEntry)] == [
        one.frame for one in of_type(whole, MessageEntry)
    ]
    assert (bridge.feed, troubles(journal), "new run" in caplog.text) == ("local", troubles(whole), False)
    with Bridge(rig.settings(clock="feed")):
        replay(rig, path, "--start", second)
    assert "A new run begins, as the feed local-run2" in caplog.text


def test_a_pass_that_lasts_one_instant_is_still_a_run_of_its_own():
    stamper = FeedStamper(load_settings(), 1, 0, None)
    clocks = [Clock(5, Source.CAPTURE, run, final) for run in "ab" for final in (False, True)]
    stamper.hear([(0, "", 1, encode_marker(clock), None) for clock in clocks])
    assert [run for run, _ in stamper.take()] == [1, 2]
