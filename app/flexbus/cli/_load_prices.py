"""`flexbus load-prices`."""

import sys
import textwrap
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flex_schemas._plural import counted
from flex_schemas.errors import FlexError
from flex_schemas.text import printable
from flexbus.cli import _options as options
from flexbus.cli._status import in_words

if TYPE_CHECKING:
    from flexbus._operating.prices import Plan


def command(
    by: options.By,
    reason: options.Reason,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Codes and base prices, with or without limits.")
    ] = None,
    day: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="The business day that the prices are for.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what would change.")] = False,
    confirm: Annotated[
        bool, typer.Option("--confirm", help="Load it although its day or its prices look wrong.")
    ] = False,
    withdraw: Annotated[
        str | None, typer.Option(metavar="LOAD", help="Take back the load with this id.")
    ] = None,
    feed: options.Feed = None,
    timeout: options.InputTimeout = 30,
    config: options.Config = None,
    bootstrap_servers: options.BootstrapServers = None,
    prefix: options.Prefix = None,
    properties: options.Properties = None,
    registry_url: options.RegistryUrl = None,
) -> None:
    """Load base prices that the feed did not bring, for today or the next business day.

    They stand until the exchange sends its own. An issue whose limits are not sure is named and left out.
    Exit 0: done. 1: the file needs --confirm. 2: it could not be done.

    \b
    Example:
      flexbus load-prices prices.csv --feed prod --day 2020-10-02 --by sato --reason "from JPX's site"
      flexbus load-prices --withdraw 5f3a09c1 --feed prod --by sato --reason "the wrong file"
    """
    from flex_schemas.markers import MOST_PRICES
    from flex_simulator.lists._prices import read_price_sheet
    from flex_streams.client import Client
    from flex_streams.settings import load_settings
    from flexbus._operating.desk import OperatorDesk
    from flexbus._operating.prices import Plan

    when = options.parse_day(day, "--day")
    if not (file and when) if withdraw is None else (file or when or dry_run):
        raise FlexError("give a FILE and its --day, or else --withdraw with no FILE, --day or --dry-run")
    settings = load_settings(
        config,
        feed=feed,
        bootstrap_servers=bootstrap_servers,
        prefix=prefix,
        properties=properties,
        registry_url=registry_url,
    )
    sheet = read_price_sheet(file) if file else None
    with Client(settings.feed or (), kafka=settings.kafka, load_issues=bool(file)) as client:
        desk = OperatorDesk(client, settings.kafka, by, reason, timeout)
        if sheet is None or when is None:
            desk.send("withdraw", target=(target := printable((withdraw or "").strip())[:64]))
            print(f"the load {target} is withdrawn")
            return
        profile = desk.profile()
        plan = Plan(sheet, when, desk.status.as_of, client.issues, profile)
        for line in _account(plan, when, each=dry_run):
            print(printable(line))
        if not 0 < len(plan.taken) <= MOST_PRICES:
            raise FlexError(f"a load takes 1 to {MOST_PRICES:,} prices, and {file} gives {len(plan.taken):,}")
        objections = list(plan.objections())
        for objection in objections:
            print(printable(f"{'confirmed' if confirm else 'refused'}: {objection}"), file=sys.stderr)
        if objections and not confirm:
            print("Nothing was loaded. If the file is right, give --confirm.", file=sys.stderr)
            raise typer.Exit(1)
        if not dry_run:
            load = desk.send("load", business_day=when, prices=tuple(one.marker() for one in plan.taken))
            print(f"loaded as {load}\n{in_words(desk.verdict(when))}")


def _account(plan: "Plan", day: date, *, each: bool) -> Iterator[str]:
    changes = [one for one in plan.taken if one.changes]
    yield from map(str, changes) if each else ()
    yield f"{day}: {counted(len(plan.taken), 'price')} to load, {len(changes):,} of them new or different"
    named = {f"left out, as {why}": names for why, names in plan.left_out.items()}
    for what, names in (named | {"not in the file": plan.absent}).items():
        if names:
            yield from textwrap.wrap(
                f"{what} ({len(names):,}): {' '.join(names)}", 110, subsequent_indent="  "
            )
    yield from (f"note: {note}" for note in plan.notes())
