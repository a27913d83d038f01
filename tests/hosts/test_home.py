"""How much of a recording that a host finds may be sent to the feed."""

import pytest

from flex_schemas.markers import Clock, Source
from flex_streams.bridge._disk.recording import Recording
from flex_streams.bridge._disk.state import State
from flex_streams.bridge._hosts.home import Home
from flex_streams.settings import load_settings
from tests.bridge.rig import PRODUCTION
from tests.hosts.log import ns
from tests.support.traffic import marker


def start(folder, text="", feed="prod", run=0, **flags):
    (folder / "recording").mkdir(exist_ok=True)
    settings = load_settings(text=text, feed=feed, host="a", state_dir=folder, **flags)
    return Home(settings, folder, State(feed, "wall", run), Recording(folder / "recording"))


def record(folder, seconds, source=Source.LIVE):
    (folder / "recording").mkdir(exist_ok=True)
    recording = Recording(folder / "recording")
    for part in recording.split(1, [marker(seconds, Clock(ns(seconds), source))]):
        recording.write(part)
    recording.close()


@pytest.mark.parametrize(
    ("before", "sent"),
    [
        ({"text": PRODUCTION}, True),
        ({"text": PRODUCTION, "strict": True}, True),
        ({}, False),
        ({"text": PRODUCTION, "allow_replay": True}, False),
        ({"text": PRODUCTION, "feed": "other"}, False),
    ],
)
def test_production_gets_only_what_was_recorded_for_it(tmp_path, before, sent):
    first = start(tmp_path, **before)
    record(tmp_path, 1)
    start(tmp_path, PRODUCTION)
    record(tmp_path, 2)
    last = start(tmp_path, PRODUCTION)
    assert [last.sound_from_ns <= ns(seconds) for seconds in (1, 2)] == [sent, True]
    assert last.name == first.name


@pytest.mark.parametrize(
    ("run", "source", "sent"), [(1, Source.LIVE, True), (0, Source.LIVE, False), (1, Source.SIMULATED, False)]
)
def test_a_single_bridges_recording_is_sent_if_it_published_live_data(tmp_path, run, source, sent):
    record(tmp_path, 1, source)
    assert (start(tmp_path, PRODUCTION, run=run).sound_from_ns <= ns(1)) == sent


def test_wrong_times_are_never_sent_and_hold_nothing_back_once_their_files_are_gone(tmp_path):
    home = start(tmp_path)
    record(tmp_path, 3600)
    home.disown(ns(3600))
    assert start(tmp_path).sound_from_ns > ns(3600)
    for path in (tmp_path / "recording").iterdir():
        path.unlink()
    start(tmp_path)
    record(tmp_path, 1)
    assert start(tmp_path).sound_from_ns <= ns(1)
