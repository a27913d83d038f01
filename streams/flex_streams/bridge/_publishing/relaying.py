"""What the publishing half does in a single bridge and in a host of a merged feed alike."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from flex_schemas import jst
from flex_schemas.records import Source
from flex_schemas.records.journal import Entry, day_of_position
from flex_streams.bridge._disk.state import STATE_FILE, State, save
from flex_streams.bridge._errors import BridgeError
from flex_streams.bridge._publishing.tail import Tail
from flex_streams.bridge._publishing.writer import FeedWriter
from flex_streams.bridge._repairing.gaps import GAPS_FILE, GapTracker
from flex_streams.kafka import KafkaUnreachable, ensure_topics, is_production, mark_production
from flex_streams.settings import Settings

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")

IDLE_SECONDS, BUSY_SECONDS = 0.05, 0.001
_MS = 1_000_000
_RETRY_SECONDS = 0.5
_GAPS_SECONDS, _GAPS_RETRY_SECONDS = 0.2, 5
_MOST_AHEAD_MS = 600_000


class BaseRelay:
    def __init__(self, settings: Settings, state: State, check: Callable[[], None]) -> None:
        #: Why it cannot publish yet, or None.
        self.hindrance: str | None = "connecting to Kafka"
        self.writer: FeedWriter | None = None
        self._settings = settings
        self._state = state
        self._check = check
        self._wall = settings.bridge.clock == "wall"
        self._patient = settings.bridge.state_dir is not None and (settings.production or state.run > 0)
        self._guarded = False
        self._gaps_due = 0.0

    @property
    def position(self) -> int | None:
        """The last position that the journal is known to have."""
        return writer.position if (writer := self.writer) else None

    @property
    def waiting_since(self) -> float | None:
        """When the oldest record that Kafka has not acknowledged was sent, by the monotonic clock."""
        return writer.waiting_since if (writer := self.writer) else None

    @property
    def progress(self) -> object:
        """Changes for as long as a bridge that is stopping gets somewhere."""
        return self.position

    def run(self, first_run: int) -> None:
        raise NotImplementedError

    def _retrying(self, step: Callable[[], _Result]) -> _Result:
        while True:
            try:
                return step()
            except KafkaUnreachable as error:
                if not self._patient:
                    raise
                if self.hindrance != str(error):
                    _log.error("%s Still receiving, and trying again.", str(error).rstrip(".") + ".")
                self.hindrance = str(error)
            self._check()
            time.sleep(_RETRY_SECONDS)

    def _prepare_topics(self) -> None:
        kafka = self._settings.kafka
        ensure_topics(kafka)
        if self._settings.production:
            mark_production(kafka)
        self._guarded = not self._settings.bridge.allow_replay and is_production(kafka)
        if not self._wall:
            self._refuse_replay()

    def _refuse_replay(self) -> None:
        if self._guarded:
            raise BridgeError(
                f"the {self._settings.kafka.prefix}.* topics are marked as production. Use another --prefix, "
                "or --allow-replay if a replay or a simulation is meant to go there"
            )

    def _write(self, writer: FeedWriter, entries: list[Entry], source: Source) -> None:
        if entries and source in (Source.SIMULATED, Source.CAPTURE):
            self._refuse_replay()
        writer.send(entries, source)

    def _judge_tail(self, feed: str, tail: Tail) -> None:
        now_ns = time.time_ns()
        later_day = day_of_position(tail.entry.position) > jst.day_of(now_ns)
        if self._wall and (later_day or tail.entry.at > now_ns // _MS + _MOST_AHEAD_MS):
            raise BridgeError(
                f"the feed {feed} has already reached {jst.from_ms(tail.entry.at):%Y-%m-%d %H:%M} "
                "JST, which is in this host's future. Mend the clock, or choose another name with --feed"
            )

    def _save_state(self) -> None:
        if folder := self._settings.bridge.state_dir:
            save(folder / STATE_FILE, self._state, durable=True)

    def _tell_gaps(self, tracker: GapTracker, *, delivered: bool) -> None:
        """For `flexbus repair`, which takes a gap that has gone as a message that Kafka has."""
        folder = self._settings.bridge.state_dir
        if folder and tracker.changed and delivered and time.monotonic() >= self._gaps_due:
            saved = save(folder / GAPS_FILE, tracker.gaps, durable=False)
            tracker.changed = not saved
            self._gaps_due = time.monotonic() + (_GAPS_SECONDS if saved else _GAPS_RETRY_SECONDS)
            if not saved:
                with suppress(OSError):  # an old list would pass for the present one
                    (folder / GAPS_FILE).unlink()
