"""`flexbus up`."""

import json
import os
import shlex
import sys
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer

from flex_schemas.errors import FlexError
from flexbus.cli import _options


def command(
    scenario: Annotated[
        str | None,
        typer.Argument(metavar="[SCENARIO]", help="What --exchange plays. [default: faultless days]"),
    ] = None,
    exchange: Annotated[
        bool, typer.Option("--exchange", help="Also run a test exchange, for `flexbus exchange` and HTTP.")
    ] = False,
    date: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM-DD", help="Its first day. [default: the latest business day]"),
    ] = None,
    size: Annotated[
        int | None, typer.Option(metavar="N", help="Issues for it to invent. [default: 4400]")
    ] = None,
    control_host: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Where to serve its API. [default: 127.0.0.1]")
    ] = None,
    control_port: Annotated[
        int | None, typer.Option(metavar="N", help="The TCP port of its API. [default: a free one]")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the addresses as one line of JSON.")] = False,
    feed: Annotated[str | None, typer.Option(metavar="NAME", help="The feed's name. [default: sim]")] = None,
    port: Annotated[
        int | None, typer.Option(metavar="N", help="The UDP port to listen on. [default: a free one]")
    ] = None,
    broker: Annotated[
        Literal["kafka", "memory"], typer.Option(help="Apache Kafka, or an in-memory stand-in.")
    ] = "kafka",
    bootstrap_servers: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Use this broker, and start none.")
    ] = None,
    prefix: _options.Prefix = None,
    properties: _options.Properties = None,
    registry_url: _options.RegistryUrl = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="The feed's groups, timetable and rules.")
    ] = None,
) -> None:
    """Run a local stack until Ctrl-C: Kafka, the agents, and a bridge that follows the sender's clock.

    It prints its addresses once everything is ready. Only --bootstrap-servers or --properties make it use
    another broker: a variable or a settings file does not, since that may name production.

    \b
    Example:
      flexbus up --json
      flexbus up --exchange --size 50
    """
    from flex_schemas.addresses import parse_destination
    from flex_streams.kafka import producer_config
    from flex_streams.settings import KafkaSettings, load_settings
    from flexbus.stack import BrokerKind, Stack
    from flexbus.stack._signals import interrupt_on_termination

    if not exchange and any(
        given is not None for given in (scenario, date, size, control_host, control_port)
    ):
        raise FlexError("a scenario, --date, --size, --control-host and --control-port are for --exchange")
    if exchange and config:
        raise FlexError(
            "--exchange takes the feed's groups, timetable and rules from its scenario, not --config"
        )
    interrupt_on_termination()
    settings = load_settings(
        config,
        feed=feed,
        port=port,
        bootstrap_servers=bootstrap_servers,
        prefix=prefix,
        properties=properties,
        registry_url=registry_url,
    )
    kafka = settings.kafka
    if not (bootstrap_servers or properties):
        kafka = KafkaSettings(prefix=kafka.prefix, partitions=kafka.partitions, registry_url=registry_url)
    if "port" in settings.bridge.model_fields_set:
        port = settings.bridge.port
    elif not exchange:  # a sender's clock goes to the port of its lines
        port = next((parse_destination(line)[1] for group in settings.groups for line in group.lines), None)
    say = partial(print, file=sys.stderr)
    with ExitStack() as running:
        if exchange:
            from flexbus._control._opening import Opening, listen

            opening = Opening(scenario, kafka, day=_options.parse_day(date, "--date"), size=size, port=port)
            listener, url = listen(control_host or "127.0.0.1", control_port or 0)
            running.enter_context(listener)
        stack = Stack(
            kafka,
            broker=BrokerKind(broker),
            feed=settings.feed or "sim",
            port=opening.port if exchange else port,
            profile=opening.settings if exchange else settings,
            say=say,
        )
        running.enter_context(stack)
        wait = running.enter_context(opening.opened(stack, listener)) if exchange else stack.wait
        addresses = {
            "bootstrap_servers": producer_config(stack.kafka)["bootstrap.servers"],
            "prefix": stack.kafka.prefix,
            "feed": stack.feed,
            "port": stack.port,
            **{
                f"{part}_metrics": f"http://127.0.0.1:{at}/metrics"
                for part, at in stack.metrics_ports.items()
            },
            **({"control_url": url, "control_token": opening.token} if exchange else {}),
            "pid": os.getpid(),
        }
        with suppress(KeyboardInterrupt):
            table = "\n".join(f"{name:<19}{value}" for name, value in addresses.items())
            print(json.dumps(addresses) if as_json else table, flush=True)
            if not as_json:
                say(_advice(addresses))
                if not (exchange or settings.carries):
                    say(
                        "The timetable is not checked: give --config a file from `simulate --write-settings`."
                    )
            wait()


def _advice(addresses: dict[str, object]) -> str:
    names = [
        name for name in ("bootstrap_servers", "prefix", "control_url", "control_token") if name in addresses
    ]
    lines = [f"export FLEXBUS_{name.upper()}={shlex.quote(str(addresses[name]))}" for name in names]
    if "control_url" in addresses:
        lines += ["flexbus exchange price 7203 2900", "flexbus issues --code 7203"]
    else:
        lines += [
            f"flexbus simulate demo --port {addresses['port']} --speed 4000",
            "flexbus tail anomalies --from-start",
        ]
    return "\n  ".join(["\nReady; Ctrl-C stops everything. In another terminal, try:", *lines])
