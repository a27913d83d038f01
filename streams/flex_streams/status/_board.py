"""All that the page shows, folded from the topics' messages. It does no I/O but through its Serde."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, datetime
from typing import Any

from confluent_kafka import Message
from pydantic import ValidationError

from flex_schemas import codes
from flex_schemas.errors import FlexError
from flex_schemas.jst import JST
from flex_schemas.records import FeedStatus, Issue, JournalRecord, Quality, Source
from flex_streams._explain.records import Story
from flex_streams._lookup import exchange_named, feed_code
from flex_streams.client import _trust as trust
from flex_streams.client._assessment import staleness
from flex_streams.client._order import Allowance, Order, OrderCheck
from flex_streams.client._statuses import Statuses
from flex_streams.kafka import KafkaProblem, Serde, Topic, UndecodableRecord
from flex_streams.settings import FeedProfile
from flex_streams.status._explained import Running
from flex_streams.status._freshness import OUTAGE, Freshness
from flex_streams.status._history import History
from flex_streams.status._shelf import Shelf
from flex_streams.status._views import DayView, FeedSummary, IssueView, Matches

_log = logging.getLogger(__name__)

MOST_FEEDS = 24
TOPICS = (Topic.FEEDS, Topic.ANOMALIES, Topic.ISSUE_CHANGES, Topic.ISSUES, Topic.JOURNAL)

#: Issues are kept for the days shown, the next business day, and days that the exchange named by mistake.
_SPARE_SHELVES = 3
_INDEXED_AT_ONCE = 200


class NotFound(FlexError):
    """There is no such feed, day or issue."""


class NotKnownYet(FlexError):
    """The answer may be in what has not been read from Kafka."""


class _Feed:
    def __init__(self, name: str, days: int) -> None:
        self.history = History(name, days)
        self.explained = Running(name, days)
        self.shelves: dict[date, Shelf] = {}
        self.profile = ("", FeedProfile())
        self.last_status: FeedStatus | None = None
        #: Kafka's timestamp of its latest message.
        self.written = 0

    @property
    def production(self) -> bool:
        return self.last_status is not None and self.last_status.production

    def name_of(self, key: str, day: date) -> str | None:
        with suppress(KafkaProblem):  # a name is not worth the page, when the registry is away
            issue = self.shelves[day].get(key) if day in self.shelves else None
            return issue.name if issue else None
        return None


class Board:
    """Keeps `days` days of the feeds that were written to last. One thread at a time may use it.

    `outage` says why Kafka is not being read, if so.
    """

    def __init__(
        self,
        serde: Serde,
        *,
        days: int,
        stale_seconds: float,
        default: str | None,
        outage: Callable[[], str | None],
    ) -> None:
        #: The topics whose past has not been read to its end.
        self.unread = frozenset(TOPICS)
        self._outage = outage
        self._serde = serde
        self._days = days
        self._stale_seconds = stale_seconds
        self._default = default
        self._feeds: dict[str, _Feed] = {}
        self._statuses = Statuses(serde)
        self._passed = 0
        self._crowded = False

    def take(self, topic: Topic, messages: Sequence[Message]) -> None:
        statuses: dict[_Feed, list[bytes]] = {}
        for message in messages:
            key, value = (message.key() or b"").decode(errors="replace"), message.value()
            name, _, rest = key.partition("/")
            feed = self._admit(name, message.timestamp()[1]) if value else self._feeds.get(name)
            if feed is None:
                continue
            try:
                if topic is Topic.ISSUES:
                    self._take_issue(feed, rest, value)
                elif topic is Topic.FEEDS and value is None:
                    self._forget(name)
                elif topic is Topic.FEEDS and value:
                    self._statuses.put(name, value)
                    statuses.setdefault(feed, []).append(value)
                elif value:
                    self._take_record(feed, topic, self._serde.decode(topic, value))
            except (UndecodableRecord, ValidationError, ValueError, OverflowError) as error:
                self._pass(f"{topic} partition {message.partition()} offset {message.offset()}: {error}")
        for feed, values in statuses.items():
            self._take_statuses(feed, values)

    def settle(self, read: dict[int, int]) -> None:
        """Follows each run of `take`, with how far the issues have now been read."""
        self._statuses.settle(read, self._feeds)

    def prepare(self) -> bool:
        """Do a little of the work that the next story or search would wait for. False if there is none."""
        feeds = self._feeds.values()
        current = (feed.shelves.get(feed.last_status.business_day) for feed in feeds if feed.last_status)
        folded = any(feed.explained.prepare() for feed in feeds)
        return folded or any(shelf.index(_INDEXED_AT_ONCE) for shelf in current if shelf)

    def notes(self) -> tuple[str, ...]:
        shelves = (shelf for feed in self._feeds.values() for shelf in feed.shelves.values())
        passed = self._passed + sum(len(shelf.undecodable) for shelf in shelves)
        return (
            *[f"Records that could not be read, and are missing here: {passed:,}."] * bool(passed),
            *[f"Only the {MOST_FEEDS} feeds that were written to last are shown."] * self._crowded,
        )

    def feeds(self, now: datetime) -> tuple[FeedSummary, ...]:
        known = [feed for feed in self._feeds.values() if feed.history.days]
        known.sort(key=lambda feed: (self._rank(feed, now), feed.history.feed))
        return tuple(
            FeedSummary(
                feed.history.feed,
                feed.history.source,
                self._freshness(feed, now).verdicts[0].status,
                feed.production,
            )
            for feed in known
        )

    def day(self, name: str, day: date | None, now: datetime) -> DayView:
        feed = self._feed(name)
        history, freshness = feed.history, self._freshness(feed, now)
        *earlier, latest = days = history.days
        day = day or latest
        if day not in days:
            there = ", ".join(map(str, days))
            raise self._absent(
                f"day {day} of feed {name}", f"feed {name} has no day {day} here; it has {there}"
            )
        verdicts = {one: history.last_verdicts(one) for one in earlier} | {latest: freshness.verdicts}
        return history.view(
            day,
            verdicts[day],
            feed.name_of,
            days=history.summaries(verdicts),
            business_days=tuple(sorted({*feed.shelves, *(one.business_day for one in verdicts[latest])})),
            running=day == latest and not (feed.last_status and feed.last_status.ended),
            stale=freshness.stale,
            reception=feed.explained.reception(day),
        )

    def search(
        self, name: str, day: date | None, text: str, quality: Quality | None, limit: int, now: datetime
    ) -> Matches:
        day, shelf, freshness = self._shelf(name, day, now)
        keys = shelf.search(
            text, {held for held in Quality if quality in (None, freshness.quality(held, day))}
        )
        issues = map(freshness.issue, filter(None, map(shelf.get, keys[:limit])))
        return Matches(day, len(keys), tuple(issues), freshness.stale_for(day))

    def issue(self, name: str, day: date | None, exchange: str, code: str, now: datetime) -> IssueView:
        place = exchange_named(exchange)
        day, shelf, freshness = self._shelf(name, day, now)
        issue = shelf.get(f"{place}/{code}") or shelf.get(f"{place}/{feed_code(code)}")
        if issue is None:
            what = f"issue {place}/{code} for {day}"
            raise self._absent(what, f"feed {name} has no {what}", Topic.ISSUES)
        try:
            explanation = codes.explain(issue.code, on=day).to_json()
        except codes.InvalidCode as error:
            explanation = error.to_json()
        return IssueView(freshness.issue(issue), explanation, freshness.stale_for(day))

    def story(self, name: str, day: date | None, exchange: str, code: str, now: datetime) -> Story:
        feed, place = self._feed(name), exchange_named(exchange)
        day = day or self._freshness(feed, now).business_day
        what = f"story of {place}/{code} for {day}"
        if Topic.JOURNAL in self.unread:
            raise self._not_known(f"the {what}")
        if day <= (flooded := feed.explained.flooded):
            raise NotFound(f"the journal of {flooded} is too large to keep; flexbus explain has the {what}")
        if (stories := feed.explained.stories()) is None:
            raise NotKnownYet("the stories are being worked out from the journal")
        if story := stories.story(day, f"{place}/{code}") or stories.story(day, f"{place}/{feed_code(code)}"):
            return story
        raise self._absent(f"the {what}", f"the journal that was read has no {what}", Topic.JOURNAL)

    def check_order(self, name: str, order: Order, allow: frozenset[Allowance], now: datetime) -> OrderCheck:
        """As a client's: whatever is not known refuses the order."""
        unready = self._outage() or self.unread.intersection((Topic.FEEDS, Topic.ISSUES))
        held = str(self._not_known(f"feed {name}")) if unready else self._statuses.held(name)
        footing = trust.footing(name, held, order.day, now, self._stale_seconds, allow)

        def look_up(_: str) -> Issue | None:
            shelf = self._feeds[name].shelves.get(footing.day) if footing.day else None
            return shelf.latest.get(order.place) if shelf else None

        return trust.check(order, footing, allow, look_up)

    def _feed(self, name: str) -> _Feed:
        if name not in self._feeds or not self._feeds[name].history.days:
            raise self._absent(f"feed {name}", f"there is no feed {name}")
        return self._feeds[name]

    def _shelf(self, name: str, day: date | None, now: datetime) -> tuple[date, Shelf, Freshness]:
        feed = self._feed(name)
        if Topic.ISSUES in self.unread:  # even an issue that is held may have a later revision
            raise self._not_known(f"the issues of feed {name}")
        freshness = self._freshness(feed, now)
        day = day or freshness.business_day
        return day, feed.shelves.get(day) or Shelf(self._serde), freshness

    def _absent(self, what: str, denial: str, *topics: Topic) -> FlexError:
        """A thing is denied only when the topics that could hold it, by default all, have been read."""
        if self._outage() or self.unread.intersection(topics or TOPICS):
            return self._not_known(what)
        return NotFound(denial)

    def _not_known(self, what: str) -> NotKnownYet:
        why = OUTAGE if self._outage() else "the topics are still being read"
        return NotKnownYet(f"nothing is known yet of {what}: {why}")

    def _freshness(self, feed: _Feed, now: datetime) -> Freshness:
        problem = "the feed has no status yet. Are the agents running?"
        try:
            if status := self._statuses.get(feed.history.feed):
                return Freshness.of(status, now, self._stale_seconds, outage=bool(self._outage()))
        except (UndecodableRecord, KafkaProblem) as error:
            problem = str(error)
        day = feed.last_status.business_day if feed.last_status else feed.history.days[-1]
        return Freshness.without_status(day, problem)

    def _rank(self, feed: _Feed, now: datetime) -> tuple[float, ...]:
        """Lowest for the feed that an operator most wants to see."""
        status, live = feed.last_status, feed.history.source is Source.LIVE
        fresh = status is not None and not staleness(status, now, self._stale_seconds)
        running = status is not None and fresh and not status.ended
        named = feed.history.feed == self._default
        merits = (named, live and fresh, feed.production, running, live, fresh)
        # Running feeds keep their order, rather than trade places with each status.
        last_heard = (status.published_at or status.as_of).timestamp() if status and not running else 0
        return *(not merit for merit in merits), -last_heard

    def _admit(self, name: str, written: int) -> _Feed | None:
        if not name:
            self._pass("it has no key")
            return None
        if name not in self._feeds:
            if len(self._feeds) >= MOST_FEEDS:
                self._crowded = True
                spare = (feed for feed in self._feeds.values() if feed.history.feed != self._default)
                idlest = min(spare, key=lambda feed: feed.written)
                if idlest.written >= written and name != self._default:
                    return None
                self._forget(idlest.history.feed)
            self._feeds[name] = _Feed(name, self._days)
        feed = self._feeds[name]
        feed.written = max(feed.written, written)
        return feed

    def _forget(self, name: str) -> None:
        del self._feeds[name]
        self._statuses.put(name, None)

    def _pass(self, why: str) -> None:
        self._passed += 1
        if self._passed.bit_count() == 1:  # ever more rarely, so that a topic of junk cannot fill the log
            _log.warning("passed a record (%d so far): %s", self._passed, why[:400])

    def _take_issue(self, feed: _Feed, rest: str, value: bytes | None) -> None:
        key, _, text = rest.rpartition("/")
        day = date.fromisoformat(text)
        if day not in feed.shelves and value:
            feed.shelves[day] = Shelf(self._serde)
            if len(feed.shelves) > self._days + _SPARE_SHELVES:
                del feed.shelves[min(feed.shelves)]
        if day in feed.shelves:
            feed.shelves[day].put(key, value)

    def _take_record(self, feed: _Feed, topic: Topic, record: Any) -> None:
        history = feed.history
        history.source, history.mode = history.source or record.source, history.mode or record.mode
        if isinstance(record, JournalRecord):
            if record.profile != feed.profile[0]:
                feed.profile = (record.profile, FeedProfile.model_validate_json(record.profile))
            history.add_entries(record.entries, feed.profile[1])
            feed.explained.add(record.entries, feed.profile[1], record.source)
        elif topic is Topic.ANOMALIES:
            history.add_anomaly(record)
        else:
            history.add_change(record)

    def _take_statuses(self, feed: _Feed, values: list[bytes]) -> None:
        """Only a day's last status matters, so the others of a run are decoded only if the day has turned."""
        before = feed.last_status
        self._take_status(feed, values[-1])
        after = feed.last_status
        if not (before and after and _day_of(before) == _day_of(after)):
            for value in values[:-1]:
                self._take_status(feed, value)

    def _take_status(self, feed: _Feed, value: bytes) -> None:
        try:
            status: FeedStatus = self._serde.decode(Topic.FEEDS, value)
        except UndecodableRecord as error:
            self._pass(f"a status of {feed.history.feed}: {error}")
            return
        feed.history.add_status(status)
        if feed.last_status is None or status.revision >= feed.last_status.revision:
            feed.last_status, feed.history.source, feed.history.mode = status, status.source, status.mode


def _day_of(status: FeedStatus) -> date:
    return status.as_of.astimezone(JST).date()
