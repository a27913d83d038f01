"""`flexbus tail`."""

import sys
from enum import StrEnum
from typing import Annotated

import typer

from flexbus.cli import _options


class _Public(StrEnum):
    EVENTS = "events"
    ISSUES = "issues"
    ISSUE_CHANGES = "issue-changes"
    ANOMALIES = "anomalies"
    FEEDS = "feeds"


def command(
    topic: Annotated[_Public, typer.Argument(help="The topic, without its prefix.")],
    from_start: Annotated[
        bool, typer.Option("--from-start", help="Print what is there already, too.")
    ] = False,
    until_idle: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", min=0, help="Stop at the topic's end, once nothing came for so long."
        ),
    ] = None,
    feed: Annotated[str | None, typer.Option(metavar="NAME", help="Print only this feed's records.")] = None,
    bootstrap_servers: _options.BootstrapServers = None,
    prefix: _options.Prefix = None,
    properties: _options.Properties = None,
    registry_url: _options.RegistryUrl = None,
    config: _options.Config = None,
) -> None:
    """Print a topic as JSON Lines.

    A deleted key is printed as {"key": ..., "deleted": true}. A record that cannot be decoded is reported
    on standard error and passed, and the exit status is then 1.

    \b
    Example:
      flexbus tail anomalies --from-start --until-idle 2
    """
    from flex_schemas.records import json_line
    from flex_streams.kafka import Topic, TopicReader
    from flex_streams.operations import configure_logging
    from flex_streams.settings import load_settings

    configure_logging(level="warning")
    settings = load_settings(
        config,
        bootstrap_servers=bootstrap_servers,
        prefix=prefix,
        properties=properties,
        registry_url=registry_url,
    )
    with TopicReader(settings.kafka, Topic(topic), from_start=from_start, key_prefix=feed or "") as reader:
        if not from_start:
            print(f"Waiting for new records on {reader.name}; --from-start prints the old.", file=sys.stderr)
        for received in reader.follow(until_idle):
            if feed in (None, received.key.partition("/")[0]):
                line = json_line(received.record or {"key": received.key, "deleted": True})
                sys.stdout.buffer.write(f"{line}\n".encode())
                sys.stdout.buffer.flush()
    if reader.undecodable:
        raise typer.Exit(1)
