"""Sends what this host records to `flex.heard`, in order and one batch at a time."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import dropwhile
from threading import Event

from flex_schemas import jst
from flex_schemas.capture import Datagram
from flex_streams.bridge._disk.recording import Extent, read_extent
from flex_streams.bridge._errors import BridgeError, WrongClock
from flex_streams.bridge._hosts.batch import Batch, Sender, encode_batch
from flex_streams.bridge._receiving.backlog import Backlog
from flex_streams.bridge._receiving.intake import Intake
from flex_streams.kafka import KafkaProblem, Publisher, Topic
from flex_streams.settings import Settings

_MOST_BYTES, _DATAGRAM_BYTES = 400_000, 40
_WAIT_SECONDS = 0.05
#: The longest pause between batches. On the wall clock, the clock markers come sooner than that.
_BEAT_SECONDS = {"wall": 1.5, "feed": 0.25}
_LINES_SECONDS = 30
#: A batch that takes longer than this shows that we were cut off, or frozen.
_CONNECTED_SECONDS = 2


def _unsent(recorded: Sequence[Extent], time_ns: int, count: int) -> Iterator[Datagram]:
    extents = [extent for extent in recorded if extent.day >= jst.day_of(time_ns)]
    datagrams = (one for extent in extents for block, _ in read_extent(extent) for one in block)
    for number, datagram in enumerate(dropwhile(lambda one: one.time_ns < time_ns, datagrams)):
        if number >= count or datagram.time_ns > time_ns:
            yield datagram


def _clock_offset_ns() -> int:
    """It changes only when the wall clock is set. A freeze between two readings would look like that."""
    while True:
        before_ns, now_ns = time.monotonic_ns(), time.time_ns()
        if time.monotonic_ns() - before_ns < 100_000_000:
            return now_ns - before_ns


class Forwarder:
    """It waits for `begin`, which says how much of the earlier processes' recording the log has."""

    def __init__(
        self,
        settings: Settings,
        feed: str,
        sender: Sender,
        intake: Intake,
        backlog: Backlog,
        check: Callable[[], None],
    ) -> None:
        self.leads_since_ns = self._told_ns = 0
        #: Datagrams that Kafka has acknowledged.
        self.sent = 0
        #: When the batch that is on its way was sent, by the monotonic clock.
        self.waiting_since: float | None = None
        self.has_caught_up = False
        self.finished = Event()
        self._settings, self._feed, self._sender = settings, feed, sender
        self._intake, self._backlog, self._check = intake, backlog, check
        self._lines = {group.label: group.lines for group in settings.groups if group.lines}
        self._beat = _BEAT_SECONDS[settings.bridge.clock]
        self._offset_ns = _clock_offset_ns()
        self._begun = Event()
        self._earlier: Iterable[Datagram] = ()
        self._connected_since = self._answered_at = self._lines_due = float("-inf")

    @property
    def connected_since(self) -> float | None:
        """Since when Kafka has answered without a break, if it still does."""
        return self._connected_since if time.monotonic() - self._answered_at < _CONNECTED_SECONDS else None

    def begin(self, recorded: Sequence[Extent], time_ns: int, count: int) -> None:
        self._earlier = _unsent(recorded, time_ns, count)
        self._begun.set()

    def run(self, run: int) -> None:
        """Until the intake has finished and Kafka has everything."""
        while not self._begun.wait(_WAIT_SECONDS):
            self._check()
        self._publisher = Publisher(self._settings.kafka, {"linger.ms": 0})
        try:
            self._send_all(self._earlier, 0)
            while not self._intake.finished.is_set() or self._backlog.datagrams:
                self._turn(run)
        finally:
            self._publisher.close()
        self.finished.set()

    def _turn(self, run: int) -> None:
        self._check()
        drained_ns = self._intake.drained_ns
        if chunk := self._backlog.take(_WAIT_SECONDS):
            if chunk.run != run:
                raise BridgeError(
                    f"a sender has gone back in time, and the feed {self._feed} cannot: a merged feed has "
                    "one run. Start the hosts again with another --feed"
                )
            is_all = self._backlog.datagrams == chunk.datagrams
            before = self.sent
            self._send_all((one for block in chunk.blocks() for one in block), drained_ns * is_all)
            if left := chunk.datagrams - (self.sent - before):
                raise BridgeError(f"{left:,} datagrams have gone from the recording while it was in use")
            self._backlog.done(chunk.datagrams)
        elif self.leads_since_ns != self._told_ns or time.monotonic() - self._answered_at >= self._beat:
            self._send([], drained_ns)

    def _send_all(self, datagrams: Iterable[Datagram], drained_ns: int) -> None:
        part: list[Datagram] = []
        size = 0
        for datagram in datagrams:
            if size > _MOST_BYTES:
                self._send(part, 0)
                part, size = [], 0
            part.append(datagram)
            size += _DATAGRAM_BYTES + len(datagram.payload)
        self._send(part, drained_ns)

    def _send(self, datagrams: list[Datagram], drained_ns: int) -> None:
        self.waiting_since = now = time.monotonic()
        lines = None
        if now >= self._lines_due:
            lines, self._lines_due = self._lines, now + _LINES_SECONDS
        self._told_ns = self.leads_since_ns
        batch = Batch(self._sender, time.time_ns(), datagrams, drained_ns, self._told_ns, lines)
        self._check_clock(datagrams)
        publisher = self._publisher
        publisher.produce(Topic.HEARD, self._feed, encode_batch(batch))
        while publisher.pending:
            self._check()
            publisher.flush(_WAIT_SECONDS)
        if publisher.failed:
            raise KafkaProblem(f"Kafka refused a record for {publisher.last_failure}")
        if self.connected_since is None:
            self._connected_since = time.monotonic()
        self._answered_at, self.waiting_since = time.monotonic(), None
        self.sent += len(datagrams)
        self.has_caught_up |= bool(drained_ns)

    def _check_clock(self, datagrams: list[Datagram]) -> None:
        """The feed's time is the latest that any host has sent, so one wrong clock would move it for all."""
        step_ns = _clock_offset_ns() - self._offset_ns
        if datagrams and self._settings.bridge.clock == "wall":  # it may have stepped there and back
            step_ns = max(step_ns, max(0, datagrams[-1].time_ns - time.time_ns()), key=abs)
        if abs(seconds := step_ns / 1e9) > self._settings.rules.clock_skew_seconds:
            way = "forward" if seconds > 0 else "back"
            raise WrongClock(
                f"this host's clock has stepped {way} by {abs(seconds):.0f} s. "
                "Check its time synchronisation, and start it again"
            )
