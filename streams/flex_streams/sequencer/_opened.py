"""What a capture's first block says of it, before any of it is sequenced."""

from collections.abc import Iterator
from itertools import chain
from typing import cast

from flex_schemas.capture import Block, Capture
from flex_schemas.markers import Clock, decode_marker
from flex_schemas.records import Source


class Opened:
    """A capture whose first block has been looked at. `capture` gives all of it, once."""

    def __init__(self, capture: Capture) -> None:
        self._blocks = capture.blocks()
        self._first = next(self._blocks, None)
        self.name, self.stats = capture.name, capture.stats
        self.first_ns = self._first.index[0] if self._first else 0
        markers = (decode_marker(datagram.payload) for datagram in self._first or ())
        clock = next((marker for marker in markers if isinstance(marker, Clock)), None)
        self.source = Source.SIMULATED if clock and clock.source is Source.SIMULATED else Source.CAPTURE

    @property
    def capture(self) -> Capture:
        return cast(Capture, self)

    def blocks(self) -> Iterator[Block]:
        return chain([self._first] if self._first else [], self._blocks)
