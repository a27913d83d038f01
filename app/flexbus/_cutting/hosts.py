"""A merged feed's stream says whose each datagram is, far too often for a cut to keep it all."""

from bisect import bisect
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from flex_schemas import jst
from flex_schemas.addresses import CLOCK_ADDRESS, DEFAULT_PORT
from flex_schemas.capture import Datagram
from flex_schemas.markers import Via, encode_marker

_NO_HOST_IS_BEHIND = (1 << 62) - 1


class Piece(NamedTuple):
    """A datagram, its place in the capture, and the host that heard it, which is empty for a lone bridge."""

    number: int
    datagram: Datagram
    host: str


def line_name(host: str, destination: str) -> str:
    return f"{host}/{destination}" if host else destination


def holds(vouches: Sequence[Piece], flights: Iterable[tuple[int, int]]) -> Iterator[Piece]:
    """The `vouches` that kept holes open while a datagram was on its way, from being heard to arriving."""
    needed: list[int] = []
    for flight in sorted(flights):
        first, end = (bisect(vouches, at, key=lambda one: one.datagram.time_ns) for at in flight)
        needed += range(max(first - 1, needed[-1] + 1 if needed else 0), end)
    yield from (vouches[n] for n in needed)
    for n in {n + 1 for n in needed} - {*needed, len(vouches)}:
        number, datagram, host = vouches[n]
        yield Piece(number, _marker(datagram.time_ns, Via(host, _NO_HOST_IS_BEHIND)), host)


def attributed(
    pieces: Iterable[Piece], lines: Mapping[str, dict[str, tuple[str, ...]]]
) -> Iterator[Datagram]:
    """The datagrams, with a marker wherever the host changes. Its first of a day declares its `lines`."""
    introduced, speaker = set(), None
    for _, datagram, host in pieces:
        if host and speaker != (speaker := (jst.day_of(datagram.time_ns), host)):
            declared = {} if speaker in introduced else lines.get(host, {})
            introduced.add(speaker)
            yield _marker(datagram.time_ns, Via(host, lines=declared))
        yield datagram


def _marker(time_ns: int, marker: Via) -> Datagram:
    return Datagram(time_ns, CLOCK_ADDRESS, DEFAULT_PORT, encode_marker(marker))
