"""`flexbus replay`."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from flex_schemas._plural import counted
from flexbus.cli._options import CaptureDate, Captures, parse_day, parse_moment
from flexbus.cli._settings_file import staged_settings

if TYPE_CHECKING:
    from flex_simulator.replay import Line, Replay, Tally
    from flex_simulator.sending import Sent


def command(
    captures: Captures,
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="Times the captured pace. [default: 1]")
    ] = None,
    pps: Annotated[float | None, typer.Option(metavar="N", help="A fixed rate: datagrams a second.")] = None,
    topspeed: Annotated[bool, typer.Option("--topspeed", help="Send as fast as possible.")] = False,
    max_gap: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The longest real wait between two datagrams.")
    ] = None,
    loop: Annotated[int, typer.Option(metavar="N", help="Passes, each a new run; 0 is without end.")] = 1,
    limit: Annotated[int | None, typer.Option(metavar="N", help="Stop after N datagrams in all.")] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="Send from this JST time.")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Stop at this JST time.")] = None,
    warm: Annotated[bool, typer.Option("--warm", help="First rush through all before --start.")] = False,
    group: Annotated[list[str] | None, typer.Option(metavar="1,mbo-17", help="Only these groups.")] = None,
    line: Annotated[list[str] | None, typer.Option(metavar="A|B", help="Only this line.")] = None,
    date: CaptureDate = None,
    port: Annotated[
        int | None, typer.Option(metavar="N", help="The port to send to. [default: 51000]")
    ] = None,
    maps: Annotated[
        list[str] | None,
        typer.Option(
            "--map", metavar="FROM=TO", help="Move an ADDRESS[/BITS][:PORT] to another. Repeatable."
        ),
    ] = None,
    map_port: Annotated[
        list[str] | None, typer.Option(metavar="FROM=TO", help="Move a captured port. Repeatable.")
    ] = None,
    destination: Annotated[
        list[str] | None,
        typer.Option(metavar="ADDRESS[/BITS]", help="Lines captured here keep their address. Repeatable."),
    ] = None,
    interface: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Send from here. Off loopback it needs --map or --destination."),
    ] = None,
    ttl: Annotated[
        int | None, typer.Option(metavar="N", help="Multicast TTL. [default: 0 on loopback, else 1]")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List where each line would go.")] = False,
    write_settings: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Write the settings for a bridge to hear it, and send nothing."),
    ] = None,
) -> None:
    """Send a capture's FLEX again, with its own bytes and spacing, to multicast groups on loopback.

    Clock datagrams go with it, so `flexbus bridge --clock feed` finds the same at any speed.

    \b
    Example:
      flexbus replay incident.pcap.gz --start 07:30 --end 08:00 --speed 60
      flexbus replay incident.pcap.gz --start 10:00 --warm
    """
    from flex_schemas.capture import Capture
    from flex_simulator.replay import Replay, Routes, Selection, bridge_settings
    from flex_simulator.sending import Pace

    pace = Pace(speed=speed, pps=pps, topspeed=topspeed, max_gap=max_gap)
    routes = Routes.parse(
        port=port,
        maps=maps or (),
        port_maps=map_port or (),
        destinations=destination or (),
        interface=interface,
        ttl=ttl,
    )
    selection = Selection.parse(
        groups=group or (),
        lines=line or (),
        start=parse_moment(start, "--start"),
        end=parse_moment(end, "--end"),
        warm=warm,
    )
    capture = Capture(captures, date=parse_day(date, "--date"))
    replay = Replay(capture, routes, selection, warn=_warn)
    lines = replay.survey(loop=loop, limit=limit) if capture.rereadable or dry_run or write_settings else []
    notes = list(capture.stats.notes)
    for note in notes:
        _warn(note)
    for day in sorted(capture.stats.inferred_dates):
        print(f"Taking the text's day to be {day}; --date sets another.", file=sys.stderr)
    if dry_run:
        for found in lines:
            print("{} {} {}:{} -> {}:{}".format(found.label, found.letter, *found.origin, *found.target))
    if write_settings:
        _save(bridge_settings(capture.name, lines, routes.clock_port), write_settings)
    if dry_run or write_settings:
        return
    _warn_of_unheard(lines)
    try:
        with _progress_bar(replay) as progress:
            replay.run(pace, loop=loop, limit=limit, progress=progress)
    finally:
        _warn_of_unheard([found for found in replay.lines if found not in lines])
        for note in capture.stats.notes:
            if note not in notes:
                _warn(note)
        if replay.tally.sent:
            print(_summary(replay.tally), file=sys.stderr)


def _warn(sentence: str) -> None:
    from flex_schemas.text import printable

    print(f"warning: {printable(sentence)}", file=sys.stderr)


def _warn_of_unheard(lines: list[Line]) -> None:
    if labels := sorted({line.label for line in lines if not line.joined_by_default}):
        _warn(
            f"a bridge with no settings does not hear all of group {', '.join(labels)}; "
            "--write-settings FILE gives it the lines"
        )


def _save(settings: str, name: str) -> None:
    with staged_settings(settings, name, settings.partition("\n")[0]):
        pass
    if name != "-":
        print("Wrote the settings. Give them to `flexbus bridge --config`, then replay.", file=sys.stderr)


def _summary(tally: Tally) -> str:
    passes = f" over {tally.passes:,} passes" if tally.passes > 1 else ""
    left_out = {"not chosen": tally.not_chosen, "not FLEX": tally.not_flex, "old markers": tally.markers}
    listed = ", ".join(f"{count:,} {reason}" for reason, count in left_out.items() if count)
    sent = f"Sent {counted(tally.sent, 'datagram')}{passes} in {tally.wall_seconds:.2f} s."
    return f"{sent} Left out: {listed}." if listed else sent


@contextmanager
def _progress_bar(replay: Replay) -> Iterator[Callable[[Sent], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    from flex_schemas.jst import to_datetime

    columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("reading", total=None)

        def show(sent: Sent) -> None:
            if sent.time_ns is not None:
                done = replay.fraction_at(sent.time_ns)
                said = f"{to_datetime(sent.time_ns):%H:%M:%S} JST, {replay.tally.sent:,} sent"
                bar.update(task, description=said, completed=done, total=None if done is None else 1)

        yield show
