"""`flexbus diff`."""

import sys
from collections import Counter
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flex_schemas.errors import FlexError
from flex_schemas.text import printable
from flexbus.cli import _options as options
from flexbus.cli._issues import open_archive, read_archive, read_capture

if TYPE_CHECKING:
    from flex_streams.master import Difference, Snapshot


def command(
    before: Annotated[
        str | None, typer.Argument(metavar="A", help="The earlier capture, or with --archive a day.")
    ] = None,
    after: Annotated[
        str | None, typer.Argument(metavar="B", help="The later one. It may be the same file.")
    ] = None,
    day_a: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="[default: A's own day]")] = None,
    day_b: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="[default: B's own day]")] = None,
    prices: Annotated[bool, typer.Option("--prices", help="Compare prices and price groups too.")] = False,
    as_json: options.Json = False,
    archive: options.Archive = None,
    layout: options.Layout = None,
    config: options.Config = None,
) -> None:
    """Show what changed between two days' issues: listings, delistings and fields.

    An issue that a day lacks is only_before or only_after, not delisted or listed, unless that day is
    complete. In an archive, B is by default the latest day, and A the business day before B.

    \b
    Example:
      flexbus diff monday.pcap tuesday.pcap
      flexbus diff --archive history 2026-01-05 2026-03-31
    """
    from flex_schemas.records import json_line
    from flex_streams.master import compare
    from flex_streams.settings import load_settings

    settings = load_settings(config, layout=layout)
    days = options.parse_day(day_a, "--day-a"), options.parse_day(day_b, "--day-b")
    if archive:
        if (before and day_a) or (after and day_b) or layout:
            raise FlexError("with --archive, give each day once, and no capture or --layout")
        names = [str(archive)] * 2
        sides = _archived(
            archive, days[0] or options.parse_day(before, "A"), days[1] or options.parse_day(after, "B")
        )
    elif before and after:
        names = [before, after]
        sides = [
            read_capture([name], settings, None, day, None) for name, day in zip(names, days, strict=True)
        ]
    else:
        raise FlexError("name two captures, or an archive with --archive")
    for name, side in zip(names, sides, strict=True):
        if not side.issues:
            raise FlexError(f"{name} has no issues for {side.business_day} to compare")
    counts: Counter[str] = Counter()
    for difference in compare(*sides, prices=prices):
        counts[difference.change] += 1
        sys.stdout.buffer.write(f"{json_line(difference) if as_json else _in_words(difference)}\n".encode())
    sys.stdout.flush()
    print(
        ", ".join(f"{count:,} {kind}" for kind, count in counts.items()) or "no differences", file=sys.stderr
    )


def _archived(path: Path, before: date | None, after: date | None) -> list["Snapshot"]:
    archive = open_archive(path)
    after = after or archive.snapshot().business_day
    earlier = (day for day in reversed(archive.business_days) if day < after)
    before = before or next((day for day in earlier if archive.snapshot(day).issues), None)
    if before is None:
        raise FlexError(f"{archive.name} has no day before {after} to compare")
    return [read_archive(archive, day, None) for day in (before, after)]


def _in_words(difference: "Difference") -> str:
    lines = [
        f"{difference.change:<11} {difference.exchange} {difference.code} {difference.name or ''}".rstrip()
    ]
    lines += [f"  {one.field}: {one.before or '-'} -> {one.after or '-'}" for one in difference.fields]
    return "\n".join(map(printable, lines))
