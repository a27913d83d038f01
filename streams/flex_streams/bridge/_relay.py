"""The publishing half: backlog to sequencer to Kafka."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import TypeVar

from msgspec.structs import replace

from flex_schemas import jst
from flex_schemas.capture import Block
from flex_schemas.records import Source
from flex_schemas.records.journal import Entry, TickEntry, day_of_position
from flex_streams.bridge._backlog import Backlog
from flex_streams.bridge._claim import home_of, new_claim
from flex_streams.bridge._course import Course
from flex_streams.bridge._errors import BridgeError
from flex_streams.bridge._gaps import GAPS_FILE
from flex_streams.bridge._intake import Intake
from flex_streams.bridge._recording import Extent, read_extent
from flex_streams.bridge._state import STATE_FILE, State, save
from flex_streams.bridge._tail import Tail, read_tail
from flex_streams.bridge._writer import FeedWriter
from flex_streams.kafka import KafkaUnreachable, ensure_topics, is_production, mark_production
from flex_streams.kafka._clients import sharing_connections
from flex_streams.settings import Settings

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")

_MS = 1_000_000
_IDLE_SECONDS, _BUSY_SECONDS = 0.05, 0.005
_RETRY_SECONDS = 0.5
_GAPS_SECONDS, _GAPS_RETRY_SECONDS = 0.2, 5
#: How long one block may wait for a burst to be recorded first. The two halves share the interpreter.
_GIVE_WAY_SECONDS = 1
_MOST_AHEAD_MS = 600_000


class Relay:
    """`recorded` is what earlier processes left, by run. `check` raises once it is time to give up."""

    def __init__(
        self,
        settings: Settings,
        state: State,
        recorded: Mapping[int, Sequence[Extent]],
        intake: Intake,
        backlog: Backlog,
        listening_ns: int,
        observe: Callable[[Sequence[Entry]], None],
        check: Callable[[], None],
    ) -> None:
        #: Why it cannot publish yet, or None.
        self.hindrance: str | None = "connecting to Kafka"
        self.writer: FeedWriter | None = None
        self._settings = settings
        self._state = state
        self._recorded = recorded
        self._intake = intake
        self._backlog = backlog
        self._listening_ns = listening_ns
        self._observe = observe
        self._check = check
        self._wall = settings.bridge.clock == "wall"
        self._patient = settings.bridge.state_dir is not None and (settings.production or state.run > 0)
        self._guarded = False
        self._writers: dict[str, FeedWriter] = {}
        self._course: Course | None = None
        self._gaps_due = 0.0

    def run(self, first_run: int) -> None:
        """Until the intake has finished and Kafka has everything."""
        try:
            self._retrying(self._connect)
            self._patient = True
            for run, extents in self._recorded.items():
                if first := next((block for extent in extents for block, _ in read_extent(extent)), None):
                    self._begin(run, first.index[0], extents)
            if self._wall and not self._course:
                self._begin(first_run, self._listening_ns, ())
            self.hindrance = None
            while not self._intake.finished.is_set() or self._backlog.datagrams:
                self._turn()
            self._end_waits()
            if self.writer:
                self.writer.flush()
        finally:
            self._close()

    def _turn(self) -> None:
        self._check()
        if chunk := self._backlog.take(
            _BUSY_SECONDS if self.writer and self.writer.pending else _IDLE_SECONDS
        ):
            left = chunk.datagrams
            for block in chunk.blocks():
                self._give_way()
                if not self._course or chunk.run != self._state.run:
                    self._begin(chunk.run, block.index[0], ())
                left -= len(block)
                self._sequence(block)
            if left:
                raise BridgeError(f"{left:,} datagrams have gone from the recording while it was in use")
        elif self.writer:
            self.writer.poll()
        self._tell_gaps()

    def _sequence(self, block: Block) -> None:
        assert self._course
        entries = self._course.feed(block)
        self._backlog.done(len(block))
        self._send(entries)
        self._intake.deadline_ms = self._course.sequencer.next_deadline_ms

    def _send(self, entries: list[Entry]) -> None:
        assert self._course
        assert self.writer
        if entries and self._course.source in (Source.SIMULATED, Source.CAPTURE):
            self._refuse_replay()
        self.writer.send(entries, self._course.source)
        self._course.tracker.add(entries)
        self._observe(entries)

    def _end_waits(self) -> None:
        """Nothing more will come, so frames that wait behind a hole go out now."""
        course = self._course
        while course and course.sequencer.counts.waiting and (due := course.sequencer.next_deadline_ms):
            self._intake.skip_to(due)
            self._turn()

    def _give_way(self) -> None:
        until = time.monotonic() + _GIVE_WAY_SECONDS
        while self._intake.busy and time.monotonic() < until:
            time.sleep(0.01)

    def _tell_gaps(self) -> None:
        """For `flexbus repair`, which takes a gap that has gone as a message that Kafka has."""
        folder, course, writer = self._settings.bridge.state_dir, self._course, self.writer
        if not (folder and course and writer and course.tracker.changed) or time.monotonic() < self._gaps_due:
            return
        if (writer.position or 0) >= course.tracker.changed_at or not writer.pending:
            saved = save(folder / GAPS_FILE, course.tracker.gaps, durable=False)
            course.tracker.changed = not saved
            self._gaps_due = time.monotonic() + (_GAPS_SECONDS if saved else _GAPS_RETRY_SECONDS)
            if not saved:
                with suppress(OSError):  # an old list would pass for the present one
                    (folder / GAPS_FILE).unlink()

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

    @sharing_connections()
    def _connect(self) -> None:
        kafka = self._settings.kafka
        ensure_topics(kafka)
        if self._settings.production:
            mark_production(kafka)
        self._guarded = not self._settings.bridge.allow_replay and is_production(kafka)
        if not self._wall:
            self._refuse_replay()
        self._hold(self._state.feed)

    def _refuse_replay(self) -> None:
        if self._guarded:
            raise BridgeError(
                f"the {self._settings.kafka.prefix}.* topics are marked as production. Use another --prefix, "
                "or --allow-replay if a replay or a simulation is meant to go there"
            )

    def _hold(self, feed: str) -> FeedWriter:
        if feed not in self._writers:
            settings, home = self._settings, home_of(self._settings.bridge.state_dir)
            claim = new_claim(settings.kafka, feed, self._check, home=home)
            self._writers[feed] = FeedWriter(settings, feed, claim, self._check, live=True)
        return self._writers[feed]

    def _begin(self, run: int, first_ns: int, recorded: Sequence[Extent]) -> None:
        """Finish with the run before, name this one, and send what the recording has of it."""
        hindrance = self.hindrance
        if self.writer:
            self.writer.flush()
            self._close(keep=self._state.feed)
        state, unnamed = self._state, run != self._state.run
        if unnamed:
            number = 1 if self._wall else self._retrying(lambda: self._number_for(first_ns))
            state = replace(state, run=run, name_number=number, anchor=None)
        feed = self._name(state.name_number)
        writer = self._retrying(lambda: self._hold(feed))
        tail = self._retrying(lambda: read_tail(self._settings.kafka, feed))
        if tail:
            self._judge_tail(feed, tail)
        if unnamed and state.name_number > 1:
            _log.warning(
                "A new run begins, as the feed %s: its sender starts at %s JST, which %s has passed.",
                feed,
                f"{jst.to_datetime(first_ns):%Y-%m-%d %H:%M:%S}",
                state.feed,
            )
        self.writer = writer
        listening_ns = self._listening_ns if self._wall else first_ns if unnamed else None
        self._course = Course(self._settings, feed, tail, recorded, state.anchor, listening_ns, self._check)
        self._state = replace(state, anchor=self._course.anchor)
        self._save_state()
        _log.info("publishing the feed %s", feed)
        self.hindrance = hindrance and "recovering"
        for entries in self._course.unsent():
            self._check()
            self._give_way()
            self._send(entries)

    def _save_state(self) -> None:
        if folder := self._settings.bridge.state_dir:
            save(folder / STATE_FILE, self._state, durable=True)

    def _judge_tail(self, feed: str, tail: Tail) -> None:
        now_ns = time.time_ns()
        later_day = day_of_position(tail.entry.position) > jst.day_of(now_ns)
        if self._wall and (later_day or tail.entry.at > now_ns // _MS + _MOST_AHEAD_MS):
            raise BridgeError(
                f"the feed {feed} has already reached {jst.from_ms(tail.entry.at):%Y-%m-%d %H:%M} "
                "JST, which is in this host's future. Mend the clock, or choose another name with --feed"
            )

    def _name(self, number: int) -> str:
        return self._state.feed if number == 1 else f"{self._state.feed}-run{number}"

    def _number_for(self, first_ns: int) -> int:
        """The latest name if its journal has ended when this run begins, else the first that is unused."""
        number, usable = self._state.name_number + 1, None
        while tail := read_tail(self._settings.kafka, self._name(number)):
            live = tail.source is Source.LIVE
            closed = isinstance(tail.entry, TickEntry) and tail.entry.final
            usable = number if tail.entry.at < first_ns // _MS + closed and not live else None
            number += 1
        return usable or number

    def _close(self, keep: str | None = None) -> None:
        for feed in [feed for feed in self._writers if feed != keep]:
            self._writers.pop(feed).close()
