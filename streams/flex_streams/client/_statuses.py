"""Each feed's latest status, and whether the issues that it rests on have been read."""

from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

from flex_schemas.records import Completeness, FeedStatus, Verdict
from flex_streams.client._latest import Latest
from flex_streams.kafka import KafkaProblem, Serde, Topic, UndecodableRecord


class Held(NamedTuple):
    """A feed's statuses, as one reader has them."""

    latest: FeedStatus
    #: The last whose issues have been read: `latest` itself, unless an update is on its way.
    backed: FeedStatus | None

    def resting_on(self, day: date) -> tuple[FeedStatus, bool]:
        """The status to judge a day by, and whether its issues have been read.

        An update on its way must not make a complete verdict flicker. Bad news waits for nothing.
        """
        if self.backed is self.latest:
            return self.latest, True
        if self.backed and _still_complete(self.backed.verdict(day), self.latest.verdict(day)):
            return self.backed, True
        return self.latest, False


def _still_complete(old: Verdict | None, new: Verdict | None) -> bool:
    if old is None or new is None:
        return False
    return (
        old.status is new.status is Completeness.COMPLETE
        and old.since == new.since
        and old.basis is new.basis
    )


class Statuses(Latest[FeedStatus]):
    def __init__(self, serde: Serde, *, with_issues: bool = True) -> None:
        super().__init__(serde, Topic.FEEDS, backlog=16, ordered=True)
        #: How far `flex.issues` has been read, by partition.
        self.read: dict[int, int] = {}
        self._with_issues = with_issues
        self._backed: dict[str, FeedStatus] = {}

    def put(self, key: str, value: bytes | None) -> None:
        super().put(key, value)
        if value is None:
            self._backed.pop(key, None)

    def settle(self, read: dict[int, int], feeds: Iterable[str]) -> None:
        """Follows each run of records, so that an answer does not depend on when the last was asked for."""
        self.read = read
        for feed in feeds:
            self.held(feed)

    def held(self, feed: str) -> Held | str:
        """A feed's statuses, or why there are none."""
        try:
            status = self.get(feed)
        except (UndecodableRecord, KafkaProblem) as error:
            return str(error)
        if status is None:
            return f"feed {feed} has no status. Are its bridge and the agents running?"
        if self._backed.get(feed) is not status and self._has_read(status):
            self._backed[feed] = status
        return Held(status, self._backed.get(feed))

    def _has_read(self, status: FeedStatus) -> bool:
        return not self._with_issues or all(
            self.read.get(place.partition, 0) >= place.offset for place in status.issue_offsets
        )
