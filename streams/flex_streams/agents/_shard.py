"""One journal partition in one worker's hands."""

import time
from collections.abc import Callable

from flex_streams.agents._feeds import Delivery, PartitionFeeds
from flex_streams.agents._site import Site
from flex_streams.agents._writer import PartitionWriter
from flex_streams.kafka._fence import TRANSACTION_SECONDS

#: A transaction that fails again and again may just be too large for the usual time.
_TRANSACTION_SECONDS = (TRANSACTION_SECONDS, TRANSACTION_SECONDS, 15, 60)
#: A feed that is not live leaves memory after this long without a record.
_EVICT_SECONDS = 120.0


class Shard:
    """It blocks, so it runs off the event loop, one call at a time.

    After an error, any step may be taken again: it fences anew, reads the table, and folds what is not in it.
    """

    def __init__(self, site: Site, partition: int, *, rebuild: bool) -> None:
        self.feeds = PartitionFeeds(site, partition)
        #: Records that are not yet part of a committed transaction.
        self.waiting: list[Delivery] = []
        #: The offset after the last record that is. None until there is one.
        self.offset: int | None = None
        #: The group's offset means nothing, as the table is empty or the journal is another.
        self.from_start = False
        self._site = site
        self._partition = partition
        self._rebuild = rebuild
        self._writer: PartitionWriter | None = None
        self._folded = 0
        self._failures = 0

    def fold(self) -> None:
        self._step(lambda _: None)

    def settle(self) -> None:
        self._step(self._commit)

    def tidy(self, silence_at: int | None) -> None:
        """What is due when no record comes. `silence_at` is a time at which the journal held nothing more."""

        def work(writer: PartitionWriter) -> None:
            for feed in self.feeds.loaded.values() if silence_at else ():
                feed.judge_silence(silence_at or 0)
            self._commit(writer)
            self._evict(_EVICT_SECONDS)

        self._step(work)

    def finish(self) -> None:
        if self._writer:
            self.settle()

    def close(self) -> None:
        writer, self._writer, self._folded = self._writer, None, 0
        self.feeds.forget()
        if writer:
            writer.close()

    def _step(self, work: Callable[[PartitionWriter], None]) -> None:
        try:
            writer = self._writer or self._open()
            for delivery in self.waiting[self._folded :]:
                self.feeds.fold(delivery)
                self._folded += 1
            work(writer)
        except BaseException:
            self.close()
            raise

    def _open(self) -> PartitionWriter:
        seconds = _TRANSACTION_SECONDS[min(self._failures, len(_TRANSACTION_SECONDS) - 1)]
        self._writer = writer = PartitionWriter(self._site, self._partition, seconds)
        writer.open()
        heads = self.feeds.heads()
        journals = {head.topics.journal for head in heads.values() if head.topics}
        if not heads or journals - {self._site.topics.journal}:
            self.from_start = True
            self._site.rewind(self._partition)  # before a new head makes the old offset look right
        for name, head in heads.items():
            if self._rebuild or head.watch or head.topics not in (None, self._site.topics):
                self.feeds.load(name, resend=self._rebuild)
                self._publish(writer)
                self._evict(0)
        self._rebuild = False
        return writer

    def _publish(self, writer: PartitionWriter) -> None:
        feeds = [feed for feed in self.feeds.loaded.values() if feed.unsaved]
        strays, self.feeds.strays = self.feeds.strays, {}
        if feeds or strays:
            self._failures += 1
            writer.commit(feeds, strays.values())
            self._failures = 0

    def _commit(self, writer: PartitionWriter) -> None:
        self._publish(writer)
        if self.waiting:
            self.offset, self.waiting, self._folded = self.waiting[-1].offset + 1, [], 0

    def _evict(self, idle_seconds: float) -> None:
        for feed in list(self.feeds.loaded.values()):
            if feed.watch is None and time.monotonic() - feed.used_at >= idle_seconds:
                del self.feeds.loaded[feed.name]
