"""Undoes what a worker published after it had lost its feeds, as one that was frozen may have.

Its old revisions then lie after the new owner's, and compaction would keep them instead.
"""

import logging
from collections.abc import Collection, Iterable

from confluent_kafka import Message

from flex_streams.kafka import (
    KafkaProblem,
    KafkaUnreachable,
    Publisher,
    RawReader,
    Serde,
    Topic,
    UndecodableRecord,
)
from flex_streams.settings import KafkaSettings

_log = logging.getLogger(__name__)


class _Revisions:
    """Each key's highest revision, and which keys have had a lower one since."""

    def __init__(self, serde: Serde, topic: Topic, feeds: Collection[str]) -> None:
        self.highest: dict[bytes, tuple[int, bytes]] = {}
        self.buried: set[bytes] = set()
        self._serde = serde
        self._topic = topic
        self._feeds = {feed.encode() for feed in feeds}

    def add(self, messages: Iterable[Message]) -> None:
        for message in messages:
            key, value = message.key() or b"", message.value()
            if key.partition(b"/")[0] not in self._feeds:
                continue
            self.buried.discard(key)
            if value is None:
                self.highest.pop(key, None)
                continue
            try:
                revision = self._serde.decode(self._topic, value).revision
            except UndecodableRecord:
                continue
            if key in self.highest and revision < self.highest[key][0]:
                self.buried.add(key)
            else:
                self.highest[key] = (revision, value)


def mend(settings: KafkaSettings, feeds: Collection[str]) -> None:
    """Publish again each of the feeds' records that a lower revision has followed."""
    for topic in (Topic.ISSUES, Topic.FEEDS) if feeds else ():
        try:
            _mend(settings, topic, feeds)
        except KafkaUnreachable:
            raise
        except KafkaProblem as error:  # such as a missing right, which is no reason to stop working
            _log.error("cannot look for records that this worker published too late: %s", error)


def _mend(settings: KafkaSettings, topic: Topic, feeds: Collection[str]) -> None:
    revisions = _Revisions(Serde(settings), topic, feeds)
    with RawReader(settings, topic) as reader:
        revisions.add(reader.to_end())
        while revisions.buried:  # a copy of ours may in turn follow what the owner has just sent
            _log.warning("mending %d keys of %s on an old revision", len(revisions.buried), reader.name)
            with Publisher(settings) as publisher:
                for key in revisions.buried:
                    publisher.produce(topic, key, revisions.highest[key][1])
            revisions.add(reader.to_end())
