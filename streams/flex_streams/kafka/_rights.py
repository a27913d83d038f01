"""Asks the cluster what this user may do, without trying any of it."""

from collections.abc import Iterable, Mapping

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import AclOperation, NewTopic

from flex_streams.kafka._clients import connect, doing, explain
from flex_streams.kafka._names import Topic, topic_name
from flex_streams.settings.kafka import KafkaSettings

#: A cluster that has never had a group has no coordinator either.
_NOT_THERE_YET = (
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError.GROUP_ID_NOT_FOUND,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
    KafkaError.NOT_COORDINATOR,
)


def _names(operations: Iterable[AclOperation] | None) -> set[str]:
    return {operation.name.lower() for operation in operations or ()}


def missing_rights(settings: KafkaSettings, needs: Mapping[Topic, set[str]], group: str | None) -> list[str]:
    """Each of `read` and `write` that is needed and not granted. Topics that do not exist are passed."""
    cluster = connect(settings)
    if cluster.in_memory:
        return []
    wanted = {topic_name(settings, topic): rights for topic, rights in needs.items()}
    asking = {"include_authorized_operations": True, "request_timeout": settings.timeout_seconds}
    answers = cluster.client.describe_topics(TopicCollection(list(wanted)), **asking)
    checks = [(f"the topic {name}", wanted[name], answer) for name, answer in answers.items()]
    if group:
        answer = cluster.client.describe_consumer_groups([group], **asking)[group]
        checks.append((f"the group {group}", {"read"}, answer))
    missing = []
    for subject, rights, answer in checks:
        with doing(settings, f"ask for the rights on {subject}"):
            try:
                granted = _names(answer.result().authorized_operations)
            except KafkaException as error:
                code = error.args[0].code()
                if code in _NOT_THERE_YET:
                    continue
                if code not in (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED):
                    raise
                granted = set()
        missing += [f"{right} {subject}" for right in sorted(rights - granted)]
    return missing


def why_not_create(settings: KafkaSettings, topics: Iterable[Topic]) -> str | None:
    """None if the topics could be created, else the cluster's reason. Nothing is created."""
    client = connect(settings).client
    replication = settings.replication or 1
    requests = [NewTopic(topic_name(settings, topic), settings.partitions, replication) for topic in topics]
    answers = client.create_topics(requests, validate_only=True, request_timeout=settings.timeout_seconds)
    try:
        for answer in answers.values():
            answer.result()
    except KafkaException as error:
        return explain(settings, error.args[0])
    return None
