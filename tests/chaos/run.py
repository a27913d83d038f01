"""Supervises a bridge, workers and a broker, and kills them by a plan while the exchange plays."""

import json
import os
import random
import signal
import socket
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from flex_streams.kafka import Topic, TopicReader, ensure_topics
from flex_streams.settings import load_settings
from flexbus.stack._process import Child, free_ports
from tests.chaos.compare import compare
from tests.chaos.exchange import Exchange
from tests.chaos.nursery import Service, write_whole
from tests.chaos.plan import IN_RECOVERY, TIMED
from tests.chaos.victim import STARTING
from tests.support.kafka import fresh_prefix, wait_for

FEED = "chaos"
_ROOT = Path(__file__).parents[2]
_PATIENCE_SECONDS = 240
_TURN_SECONDS = 0.1
#: Parts are killed side by side, but none runs further ahead in the plan than this.
_WINDOW = 4


class Chaos:
    """`play` returns the comparison. `landings` counts kills by where the dead process says it was."""

    def __init__(self, broker, folder, seed, *, workers=2, guarded=True, say=lambda _: None):
        self.landings = Counter()
        self._broker, self._folder, self._say = broker, folder, say
        self._rng = random.Random(seed)
        self._orders = 0
        self._broker_back = None
        self._broker_away_at = -float("inf")
        (port,) = free_ports(1, socket.SOCK_DGRAM)
        self._exchange = Exchange(seed, port)
        config = folder / "chaos.toml"
        config.write_text(
            f'feed = "{FEED}"\n{self._exchange.settings_toml}\n'
            f'[kafka]\nbootstrap_servers = "{broker.bootstrap_servers}"\n'
            f'prefix = "{fresh_prefix()}"\npartitions = 2\n'
        )
        self._environment = {key: value for key, value in os.environ.items() if "FLEXBUS_" not in key} | {
            "PYTHONPATH": os.pathsep.join(filter(None, [str(_ROOT), os.environ.get("PYTHONPATH")])),
            "CHAOS_FOLDER": str(folder),
            "CHAOS_UNGUARDED": "" if guarded else "1",
        }
        self.settings = load_settings(text=config.read_text())
        bridge = ["bridge", "--clock", "feed", "--port", port, "--state-dir", folder / "state"]
        worker = ["agents", "--session-timeout", 2]
        commands = {"bridge": bridge} | {f"worker-{n + 1}": worker for n in range(workers)}
        self._services = [Service(name, [*one, "--config", config], folder) for name, one in commands.items()]

    def play(self, plan):
        ensure_topics(self.settings.kafka)
        with ExitStack() as stack:
            self._thread = stack.enter_context(ThreadPoolExecutor(1))
            stack.callback(self._exchange.close)
            command = [sys.executable, "-m", "tests.chaos.nursery"]
            self._nursery = Child("the nursery", command, self._folder / "nursery.log", self._environment)
            stack.callback(self._nursery.kill)
            for service in self._services:
                service.start()
            statuses = stack.enter_context(TopicReader(self.settings.kafka, Topic.FEEDS, key=FEED))
            self._drive([], "a first status", lambda: statuses.poll(0))
            self._drive(plan, "every part", self._all_up)
            self._exchange.close()
            self._wait_for_the_end(statuses)
            for service in self._services:
                self._stop(service)
        return compare(self.settings, self._folder / "state" / "recording")

    def _drive(self, plan, what, done):
        waiting, running = list(plan), {}
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while waiting or running or not done():
            for step in waiting[:_WINDOW]:
                if step[0].part not in running:
                    waiting.remove(step)
                    running[step[0].part] = (step, self._carry_out(step))
            self._exchange.burst(heard=self._services[0].is_up)
            dead = self._bury()
            for part, (_, progress) in list(running.items()):
                if next(progress, "done") == "done":
                    del running[part]
                    deadline = time.monotonic() + _PATIENCE_SECONDS
            for service in dead:  # only now, or a recovery could be over before the order to die in it
                service.start()
            if time.monotonic() > deadline:
                awaited = [str(point) for step, _ in running.values() for point in step] or what
                logs = [str(service.failure("is alive")) for service in self._services]
                raise TimeoutError("\n".join([f"still waiting for {awaited} in {self._folder}", *logs]))
            time.sleep(_TURN_SECONDS)

    def _carry_out(self, step):
        for point in step:
            if point.part == "broker":
                yield from self._kill_broker(point)
            elif point in TIMED:
                yield from self._kill_from_outside(point)
            else:
                yield from self._order(point)

    def _pause(self, most_seconds):
        until = time.monotonic() + self._rng.uniform(0, most_seconds)
        while time.monotonic() < until:
            yield

    def _kill_broker(self, point):
        while not self._broker_is_up():
            yield
        yield from self._pause(3)
        self._broker.kill()
        self._broker_back = self._thread.submit(self._broker.restart)
        self._landed(point)

    def _kill_from_outside(self, point):
        service = self._rng.choice([one for one in self._services if one.name.startswith(point.part)])
        while not service.is_up:
            yield
        yield from self._pause(2)
        service.send(signal.SIGKILL)
        wait_for(lambda: service.status, f"death of {service.name}")
        self._landed(f"{point}, {service.said('doing') or STARTING}")
        service.start()

    def _order(self, point):
        self._orders += 1
        passes = 0 if point in IN_RECOVERY else self._rng.randint(0, 3)
        order = {"number": self._orders, "point": point, "passes": passes}
        write_whole(self._folder / f"{point.part}.order", json.dumps(order))
        before = self.landings[point]
        while self.landings[point] == before:
            yield

    def _bury(self):
        """Accounts for those that have ended, and returns them."""
        self._nursery.check()
        if not self._broker_is_up():
            self._broker_away_at = time.monotonic()
        dead = [service for service in self._services if service.status is not None]
        for service in dead:
            status = service.status
            if status == -signal.SIGKILL and (order := service.said("obeyed")):
                self._landed(json.loads(order)["point"])
            elif not self._could_not_start(service, status):
                raise service.failure(f"stopped by itself with status {status}")
        return dead

    def _could_not_start(self, service, status):
        """A worker exits if it starts while the broker is away. Nothing else may end by itself."""
        starting = service.name != "bridge" and service.said("doing") == STARTING
        return status == 2 and starting and time.monotonic() - self._broker_away_at < 30

    def _landed(self, where):
        self.landings[where] += 1
        self._say(f"kill {self.landings.total()}: {where}")

    def _broker_is_up(self):
        if self._broker_back and self._broker_back.done():
            self._broker_back, restart = None, self._broker_back
            restart.result()
        return self._broker_back is None

    def _all_up(self):
        return self._broker_is_up() and all(service.is_up for service in self._services)

    def _stop(self, service):
        service.send(signal.SIGTERM)
        wait_for(lambda: service.status is not None, f"exit of {service.name}")
        if service.status:
            raise service.failure(f"answered SIGTERM with status {service.status}")

    def _wait_for_the_end(self, statuses):
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not any(one.record.ended for one in statuses.poll()):
            for service in self._bury():
                service.start()
            if time.monotonic() > deadline:
                raise TimeoutError(f"the feed's status never ended; the logs are in {self._folder}")
