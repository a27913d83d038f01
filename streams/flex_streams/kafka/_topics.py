"""Makes the topics, or checks those that an administrator made."""

import time
from collections.abc import Iterable
from dataclasses import dataclass

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic, ResourceType

from flex_streams.kafka._clients import Cluster, client_config, connect, doing, explain
from flex_streams.kafka._errors import KafkaProblem, KafkaUnreachable, TopicMissing
from flex_streams.kafka._names import Topic, topic_name
from flex_streams.settings.kafka import KafkaSettings

_DAY_MS = 86_400_000
#: A host that starts reads the day in which the journal ends, which may be the one before a weekend.
_HEARD_DAYS = 4
_LARGEST_BATCH = 1_000_000  # librdkafka's default


@dataclass(frozen=True)
class Shape:
    partitions: int
    replication: int


@dataclass(frozen=True)
class TopicReport:
    """What is amiss with the topics. An error would lose data; a warning is the operator's to judge."""

    errors: tuple[str, ...]
    warnings: tuple[str, ...]
    missing: tuple[Topic, ...]


def topic_config(settings: KafkaSettings, topic: Topic) -> dict[str, str]:
    """The settings that we create a topic with."""
    if topic.compacted:
        # The open segment is never compacted, so by default a reader would wade through a week of revisions.
        return {"cleanup.policy": "compact", "segment.ms": str(_DAY_MS // 4), "segment.bytes": str(64 << 20)}
    kept_ms = min(settings.retention_days, _HEARD_DAYS if topic is Topic.HEARD else 36_500) * _DAY_MS
    return {"cleanup.policy": "delete", "retention.ms": str(kept_ms), "retention.bytes": "-1"}


def shape_of(cluster: Cluster, settings: KafkaSettings, topic: Topic) -> Shape | None:
    """None if the topic does not exist."""
    name = topic_name(settings, topic)
    client = cluster.client
    if cluster.in_memory:
        client = AdminClient(client_config(settings) | {"allow.auto.create.topics": True})
    with doing(settings, f"look up {name}"):
        found = client.list_topics(name, timeout=settings.timeout_seconds).topics[name]
    if found.error and found.error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
        raise KafkaProblem(f"this Kafka user has no right to describe the topic {name}")
    if not found.partitions:
        return None
    return Shape(len(found.partitions), min(len(one.replicas) for one in found.partitions.values()))


def existing_shape(cluster: Cluster, settings: KafkaSettings, topic: Topic) -> Shape:
    if shape := shape_of(cluster, settings, topic):
        return shape
    raise TopicMissing(
        f"there is no topic {topic_name(settings, topic)}. The bridge and the agents make it when they "
        "start; is --prefix right?"
    )


def partition_count(settings: KafkaSettings, topic: Topic) -> int:
    """How many partitions a topic has on the cluster, which need not be what the settings say."""
    return existing_shape(connect(settings), settings, topic).partitions


def create_missing(cluster: Cluster, settings: KafkaSettings, topics: Iterable[Topic]) -> None:
    shapes = {topic: shape_of(cluster, settings, topic) for topic in topics}
    missing = {topic_name(settings, topic): topic for topic, shape in shapes.items() if shape is None}
    if not missing:
        return
    pair = shapes.get(Topic.JOURNAL) or shapes.get(Topic.STATE_CHANGELOG)
    paired = pair.partitions if pair else settings.partitions
    counts = {Topic.MARKS: 1, Topic.OPERATOR: 1, Topic.JOURNAL: paired, Topic.STATE_CHANGELOG: paired}
    replication = settings.replication or min(3, cluster.brokers)
    in_sync = {"min.insync.replicas": "2"} if replication >= 3 else {}
    requests = [
        NewTopic(
            name,
            counts.get(topic, settings.partitions),
            replication,
            config=topic_config(settings, topic) | in_sync,
        )
        for name, topic in missing.items()
    ]
    failures = []
    for name, answer in cluster.client.create_topics(
        requests, request_timeout=settings.timeout_seconds
    ).items():
        try:
            answer.result()
        except KafkaException as error:
            code = error.args[0].code()
            if code == KafkaError._TIMED_OUT:
                raise KafkaUnreachable(f"Kafka did not answer when asked to create {name}") from None
            if code != KafkaError.TOPIC_ALREADY_EXISTS:  # else another process has just made it
                policy = topic_config(settings, missing[name])["cleanup.policy"]
                failures.append(f"{name} (cleanup.policy={policy}): {explain(settings, error.args[0])}")
    if failures:
        heading = "these topics are missing and cannot be created; mend the cause or have them made:"
        raise KafkaProblem("\n  ".join([heading, *failures]))
    deadline = time.monotonic() + settings.timeout_seconds
    for name, topic in missing.items():
        while shape_of(cluster, settings, topic) is None:
            if time.monotonic() > deadline:
                raise KafkaUnreachable(f"{name} was created, but the brokers do not show it yet")
            time.sleep(0.05)


def _judge(settings: KafkaSettings, topic: Topic, actual: dict[str, str]) -> tuple[list[str], list[str]]:
    name, wanted = topic_name(settings, topic), topic_config(settings, topic)
    errors, warnings = [], []
    policy = actual.get("cleanup.policy", wanted["cleanup.policy"])
    if policy != wanted["cleanup.policy"]:
        loss = "current values would expire" if topic.compacted else "all but each key's last record would go"
        errors.append(f"{name} has cleanup.policy={policy} and needs {wanted['cleanup.policy']}: {loss}")
    if (largest := int(actual.get("max.message.bytes", _LARGEST_BATCH))) < _LARGEST_BATCH:
        errors.append(f"{name} has max.message.bytes={largest} and needs at least {_LARGEST_BATCH}")
    if not topic.compacted and 0 <= (kept := int(actual.get("retention.ms", -1))) < int(
        wanted["retention.ms"]
    ):
        warnings.append(
            f"{name} has retention.ms={kept}, less than {int(wanted['retention.ms']) // _DAY_MS} days"
        )
    if not topic.compacted and (room := int(actual.get("retention.bytes", -1))) >= 0:
        warnings.append(
            f"{name} has retention.bytes={room}: a partition that outgrows it loses its oldest records, "
            f"whatever retention_days={settings.retention_days} says. Set it to -1"
        )
    if actual.get("unclean.leader.election.enable") == "true":
        warnings.append(
            f"{name} has unclean.leader.election.enable=true: a failover may lose acknowledged records"
        )
    return errors, warnings


def _configs(cluster: Cluster, settings: KafkaSettings, names: list[str]) -> dict[str, dict[str, str] | str]:
    """Each topic's settings, or the reason why they cannot be read."""
    if cluster.in_memory or not names:
        return {name: {} for name in names}
    resources = [ConfigResource(ResourceType.TOPIC, name) for name in names]
    configs: dict[str, dict[str, str] | str] = {}
    answers = cluster.client.describe_configs(resources, request_timeout=settings.timeout_seconds)
    for resource, answer in answers.items():
        try:
            configs[resource.name] = {key: entry.value for key, entry in answer.result().items()}
        except KafkaException as error:
            configs[resource.name] = explain(settings, error.args[0])
    return configs


def report_on(cluster: Cluster, settings: KafkaSettings, topics: Iterable[Topic]) -> TopicReport:
    found = {topic: shape_of(cluster, settings, topic) for topic in topics}
    shapes = {topic: shape for topic, shape in found.items() if shape}
    configs = _configs(cluster, settings, [topic_name(settings, topic) for topic in shapes])
    errors, warnings = [], []
    for topic, shape in shapes.items():
        name = topic_name(settings, topic)
        config = configs[name]
        if isinstance(config, str):
            warnings.append(
                f"the settings of {name} cannot be checked (that takes DescribeConfigs): {config}"
            )
        else:
            wrong, doubtful = _judge(settings, topic, config)
            errors += wrong
            warnings += doubtful
        if settings.replication and shape.replication < settings.replication:
            warnings.append(
                f"{name} has {shape.replication} replicas, fewer than replication={settings.replication}"
            )
    journal, changelog = shapes.get(Topic.JOURNAL), shapes.get(Topic.STATE_CHANGELOG)
    if journal and changelog and journal.partitions != changelog.partitions:
        errors.append(
            f"{topic_name(settings, Topic.STATE_CHANGELOG)} has {changelog.partitions} partitions and "
            f"{topic_name(settings, Topic.JOURNAL)} has {journal.partitions}: they must be equal"
        )
    return TopicReport(tuple(errors), tuple(warnings), tuple(topic for topic in found if topic not in shapes))


def inspect_topics(settings: KafkaSettings) -> TopicReport:
    """Check the topics and change nothing."""
    return report_on(connect(settings), settings, Topic)
