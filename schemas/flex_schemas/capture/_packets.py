"""Drives the slicer through one pcap or pcapng stream, and puts what it met into words."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress

from flex_schemas._plural import counted
from flex_schemas.capture._datagram import Block
from flex_schemas.capture._fragments import Pieces
from flex_schemas.capture._headers import unknown_link
from flex_schemas.capture._labels import labelled
from flex_schemas.capture._limits import JUMP_NS, MAX_BYTES_BEHIND_FRAGMENT, CaptureError
from flex_schemas.capture._slicer import CUT_IN_HEADERS, DAMAGED_HEADERS, Slicer, Step
from flex_schemas.capture._stats import CaptureStats

#: Larger buffers come fresh from the kernel each time, which costs more than skimming them does.
_SMALL_BYTES = 32_768


class _Queue:
    """What the slicer found, in the file's order. All that follows a fragment waits to learn its fate."""

    def __init__(self, slicer: Slicer, label: int | None) -> None:
        self._slicer = slicer
        self._label = label
        self._waiting: deque[tuple[int, Block | Step | Pieces]] = deque()
        #: Steps back that are too short to be anything but disorder, and the first of them.
        self.slips = 0
        self.first_slip: Step | None = None

    def add(self, block: Block, position: int) -> None:
        start = 0
        block = labelled(block, self._label, self._slicer.numbers)
        for place, mark in self._slicer.marks:
            if isinstance(mark, Step) and not mark.new_file and 0 < mark.from_ns - mark.to_ns <= JUMP_NS:
                self.slips += 1
                self.first_slip = self.first_slip or mark
                continue
            self._put(Block(block.data, block.index[start:place]), position)
            self._put(mark, position)
            start = place
        self._put(Block(block.data, block.index[start:]) if start else block, position)

    def _put(self, item: Block | Step | Pieces, position: int) -> None:
        if item:
            self._waiting.append((position, item))

    def ready(self, position: int | None) -> Iterator[Block | Step]:
        """What need not wait, now that reading has come to `position`, or with None to its end."""
        while self._waiting:
            since, item = self._waiting[0]
            if isinstance(item, Pieces):
                if not (item.done or item.given_up):
                    if position is not None and position - since <= MAX_BYTES_BEHIND_FRAGMENT:
                        return
                    self._slicer.fragments.give_up(item)
                item = labelled(item.remains() if item.given_up else Block.of([]), self._label, [item.packet])
            self._waiting.popleft()
            if item:
                yield item


def read_packets(
    name: str, chunks: Iterable[bytes], stats: CaptureStats, label: int | None = None
) -> Iterator[Block | Step]:
    """Every IPv4 UDP datagram of the stream, with a step before the first and wherever time jumps.

    No block is empty. A datagram that lacks a fragment stands where it began.
    """
    slicer = Slicer(numbered=label is not None)
    queue = _Queue(slicer, label)
    rest = b""
    position = datagrams = 0
    unreadable = {CUT_IN_HEADERS: 0, DAMAGED_HEADERS: 0}
    for chunk in chunks:
        data = rest + chunk
        before = slicer.packets
        block = slicer.slice(data)
        rest = data[slicer.used :]
        position += slicer.used
        stats.packets += slicer.packets - before
        if slicer.other:
            for kind in unreadable:
                unreadable[kind] += slicer.other[kind]
            stats.other.update(slicer.other)
            slicer.other.clear()
        datagrams += len(block)
        queue.add(block, position)
        yield from queue.ready(None if slicer.damage else position)
        if slicer.damage:
            if rest.strip(b"\0") or any(more.strip(b"\0") for more in chunks):
                raise CaptureError(_refusal(name, slicer, position))
            break  # a host that lost power leaves zeros where the file's end should be
    yield from queue.ready(None)
    if slicer.unknown_links and not datagrams:
        raise CaptureError(f"{name}: {unknown_link(min(slicer.unknown_links))}")
    if rest:
        where = f"packet {slicer.packets + 1:,}" if position else "its header"
        stats.note_cut(f"{name} is cut off in the middle of {where}")
    for kind, count in unreadable.items():
        if count:
            stats.note(f"{name}: could not read {counted(count, 'packet')} {kind}")
    if slip := queue.first_slip:
        others = f", and at {counted(queue.slips - 1, 'other')}" if queue.slips > 1 else ""
        stats.note(
            f"{name}: time steps back by {(slip.from_ns - slip.to_ns) / 1e9:.0f} s at packet "
            f"{slip.packet:,}{others}; the file's order was kept, and `reordercap` would sort it"
        )
    stats.dropped += slicer.dropped
    for finding in _findings(slicer):
        stats.note(f"{name}: {finding}")


def start_if_steady(chunks: Iterable[bytes]) -> int | None:
    """The first packet's time, unless time steps back somewhere. This is far quicker than reading them."""
    slicer = Slicer(times_only=True)
    rest, start_ns = b"", 0
    with suppress(CaptureError):  # the reading itself raises it, after all that comes before the damage
        for piece in _small_pieces(chunks):
            data = rest + piece
            slicer.slice(data)
            rest = data[slicer.used :]
            for _, step in slicer.marks:
                assert isinstance(step, Step)
                if step.to_ns < step.from_ns:
                    return None
                start_ns = step.to_ns if step.packet == 1 else start_ns
            if slicer.damage:
                break
    return start_ns


def _small_pieces(chunks: Iterable[bytes]) -> Iterator[memoryview]:
    for chunk in chunks:
        yield from (memoryview(chunk)[at : at + _SMALL_BYTES] for at in range(0, len(chunk), _SMALL_BYTES))


def _refusal(name: str, slicer: Slicer, position: int) -> str:
    if slicer.damage in map(unknown_link, slicer.unknown_links):
        return f"{name}: {slicer.damage}"
    refusal = f"{name} is damaged at packet {slicer.packets + 1:,} (byte {position:,}): {slicer.damage}"
    if slicer.packets:
        refusal += f". `editcap -r IN OUT 1-{slicer.packets}` keeps the part before"
    return refusal


def _findings(slicer: Slicer) -> Iterator[str]:
    if slicer.cut:
        yield f"the snap length cut {counted(slicer.cut, 'datagram')} short; capture with `tcpdump -s 0`"
    if slicer.fragments.unfinished:
        yield f"IP fragments are missing from {counted(slicer.fragments.unfinished, 'datagram')}"
    if slicer.untimed:
        yield f"{counted(slicer.untimed, 'packet')} had no time, and took that of the packet before"
    if slicer.dropped:
        yield f"the capturing host says that it dropped at least {counted(slicer.dropped, 'packet')}"
    for link_type in sorted(slicer.unknown_links):
        yield unknown_link(link_type)
