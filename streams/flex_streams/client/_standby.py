"""Which of two feeds of one exchange is further ahead. It has no I/O or clock."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import NamedTuple

from flex_schemas.jst import JST
from flex_schemas.records import FeedStatus, Issue, Source

#: Live feeds give a status each second, and two that are well must not take turns to answer.
_TRAILING = timedelta(seconds=3)


def trails(
    feed: tuple[Source | None, datetime | None], rivals: Iterable[tuple[Source | None, datetime | None]]
) -> bool:
    """Whether a live feed's time is well behind another's. Each is its source and its `as_of`."""
    source, as_of = feed
    if source is not Source.LIVE or as_of is None:
        return False
    return any(kind is source and at is not None and at - as_of > _TRAILING for kind, at in rivals)


class Witness(NamedTuple):
    """What one feed says of an issue."""

    #: The last whose issues have been read.
    status: FeedStatus
    issue: Issue

    def is_news_to(self, other: "Witness") -> bool:
        """Whether the record changed after all that the other feed has heard."""
        return self.issue.updated_at > max(other.status.as_of, other.issue.updated_at)

    def has_heard_more(self, other: "Witness") -> bool:
        """By the exchange's own numbers, which compare only within a day and an epoch."""
        if self.status.as_of.astimezone(JST).date() != other.status.as_of.astimezone(JST).date():
            return False
        theirs = {(one.protocol, one.group, one.epoch): one.next_sequence for one in other.status.groups}
        ours = {(one.protocol, one.group, one.epoch): one.next_sequence for one in self.status.groups}
        return ours != theirs and all(ours.get(group, 0) >= number for group, number in theirs.items())
