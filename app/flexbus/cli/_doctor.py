"""`flexbus doctor`."""

from dataclasses import asdict
from typing import Annotated, Literal

import typer

from flexbus.cli import _options


def command(
    config: _options.Config = None,
    role: Annotated[
        Literal["all", "bridge", "agents"], typer.Option(help="What this host is to run.")
    ] = "all",
    listen: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, max=86_400, help="Wait so long for FLEX on every line.")
    ] = 0,
    strict: Annotated[bool, typer.Option("--strict", help="Count a warning as a failure.")] = False,
    as_json: _options.Json = False,
    bootstrap_servers: _options.BootstrapServers = None,
    prefix: _options.Prefix = None,
    properties: _options.Properties = None,
    registry_url: _options.RegistryUrl = None,
) -> None:
    """Check multicast joins, buffers, the disk, the clock, and Kafka's topics and rights.

    It creates and publishes nothing. The exit status is 1 if a check failed.

    \b
    Example:
      flexbus doctor --config prod.toml --listen 70
    """
    from flex_schemas.records import json_line
    from flex_schemas.text import printable
    from flex_streams.operations.doctor import Outcome, Role, examine
    from flex_streams.settings import load_settings

    settings = load_settings(
        config,
        bootstrap_servers=bootstrap_servers,
        prefix=prefix,
        properties=properties,
        registry_url=registry_url,
    )
    outcomes = set()
    for finding in examine(settings, Role(role), listen):
        outcomes.add(finding.outcome)
        text = f"{finding.outcome:<8} {finding.check:<9} {printable(finding.message)}"
        print(json_line(asdict(finding)) if as_json else text, flush=True)
    if Outcome.FAILED in outcomes or (strict and Outcome.WARNING in outcomes):
        raise typer.Exit(1)
