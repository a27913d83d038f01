"""One or more capture files, read as one stream of datagrams."""

import datetime
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain

from flex_schemas._plural import counted
from flex_schemas.capture._content import Content
from flex_schemas.capture._datagram import Block, Datagram
from flex_schemas.capture._files import STANDARD_INPUT, Opener, Part, name_of, stored_size
from flex_schemas.capture._historical import historical_streams
from flex_schemas.capture._limits import MAX_FILES, CaptureError
from flex_schemas.capture._merge import Stream, merge
from flex_schemas.capture._order import packet_streams, stored_stream
from flex_schemas.capture._stats import CaptureStats

_Path = str | os.PathLike[str]


class Capture:
    """Captures of any form, known by their content and merged by time. `-` is standard input.

    `date` is the day of FLEX Historical text. Packet captures have their own. With `as_stored`, each
    keeps its packets' order and stamps, even where its time steps back.
    """

    def __init__(
        self, paths: _Path | Iterable[_Path], *, date: datetime.date | None = None, as_stored: bool = False
    ) -> None:
        self._paths = [os.fspath(p) for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
        self._date = date
        self._as_stored = as_stored
        self._begun = False
        if not 0 < len(self._paths) <= MAX_FILES:
            raise CaptureError(f"name from 1 to {MAX_FILES:,} capture files, not {len(self._paths):,}")
        if self._paths.count(STANDARD_INPUT) > 1:
            raise CaptureError("standard input (-) can be named only once")
        sizes = [stored_size(path) for path in self._paths]
        names = [name_of(path) for path in self._paths]
        self.name = (
            ", ".join(names) if len(names) < 4 else f"{names[0]} and {counted(len(names) - 1, 'other')}"
        )
        #: False if any of it is a pipe.
        self.rereadable = None not in sizes
        #: Of the latest reading.
        self.stats = CaptureStats(bytes_total=sum(filter(None, sizes)) if self.rereadable else None)

    def blocks(self) -> Iterator[Block]:
        """Every IPv4 UDP datagram, from the start, in blocks that are never empty."""
        if self._begun:
            if not self.rereadable:
                raise CaptureError(f"{self.name} can be read only once; save it to a file first")
            self.stats = CaptureStats(bytes_total=self.stats.bytes_total)
        self._begun = True
        return self._read(self.stats)

    def datagrams(self) -> Iterator[Datagram]:
        """Every IPv4 UDP datagram, from the start, one at a time."""
        return chain.from_iterable(self.blocks())

    def _read(self, stats: CaptureStats) -> Iterator[Block]:
        with ExitStack() as resources:
            opener = Opener(resources, stats)
            parts = self._parts(opener, stats)
            texts = [part for part in parts if part.content is Content.HISTORICAL]
            packets = [part for part in parts if part.content is Content.PACKETS]
            if self._date and not texts:
                stats.note(f"--date {self._date} is not used: packets carry their own times")
            streams = self._text_streams(texts, stats)
            for part in packets:
                streams += [stored_stream(part, stats)] if self._as_stored else packet_streams(part, stats)
            if len(streams) > MAX_FILES:
                raise CaptureError(
                    f"{self.name}: more than {MAX_FILES:,} files, days, groups and steps back in time"
                )
            opener.share_among(len(streams))
            for block in merge(sorted(streams, key=lambda stream: stream.start_ns)).blocks:
                stats.datagrams += len(block)
                yield block
        stats.bytes_read = max(stats.bytes_read, stats.bytes_total or 0)

    def _text_streams(self, texts: list[Part], stats: CaptureStats) -> list[Stream]:
        return historical_streams(texts, self._date, stats)

    def _parts(self, opener: Opener, stats: CaptureStats) -> list[Part]:
        parts: list[Part] = []
        for path in self._paths:
            found = opener.parts(path)
            if not found:
                stats.note(f"{name_of(path)} is empty")
            parts += found
            if len(parts) > MAX_FILES:
                raise CaptureError(f"{self.name}: more than {MAX_FILES:,} files in all")
        if not parts:
            raise CaptureError(f"{self.name} {'is' if len(self._paths) == 1 else 'are all'} empty")
        return parts
