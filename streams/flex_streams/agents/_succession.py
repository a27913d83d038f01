"""Lets a feed that has lost its state take the place of what it published before."""

from datetime import date

from flex_schemas.records import FeedStatus, Issue
from flex_schemas.records.journal import day_of_position
from flex_streams.agents._feed import Feed
from flex_streams.kafka import Topic, TopicReader
from flex_streams.settings import KafkaSettings


def last_status(settings: KafkaSettings, feed: str) -> FeedStatus | None:
    with TopicReader(settings, Topic.FEEDS, key=feed) as reader:
        latest = reader.latest()
    return latest.record if latest else None


class Succession:
    """`gather` follows each record that is folded again, and `hand_over` the last.

    Nothing is published in between, so no consumer is taken back through old prices.
    """

    def __init__(self, settings: KafkaSettings, feed: str) -> None:
        self._status = last_status(settings, feed)
        self._days: dict[str, date] = {}
        self._highest = 0
        self._issues: dict[str, Issue] = {}
        with TopicReader(settings, Topic.ISSUES, key_prefix=f"{feed}/") as reader:
            for one in reader.to_end():
                if one.record:
                    self._days[one.key] = one.record.business_day
                    self._highest = max(self._highest, one.record.revision)
                else:
                    self._days.pop(one.key, None)

    @property
    def needed(self) -> bool:
        return bool(self._status or self._days)

    def gather(self, feed: Feed) -> None:
        outputs = feed.rules.drain()
        self._issues |= {issue.key: issue for issue in outputs.issues}
        for key in outputs.tombstones:
            self._issues.pop(key, None)
        feed.owed.tombstones += [key for key in outputs.tombstones if key in self._days]
        published = self._status.position if self._status else 0
        feed.owed.day_ends += [one for one in outputs.day_ends if one.position > published]
        if feed.begun and not (
            published and day_of_position(feed.rules.position) < day_of_position(published)
        ):
            feed.owed.changes += outputs.changes
            feed.owed.anomalies += outputs.anomalies

    def restart(self) -> None:
        """What was gathered is of a state that is given up."""
        self._issues = {}

    def hand_over(self, feed: Feed) -> None:
        """Days that were over stay as they are. In the others, an issue no longer known is deleted."""
        current = (self._status or feed.rules.status()).business_day
        over = {key for key, day in self._days.items() if day < current}
        feed.owed.issues += [issue for key, issue in self._issues.items() if key not in over]
        lost = sorted(self._days.keys() - over - self._issues.keys())
        feed.owed.tombstones += lost
        feed.head.lost_days = {self._days[key] for key in lost}
        feed.head.revision_base = self._highest
        feed.head.status_revision = self._status.revision if self._status else 0
