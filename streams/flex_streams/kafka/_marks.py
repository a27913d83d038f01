"""What holds for all the topics of a prefix, kept in Kafka so that a host with no settings sees it too."""

import logging
from collections.abc import Iterable
from datetime import UTC, datetime

import msgspec

from flex_streams.kafka._clients import connect
from flex_streams.kafka._errors import KafkaProblem, TopicMissing
from flex_streams.kafka._names import Topic, topic_name
from flex_streams.kafka._properties import connection_of
from flex_streams.kafka._publisher import Publisher
from flex_streams.kafka._reader import RawReader
from flex_streams.kafka._serde import Serde
from flex_streams.kafka._topics import create_missing, report_on
from flex_streams.settings.kafka import KafkaSettings

_log = logging.getLogger(__name__)

_PRODUCTION = "production"
_FRAMING = "framing"


class _Mark(msgspec.Struct, frozen=True):
    version: int
    value: str
    at: datetime


def _read(settings: KafkaSettings, key: str) -> str | None:
    try:
        with RawReader(settings, Topic.MARKS, key=key) as reader:
            values = [message.value() for message in reader.to_end()]
    except TopicMissing:
        return None
    if not values or values[-1] is None:
        return None
    try:
        return msgspec.json.decode(values[-1], type=_Mark).value
    except msgspec.DecodeError as error:
        raise KafkaProblem(
            f"the {key} mark in {topic_name(settings, Topic.MARKS)} is damaged: {error}"
        ) from None


def _write(settings: KafkaSettings, key: str, value: str | None) -> None:
    mark = None if value is None else msgspec.json.encode(_Mark(1, value, datetime.now(UTC)))
    with Publisher(settings) as publisher:
        publisher.produce(Topic.MARKS, key, mark)


def is_production(settings: KafkaSettings) -> bool:
    """Whether these topics are marked as production. A mark that cannot be read is an error, not a no."""
    return _read(settings, _PRODUCTION) is not None


def mark_production(settings: KafkaSettings, production: bool = True) -> None:
    """Mark these topics as production, or take the mark off."""
    create_missing(connect(settings), settings, [Topic.MARKS])
    if is_production(settings) != production:
        _write(settings, _PRODUCTION, "yes" if production else None)


def _framing(settings: KafkaSettings) -> str:
    return "schema registry" if connection_of(settings).registry else "single-object"


def check_framing(settings: KafkaSettings) -> bool:
    """Raise if the topics hold the other framing than we would write. False if none is settled yet."""
    theirs, ours = _read(settings, _FRAMING), _framing(settings)
    if theirs not in (None, ours):
        raise KafkaProblem(
            f"the {settings.prefix}.* topics hold {theirs} framing, and these settings would write "
            f"{ours} framing. A topic never mixes the two: give every writer the same registry_url, "
            "or use a new prefix."
        )
    return theirs is not None


def ensure_topics(settings: KafkaSettings, topics: Iterable[Topic] = Topic) -> None:
    """What every writer does first: create the missing topics, and refuse those that would lose data.

    Topics that exist need no right to create. The first writer settles the framing for the rest.
    """
    cluster = connect(settings)
    wanted = list(dict.fromkeys([*topics, Topic.MARKS]))
    create_missing(cluster, settings, wanted)
    report = report_on(cluster, settings, wanted)
    for warning in report.warnings:
        _log.warning("%s", warning)
    if report.errors:
        raise KafkaProblem("\n  ".join(["the topics have wrong settings:", *report.errors]))
    if not check_framing(settings):
        if connection_of(settings).registry:  # a wrong registry address must not settle anything
            Serde(settings).header(Topic.JOURNAL)
        _write(settings, _FRAMING, _framing(settings))
