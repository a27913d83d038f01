"""The highest revision of each key of a compacted topic."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Generic, TypeVar

from flex_schemas.records import FeedStatus, Issue
from flex_streams.kafka import KafkaUnreachable, Serde, Topic, UndecodableRecord

_Record = TypeVar("_Record", Issue, FeedStatus)


class Latest(Generic[_Record]):
    """Decodes only what is asked for: most of a topic is old days and old revisions.

    A key holds at most `backlog` undecoded values. With `ordered`, whose writer's revisions rise along the
    topic, older ones are dropped unread.
    """

    def __init__(self, serde: Serde, topic: Topic, *, backlog: int, ordered: bool) -> None:
        self._serde = serde
        self._topic = topic
        self._backlog = backlog
        self._ordered = ordered
        self._records: dict[str, _Record] = {}
        self._undecoded: dict[str, list[bytes]] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._records.keys() | self._undecoded.keys())

    def put(self, key: str, value: bytes | None) -> None:
        if value is None:
            self._records.pop(key, None)
            self._undecoded.pop(key, None)
            return
        values = self._undecoded.setdefault(key, [])
        values.append(value)
        if len(values) > self._backlog:
            if self._ordered:
                del values[0]
            else:
                with suppress(KafkaUnreachable):  # the registry is away; `get` will say so
                    self._decode(key)

    def get(self, key: str) -> _Record | None:
        """Raises UndecodableRecord if the key's last record is: an older one must not pass for current."""
        if key in self._undecoded and (error := self._decode(key)):
            raise UndecodableRecord(f"the latest record of {key} cannot be decoded: {error}")
        return self._records.get(key)

    def _decode(self, key: str) -> UndecodableRecord | None:
        values = self._undecoded[key]
        for number, value in enumerate(values, 1):
            try:
                record: _Record = self._serde.decode(self._topic, value)
            except UndecodableRecord as error:
                if number == len(values):
                    del values[:-1]
                    return error
                continue
            if key not in self._records or record.revision >= self._records[key].revision:
                self._records[key] = record
        del self._undecoded[key]
        return None
