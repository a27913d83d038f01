"""`flexbus ack`."""

from datetime import datetime, timedelta
from typing import Annotated

import typer

from flex_schemas import jst
from flex_schemas.errors import FlexError
from flex_schemas.text import printable
from flexbus.cli import _options as options

_LONGEST_ID = 300
_FURTHEST = timedelta(days=366)


def command(
    anomaly: Annotated[str, typer.Argument(metavar="ID", help="As the alert or the page gives it.")],
    by: options.By,
    reason: options.Reason,
    until: Annotated[
        str | None,
        typer.Option(metavar="T", help="Page again at 09:00 (JST), or after 30m. [default: never]"),
    ] = None,
    feed: options.Feed = None,
    timeout: options.InputTimeout = 30,
    config: options.Config = None,
    bootstrap_servers: options.BootstrapServers = None,
    prefix: options.Prefix = None,
    properties: options.Properties = None,
    registry_url: options.RegistryUrl = None,
) -> None:
    """Annotate an open anomaly and stop its paging. It changes no quality and no verdict.

    \b
    Example:
      flexbus ack schedule_missed/evening/2020-10-01T17:37:00.000 --by sato --reason "see JPX's notice"
    """
    from flex_streams.client import Client
    from flex_streams.settings import load_settings
    from flexbus._operating.desk import OperatorDesk

    settings = load_settings(
        config,
        feed=feed,
        bootstrap_servers=bootstrap_servers,
        prefix=prefix,
        properties=properties,
        registry_url=registry_url,
    )
    if len(target := printable(anomaly.strip())) > _LONGEST_ID:
        raise FlexError(f"no anomaly's id is longer than {_LONGEST_ID} characters")
    with Client(settings.feed or (), kafka=settings.kafka, load_issues=False) as client:
        desk = OperatorDesk(client, settings.kafka, by, reason, timeout)
        end = None if until is None else _end(until, desk.status.as_of)
        desk.send("acknowledge", target=target, until_ns=None if end is None else jst.to_ns(end))
    lasting = f" until {end.astimezone(jst.JST):%Y-%m-%d %H:%M:%S} JST" if end else ""
    print(f"{printable(desk.status.feed)}: {target} is acknowledged{lasting}")


def _end(text: str, now: datetime) -> datetime:
    """A time of day that has passed is tomorrow's."""
    end = options.parse_deadline(text, "--until", now)
    if end <= now and ":" in text.strip()[:3]:
        end += timedelta(days=1)
    if not now < end < now + _FURTHEST:
        raise FlexError(
            f"--until: {text!r} is not within a year after the feed's time, "
            f"{now.astimezone(jst.JST):%Y-%m-%d %H:%M:%S} JST"
        )
    return end
