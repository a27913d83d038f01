"""What holds for all the topics of a prefix, kept in Kafka so that a host with no settings sees it too."""

import logging
import re
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime

import msgspec

from flex_schemas.records._formats import CURRENT, FORMATS, OLDEST
from flex_streams.kafka._clients import connect, sharing_connections
from flex_streams.kafka._errors import KafkaProblem, KafkaUnreachable, TopicMissing
from flex_streams.kafka._names import Topic, topic_name
from flex_streams.kafka._properties import connection_of
from flex_streams.kafka._publisher import Publisher
from flex_streams.kafka._reader import RawReader
from flex_streams.kafka._serde import RECORD_TYPES, Serde
from flex_streams.kafka._topics import create_missing, report_on
from flex_streams.settings.kafka import KafkaSettings

_log = logging.getLogger(__name__)

_PRODUCTION = "production"
_FRAMING = "framing"
_FORMAT = "format"


class _Mark(msgspec.Struct, frozen=True):
    version: int
    value: str
    at: datetime


def _read_all(settings: KafkaSettings, *keys: str) -> list[str | None]:
    """In one pass, so that marks that were written together are seen together or in their order."""
    try:
        with RawReader(settings, Topic.MARKS) as reader:
            last = {message.key(): message.value() for message in reader.to_end()}
    except TopicMissing:
        last = {}
    return [_value(settings, key, last.get(key.encode())) for key in keys]


def _read(settings: KafkaSettings, key: str) -> str | None:
    return _read_all(settings, key)[0]


def _value(settings: KafkaSettings, key: str, mark: bytes | None) -> str | None:
    try:
        return None if mark is None else msgspec.json.decode(mark, type=_Mark).value
    except msgspec.DecodeError as error:
        raise KafkaProblem(
            f"the {key} mark in {topic_name(settings, Topic.MARKS)} is damaged: {error}"
        ) from None


def _write(settings: KafkaSettings, marks: Mapping[str, str | None]) -> None:
    with Publisher(settings) as publisher:
        for key, value in marks.items():
            mark = None if value is None else msgspec.json.encode(_Mark(1, value, datetime.now(UTC)))
            publisher.produce(Topic.MARKS, key, mark)


def is_production(settings: KafkaSettings) -> bool:
    """Whether these topics are marked as production. A mark that cannot be read is an error, not a no."""
    return _read(settings, _PRODUCTION) is not None


def mark_production(settings: KafkaSettings, production: bool = True) -> None:
    """Mark these topics as production, or take the mark off."""
    create_missing(connect(settings), settings, [Topic.MARKS])
    if is_production(settings) != production:
        _write(settings, {_PRODUCTION: "yes" if production else None})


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


def _was_ever_written(settings: KafkaSettings, topic: Topic) -> bool:
    try:
        with RawReader(settings, topic, from_start=False) as reader:
            return any(reader.positions.values())
    except TopicMissing:
        return False


def _marked_format(settings: KafkaSettings) -> str | None:
    marked, framing = _read_all(settings, _FORMAT, _FRAMING)
    if marked is None:
        return OLDEST if framing else None  # the first release marks only the framing
    if marked in FORMATS:
        return marked
    if re.fullmatch(r"v[1-9]\d*", marked):
        return CURRENT  # a later release's, whose consumers read ours too
    raise KafkaProblem(f"the format mark in {topic_name(settings, Topic.MARKS)} is damaged: {marked[:40]!r}")


def format_of(settings: KafkaSettings, topics: Iterable[Topic] = Topic) -> str:
    """The format that a prefix is written in. Where its marks were lost, the one that all consumers read."""
    with sharing_connections():
        if marked := _marked_format(settings):
            return marked
        if not any(_was_ever_written(settings, topic) for topic in topics if topic in RECORD_TYPES):
            return CURRENT
        return _marked_format(settings) or OLDEST  # the records may be those of a writer that has just begun


def format_to_write(settings: KafkaSettings) -> str:
    """A writer that may not read the mark, or finds it damaged, goes on in the oldest format."""
    try:
        found = format_of(settings)
    except KafkaUnreachable:
        raise
    except KafkaProblem as error:
        _log.warning("writing format %s, which every consumer reads, since %s", OLDEST, error)
        return OLDEST
    if found != CURRENT:
        _log.info("%s", describe_format(settings, found))
    return found


def describe_format(settings: KafkaSettings, record_format: str) -> str:
    words = f"the {settings.prefix}.* topics are written in format {record_format}"
    if record_format == CURRENT:
        return f"{words}, the newest"
    return (
        f"{words}, whose issue records have no origins or doubts. Once every consumer is upgraded, "
        f"run `flexbus format {CURRENT}`"
    )


def mark_format(settings: KafkaSettings, record_format: str) -> bool:
    """Have writers that start from now on use a format. False if no writer has used the prefix yet.

    A registry must take or have the format's schemas first, or those writers would fail.
    """
    if record_format not in FORMATS:
        raise KafkaProblem(f"there is no format {record_format!r}: choose {' or '.join(FORMATS)}")
    is_in_use = check_framing(settings)
    serde = Serde(settings, ask_format=lambda: record_format)
    for topic in RECORD_TYPES:
        serde.prepare(topic)
    create_missing(connect(settings), settings, [Topic.MARKS])
    _write(settings, {_FORMAT: record_format})
    return is_in_use


def ensure_topics(
    settings: KafkaSettings, topics: Iterable[Topic] = Topic, *, every_one: bool = False
) -> None:
    """What every writer does first: create the missing topics, and refuse those that would lose data.

    Topics that exist need no right to create. The first writer settles the framing and the format.
    """
    cluster = connect(settings)
    wanted = list(dict.fromkeys([*topics, Topic.MARKS]))
    try:
        create_missing(cluster, settings, wanted)
    except KafkaUnreachable:
        raise
    except KafkaProblem:  # an administrator may have made only the topics that a feed cannot run without
        wanted = [topic for topic in wanted if every_one or topic not in (Topic.OPERATOR, Topic.HEARD)]
        create_missing(cluster, settings, wanted)
    report = report_on(cluster, settings, wanted)
    for warning in report.warnings:
        _log.warning("%s", warning)
    if report.errors:
        raise KafkaProblem("\n  ".join(["the topics have wrong settings:", *report.errors]))
    if not check_framing(settings):
        if connection_of(settings).registry:  # a wrong registry address must not settle anything
            Serde(settings).header(Topic.JOURNAL)
        # The format goes first: a framing with none is what the first release leaves.
        _write(settings, {_FORMAT: format_of(settings, wanted), _FRAMING: _framing(settings)})
