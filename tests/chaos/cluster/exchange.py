"""Plays one faulty day after another to two hosts, each of which loses its own share, and keeps the truth."""

import random
from collections import defaultdict
from datetime import date
from typing import NamedTuple

from flex_schemas import jst, wire
from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.markers import MARKER_PREFIX, Clock, Source, encode_marker
from flex_simulator import simulate
from flex_simulator.sending import Sender
from tests.support.days import GROUPINGS, lossy_day

#: The share of the messages that a host loses on both lines, and the other then hears.
_OWN_LOSS = 0.1
_MOST_IN_A_BURST = 30
_UPDATES = [f"{7 + minute // 60:02d}:{minute % 60:02d}" for minute in range(43, 90, 2)]


class Price(NamedTuple):
    """One BP of the exchange's, and where it stands in its group's numbering."""

    sent_on: date
    group: int
    sequence: int
    values: tuple


def values_of(priced):
    return priced.base_price, priced.lower_limit, priced.upper_limit


def _traffic(simulation):
    return (one for one in simulation.datagrams() if not one.payload.startswith(MARKER_PREFIX))


class Exchange:
    def __init__(self, seed, ports):
        #: Each issue's prices in the order sent, by business day, exchange and code.
        self.truth = defaultdict(list)
        self.time_ns = 0
        self._rng = random.Random(seed)
        self._ports = ports
        self._groups = GROUPINGS[seed % len(GROUPINGS)]
        first = self._simulation(date(2025, 6, 2))
        self._settings_toml = first.settings_toml()
        self._datagrams = self._days_from(first)
        self._next = next(self._datagrams)
        self._sender = Sender(port=ports[0])

    def settings_toml(self, port):
        return self._settings_toml.replace(f":{self._ports[0]}", f":{port}")

    @property
    def is_at_midnight(self):
        return bool(self.time_ns) and jst.day_of(self._next.time_ns) != jst.day_of(self.time_ns)

    def burst(self, *, past_midnight):
        if self.time_ns:
            self.clock()  # for a host that has just started
        for _ in range(self._rng.randint(1, _MOST_IN_A_BURST)):
            if self.is_at_midnight and not past_midnight:
                return
            past_midnight, datagram, self._next = False, self._next, next(self._datagrams)
            if datagram.time_ns // 1_000_000 != self.time_ns // 1_000_000:
                self.time_ns = datagram.time_ns
                self.clock()
            deaf = int(random.Random(datagram.payload).random() / _OWN_LOSS)
            for number, port in enumerate(self._ports):
                if number != deaf:
                    self._sender.transmit(datagram.payload, datagram.address, port)

    def clock(self, *, final=False):
        marker = encode_marker(Clock(self.time_ns, Source.SIMULATED, self._sender.run, final))
        for port in self._ports:
            self._sender.transmit(marker, CLOCK_ADDRESS, port)

    def close(self):
        self._sender.close()

    def _simulation(self, day):
        scenario = lossy_day(self._rng.randrange(1 << 30)) | {"date": day, "groups": self._groups}
        if self._rng.random() < 0.1:
            scenario["market"]["size"] = 300  # more than one page of the agents' table
        updates = [
            {
                "kind": "base_price",
                "code": "7203",
                "at": at,
                "day": number,
                "price": self._rng.randint(100, 2999),
            }
            for at in _UPDATES
            for number in (1, 2)
        ]
        scenario["events"] += updates
        # After a restart of the numbering, a status does not say which of the exchange's messages it follows.
        scenario["faults"] = [one for one in scenario["faults"] if one["kind"] != "sequence_restart"]
        self._learn(simulate(scenario | {"faults": []}))
        return simulate(scenario, port=self._ports[0])

    def _learn(self, faultless):
        found = {}
        for datagram in _traffic(faultless):
            if datagram.payload[wire.layouts.HEADER_SIZE :].startswith(b"BP"):
                message = wire.decode(datagram.payload)
                found[jst.day_of(datagram.time_ns), message.group, message.sequence] = message.body
        for place, body in sorted(found.items()):
            self.truth[body.business_day, body.exchange, body.code].append(Price(*place, values_of(body)))

    def _days_from(self, simulation):
        while True:
            yield from _traffic(simulation)
            simulation = self._simulation(simulation.next_day)
