"""What has been heard and not yet sequenced: in memory while there is room, else in the recording."""

from array import array
from collections import deque
from collections.abc import Iterator
from threading import Condition
from typing import NamedTuple

from flex_schemas.capture import Block
from flex_streams.bridge._disk.recording import Extent, read_extent

_BLOCK_BYTES, _DATAGRAM_BYTES = 300, 32
_MOST_JOINED = 256


class Chunk(NamedTuple):
    run: int
    datagrams: int
    content: Block | Extent

    def blocks(self) -> Iterator[Block]:
        if isinstance(self.content, Block):
            yield self.content
        else:
            yield from (block for block, _ in read_extent(self.content))


def _size(block: Block) -> int:
    return _BLOCK_BYTES + len(block.data) + _DATAGRAM_BYTES * len(block)


def _joined(blocks: list[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    index, start = array("q"), 0
    for block in blocks:
        offsets = slice(len(index) + 2, None, 4)
        index += block.index
        index[offsets] = array("q", [start + offset for offset in block.index[2::4]])
        start += len(block.data)
    return Block(b"".join([block.data for block in blocks]), index)


class Backlog:
    """A queue between two threads, whose writer never waits."""

    def __init__(self, most_bytes: int) -> None:
        #: Datagrams put and not yet `done`, markers among them.
        self.datagrams = 0
        self._room = most_bytes
        # What is recorded can wait on disk, so it leaves most of the room for when the disk is full.
        self._reserved = most_bytes * 3 // 4
        self._chunks: deque[Chunk] = deque()
        self._changed = Condition()

    @property
    def has_room(self) -> bool:
        return self._room > 0

    def put(self, run: int, block: Block, recorded: Extent | None, *, always: bool = False) -> bool:
        """False if there is no room and it is not recorded, so that it is lost."""
        with self._changed:
            in_memory = (self._room > self._reserved) if recorded else (self.has_room or always)
            if in_memory:
                self._room -= _size(block)
                self._chunks.append(Chunk(run, len(block), block))
            elif recorded:
                self._put_extent(run, len(block), recorded)
            else:
                return False
            self.datagrams += len(block)
            self._changed.notify()
        return True

    def take(self, seconds: float) -> Chunk | None:
        """The oldest datagrams. Small blocks come joined, so that falling behind makes the work cheaper."""
        with self._changed:
            if not (self._chunks or self._changed.wait(seconds)):
                return None
            first = self._chunks[0]
            if isinstance(first.content, Extent):
                return self._chunks.popleft()
            blocks: list[Block] = []
            count = 0
            while self._chunks and count < _MOST_JOINED:
                run, datagrams, block = self._chunks[0]
                if run != first.run or isinstance(block, Extent):
                    break
                self._chunks.popleft()
                self._room += _size(block)
                blocks.append(block)
                count += datagrams
        return Chunk(first.run, count, _joined(blocks))

    def done(self, count: int) -> None:
        with self._changed:
            self.datagrams -= count

    def _put_extent(self, run: int, count: int, extent: Extent) -> None:
        last = self._chunks[-1].content if self._chunks else None
        if isinstance(last, Extent) and (last.path, last.end) == (extent.path, extent.start):
            count += self._chunks.pop().datagrams
            extent = last._replace(end=extent.end)
        self._chunks.append(Chunk(run, count, extent))
