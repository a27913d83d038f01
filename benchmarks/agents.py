"""A day's events to published state, by a worker that is already running. Each run has another market."""

import json
import time
from collections.abc import Iterator
from decimal import Decimal
from multiprocessing.connection import Connection
from statistics import median

from benchmarks.bench import Bench, Ratio, beside, records_added, require_equal, wait_until
from benchmarks.bridge import Records, produce
from flex_schemas.capture import Capture
from flex_streams.bridge import publish_capture, wait_for_agents
from flex_streams.kafka import RawReader, Serde, Topic
from flex_streams.settings import KafkaSettings, Settings
from flexbus.stack import Stack

_State = dict[str, tuple[object, ...]]
_FIELDS = ("name", "isin", "trading_unit", "price_group", "tick_table")
_PRICES = ("base_price", "upper_limit", "lower_limit")


def _plain_agent(pipe: Connection, kafka: KafkaSettings, folder: str) -> None:
    from benchmarks import plain_agent

    plain_agent.run(pipe, kafka, folder)


def _by_flexbus(kafka: KafkaSettings, feed: str, journal: Records, position: int) -> tuple[float, _State]:
    with records_added(kafka, Topic.ISSUES) as published:
        began = time.perf_counter()
        produce({Topic.JOURNAL: journal}, kafka)
        wait_for_agents(kafka, feed, position)
        seconds = time.perf_counter() - began
    serde = Serde(kafka)
    issues = (serde.decode(Topic.ISSUES, value) for _, value in published)
    return seconds, {one.key: tuple(getattr(one, name) for name in _FIELDS + _PRICES) for one in issues}


def _by_plain_agent(kafka: KafkaSettings, events: Records) -> tuple[float, _State]:
    with (
        records_added(kafka, Topic.STATE_CHANGELOG) as written,
        RawReader(kafka, Topic.STATE_CHANGELOG) as changelog,
    ):
        wanted = sum(changelog.end_offsets().values()) + len(events)
        began = time.perf_counter()
        produce({Topic.EVENTS: events}, kafka)
        wait_until(lambda: sum(changelog.end_offsets().values()) >= wanted, "the plain agent", 0.05)
        seconds = time.perf_counter() - began
    rows = {key.decode().strip('"'): json.loads(value) for key, value in written}
    return seconds, {
        key: (*map(row.get, _FIELDS), *(row.get(name) and Decimal(row[name]) for name in _PRICES))
        for key, row in rows.items()
        if "code" in row
    }


def rows(bench: Bench) -> Iterator[Ratio]:
    source, ours, theirs = (bench.kafka(prefix) for prefix in ("agents-input", "agents", "agents-baseline"))
    flexbus = []
    with Stack(ours), beside(_plain_agent, theirs, str(bench.folder / "faust")):
        for run in bench.runs:
            feed = f"day{run}"
            with (
                records_added(source, Topic.EVENTS) as events,
                records_added(source, Topic.JOURNAL) as journal,
            ):
                done = publish_capture(Capture(bench.capture(seed=run)), Settings(feed=feed, kafka=source))
            seconds, issues = _by_flexbus(ours, feed, journal, done.position)
            flexbus.append(seconds)
        plain, table = _by_plain_agent(theirs, events)
    require_equal("the issues", issues, table)
    work = f"Agents, {len(events):,} events to published state"
    yield Ratio(work, "a plain Faust agent", plain, median(flexbus), 5)
