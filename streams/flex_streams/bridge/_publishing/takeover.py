"""Carries a feed on from its journal's tail, where no recording reproduces that tail."""

import msgspec

from flex_schemas import jst, wire
from flex_schemas.addresses import CLOCK_ADDRESS, DEFAULT_PORT
from flex_schemas.capture import Block, Datagram
from flex_schemas.markers import Hosts, Marker, Resume, Via, decode_marker, encode_marker
from flex_schemas.records.journal import day_of_position
from flex_streams.bridge._publishing.tail import Tail
from flex_streams.settings.profile import FeedProfile, milliseconds

_MS = 1_000_000


class Anchor(msgspec.Struct, frozen=True):
    """Where a fresh sequencer took a feed over. With the same datagrams it gives the same entries again."""

    resume: Resume
    #: The time of the tail.
    at_ms: int
    #: What was heard up to here is in the journal, unless it was waiting behind a hole.
    heard_ms: int
    #: How long before `heard_ms` such a wait may have begun, and how long after it a copy may still come.
    wait_ms: int
    lag_ms: int

    @classmethod
    def at(cls, tail: Tail, profile: FeedProfile, listening_ns: int | None = None) -> "Anchor":
        """`listening_ns` is when this process began to hear; its clock may be behind the last writer's."""
        at_ms, rules = tail.entry.at, profile.rules
        heard_ms = at_ms if listening_ns is None else min(at_ms, listening_ns // _MS - 1)
        waits = milliseconds(rules.gap_wait_seconds), milliseconds(rules.reorder_seconds)
        return cls(tail.resume(), at_ms, heard_ms, *waits)


def _lasting_kind(marker: Marker | None) -> str | None:
    if isinstance(marker, Via):
        return f"lines of {marker.host}" if marker.lines else "time" if marker.heard_by_all_ns else "host"
    return "hosts" if isinstance(marker, Hosts) else None


class Takeover:
    """Leaves out the datagrams that the journal has, and puts a Resume marker before the rest."""

    def __init__(self, anchor: Anchor) -> None:
        self._anchor = anchor
        self._next = {group.group: group.next_sequence for group in anchor.resume.groups}
        self._resumed = self._past = False
        #: Of a merged stream's markers that were left out, those that still hold: the last of each kind.
        self._lasting: dict[str, bytes] = {}

    def apply(self, block: Block) -> Block:
        if self._past:
            return block
        anchor = self._anchor
        kept: list[Datagram] = []
        for datagram in block:
            if not self._is_new(datagram):
                if kind := _lasting_kind(decode_marker(datagram.payload)):
                    self._lasting.pop(kind, None)
                    self._lasting[kind] = datagram.payload
                continue
            time_ns = max(datagram.time_ns, anchor.at_ms * _MS)
            markers, self._lasting = list(self._lasting.values()), {}
            if not self._resumed and jst.day_of(time_ns) == day_of_position(anchor.resume.position):
                markers.insert(0, encode_marker(anchor.resume))
            self._resumed = True
            kept += [*(Datagram(time_ns, CLOCK_ADDRESS, DEFAULT_PORT, one) for one in markers), datagram]
        return Block.of(kept)

    def _is_new(self, datagram: Datagram) -> bool:
        anchor = self._anchor
        after_ms = datagram.time_ns // _MS - anchor.heard_ms
        self._past = self._past or after_ms > anchor.lag_ms
        if self._past or after_ms < -anchor.wait_ms:
            return self._past
        header = wire.sniff(datagram.payload)
        if header is None or header.sequence is None:
            return after_ms > 0
        return header.sequence >= self._next.get(wire.group_label(header.protocol, header.group), 0)
