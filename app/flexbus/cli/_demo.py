"""`flexbus demo`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from flexbus.cli._options import parse_day


def command(
    issues: Annotated[
        Path | None, typer.Option(metavar="FILE", help="JPX's listed issues. [default: an invented market]")
    ] = None,
    prices: Annotated[Path | None, typer.Option(metavar="FILE", help="The day's base prices.")] = None,
    date: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="The day. [default: the latest business day]")
    ] = None,
    speed: Annotated[float, typer.Option(metavar="X", min=10, max=1e6, help="Times real time.")] = 4000,
    broker: Annotated[
        Literal["auto", "kafka", "memory"],
        typer.Option(help="auto: Apache Kafka, or where it cannot be had, an in-memory stand-in."),
    ] = "auto",
    keep: Annotated[
        bool, typer.Option("--keep", help="Afterwards, serve the status page and run until Ctrl-C.")
    ] = False,
) -> None:
    """Play a market day with faults through a local Kafka, and show the anomalies.

    Kafka, the agents, the bridge and the simulator run as separate processes on loopback. The exit status
    is 0 if the anomalies are exactly those planted, else 1.

    \b
    Example:
      flexbus demo --date 2026-01-05
    """
    from flexbus.stack import BrokerKind
    from flexbus.stack._demo import run_demo
    from flexbus.stack._signals import interrupt_on_termination

    interrupt_on_termination()
    day = parse_day(date, "--date")
    if not run_demo(issues=issues, prices=prices, day=day, speed=speed, broker=BrokerKind(broker), keep=keep):
        raise typer.Exit(1)
