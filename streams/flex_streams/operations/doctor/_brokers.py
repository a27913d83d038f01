"""How long the brokers let a dead writer's transaction hold readers up."""

from collections.abc import Iterator

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource, ResourceType

from flex_streams.kafka._clients import connect
from flex_streams.kafka._fence import TRANSACTION_SECONDS
from flex_streams.kafka._names import agents_group
from flex_streams.operations.doctor._finding import Outcome, Role
from flex_streams.settings import KafkaSettings, Settings

_SWEEP = "transaction.abort.timed.out.transaction.cleanup.interval.ms"
#: A worker's transaction times out after the first, and readers are to wait for less than the second.
_TIMEOUT_MS, _LONGEST_WAIT_MS = TRANSACTION_SECONDS * 1000, 10_000


def check_brokers(settings: Settings, role: Role) -> Iterator[tuple[Outcome, str]]:
    cluster = connect(settings.kafka)
    if cluster.in_memory:
        return
    sweep_ms = _slowest_sweep_ms(cluster.client, settings.kafka)
    if sweep_ms is None:
        yield Outcome.OK, "their settings are not shown to this Kafka user, and were not checked"
        return
    wait = f"up to {(_TIMEOUT_MS + sweep_ms) / 1000:g} s"
    if _TIMEOUT_MS + sweep_ms < _LONGEST_WAIT_MS:
        yield Outcome.OK, f"they end a frozen worker's transaction after {wait}"
    elif _workers(cluster.client, settings.kafka) > 1:
        yield Outcome.OK, "several workers run, so one ends a frozen one's transaction"
    else:
        advice = f"Run a second, or set {_SWEEP}=1000 on every broker (it is {sweep_ms}) and restart them"
        yield Outcome.WARNING, f"a lone worker that dies or freezes delays readers by {wait}. {advice}"


def _slowest_sweep_ms(client: AdminClient, kafka: KafkaSettings) -> int | None:
    """Any broker may coordinate a transaction. None without DescribeConfigs, or if a service hides it."""
    try:
        nodes = client.describe_cluster(request_timeout=kafka.timeout_seconds).result().nodes
        answers = [
            answer
            for node in nodes  # a request may name only one broker
            for answer in client.describe_configs(
                [ConfigResource(ResourceType.BROKER, str(node.id))], request_timeout=kafka.timeout_seconds
            ).values()
        ]
        entries = [answer.result().get(_SWEEP) for answer in answers]
    except KafkaException:
        return None
    return max((int(one.value) for one in entries if one and (one.value or "").isdecimal()), default=None)


def _workers(client: AdminClient, kafka: KafkaSettings) -> int:
    group = agents_group(kafka)
    try:
        answer = client.describe_consumer_groups([group], request_timeout=kafka.timeout_seconds)[group]
        return len(answer.result().members)
    except KafkaException:
        return 0
