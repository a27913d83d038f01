"""What all of a worker's partitions share."""

from collections.abc import Callable, MutableMapping
from dataclasses import dataclass

from flex_streams.agents._store import TopicIds
from flex_streams.kafka import Serde
from flex_streams.settings import KafkaSettings


@dataclass(frozen=True)
class Site:
    settings: KafkaSettings
    #: How many the journal has.
    partitions: int
    topics: TopicIds
    table: MutableMapping[bytes, bytes]
    serde: Serde
    #: Called during long work. It raises once the worker is stopping.
    check: Callable[[], None]
    #: Puts the group's offset in a journal partition back to the start.
    rewind: Callable[[int], None]
