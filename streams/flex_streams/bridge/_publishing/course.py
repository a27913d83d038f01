"""One sequencer's course through a run, picked up where the feed's journal ends."""

import logging
from collections.abc import Callable, Iterator, Sequence

from flex_schemas.capture import Block
from flex_schemas.records import Source
from flex_schemas.records.journal import Entry, day_of_position
from flex_streams.bridge._disk.recording import Extent, read_extent
from flex_streams.bridge._publishing.tail import Tail
from flex_streams.bridge._publishing.takeover import Anchor, Takeover
from flex_streams.bridge._repairing.gaps import GapTracker
from flex_streams.sequencer import Sequencer
from flex_streams.settings import Settings
from flex_streams.settings.profile import milliseconds

_log = logging.getLogger(__name__)

#: A feed whose journal is empty gets no more of an old recording than this.
_MOST_DAYS_UNASKED = 7


class Course:
    """Blocks in, entries out. `unsent` gives what the recording holds beyond the journal's tail.

    Reading the recording again must reproduce the tail's entry. If it does not (it is missing, lost its
    end with the power, has a hole from a full disk, or the settings changed), a fresh sequencer takes over
    from the tail, and `anchor` says where.
    """

    def __init__(
        self,
        settings: Settings,
        feed: str,
        tail: Tail | None,
        recorded: Sequence[Extent],
        anchor: Anchor | None,
        listening_ns: int | None,
        check: Callable[[], None],
    ) -> None:
        self._settings = settings
        self._feed = feed
        self._first_source = tail.source if tail else Source.UNKNOWN
        self._carried: list[Entry] = []
        if tail is None:
            self._begin(None, recorded[-_MOST_DAYS_UNASKED:])
            return
        day, position = day_of_position(tail.entry.position), tail.entry.position
        recorded = [extent for extent in recorded if extent.day >= day]
        if anchor and not (
            day_of_position(anchor.resume.position) == day and anchor.resume.position <= position
        ):
            anchor = None
        self._begin(anchor, recorded)
        if not self._reaches(tail, check):
            if recorded and recorded[0].day == day:
                _log.warning(
                    "the recording does not reproduce the journal of %s; going on from its end", feed
                )
            self._begin(Anchor.at(tail, settings, listening_ns), recorded)
        elif tail.lost:  # the journal is to have it all again
            self._carried = []
            self._begin(anchor, recorded)

    @property
    def source(self) -> Source:
        return self.sequencer.source or self._first_source

    def feed(self, block: Block) -> list[Entry]:
        return self.sequencer.feed(self._takeover.apply(block) if self._takeover else block)

    def unsent(self) -> Iterator[list[Entry]]:
        yield self._carried
        yield from map(self.feed, self._blocks)

    def _begin(self, anchor: Anchor | None, recorded: Sequence[Extent]) -> None:
        settings = self._settings
        self.anchor = anchor
        self.sequencer = Sequencer(settings)
        live = settings.bridge.clock == "wall"
        self.tracker = GapTracker(self._feed, live, milliseconds(settings.rules.gap_wait_seconds), anchor)
        self._takeover = Takeover(anchor) if anchor else None
        self._blocks = (block for extent in recorded for block, _ in read_extent(extent))

    def _reaches(self, tail: Tail, check: Callable[[], None]) -> bool:
        last = tail.entry
        for block in self._blocks:
            check()
            entries = self.feed(block)
            sent = [entry for entry in entries if entry.position <= last.position]
            self.tracker.add(sent)
            if entries and entries[-1].position >= last.position:
                if not (sent and tail.ends_with(sent[-1])):
                    return False
                self._carried = entries[len(sent) :]
                return True
        return False
