"""A host's own copy of the feed's entries, kept from where the journal ends. It has no I/O."""

from collections import deque

from flex_schemas.capture import Block
from flex_schemas.records.journal import Entry
from flex_streams.bridge._publishing.tail import Tail
from flex_streams.bridge._publishing.takeover import Anchor, Takeover
from flex_streams.bridge._repairing.gaps import GapTracker
from flex_streams.sequencer import Sequencer
from flex_streams.settings import Settings
from flex_streams.settings.profile import milliseconds

_MS = 1_000_000
#: Blocks are kept this long after the journal has passed them, for an anchor that is learnt of late.
_SPARE_MS = 3000
_MOST_BYTES, _DATAGRAM_BYTES = 12 << 20, 300


def _size(block: Block) -> int:
    return len(block.data) + _DATAGRAM_BYTES * len(block)


class Replica:
    """Every host that sequences the same stream from the same anchor has the same entries.

    Where they differ from the journal's, as when a single bridge wrote it, the leader sets a new anchor.
    """

    def __init__(self, settings: Settings, feed: str, anchor: Anchor | None) -> None:
        self._settings, self._feed = settings, feed
        self._wait_ms = milliseconds(settings.rules.gap_wait_seconds)
        self._blocks: deque[Block] = deque()
        self._bytes = 0
        #: The last entry that the journal is known to have.
        self.journalled: Entry | None = None
        self.adopt(anchor)

    @property
    def is_full(self) -> bool:
        """Whether it is so far ahead of the journal that it should wait for a leader, or become one."""
        return self._bytes > _MOST_BYTES and self.has_passed(self.journalled, _SPARE_MS)

    def has_passed(self, entry: Entry | None, margin_ms: int = 0) -> bool:
        return (
            bool(self._blocks) and self._blocks[-1].index[-4] // _MS > (entry.at if entry else 0) + margin_ms
        )

    def adopt(self, anchor: Anchor | None) -> None:
        """Sequence afresh from an anchor."""
        self.anchor = anchor
        self.sequencer = Sequencer(self._settings)
        self.tracker = GapTracker(self._feed, self._settings.bridge.clock == "wall", self._wait_ms, anchor)
        self._takeover = Takeover(anchor) if anchor else None
        self._entries: deque[Entry] = deque()
        for block in self._blocks:
            self._sequence(block)

    def feed(self, block: Block) -> list[Entry]:
        self._blocks.append(block)
        self._bytes += _size(block)
        entries = self._sequence(block)
        self.confirm(self.journalled)
        return entries

    def confirm(self, entry: Entry | None) -> None:
        """The journal has everything up to this entry."""
        if entry is None or (self.journalled and entry.position < self.journalled.position):
            return
        self.journalled, oldest_ns = entry, (entry.at - self._wait_ms - _SPARE_MS) * _MS
        while self._entries and self._entries[0].at < entry.at:
            self._entries.popleft()
        while self._blocks and self._blocks[0].index[-4] < oldest_ns:
            self._bytes -= _size(self._blocks.popleft())

    def go_on_from(self, tail: Tail | None) -> list[Entry]:
        """The entries that follow the journal's last. It must have read that far, or all that there is."""
        if tail and not any(map(tail.ends_with, self._entries)):
            self.adopt(Anchor.at(tail, self._settings))
        return [entry for entry in self._entries if not tail or entry.position > tail.entry.position]

    def _sequence(self, block: Block) -> list[Entry]:
        entries = self.sequencer.feed(self._takeover.apply(block) if self._takeover else block)
        self._entries += entries
        self.tracker.add(entries)
        return entries
