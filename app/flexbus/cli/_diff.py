"""`flexbus diff`."""

import sys
from collections import Counter
from typing import TYPE_CHECKING, Annotated

import typer

from flex_schemas.errors import FlexError
from flex_schemas.text import printable
from flexbus.cli import _options as options
from flexbus.cli._issues import read_capture

if TYPE_CHECKING:
    from flex_streams.master import Difference


def command(
    before: Annotated[str, typer.Argument(metavar="A", help="The earlier capture.")],
    after: Annotated[str, typer.Argument(metavar="B", help="The later capture. It may be the same file.")],
    day_a: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="[default: A's own day]")] = None,
    day_b: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="[default: B's own day]")] = None,
    prices: Annotated[bool, typer.Option("--prices", help="Compare prices and price groups too.")] = False,
    as_json: options.Json = False,
    layout: options.Layout = None,
    config: options.Config = None,
) -> None:
    """Show what changed between two captures' issues: listings, delistings and fields.

    An issue that a day lacks is only_before or only_after, not delisted or listed, unless that day is
    complete.

    \b
    Example:
      flexbus diff monday.pcap tuesday.pcap
    """
    from flex_schemas.records import json_line
    from flex_streams.master import compare
    from flex_streams.settings import load_settings

    settings = load_settings(config, layout=layout)
    days = options.parse_day(day_a, "--day-a"), options.parse_day(day_b, "--day-b")
    sides = []
    for path, day in zip((before, after), days, strict=True):
        sides.append(read_capture([path], settings, None, day, None))
        if not sides[-1].issues:
            raise FlexError(f"{path} has no issues for {sides[-1].business_day} to compare")
    counts: Counter[str] = Counter()
    for difference in compare(*sides, prices=prices):
        counts[difference.change] += 1
        sys.stdout.buffer.write(f"{json_line(difference) if as_json else _in_words(difference)}\n".encode())
    sys.stdout.flush()
    print(
        ", ".join(f"{count:,} {kind}" for kind, count in counts.items()) or "no differences", file=sys.stderr
    )


def _in_words(difference: "Difference") -> str:
    lines = [
        f"{difference.change:<11} {difference.exchange} {difference.code} {difference.name or ''}".rstrip()
    ]
    lines += [f"  {one.field}: {one.before or '-'} -> {one.after or '-'}" for one in difference.fields]
    return "\n".join(map(printable, lines))
