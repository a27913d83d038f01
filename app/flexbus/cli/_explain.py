"""`flexbus explain`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from typing import TYPE_CHECKING, Annotated

import typer

from flex_schemas.errors import FlexError
from flex_schemas.text import printable
from flexbus.cli import _options as options

if TYPE_CHECKING:
    from flex_streams._archive import Archive
    from flex_streams._explain.inquiry import Inquiry
    from flex_streams.settings import Settings

#: How far before the day in question an archive is read: what the rules remember, and a long holiday.
_LOOK_BACK = timedelta(21)


def command(
    captures: Annotated[
        list[str] | None,
        typer.Argument(metavar="[CAPTURE]...", help="With none, the feed is read from Kafka."),
    ] = None,
    code: Annotated[
        str | None, typer.Option("--code", metavar="CODE", help="Tell this issue's story. A code or ISIN.")
    ] = None,
    as_of: Annotated[
        str | None, typer.Option(metavar="TIME", help="End the story then: 08:59, or 2026-01-05T08:59.")
    ] = None,
    anomaly: Annotated[
        str | None, typer.Option(metavar="ID", help="Show its evidence. The start of an id will do.")
    ] = None,
    day: Annotated[
        str | None,
        typer.Option(
            metavar="YYYY-MM-DD", help="A story's business day, or the JST day of the lines' table."
        ),
    ] = None,
    as_json: options.Json = False,
    archive: options.Archive = None,
    feed: options.Feed = None,
    layout: options.Layout = None,
    capture_date: options.CaptureDate = None,
    bootstrap_servers: options.BootstrapServers = None,
    prefix: options.Prefix = None,
    properties: options.Properties = None,
    registry_url: options.RegistryUrl = None,
    config: options.Config = None,
) -> None:
    """Trace an issue or an anomaly to its packets. With neither, say what each line missed, and why.

    \b
    Example:
      flexbus explain day.pcap
      flexbus explain day.pcap --anomaly sequence_gap
      flexbus explain --feed prod --code 7203 --as-of 08:59 --json
    """
    from flex_streams._explain.inquiry import day_in
    from flex_streams._lookup import feed_code
    from flex_streams.settings import load_settings
    from flexbus.cli import _explain_output as output
    from flexbus.cli._issues import open_archive

    if code is not None and anomaly is not None:
        raise FlexError("give --code or --anomaly, not both")
    if as_of is not None and code is None:
        raise FlexError("--as-of ends an issue's story, so it needs --code")
    if day is not None and anomaly is not None:
        raise FlexError("--day is not for --anomaly, whose id names its day")
    if archive and captures:
        raise FlexError("give captures or --archive, not both")
    if not captures and (capture_date or layout):
        raise FlexError("--date and --layout are for a capture. Choose a day with --day")
    wanted, moment = options.parse_day(day, "--day"), options.parse_moment(as_of, "--as-of")
    settings = load_settings(
        config,
        feed=feed,
        layout=layout,
        bootstrap_servers=bootstrap_servers,
        prefix=prefix,
        properties=properties,
        registry_url=registry_url,
    )
    if captures:
        source = _capture(captures, settings, options.parse_day(capture_date, "--date"))
    elif archive:
        held = open_archive(archive, feed)
        if code is not None:
            asked, snapshot = wanted or held.latest, held.snapshot(wanted, moment)
            wanted = snapshot.business_day
            moment = datetime.combine(asked, moment) if isinstance(moment, time) else moment
        about = day_in(anomaly) if anomaly is not None else wanted or held.days[-1]
        source = _archive(held, about, lines=wanted if code is None else None)
    else:
        feed, today = _feed_in_kafka(settings)
        moment = datetime.combine(wanted or today, moment) if isinstance(moment, time) else moment
        source = _kafka(settings, feed)
    with source as inquiry:
        if code is not None:
            lines = output.stories(inquiry.stories(feed_code(code), wanted, moment, _warn), as_json)
        elif anomaly is not None:
            lines = output.case(inquiry.case(anomaly.strip()), as_json)
        else:
            lines = output.receptions(inquiry.receptions(wanted, latest=not captures), as_json)
        for line in lines:
            print(line if as_json else printable(line))


def _warn(problem: str) -> None:
    print(f"warning: {printable(problem)}", file=sys.stderr)


@contextmanager
def _capture(paths: list[str], settings: "Settings", dated: date | None) -> Iterator["Inquiry"]:
    from flex_schemas.capture._numbered import NumberedCapture
    from flex_streams._explain.inquiry import Inquiry
    from flexbus.cli._account import warn_of_damage

    capture = NumberedCapture(paths, date=dated)
    try:
        yield Inquiry.of_capture(capture, settings, settings.feed or "capture")
    finally:
        warn_of_damage(capture)


@contextmanager
def _archive(archive: "Archive", about: date | None, lines: date | None) -> Iterator["Inquiry"]:
    from flex_streams._explain.inquiry import Inquiry

    first = lines or (about and max(about, date.min + _LOOK_BACK) - _LOOK_BACK)
    yield Inquiry.of_records(archive.name, archive.feed, archive.journal(first), _warn)


def _feed_in_kafka(settings: "Settings") -> tuple[str, date]:
    """The feed's name, and the JST day that it has reached."""
    from flex_schemas.records.journal import day_of_position
    from flex_streams.client import Client
    from flex_streams.kafka import Topic, TopicReader
    from flex_streams.operations import configure_logging

    configure_logging(level="warning")
    if (feed := settings.feed) is None:
        with Client((), kafka=settings.kafka, load_issues=False) as client:
            if (feed := (answer := client.verdict()).feed) is None:
                raise FlexError(answer.reasons[0])
    with TopicReader(settings.kafka, Topic.JOURNAL, key=feed, on_undecodable=lambda _: None) as reader:
        if not ((last := reader.latest()) and last.record and last.record.entries):
            raise FlexError(f"Kafka holds no journal of feed {feed}. An older one may be in an --archive")
    return feed, day_of_position(last.record.entries[-1].position)


@contextmanager
def _kafka(settings: "Settings", feed: str) -> Iterator["Inquiry"]:
    from flex_streams._explain.inquiry import Inquiry
    from flex_streams.kafka import Topic, TopicReader

    with TopicReader(settings.kafka, Topic.JOURNAL, key=feed, on_undecodable=_warn) as reader:
        records = (one.record for one in reader.to_end() if one.record)
        yield Inquiry.of_records(f"the journal of feed {feed}", feed, records, _warn)
