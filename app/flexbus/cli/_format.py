"""`flexbus format`."""

from typing import Annotated

import typer

from flexbus.cli import _options


def command(
    version: Annotated[
        str | None, typer.Argument(metavar="[VERSION]", help="The format to switch to, such as v2.")
    ] = None,
    config: _options.Config = None,
    bootstrap_servers: _options.BootstrapServers = None,
    prefix: _options.Prefix = None,
    properties: _options.Properties = None,
    registry_url: _options.RegistryUrl = None,
) -> None:
    """Say which format a prefix's topics are written in, or switch them to another.

    Switch only once every consumer is upgraded: with no registry, it cannot read a later format than its
    own. Then restart the workers. Records that are there already stay as they are.

    \b
    Example:
      flexbus format v2 --config prod.toml
    """
    from flex_streams.kafka._marks import describe_format, format_of, mark_format
    from flex_streams.settings import load_settings

    kafka = load_settings(
        config,
        bootstrap_servers=bootstrap_servers,
        prefix=prefix,
        properties=properties,
        registry_url=registry_url,
    ).kafka
    if version is None:
        print(describe_format(kafka, format_of(kafka)))
        return
    version = version.strip().lower()
    if mark_format(kafka, version):
        print(f"the {kafka.prefix}.* topics are switched to format {version}. Restart each worker to begin")
    else:
        print(f"nothing has used the prefix {kafka.prefix} yet. Its topics will start in format {version}")
