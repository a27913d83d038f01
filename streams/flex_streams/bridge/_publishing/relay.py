"""Takes a single bridge's backlog through the sequencer to Kafka."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence

from msgspec.structs import replace

from flex_schemas import jst
from flex_schemas.capture import Block
from flex_schemas.records import Source
from flex_schemas.records.journal import Entry, TickEntry
from flex_streams.bridge._disk.recording import Extent, read_extent
from flex_streams.bridge._disk.state import State
from flex_streams.bridge._errors import BridgeError
from flex_streams.bridge._publishing.claim import home_of, new_claim
from flex_streams.bridge._publishing.course import Course
from flex_streams.bridge._publishing.relaying import BUSY_SECONDS, IDLE_SECONDS, BaseRelay
from flex_streams.bridge._publishing.tail import read_tail
from flex_streams.bridge._publishing.writer import FeedWriter
from flex_streams.bridge._receiving.backlog import Backlog
from flex_streams.bridge._receiving.intake import Intake
from flex_streams.kafka._clients import sharing_connections
from flex_streams.settings import Settings

_log = logging.getLogger(__name__)

_MS = 1_000_000
#: How long one block may wait for a burst to be recorded first. The two halves share the interpreter.
_GIVE_WAY_SECONDS = 1


class Relay(BaseRelay):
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
        super().__init__(settings, state, check)
        self._recorded = recorded
        self._intake = intake
        self._backlog = backlog
        self._listening_ns = listening_ns
        self._observe = observe
        self._writers: dict[str, FeedWriter] = {}
        self._course: Course | None = None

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
        if chunk := self._backlog.take(BUSY_SECONDS if self.writer and self.writer.pending else IDLE_SECONDS):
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
        if (course := self._course) and (writer := self.writer):
            delivered = (writer.position or 0) >= course.tracker.changed_at or not writer.pending
            self._tell_gaps(course.tracker, delivered=delivered)

    def _sequence(self, block: Block) -> None:
        assert self._course
        entries = self._course.feed(block)
        self._backlog.done(len(block))
        self._send(entries)
        self._intake.deadline_ms = self._course.sequencer.next_deadline_ms

    def _send(self, entries: list[Entry]) -> None:
        assert self._course
        assert self.writer
        self._write(self.writer, entries, self._course.source)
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

    @sharing_connections()
    def _connect(self) -> None:
        self._prepare_topics()
        self._hold(self._state.feed)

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
