"""Makes sense of a capture whose time does not simply run forward.

Its packets fall into spans, which are parted where time jumps or a joined file begins. A span that its
neighbours contradict had a wrong clock, and is moved in between them. Where time goes back and stays
back, another capture begins, which is to be merged with the rest.
"""

from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from flex_schemas._plural import counted
from flex_schemas.capture._datagram import Block
from flex_schemas.capture._limits import DISORDER_NS, JUMP_NS
from flex_schemas.jst import to_datetime

#: So few datagrams are strays whatever the silence around them. More must fill it.
FEW = 8
_MOST_SPANS_ASTRAY = 4
_HOUR_NS = 3_600_000_000_000
#: Rotated files of a card with several queues can overlap by this much.
_OVERLAP_NS = 1_000_000


@dataclass(slots=True)
class Span:
    """Datagrams from `packet` on whose times run on from each other."""

    packet: int
    new_file: bool
    start_ns: int
    end_ns: int
    datagrams: int = 0
    #: What corrects its stamps, if they are wrong. `start_ns` and `end_ns` are then corrected already.
    shift_ns: int | None = None

    def add(self, block: Block) -> None:
        self.datagrams += len(block)
        self.end_ns = block.index[-4]

    def timed(self, block: Block) -> Block:
        """One of its blocks, with the right times."""
        if self.shift_ns is None:
            return block
        index = array("q", block.index)
        for at in range(0, len(index), 4):
            index[at] = min(max(index[at] + self.shift_ns, self.start_ns), self.end_ns)
        return Block(block.data, index)


class _Strays(NamedTuple):
    """Spans with a wrong clock, and the times of the datagrams on either side, where there are any."""

    spans: Sequence[Span]
    after_ns: int | None
    before_ns: int | None

    @property
    def datagrams(self) -> int:
        return sum(span.datagrams for span in self.spans)

    @property
    def length_ns(self) -> int:
        return self.spans[-1].end_ns - self.spans[0].start_ns

    def are_plausible(self) -> bool:
        if self.after_ns is None or self.before_ns is None:
            return self.datagrams <= 1
        room_ns = self.before_ns - self.after_ns
        fills = -DISORDER_NS <= room_ns - self.length_ns <= 2 * JUMP_NS
        return room_ns >= -DISORDER_NS and (fills or self.datagrams <= FEW)

    def move(self) -> str:
        """Put them between their neighbours, and say so."""
        first = self.spans[0]
        stamped_ns = first.start_ns
        sides = [side for side in (self.after_ns, self.before_ns) if side is not None]
        low = min(sides) - JUMP_NS * (self.after_ns is None)
        high = max(sides) + JUMP_NS * (self.before_ns is None)
        shift_ns = (sum(sides) // len(sides) - self.length_ns // 2) - stamped_ns
        # A wrong day or time zone leaves the minutes and seconds right.
        hours_ns = round(shift_ns / _HOUR_NS) * _HOUR_NS
        if low <= stamped_ns + hours_ns <= high - self.length_ns:
            shift_ns = hours_ns
        for span in self.spans:
            span.shift_ns = shift_ns + (span.shift_ns or 0)
            span.start_ns, span.end_ns = (
                min(max(time_ns + shift_ns, low, 0), high) for time_ns in (span.start_ns, span.end_ns)
            )
        more = f", and {counted(self.datagrams - 1, 'more datagram')} likewise" if self.datagrams > 1 else ""
        return (
            f"packet {first.packet:,} is stamped {clock(stamped_ns)}, which the packets around it "
            f"contradict; it was put at {clock(first.start_ns)}{more}"
        )


def clock(time_ns: int) -> str:
    return f"{to_datetime(time_ns):%Y-%m-%d %H:%M:%S} JST"


def correct_strays(spans: Sequence[Span]) -> list[str]:
    """Correct the spans that leave their file's time and return to it. Gives a sentence for each fault."""
    starts = [n for n, span in enumerate(spans) if span.new_file or not n]
    notes = []
    for start, end in pairwise([*starts, len(spans)]):
        file = spans[start:end]
        for at in range(1, len(file)):
            if file[at].start_ns < file[at - 1].end_ns - DISORDER_NS:
                plausible = filter(_Strays.are_plausible, _suspects(file, at))
                if strays := min(plausible, key=lambda some: some.datagrams, default=None):
                    notes.append(strays.move())
    return notes


def _suspects(file: Sequence[Span], at: int) -> Iterator[_Strays]:
    """Time steps back at `at`. The spans before that were ahead, or those from there are behind, or both."""
    for first in range(at, max(at - _MOST_SPANS_ASTRAY, 0) - 1, -1):
        for end in range(at, min(at + _MOST_SPANS_ASTRAY, len(file)) + 1):
            if 0 < end - first < len(file):
                after_ns = file[first - 1].end_ns if first else None
                yield _Strays(file[first:end], after_ns, file[end].start_ns if end < len(file) else None)


def steps_back(spans: Sequence[Span]) -> Iterator[tuple[int, str]]:
    """The place of each span that begins another capture, and a phrase that names the step."""
    for at, (before, span) in enumerate(pairwise(spans), 1):
        if span.start_ns < before.end_ns - (_OVERLAP_NS if span.new_file else JUMP_NS):
            times = f"from {clock(before.end_ns)} to {clock(span.start_ns)}"
            yield at, f"time steps back at packet {span.packet:,}, {times}"
