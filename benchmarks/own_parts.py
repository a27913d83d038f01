"""What we write by hand, beside the library that would take its place. Times are CPU seconds."""

import resource
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache
from io import BytesIO
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

import fastavro
import msgspec

from benchmarks.bench import FLEXBUS, Bench, Ratio, afresh, records_added, require_equal, timed_command
from flex_schemas.capture import Capture
from flex_schemas.records import Event, JournalRecord, Record, from_avro, to_avro
from flex_schemas.records._avro import _NATIVE, _parsed
from flex_streams.bridge import publish_capture
from flex_streams.kafka import Publisher, Serde, Topic, TopicReader
from flex_streams.rules import FeedRules
from flex_streams.sequencer import events_of
from flex_streams.settings import KafkaSettings, Settings

_WORTH = 1.5
_TYPER_ALONE = """
import importlib, typer
from flexbus.cli import _COMMANDS
app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for name in _COMMANDS:
    app.command(name)(importlib.import_module("flexbus.cli._" + name.replace("-", "_")).command)
app()
"""


def _by_fastavro(record: Record) -> bytes:
    """Each branch of a union of records is named, so that fastavro need not try them in turn."""
    datum, out = msgspec.to_builtins(record, builtin_types=_NATIVE), BytesIO()
    fields = datum.get("body", datum)
    fields |= {name: list(value) for name, value in fields.items() if type(value) is tuple}  # no named branch
    if isinstance(record, Event):
        datum["body"] = f"flexbus.{type(record.body).__name__}", datum["body"]
    elif isinstance(record, JournalRecord):
        names = (f"flexbus.{type(entry).__name__}" for entry in record.entries)
        datum["entries"] = list(zip(names, datum["entries"], strict=True))
    fastavro.schemaless_writer(out, _parsed(type(record)), datum)
    return out.getvalue()


def _event_values(write: Callable[[Record], bytes]) -> Callable[..., list[tuple[bytes, bytes]]]:
    return lambda *given: [(one.key.encode(), given[-1] + write(one)) for one in events_of(*given[:-1])]


_header = cache(Serde.header)
_EVENT_VALUES = "flex_streams.bridge._publishing.writer.event_values"
#: What is replaced to do without each part. The transcoder is built on the writer, and goes with it.
_WITHOUT: dict[str, dict[str, Any]] = {
    "": {},
    "transcoder": {_EVENT_VALUES: _event_values(to_avro)},
    "writer": {
        _EVENT_VALUES: _event_values(_by_fastavro),
        "flex_streams.bridge._publishing.writer.to_avro": _by_fastavro,
        "flex_streams.kafka.Serde.encode": lambda serde, to, one: _header(serde, to) + _by_fastavro(one),
    },
    "reader": {"flex_schemas.records.from_avro": lambda kind, data, _: from_avro(kind, data, _parsed(kind))},
}


def _bridge(kafka: KafkaSettings, path: Path) -> None:
    publish_capture(Capture(path), Settings(feed="parts", kafka=kafka))


def _agents(kafka: KafkaSettings, _: Path) -> None:
    """A worker's work on a day's journal, without Faust."""
    rules = FeedRules("parts")
    with TopicReader(kafka, Topic.JOURNAL) as reader, Publisher(kafka) as publisher:
        for one in reader.to_end():
            rules.apply(one.record)
            for issue in rules.drain().issues:
                publisher.publish(Topic.ISSUES, issue.key, issue)
            rules.checkpoint()


def _consumer(kafka: KafkaSettings, _: Path) -> dict[str, object]:
    with TopicReader(kafka, Topic.ISSUES) as reader:
        return {one.record.key: one.record.upper_limit for one in reader.to_end()}


def _timed(
    work: Callable[..., object], without: str, kafka: KafkaSettings, path: Path
) -> tuple[float, object]:
    with ExitStack() as patches:
        for name, replacement in _WITHOUT[without].items():
            patches.enter_context(patch(name, replacement))
        began = time.process_time()
        result = work(kafka, path)
        return time.process_time() - began, result


def _avro_rows(bench: Bench) -> Iterator[Ratio]:
    works = {
        _bridge: ("Bridge, 1 day", ("transcoder", "writer")),
        _agents: ("The agents' work on 1 day, without Faust", ("writer", "reader")),
        _consumer: ("Reading a day of `flex.issues`", ("reader",)),
    }
    times: dict[tuple[object, str], list[float]] = {}
    for run in bench.runs:
        outputs = {}
        for without in _WITHOUT:
            kafka = bench.kafka(f"parts-{run}-{without or 'all'}")
            with records_added(kafka, Topic.EVENTS) as events:
                for work in works:
                    seconds, limits = afresh(_timed, work, without, kafka, bench.capture())
                    times.setdefault((work, without), []).append(seconds)
            outputs[without] = sorted(events), limits
            require_equal("the events and limits", limits and outputs[without], outputs[""])
    for work, (name, parts) in works.items():
        for part in parts:
            baseline = "our codec and writer" if part == "transcoder" else "fastavro"
            theirs, ours = median(times[work, part]), median(times[work, ""])
            yield Ratio(f"{name}: our {part}", baseline, theirs, ours, _WORTH)


def _cpu_ms(*command: object) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    timed_command(*command)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return 1000 * (after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime)


def rows(bench: Bench) -> Iterator[Ratio]:
    for arguments in (["code", "7203"], ["--help"]):
        theirs, ours = (
            median(_cpu_ms(*program, *arguments) for _ in bench.short_runs)
            for program in ([sys.executable, "-c", _TYPER_ALONE], FLEXBUS)
        )
        yield Ratio(f"`flexbus {' '.join(arguments)}`: our dispatcher", "Typer's", theirs, ours, _WORTH, "ms")
    yield from _avro_rows(bench)
