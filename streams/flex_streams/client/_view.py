"""What a client holds of its feeds, and the answers that follow at a moment. It has no I/O or clock."""

from collections import OrderedDict
from contextlib import suppress
from datetime import date, datetime
from weakref import WeakSet

from flex_schemas.errors import FlexError
from flex_schemas.records import Issue
from flex_streams.client import _trust as trust
from flex_streams.client._assessment import Assessment, assess, unknown
from flex_streams.client._latest import Latest
from flex_streams.client._order import Allowance, Order, OrderCheck
from flex_streams.client._statuses import Held, Statuses
from flex_streams.kafka import KafkaProblem, Serde, Topic, UndecodableRecord

_NO_FEED = "no feed has a status yet. Are a bridge and the agents running?"


class Touched:
    """The issues that were written to, each with the revision that it had before, if it had one."""

    def __init__(self) -> None:
        #: What their keys start and end with.
        self.scope = ("", "")
        self.keys: OrderedDict[str, int | None] = OrderedDict()


class View:
    """One thread at a time may use it."""

    def __init__(
        self, serde: Serde, feeds: tuple[str, ...], *, stale_seconds: float, with_issues: bool
    ) -> None:
        self.statuses = Statuses(serde, with_issues=with_issues)
        self.issues: Latest[Issue] = Latest(serde, Topic.ISSUES, backlog=8, ordered=False)
        self.with_issues = with_issues
        #: Why it is no longer kept current.
        self.broken: str | None = None
        self.watchers: WeakSet[Touched] = WeakSet()
        self._feeds = feeds
        self._stale_seconds = stale_seconds

    def feeds(self) -> tuple[str, ...]:
        """Those that were named, or else the one that has a status; nothing while there is none."""
        if not self._feeds:
            found = sorted(self.statuses)
            if len(found) > 1:
                shown = ", ".join(found[:20]) + (", ..." if len(found) > 20 else "")
                raise FlexError(f"there are {len(found)} feeds, so name one (--feed): {shown}")
            self._feeds = tuple(found)
        return self._feeds

    def wants(self, key: str) -> bool:
        return bool(key) and (not self._feeds or key.partition("/")[0] in self._feeds)

    def put(self, topic: Topic, key: str, value: bytes | None) -> None:
        if topic is Topic.FEEDS:
            self.statuses.put(key, value)
            return
        for touched in self.watchers or ():
            if key not in touched.keys and _within(key, touched.scope):
                touched.keys[key] = self._revision(key)
        self.issues.put(key, value)

    def clear(self) -> None:
        for topic, held in (Topic.FEEDS, self.statuses), (Topic.ISSUES, self.issues):
            for key in list(held):
                self.put(topic, key, None)
        self.settle({})

    def settle(self, read: dict[int, int]) -> None:
        """Follows each run of `put`, with how far the issues have now been read."""
        self.statuses.settle(read, self._feeds)

    def held(self, feed: str) -> Held | str:
        return self.broken or self.statuses.held(feed)

    def verdicts(self, day: date | None, now: datetime) -> list[Assessment]:
        return [self._assess(feed, day, now) for feed in self.feeds()] or [unknown(None, day, _NO_FEED)]

    def keys(self, scope: tuple[str, str]) -> list[str]:
        return sorted(key for key in self.issues if _within(key, scope))

    def check(self, order: Order, now: datetime, allow: frozenset[Allowance]) -> OrderCheck:
        footings = [
            trust.footing(feed, self.held(feed), order.day, now, self._stale_seconds, allow)
            for feed in self.feeds()
        ]
        if len(footings) > 1:
            return trust.check_among(order, footings, allow, self.issues.get)
        only = footings[0] if footings else trust.unavailable(None, order.day, _NO_FEED)
        return trust.check(order, only, allow, self.issues.get)

    def _assess(self, feed: str, day: date | None, now: datetime) -> Assessment:
        if isinstance(held := self.held(feed), str):
            return unknown(feed, day, held)
        day = day or held.latest.business_day
        status, read = held.resting_on(day)
        return assess(status, day, now, self._stale_seconds, issues_read=read)

    def _revision(self, key: str) -> int | None:
        with suppress(UndecodableRecord, KafkaProblem):
            issue = self.issues.get(key)
            return issue.revision if issue else None
        return None


def scope_of(source: Assessment) -> tuple[str, str]:
    """What the keys of a feed's issues for a day start and end with."""
    return f"{source.feed}/", f"/{source.business_day}"


def _within(key: str, scope: tuple[str, str]) -> bool:
    return key.startswith(scope[0]) and key.endswith(scope[1])
