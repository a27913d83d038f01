"""A test's bridge: the real sequencer and writer, handed datagrams directly so that none is dropped."""

import secrets
import time
from collections.abc import Iterable
from itertools import islice

from flex_schemas import jst
from flex_schemas.capture import Capture, Datagram
from flex_schemas.records import Source
from flex_streams.bridge._publishing.writer import FeedWriter
from flex_streams.kafka import KafkaUnreachable
from flex_streams.sequencer import Sequencer, capture_entries
from flex_streams.settings import Settings

_BLOCK = 2000


class Link:
    def __init__(self, settings: Settings, feed: str) -> None:
        self._patience = settings.bridge.drain_seconds
        self._settings = settings
        self._sequencer = Sequencer(settings)
        #: Feed time at the end of a capture.
        self.now = jst.from_ms(0)
        self._writer = FeedWriter(settings, feed, secrets.token_hex(8), self._check, live=True)

    @property
    def position(self) -> int | None:
        """The last position in the journal."""
        return self._writer.position

    def carry(self, datagrams: Iterable[Datagram]) -> None:
        """Return once Kafka has the events and the journal."""
        stream = iter(datagrams)
        while block := list(islice(stream, _BLOCK)):
            self._writer.send(self._sequencer.push(block), Source.SIMULATED)
        self._writer.flush()

    def replay(self, capture: Capture) -> None:
        """`carry` for a whole capture."""
        for entries in capture_entries(capture, self._settings):
            self._writer.send(entries, Source.CAPTURE)
            self.now = jst.from_ms(entries[-1].at)
        self._writer.flush()

    def close(self) -> None:
        self._writer.close()
        del self._writer  # its producer's threads end with it

    def _check(self) -> None:
        since = self._writer.waiting_since
        if since and time.monotonic() - since > self._patience:
            raise KafkaUnreachable(f"Kafka has taken nothing for {self._patience:g} s")
