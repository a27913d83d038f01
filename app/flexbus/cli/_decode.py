"""`flexbus decode`."""

import sys
from typing import Annotated

import typer

from flexbus.cli import _options as options


def command(
    captures: options.Captures,
    config: options.Config = None,
    feed: options.Feed = None,
    tags: options.Tags = None,
    layout: options.Layout = None,
    date: options.CaptureDate = None,
    code: Annotated[
        list[str] | None, typer.Option("--code", metavar="7203,130A", help="Only these issues' messages.")
    ] = None,
    group: Annotated[list[str] | None, typer.Option(metavar="1,mbo-17", help="Only these groups.")] = None,
    line: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A|ADDRESS[:PORT]", help="Read only these lines, as if the rest were not there."
        ),
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="From this JST time.")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Up to this JST time.")] = None,
) -> None:
    """Print a capture's events as JSON Lines, each once however many lines carried it.

    \b
    Example:
      flexbus decode day.pcap --tags BP | head
      flexbus decode day.pcap --group 2 --line B --start 07:40 --end 07:41
    """
    from flex_schemas.capture import Capture
    from flex_schemas.records import Source, json_line
    from flex_simulator.replay import Selection
    from flex_streams.sequencer import Tally, capture_entries, events_of
    from flex_streams.settings import load_settings
    from flexbus.cli._account import describe_counts, warn_of_damage
    from flexbus.cli._decode_filters import EventFilter, OnLines

    settings = load_settings(config, feed=feed, tags=options.parse_tags(tags), layout=layout)
    capture = Capture(captures, date=options.parse_day(date, "--date"))
    first, last = options.parse_moment(start, "--start"), options.parse_moment(end, "--end")
    chosen = EventFilter(code or [], Selection.parse(groups=group or (), start=first, end=last))
    tally = Tally()
    for entries in capture_entries(OnLines(capture, line, settings).capture if line else capture, settings):
        tally.add(entries)
        events = events_of(entries, settings.feed or "capture", Source.CAPTURE, settings)
        if code or group or start or end:
            events = chosen.among(events, tally.first_ms or 0)
        sys.stdout.writelines(json_line(event) + "\n" for event in events)
    warn_of_damage(capture)
    print(describe_counts(tally.counts), file=sys.stderr)
    if code or group or start or end:
        print(f"{chosen.kept:,} of {chosen.seen:,} events match", file=sys.stderr)
