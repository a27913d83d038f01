"""`flexbus simulate`."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flex_schemas.addresses import DEFAULT_PORT
from flex_schemas.errors import FlexError
from flex_schemas.text import printable
from flexbus.cli._capture_file import write_capture_file
from flexbus.cli._options import parse_day
from flexbus.cli._settings_file import staged_settings

if TYPE_CHECKING:
    from flex_simulator import Overlay, Simulation
    from flex_simulator.sending import Sent

_SETTINGS_HEADING = "# Receiver settings for a feed of flexbus simulate.\n"


def command(
    scenario: Annotated[
        str | None, typer.Argument(metavar="[SCENARIO]", help="A shipped scenario, or a TOML file.")
    ] = None,
    issues: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Send just these issues: xls, xlsx, CSV or TSV.")
    ] = None,
    prices: Annotated[Path | None, typer.Option(metavar="FILE", help="The first day's base prices.")] = None,
    date: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM-DD", help="The first day. [default: the latest business day]"),
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Decides all that is invented.")] = None,
    size: Annotated[int | None, typer.Option(metavar="N", help="Issues to invent. [default: 4400]")] = None,
    out: Annotated[
        str | None, typer.Option(metavar="FILE.pcap", help="Write, and do not send; - is standard output.")
    ] = None,
    over: Annotated[
        list[str] | None, typer.Option(metavar="CAPTURE", help="Lay the faults over a capture. Repeatable.")
    ] = None,
    speed: Annotated[float | None, typer.Option(metavar="X", help="Times real time. [default: 1]")] = None,
    topspeed: Annotated[bool, typer.Option("--topspeed", help="Send as fast as possible.")] = False,
    max_gap: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The longest real wait between two datagrams.")
    ] = None,
    port: Annotated[
        int | None, typer.Option(metavar="N", help=f"The port of every line. [default: {DEFAULT_PORT}]")
    ] = None,
    write_settings: Annotated[
        str | None,
        typer.Option(metavar="FILE.toml", help="Write the receiver's settings; send only if given a pace."),
    ] = None,
    list_scenarios: Annotated[bool, typer.Option("--list", help="List the shipped scenarios.")] = False,
) -> None:
    """Make a market day, faultless unless the scenario says so, and send it on loopback or write a pcap.

    \b
    Example:
      flexbus simulate sequence-gap --date 2026-01-05 --out day.pcap
    """
    from flex_simulator import overlay, simulate
    from flexbus._scenario_rules import check_rules

    if list_scenarios:
        return _list()
    paced = speed is not None or topspeed or max_gap is not None
    if paced and out is not None:
        raise FlexError("--out writes a file at once, so it takes no --speed, --topspeed or --max-gap")
    day = parse_day(date, "--date")
    if over:
        if scenario is None or out is None:
            raise FlexError("--over needs a scenario and --out; send the result with flexbus replay")
        if any(option is not None for option in (issues, prices, size, port, write_settings)):
            raise FlexError("--over takes no --issues, --prices, --size, --port or --write-settings")
        _refuse_to_replace(out, [scenario, *over])
        overlaid = overlay(scenario, over, date=day, seed=seed)
        check_rules(overlaid.scenario, scenario)
        return _write(overlaid, out)
    port = DEFAULT_PORT if port is None else port
    simulation = simulate(scenario, issues=issues, prices=prices, date=day, seed=seed, size=size, port=port)
    check_rules(simulation.scenario, scenario)
    if out is not None:
        _refuse_to_replace(
            out, [scenario, simulation.scenario.market.issues, simulation.scenario.market.prices]
        )
    with ExitStack() as files:
        if write_settings is not None:
            if out is not None and os.path.realpath(write_settings) == os.path.realpath(out):
                raise FlexError("--out and --write-settings name the same file")
            files.enter_context(
                staged_settings(_settings(simulation, port), write_settings, _SETTINGS_HEADING)
            )
        if out is not None:
            _write(simulation, out)
    if write_settings not in (None, "-"):
        use = "give them to bridge or check with --config"
        _say([f"Wrote the receiver's settings to {write_settings}: {use}."])
    if out is None and (paced or write_settings is None):
        _send(simulation, speed, topspeed, max_gap)


def _list() -> None:
    from flex_simulator import load_scenario, shipped_scenarios

    for name in shipped_scenarios():
        print(f"{name:<24}{load_scenario(name).description}")


def _say(sentences: Iterable[str], prefix: str = "") -> None:
    for sentence in sentences:
        print(prefix + printable(sentence), file=sys.stderr)


def _refuse_to_replace(out: str, inputs: Iterable[str | Path | None]) -> None:
    for name in inputs:
        if name is not None and os.path.isfile(name) and os.path.isfile(out) and os.path.samefile(name, out):
            raise FlexError(f"--out {out} is one of the inputs; name another file")


def _settings(simulation: Simulation, port: int) -> str:
    from flex_streams.settings import load_settings

    settings = _SETTINGS_HEADING + simulation.settings_toml()
    if port != DEFAULT_PORT:
        settings += f"\n[bridge]\nport = {port}\n"  # where the clock is sent
    load_settings(text=settings)  # nothing is written that a receiver would refuse
    return settings


def _write(source: Simulation | Overlay, out: str) -> None:
    count = write_capture_file(source.datagrams(), out)
    _say(source.notes, "note: ")
    _say([f"Wrote {count:,} datagrams to {'standard output' if out == '-' else out}."])


def _send(simulation: Simulation, speed: float | None, topspeed: bool, max_gap: float | None) -> None:
    from rich.console import Console
    from rich.progress import Progress, TextColumn, TimeElapsedColumn

    from flex_schemas.jst import to_datetime
    from flex_schemas.markers import Source
    from flex_simulator.sending import send

    _say(simulation.notes, "note: ")
    said = len(simulation.notes)
    if speed is None and not topspeed and max_gap is None:
        _say(
            [f"Sending {simulation.days[0]} in real time, which takes hours. Try --speed 1000 or --topspeed."]
        )
    columns = (TextColumn("{task.description}"), TimeElapsedColumn())
    with Progress(
        *columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task("starting")

        def show(sent: Sent) -> None:
            if sent.time_ns is not None:
                now = to_datetime(sent.time_ns)
                bar.update(task, description=f"{now:%Y-%m-%d %H:%M:%S} JST, {sent.datagrams:,} sent")

        sent = send(
            simulation.datagrams(),
            source=Source.SIMULATED,
            speed=speed,
            topspeed=topspeed,
            max_gap=max_gap,
            progress=show,
        )
    _say(simulation.notes[said:], "note: ")
    _say([f"Sent {sent.datagrams:,} datagrams in {sent.wall_seconds:.2f} s."])
