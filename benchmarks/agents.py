"""A day's events to published state, by a worker that is already running. Each run has another market."""

import json
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from decimal import Decimal
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.bench import Bench, Ratio, beside, records_added, require_equal, wait_until
from benchmarks.bridge import Records, produce
from flex_schemas.capture import Capture
from flex_schemas.errors import FlexError
from flex_schemas.records import Event, schema_of
from flex_streams.bridge import publish_capture, wait_for_agents
from flex_streams.kafka import RawReader, Serde, Topic, topic_name
from flex_streams.settings import KafkaSettings, Settings
from flexbus.stack import Stack

_State = dict[str, tuple[object, ...]]
_FIELDS = ("name", "isin", "trading_unit", "price_group", "tick_table")
_PRICES = ("base_price", "upper_limit", "lower_limit")
_QUIX_PYTHON = Path(sys.prefix) / "quix/bin/python"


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


def _until_merged(kafka: KafkaSettings, events: Records, output: Topic) -> tuple[float, Records]:
    """A peer writes one record for each event."""
    with records_added(kafka, output) as written, RawReader(kafka, output) as reader:
        wanted = sum(reader.end_offsets().values()) + len(events)
        began = time.perf_counter()
        produce({Topic.EVENTS: events}, kafka)
        wait_until(lambda: sum(reader.end_offsets().values()) >= wanted, "a peer's merge", 0.05)
        return time.perf_counter() - began, written


def _state_of(rows: Iterable[tuple[str, dict[str, Any]]]) -> _State:
    return {
        key: (*map(row.get, _FIELDS), *(row.get(name) and Decimal(row[name]) for name in _PRICES))
        for key, row in rows
        if "code" in row
    }


def _by_plain_agent(bench: Bench, events: Records) -> tuple[float, _State]:
    kafka = bench.kafka("agents-faust")
    with beside(_plain_agent, kafka, str(bench.folder / "faust")):
        seconds, written = _until_merged(kafka, events, Topic.STATE_CHANGELOG)
    return seconds, _state_of((key.decode().strip('"'), json.loads(value)) for key, value in written)


def _by_quix(bench: Bench, run: int, events: Records) -> tuple[float, _State]:
    if not _QUIX_PYTHON.exists():
        raise FlexError(f"Quix Streams is not in {_QUIX_PYTHON.parents[1]}; `make bench` installs it")
    kafka, schema = bench.kafka(f"agents-quix{run}"), bench.folder / "event.avsc"
    schema.write_text(json.dumps(schema_of(Event)))
    topics = [topic_name(kafka, topic) for topic in (Topic.EVENTS, Topic.ISSUES)]
    script, state = Path(__file__).with_name("quix_peer.py"), bench.folder / "quix"
    with subprocess.Popen(
        [_QUIX_PYTHON, "-P", "-Wignore", script, kafka.bootstrap_servers, *topics, state, schema]
    ) as peer:
        try:
            _until_merged(kafka, events[:1], Topic.ISSUES)  # it has its partitions
            seconds, written = _until_merged(kafka, events, Topic.ISSUES)
        finally:
            peer.kill()
    rows = ((key.decode(), json.loads(value)) for key, value in written)
    return seconds, _state_of((f"{key}/{row.get('business_day')}", row) for key, row in rows)


def rows(bench: Bench) -> Iterator[Ratio]:
    source, ours = bench.kafka("agents-input"), bench.kafka("agents")
    flexbus, quix = [], []
    with Stack(ours):
        for run in bench.runs:
            feed = f"day{run}"
            with (
                records_added(source, Topic.EVENTS) as events,
                records_added(source, Topic.JOURNAL) as journal,
            ):
                done = publish_capture(Capture(bench.capture(seed=run)), Settings(feed=feed, kafka=source))
            seconds, issues = _by_flexbus(ours, feed, journal, done.position)
            flexbus.append(seconds)
            seconds, merged = _by_quix(bench, run, events)
            quix.append(seconds)
            require_equal("Quix Streams' issues", issues, merged)
        plain, table = _by_plain_agent(bench, events)
    require_equal("the plain agent's issues", issues, table)
    work = f"Agents, {len(events):,} events to published state"
    yield Ratio(work, "a plain Faust agent", plain, median(flexbus), 12)
    yield Ratio(work, "a bare merge in Quix Streams", median(quix), median(flexbus), 4)
