"""How a bridge listens and what it keeps on disk."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from flex_schemas.addresses import DEFAULT_PORT
from flex_streams.settings.section import Section


class BridgeSettings(Section):
    """The `[bridge]` table."""

    #: This bridge's name among the two to four that make one feed. None: it makes the feed alone.
    host: str | None = Field(default=None, pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$", max_length=32)
    #: `feed` takes the time from a sender's clock datagrams, so that its speed changes nothing.
    clock: Literal["wall", "feed"] = "wall"
    #: The address of the interface to join the groups on.
    interface: str = "127.0.0.1"
    #: The port of the clock group, and of groups whose lines are not named.
    port: int = Field(default=DEFAULT_PORT, ge=1, le=65535)
    #: Where each datagram is recorded before it is published, and what a restart recovers from.
    state_dir: Path | None = None
    #: Where the recording goes. None: `recording` in the state directory, if there is one.
    record: Path | None = None
    #: Whether a day's recording is compressed once a later one has begun.
    compress_recordings: bool = True
    #: How many days a recording is kept after its day has ended. None: for ever.
    keep_recording_days: int | None = Field(default=None, ge=1, le=36_600)
    #: Lets a replay or a simulation into a production feed or production topics.
    allow_replay: bool = False
    #: What each socket asks of the kernel.
    receive_buffer_bytes: int = Field(default=4 << 20, ge=4096, le=1 << 29)
    #: Memory for datagrams that wait for Kafka. Beyond it they wait in the recording, or are reported lost.
    backlog_bytes: int = Field(default=32 << 20, ge=4096)
    #: A bridge that is stopping, or reading a file, gives up once Kafka has taken nothing for this long.
    drain_seconds: float = Field(default=20, gt=0, le=3600)
