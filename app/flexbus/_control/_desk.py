"""Works an exchange that sends multicast to a stack, and waits for the stack's agents."""

import socket
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from threading import Lock
from typing import Self

from flex_schemas import jst
from flex_schemas.capture import Datagram
from flex_schemas.errors import FlexError
from flex_simulator import Simulation
from flex_simulator._exchange._multicast import Multicast
from flex_simulator._exchange._requests import parse
from flex_simulator._exchange._verbs import Exchange
from flex_simulator.scenario.values import Section
from flex_streams.bridge._receiving.sockets import granted_bytes
from flex_streams.kafka import Topic, TopicReader
from flex_streams.settings import Settings
from flexbus._control._verbs import State, Verb
from flexbus.stack import Stack, StackError

_PATIENCE_SECONDS = 60
#: A paused exchange has its status published this often, so that no consumer finds it stale.
_BEAT_SECONDS = 1
#: After a longer real wait a running clock loses time, so that a slow host does not fall ever further behind.
_LONGEST_STEP_SECONDS = 1
#: What a datagram may take of a receive buffer, as `granted_bytes` measures it.
_BUFFER_BYTES_EACH = 1200


class Closed(FlexError):
    """The exchange sends nothing at this time of day."""


class ExchangeDesk:
    """Open, and paused, when its `with` block begins. Threads may share it: they take turns."""

    def __init__(self, simulation: Simulation, stack: Stack, settings: Settings) -> None:
        self.exchange: Exchange = Exchange(simulation._course(live=True, ends=False), self._send)
        network = simulation.scenario.network
        waits = settings.rules.gap_wait_seconds + abs(network.lag_seconds) + network.jitter_seconds
        self._settle_seconds = int(waits) + 1
        self._window = _datagrams_held(settings.bridge.receive_buffer_bytes)
        self._stack = stack
        self._turn = Lock()
        self._closing = False
        self._speed = 0.0
        self._moved_at = self._shown_at = time.monotonic()
        self._shown_ns = 0

    def __enter__(self) -> Self:
        with ExitStack() as resources:
            self._statuses = resources.enter_context(
                TopicReader(self._stack.kafka, Topic.FEEDS, key=self._stack.feed)
            )
            self._multicast = Multicast(self._stack.port)
            resources.callback(self._multicast.close)
            self.exchange.roll()
            self._show()
            self._resources = resources.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        with self._turn:
            self._resources.close()

    def do(self, verb: Verb, keys: Mapping[str, object]) -> Section:
        """Return once consumers can see the effect. Raises Mistake or Closed before anything has changed."""
        request = parse(verb.request, keys)
        with self._turn:
            self._check()
            exchange = self.exchange
            if verb.nature == "sends" and not exchange.course.is_open:
                raise Closed(
                    f"the exchange is closed at {exchange.now:%Y-%m-%d %H:%M:%S} JST: roll to the next day"
                )
            answer = verb.act(self, request, keys)
            if verb.nature in ("sends", "settles"):
                exchange.advance(self._settle_seconds)  # a message behind a hole waits for feed time
            if verb.nature != "reads":
                exchange.make_room()
                self._show()
            return answer if isinstance(answer, Section) else self._state()

    def run_at(self, speed: float) -> None:
        self._speed, self._moved_at = speed, time.monotonic()

    def keep_time(self) -> None:
        """Call this a few times a second."""
        with self._turn:
            now = time.monotonic()
            if self._speed:
                self.exchange.advance(min(now - self._moved_at, _LONGEST_STEP_SECONDS) * self._speed)
                self.exchange.make_room()
                self._moved_at = now
            if self._speed or now - self._shown_at >= _BEAT_SECONDS:
                self._show()

    def _state(self) -> State:
        course = self.exchange.course
        faults = [
            {"fault": number, **self.exchange.keys_of(number), "taken": stage.chosen.taken}
            for number, stage in course.pipeline.started.items()
        ]
        return State(
            now=self.exchange.now,
            business_day=course.market.today.day,
            open=course.is_open,
            speed=self._speed,
            faults=faults,
        )

    def _send(self, datagrams: Iterator[Datagram]) -> None:
        """No more is sent at a time than the bridge's sockets hold, so nothing is lost but by a fault."""
        multicast = self._multicast
        for count, datagram in enumerate(datagrams):
            if not count % 16 and max(multicast.sent.values(), default=0) + 16 >= self._window:
                self._show()
            multicast.send(datagram)

    def _show(self) -> None:
        """Wait until the agents have published all that follows from what was sent."""
        time_ns = self._multicast.stand_still()
        self._shown_at = time.monotonic()
        self._read_statuses(0)
        while self._shown_ns < time_ns:
            self._check()
            if time.monotonic() - self._shown_at > _PATIENCE_SECONDS:
                raise StackError(
                    f"the agents have not caught up with the exchange after {_PATIENCE_SECONDS} s. "
                    f"Is Kafka well, and is nothing else sending to UDP port {self._stack.port}?"
                )
            self._read_statuses(0.1)

    def _read_statuses(self, seconds: float) -> None:
        for received in self._statuses.poll(seconds):
            if received.record:
                self._shown_ns = jst.to_ns(received.record.as_of)

    def _check(self) -> None:
        if self._closing:
            raise StackError("the exchange is stopping")
        self._stack.check()


def _datagrams_held(wanted_bytes: int) -> int:
    """How many a socket can hold if it asks for a receive buffer as the bridge does."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        with suppress(OSError):  # some systems refuse where Linux grants less
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, wanted_bytes)
        return granted_bytes(probe) // _BUFFER_BYTES_EACH
