"""A capture that says in which file and packet each of its datagrams is."""

from array import array
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import repeat

from flex_schemas.capture._capture import Capture
from flex_schemas.capture._datagram import Block
from flex_schemas.capture._files import Opener, Part
from flex_schemas.capture._labels import LABEL, labelled
from flex_schemas.capture._merge import Stream
from flex_schemas.capture._stats import CaptureStats

#: A file's name, and a packet's number as Wireshark shows it. FLEX Historical text has neither: ("", 0).
Place = tuple[str, int]


class NumberedCapture(Capture):
    """Reads as a `Capture` does, and shows each block to `listener` first, with its datagrams' places."""

    listener: Callable[[Block, list[Place]], None]

    def blocks(self) -> Iterator[Block]:
        for block in super().blocks():
            index, places = array("q", block.index), []
            for at in range(3, len(index), 4):
                size = abs(index[at]) - LABEL.size
                file, packet = LABEL.unpack_from(block.data, index[at - 1] + size)
                places.append((self._names[file], packet))
                index[at] = size if index[at] > 0 else -size
            plain = Block(block.data, index)
            self.listener(plain, places)
            yield plain

    def _parts(self, opener: Opener, stats: CaptureStats) -> list[Part]:
        parts = super()._parts(opener, stats)
        self._names = ["", *(part.name for part in parts)]
        return [replace(part, label=label) for label, part in enumerate(parts, 1)]

    def _text_streams(self, texts: list[Part], stats: CaptureStats) -> list[Stream]:
        return [
            Stream(start_ns, (labelled(block, 0, repeat(0)) for block in blocks))
            for start_ns, blocks in super()._text_streams(texts, stats)
        ]
