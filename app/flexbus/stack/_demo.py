"""Plays the simulator's `demo` day through a stack, and tells what comes out of Kafka."""

import socket
import sys
import time
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn
from rich.text import Text

from flex_schemas.jst import JST
from flex_schemas.records import Anomaly, AnomalyStatus, FeedStatus, Issue, Severity, price_text
from flex_schemas.text import printable
from flex_simulator import Simulation, simulate
from flex_streams.kafka import RawReader, Serde, Topic, TopicReader
from flex_streams.settings import FeedProfile
from flexbus.stack._broker import BrokerKind, MemoryBroker
from flexbus.stack._process import Child, StackError, free_ports
from flexbus.stack._stack import Stack

_SCENARIO = "demo"
_SHOWN_CODE = "7203"
_STALL_SECONDS = 180
_COLOURS = {Severity.CRITICAL: "bold red", Severity.WARNING: "yellow"}


def _say(text: str) -> None:
    print("\n".join(map(printable, text.split("\n"))), file=sys.stderr, flush=True)


def _anomaly_line(anomaly: Anomaly) -> Text:
    resolved = anomaly.status is AnomalyStatus.RESOLVED
    label, colour = (
        ("resolved", "green") if resolved else (anomaly.severity, _COLOURS.get(anomaly.severity, ""))
    )
    words = (anomaly.resolution if resolved else None) or anomaly.message
    clock = f"{anomaly.at.astimezone(JST):%H:%M:%S}  "
    return Text.assemble(clock, (f"{label:<8}", colour), f"  {anomaly.kind:<20}  {printable(words)}")


def _watch(stack: Stack, simulator: Child, simulation: Simulation) -> tuple[FeedStatus, list[Anomaly]]:
    """Show progress and anomalies until the agents have folded the whole day."""
    console = Console(soft_wrap=True, highlight=False)
    timetable = simulation.scenario.timetable
    start, end = (datetime.combine(simulation.days[0], at, JST) for at in (timetable.start, timetable.end))
    anomalies: dict[tuple[str, AnomalyStatus], Anomaly] = {}
    status: FeedStatus | None = None
    heard, told = time.monotonic(), start
    with (
        TopicReader(stack.kafka, Topic.FEEDS, key=stack.feed) as statuses,
        TopicReader(stack.kafka, Topic.ANOMALIES, key=stack.feed) as reader,
        Progress(
            BarColumn(),
            TextColumn("{task.description}"),
            console=console,
            transient=True,
            disable=not console.is_terminal,
        ) as bar,
    ):
        task = bar.add_task("waiting for the exchange", total=(end - start).total_seconds())
        while not (status and status.ended):
            stack.check()
            if simulator.status:
                simulator.check()
            if time.monotonic() - heard > _STALL_SECONDS:
                raise StackError(f"the agents have reported nothing for {_STALL_SECONDS} s")
            for received in statuses.poll():
                status, heard = received.record, time.monotonic()
            for received in reader.to_end() if status and status.ended else reader.poll(0):
                anomaly: Anomaly = received.record
                if (anomaly.id, anomaly.status) not in anomalies:
                    console.print(_anomaly_line(anomaly))
                anomalies[anomaly.id, anomaly.status] = anomaly
            if status:
                words = f"{status.as_of.astimezone(JST):%H:%M} JST, {status.counts.published:,} messages"
                bar.update(task, completed=max(0, (status.as_of - start).total_seconds()), description=words)
                if not console.is_terminal and status.as_of - told >= (end - start) / 5:
                    _say(f"... {words}")
                    told = status.as_of
    return status, list(anomalies.values())


def _issues(stack: Stack, day: date) -> list[Issue]:
    with RawReader(stack.kafka, Topic.ISSUES, key_prefix=f"{stack.feed}/") as reader:
        latest = {message.key() or b"": message.value() for message in reader.to_end()}
    serde, suffix = Serde(stack.kafka), f"/{day}".encode()
    return [
        serde.decode(Topic.ISSUES, value)
        for key, value in sorted(latest.items())
        if value and key.endswith(suffix)
    ]


def _yen(price: Decimal | None) -> str:
    return "none" if price is None else price_text(price)


def _issue_lines(issue: Issue) -> Iterator[str]:
    yield f"{issue.exchange}/{issue.code} {issue.name or ''} on {issue.business_day}"
    yield f"  ISIN          {issue.isin or 'none'}"
    yield f"  trading unit  {issue.trading_unit}"
    yield f"  base price    {_yen(issue.base_price)}"
    yield f"  limits        {_yen(issue.lower_limit)} to {_yen(issue.upper_limit)}"
    yield f"  quality       {issue.quality}"


def _overflowed(stack: Stack) -> Iterator[str]:
    """The in-memory cluster drops its oldest records without a word."""
    for topic in (Topic.JOURNAL, Topic.EVENTS, Topic.ISSUES):
        with RawReader(stack.kafka, topic) as reader:
            if dropped := sum(reader.positions.values()):
                yield f"the in-memory cluster overflowed, and dropped {dropped:,} records of {reader.name}"


def _summarise(stack: Stack, simulation: Simulation, status: FeedStatus, anomalies: list[Anomaly]) -> bool:
    day, counts = simulation.days[0], status.counts
    issues = _issues(stack, day)
    problems = simulation.scenario.differences(anomalies)
    raised = sum(anomaly.status is AnomalyStatus.RAISED for anomaly in anomalies)
    planted = "NOT those planted" if problems else "exactly those planted"
    if isinstance(stack.broker, MemoryBroker):
        problems += _overflowed(stack)
    lines = [
        "",
        f"Datagrams  {counts.datagrams:,} heard: {counts.published:,} published, "
        f"{counts.duplicates:,} copies, {counts.malformed:,} malformed, "
        f"{counts.keep_alives + counts.skipped + counts.ignored:,} other",
        f"Issues     {len(issues):,} in {stack.kafka.prefix}.issues for {day}",
        f"Anomalies  {raised} raised, {len(anomalies) - raised} resolved: {planted}",
        *(f"Verdict    {verdict.business_day} {verdict.status}" for verdict in status.verdicts),
        *(f"Problem    {problem}" for problem in problems),
    ]
    if issues:
        lines += [
            "",
            *_issue_lines(
                next((one for one in issues if one.code == _SHOWN_CODE and one.exchange == "XTKS"), issues[0])
            ),
        ]
    print("\n".join(map(printable, lines)), flush=True)
    return not problems


def run_demo(
    *,
    issues: Path | None,
    prices: Path | None,
    day: date | None,
    speed: float,
    broker: BrokerKind,
    keep: bool,
) -> bool:
    """Whether the day came out as planted."""
    (port,) = free_ports(1, socket.SOCK_DGRAM)
    # Made here too, so that a bad list is refused before anything is started.
    simulation = simulate(_SCENARIO, issues=issues, prices=prices, date=day, port=port)
    for note in simulation.notes:
        _say(f"note: {note}")
    profile = FeedProfile.model_validate(tomllib.loads(simulation.settings_toml()))
    options = {"issues": issues, "prices": prices, "date": simulation.days[0], "port": port, "speed": speed}
    with Stack(broker=broker, feed="demo", port=port, profile=profile, say=_say) as stack:
        _say(
            f"Playing {simulation.days[0]} at {speed:g} times real time. {simulation.scenario.description}\n"
        )
        arguments = [f"--{name}={value}" for name, value in options.items() if value is not None]
        simulator = stack.run("simulate", _SCENARIO, *arguments)
        as_planted = _summarise(stack, simulation, *_watch(stack, simulator, simulation))
        if keep:
            page = stack.serve()
            with suppress(KeyboardInterrupt):
                print(f"\nKafka        {stack.kafka.bootstrap_servers}\nStatus page  {page}", flush=True)
                _say("Ctrl-C stops everything.")
                stack.wait()
    return as_planted
