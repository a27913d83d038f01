"""Journal entries to the keys and values of `flex.events`."""

from collections.abc import Sequence

from flex_schemas.records import Source, to_avro
from flex_schemas.records.journal import Entry
from flex_streams.sequencer import events_of
from flex_streams.settings import FeedProfile


def event_values(
    entries: Sequence[Entry], feed: str, source: Source, profile: FeedProfile, header: bytes
) -> list[tuple[bytes, bytes]]:
    """The key and the framed value of each event among the entries."""
    return [
        (event.key.encode(), header + to_avro(event)) for event in events_of(entries, feed, source, profile)
    ]
