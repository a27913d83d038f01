"""`flexbus repair`."""

from pathlib import Path
from typing import Annotated

import typer

from flex_schemas.errors import FlexError
from flexbus.cli import _options as options

_GAPS_SHOWN = 20


def command(
    captures: options.Captures,
    state_dir: Annotated[Path | None, typer.Option(metavar="DIR", help="That of the running bridge.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would be filled.")] = False,
    allow_replay: Annotated[
        bool, typer.Option("--allow-replay", help="Take a replay or a simulation for a live feed.")
    ] = False,
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="How long to wait for Kafka.")
    ] = 30,
    date: options.CaptureDate = None,
    config: options.Config = None,
) -> None:
    """Fill a live feed's gaps from another host's recording. Run it on the bridge's host.

    Exit 0: no gap is left today; 1: some are, or may be; 2: it could not be done.

    \b
    Example:
      flexbus repair standby/2026-01-05.pcap --state-dir /var/lib/flexbus --dry-run
    """
    from flex_schemas.capture import Capture
    from flex_schemas.text import printable
    from flex_streams.bridge import repair
    from flex_streams.settings import load_settings
    from flexbus.cli._account import warn_of_damage

    settings = load_settings(config, state_dir=state_dir, allow_replay=allow_replay or None).bridge
    if settings.state_dir is None:
        raise FlexError("name the running bridge's state directory with --state-dir or --config")
    capture = Capture(captures, date=options.parse_day(date, "--date"))
    done = repair(
        capture, settings.state_dir, dry_run=dry_run, allow_replay=settings.allow_replay, timeout=timeout
    )
    warn_of_damage(capture)
    verb = "would fill" if dry_run else "filled"
    print(printable(f"{done.feed}: {verb} {done.filled:,} of {done.missing:,} missing messages"))
    for group, first, last in done.remaining[:_GAPS_SHOWN]:
        print(printable(f"  still missing: group {group}, {first}" + (f" to {last}" if last > first else "")))
    if len(done.remaining) > _GAPS_SHOWN:
        print(f"  and {len(done.remaining) - _GAPS_SHOWN:,} more gaps")
    if done.known_from:
        print(f"  gaps before {done.known_from:%H:%M:%S} are not known: the bridge has no recording of them")
    for group, at in done.missed_restarts[:_GAPS_SHOWN]:
        print(
            f"  group {group} began its numbering again at {at:%H:%M:%S}, unheard by the bridge, so the "
            "recording's numbers do not fit its gaps. Use the standby feed, or ask for a resend"
        )
    if done.remaining or done.known_from or done.missed_restarts:
        raise typer.Exit(1)
