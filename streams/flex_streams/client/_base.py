"""What the two clients share: their settings, and every answer that needs no waiting."""

from collections.abc import Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TypeVar
from weakref import WeakSet

from flex_schemas.errors import FlexError
from flex_schemas.records import Exchange, FeedStatus, Issue
from flex_streams._lookup import Day, day_named, exchange_named, feed_code
from flex_streams.client._assessment import Assessment, choose
from flex_streams.client._mirror import Mirror
from flex_streams.client._order import Account, Allowances, Number, OrderCheck, Side, allowances, order_of
from flex_streams.client._tail import Tail
from flex_streams.client._view import View, scope_of
from flex_streams.client._watches import IssueWatch, VerdictWatch, Watch
from flex_streams.kafka import KafkaProblem, Topic
from flex_streams.settings import KafkaSettings, load_settings

_Item = TypeVar("_Item")


class NotComplete(FlexError):
    """The time ran out before the verdict was complete."""

    def __init__(self, assessment: Assessment) -> None:
        super().__init__("; ".join([f"the verdict is {assessment.status.lower()}", *assessment.reasons]))
        self.assessment = assessment


class BaseClient:
    def __init__(
        self,
        feeds: str | Sequence[str] = (),
        *,
        bootstrap_servers: str | None = None,
        prefix: str | None = None,
        properties: str | Path | None = None,
        registry_url: str | None = None,
        config: str | Path | None = None,
        kafka: KafkaSettings | None = None,
        stale_seconds: float = 30,
        load_issues: bool = True,
        allow: Allowances = (),
    ) -> None:
        names = (feeds,) if isinstance(feeds, str) else tuple(feeds)
        if kafka is None:
            settings = load_settings(
                Path(config) if config else None,
                bootstrap_servers=bootstrap_servers,
                prefix=prefix,
                properties=properties,
                registry_url=registry_url,
            )
            kafka, names = settings.kafka, names or ((settings.feed,) if settings.feed else ())
        self._kafka = kafka
        self._allow = allowances(allow)
        self._new_mirror = partial(Mirror, kafka, names, stale_seconds=stale_seconds, with_issues=load_issues)
        self._started: Mirror | None = None
        self._tails: WeakSet[Tail] = WeakSet()
        self._made()

    def check_order(
        self,
        code: str,
        *,
        side: Side | str,
        quantity: Number,
        price: Number | None = None,
        account: Account | str = Account.PROPRIETARY,
        margin: bool = False,
        short_sale: bool = False,
        exchange: Exchange | str = Exchange.XTKS,
        day: Day | None = None,
        allow: Allowances = (),
    ) -> OrderCheck:
        """Whether the feed knows of anything against a new order, by default for today. It does no I/O.

        With no `price` it is a market order. `allow` adds to the client's own. Trouble with the feed refuses
        the order; arguments that describe no order raise FlexError.
        """
        order = order_of(
            code,
            side=side,
            quantity=quantity,
            price=price,
            account=account,
            margin=margin,
            short_sale=short_sale,
            exchange=exchange,
            day=day,
        )
        allowed = self._allow | allowances(allow) if allow else self._allow
        with self._mirror.changed:
            return self._with_issues().check(order, datetime.now(UTC), allowed)

    def verdict(self, day: Day | None = None) -> Assessment:
        """Whether a day, by default the feed's current business day, can be relied on now."""
        return choose(self.verdicts(day))

    def verdicts(self, day: Day | None = None) -> list[Assessment]:
        """Each feed's own verdict, in order of preference."""
        day = day_named(day)
        with self._mirror.changed:
            return self._mirror.view.verdicts(day, datetime.now(UTC))

    def issue(
        self, code: str, *, exchange: Exchange | str = Exchange.XTKS, day: Day | None = None
    ) -> Issue | None:
        """An issue as now known, whatever the verdict; None if the feed has no such issue for the day."""
        place = f"{exchange_named(exchange)}/{feed_code(code)}"
        with self._mirror.changed:
            self._raise_if_broken()
            view, source = self._with_issues(), self.verdict(day)
            return view.issues.get(f"{source.feed}/{place}/{source.business_day}")

    def issues(self, day: Day | None = None) -> list[Issue]:
        """All of a day's issues, by exchange and code."""
        with self._mirror.changed:
            self._raise_if_broken()
            view = self._with_issues()
            return [
                issue for key in view.keys(scope_of(self.verdict(day))) if (issue := view.issues.get(key))
            ]

    def status(self, feed: str | None = None) -> FeedStatus | None:
        """A feed's latest status as published, however stale: its groups, lines and counts."""
        with self._mirror.changed:
            return self._mirror.view.statuses.get(feed or self.verdict().feed or "")

    def _made(self) -> None:
        """The last step of construction."""

    @property
    def _mirror(self) -> Mirror:
        if self._started is None:
            raise FlexError("the client has not started: use `async with`, or await its start()")
        return self._started

    def _with_issues(self) -> View:
        if not (view := self._mirror.view).with_issues:
            raise FlexError("this client was made with load_issues=False")
        return view

    def _raise_if_broken(self) -> None:
        if broken := self._mirror.view.broken:
            raise KafkaProblem(broken)

    def _verdict_watch(self, day: Day | None) -> VerdictWatch:
        return VerdictWatch(partial(self.verdict, day_named(day)))

    def _issue_watch(self, day: Day | None, from_start: bool) -> IssueWatch:
        with self._mirror.changed:
            return IssueWatch(
                self._with_issues(), partial(self.verdict, day_named(day)), from_start=from_start
            )

    def _take(self, watch: Watch[_Item]) -> _Item | None:
        """A watch's next item. Once it has none, a client that has stopped reading raises why."""
        if self._mirror.closed:
            return None
        if (item := watch.take()) is None and not self._mirror.closed:
            self._raise_if_broken()
        return item

    def _event_tail(self, feed: str | None, from_start: bool, idle_seconds: float | None) -> Tail:
        feed = feed or self.verdict().feed
        return self._tail(Topic.EVENTS, (feed,) if feed else (), from_start, idle_seconds)

    def _anomaly_tail(self, from_start: bool, idle_seconds: float | None) -> Tail:
        with self._mirror.changed:
            return self._tail(Topic.ANOMALIES, self._mirror.view.feeds(), from_start, idle_seconds)

    def _tail(
        self, topic: Topic, feeds: tuple[str, ...], from_start: bool, idle_seconds: float | None
    ) -> Tail:
        tail = Tail(self._kafka, topic, feeds, from_start=from_start, idle_seconds=idle_seconds)
        with self._mirror.changed:
            self._tails.add(tail)
            tail.ended = self._mirror.closed
        return tail

    def _close(self) -> None:
        self._mirror.close()
        with self._mirror.changed:
            tails = list(self._tails)
        for tail in tails:
            tail.close()
