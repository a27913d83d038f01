"""`flexbus decode`."""

import sys

from flexbus.cli import _options as options


def command(
    captures: options.Captures,
    config: options.Config = None,
    feed: options.Feed = None,
    tags: options.Tags = None,
    layout: options.Layout = None,
    date: options.CaptureDate = None,
) -> None:
    """Print a capture's events as JSON Lines, each once however many lines carried it.

    \b
    Example:
      flexbus decode day.pcap --tags BP | head
    """
    from flex_schemas.capture import Capture
    from flex_schemas.records import Source, json_line
    from flex_streams.sequencer import Tally, capture_entries, events_of
    from flex_streams.settings import load_settings
    from flexbus.cli._account import describe_counts, warn_of_damage

    settings = load_settings(config, feed=feed, tags=options.parse_tags(tags), layout=layout)
    capture = Capture(captures, date=options.parse_day(date, "--date"))
    tally = Tally()
    for entries in capture_entries(capture, settings):
        tally.add(entries)
        events = events_of(entries, settings.feed or "capture", Source.CAPTURE, settings)
        sys.stdout.writelines(json_line(event) + "\n" for event in events)
    warn_of_damage(capture)
    print(describe_counts(tally.counts), file=sys.stderr)
