"""Tells FLEX from other traffic."""

from typing import NamedTuple

from flex_schemas.records import Protocol
from flex_schemas.wire._frame import peek_header
from flex_schemas.wire.mbo import decode_packet

#: Routers send this each minute. It is no fault.
KEEP_ALIVE = b" "


class Sniffed(NamedTuple):
    """What a datagram's header says."""

    protocol: Protocol
    group: int
    sequence: int | None


def sniff(payload: bytes) -> Sniffed | None:
    """The header of a datagram that starts as a text frame, sound or not, or is a whole MBO packet."""
    if header := peek_header(payload):
        return Sniffed(Protocol.TEXT, header.group, header.sequence)
    if packet := decode_packet(payload):
        return Sniffed(Protocol.MBO, packet.group, packet.sequence)
    return None
