"""Gives each datagram its feed time, and mixes in the bridge's own markers.

What comes out is the stream that is recorded and sequenced. No marker from the network is in it but,
with the feed's clock, the sender's Clock.
"""

import logging
from collections import deque
from collections.abc import Iterable

from msgspec.structs import replace

from flex_schemas import jst
from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.capture import Datagram
from flex_schemas.markers import (
    MARKER_PREFIX,
    Clock,
    Marker,
    Overflow,
    Rejoin,
    Source,
    decode_marker,
    encode_marker,
)
from flex_streams.bridge._receiving.receive import Heard
from flex_streams.settings import Settings

_log = logging.getLogger(__name__)

_MS, _SECOND = 1_000_000, 1_000_000_000
_LAST_PCAP_NS = ((1 << 32) - 86_400) * _SECOND
_MOST_SENDERS = 1024
_MOST_UNTIMED_BYTES = 4 << 20

_new = tuple.__new__  # half the cost of Datagram(...)

#: A run's number, and datagrams of it.
Stretch = tuple[int, list[Datagram]]


def _not_live(clock: Clock) -> Source:
    """Only senders that are not the exchange send clocks, whatever they claim."""
    return Source.SIMULATED if clock.source is Source.SIMULATED else Source.CAPTURE


class Stamper:
    """`run`, `now_ns` and `last` say where the recording ends."""

    def __init__(self, settings: Settings, run: int, now_ns: int, last: Clock | None) -> None:
        self.run = run
        self.now_ns = now_ns
        #: Datagrams left out: markers that are not obeyed, and a replay's traffic on a production feed.
        self.refused = 0
        self._settings = settings
        self._last = last
        self._out: list[Datagram] = []
        self._closed: list[Stretch] = []
        self._warned: set[str] = set()

    def hear(self, heard: Iterable[Heard]) -> None:
        raise NotImplementedError

    def pass_time(self, drained_ns: int, deadline_ms: int | None) -> None:
        """Everything received up to `drained_ns` has been heard."""

    def mark(self, marker: Marker) -> None:
        port = self._settings.bridge.port
        self._out.append(Datagram(self.now_ns, CLOCK_ADDRESS, port, encode_marker(marker)))

    def skip_to(self, time_ms: int) -> None:
        """Move the clock, to end a wait that nothing more will arrive for."""
        if self._last:
            self._tell(replace(self._last, time_ns=max(self.now_ns, time_ms * _MS), final=False))

    def take(self) -> list[Stretch]:
        stretches = [stretch for stretch in (*self._closed, (self.run, self._out)) if stretch[1]]
        self._closed, self._out = [], []
        return stretches

    def _tell(self, clock: Clock) -> None:
        self.now_ns, self._last = clock.time_ns, clock
        self.mark(clock)

    def _clock_in(self, payload: bytes) -> Clock | None:
        marker = decode_marker(payload)
        if isinstance(marker, Clock) and 0 < marker.time_ns < _LAST_PCAP_NS and len(marker.run) <= 64:
            return marker
        self._refuse("a flexbus marker came from the network, and was not obeyed")
        return None

    def _refuse(self, why: str) -> None:
        self.refused += 1
        self._warn_once(why)

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            _log.warning("%s", message)


class WallStamper(Stamper):
    """Feed time is the kernel's receive time."""

    def __init__(self, settings: Settings, run: int, now_ns: int, last: Clock | None, began_ns: int) -> None:
        super().__init__(settings, run, now_ns, last)
        same_day = last is not None and jst.day_of(last.time_ns) == jst.day_of(began_ns)
        self._guarded = settings.production and not settings.bridge.allow_replay
        self._source = last.source if last and same_day and not self._guarded else Source.LIVE
        self._replayers: dict[object, None] = {}
        self._tick(began_ns)
        self.mark(Rejoin(now_ns))

    def hear(self, heard: Iterable[Heard]) -> None:
        for time_ns, address, port, payload, sender in heard:
            if time_ns > self.now_ns:
                self.now_ns = time_ns
            if payload.startswith(MARKER_PREFIX):
                if clock := self._clock_in(payload):
                    self._note_replay(clock, sender)
            elif sender in self._replayers:
                self._refuse(
                    "a replay or a simulation is sending to this production feed. Its datagrams are left "
                    "out; --allow-replay takes them"
                )
            else:
                self._out.append(_new(Datagram, (self.now_ns, address, port, payload, False)))

    def pass_time(self, drained_ns: int, deadline_ms: int | None) -> None:
        told_ns = self._last.time_ns if self._last else 0
        deadline_passed = deadline_ms is not None and told_ns < deadline_ms * _MS <= drained_ns
        if deadline_passed or drained_ns - told_ns >= _SECOND:
            self._tick(drained_ns)

    def _tick(self, time_ns: int) -> None:
        self._tell(Clock(max(self.now_ns, time_ns), self._source))

    def _note_replay(self, clock: Clock, sender: object) -> None:
        if self._guarded:
            self._replayers[sender] = None
            if len(self._replayers) > _MOST_SENDERS:
                del self._replayers[next(iter(self._replayers))]
        elif self._source is not _not_live(clock):
            self._source = _not_live(clock)
            self._warn_once("this traffic is not live, and is labelled so. --clock feed follows its own time")
            self._tick(self.now_ns)


class FeedStamper(Stamper):
    """Feed time is the last clock heard. A new sender that goes back in time starts a new run.

    One that begins at the instant at which the last ended continues it, as a replay's next window does.
    """

    def __init__(self, settings: Settings, run: int, now_ns: int, last: Clock | None) -> None:
        super().__init__(settings, run, now_ns, last)
        self._timed = False
        self._untimed: list[Heard] = []
        self._untimed_bytes = self._untimed_lost = 0
        self._retired: deque[str] = deque(maxlen=_MOST_SENDERS)
        self._sender_began_ns = 0

    @property
    def untimed(self) -> int:
        """Datagrams that still wait for a first clock."""
        return len(self._untimed) + self._untimed_lost

    def hear(self, heard: Iterable[Heard]) -> None:
        for item in heard:
            _, address, port, payload, _ = item
            if payload.startswith(MARKER_PREFIX):
                if clock := self._clock_in(payload):
                    self._follow(clock)
            elif self._timed:
                self._out.append(_new(Datagram, (self.now_ns, address, port, payload, False)))
            else:
                self._untimed_bytes += len(payload) + 200
                if self._untimed_bytes < _MOST_UNTIMED_BYTES:
                    self._untimed.append(item)
                else:
                    self._untimed_lost += 1

    def pass_time(self, drained_ns: int, deadline_ms: int | None) -> None:
        if self._untimed and drained_ns - self._untimed[0][0] > _SECOND:
            self._warn_once("traffic is waiting for a clock datagram; an exchange needs --clock wall")

    def mark(self, marker: Marker) -> None:
        if self._last:
            super().mark(marker)
        elif isinstance(marker, Overflow):
            self._untimed_lost += marker.count

    def _follow(self, clock: Clock) -> None:
        last = self._last
        if last and clock.run != last.run:
            if clock.run in self._retired:
                self._refuse(
                    "two senders are using this port at once; only the later one's clock is followed"
                )
                return
            self._retired.append(last.run)
            takes_up = last.final and self._sender_began_ns < last.time_ns == clock.time_ns
            if clock.time_ns <= last.time_ns and not takes_up:
                if not last.final:
                    self._tell(replace(last, final=True))
                self._closed.append((self.run, self._out))
                self.run, self._out = self.run + 1, []
        if not last or clock.run != last.run:
            self._sender_began_ns = clock.time_ns
        self._tell(clock if clock.source is _not_live(clock) else replace(clock, source=_not_live(clock)))
        if not self._timed:
            self._timed = True
            if last and not last.final:
                self.mark(Rejoin(last.time_ns))
            self.hear(self._untimed)
            if self._untimed_lost:
                self.mark(Overflow(self._untimed_lost))
            self._untimed, self._untimed_lost = [], 0
