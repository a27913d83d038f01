"""What the `flex_feed` fixture gives a test."""

import datetime as dt
import math
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import SupportsFloat

from flex_schemas import jst
from flex_schemas.errors import FlexError
from flex_schemas.records import Anomaly, BasePrice, BatchKind, ControlKind, Issue, IssueInformation, Verdict
from flex_simulator import Simulation, load_scenario, simulate
from flex_simulator.scenario import Scenario, ScenarioSource
from flex_streams._lookup import Day, day_named, exchange_named
from flex_streams.client import Client
from flex_streams.kafka import Topic, producer_config, topic_name
from flex_streams.settings import Settings
from flexbus._scenario_rules import check_rules
from flexbus.testing import _seen
from flexbus.testing._cluster import Place
from flexbus.testing._exchange import Exchange, line_numbers
from flexbus.testing._issues import Issues, Price, batch_of, key_of, typed
from flexbus.testing._link import Link
from flexbus.testing._seen import NotSeen
from flexbus.testing._view import View
from flexbus.testing._workers import variables

__all__ = ["NotSeen", "SimulatedFeed"]

_Time = dt.time | str

_SMALL_MARKET = 50
_TIMEOUT = 60
_BATCHES = (BatchKind.ISSUE_INFORMATION, BatchKind.BASE_PRICE, BatchKind.CB_BASE_PRICE)


def _time(value: _Time) -> dt.time:
    try:
        return value if isinstance(value, dt.time) else dt.time.fromisoformat(value)
    except (TypeError, ValueError):
        raise FlexError(f"{value!r} is not a time of day, such as '07:40'") from None


class SimulatedFeed:
    """A test's own exchange, bridge, agents and topics. It is for one thread.

    Feed time stands still unless the test moves it, and times of day are JST. A call that sends returns once
    its events are in Kafka. A wait returns once the agents have published all that follows from what was
    sent. Since nothing more can then come, it raises NotSeen at once if what it wants is not there.
    """

    #: The feed's name in every record and key.
    name = "test"

    def __init__(self, place: Place) -> None:
        self.bootstrap_servers: str = producer_config(place.kafka)["bootstrap.servers"]
        #: What this test's topics start with.
        self.prefix = place.kafka.prefix
        self._place = place
        self._issues = Issues()
        self._view = View(place, self.name)
        self._run: tuple[Exchange, Link] | None = None
        self._closed = False
        self._resources = ExitStack()
        self._resources.callback(self._view.close)

    @property
    def environment(self) -> dict[str, str]:
        """The `FLEXBUS_*` variables that point a command, or a `Client()`, at this feed."""
        values = variables(self._place.kafka) | {"bootstrap_servers": self.bootstrap_servers}
        return {f"FLEXBUS_{name.upper()}": value for name, value in (values | {"feed": self.name}).items()}

    @property
    def now(self) -> dt.datetime:
        """Feed time."""
        if self._run is None:
            raise FlexError("the feed has no time until something is sent, or start() is called")
        return jst.to_datetime(self._run[0].now_ns).astimezone(jst.JST)

    def topic(self, name: str) -> str:
        """The full name of `events`, `issues`, `issue-changes`, `anomalies` or `feeds`."""
        if name not in list(Topic):
            raise FlexError(f"there is no topic {name!r}: use one of {', '.join(Topic)}")
        return topic_name(self._place.kafka, Topic(name))

    def client(self) -> Client:
        """A client that knows all that has been sent so far. It is closed with the test."""
        self.wait_for_agents()
        client = Client(self.name, kafka=self._place.kafka, stale_seconds=math.inf)
        return self._resources.enter_context(client)

    def play(
        self,
        scenario: ScenarioSource | None = None,
        *,
        until: _Time | None = None,
        date: Day | None = None,
        size: int | None = None,
        seed: int | None = None,
        issues: str | Path | None = None,
        prices: str | Path | None = None,
    ) -> Simulation:
        """Play a shipped scenario, a file, a dictionary or a faultless day, and wait for the agents.

        `until` ends it at that time of its last day, for the test to go on by hand. The other arguments
        are `simulate`'s, but a market that nothing sizes has 50 issues.
        """
        __tracebackhide__ = True
        market = load_scenario(scenario or {}).market
        if size is None and market.invented and not (issues or prices or "size" in market.model_fields_set):
            size = _SMALL_MARKET
        simulation = simulate(
            scenario, date=day_named(date), size=size, seed=seed, issues=issues, prices=prices
        )
        check_rules(simulation.scenario, scenario)
        until_ns = None if until is None else jst.ns_at(simulation.days[-1], _time(until))
        settings = tomllib.loads(simulation.settings_toml())
        exchange, link = self._begin(simulation, dt.time(), settings)
        link.carry(exchange.follow(simulation.datagrams(), until_ns))
        self._issues = Issues()
        for (day, _, _), truth in simulation.truth.items():
            if day == exchange.day and truth.information:
                self._issues.remember(truth.information)
            if day == exchange.day and truth.price:
                self._issues.remember(truth.price)
        self.wait_for_agents()
        return simulation

    def start(self, date: Day | None = None, at: _Time = "07:40") -> None:
        """Start a business day, by default today or the last one. The first send does so too."""
        exchange, link = self._begin(simulate(date=day_named(date), size=1), _time(at), {})
        exchange.start()
        link.carry(exchange.take())

    def send_batches(self, prices: Mapping[str, Price] | None = None, *, exchange: str = "XTKS") -> None:
        """Send whole II and BP batches of every issue so far, and of these codes at these prices."""
        market = exchange_named(exchange)
        if prices is not None and not hasattr(prices, "items"):
            raise FlexError("send_batches() takes codes and their prices, such as {'7203': 2800}")
        with self._sending() as sender:
            bodies: list[IssueInformation | BasePrice] = []
            for code, price in () if prices is None else prices.items():
                key = key_of(code, market)
                bodies.append(self._issues.describe(key, sender.day, sender.layout, {}))
                bodies.append(self._issues.price(key, sender.day, price, {}))
            for body in bodies:  # only now, so that a mistake changes nothing
                self._issues.remember(body)
            for kind in _BATCHES:
                if group := sender.carrier(kind):
                    sender.batch(group, kind, self._issues.batch(kind, sender.day))

    def send_issue(self, code: str, *, exchange: str = "XTKS", **facts: object) -> None:
        """Send an issue's facts as an update. Those not given are as last sent, or else plausible."""
        with self._sending() as sender:
            self._update(
                sender, self._issues.describe(key_of(code, exchange), sender.day, sender.layout, facts)
            )

    def send_price(self, code: str, price: Price, *, exchange: str = "XTKS", **fields: object) -> None:
        """Send a base price as an update. Limits and tick table follow the day's rules unless given."""
        with self._sending() as sender:
            self._update(sender, self._issues.price(key_of(code, exchange), sender.day, price, fields))

    def send_health_check(self, group: int | None = None) -> None:
        """Send a health check on a group, or on all."""
        with self._sending() as exchange:
            for one in exchange.scenario.groups if group is None else [exchange.group(group)]:
                exchange.control(one, ControlKind.HEALTH_CHECK)

    def send_bytes(self, payload: bytes, *, group: int = 1, line: str | None = None) -> None:
        """Send a datagram as it is, on line `A`, `B` or both. It uses up no sequence number."""
        if not isinstance(payload, bytes) or len(payload) > 65_507:
            raise FlexError("a datagram is bytes, and at most 65,507 of them")
        with self._sending() as exchange:
            exchange.transmit(exchange.group(group), payload, line_numbers(line))

    @contextmanager
    def dropping(self, *, group: int | None = None, line: str | None = None) -> Iterator[None]:
        """Lose what is sent by hand inside the block: all of it, or only one group's or one line's."""
        with self._sending() as exchange:
            loss = (None if group is None else exchange.group(group).number, line_numbers(line))
        exchange.losses.append(loss)
        try:
            yield
        finally:
            exchange.losses.remove(loss)

    def advance(self, seconds: float = 0, *, to: _Time | None = None, health_checks: bool = True) -> None:
        """Move feed time by so many seconds, or to a time of the day, with each minute's health checks."""
        with self._sending() as exchange:
            is_number = isinstance(seconds, SupportsFloat) and math.isfinite(seconds)
            if not is_number or (to is None) == (not seconds):
                raise FlexError("advance() takes either a number of seconds or to=")
            to_ns = (
                exchange.now_ns + round(float(seconds) * 1e9)
                if to is None
                else jst.ns_at(exchange.day, _time(to))
            )
            if to_ns < exchange.now_ns:
                raise FlexError(f"feed time is {self.now:%H:%M:%S.%f} and cannot go back")
            exchange.advance(to_ns, health_checks=health_checks)

    def wait_for_agents(self, timeout: float = _TIMEOUT) -> None:
        """Return once all that follows from what was sent is on the topics."""
        __tracebackhide__ = True
        self._catch_up("the agents", timeout)

    def wait_for_issue(
        self,
        code: str,
        *,
        exchange: str = "XTKS",
        day: Day | None = None,
        timeout: float = _TIMEOUT,
        **fields: object,
    ) -> Issue:
        """The issue as it now is, which must have these fields. `day` is the feed's by default."""
        __tracebackhide__ = True
        (market, code), wanted, day = key_of(code, exchange), typed(Issue, fields), day_named(day)
        self._catch_up(f"the issue {market}/{code}", timeout)
        return _seen.issue(self._view, market, code, day, wanted)

    def wait_for_anomaly(
        self, kind: str, *, status: str = "raised", timeout: float = _TIMEOUT, **fields: object
    ) -> Anomaly:
        """The first anomaly of a kind that has had this status and these fields."""
        __tracebackhide__ = True
        wanted = typed(Anomaly, {"kind": kind, "status": status, **fields})
        self._catch_up(f"the anomaly {kind}", timeout)
        return _seen.anomaly(self._view, wanted)

    def wait_for_verdict(
        self, status: str = "complete", *, day: Day | None = None, timeout: float = _TIMEOUT
    ) -> Verdict:
        """The verdict as it now is, which must be this one. By default it is on the feed's business day."""
        __tracebackhide__ = True
        wanted, day = typed(Verdict, {"status": status})["status"], day_named(day)
        self._catch_up(f"the verdict {status}", timeout)
        return _seen.verdict(self._view, wanted, day)

    def anomalies(self) -> list[Anomaly]:
        """Wait for the agents, and give each raising and resolution so far, in order of time."""
        __tracebackhide__ = True
        self.wait_for_agents()
        return self._view.anomalies()

    def delete(self) -> None:
        """Delete the topics and the agents' group now, rather than after the test."""
        self._close()
        self._place.delete()

    def _close(self) -> None:
        self._closed = True
        self._resources.close()

    def _check_open(self) -> None:
        if self._closed:
            raise FlexError("this feed has been deleted, or its test is over")

    def _begin(
        self, simulation: Simulation, at: dt.time, profile: Mapping[str, object]
    ) -> tuple[Exchange, Link]:
        self._check_open()
        day = simulation.days[0]
        if self._run:
            exchange, link = self._run
            if day <= exchange.day:
                raise FlexError(f"the feed has reached {exchange.day}: give a later date than that")
            exchange.finish()
            link.carry(exchange.take())
        link = Link(Settings.model_validate({**profile, "kafka": self._place.kafka}), self.name)
        self._resources.callback(link.close)
        scenario: Scenario = simulation.scenario.model_copy(update={"date": day})
        self._run = (Exchange(scenario, jst.ns_at(day, at)), link)
        return self._run

    @contextmanager
    def _sending(self) -> Iterator[Exchange]:
        self._check_open()
        if self._run is None:
            self.start()
        assert self._run
        exchange, link = self._run
        if exchange.started != exchange.day:
            exchange.start()
        try:
            yield exchange
        finally:
            link.carry(exchange.take())

    def _update(self, exchange: Exchange, body: IssueInformation | BasePrice) -> None:
        if (group := exchange.carrier(batch_of(body))) is None:
            raise FlexError(f"no group of the scenario carries {batch_of(body)}")
        exchange.message(group, body)
        self._issues.remember(body)

    def _catch_up(self, what: str, timeout: float) -> None:
        __tracebackhide__ = True
        self._check_open()
        position = self._run and self._run[1].position
        if position is not None and not self._view.catch_up(position, timeout):
            raise _seen.timed_out(self._view, what, timeout, self._place.last_words())
