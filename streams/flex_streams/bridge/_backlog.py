"""What has been heard and not yet sequenced: in memory while there is room, else in the recording."""

from collections import deque
from collections.abc import Iterator
from threading import Condition
from typing import NamedTuple

from flex_schemas.capture import Block
from flex_streams.bridge._recording import Extent, read_extent

_BLOCK_BYTES, _DATAGRAM_BYTES = 300, 32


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


class Backlog:
    """A queue between two threads, whose writer never waits."""

    def __init__(self, most_bytes: int) -> None:
        #: Datagrams put and not yet `done`, markers among them.
        self.datagrams = 0
        self._room = most_bytes
        self._chunks: deque[Chunk] = deque()
        self._changed = Condition()

    @property
    def has_room(self) -> bool:
        return self._room > 0

    def put(self, run: int, block: Block, recorded: Extent | None, *, always: bool = False) -> bool:
        """False if there is no room and it is not recorded, so that it is lost."""
        with self._changed:
            if self.has_room or (always and not recorded):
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
        with self._changed:
            if not (self._chunks or self._changed.wait(seconds)):
                return None
            chunk = self._chunks.popleft()
            if isinstance(chunk.content, Block):
                self._room += _size(chunk.content)
        return chunk

    def done(self, count: int) -> None:
        with self._changed:
            self.datagrams -= count

    def _put_extent(self, run: int, count: int, extent: Extent) -> None:
        last = self._chunks[-1].content if self._chunks else None
        if isinstance(last, Extent) and (last.path, last.end) == (extent.path, extent.start):
            count += self._chunks.pop().datagrams
            extent = last._replace(end=extent.end)
        self._chunks.append(Chunk(run, count, extent))
