"""Statuses that are fresh by the wall clock."""

from datetime import UTC, datetime, timedelta

import msgspec

from flex_schemas.records import Completeness, Source
from tests.platform import samples


def ago(seconds):
    return datetime.now(UTC) - timedelta(seconds=seconds)


def status(verdict=Completeness.COMPLETE, offsets=None, **fields):
    live = {"source": Source.LIVE, "as_of": ago(0), "published_at": ago(0)}
    return msgspec.structs.replace(samples.feed_status(verdict, offsets), **live | fields)


def playing(verdict=Completeness.COMPLETE, offsets=None, **fields):
    """A simulation's, whose today is the samples' day."""
    return samples.feed_status(verdict, offsets, **{"published_at": ago(0)} | fields)
