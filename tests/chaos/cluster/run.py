"""Supervises two hosts, two workers and three brokers, and harms them by a plan while the exchange plays."""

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

from flex_streams.kafka import ensure_topics
from flex_streams.settings import load_settings
from flexbus.stack._process import Child, free_ports
from tests.chaos.cluster.brokers import SESSION_SECONDS as BROKER_SESSION_SECONDS
from tests.chaos.cluster.exchange import Exchange
from tests.chaos.cluster.plan import NAMES, Harm, Part, Point
from tests.chaos.cluster.service import Service
from tests.chaos.cluster.witness import Witness
from tests.chaos.compare import compare, hold_own_recordings
from tests.chaos.nursery import write_whole
from tests.support.kafka import fresh_prefix

FEED = "chaos"
_ROOT = Path(__file__).parents[2]
_PATIENCE_SECONDS = 240
_TURN_SECONDS = 0.1
#: The three parts are harmed side by side, but none runs further ahead in the plan than this.
_WINDOW = 12
_SESSION_SECONDS = 3
#: By then another has taken the place of one that is away. Some absences are too short for that.
_REPLACED_SECONDS = 4


class Chaos:
    """`play` returns the comparison. A fault is a generator, which yields whenever it has to wait."""

    def __init__(self, cluster, folder, seed, *, fenced=True, say=lambda _: None):
        self.landed = Counter()
        self._cluster, self._folder, self._say = cluster, folder, say
        self._rng = random.Random(seed)
        ports = free_ports(2, socket.SOCK_DGRAM)
        self._exchange = Exchange(seed, ports)
        self.truth = self._exchange.truth
        self._environment = {key: value for key, value in os.environ.items() if "FLEXBUS_" not in key} | {
            "PYTHONPATH": os.pathsep.join(filter(None, [str(_ROOT), os.environ.get("PYTHONPATH")])),
            "CHAOS_FOLDER": str(folder),
            "CHAOS_VICTIM": "tests.chaos.cluster.victim",
            "CHAOS_UNFENCED": "" if fenced else "1",
        }
        prefix = fresh_prefix()

        def config(caller, port=ports[0]):
            path = folder / f"{caller or 'witness'}.toml"
            path.write_text(
                f'feed = "{FEED}"\n{self._exchange.settings_toml(port)}\n[kafka]\nprefix = "{prefix}"\n'
                f'bootstrap_servers = "{cluster.servers(caller)}"\npartitions = 2\n'
            )
            return path

        self.settings = load_settings(text=config(None).read_text())
        commands = {
            name: [
                "bridge",
                "--host",
                name,
                "--clock",
                "feed",
                "--port",
                port,
                "--state-dir",
                folder / name,
                "--config",
                config(name, port),
            ]
            for name, port in zip(NAMES[Part.HOST], ports, strict=True)
        }
        for name in NAMES[Part.WORKER]:
            commands[name] = ["agents", "--session-timeout", _SESSION_SECONDS, "--config", config(name)]
        self._services = {name: Service(name, command, folder) for name, command in commands.items()}
        self._hosts = [self._services[name] for name in NAMES[Part.HOST]]
        #: Those that a fault has in hand, and that the supervisor leaves alone.
        self._harmed = set()

    def play(self, plan):
        ensure_topics(self.settings.kafka)
        self._cluster.compact_eagerly(self.settings.kafka)
        with ExitStack() as stack:
            self._thread = stack.enter_context(ThreadPoolExecutor(1))
            stack.callback(self._exchange.close)
            command = [sys.executable, "-m", "tests.chaos.nursery"]
            self._nursery = Child("the nursery", command, self._folder / "nursery.log", self._environment)
            stack.callback(self._nursery.kill)
            for service in self._services.values():
                service.start()
            witness = self._witness = stack.enter_context(Witness(self.settings, self.truth))
            self._drive([], "a start", self._all_up, lambda: None)
            self._drive([], "a first status", lambda: witness.statuses, self._burst)
            self._drive(plan, "a client's prices", lambda: witness.prices and self._all_up(), self._burst)
            self._drive([], "the hosts", self._hosts_are_level, self._exchange.clock)
            self._exchange.clock(final=True)
            self._drive(
                [], "the last status", lambda: any(one.ended for one in witness.statuses), lambda: None
            )
            witness.look()
            for service in self._services.values():
                service.send(signal.SIGTERM)
            self._harmed = set(self._services)
            for service in self._services.values():
                self._drive([], f"the exit of {service.name}", service.has_stopped, lambda: None)
        states = [self._folder / host.name for host in self._hosts]
        result = compare(
            self.settings, states[0] / "merged", [one / "recording" for one in states], witness.statuses
        )
        hold_own_recordings(result, self.settings, self._folder.glob("*/recording"))
        result.hold_witness(witness)
        return result

    def _drive(self, plan, what, done, play):
        waiting, running = list(plan), {}
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while waiting or running or not done():
            for fault in waiting[:_WINDOW]:
                if fault.part not in running:
                    waiting.remove(fault)
                    running[fault.part] = (fault, self._carry_out(fault))
            play()
            self._witness.poll()
            for part, (fault, progress) in list(running.items()):
                if next(progress, "done") == "done":
                    del running[part]
                    self.landed[fault] += 1
                    self._say(f"fault {self.landed.total()}: {fault}")
                    deadline = time.monotonic() + _PATIENCE_SECONDS
            self._supervise()
            if time.monotonic() > deadline:
                awaited = [str(fault) for fault, _ in running.values()] or what
                raise TimeoutError(f"still waiting for {awaited}; the logs are in {self._folder}")
            time.sleep(_TURN_SECONDS)

    def _burst(self):
        """A day lasts seconds here, and what a host brings after its day has ended is not merged."""
        self._exchange.burst(past_midnight=self._exchange.is_at_midnight and self._hosts_are_level())

    def _hosts_are_level(self):
        return all(host.reached == self._exchange.time_ns for host in self._hosts)

    def _all_up(self):
        return all(service.is_up for service in self._services.values())

    def _carry_out(self, fault):
        if fault.part is Part.BROKER:
            yield from self._harm_broker(
                fault.harm, self._cluster.brokers[self._rng.choice(NAMES[fault.part])]
            )
            return
        services = [self._services[name] for name in NAMES[fault.part]]
        yield from _until(lambda: all(one.is_up for one in services))
        if fault.part is Part.HOST:
            yield from _until(lambda: not self._exchange.is_at_midnight)
        number = signal.SIGSTOP if fault.harm is Harm.FREEZE else signal.SIGKILL
        if fault.point is not Point.ANY_TIME:
            write_whole(
                self._folder / f"{fault.part}.order", json.dumps({"point": fault.point, "signal": number})
            )
            service = yield from _until(lambda: next((one for one in services if one.take_obeyed()), None))
        else:
            service = self._rng.choice(services)
            yield from _pause(self._rng.uniform(0, 0.5))
            if fault.harm is Harm.CUT:
                yield from self._cut_off(service.name)
                return
            service.send(number)
        self._harmed.add(service.name)
        if fault.harm is Harm.FREEZE:
            yield from self._thaw(service, fault)
        else:
            yield from _until(lambda: service.status is not None)
            if fault.harm is Harm.WIPE:
                (self._folder / service.name).rename(self._folder / f"wiped-{time.monotonic_ns()}")
            elif fault.part is Part.HOST:
                yield from self._absence()  # or it would always take back the lead itself
            service.start()
        self._harmed.remove(service.name)

    def _thaw(self, service, fault):
        if fault.point is Point.ANY_TIME:
            yield from self._absence()
        else:
            yield from _pause(_SESSION_SECONDS)
            statuses, seen = self._witness.statuses, len(self._witness.statuses)
            yield from _until(lambda: len(statuses) > seen + 1 or self._is_stuck_at_midnight())
        if is_stopped := self._rng.random() < 0.3:
            service.send(signal.SIGTERM)  # as `systemctl stop` does
        service.send(signal.SIGCONT)
        if is_stopped:
            yield from _until(lambda: service.status is not None)
            service.start()

    def _is_stuck_at_midnight(self):
        return self._exchange.is_at_midnight and bool(self._harmed & set(NAMES[Part.HOST]))

    def _harm_broker(self, harm, broker):
        seconds = BROKER_SESSION_SECONDS + 2
        if harm is Harm.CUT:
            yield from self._cut_off(broker.name, seconds)
        elif harm is Harm.FREEZE:
            broker.send(signal.SIGSTOP)
            try:
                yield from self._absence(seconds)
            finally:
                if broker.pid:
                    broker.send(signal.SIGCONT)
        else:
            broker.kill()
            if harm is Harm.WIPE:
                broker.wipe()
            yield from self._off_loop(broker.restart)
        while not (yield from self._off_loop(self._cluster.is_whole)):
            pass

    def _cut_off(self, name, seconds=_REPLACED_SECONDS):
        self._cluster.cut(name)
        try:
            yield from self._absence(seconds)
        finally:
            self._cluster.join(name)

    def _absence(self, seconds=_REPLACED_SECONDS):
        yield from _pause(seconds * min(1, self._rng.uniform(0, 2)))

    def _off_loop(self, call):
        future = self._thread.submit(call)
        yield
        yield from _until(future.done)
        return future.result()

    def _supervise(self):
        self._nursery.check()
        for service in self._services.values():
            if service.name in self._harmed or service.status is None or service.said("obeyed"):
                continue
            if not service.could_not_reach_kafka():
                raise service.failure(f"stopped by itself with status {service.status}")
            service.start()


def _until(condition):
    while not (value := condition()):
        yield
    return value


def _pause(seconds):
    end = time.monotonic() + seconds
    yield from _until(lambda: time.monotonic() > end)
