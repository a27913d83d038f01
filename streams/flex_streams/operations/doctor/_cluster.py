"""Kafka, its topics, our rights on them, and the schema registry."""

from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial

from flex_schemas.records._formats import CURRENT
from flex_streams.kafka import (
    RECORD_TYPES,
    KafkaProblem,
    Serde,
    Topic,
    faust_options,
    is_production,
    topic_name,
)
from flex_streams.kafka._clients import connect
from flex_streams.kafka._errors import SchemaNotRegistered
from flex_streams.kafka._fence import FencedPublisher
from flex_streams.kafka._marks import check_framing, describe_format, format_of
from flex_streams.kafka._names import agents_group
from flex_streams.kafka._properties import connection_of
from flex_streams.kafka._rights import missing_rights, why_not_create
from flex_streams.kafka._topics import inspect_topics
from flex_streams.operations.doctor._brokers import check_brokers
from flex_streams.operations.doctor._finding import Finding, Outcome, Role
from flex_streams.settings import Settings

_Said = Iterator[tuple[Outcome, str]]

_READ, _WRITE, _BOTH = {"read"}, {"write"}, {"read", "write"}
_NO_INPUTS = "The feed will run, but `flexbus load-prices` and `flexbus ack` will not work"
_NEEDS = {
    Role.BRIDGE: {Topic.EVENTS: _WRITE, Topic.JOURNAL: _BOTH, Topic.FEEDS: _READ, Topic.MARKS: _BOTH},
    Role.AGENTS: {
        Topic.JOURNAL: _READ,
        Topic.ISSUES: _BOTH,
        Topic.ISSUE_CHANGES: _WRITE,
        Topic.ANOMALIES: _WRITE,
        Topic.FEEDS: _BOTH,
        Topic.STATE_CHANGELOG: _BOTH,
        Topic.MARKS: _BOTH,
    },
}
_NEEDS[Role.ALL] = _NEEDS[Role.BRIDGE] | _NEEDS[Role.AGENTS] | {Topic.JOURNAL: _BOTH}


def _is_a_host(settings: Settings, role: Role) -> bool:
    return role is not Role.AGENTS and settings.bridge.host is not None


def _kafka(settings: Settings, role: Role) -> _Said:
    brokers, connection = connect(settings.kafka).brokers, connection_of(settings.kafka)
    protocol = connection.client.get("security.protocol", "PLAINTEXT")
    yield (
        Outcome.OK,
        f"reached {brokers} broker{'s' * (brokers > 1)} through {connection.servers} ({protocol})",
    )


def _agents(settings: Settings, role: Role) -> _Said:
    if role is not Role.BRIDGE and settings.kafka.properties:
        faust_options(settings.kafka)
        yield Outcome.OK, f"{settings.kafka.properties} can be translated for Faust's client"


def _topics(settings: Settings, role: Role) -> _Said:
    report = inspect_topics(settings.kafka)
    yield from ((Outcome.FAILED, error) for error in report.errors)
    yield from ((Outcome.WARNING, warning) for warning in report.warnings)
    missing = [topic for topic in report.missing if topic is not Topic.HEARD or _is_a_host(settings, role)]
    if names := ", ".join(topic_name(settings.kafka, topic) for topic in missing):
        if refusal := why_not_create(settings.kafka, missing):
            needed = set(missing) - {Topic.OPERATOR}
            outcome, without = (Outcome.FAILED, "") if needed else (Outcome.WARNING, f". {_NO_INPUTS}")
            yield outcome, f"missing, and cannot be created ({refusal}): {names}{without}"
        else:
            yield (
                Outcome.WARNING,
                f"missing, and will be created at start; rights on them are not checked: {names}",
            )
    elif not (report.errors or report.warnings):
        yield Outcome.OK, f"all {len(Topic) - len(report.missing)} {settings.kafka.prefix}.* topics exist"


def _rights(settings: Settings, role: Role) -> _Said:
    group = None if role is Role.BRIDGE else agents_group(settings.kafka)
    needs = _NEEDS[role] | ({Topic.HEARD: _BOTH} if _is_a_host(settings, role) else {})
    if missing := missing_rights(settings.kafka, needs, group):
        yield Outcome.FAILED, f"this Kafka user may not {', '.join(missing)}"
    else:
        with closing(FencedPublisher(settings.kafka, "doctor")) as probe:  # no writer has that name
            probe.fence()
        yield Outcome.OK, "this Kafka user may read and write what it must"
    if role is not Role.AGENTS and (missing := missing_rights(settings.kafka, {Topic.OPERATOR: _READ}, None)):
        yield Outcome.WARNING, f"this Kafka user may not {missing[0]}. {_NO_INPUTS}"


def _marks(settings: Settings, role: Role) -> _Said:
    check_framing(settings.kafka)
    marked = is_production(settings.kafka)
    words = f"the topics are {'' if marked else 'not '}marked as production"
    if marked and not settings.production and role is not Role.AGENTS:
        yield Outcome.WARNING, f"{words}, but these settings are not"
    else:
        yield Outcome.OK, words


def _format(settings: Settings, role: Role) -> _Said:
    yield Outcome.OK, describe_format(settings.kafka, format_of(settings.kafka))


def _format_if_known(settings: Settings) -> str:
    """The registry is checked even while Kafka is away, which another check reports."""
    try:
        return format_of(settings.kafka)
    except KafkaProblem:
        return CURRENT


def _registry(settings: Settings, role: Role) -> _Said:
    if url := connection_of(settings.kafka).registry.get("url"):
        looking = settings.kafka.model_copy(update={"registry_auto_register": False})
        serde, absent = Serde(looking, ask_format=partial(_format_if_known, settings)), []
        for topic, rights in _NEEDS[role].items():
            if topic in RECORD_TYPES and "write" in rights:
                try:
                    serde.prepare(topic)
                except SchemaNotRegistered:
                    absent.append(f"{topic_name(settings.kafka, topic)}-value")
        if not absent:
            yield Outcome.OK, f"{url} has our schemas"
        elif settings.kafka.registry_auto_register:
            yield Outcome.WARNING, f"to be registered at start with {url}: {', '.join(absent)}"
        else:
            yield Outcome.FAILED, f"not registered, and registry_auto_register is off: {', '.join(absent)}"


def _run(
    name: str, check: Callable[[Settings, Role], _Said], settings: Settings, role: Role
) -> list[Finding]:
    try:
        return [Finding(name, *said) for said in check(settings, role)]
    except KafkaProblem as error:
        return [Finding(name, Outcome.FAILED, str(error))]


def check_kafka(settings: Settings, role: Role) -> Iterator[Finding]:
    (reached,) = _run("kafka", _kafka, settings, role)
    yield reached
    in_cluster = {
        "topics": _topics,
        "rights": _rights,
        "marks": _marks,
        "format": _format,
        "brokers": check_brokers,
    }
    checks = in_cluster if reached.outcome is Outcome.OK else {}
    for name, check in (checks | {"agents": _agents, "registry": _registry}).items():
        # A properties file that cannot be read has been reported already.
        yield from (found for found in _run(name, check, settings, role) if found.message != reached.message)
