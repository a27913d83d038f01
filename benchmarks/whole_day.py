"""Figures of a running stack: a day from capture to final state, and a batch's end to its verdict."""

import time
from collections.abc import Iterator
from statistics import median

import psutil  # type: ignore[import-untyped]

from benchmarks import wire
from benchmarks.bench import (
    DAY,
    FLEXBUS,
    Bench,
    Figure,
    OutputsDiffer,
    Ratio,
    afresh,
    kafka_options,
    records_added,
    timed_command,
    wait_until,
)
from benchmarks.bridge import produce
from benchmarks.live import peak_megabytes
from flex_schemas import jst
from flex_schemas.capture import Datagram
from flex_schemas.records import Completeness, FeedStatus
from flex_simulator.sending import Sender
from flex_streams.kafka import Topic, TopicReader
from flex_streams.settings import FeedProfile
from flexbus.stack import Stack

_SECOND_NS = 1_000_000_000


def _is_complete(status: FeedStatus | None) -> bool:
    verdict = status.verdict(DAY) if status else None
    return verdict is not None and verdict.status is Completeness.COMPLETE


def _whole_day(bench: Bench, stack: Stack, seed: int, issues: int) -> float:
    path, feed = bench.capture(seed=seed, issues=issues), f"day-{issues}-{seed}"
    options = ["--from", path, "--feed", feed, "--wait", *kafka_options(stack.kafka)]
    seconds, _ = timed_command(*FLEXBUS, "bridge", *options)
    with TopicReader(stack.kafka, Topic.FEEDS, key=feed) as reader:
        latest = reader.latest()
    if not (latest and _is_complete(latest.record)):
        raise OutputsDiffer("a faultless day was not judged complete")
    return seconds


def _to_verdict(stack: Stack, feed: str, morning: list[Datagram]) -> float:
    """Batches go at their own pace, and feed time runs on after the last, as a live feed's does."""
    with TopicReader(stack.kafka, Topic.FEEDS, key=feed) as reader, Sender(port=stack.port) as sender:
        due, before_ns = time.monotonic(), morning[0].time_ns
        for datagram in morning:
            due += min((datagram.time_ns - before_ns) / _SECOND_NS, 0.01)
            before_ns = datagram.time_ns
            wire.sleep_until(due)
            sender.send(datagram)
        ended = time.monotonic()

        def judged() -> bool:
            sender.clock(before_ns + int((time.monotonic() - ended) * _SECOND_NS))
            return any(_is_complete(status.record) for status in reader.poll(0.01))

        wait_until(judged, "the verdict", 0)
        return time.monotonic() - ended


def _morning(bench: Bench, port: int, seed: int) -> list[Datagram]:
    """Up to the end of the last morning batch."""
    limit_ns = jst.ns_at(DAY, FeedProfile().timetable.base_price) + 55 * _SECOND_NS
    return [one for one in wire.traffic(bench.capture(seed=seed), port) if one.time_ns < limit_ns]


def _beside_ready_made(bench: Bench, stack: Stack, run: int) -> tuple[float, float]:
    with (
        records_added(stack.kafka, Topic.EVENTS) as events,
        records_added(stack.kafka, Topic.JOURNAL) as journal,
    ):
        seconds = _whole_day(bench, stack, run, bench.issues)
    return afresh(produce, {Topic.EVENTS: events, Topic.JOURNAL: journal}, bench.kafka("ready-made")), seconds


def rows(bench: Bench) -> Iterator[Ratio | Figure]:
    with Stack(bench.kafka("stack"), feed="sim") as stack:
        runs = [_beside_ready_made(bench, stack, run) for run in bench.runs]
        limit, day = map(median, zip(*runs, strict=True))
        work = "A day from capture to final state: `bridge --from --wait`"
        yield Ratio(work, "producing the ready-made records", limit, day, 12, of_times=True)
        (agents,) = (one for one in psutil.Process().children() if "agents" in one.cmdline())
        yield Figure(
            f"Peak memory of the agents, with {len(bench.runs)} feeds", f"{peak_megabytes(agents.pid):.0f} MB"
        )
        feeds = ["sim", *(f"sim-run{run + 1}" for run in bench.runs[1:])]
        delays = [
            _to_verdict(stack, feed, _morning(bench, stack.port, run)) for run, feed in enumerate(feeds)
        ]
        yield Figure("A batch's last message to the verdict on `flex.feeds`", f"{median(delays):.2f} s")
        larger = _whole_day(bench, stack, 0, 10 * bench.issues)
        yield Figure("The day with ten times the issues", f"{larger:.2f} s ({larger / day:.1f}x)", "10x")
