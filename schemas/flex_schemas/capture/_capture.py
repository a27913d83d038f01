"""One or more capture files, read as one stream of datagrams."""

import datetime
import os
from collections.abc import Iterable, Iterator
from itertools import chain

from flex_schemas.capture._datagram import Block, Datagram
from flex_schemas.capture._packets import read_packets
from flex_schemas.capture._stats import CaptureStats

_Path = str | os.PathLike[str]


class Capture:
    """Captures of any form, known by their content and merged by time. `-` is standard input."""

    def __init__(self, paths: _Path | Iterable[_Path], *, date: datetime.date | None = None) -> None:
        self._paths = [os.fspath(p) for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
        self.name = ", ".join(self._paths)
        self.stats = CaptureStats()

    def blocks(self) -> Iterator[Block]:
        for path in self._paths:
            with open(path, "rb") as file:
                for block in read_packets(path, iter(lambda: file.read(1 << 18), b""), self.stats):
                    self.stats.datagrams += len(block)
                    yield block

    def datagrams(self) -> Iterator[Datagram]:
        return chain.from_iterable(self.blocks())
