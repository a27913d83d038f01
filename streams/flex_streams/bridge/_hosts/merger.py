"""Makes one stream of the hosts' batches. It has no I/O and no clock: the same log gives the same stream.

Two readers that begin at different places of the log agree from the next JST midnight on, provided that
each began `memory_ns` before it.
"""

from collections import deque
from datetime import timedelta
from typing import Literal, NamedTuple

from msgspec.structs import replace

from flex_schemas import jst
from flex_schemas.addresses import CLOCK_ADDRESS, DEFAULT_PORT
from flex_schemas.capture import Datagram
from flex_schemas.markers import (
    Belated,
    Clock,
    HostNews,
    Hosts,
    Marker,
    OperatorInput,
    Overflow,
    Rejoin,
    Repair,
    Source,
    Via,
    decode_marker,
    encode_marker,
)
from flex_streams.bridge._hosts.batch import Batch
from flex_streams.bridge._hosts.coverage import Coverage, Listening
from flex_streams.bridge._repairing.spool import MOST_PAYLOAD_BYTES
from flex_streams.settings import Settings

_SECOND = 1_000_000_000
#: A host sends a batch about once a second. One that has sent none for this long is not waited for.
_ABSENT_NS = 3 * _SECOND
#: With no batch from anybody for this long, Kafka was away. The hosts then get a little longer to return.
_OUTAGE_NS, _GRACE_NS = 5 * _SECOND // 2, 2 * _SECOND
#: A datagram that is further behind the stream than this keeps its own time.
_BELATED_NS = _SECOND // 4
_MOST_QUEUED_BYTES, _ITEM_BYTES = 16 << 20, 300


class _Item(NamedTuple):
    time_ns: int
    #: A clock that ends a pass or a step, and so comes after all else of its instant.
    closes: bool
    sent_ns: int
    datagram: Datagram
    marker: Marker | None


class _Host:
    def __init__(self, name: str, log_ns: int) -> None:
        self.name = name
        self.queue: deque[_Item] = deque()
        self.watch = Listening()
        #: The time of its last datagram, and how many it has sent with that time.
        self.reached_ns = self.count = 0
        #: By its own clock, from its last batch.
        self.sent_ns = self.drained_ns = self.leads_since_ns = 0
        #: By the log's clock: when it last sent, and when it was last up to date.
        self.seen_ns = self.timely_ns = log_ns
        #: After an outage, and until it has caught up: when it had last sent before it.
        self.awaited_since_ns: int | None = None
        self.lines: dict[str, tuple[str, ...]] = {}
        self.introduced = False

    def take(self, batch: Batch) -> None:
        for datagram in batch.datagrams:
            time_ns, marker = datagram.time_ns, decode_marker(datagram.payload)
            closes = type(marker) is Clock and (marker.final or marker.still)
            self.queue.append(_Item(time_ns, closes, batch.sent_ns, datagram, marker))
            self.count = self.count + 1 if time_ns == self.reached_ns else 1
            self.reached_ns = time_ns
        self.sent_ns, self.drained_ns = batch.sent_ns, batch.drained_ns
        self.leads_since_ns = batch.leads_since_ns
        # The batch that was on its way when Kafka went says nothing of what has been heard since.
        if batch.drained_ns and batch.sent_ns - (self.awaited_since_ns or 0) > _OUTAGE_NS:
            self.awaited_since_ns = None
        if batch.lines is not None and batch.lines != self.lines:
            self.lines, self.introduced = batch.lines, False

    def may_precede(self, item: _Item) -> bool:
        """Whether it may yet send something that belongs before another host's item."""
        has_passed = self.reached_ns > item.time_ns or (self.reached_ns == item.time_ns and not item.closes)
        return not (self.queue or has_passed or self.drained_ns >= item.sent_ns)


class Merger:
    """On the wall clock, a datagram leaves as soon as any host brings it, and only holes wait for the others.

    After an outage, and always on a sender's clock, the hosts are merged strictly by time.
    """

    def __init__(self, settings: Settings) -> None:
        #: The stream's time, which never goes back.
        self.now_ns = 0
        #: Datagrams that came after their JST day had ended, or late and too large for a marker.
        self.passed = 0
        self._wall = settings.bridge.clock == "wall"
        self._silent_ns = round(settings.rules.bridge_silent_seconds * _SECOND)
        self._skew_ns = round(settings.rules.clock_skew_seconds * _SECOND)
        self.memory_ns = self._silent_ns + 60 * _SECOND
        self._hosts: dict[str, _Host] = {}
        self._coverage = Coverage(announces_start=self._wall)
        self._log_ns = self._midnight_ns = self._day_end_ns = self._heard_by_all_ns = self._queued_bytes = 0
        self._speaker: _Host | None = None
        self._clock: Clock | None = None
        self._news: dict[str, HostNews] = {}
        self._out: list[Datagram] = []

    def sent_by(self, name: str) -> tuple[int, int]:
        """Where a host's recording goes on: the time of its last datagram, and how many had that time."""
        host = self._hosts.get(name)
        return (host.reached_ns, host.count) if host else (0, 0)

    def connected(self) -> list[str]:
        return [name for name, host in self._hosts.items() if self._is_connected(host)]

    def take(self, batch: Batch) -> list[Datagram]:
        """The datagrams and markers that can now go to the sequencer."""
        if batch.sent_ns - self._log_ns > _OUTAGE_NS:
            for host in filter(self._is_connected, self._hosts.values()):
                host.awaited_since_ns, host.timely_ns = host.sent_ns, batch.sent_ns
                host.seen_ns = batch.sent_ns + _GRACE_NS
        self._log_ns = max(self._log_ns, batch.sent_ns)
        name = batch.sender.host
        host = self._hosts.get(name) or self._hosts.setdefault(name, _Host(name, self._log_ns))
        host.take(batch)
        host.seen_ns = max(host.seen_ns, self._log_ns) if host.awaited_since_ns else self._log_ns
        self._queued_bytes += sum(_ITEM_BYTES + len(datagram.payload) for datagram in batch.datagrams)
        self._release()
        if not self._wall or self.now_ns - host.reached_ns <= self._skew_ns:
            host.timely_ns = self._log_ns
        if self.now_ns:
            self._vouch()
            self._report_hosts()
        out, self._out = self._out, []
        return out

    def _is_connected(self, host: _Host) -> bool:
        return self._log_ns - host.seen_ns <= _ABSENT_NS

    def _is_awaited(self, host: _Host) -> bool:
        return self._is_connected(host) and (not self._wall or host.awaited_since_ns is not None)

    def _release(self) -> None:
        awaited = list(filter(self._is_awaited, self._hosts.values()))
        while queued := [host for host in self._hosts.values() if host.queue]:
            host = min(queued, key=lambda one: (*one.queue[0][:2], one.name)) if queued[1:] else queued[0]
            item = host.queue[0]
            if self._queued_bytes < _MOST_QUEUED_BYTES and any(one.may_precede(item) for one in awaited):
                return
            host.queue.popleft()
            self._queued_bytes -= _ITEM_BYTES + len(item.datagram.payload)
            if item.time_ns >= self._day_end_ns:
                self._begin_day(item.time_ns, host)
            self.now_ns = max(self.now_ns, item.time_ns)
            self._pass_on(host, item)

    def _begin_day(self, time_ns: int, first: _Host) -> None:
        day = jst.day_of(time_ns)
        self._midnight_ns, self._day_end_ns = jst.ns_at(day), jst.ns_at(day + timedelta(days=1))
        self._speaker, self._clock, self._news, self._heard_by_all_ns = None, None, {}, 0
        for host in list(self._hosts.values()):
            host.introduced = False
            if self._state_of(host) == "silent" and not host.queue and host is not first:
                del self._hosts[host.name]

    def _pass_on(self, host: _Host, item: _Item) -> None:
        time_ns, _, _, datagram, marker = item
        match marker:
            case None if self.now_ns - time_ns <= _BELATED_NS:
                self._turn_to(host)
                self._out.append(Datagram(self.now_ns, datagram.address, datagram.port, datagram.payload))
            case None if time_ns >= self._midnight_ns and len(datagram.payload) <= MOST_PAYLOAD_BYTES:
                self._turn_to(host)
                self._mark(
                    Belated(host.name, f"{datagram.address}:{datagram.port}", time_ns, datagram.payload)
                )
            case None:
                self.passed += 1
            case Clock():
                host.watch.tick(time_ns, rejoins=bool(host.queue) and type(host.queue[0].marker) is Rejoin)
                self._tell_time(host, marker, time_ns)
            case Rejoin():
                host.watch.tick(time_ns, rejoins=True)
            case Overflow():
                host.watch.drop(replace(marker, line=marker.line and f"{host.name}/{marker.line}"))
            case OperatorInput() if self.now_ns - time_ns > _BELATED_NS and self._log_ns >= marker.lapses_ns:
                pass  # it would outrank what the exchange has sent since, and its operator has given up
            case Repair() | OperatorInput():
                self._mark(marker)

    def _tell_time(self, host: _Host, clock: Clock, time_ns: int) -> None:
        if self._clock and clock.source is Source.LIVE:  # one host that hears a replay labels the day
            clock = replace(clock, source=self._clock.source)
        if not host.introduced:
            self._turn_to(host)
        if time_ns == self.now_ns and clock != self._clock:
            self._mark(clock)
            self._clock = clock
        self._vouch()

    def _vouch(self) -> None:
        """Tell the sequencer how far no host has more to bring, and of any time when none listened."""
        present = [
            host
            for host in self._hosts.values()
            if self._is_awaited(host)
            or self.now_ns - host.reached_ns <= (self._skew_ns if self._is_connected(host) else _ABSENT_NS)
        ]
        for marker in self._coverage.review([host.watch for host in present], self.now_ns):
            self._mark(marker)
        passed = (host.queue[0].time_ns if host.queue else host.reached_ns for host in present)
        heard_ns = min([self.now_ns, *passed])
        if self._wall and self._speaker and heard_ns > self._heard_by_all_ns:
            self._heard_by_all_ns = heard_ns
            self._mark(Via(self._speaker.name, heard_ns))

    def _turn_to(self, host: _Host) -> None:
        if host is not self._speaker or not host.introduced:
            self._mark(Via(host.name, lines={} if host.introduced else host.lines))
            self._speaker, host.introduced = host, True

    def _state_of(self, host: _Host) -> Literal["up", "lagging", "silent"]:
        if self._log_ns - host.timely_ns <= self._silent_ns:
            return "up"
        return "lagging" if self._is_connected(host) else "silent"

    def _report_hosts(self) -> None:
        latest = max(host.leads_since_ns for host in self._hosts.values())
        news = {}
        for name, host in sorted(self._hosts.items()):
            state, before = self._state_of(host), self._news.get(name)
            since_ns = 0 if state == "up" else (before and before.since_ns) or host.reached_ns or self.now_ns
            news[name] = HostNews(
                name, state, state != "silent" and 0 < host.leads_since_ns == latest, since_ns
            )
        if news != self._news:
            self._news = news
            self._mark(Hosts(tuple(news.values())))

    def _mark(self, marker: Marker) -> None:
        self._out.append(Datagram(self.now_ns, CLOCK_ADDRESS, DEFAULT_PORT, encode_marker(marker)))
