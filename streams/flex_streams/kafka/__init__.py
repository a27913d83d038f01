"""Everything that touches Kafka: topics, credentials, framing, writing and reading."""

from flex_streams.kafka._clients import admin, consumer_config, producer_config
from flex_streams.kafka._errors import KafkaProblem, KafkaUnreachable, TopicMissing, UndecodableRecord
from flex_streams.kafka._faust import faust_options
from flex_streams.kafka._marks import ensure_topics, is_production, mark_production
from flex_streams.kafka._names import Topic, partition_for, topic_name
from flex_streams.kafka._publisher import Publisher
from flex_streams.kafka._reader import RawReader, Received, TopicReader
from flex_streams.kafka._serde import RECORD_TYPES, Serde
from flex_streams.kafka._topics import partition_count

__all__ = [
    "RECORD_TYPES",
    "KafkaProblem",
    "KafkaUnreachable",
    "Publisher",
    "RawReader",
    "Received",
    "Serde",
    "Topic",
    "TopicMissing",
    "TopicReader",
    "UndecodableRecord",
    "admin",
    "consumer_config",
    "ensure_topics",
    "faust_options",
    "is_production",
    "mark_production",
    "partition_count",
    "partition_for",
    "producer_config",
    "topic_name",
]
