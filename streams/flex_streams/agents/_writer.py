"""A journal partition's one writer. Outputs, statuses and state go to Kafka together or not at all."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from flex_schemas.records import Anomaly
from flex_streams.agents._feed import Feed
from flex_streams.agents._site import Site
from flex_streams.agents._store import feed_of, key_of
from flex_streams.kafka import RawReader, Topic, partition_for
from flex_streams.kafka._fence import FencedPublisher
from flex_streams.rules import Outputs
from flex_streams.rules._store import pack

#: A broker asks for a retry while it finishes the last step of a transaction, which takes a moment.
_TUNING = {"linger.ms": 0, "retry.backoff.ms": 2}
_Record = tuple[Topic, str, bytes | None]


class PartitionWriter:
    """After an error it is spent, and the table is ahead of Kafka until another is opened."""

    def __init__(self, site: Site, partition: int, timeout_seconds: float) -> None:
        self._site = site
        self._partition = partition
        self._publisher = FencedPublisher(
            site.settings, f"agents.{partition}", timeout_seconds, _TUNING, site.check
        )

    def open(self) -> None:
        """Shut out the earlier writers, and only then read the table that they left.

        Faust's own recovery would restore aborted records, and wait for ever at a commit marker.
        """
        self._publisher.fence()
        self._drop_table()
        site = self._site
        with RawReader(site.settings, Topic.STATE_CHANGELOG, partition=self._partition) as reader:
            stored = {message.key() or b"": message.value() for message in reader.to_end()}
        site.table.update({key: value for key, value in stored.items() if value and self._is_ours(key)})

    def commit(self, feeds: Sequence[Feed], notices: Iterable[Anomaly] = ()) -> None:
        drained = [feed.drain() for feed in feeds]
        # An open transaction holds up readers, so what takes time is done before it.
        records = [one for some in (*drained, Outputs(anomalies=[*notices])) for one in self._encoded(some)]
        with self._transaction() as publisher:
            for record in records:
                publisher.produce(*record)
            for feed in feeds:
                self._store_pages(feed)
            if any(outputs.issues or outputs.tombstones for outputs in drained):
                publisher.deliver()  # a status names the offsets of its issues
            for feed, outputs in zip(feeds, drained, strict=True):
                for status in feed.statuses(outputs.day_ends, publisher.end_offsets(Topic.ISSUES)):
                    publisher.produce(Topic.FEEDS, status.key, self._site.serde.encode(Topic.FEEDS, status))
                self._store(key_of(feed.name), pack(feed.head))

    def close(self) -> None:
        self._publisher.close()
        self._drop_table()

    @contextmanager
    def _transaction(self) -> Iterator[FencedPublisher]:
        self._publisher.begin()
        try:
            yield self._publisher
            self._publisher.commit()
        except BaseException:
            self._publisher.abort()
            raise

    def _encoded(self, outputs: Outputs) -> Iterator[_Record]:
        encode = self._site.serde.encode
        yield from ((Topic.ISSUES, one.key, encode(Topic.ISSUES, one)) for one in outputs.issues)
        yield from ((Topic.ISSUES, key, None) for key in outputs.tombstones)
        for topic, records in (Topic.ISSUE_CHANGES, outputs.changes), (Topic.ANOMALIES, outputs.anomalies):
            yield from ((topic, one.key, encode(topic, one)) for one in records)

    def _store_pages(self, feed: Feed) -> None:
        pages = {key_of(feed.name, page): value for page, value in feed.checkpoint().items()}
        if feed.head.topics is None:  # the state is new, so all that is under its name is an earlier one's
            left = [key for key in list(self._site.table) if feed_of(key) == feed.name]
            pages = dict.fromkeys(left) | pages
        feed.head.topics = self._site.topics
        for key, value in pages.items():
            self._store(key, value)

    def _store(self, key: bytes, value: bytes | None) -> None:
        self._publisher.produce(Topic.STATE_CHANGELOG, key, value, partition=self._partition)
        if value is None:
            self._site.table.pop(key, None)
        else:
            self._site.table[key] = value

    def _is_ours(self, key: bytes) -> bool:
        return partition_for(feed_of(key), self._site.partitions) == self._partition

    def _drop_table(self) -> None:
        for key in filter(self._is_ours, list(self._site.table)):
            del self._site.table[key]
