"""`flexbus up`."""

import json
import os
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer

from flexbus.cli import _options


def command(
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
    """Run an empty local stack until Ctrl-C: Kafka, the agents, and a bridge that follows the sender's clock.

    It prints its addresses once everything is ready. Only --bootstrap-servers or --properties make it use
    another broker: a variable or a settings file does not, since that may name production.

    \b
    Example:
      flexbus up --json
    """
    from flex_schemas.addresses import parse_destination
    from flex_streams.kafka import producer_config
    from flex_streams.settings import KafkaSettings, load_settings
    from flexbus.stack import BrokerKind, Stack
    from flexbus.stack._signals import interrupt_on_termination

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
    else:  # a sender's clock goes to the port of its lines
        port = next((parse_destination(line)[1] for group in settings.groups for line in group.lines), None)
    say = partial(print, file=sys.stderr)
    stack = Stack(
        kafka, broker=BrokerKind(broker), feed=settings.feed or "sim", port=port, profile=settings, say=say
    )
    with stack, suppress(KeyboardInterrupt):
        addresses = {
            "bootstrap_servers": producer_config(stack.kafka)["bootstrap.servers"],
            "prefix": stack.kafka.prefix,
            "feed": stack.feed,
            "port": stack.port,
            **{
                f"{part}_metrics": f"http://127.0.0.1:{at}/metrics"
                for part, at in stack.metrics_ports.items()
            },
            "pid": os.getpid(),
        }
        table = "\n".join(f"{name:<19}{value}" for name, value in addresses.items())
        print(json.dumps(addresses) if as_json else table, flush=True)
        if not as_json:
            say(
                "\nReady; Ctrl-C stops everything. In another terminal, try:\n"
                f"  export FLEXBUS_BOOTSTRAP_SERVERS={addresses['bootstrap_servers']}\n"
                f"  export FLEXBUS_PREFIX={kafka.prefix}\n"
                f"  flexbus simulate demo --port {stack.port} --speed 4000\n"
                "  flexbus tail anomalies --from-start"
            )
            if not settings.carries:
                say("The timetable is not checked: give --config a file from `simulate --write-settings`.")
        stack.wait()
