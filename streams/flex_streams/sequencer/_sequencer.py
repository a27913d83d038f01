"""Datagrams in, journal entries out. It has no clock: time comes only from the datagrams."""

from collections.abc import Iterable

from flex_schemas import jst
from flex_schemas.addresses import parse_destination
from flex_schemas.capture import Block, Datagram
from flex_schemas.capture._datagram import join_destination
from flex_schemas.errors import FlexError
from flex_schemas.markers import (
    Belated,
    Clock,
    Hosts,
    Marker,
    OperatorInput,
    Overflow,
    Rejoin,
    Repair,
    Resume,
    Source,
    Via,
    decode_marker,
)
from flex_schemas.records import Counts, HostState, HostStatus, Mode, parse_group_label
from flex_schemas.records.journal import (
    Entry,
    HostsEntry,
    OverflowEntry,
    RejoinEntry,
    TickEntry,
    first_position,
)
from flex_streams.sequencer._day import Day
from flex_streams.sequencer._loop import PacketLoop
from flex_streams.sequencer._operator import Inputs
from flex_streams.sequencer._outbox import NEVER, Outbox
from flex_streams.settings.profile import FeedProfile

_MS = 1_000_000
_DAY_MS = 86_400_000
#: The least feed time between ticks, in milliseconds, on a clock marker and on other datagrams.
_CLOCK_TICK, _TRAFFIC_TICK = 1000, 60_000


class Sequencer:
    """Merges lines, orders frames and declares gaps. The same datagrams always give the same entries.

    Nothing carries over from one JST day to the next, so a day's recording reproduces its positions.
    """

    def __init__(self, profile: FeedProfile | None = None) -> None:
        self._profile = profile or FeedProfile()
        #: What the latest clock marker said of where the traffic comes from.
        self.source: Source | None = None
        self._entries: list[Entry] = []
        self._day = Day(self._profile, Outbox(0, -NEVER, self._entries))
        self._day_end = -NEVER
        self._ticked = -NEVER
        self._inputs = Inputs()
        #: In a merged feed, no wait ends later than this, since some host may have more to bring.
        self._heard_by_all = NEVER
        self._loop = PacketLoop(self._day.out, self._advance, self._read)

    def feed(self, block: Block) -> list[Entry]:
        """Take a block of datagrams, and return the entries that are ready."""
        self._loop.run(block.data, block.index)
        return self._take()

    def push(self, datagrams: Iterable[Datagram]) -> list[Entry]:
        """`feed` for separate datagrams."""
        return self.feed(Block.of(datagrams))

    def finish(self) -> list[Entry]:
        """The input has ended: stop waiting for holes, and close with a final tick."""
        if self._day_end > 0:
            self._close(final=True)
        return self._take()

    @property
    def next_deadline_ms(self) -> int | None:
        """When a wait ends. A live caller should give a clock marker by then if nothing else comes."""
        due = self._deadline()
        return None if due == NEVER else due

    @property
    def counts(self) -> Counts:
        """What has become of today's datagrams."""
        return self._day.out.counts(sum(group.waiting() for group in self._day.groups.values()))

    def _take(self) -> list[Entry]:
        entries = self._entries.copy()
        self._entries.clear()
        return entries

    def _deadline(self) -> int:
        return min((group.deadline() for group in self._day.groups.values()), default=NEVER)

    def _advance(self, now: int) -> None:
        out = self._day.out
        while (due := self._deadline()) <= min(now, self._day_end - 1, self._heard_by_all):
            out.now = max(out.now, due)
            for group in self._day.groups.values():
                group.expire(due)
        if now >= self._day_end:
            if self._day_end > 0:
                self._close(final=False)
            self._begin_day(now)
            out = self._day.out
        out.now = max(out.now, now)
        if out.now >= max(self._ticked, out.listening_since) + _TRAFFIC_TICK:
            self._tick(final=False)
        due = due if due <= self._heard_by_all else NEVER
        out.wake = min(due, self._day_end, max(self._ticked, out.listening_since) + _TRAFFIC_TICK)

    def _begin_day(self, now: int) -> None:
        day = jst.day_of(now * _MS)
        self._day = Day(self._profile, Outbox(first_position(day), now, self._entries))
        self._day_end = jst.ms_at(day) + _DAY_MS
        self._ticked = -NEVER
        self._inputs = Inputs()
        self._loop.begin_day(self._day.out, self._day.receiver.routes)

    def _close(self, *, final: bool) -> None:
        for group in self._day.groups.values():
            group.expire(NEVER)
        self._tick(final=final)

    def _tick(self, *, final: bool) -> None:
        out = self._day.out
        groups = tuple(group.report() for _, group in sorted(self._day.groups.items()))
        out.add(TickEntry(out.position, out.now, final, self.counts, groups))
        self._ticked = out.now

    def _read(self, destination: int, payload: bytes, cut: bool, time_ns: int, whole: bool) -> None:
        if not whole:
            self._day.out.extra_frames += 1
        elif marker := decode_marker(payload):
            self._obey(marker)
            return
        else:
            self._day.out.datagrams += 1
        self._day.read(destination, payload, cut, time_ns)

    def _obey(self, marker: Marker) -> None:
        out = self._day.out
        match marker:
            case Clock():
                self.source = marker.source
                if marker.final:
                    self._close(final=True)
                elif marker.still or out.now >= self._ticked + _CLOCK_TICK:
                    self._tick(final=False)
            case Overflow() if 0 < marker.count < NEVER:
                out.add(OverflowEntry(out.position, out.now, marker.line[:32], marker.count))
            case Rejoin():
                out.add(RejoinEntry(out.position, out.now, min(max(marker.since_ns // _MS, 0), out.now)))
            case Repair() if 0 <= self._day_end - 1 - marker.heard_ns // _MS < _DAY_MS:
                self._day.repair(marker.payload, marker.heard_ns, extends=marker.extends)
            case OperatorInput() if entry := self._inputs.take(marker, out.position, out.now):
                out.add(entry)
            case Resume() if not self._day.groups and 0 <= marker.position - out.position < 1 << 31:
                self._resume(marker)
            case Via():
                self._follow(marker)
            case Belated() if 0 <= self._day_end - 1 - marker.heard_ns // _MS < _DAY_MS:
                self._take_belated(marker)
            case Hosts():
                self._report_hosts(marker)

    def _listen_to(self, host: str) -> None:
        day, before = self._day, self._day.receiver
        day.listen_to(host)
        if day.receiver is not before:
            self._loop.begin_day(day.out, day.receiver.routes)

    def _follow(self, marker: Via) -> None:
        self._listen_to(marker.host)
        if marker.lines:
            self._day.declare(marker.lines)
        if marker.heard_by_all_ns:
            self._heard_by_all = marker.heard_by_all_ns // _MS
            self._advance(self._day.out.now)

    def _take_belated(self, marker: Belated) -> None:
        try:
            destination = join_destination(*parse_destination(marker.line))
        except FlexError:
            return
        self._listen_to(marker.host)
        self._day.out.datagrams += 1
        heard_ns = min(marker.heard_ns, (self._day.out.now + 1) * _MS)
        self._day.read(destination, marker.payload, False, heard_ns, belated=True)

    def _report_hosts(self, marker: Hosts) -> None:
        out, hosts = self._day.out, []
        for news in marker.hosts:
            since = jst.from_ms(min(news.since_ns // _MS, out.now)) if news.state != "up" else None
            hosts.append(HostStatus(news.host, HostState(news.state), news.leads, since))
        self._day.give_up_on({host.host for host in hosts if host.since})
        out.add(HostsEntry(out.position, out.now, tuple(hosts)))

    def _resume(self, marker: Resume) -> None:
        self._day.out.position = marker.position
        for progress in marker.groups:
            try:
                protocol, _ = parse_group_label(progress.group)
            except ValueError:
                continue
            group = self._day.group(progress.group, protocol)
            if group and 0 <= progress.epoch < 1 << 31 and 0 < progress.next_sequence <= 1 << 32:
                group.resume(progress.epoch, progress.next_sequence)
                group.writer.mode = Mode(progress.mode)
                self._day.belated[progress.group].resumed = (
                    self._day.out.now,
                    progress.epoch,
                    progress.next_sequence,
                )
