"""The verbs of `flex_feed`: a test's arguments, turned into the exchange's."""

import datetime as dt
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal, InvalidOperation
from functools import partial
from typing import SupportsFloat

from msgspec.structs import replace

from flex_schemas.errors import FlexError
from flex_schemas.records import BatchKind
from flex_simulator import IssueTruth
from flex_simulator._exchange._verbs import Exchange, check_line
from flex_simulator.market import Listing
from flex_simulator.market._changes import with_facts, with_price
from flex_simulator.market._listing import Key
from flex_streams._lookup import Day, day_named, exchange_named, feed_code

Price = Decimal | int | float | str
Time = dt.time | str

_BATCHES = (BatchKind.ISSUE_INFORMATION, BatchKind.BASE_PRICE, BatchKind.CB_BASE_PRICE)


def key_of(code: str, exchange: str) -> Key:
    return exchange_named(exchange), feed_code(code)


def time_named(value: Time) -> dt.time:
    try:
        return value if isinstance(value, dt.time) else dt.time.fromisoformat(value)
    except (TypeError, ValueError):
        raise FlexError(f"{value!r} is not a time of day, such as '07:40'") from None


def _yen(price: Price) -> Decimal:
    try:
        if (yen := Decimal(str(price))).is_finite() and yen > 0:
            return yen
    except InvalidOperation:
        pass
    raise FlexError(f"{price!r} is not a price")


def _priced(price: Decimal, fields: Mapping[str, object], issue: Listing, day: dt.date) -> Listing:
    """An issue that has had a price keeps its tick table, so that a test can send one that is on no tick."""
    kept = {} if "BP" in issue.unsaid else {"tick_table": issue.table}
    return with_price(replace(issue, awaits_first_trade=False), day, price, {**kept, **fields})


class Hand(ABC):
    """A call returns once its events are in Kafka."""

    @abstractmethod
    def _exchange(self) -> Exchange:
        """The exchange, in a day that has started."""

    def send_batches(self, prices: Mapping[str, Price] | None = None, *, exchange: str = "XTKS") -> None:
        """Send whole II and BP batches of every issue so far, and of these codes at these prices.

        From 17:35 on they are the evening's, for the next business day.
        """
        market = exchange_named(exchange)
        if prices is not None and not hasattr(prices, "items"):
            raise FlexError("send_batches() takes codes and their prices, such as {'7203': 2800}")

        def listed_at(price: Decimal, issue: Listing, day: dt.date) -> Listing:
            return replace(_priced(price, {}, issue, day), unsaid=frozenset())

        given = () if prices is None else prices.items()
        changes = {key_of(code, market): partial(listed_at, _yen(price)) for code, price in given}
        self._exchange().send_batches(_BATCHES, changes)

    def send_issue(self, code: str, *, exchange: str = "XTKS", **facts: object) -> None:
        """Send an issue's facts as an update. Those not given are as last sent, or else plausible."""
        sender = self._exchange()
        sender.revise(
            key_of(code, exchange), partial(with_facts, facts=facts, layout=sender.market.layout), "II"
        )

    def send_price(self, code: str, price: Price, *, exchange: str = "XTKS", **fields: object) -> None:
        """Send a base price as an update. Limits and tick table follow the day's rules unless given."""
        self._exchange().revise(key_of(code, exchange), partial(_priced, _yen(price), fields), "BP")

    def list_issue(self, code: str, price: Price | None = None, **facts: object) -> None:
        """List a new stock now. `price` is its centre price, until `send_price` gives it a base price."""
        self.happen("listing", code, price=price, **facts)

    def delist(self, code: str, *, exchange: str | None = None) -> None:
        """Announce that an issue is to be delisted. The next evening's list leaves it out."""
        self.happen("delisting", code, exchange=exchange)

    def happen(self, kind: str, code: str, **keys: object) -> None:
        """Let a scenario's event, such as `ex_dividend`, happen now, and send what it changes as updates."""
        self._exchange().happen(kind, {"code": code, **keys})

    def resend(self, batch: str | None = None) -> None:
        """Send one kind of batch again, such as `base_price`, or every kind."""
        kinds = [kind for kind in BatchKind if kind is not BatchKind.UNKNOWN]
        if batch is not None and batch not in kinds:
            raise FlexError(f"there is no batch {batch!r}; choose from {', '.join(kinds)}")
        self._exchange().send_batches([kind for kind in kinds if batch in (None, kind)])

    def send_health_check(self, group: int | None = None) -> None:
        """Send a health check on a group, or on all."""
        self._exchange().send_health_check(group)

    def send_bytes(self, payload: bytes, *, group: int = 1, line: str | None = None) -> None:
        """Send a datagram as it is, on line `A`, `B` or both. It uses up no sequence number."""
        self._exchange().send_bytes(payload, group, line)

    @contextmanager
    def fault(self, kind: str, **keys: object) -> Iterator[None]:
        """Let a scenario's fault, such as `silence`, befall all that it matches inside the block."""
        exchange = self._exchange()
        number = exchange.start_fault({"kind": kind, **keys})
        try:
            yield
        finally:
            self._stop_fault(exchange, number)

    @contextmanager
    def dropping(self, *, group: int | None = None, line: str | None = None) -> Iterator[None]:
        """Lose what is sent inside the block: all of it, or only one group's or one line's."""
        check_line(line)
        with self.fault("drop", group=group, line=line):
            yield

    def advance(self, seconds: float = 0, *, to: Time | None = None, health_checks: bool = True) -> None:
        """Move feed time by so many seconds, or to a time of the day, with each minute's health checks."""
        if not (isinstance(seconds, SupportsFloat) and math.isfinite(seconds)):
            raise FlexError("advance() takes either a number of seconds or to=")
        clock = None if to is None else time_named(to)
        self._exchange().advance(float(seconds) or None, clock, health_checks=health_checks)

    def roll(self) -> None:
        """Play the rest of the day, with its evening's batches, and the next business day until 08:00."""
        self._exchange().roll()

    def reset(self) -> None:
        """Stop the faults, and open the market as it first was, on a later business day."""
        self._exchange().reset()

    def truth(self, code: str, *, exchange: str = "XTKS", day: Day | None = None) -> IssueTruth:
        """What the exchange now means for an issue, whatever the faults."""
        sender, (market, code) = self._exchange(), key_of(code, exchange)
        return sender.truth(code).get((day_named(day) or sender.market.today.day, market, code), IssueTruth())

    @abstractmethod
    def _stop_fault(self, exchange: Exchange, number: int) -> None:
        """Stop it, unless that has happened already."""
