"""`flexbus archive`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flex_schemas import jst
from flex_schemas.errors import FlexError
from flexbus.cli import _options as options

if TYPE_CHECKING:
    from flex_streams._archive._folder import Day
    from flex_streams.settings import Settings


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The archive. It is made if need be.")],
    captures: Annotated[
        list[str] | None, typer.Argument(metavar="[CAPTURE]...", help="With none, the days come from Kafka.")
    ] = None,
    since: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="Pass over the days before this one, for good.")
    ] = None,
    feed: options.Feed = None,
    layout: options.Layout = None,
    capture_date: options.CaptureDate = None,
    bootstrap_servers: options.BootstrapServers = None,
    prefix: options.Prefix = None,
    properties: options.Properties = None,
    registry_url: options.RegistryUrl = None,
    config: options.Config = None,
) -> None:
    """Keep a feed's issues, events and anomalies as Parquet, partitioned by day.

    It adds what the archive lacks, and is safe to run again or to kill. A day that Kafka no longer holds
    whole is an error, and so is a capture that is cut off. `issues`, `diff` and `explain` read the result
    with --archive.

    \b
    Example:
      flexbus archive monday.pcap tuesday.pcap --out history
      flexbus archive --feed prod --out /var/lib/flexbus-archive
    """
    from flex_schemas.capture import Capture
    from flex_streams._archive import Writer, add_capture, add_feed
    from flex_streams.operations import configure_logging
    from flex_streams.settings import load_settings
    from flexbus.cli._account import warn_of_damage

    configure_logging(level="warning")
    if not captures and (capture_date or layout):
        raise FlexError("--date and --layout are for a capture. Choose the first day with --since")
    settings = load_settings(
        config,
        feed=feed,
        layout=layout,
        bootstrap_servers=bootstrap_servers,
        prefix=prefix,
        properties=properties,
        registry_url=registry_url,
    )
    capture = Capture(captures, date=options.parse_day(capture_date, "--date")) if captures else None
    with Writer(out, options.parse_day(since, "--since"), _report) as writer:
        named = settings.feed or writer.feed
        if capture:
            add_capture(writer, capture, settings, named or "capture")
            warn_of_damage(capture)
        else:
            add_feed(writer, settings.kafka, named or _only_feed(settings))


def _only_feed(settings: "Settings") -> str:
    from flex_streams.client import Client

    with Client(kafka=settings.kafka, load_issues=False) as client:
        answer = client.verdict()
    if answer.feed is None:
        raise FlexError(f"name the feed with --feed: {answer.reasons[0]}")
    return answer.feed


def _report(day: "Day", written: bool) -> None:
    span = f"{jst.from_ms(day.first_at):%H:%M:%S} to {jst.from_ms(day.last_at):%H:%M:%S}"
    span += " (unfinished)" * day.unfinished
    counts = f"events {day.events:,}, anomalies {day.anomalies:,}"
    print(f"{day.day} {span}: {counts if written else 'already archived'}", flush=True)
