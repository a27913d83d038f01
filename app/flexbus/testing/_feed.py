"""What the `flex_feed` fixture gives a test."""

import datetime as dt
import math
import socket
import time
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from flex_schemas import jst
from flex_schemas.addresses import DEFAULT_PORT
from flex_schemas.capture import Capture, Datagram
from flex_schemas.errors import FlexError
from flex_schemas.records import Anomaly, Issue, Verdict
from flex_simulator import Simulation, load_scenario, simulate
from flex_simulator._exchange._course import Course
from flex_simulator._exchange._market import Market
from flex_simulator._exchange._multicast import Multicast
from flex_simulator._exchange._verbs import Exchange
from flex_simulator.market._changes import typed
from flex_simulator.scenario import Scenario, ScenarioSource
from flex_streams._lookup import Day, day_named
from flex_streams.client import Client
from flex_streams.kafka import Topic, producer_config, topic_name
from flex_streams.settings import FeedProfile, Settings, load_settings
from flexbus._expectations import read_expectations
from flexbus._scenario_rules import check_rules
from flexbus.stack import free_ports
from flexbus.testing import _seen
from flexbus.testing._cluster import Place
from flexbus.testing._hand import Hand, Time, key_of, time_named
from flexbus.testing._link import Link
from flexbus.testing._seen import NotSeen
from flexbus.testing._view import View
from flexbus.testing._workers import variables

__all__ = ["NotSeen", "SimulatedFeed"]

_SMALL_MARKET = 50
_TIMEOUT = 60
#: Multicast rests for a millisecond after so many datagrams, so that a test's own receiver can keep up.
_BURST = 10


class SimulatedFeed(Hand):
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
        self._view = View(place, self.name)
        self._link: Link | None = None
        #: None before the first day, and after a capture.
        self._running: Exchange | None = None
        self._played: Simulation | None = None
        self._multicast: Multicast | None = None
        self._clients: list[Client] = []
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
        if self._link is None:
            raise FlexError("the feed has no time until something is sent, or start() is called")
        return self._running.now if self._running else self._link.now

    def topic(self, name: str) -> str:
        """The full name of `events`, `issues`, `issue-changes`, `anomalies` or `feeds`."""
        if name not in list(Topic):
            raise FlexError(f"there is no topic {name!r}: use one of {', '.join(Topic)}")
        return topic_name(self._place.kafka, Topic(name))

    def client(self) -> Client:
        """A client that knows all that has been sent so far, and again after each wait.

        Its `check_order` allows this simulated or captured feed. It is closed with the test.
        """
        self.wait_for_agents()
        client = Client(
            self.name, kafka=self._place.kafka, stale_seconds=math.inf, allow=("simulated", "capture")
        )
        self._clients.append(client)
        return self._resources.enter_context(client)

    def multicast(self) -> int:
        """From now on, send every datagram by multicast on loopback as well. Gives the port, a free one."""
        self._check_open()
        if self._multicast is None:
            self._multicast = Multicast(free_ports(1, socket.SOCK_DGRAM)[0])
            self._resources.callback(self._multicast.close)
        return self._multicast.port

    def play(
        self,
        scenario: ScenarioSource | None = None,
        *,
        until: Time | None = None,
        date: Day | None = None,
        size: int | None = None,
        seed: int | None = None,
        issues: str | Path | None = None,
        prices: str | Path | None = None,
    ) -> Simulation:
        """Play a shipped scenario, a file, a dictionary or a faultless day, and wait for the agents.

        `until` stops it at that time of its last day, for the test to go on by hand. The other arguments
        are `simulate`'s, but a market that nothing sizes has 50 issues.
        """
        __tracebackhide__ = True
        loaded = load_scenario(scenario or {})
        sized = issues or prices or loaded.issues or "size" in loaded.market.model_fields_set
        if size is None and loaded.market.invented and not sized:
            size = _SMALL_MARKET
        simulation = simulate(
            scenario, date=day_named(date), size=size, seed=seed, issues=issues, prices=prices
        )
        check_rules(simulation.scenario, scenario)
        clock = None if until is None else time_named(until)
        self._begin(simulation._course(live=True), tomllib.loads(simulation.scenario.settings_toml()))
        self._played = simulation
        self.resume(clock)
        return simulation

    def resume(self, until: Time | None = None) -> None:
        """Let the scenario that `play` stopped go on, to its end or a time of its last day, and wait."""
        __tracebackhide__ = True
        self._check_open()
        if not (self._played and (exchange := self._running)):
            raise FlexError("there is no scenario to resume: see play(until=...)")
        course = exchange.course
        if until is None:
            datagrams = self._played._play_out(course)
        else:
            until_ns = jst.ns_at(max(self._played.days[-1], exchange.now.date()), time_named(until))
            if until_ns < course.now_ns:
                raise FlexError(f"feed time is {self.now:%H:%M:%S.%f} and cannot go back")
            datagrams = course.until(until_ns)
        with exchange.following_the_scenario():
            self._send(datagrams)
        self.wait_for_agents()

    def start(self, date: Day | None = None, at: Time = "07:40") -> None:
        """Start a business day, by default today or the last one. The first send does so too."""
        day, clock = simulate(date=day_named(date), size=1).days[0], time_named(at)
        scenario = Scenario.model_validate({"market": {"new_listing": False}})
        issues = self._running.market.carried_over() if self._running else []
        course = Course(
            scenario, Market(scenario, issues, day, trading=False), DEFAULT_PORT, live=True, ends=False
        )
        exchange = self._begin(course, {"tick_tables": scenario.wire.tick_tables.settings()})
        course.skip_to(jst.ns_at(day, clock))
        exchange.make_room()

    def replay(
        self,
        captures: str | Path | Sequence[str | Path],
        *,
        date: Day | None = None,
        config: str | Path | None = None,
        expect: str | Path | None = None,
    ) -> None:
        """Play captures, merged by time, and wait for the agents.

        `config` is a settings file for their feed, and `date` the day of a file with no timestamps. With
        `expect`, a scenario or a file from `flexbus cut`, they must raise exactly what it lists, and its
        settings are used unless there is a `config`.
        """
        __tracebackhide__ = True
        capture = Capture(captures, date=day_named(date))
        expected, text = read_expectations(expect) if expect else (None, "")
        settings = load_settings(Path(config)) if config else load_settings(text=text)
        profile = settings.model_dump(include=set(FeedProfile.model_fields)) if config or expect else {}
        if (first := next(capture.datagrams(), None)) is None:
            raise FlexError(f"{capture.name} holds no FLEX: {capture.stats.describe()}")
        self._relink(jst.day_of(first.time_ns), profile).replay(capture)
        self.wait_for_agents()
        if expected:
            _seen.as_expected(self._view, expected, first.time_ns)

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

    def _relink(self, day: dt.date, profile: Mapping[str, object]) -> Link:
        """End what is running, and give a bridge for what begins on a day."""
        self._check_open()
        if self._link and day <= self.now.date():
            raise FlexError(f"the feed has reached {self.now.date()}: give a later date than that")
        if self._running:
            self._send(self._running.course.close())
        self._running = self._played = None
        self._link = Link(Settings.model_validate({**profile, "kafka": self._place.kafka}), self.name)
        self._resources.callback(self._link.close)
        return self._link

    def _begin(self, course: Course, profile: Mapping[str, object]) -> Exchange:
        self._relink(course.market.today.day, profile)
        course.take_over()
        self._running = Exchange(course, self._send)
        return self._running

    def _exchange(self) -> Exchange:
        self._check_open()
        if self._link is None:
            self.start()
        if self._running is None:
            raise FlexError("a capture cannot be added to: start() or play() a later day")
        self._running.make_room()
        return self._running

    def _stop_fault(self, exchange: Exchange, number: int) -> None:
        if exchange is self._running and not self._closed and number in exchange.course.pipeline.started:
            exchange.stop_fault(number)

    def _send(self, datagrams: Iterator[Datagram]) -> None:
        assert self._link
        self._link.carry(_also_by(self._multicast, datagrams) if self._multicast else datagrams)

    def _catch_up(self, what: str, timeout: float) -> None:
        __tracebackhide__ = True
        self._check_open()
        if (position := self._link.position if self._link else None) is None:
            return
        if not self._view.catch_up(position, timeout):
            raise _seen.timed_out(self._view, what, timeout, self._place.last_words())
        if not all(client._mirror.reach(self.name, position, timeout) for client in self._clients):
            raise NotSeen(f"waited {timeout:g} s for {what}, and a client has not caught up with the agents")


def _also_by(multicast: Multicast, datagrams: Iterator[Datagram]) -> Iterator[Datagram]:
    for count, datagram in enumerate(datagrams, 1):
        multicast.send(datagram)
        if not count % _BURST:
            time.sleep(0.001)
        yield datagram
