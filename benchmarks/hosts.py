"""Two hosts that make one feed: the delay, the memory in a burst, and the time to fail over."""

import os
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import count, pairwise
from multiprocessing.connection import Connection
from statistics import median
from typing import Any

from benchmarks import live, wire
from benchmarks.bench import FLEXBUS, Bench, Figure, beside, require_equal, timed_command, wait_until
from flex_schemas.capture import Datagram
from flex_streams.bridge import Bridge
from flex_streams.kafka import Serde, Topic, TopicReader
from flex_streams.settings import KafkaSettings, Settings

_RATE, _SECONDS = 100, 8
_FAULTS = {
    "is killed": signal.SIGKILL,
    "freezes": signal.SIGSTOP,
    "is stopped for an upgrade": signal.SIGTERM,
}
_feeds = (f"merged{number}" for number in count())


def _host(pipe: Connection, settings: Settings) -> None:
    """Answers each question with its process id, whether it leads, and its peak memory."""
    stopping: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, _: stopping.append(number))
    with Bridge(settings) as bridge:
        pipe.send("ready")
        while not stopping:
            if pipe.poll(0.05):
                pipe.recv()
                pipe.send((os.getpid(), bridge.leads, live.peak_megabytes("self")))


@contextmanager
def _two_hosts(
    bench: Bench, kafka: KafkaSettings, port: int, clock: str
) -> Iterator[list[Callable[[], Any]]]:
    feed, hosts = next(_feeds), []
    with ExitStack() as stack:
        for name in "ab":
            bridge = {"host": name, "clock": clock, "port": port, "state_dir": bench.folder / feed / name}
            settings = Settings.model_validate({"feed": feed, "kafka": kafka, "bridge": bridge})
            hosts.append(stack.enter_context(beside(_host, settings)))
        yield hosts


def _longest_pause(kafka: KafkaSettings, datagrams: list[Datagram], leader: int, fault: int) -> float:
    """Between first copies of events, while the leader meets its fault a second into steady traffic."""
    arrived: dict[int, float] = {}
    with wire.sending_socket() as sender, TopicReader(kafka, Topic.EVENTS, from_start=False) as reader:

        def consume(seconds: float) -> bool:
            for received in reader.poll(seconds):
                arrived.setdefault(received.record.sequence, time.monotonic())
            return len(arrived) >= len(datagrams)

        began = time.monotonic()
        for number, datagram in enumerate(datagrams):
            while (left := began + number / _RATE - time.monotonic()) > 0:
                consume(left)
            sender.sendto(datagram.payload, (datagram.address, datagram.port))
            if number == _RATE:
                os.kill(leader, fault)
        wait_until(lambda: consume(0.01), "every event", 0)
    require_equal("the numbers sent and consumed", sorted(arrived), list(range(1, len(datagrams) + 1)))
    return max(later - earlier for earlier, later in pairwise(sorted(arrived.values())))


def rows(bench: Bench) -> Iterator[Figure]:
    kafka, port = bench.kafka("hosts"), wire.free_port()
    day, serde = bench.capture(), Serde(kafka)
    traffic = wire.traffic(bench.capture(issues=1000) if bench.quick else day, port)
    line = [one for one in traffic if one.address == wire.LINES[0]]

    def delays() -> list[float]:
        with _two_hosts(bench, kafka, port, "wall"):
            return live.delays(kafka, line[:4000], lambda value: serde.decode(Topic.EVENTS, value).sequence)

    runs = [delays() for _ in bench.runs]
    p50, p99 = (median(run[percentile - 1] for run in runs) for percentile in (50, 99))
    yield Figure(
        "Two hosts: datagram to consumer at 1,000 a second", f"p50 {p50:.1f} ms, p99 {p99:.1f} ms", "1 s"
    )

    with (
        _two_hosts(bench, kafka, port, "feed") as hosts,
        TopicReader(kafka, Topic.EVENTS, from_start=False) as reader,
    ):
        timed_command(*FLEXBUS, "replay", day, "--topspeed", "--port", port)
        ids = {received.record.id for received in reader.follow(3)}
        require_equal("the counts of events and messages", len(ids), len(wire.traffic(day, port)) // 2)
        peak = max(ask()[2] for ask in hosts)
    yield Figure("Two hosts: peak memory with the whole market at `--topspeed`", f"{peak:.0f} MB", "150 MB")

    for words, fault in _FAULTS.items():
        pauses = []
        for _ in bench.runs:
            with _two_hosts(bench, kafka, port, "wall") as hosts:
                (leader,) = (pid for pid, leads, _ in (ask() for ask in hosts) if leads)
                pauses.append(_longest_pause(kafka, line[: _RATE * _SECONDS], leader, fault))
        yield Figure(
            f"Two hosts: longest pause in events when the leader {words}", f"{max(pauses):.1f} s", "5 s"
        )
