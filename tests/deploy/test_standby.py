"""A primary and a standby on the example settings, with a worker and a client, through a bad morning."""

import signal
import socket
import subprocess
import sys
from collections import deque
from contextlib import ExitStack
from datetime import date, time

import pytest
from prometheus_client.parser import text_string_to_metric_families

from flex_schemas import jst
from flex_schemas.markers import MARKER_PREFIX
from flex_simulator import simulate
from flex_simulator.sending import Sender
from flexbus import Client
from flexbus.stack._process import Child, free_ports, server_ports
from tests.agents.support import Worker
from tests.bridge.rig import get
from tests.deploy.examples import on_loopback, unmet_selectors
from tests.support.kafka import wait_for

pytestmark = pytest.mark.kafka

DAY = date(2026, 1, 6)
SCENARIO = {"date": DAY, "seed": 1, "market": {"size": 20, "new_listing": False}}
FLEXBUS = [sys.executable, "-m", "flexbus"]


class Host:
    """A bridge with a port of its own, so that it can lose what the other hears. Feed time is the test's."""

    def __init__(self, name, feed, kafka, folder, stack, *flags):
        (self._port,), (metrics,) = free_ports(1, socket.SOCK_DGRAM), server_ports(1)
        self.url = f"http://127.0.0.1:{metrics}"
        self.process = Child(
            name,
            [
                *(*FLEXBUS, "bridge", "--config", str(on_loopback(name, self._port, folder, feed))),
                *("--bootstrap-servers", kafka.bootstrap_servers, "--prefix", kafka.prefix),
                *("--clock", "feed", "--allow-replay", "--metrics-port", str(metrics), *flags),
            ],
            folder / f"{name}.log",
        )
        stack.callback(self.process.kill)
        self._sender = stack.enter_context(Sender(port=self._port))
        self._now_ns = jst.ns_at(DAY, time(7, 45))

    def hear_the_morning(self, *faults):
        self.process.wait_until(lambda: get(f"{self.url}/readyz"), 120)
        day = simulate(SCENARIO | {"faults": faults}, port=self._port).datagrams()
        self._to_come = deque(one for one in day if not one.payload.startswith(MARKER_PREFIX))
        self.hear_more()

    def hear_more(self):
        """Two more seconds of the day."""
        self._now_ns += 2_000_000_000
        while self._to_come[0].time_ns < self._now_ns:
            self._sender.send(self._to_come.popleft())
        self._sender.clock(self._now_ns)


def limits(client):
    return {(one.exchange, one.code): (one.lower_limit, one.upper_limit) for one in client.issues()}


def test_the_client_fails_over_and_a_repair_brings_it_back(kafka_settings, tmp_path):
    truth = {
        (exchange, code): (price.lower_limit, price.upper_limit) if price else (None, None)
        for (day, exchange, code), (_, price, _) in simulate(SCENARIO).truth.items()
        if day == DAY
    }
    with ExitStack() as stack:
        worker = Worker(kafka_settings, tmp_path)
        stack.callback(worker.stop, signal.SIGKILL)
        primary = Host("host-a.toml", "prod", kafka_settings, tmp_path, stack)
        standby = Host("host-b.toml", "prod-standby", kafka_settings, tmp_path, stack)
        (elsewhere := tmp_path / "merged").mkdir()  # some alerts ask for metrics that only a host has
        host = Host("host-a.toml", "prod-merged", kafka_settings, elsewhere, stack, "--host", "a")
        dead_line = {"kind": "line_down", "group": 3, "at": "07:15", "until": "12:00"}
        primary.hear_the_morning({"kind": "drop", "group": 2, "tag": "BP", "count": 3}, dead_line)
        standby.hear_the_morning()
        client = stack.enter_context(Client(["prod", "prod-standby"], kafka=kafka_settings, stale_seconds=5))

        def wait_until(*statuses):
            def reached():
                primary.hear_more()
                standby.hear_more()
                return tuple(one.status for one in client.verdicts()) == statuses

            wait_for(reached, f"verdicts {statuses}")

        wait_until("damaged", "complete")
        assert client.verdict().feed == "prod-standby"
        assert limits(client) == truth

        of_a_host = wait_for(lambda: get(f"{host.url}/metrics"), "a host's metrics")
        pages = [get(f"{primary.url}/metrics"), of_a_host, worker.get("/metrics")[1]]
        samples = [
            one for page in pages for kin in text_string_to_metric_families(page) for one in kin.samples
        ]
        assert unmet_selectors(samples) == []
        assert not {code for _, code in truth} & {value for one in samples for value in one.labels.values()}

        recording = tmp_path / f"prod-standby/recording/{DAY}.pcap"
        repair = [*FLEXBUS, "repair", recording, "--state-dir", tmp_path / "prod"]
        done = subprocess.run(repair, capture_output=True, text=True)
        assert (done.returncode, done.stdout) == (0, "prod: filled 3 of 3 missing messages\n"), done.stderr
        wait_until("complete", "complete")
        assert (client.verdict().feed, limits(client)) == ("prod", truth)

        primary.process.kill()
        wait_until("UNKNOWN", "complete")
        assert (client.verdict().feed, limits(client)) == ("prod-standby", truth)
