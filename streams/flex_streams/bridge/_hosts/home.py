"""`host.json`: which state directory this is, and how much of its recording the feed may be sent.

A host records before the feed has admitted it. So a later process cannot assume that what it finds
there was heard by a production host, or timed by a sound clock.
"""

import secrets
import time
from pathlib import Path

from msgspec.structs import replace

from flex_schemas import jst
from flex_schemas.markers import Source
from flex_streams.bridge._disk.recording import Recording
from flex_streams.bridge._disk.state import State, Versioned, load, save
from flex_streams.bridge._errors import BridgeError
from flex_streams.bridge._publishing.claim import home_of
from flex_streams.settings import Settings

_FILE = "host.json"
_SECOND = 1_000_000_000


class _Stored(Versioned, frozen=True):
    #: Random, since containers and cloned machines share host names and paths.
    id: str
    feed: str
    #: It records as a production host that leaves replays out.
    guarded: bool
    sound_from_ns: int


class Home:
    """Opened before the process records anything."""

    def __init__(self, settings: Settings, folder: Path, state: State, recording: Recording) -> None:
        self._path = folder / _FILE
        if settings.bridge.clock == "wall":
            _refuse_the_future(recording, settings.rules.clock_skew_seconds)
        guarded = settings.production and not settings.bridge.allow_replay
        if last := load(self._path, _Stored):
            is_sound = last.feed == state.feed and (last.guarded or not guarded)
        else:  # a single bridge's, if it got as far as publishing
            is_live = recording.last_clock is None or recording.last_clock.source is Source.LIVE
            is_sound = state.run > 0 and (is_live or not guarded)
        from_ns = past_end_ns = recording.last_ns + 1
        if is_sound:
            from_ns = min(last.sound_from_ns if last else 0, past_end_ns)
        self._stored = _Stored(last.id if last else secrets.token_hex(8), state.feed, guarded, from_ns)
        #: Only one process at a time has this name.
        self.name = f"{home_of(folder)}:{settings.bridge.host}:{self._stored.id}"
        #: Nothing that was recorded before this time is sent.
        self.sound_from_ns = from_ns
        if self._stored != last:
            save(self._path, self._stored, durable=True)

    def disown(self, until_ns: int) -> None:
        save(self._path, replace(self._stored, sound_from_ns=until_ns + 1), durable=True)


def _refuse_the_future(recording: Recording, skew_seconds: float) -> None:
    now_ns = time.time_ns()
    if recording.last_ns > now_ns + skew_seconds * _SECOND:
        raise BridgeError(
            f"the recording ends at {jst.to_datetime(recording.last_ns):%Y-%m-%d %H:%M:%S %Z}, which is in "
            "this host's future. Mend the clock; or, if it was wrong and is right now, move the files of "
            f"{jst.day_of(now_ns)} and later out of {recording.folder}"
        )
