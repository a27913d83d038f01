"""Gives an archive's writer the journal of a capture or of a feed in Kafka."""

from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import lru_cache
from itertools import groupby
from typing import TYPE_CHECKING

from msgspec.structs import replace
from pydantic import ValidationError

from flex_schemas.capture import Capture
from flex_schemas.errors import FlexError
from flex_schemas.records import JournalRecord, Mode
from flex_schemas.records.journal import day_of_position, first_position
from flex_streams._archive._folder import Day
from flex_streams._archive._writing import Writer
from flex_streams.master._snapshot import moment_text
from flex_streams.sequencer import capture_entries
from flex_streams.sequencer._opened import Opened
from flex_streams.settings import FeedProfile, KafkaSettings

if TYPE_CHECKING:
    from flex_streams.kafka import TopicReader


def add_capture(writer: Writer, capture: Capture, profile: FeedProfile, feed: str) -> None:
    writer.check_feed(feed)
    opened, settings = Opened(capture), profile.to_json()
    for entries in capture_entries(opened.capture, profile):
        _refuse_if_cut_off(capture)
        writer.add(JournalRecord(feed, opened.source, Mode.UNKNOWN, "", settings, tuple(entries)), profile)
    _refuse_if_cut_off(capture)
    writer.finish(capture.name)


def _refuse_if_cut_off(capture: Capture) -> None:
    """A reader notes this before it gives anything later, so the day that it spoils is not yet written."""
    if capture.stats.cut_off:
        raise FlexError(
            f"{capture.stats.cut_off}, so its day is not archived. Give the whole capture or, if there is no "
            "more of it, the copy that `editcap IN OUT` makes"
        )


def add_feed(writer: Writer, settings: KafkaSettings, feed: str) -> None:
    """A day is whole if its positions run from the day's first with no jump. Offsets prove nothing."""
    from flex_streams.kafka import Topic, TopicReader

    writer.check_feed(feed)
    unreadable: list[str] = []
    position = -1
    with TopicReader(settings, Topic.JOURNAL, key=feed, on_undecodable=unreadable.append) as reader:
        trimmed = any(reader.positions.values())
        _resume(reader, writer.last)
        unreadable.clear()
        for offset, record, profile in _days(reader, unreadable.append):
            if not (entries := tuple(one for one in record.entries if one.position > position)):
                continue
            first, last = entries[0], writer.last
            day = day_of_position(first.position)
            goes_on = first.position == position + 1
            if unreadable and not goes_on:  # the end of the day before may have been in it
                writer.spoil(_unread(unreadable))
            if position < 0 and last and last.day < day and (trimmed or unreadable):
                whole_from = day + timedelta(first.position != first_position(day))
                lost = f"what feed {feed} sent from {moment_text(last.last_at)} to {moment_text(first.at)}"
                writer.refuse(f"Kafka no longer holds {lost}", whole_from)
            writer.add(replace(record, entries=entries), profile, offset)
            if not goes_on and first.position != first_position(day):
                lacking = f"records of feed {feed} before {moment_text(first.at)} are gone"
                writer.spoil(f"Kafka no longer holds {day} whole: {_unread(unreadable) or lacking}")
            position = entries[-1].position
            unreadable.clear()
    if unreadable:
        writer.spoil(_unread(unreadable))
        if position < 0:
            raise FlexError(_unread(unreadable))
    writer.finish(f"the journal of feed {feed}")


def _unread(problems: list[str]) -> str:
    return "".join(f"cannot read {problem.removeprefix('passed ')}" for problem in problems[:1])


def _resume(reader: "TopicReader", last: Day | None) -> None:
    """Go to the start of the archive's last day, if that is still where it was."""
    ((partition, earliest),) = reader.positions.items()
    if last is None or last.offset is None or not earliest < last.offset < reader.end_offsets()[partition]:
        return
    reader.seek({partition: last.offset})
    record = next((one.record for one in reader.to_end()), None)
    found = record and any(entry.position == first_position(last.day) for entry in record.entries)
    reader.seek({partition: last.offset if found else earliest})


def _days(
    reader: "TopicReader", report: Callable[[str], None]
) -> Iterator[tuple[int, JournalRecord, FeedProfile]]:
    """The records with their offsets and settings, split at midnight."""
    profile_of = lru_cache(maxsize=1)(FeedProfile.model_validate_json)
    for received in reader.to_end():
        if (record := received.record) is None:
            continue
        try:
            profile = profile_of(record.profile)
        except ValidationError:
            report(f"{reader.name} offset {received.offset}: its feed settings are unusable")
            continue
        for _, run in groupby(record.entries, lambda entry: day_of_position(entry.position)):
            yield received.offset, replace(record, entries=tuple(run)), profile
