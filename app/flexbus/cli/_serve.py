"""`flexbus serve`."""

from typing import Annotated

import typer

from flexbus.cli import _options as options


def command(
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="0 takes any free one.")] = 8080,
    host: Annotated[
        str,
        typer.Option(metavar="ADDRESS", help="Where to listen. There is no sign-in, so choose with care."),
    ] = "127.0.0.1",
    feed: Annotated[str | None, typer.Option(metavar="NAME", help="The feed that the page opens on.")] = None,
    days: Annotated[
        int, typer.Option(metavar="N", min=1, max=366, help="How many days of each feed to keep.")
    ] = 4,
    stale_after: Annotated[
        float, typer.Option(metavar="SECONDS", min=1, help="An older status gives an unknown verdict.")
    ] = 30,
    bootstrap_servers: options.BootstrapServers = None,
    prefix: options.Prefix = None,
    properties: options.Properties = None,
    registry_url: options.RegistryUrl = None,
    config: options.Config = None,
    log_format: options.LogFormat = "text",
) -> None:
    """Serve the status page and its read-only JSON API, until SIGTERM or Ctrl-C.

    It prints the page's address. The API is described at /openapi.json.

    \b
    Example:
      flexbus serve --bootstrap-servers 127.0.0.1:9092 --port 8080
    """
    from flex_schemas.errors import FlexError
    from flex_streams.operations import configure_logging
    from flex_streams.settings import load_settings
    from flex_streams.status._server import serve

    if not host.strip():  # an unset variable in a script must not open the page to the network
        raise FlexError("--host is empty; to listen on every address, say 0.0.0.0")
    configure_logging(log_format)
    settings = load_settings(
        config,
        feed=feed,
        bootstrap_servers=bootstrap_servers,
        prefix=prefix,
        properties=properties,
        registry_url=registry_url,
    )
    serve(
        settings.kafka,
        host=host,
        port=port,
        feed=settings.feed,
        days=days,
        stale_seconds=stale_after,
        on_listening=lambda address: print(address, flush=True),
    )
