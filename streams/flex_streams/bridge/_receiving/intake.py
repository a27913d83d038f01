"""Moves datagrams from the sockets to the recording, and on to the backlog."""

import logging
import marshal
import time
from collections import deque
from collections.abc import Iterable
from threading import Event

from flex_schemas.capture import Block, Datagram
from flex_schemas.markers import MARKER_PREFIX, Marker, Overflow, decode_marker
from flex_streams.bridge._disk.recording import Recording
from flex_streams.bridge._receiving.backlog import Backlog
from flex_streams.bridge._receiving.sockets import Sockets
from flex_streams.bridge._receiving.stamper import Stamper
from flex_streams.bridge._repairing.spool import Spool

_log = logging.getLogger(__name__)

_IDLE_SECONDS = 0.05
_SPOOL_SECONDS = 0.2
#: Datagrams recorded between two visits to the sockets.
_SLICE = 512
#: Beyond this the sockets are left to overflow, which the kernel counts.
_MOST_UNSTAMPED_BYTES = 32 << 20
_SLICE_BYTES = 200


class Intake:
    def __init__(
        self,
        sockets: Sockets,
        stamper: Stamper,
        recording: Recording | None,
        spool: Spool | None,
        backlog: Backlog,
    ) -> None:
        #: When the sequencer next needs to hear the time. The publishing half sets it.
        self.deadline_ms: int | None = None
        #: Datagrams that this host dropped, in its sockets or for want of memory.
        self.dropped = 0
        #: When the loop last came round, by the monotonic clock.
        self.turned_at = time.monotonic()
        #: All that was received up to this time of the wall clock is in the backlog.
        self.drained_ns = 0
        self.finished = Event()
        self._sockets = sockets
        self._stamper = stamper
        self._recording = recording
        self._spool = spool
        self._backlog = backlog
        # Marshalled, a burst's datagrams take half the memory that they do as objects.
        self._slices: deque[tuple[bytes, list[Overflow]]] = deque()
        self._unstamped_bytes = 0
        self._unreported = 0
        self._spool_due = 0.0
        self._submitted: deque[Marker] = deque()

    @property
    def busy(self) -> bool:
        """Whether a burst is coming in faster than it is recorded."""
        return len(self._slices) > 1

    def run(self, stopping: Event) -> None:
        try:
            while not stopping.is_set():
                self.turned_at = time.monotonic()
                if not self._slices:
                    self._sockets.wait(_IDLE_SECONDS)
                if self._unstamped_bytes < _MOST_UNSTAMPED_BYTES:
                    self._drain()
                self._stamp_slice()
                while self._submitted and not self._slices:
                    self._stamper.mark(self._submitted.popleft())
                    self._hand_over(always=True)
                if self._spool and self.turned_at >= self._spool_due:
                    self._take_repairs(self._spool)
            self._drain()
            self._drain()  # for what the one before held back
            while self._slices:
                self._stamp_slice()
            self._report_unreported()
        finally:
            self.finished.set()

    def submit(self, markers: Iterable[Marker]) -> None:
        """From any thread: record and sequence markers, after all that has been heard so far."""
        self._submitted.extend(markers)

    def skip_to(self, time_ms: int) -> None:
        """Once `finished`: record a last clock."""
        self._stamper.skip_to(time_ms)
        self._hand_over(always=True)

    def _drain(self) -> None:
        heard, overflows = self._sockets.drain()
        for start in range(0, max(len(heard), bool(overflows)), _SLICE):
            packed = marshal.dumps(heard[start : start + _SLICE])
            self._slices.append((packed, overflows if start + _SLICE >= len(heard) else []))
            self._unstamped_bytes += _SLICE_BYTES + len(packed)

    def _stamp_slice(self) -> None:
        if self._slices:
            packed, overflows = self._slices.popleft()
            self._unstamped_bytes -= _SLICE_BYTES + len(packed)
            self._stamper.hear(marshal.loads(packed))
            for overflow in overflows:
                self.dropped += overflow.count
                self._stamper.mark(overflow)
        if not self._slices:
            self._stamper.pass_time(self._sockets.drained_ns, self.deadline_ms)
        if self._backlog.has_room:
            self._report_unreported()
        self._hand_over()
        if not self._slices:
            self.drained_ns = self._sockets.drained_ns

    def _report_unreported(self) -> None:
        if self._unreported:
            self._stamper.mark(Overflow(self._unreported))
            self._unreported = 0
            self._hand_over(always=True)

    def _take_repairs(self, spool: Spool) -> None:
        with spool.next_offer() as repairs:
            for marker in repairs:
                self._stamper.mark(marker)
            self._hand_over(always=True)
        self._spool_due = self.turned_at + (0 if repairs else _SPOOL_SECONDS)

    def _hand_over(self, *, always: bool = False) -> None:
        recording = self._recording
        for run, datagrams in self._stamper.take():
            for part in recording.split(run, datagrams) if recording else [datagrams]:
                extent = recording.write(part) if recording else None
                if not self._backlog.put(run, Block.of(part), extent, always=always):
                    self._lose(part)

    def _lose(self, datagrams: list[Datagram]) -> None:
        markers = [decode_marker(one.payload) for one in datagrams if one.payload.startswith(MARKER_PREFIX)]
        lost = len(datagrams) - len(markers)
        if lost and not self._unreported:
            _log.error("the backlog is full and not recorded: dropping datagrams until Kafka takes some")
        self.dropped += lost
        self._unreported += lost + sum(marker.count for marker in markers if isinstance(marker, Overflow))
