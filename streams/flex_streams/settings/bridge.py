"""How a bridge listens and what it keeps on disk."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from flex_schemas.addresses import DEFAULT_PORT
from flex_streams.settings.section import Section


class BridgeSettings(Section):
    """The `[bridge]` table."""

    #: `feed` takes the time from a sender's clock datagrams, so that its speed changes nothing.
    clock: Literal["wall", "feed"] = "wall"
    #: The address of the interface to join the groups on.
    interface: str = "127.0.0.1"
    #: The port of the clock group, and of groups whose lines are not named.
    port: int = Field(DEFAULT_PORT, ge=1, le=65535)
    #: Where each datagram is recorded before it is published.
    state_dir: Path | None = None
