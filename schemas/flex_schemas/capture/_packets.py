"""Drives the slicer through one pcap or pcapng stream, and puts what it met into words."""

from collections.abc import Iterable, Iterator

from flex_schemas.capture._datagram import Block
from flex_schemas.capture._headers import unknown_link
from flex_schemas.capture._limits import CaptureError
from flex_schemas.capture._slicer import CUT_IN_HEADERS, DAMAGED_HEADERS, Slicer
from flex_schemas.capture._stats import CaptureStats, counted


def read_packets(name: str, chunks: Iterable[bytes], stats: CaptureStats) -> Iterator[Block]:
    """Every IPv4 UDP datagram of the stream. No block is empty."""
    slicer = Slicer()
    rest = b""
    position = datagrams = 0
    unreadable = {CUT_IN_HEADERS: 0, DAMAGED_HEADERS: 0}
    for chunk in chunks:
        data = rest + chunk
        before = slicer.packets
        block = slicer.slice(data)
        rest = data[slicer.used :]
        position += slicer.used
        stats.packets += slicer.packets - before
        if slicer.other:
            for kind in unreadable:
                unreadable[kind] += slicer.other[kind]
            stats.other.update(slicer.other)
            slicer.other.clear()
        if block:
            datagrams += len(block)
            yield block
        if slicer.damage:
            if rest.strip(b"\0") or any(more.strip(b"\0") for more in chunks):
                raise CaptureError(_refusal(name, slicer, position))
            break  # a host that lost power leaves zeros where the file's end should be
    if block := slicer.finish():
        yield block
    stats.other.update(slicer.other)
    if slicer.unknown_links and not datagrams:
        raise CaptureError(f"{name}: {unknown_link(min(slicer.unknown_links))}")
    if rest:
        where = f"packet {slicer.packets + 1:,}" if position else "its header"
        stats.note(f"{name} is cut off in the middle of {where}; all before that was read")
    for kind, count in unreadable.items():
        if count:
            stats.note(f"{name}: could not read {counted(count, 'packet')} {kind}")
    for finding in _findings(slicer):
        stats.note(f"{name}: {finding}")


def _refusal(name: str, slicer: Slicer, position: int) -> str:
    if slicer.damage in map(unknown_link, slicer.unknown_links):
        return f"{name}: {slicer.damage}"
    refusal = f"{name} is damaged at packet {slicer.packets + 1:,} (byte {position:,}): {slicer.damage}"
    if slicer.packets:
        refusal += f". `editcap -r IN OUT 1-{slicer.packets}` keeps the part before"
    return refusal


def _findings(slicer: Slicer) -> Iterator[str]:
    if slicer.cut:
        yield f"the snap length cut {counted(slicer.cut, 'datagram')} short; capture with `tcpdump -s 0`"
    if slicer.fragments.unfinished:
        yield f"IP fragments are missing from {counted(slicer.fragments.unfinished, 'datagram')}"
    if slicer.untimed:
        yield f"{counted(slicer.untimed, 'packet')} had no time, and took that of the packet before"
    if slicer.dropped:
        yield f"the capturing host says that it dropped at least {counted(slicer.dropped, 'packet')}"
    for link_type in sorted(slicer.unknown_links):
        yield unknown_link(link_type)
