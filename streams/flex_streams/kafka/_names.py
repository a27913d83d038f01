"""The topics' names, and which partition a key belongs to."""

from enum import StrEnum

from confluent_kafka import murmur2

from flex_streams.settings.kafka import KafkaSettings


class Topic(StrEnum):
    """A topic, without the operator's prefix."""

    EVENTS = "events"
    ISSUES = "issues"
    ISSUE_CHANGES = "issue-changes"
    ANOMALIES = "anomalies"
    FEEDS = "feeds"
    JOURNAL = "journal"
    #: The changelog of the agents' table.
    STATE_CHANGELOG = "state-changelog"
    #: What holds for a whole prefix: their framing, the production mark, each feed's writer.
    MARKS = "marks"
    #: Operators' inputs, on their way to the bridge that writes their feed.
    OPERATOR = "operator"
    #: What each host of a merged feed has heard, as it came.
    HEARD = "heard"

    @property
    def compacted(self) -> bool:
        return self in (Topic.ISSUES, Topic.FEEDS, Topic.STATE_CHANGELOG, Topic.MARKS)


def topic_name(settings: KafkaSettings, topic: Topic) -> str:
    """The topic's name on the cluster, such as `flex.issues`."""
    return f"{settings.prefix}.{topic.value}"


def agents_group(settings: KafkaSettings) -> str:
    """The consumer group of a prefix's workers."""
    return f"{settings.prefix}.agents"


def partition_for(key: str | bytes, count: int) -> int:
    """The partition that Java's default partitioner, Faust and our producers choose for a key."""
    return murmur2(key.encode() if isinstance(key, str) else key, count)
