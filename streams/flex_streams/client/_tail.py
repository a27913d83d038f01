"""Reads the events or the anomalies in short steps, so that any thread can end it."""

import time
from collections import deque
from collections.abc import Iterable
from itertools import islice
from threading import Lock
from typing import Any

from flex_streams.client._repeats import Repeats
from flex_streams.kafka import KafkaUnreachable, Received, Topic, TopicReader
from flex_streams.settings import KafkaSettings


class Tail:
    """One thread calls `place` and then `fill`, again and again, and empties `records`."""

    def __init__(
        self,
        settings: KafkaSettings,
        topic: Topic,
        feeds: tuple[str, ...],
        *,
        from_start: bool,
        idle_seconds: float | None,
    ) -> None:
        #: Read and not yet handed over, without repeats.
        self.records: deque[Any] = deque()
        self.ended = False
        self._settings = settings
        self._topic = topic
        self._feeds = feeds
        self._from_start = from_start
        self._idle_seconds = idle_seconds
        self._repeats = Repeats()
        self._reader: TopicReader | None = None
        self._quiet_since: float | None = None
        self._reading = Lock()

    def place(self) -> None:
        """Nothing that is published after this is missed."""
        if not self.ended:
            only = self._feeds[0] if len(self._feeds) == 1 else ""
            self._reader = TopicReader(
                self._settings, self._topic, from_start=self._from_start, key_prefix=only
            )

    def fill(self) -> None:
        try:
            with self._reading:
                if self._reader and not self.ended:
                    self._read(self._reader)
        except KafkaUnreachable:
            if not self.ended:
                raise
        finally:
            if self.ended:
                self.close()

    def close(self) -> None:
        """It does not wait for a step that is under way, which closes the reader as it ends."""
        self.ended = True
        if self._reading.acquire(blocking=False):
            try:
                if self._reader:
                    self._reader.close()
            finally:
                self._reading.release()

    def _read(self, reader: TopicReader) -> None:
        self._quiet_since = self._quiet_since or time.monotonic()
        if self._keep(reader.poll()):
            self._quiet_since = None
        elif self._idle_seconds is not None and time.monotonic() - self._quiet_since >= self._idle_seconds:
            # A slow or absent broker must not pass for an idle topic.
            if self._keep(islice(reader.to_end(), 1)):
                self._quiet_since = None
            else:
                self.ended = True

    def _keep(self, run: Iterable[Received]) -> bool:
        """Whether anything came."""
        came = False
        for received in run:
            came, record = True, received.record
            if record is None or (self._feeds and record.feed not in self._feeds):
                continue
            if self._repeats.is_new(f"{record.feed} {record.id}", getattr(record, "revision", 0)):
                self.records.append(record)
        return came
