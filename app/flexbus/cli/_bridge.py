"""`flexbus bridge`."""

import signal
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flex_schemas.errors import FlexError
from flexbus.cli import _options as options

if TYPE_CHECKING:
    from flex_streams.settings import Settings


def command(
    captures: Annotated[
        list[str] | None,
        typer.Option("--from", metavar="CAPTURE", help="Publish a file, not multicast. Repeat it to merge."),
    ] = None,
    feed: Annotated[
        str | None,
        typer.Option("--feed", metavar="NAME", help="The feed's name. [default: local; replay with --from]"),
    ] = None,
    wait: Annotated[
        bool, typer.Option("--wait", help="With --from: return once the agents have it all.")
    ] = False,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", min=0, help="How long --wait waits.")] = 120,
    clock: Annotated[
        str | None,
        typer.Option(
            metavar="wall|feed", help="feed: follow a simulator's or replay's time. [default: wall]"
        ),
    ] = None,
    port: Annotated[
        int | None, typer.Option(help="Of the clock and default groups. [default: 51000]")
    ] = None,
    interface: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Where to join the groups. [default: 127.0.0.1]")
    ] = None,
    state_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Record here first, and recover from it after a crash.")
    ] = None,
    record: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a pcap for each day here.")
    ] = None,
    allow_replay: Annotated[
        bool, typer.Option("--allow-replay", help="Let a replay or a simulation into production.")
    ] = False,
    tags: options.Tags = None,
    layout: options.Layout = None,
    date: options.CaptureDate = None,
    start: options.Start = None,
    end: options.End = None,
    config: options.Config = None,
    bootstrap_servers: options.BootstrapServers = None,
    prefix: options.Prefix = None,
    properties: options.Properties = None,
    registry_url: options.RegistryUrl = None,
    metrics_port: options.MetricsPort = None,
    metrics_host: options.MetricsHost = "127.0.0.1",
    log_format: Annotated[str, typer.Option(metavar="text|json", help="How the log is written.")] = "text",
    host: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Make the feed together with other hosts, as this one."),
    ] = None,
) -> None:
    """Publish multicast or a capture to Kafka.

    Live, it runs until SIGTERM or Ctrl-C, and exits 0 only if Kafka has all that it heard.

    \b
    Example:
      flexbus bridge --feed prod --host a --state-dir /var/lib/flexbus
      flexbus bridge --from day.pcap --feed incident --wait
    """
    from flex_streams.operations import LogFormat, configure_logging
    from flex_streams.settings import load_settings

    if log_format not in list(LogFormat):
        raise FlexError(f"--log-format: {log_format!r} is neither text nor json")
    of_files = {"--wait": wait, "--date": date, "--start": start, "--end": end}
    of_sockets = {"--state-dir": state_dir, "--record": record, "--port": port, "--interface": interface}
    of_sockets |= {"--clock": clock, "--host": host, "--metrics-port": metrics_port}
    for name, value in (of_sockets if captures else of_files).items():
        if value:
            raise FlexError(f"{name} {'does not go with' if captures else 'needs'} --from")
    settings = load_settings(
        config,
        feed=feed,
        host=host,
        clock=clock,
        port=port,
        interface=interface,
        state_dir=state_dir,
        record=record,
        allow_replay=allow_replay or None,
        tags=options.parse_tags(tags),
        layout=layout,
        bootstrap_servers=bootstrap_servers,
        prefix=prefix,
        properties=properties,
        registry_url=registry_url,
    )
    configure_logging(log_format)
    if not captures:
        _listen(settings, metrics_host, metrics_port)
        return
    if settings.production and feed is None:  # a replay does not inherit production's name
        settings = settings.model_copy(update={"feed": None})
    _publish(settings, captures, date, start, end, timeout if wait else None)


def _publish(
    settings: "Settings",
    paths: list[str],
    date: str | None,
    start: str | None,
    end: str | None,
    timeout: float | None,
) -> None:
    from flex_schemas.capture import Capture
    from flex_streams.bridge import publish_capture, wait_for_agents
    from flexbus.cli._account import describe_counts, warn_of_damage

    capture = Capture(paths, date=options.parse_day(date, "--date"))
    published = publish_capture(
        capture,
        settings,
        start=options.parse_moment(start, "--start"),
        end=options.parse_moment(end, "--end"),
    )
    warn_of_damage(capture)
    print(describe_counts(published.counts), file=sys.stderr)
    print(f"Wrote {published.events:,} new events to the feed {published.feed}.", file=sys.stderr)
    if timeout is not None:
        wait_for_agents(settings.kafka, published.feed, published.position, timeout)


def _listen(settings: "Settings", metrics_host: str, metrics_port: int | None) -> None:
    from flex_streams.bridge import Bridge
    from flex_streams.operations import OperationsServer

    bridge = Bridge(settings)
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda received, _: signals.append(received))
    with ExitStack() as stack:
        if metrics_port is not None:
            live, ready = bridge.why_not_alive, bridge.why_not_ready
            stack.enter_context(
                OperationsServer(metrics_port, bridge.registry, live=live, ready=ready, host=metrics_host)
            )
        bridge.start()
        while not (signals or bridge.wait(0.1)):
            pass
        bridge.stop()
