"""`flexbus agents`."""

import logging
import os
import sys
from typing import Annotated

import typer

from flexbus.cli import _options as options

_RESTARTED = "_FLEXBUS_RESTARTED"


def command(
    bootstrap_servers: options.BootstrapServers = None,
    prefix: options.Prefix = None,
    properties: options.Properties = None,
    registry_url: options.RegistryUrl = None,
    config: options.Config = None,
    session_timeout: Annotated[
        float,
        typer.Option(
            metavar="SECONDS",
            min=0.5,
            max=3600,
            envvar="FLEXBUS_SESSION_TIMEOUT",
            help="How soon a killed worker's feeds are taken over. Most brokers allow no less than 6.",
        ),
    ] = 6,
    rebuild: Annotated[
        bool,
        typer.Option("--rebuild", help="Send again the issues and status of each feed that it takes over."),
    ] = False,
    metrics_port: options.MetricsPort = None,
    metrics_host: options.MetricsHost = "127.0.0.1",
    log_format: options.LogFormat = "text",
) -> None:
    """Run a Faust worker that keeps issues and raises anomalies, until SIGTERM or Ctrl-C.

    Workers with one prefix share its feeds. They need no disk and no settings for a feed.

    \b
    Example:
      flexbus agents --bootstrap-servers 127.0.0.1:9092 --metrics-port 9101
    """
    from flex_streams.agents import WorkerInterrupted, run_worker
    from flex_streams.operations import configure_logging
    from flex_streams.settings import load_settings

    configure_logging(log_format)
    settings = load_settings(
        config,
        bootstrap_servers=bootstrap_servers,
        prefix=prefix,
        properties=properties,
        registry_url=registry_url,
    )
    try:
        run_worker(
            settings.kafka,
            session_timeout_seconds=session_timeout,
            metrics_port=metrics_port,
            metrics_host=metrics_host,
            wait_for_kafka=_RESTARTED in os.environ,
            rebuild=rebuild,
        )
    except WorkerInterrupted:
        logging.getLogger(__name__).warning("Kafka answers again; starting afresh from the stored state")
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | {_RESTARTED: "1"})
