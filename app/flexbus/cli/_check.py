"""`flexbus check`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from flex_schemas.errors import FlexError
from flexbus.cli import _options as options

#: A report follows every copy of captures up to so many bytes. It counts the lines' frames of larger ones.
_MOST_TRACED = 64 << 20


def command(
    captures: options.Captures,
    as_json: Annotated[bool, typer.Option("--json", help="Print the anomalies as JSON Lines.")] = False,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a self-contained report with a timeline.")
    ] = None,
    expect: Annotated[
        str | None,
        typer.Option(metavar="SCENARIO", help="Exit 0 only on exactly the anomalies that a scenario lists."),
    ] = None,
    config: options.Config = None,
    feed: options.Feed = None,
    layout: options.Layout = None,
    tags: options.Tags = None,
    date: options.CaptureDate = None,
    start: options.Start = None,
    end: options.End = None,
) -> None:
    """Find the anomalies in a capture, by the rules that the agents run, with no Kafka.

    Exit 0: none above info. 1: some. 2: unusable input. With --expect and no --config, the settings are
    those that match the scenario.

    \b
    Example:
      flexbus check line-a.pcap.gz line-b.pcap.gz --config prod.toml
    """
    from flex_schemas.capture import Capture
    from flex_schemas.records import json_line
    from flex_schemas.text import printable
    from flex_streams._explain.counting import Shortfalls
    from flex_streams.check import check
    from flex_streams.sequencer import capture_entries
    from flex_streams.sequencer._opened import Opened
    from flex_streams.settings import load_settings
    from flexbus.cli._account import account, caveats, heavy_losses, warn_of_damage

    if str(html) == "-":
        raise FlexError("--html needs a file's name, since the account goes to standard output")
    scenario = text = None
    if expect is not None:
        from flexbus._expectations import read_expectations

        scenario, text = read_expectations(expect)
    settings = load_settings(config, text=text, feed=feed, layout=layout, tags=options.parse_tags(tags))
    capture = Capture(captures, date=(dated := options.parse_day(date, "--date")))
    first, last = options.parse_moment(start, "--start"), options.parse_moment(end, "--end")
    report = None
    if html is not None:
        from flex_streams.status import Report

        report = Report(html, settings)
        if 0 < (capture.stats.bytes_total or 0) <= _MOST_TRACED:
            capture = report._traced(captures, dated)
    opened, shortfalls = Opened(capture), Shortfalls()
    runs = capture_entries(opened.capture, settings, start=first, end=last)
    findings = check(
        shortfalls.watch(runs),
        settings,
        feed=settings.feed or "capture",
        source=opened.source,
        observe=report.observe if report else None,
        issues=bool(report),
    )
    if report:
        report.write(findings, ", ".join(Path(name).name for name in captures), capture.stats.notes)
        print(f"Wrote the report to {printable(str(html))}.", file=sys.stderr)
    warn_of_damage(capture)
    losses = heavy_losses(shortfalls)
    for line in map(json_line, findings.anomalies) if as_json else account(findings, capture, losses):
        print(line)
    for caveat in (*(losses if as_json else ()), *caveats(findings, settings)):
        print(f"note: {printable(caveat)}", file=sys.stderr)
    if scenario is None:
        raise typer.Exit(0 if findings.clean else 1)
    differences = scenario.differences(list(findings.anomalies))
    for difference in differences:
        print(f"not as expected: {printable(difference)}", file=sys.stderr)
    raise typer.Exit(1 if differences else 0)
