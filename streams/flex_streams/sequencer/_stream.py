"""The state of one line, and of one epoch of a group's numbering."""

from __future__ import annotations

from heapq import heappop, heappush

from flex_schemas.records import Malformed
from flex_schemas.wire._spans import cut
from flex_streams.sequencer._outbox import NEVER
from flex_streams.sequencer._ranges import index_of, take_out

_MOST_DIGESTS = 500_000
_MOST_GAPS = 100_000
_MOST_SKIPPED = 32
_AFTER_SEQUENCE = 18


def digest_of(frame: bytes | None) -> int:
    """Stands for all of a frame after its sequence number. 0 for a frame that is skipped."""
    return 0 if frame is None else hash(cut(frame, min(_AFTER_SEQUENCE, len(frame)), len(frame)))


class Line:
    """One destination's deliveries to one group."""

    def __init__(self, name: str, stream: Stream) -> None:
        self.name = name
        self.stream = stream
        self.highest = 0
        #: The number that it delivered last.
        self.latest = 0
        self.reboots = -1
        self.frames = 0
        self.first_copies = 0
        self.last_heard = -1
        self.up = True
        #: Frames in a row that only other lines delivered, and when the first of them came.
        self.missed = 0
        self.missed_since = 0
        self.down_at = NEVER
        #: Frames whose numbers went back, until it is clear whether the sequence restarted.
        self.suspects: list[Arrival] = []
        self.suspects_due = NEVER
        #: The latest runs of numbers that it has not delivered: in its epoch, and in the one before.
        self.skipped: list[tuple[int, int]] = []
        self.owed: list[tuple[int, int]] = []
        self.skipped_at = 0
        #: By number, the digests of its copies that differed from the first.
        self.disputed: dict[int, int] = {}

    def dispute(self, sequence: int, digest: int) -> None:
        if len(self.disputed) >= _MOST_DIGESTS:
            self.disputed.clear()
        self.disputed[sequence] = digest

    def skip_to(self, sequence: int) -> None:
        if not self.skipped or self.skipped[-1][1] <= self.highest:
            self.skipped = [*self.skipped[-_MOST_SKIPPED:], (self.highest + 1, sequence - 1)]

    def join(self, stream: Stream) -> None:
        """Move on to a new epoch."""
        if self.skipped and self.skipped[-1][1] > self.highest:
            self.skipped.pop()  # it was the new epoch's first frame that skipped them
        if self.highest + 1 < self.stream.next:
            self.skip_to(self.stream.next)
        self.owed, self.skipped, self.stream, self.highest = self.skipped, [], stream, 0
        self.disputed.clear()


class Arrival:
    """A frame that cannot leave at once. `frame` is None if it is skipped, or if it has a `fault`."""

    def __init__(
        self, line: Line, sequence: int, frame: bytes | None, tags: tuple[str, ...], received_ns: int, at: int
    ) -> None:
        self.line = line
        self.sequence = sequence
        self.frame = frame
        self.tags = tags
        self.received_ns = received_ns
        self.at = at
        self.digest = digest_of(frame)
        self.after = line.highest
        self.confirmed = False
        self.fault: Malformed | None = None
        self.token = ""


class Stream:
    """One epoch: the number due next, the frames waiting behind a hole, and the gaps given up."""

    def __init__(self, epoch: int, began: int) -> None:
        self.epoch = epoch
        self.began = began
        self.next = 1
        #: The first number heard, where listening began late.
        self.joined_at = 0
        self.held: dict[int, Arrival] = {}
        self.gaps: list[tuple[int, int]] = []
        self.digests: dict[int, int] = {}
        self.digests_from = 0
        self._digests_to = 0
        self._held_order: list[int] = []

    def remember(self, sequence: int, digest: int) -> None:
        if len(self.digests) >= _MOST_DIGESTS:
            self.digests.clear()
            self.digests_from = self.next
        self.digests[sequence] = digest
        self._digests_to = max(self._digests_to, sequence)

    def agrees(self, sequence: int, digest: int) -> bool:
        """Whether a copy equals the frame that left with its number, as far as is remembered."""
        if sequence < self.digests_from:
            return True
        return digest == 0 if sequence > self._digests_to else self.digests.get(sequence, 0) == digest

    def hold(self, arrival: Arrival) -> None:
        if arrival.sequence not in self.held:
            heappush(self._held_order, arrival.sequence)
        self.held[arrival.sequence] = arrival

    def lowest_held(self) -> Arrival:
        return self.held[self._held_order[0]]

    def pop_lowest(self) -> Arrival:
        return self.held.pop(heappop(self._held_order))

    def waiting_since(self) -> int:
        for arrival in self.held.values():  # the first is the oldest
            return arrival.at
        return NEVER

    def give_up(self, last: int) -> None:
        """Move past `last`, remembering the numbers in case they come late."""
        if len(self.gaps) >= _MOST_GAPS:
            del self.gaps[: _MOST_GAPS // 2]
        self.gaps.append((self.next, last))
        self.next = last + 1

    def misses(self, sequence: int) -> bool:
        return index_of(self.gaps, sequence) is not None

    def fill(self, sequence: int) -> None:
        """Take a number that it `misses` out of its gap."""
        take_out(self.gaps, sequence)
