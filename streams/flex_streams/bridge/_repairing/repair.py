"""Fills a running bridge's gaps from another host's recording."""

import time
from collections.abc import Iterable, Iterator
from copy import deepcopy
from datetime import datetime
from itertools import count, islice, takewhile
from pathlib import Path

import msgspec

from flex_schemas import jst, wire
from flex_schemas.capture import Capture, Datagram
from flex_schemas.markers import MARKER_PREFIX, Clock, Source, decode_marker
from flex_streams.bridge._disk.state import is_locked, load
from flex_streams.bridge._errors import BridgeError
from flex_streams.bridge._repairing.gaps import GAPS_FILE, Gaps
from flex_streams.bridge._repairing.restarts import Missed, Restarts
from flex_streams.bridge._repairing.spool import EXTENDING, MOST_PAYLOAD_BYTES, Spool
from flex_streams.sequencer import Sequencer

_DATAGRAMS_AN_OFFER = 500
_MS = 1_000_000
_LONGEST_ENDING = 100_000
#: Below this number, a 1 may be a lagging line's and no restart.
_FEW = 3

_Fill = tuple[str, int, int]


class Repaired(msgspec.Struct, frozen=True):
    """What a repair did, or would do. The numbers count messages."""

    feed: str
    missing: int
    filled: int
    #: What is still missing: the group's label, the first number and the last.
    remaining: tuple[tuple[str, int, int], ...]
    #: Set if the bridge took the day over then, and so knows of no gap before it.
    known_from: datetime | None = None
    #: Restarts that the bridge missed on groups that it cannot mend: the group's label and the time.
    missed_restarts: tuple[tuple[str, datetime], ...] = ()


class _Ending:
    """What a capture has of a quiet group after the last that the bridge heard, up to its own first hole."""

    def __init__(self, epoch: int, first: int) -> None:
        self.epoch = epoch
        self.first = first
        self._heard: dict[int, Datagram] = {}
        self._reached = self._restarted = False

    def add(self, sequence: int, datagram: Datagram) -> None:
        self._restarted = self._restarted or (self._reached and sequence == 1)
        self._reached = self._reached or sequence >= max(self.first - 1, _FEW)
        if self.first <= sequence < self.first + _LONGEST_ENDING and not self._restarted:
            self._heard.setdefault(sequence, datagram)

    def datagrams(self) -> list[Datagram]:
        return [self._heard[number] for number in takewhile(self._heard.__contains__, count(self.first))]


def repair(
    capture: Capture,
    state_dir: Path,
    *,
    dry_run: bool = False,
    allow_replay: bool = False,
    timeout: float = 30,
) -> Repaired:
    """Offer the bridge in `state_dir` what it lacks, and return once Kafka has it."""
    gaps = _read_gaps(state_dir)
    restarts = Restarts(gaps)
    datagrams = _noting(capture, restarts)
    offers = list(_useful(datagrams, capture.name, deepcopy(gaps), guarded=gaps.live and not allow_replay))
    missed = list(restarts.missed())
    barred = {fill for fill, _ in offers if any(_is_in(fill, restart) for restart in missed)}
    fills = [fill for fill, one in offers if fill not in barred and one.address != EXTENDING]
    useful = (one for fill, one in offers if fill not in barred)
    if not dry_run:
        spool = Spool(state_dir)
        while offer := list(islice(useful, _DATAGRAMS_AN_OFFER)):
            spool.offer(offer)
        deadline = time.monotonic() + timeout
        while left := _still_missing(_read_gaps(state_dir), fills):
            if time.monotonic() > deadline:
                raise BridgeError(
                    f"the bridge has not published {left:,} of the {len(fills):,} messages after "
                    f"{timeout:g} s. It takes none that was heard later than its own time; see also its log"
                )
            time.sleep(0.1)
    for fill in fills:
        gaps.fill(*fill)
    remaining = tuple(
        (group, *gap)
        for group, epochs in sorted(gaps.groups.items())
        for one in epochs
        for gap in one.missing
    )
    known_from = jst.from_ms(gaps.known_from_ms) if gaps.known_from_ms else None
    unmended = {group for group, _, _ in (*remaining, *barred)}
    told = tuple((one.group, jst.from_ms(one.at)) for one in missed if one.group in unmended)
    return Repaired(gaps.feed, gaps.missing + len(fills), len(fills), remaining, known_from, told)


def _noting(capture: Capture, restarts: Restarts) -> Iterator[Datagram]:
    sequencer = Sequencer()
    for block in capture.blocks():
        restarts.add(sequencer.feed(block))
        yield from block
    restarts.add(sequencer.finish())


def _is_in(fill: _Fill, restart: Missed) -> bool:
    return fill[0] == restart.group and fill[2] in restart.span


def _read_gaps(state_dir: Path) -> Gaps:
    if not state_dir.is_dir() or not is_locked(state_dir):
        raise BridgeError(f"no bridge is running with the state directory {state_dir}")
    if gaps := load(state_dir / GAPS_FILE, Gaps):
        return gaps
    raise BridgeError(
        f"the bridge in {state_dir} lists no gaps: it has published nothing yet, or its disk is full"
    )


def _still_missing(gaps: Gaps, fills: list[_Fill]) -> int:
    return sum(gaps.is_beyond(*fill) or gaps.fill(*fill) for fill in fills)


def _useful(
    datagrams: Iterable[Datagram], name: str, gaps: Gaps, *, guarded: bool
) -> Iterator[tuple[_Fill, Datagram]]:
    """The first sound copy of each missing message, which is taken out of `gaps`."""
    first_ns = jst.ns_at(gaps.day) if gaps.day else 0
    day = range(first_ns, first_ns + 86_400_000 * _MS)
    endings = {group: _Ending(*end) for group, end in gaps.ends.items()}
    covers_day = False
    for datagram in datagrams:
        if datagram.time_ns not in day:
            continue
        covers_day = True
        if datagram.payload.startswith(MARKER_PREFIX):
            clock = decode_marker(datagram.payload)
            if guarded and isinstance(clock, Clock) and clock.source is not Source.LIVE:
                raise BridgeError(
                    f"{name} is of a replay or a simulation, and the feed {gaps.feed} is live. "
                    "--allow-replay takes it all the same"
                )
            continue
        for group, sequence, frame in _numbered(datagram.payload, gaps):
            fill = (group, sequence, datagram.time_ns // _MS)
            if len(frame) > MOST_PAYLOAD_BYTES:
                continue
            alone = datagram._replace(payload=frame, cut=False)
            if gaps.fill(*fill):
                yield fill, alone
            if (ending := endings.get(group)) and fill[2] >= gaps.epoch(group, ending.epoch).since_ms:
                ending.add(sequence, alone)
    if not covers_day:
        raise BridgeError(f"{name} holds nothing of {gaps.day}, the day that {gaps.feed} is in")
    for group, ending in endings.items():
        numbered = enumerate(ending.datagrams(), ending.first)
        if rest := [((group, number, one.time_ns // _MS), one) for number, one in numbered]:
            yield rest[-1][0], rest[-1][1]._replace(address=EXTENDING)
            yield from rest


def _numbered(payload: bytes, gaps: Gaps) -> Iterator[tuple[str, int, bytes]]:
    """A datagram's sound frames, of the groups that have had gaps or are quiet."""
    header = wire.sniff(payload)
    label = wire.group_label(header.protocol, header.group) if header else ""
    if header is None or not (label in gaps.groups or label in gaps.ends):
        return
    if header.protocol is wire.Protocol.MBO:
        yield label, header.sequence or 0, payload
        return
    for frame in wire.split_frames(payload):
        try:
            message = wire.decode(frame)
        except wire.MalformedFrame:
            continue
        yield wire.group_label(header.protocol, message.group), message.sequence or 0, frame
