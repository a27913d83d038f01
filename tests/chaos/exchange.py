"""Plays one faulty day after another by multicast, for as long as it is asked to."""

import random
from datetime import date

from flex_schemas.markers import MARKER_PREFIX
from flex_simulator import simulate
from flex_simulator.sending import Sender
from tests.support.days import GROUPINGS, lossy_day

_MORE_FAULTS = [
    {"kind": "wrong_price"},
    {"kind": "wrong_isin"},
    {"kind": "unknown_value"},
    {"kind": "mismatch", "tag": "BP"},
    {"kind": "omit", "tag": "BP", "count": 2},
    {"kind": "missing_batch", "batch": "base_price"},
    {"kind": "missing_bracket", "batch": "issue_information"},
    {"kind": "line_down", "at": "07:45", "until": "08:05"},
    {"kind": "silence", "at": "08:10", "until": "08:15"},
    {"kind": "clock_skew", "at": "07:50", "until": "07:55"},
    {"kind": "stray", "at": "08:25", "group": 1},
]
_MOST_IN_A_BURST = 60
#: A start may take longer than a played day lasts. Missing whole days would leave little to compare.
_MOST_MISSED = 80


class Exchange:
    def __init__(self, seed, port):
        self._rng = random.Random(seed)
        self._port = port
        self._groups = GROUPINGS[seed % len(GROUPINGS)]
        first = self._simulation(date(2025, 6, 2))
        self.settings_toml = first.settings_toml()
        self._datagrams = self._days_from(first)
        self._sender = Sender(port=port)
        self._may_miss = 0

    def burst(self, *, heard):
        """Send a few datagrams. While nobody has `heard`, it soon stops and waits."""
        count = self._rng.randint(1, _MOST_IN_A_BURST)
        if heard:
            self._may_miss = self._rng.randint(0, _MOST_MISSED)
        else:
            count = min(count, self._may_miss)
            self._may_miss -= count
        for _ in range(count):
            self._sender.send(next(self._datagrams))

    def close(self):
        """Sends the final clock."""
        self._sender.close()

    def _simulation(self, day):
        scenario = lossy_day(self._rng.randrange(1 << 30)) | {"date": day, "groups": self._groups}
        if self._rng.random() < 0.1:
            scenario["market"]["size"] = 300  # more than one page of the agents' table
        for fault in self._rng.sample(_MORE_FAULTS, 3):
            scenario["faults"].append(fault | {"day": self._rng.randint(1, 2)})
        return simulate(scenario, port=self._port)

    def _days_from(self, simulation):
        while True:
            yield from (one for one in simulation.datagrams() if not one.payload.startswith(MARKER_PREFIX))
            simulation = self._simulation(simulation.next_day)
