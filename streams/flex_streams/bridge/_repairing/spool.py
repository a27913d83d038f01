"""The folder through which `flexbus repair` hands datagrams to a running bridge."""

import logging
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from flex_schemas.capture import Capture, CaptureError, Datagram, write_pcap
from flex_schemas.markers import Repair

_log = logging.getLogger(__name__)

#: A marker holds its payload in base64, and must itself fit in a datagram.
MOST_PAYLOAD_BYTES = 48_000
#: An offer with this address is a `Repair` that `extends`.
EXTENDING = "0.0.0.0"


class Spool:
    def __init__(self, state_dir: Path) -> None:
        self._folder = state_dir / "repair"
        self._stuck: set[Path] = set()

    def create(self) -> None:
        """The bridge makes the folder, so that it can delete what another user puts there."""
        self._folder.mkdir(exist_ok=True)

    def offer(self, datagrams: Iterable[Datagram]) -> None:
        path = self._folder / f"{time.time_ns()}-{os.getpid()}.part"
        write_pcap(path, datagrams)
        path.rename(path.with_suffix(".pcap"))

    @contextmanager
    def next_offer(self) -> Iterator[list[Repair]]:
        """The oldest offer, if any. It is deleted once the block has recorded it."""
        path = min(set(self._folder.glob("*.pcap")) - self._stuck, default=None)
        if path is None:
            yield []
            return
        try:
            offered = list(Capture(path, as_stored=True).datagrams())
        except (CaptureError, OSError) as error:
            _log.error("a repair was not taken: %s", error)
            offered = []
        yield [
            Repair(one.time_ns, one.payload, extends=one.address == EXTENDING)
            for one in offered
            if len(one.payload) <= MOST_PAYLOAD_BYTES
        ]
        try:
            path.unlink()
        except OSError as error:
            _log.error("cannot delete %s: %s", path, error.strerror)
            self._stuck.add(path)
