"""Codecs for your own Faust app: after `register()`, a topic takes `value_serializer="flex_issues"`."""

from typing import Any

from faust.serializers import codecs

from flex_streams.kafka import RECORD_TYPES, Serde, Topic
from flex_streams.settings import KafkaSettings, load_settings

__all__ = ["register"]


class _Codec(codecs.Codec):
    def __init__(self, children: Any = (), *, topic: Topic, reader: Serde) -> None:
        super().__init__(children, topic=topic, reader=reader)
        self._topic = topic
        self._reader = reader
        # What an app writes, as in `group_by`, goes to its own topics: it must register nothing under ours.
        self._writer = Serde(KafkaSettings())

    def _loads(self, s: bytes) -> Any:
        return self._reader.decode(self._topic, s)

    def _dumps(self, s: Any) -> bytes:
        return self._writer.encode(self._topic, s)


def register(kafka: KafkaSettings | None = None) -> None:
    """Register `flex_events`, `flex_issues`, `flex_issue_changes`, `flex_anomalies` and `flex_feeds`.

    They read every format and either framing. `kafka` names the schema registry, if there is one; by default
    the `FLEXBUS_*` variables do.
    """
    reader = Serde(kafka or load_settings().kafka)
    for topic in RECORD_TYPES.keys() - {Topic.JOURNAL}:
        codecs.register(f"flex_{topic.replace('-', '_')}", _Codec(topic=topic, reader=reader))
