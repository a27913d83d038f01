"""A test's bridge: the real sequencer and writer, handed datagrams directly so that none is dropped."""

import secrets
import time
from collections.abc import Iterable
from itertools import islice

from flex_schemas.capture import Datagram
from flex_schemas.records import Source
from flex_streams.bridge._writer import FeedWriter
from flex_streams.kafka import KafkaUnreachable
from flex_streams.sequencer import Sequencer
from flex_streams.settings import Settings

_BLOCK = 2000


class Link:
    def __init__(self, settings: Settings, feed: str) -> None:
        self._patience = settings.bridge.drain_seconds
        self._sequencer = Sequencer(settings)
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

    def close(self) -> None:
        self._writer.close()
        del self._writer  # its producer's threads end with it

    def _check(self) -> None:
        since = self._writer.waiting_since
        if since and time.monotonic() - since > self._patience:
            raise KafkaUnreachable(f"Kafka has taken nothing for {self._patience:g} s")
