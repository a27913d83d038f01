"""`flexbus status`."""

import sys
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from flex_schemas.jst import JST
from flex_schemas.text import printable
from flexbus.cli import _options as options

if TYPE_CHECKING:
    from flex_schemas.records import HostStatus
    from flex_streams.client import Assessment

_EXIT = {"complete": 0, "pending": 1, "damaged": 1}
_UNKNOWN = 2


def command(
    feeds: Annotated[
        list[str] | None,
        typer.Option("--feed", metavar="NAME", help="Repeat it for standbys. [default: the only feed]"),
    ] = None,
    day: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="[default: the feed's current business day]")
    ] = None,
    wait_complete: Annotated[
        bool, typer.Option("--wait-complete", help="Wait until it is complete.")
    ] = False,
    deadline: Annotated[
        str | None, typer.Option(metavar="T", help="Wait only until then: 07:55 (JST), or 90s, 5m from now.")
    ] = None,
    stale_after: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="An older status is unknown.")
    ] = 30,
    as_json: options.Json = False,
    bootstrap_servers: options.BootstrapServers = None,
    prefix: options.Prefix = None,
    properties: options.Properties = None,
    registry_url: options.RegistryUrl = None,
    config: options.Config = None,
) -> None:
    """Say whether a business day's data is complete.

    Exit status 0: complete. 1: pending or damaged. 2: unknown, as when the status is stale or Kafka is away.
    Of several feeds, the first that is complete, fresh and not behind another answers.

    \b
    Example:
      flexbus status --feed prod --feed standby --wait-complete --deadline 07:55
    """
    from flex_schemas.records import json_line, to_json
    from flex_streams.client import Client, NotComplete
    from flex_streams.operations import configure_logging

    configure_logging(level="warning")
    wanted = options.parse_day(day, "--day")
    # A time of day is today's, even if it has passed: a late job must not wait until tomorrow.
    give_up_at = (
        None if deadline is None else options.parse_deadline(deadline, "--deadline", datetime.now(JST))
    )
    with Client(
        feeds or (),
        bootstrap_servers=bootstrap_servers,
        prefix=prefix,
        properties=properties,
        registry_url=registry_url,
        config=config,
        stale_seconds=stale_after,
        load_issues=False,
    ) as client:
        answer = client.verdict(wanted)
        if not answer.complete and (wait_complete or deadline):
            print(f"Waiting. {summary(answer)}", file=sys.stderr)
            timeout = None if give_up_at is None else (give_up_at - datetime.now(JST)).total_seconds()
            try:
                answer = client.wait_complete(wanted, timeout=timeout)
            except NotComplete as late:
                answer = late.assessment
        others = [one for one in client.verdicts(wanted) if one.feed != answer.feed]
        hosts = status.hosts if answer.feed and (status := client.status(answer.feed)) else ()
    if as_json:
        listed = {"hosts": [to_json(host) for host in hosts]} if hosts else {}
        print(json_line(to_json(answer) | {"status": answer.status.lower()} | listed))
    else:
        print(in_words(answer) + f"\n  hosts: {', '.join(map(_host_in_words, hosts))}" * bool(hosts))
    for other in others:
        print(f"also {in_words(other)}", file=sys.stderr)
    raise typer.Exit(_EXIT.get(answer.status, _UNKNOWN))


def _host_in_words(host: "HostStatus") -> str:
    if host.since:
        return printable(f"{host.host} {host.state} since {host.since.astimezone(JST):%Y-%m-%d %H:%M:%S}")
    return printable(f"{host.host} {'leads' if host.leads else host.state}")


def summary(answer: "Assessment") -> str:
    """The verdict in one line."""
    subject = " ".join(str(part) for part in (answer.feed, answer.business_day) if part)
    details = []
    if answer.issue_count:
        details.append(
            f"{answer.issue_count:,} issues, {answer.suspect_count:,} suspect, "
            f"{answer.missing_count:,} without prices"
        )
    if answer.basis:
        details.append(f"from the {answer.basis} batches")
    if answer.source not in (None, "live"):
        details.append(f"source {answer.source}")
    if answer.mode == "test":
        details.append("test mode")
    line = f"{subject}: " * bool(subject) + answer.status.lower()
    return printable(line + (f" ({'; '.join(details)})" if details else ""))


def in_words(answer: "Assessment") -> str:
    return "\n  ".join([summary(answer), *map(printable, answer.reasons)])
