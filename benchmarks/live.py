"""The live bridge, which records as it does in production: its highest rate with no loss, and its delay."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import median, quantiles

from confluent_kafka import Consumer, Producer, TopicPartition

from benchmarks import wire
from benchmarks.bench import (
    FLEXBUS,
    Bench,
    Figure,
    OutputsDiffer,
    Ratio,
    afresh,
    beside,
    require_equal,
    timed_command,
)
from flex_schemas.capture import Block, Datagram
from flex_simulator.sending import Sender
from flex_streams.bridge import Bridge
from flex_streams.bridge._publishing.writer import _LIVE_LINGER_MS
from flex_streams.kafka import RawReader, Serde, Topic, consumer_config, producer_config, topic_name
from flex_streams.settings import KafkaSettings, Settings

_BLOCK = 256
_STEP_DOWN = 0.8
_LOWEST_RATE = 2000
_feeds = (f"live{number}" for number in count())


def _settings(bench: Bench, kafka: KafkaSettings, port: int, clock: str) -> Settings:
    feed = next(_feeds)
    bridge = {"clock": clock, "port": port, "state_dir": bench.folder / feed}
    return Settings.model_validate({"feed": feed, "kafka": kafka, "bridge": bridge})


def _bridge(pipe: Connection, settings: Settings) -> None:
    """Answers with how many datagrams it dropped, and its peak memory."""
    with Bridge(settings) as bridge:
        pipe.send("ready")
        pipe.recv()
    dropped = bridge.registry.get_sample_value(
        "flexbus_bridge_dropped_datagrams_total", {"feed": bridge.feed}
    )
    pipe.send((dropped, peak_megabytes("self")))


def peak_megabytes(process: int | str) -> float:
    status = Path(f"/proc/{process}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def _bare_receiver(pipe: Connection, port: int) -> None:
    heard: list[bytes] = []
    with wire.joined(port) as sockets:
        pipe.send("ready")
        wire.receive(sockets, heard.append, pipe.poll)
    pipe.send(len(heard))


def _send(blocks: list[Block], port: int, rate: float) -> float:
    """Gives the rate that was reached."""
    sent = 0
    with Sender(port=port) as sender:
        began = time.monotonic()
        for block in blocks:
            wire.sleep_until(began + sent / rate)
            sent += sender.send_block(block)[0]
        return sent / (time.monotonic() - began)


def _highest_rate(attempt: Callable[[float], tuple[float, bool]]) -> float:
    """From the sender's top speed downwards, the first rate at which nothing is lost."""
    rate = math.inf
    while rate > _LOWEST_RATE:
        reached, whole = attempt(rate)
        if whole:
            return reached
        rate = reached * _STEP_DOWN
    raise OutputsDiffer("datagrams were lost at every rate")


def burst_rows(bench: Bench) -> Iterator[Ratio | Figure]:
    kafka, port = bench.kafka("burst"), wire.free_port()
    datagrams = wire.traffic(bench.capture(days=10), port)
    blocks = [Block.of(datagrams[at : at + _BLOCK]) for at in range(0, len(datagrams), _BLOCK)]
    peaks = []

    def events_so_far() -> int:
        with RawReader(kafka, Topic.EVENTS, from_start=False) as reader:
            return sum(reader.positions.values())

    def bare(rate: float) -> tuple[float, bool]:
        with beside(_bare_receiver, port) as finish:
            return _send(blocks, port, rate), finish() == len(datagrams)

    def bridge(rate: float) -> tuple[float, bool]:
        before = events_so_far()
        with beside(_bridge, _settings(bench, kafka, port, "feed")) as finish:
            reached = _send(blocks, port, rate)
            dropped, peak = finish()
        peaks.append(peak)
        if not dropped:
            require_equal("the counts of events and messages", events_so_far() - before, len(datagrams) // 2)
        return reached, not dropped

    theirs, ours = _highest_rate(bare), _highest_rate(bridge)
    work = f"Live burst of {len(datagrams):,} datagrams, highest rate with no loss"
    yield Ratio(work, "a bare `recv` loop", theirs, ours, 0.5, "a second")
    yield Figure("Peak memory of the live bridge in that burst", f"{max(peaks):.0f} MB", "150 MB")

    day = bench.capture()
    before = events_so_far()
    with beside(_bridge, _settings(bench, kafka, port, "feed")) as finish:
        timed_command(*FLEXBUS, "replay", day, "--topspeed", "--port", port)
        dropped, peak = finish()
    missing = len(wire.traffic(day, port)) // 2 - (events_so_far() - before)
    measured = f"{dropped:.0f} datagrams dropped, {missing} events missing, {peak:.0f} MB"
    yield Figure("The whole market at `--topspeed`", measured, "none lost")


def _bare_forwarder(pipe: Connection, port: int, kafka: KafkaSettings) -> None:
    # The bridge's linger. With none, a request for each datagram loads the broker, and this loop is slower.
    producer = Producer(producer_config(kafka) | {"linger.ms": _LIVE_LINGER_MS})
    topic = topic_name(kafka, Topic.EVENTS)
    with wire.joined(port, wire.LINES[:1]) as (line,):
        line.setblocking(True)
        pipe.send("ready")
        while True:
            payload = line.recv(2048)
            producer.produce(topic, payload, payload[28:40])


def _send_evenly(datagrams: list[Datagram]) -> list[float]:
    """A thousand a second. Gives the time of each."""
    times, began = [], time.monotonic()
    with wire.sending_socket() as sender:
        for number, datagram in enumerate(datagrams):
            wire.sleep_until(began + number / 1000)
            times.append(time.monotonic())
            sender.sendto(datagram.payload, (datagram.address, datagram.port))
    return times


def delays(
    kafka: KafkaSettings, datagrams: list[Datagram], sequence_of: Callable[[bytes], int]
) -> list[float]:
    """Percentiles, in milliseconds, without the first quarter, in which connections are made."""
    consumer = Consumer(consumer_config(kafka))
    with RawReader(kafka, Topic.EVENTS, from_start=False) as reader:
        consumer.assign([TopicPartition(reader.name, *place) for place in reader.positions.items()])
    arrivals: list[tuple[bytes, float]] = []
    with ThreadPoolExecutor(1) as thread:
        sending = thread.submit(afresh, _send_evenly, datagrams)
        while len(arrivals) < len(datagrams) and (message := consumer.poll(30)) is not None:
            arrivals.append((message.value() or b"", time.monotonic()))
    consumer.close()
    arrived = {sequence_of(value): at for value, at in arrivals}
    require_equal("the numbers sent and consumed", sorted(arrived), list(range(1, len(datagrams) + 1)))
    delays = [(arrived[number] - at) * 1000 for number, at in enumerate(sending.result(), 1)]
    return quantiles(delays[len(delays) // 4 :], n=100)


def latency_rows(bench: Bench) -> Iterator[Ratio]:
    kafka, port = bench.kafka("latency"), wire.free_port()
    datagrams = [one for one in wire.traffic(bench.capture(), port) if one.address == wire.LINES[0]][:4000]
    serde = Serde(kafka)

    def bare() -> list[float]:
        with beside(_bare_forwarder, port, kafka):
            return delays(kafka, datagrams, lambda value: int(value[10:18]))

    def bridge() -> list[float]:
        with beside(_bridge, _settings(bench, kafka, port, "wall")):
            return delays(kafka, datagrams, lambda value: serde.decode(Topic.EVENTS, value).sequence)

    if not bench.quick:
        bare()  # Java compiles the broker's path for small requests
    runs = [(bare(), bridge()) for _ in bench.runs]
    for percentile in (50, 99):
        theirs, ours = (median(run[side][percentile - 1] for run in runs) for side in (0, 1))
        work = f"Datagram to consumer at 1,000 a second, p{percentile}"
        yield Ratio(work, "bare `recv` and `produce`", theirs, ours, 2, "ms", of_times=True)
