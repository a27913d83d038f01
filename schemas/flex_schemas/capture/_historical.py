"""Reads FLEX Historical text, frames back to back or one a line, as datagrams."""

import codecs
import datetime
from array import array
from collections.abc import Iterator, Sequence
from contextlib import suppress

from flex_schemas.addresses import DEFAULT_PORT, line_address
from flex_schemas.capture._compression import Chunks, peek
from flex_schemas.capture._content import FRAME_START, UTF_16_MARKS
from flex_schemas.capture._datagram import Block, join_destination
from flex_schemas.capture._files import Part
from flex_schemas.capture._limits import MAX_PAYLOAD_BYTES, CaptureError
from flex_schemas.capture._merge import Stream
from flex_schemas.capture._stats import CaptureStats
from flex_schemas.capture._timeline import Stretch, survey
from flex_schemas.jst import ns_at

_DC1 = 0x11
_SHORTEST_FRAME_BYTES = 42
#: Line ends, padding, the end-of-file mark of DOS, and the bytes of the mark that UTF-8 files begin with.
_BETWEEN_FRAMES = b"\r\n \t\0\x1a" + codecs.BOM_UTF8
_YEARS = range(1971, 2106)


def historical_streams(
    parts: Sequence[Part], date: datetime.date | None, stats: CaptureStats
) -> list[Stream]:
    """A stream for each stretch of each text. They are dated together: a price group names no day."""
    found = [(part, stretch) for part in parts for stretch in survey(part.name, _text(part, CaptureStats()))]
    stated = set().union(*(stretch.stated_dates() for _, stretch in found))
    streams = []
    for part, stretch in found:
        day = date or _only_date(part.name, stretch.stated_dates() or stated)
        if day.year not in _YEARS:
            raise CaptureError(f"{part.name} cannot be put on {day}; pass a --date from 1971 to 2105")
        if date is None:
            stats.inferred_dates.add(day)
        if not stretch.times_ms:
            stretch.offsets.append(stretch.start)
            stretch.times_ms.append(stretch.usual_time_ms(day))
            clock = "{:02}:{:02}".format(*divmod(stretch.times_ms[0] // 60_000, 60))
            stats.note(f"{part.name} has no health check to give the time; its messages were put at {clock}")
        midnight_ns = ns_at(day)
        blocks = _blocks(part, stretch, midnight_ns, stats)
        streams.append(Stream(midnight_ns + stretch.times_ms[0] * 1_000_000, blocks))
    return streams


def _only_date(name: str, dates: set[datetime.date]) -> datetime.date:
    if len(dates) == 1:
        return next(iter(dates))
    listed = ", ".join(map(str, sorted(dates)))
    reason = f"its business days disagree ({listed})" if dates else "no message in it says which day it is"
    raise CaptureError(f"{name} is FLEX Historical text, and {reason}; pass --date YYYY-MM-DD")


def _text(part: Part, stats: CaptureStats) -> Chunks:
    """The part's bytes, back in code page 932 if an editor saved them as UTF-16."""
    head, chunks = peek(part.read(stats), 2)
    if head[:2] not in UTF_16_MARKS:
        return chunks
    return (text.encode("cp932", "replace") for text in codecs.iterdecode(chunks, "utf-16", "replace"))


def _stretch_of(chunks: Chunks, stretch: Stretch) -> Chunks:
    position = 0
    for chunk in chunks:
        end = len(chunk) if stretch.end is None else stretch.end - position
        if end <= 0:
            return
        if kept := chunk[max(0, stretch.start - position) : end]:
            yield kept
        position += len(chunk)


def _blocks(part: Part, stretch: Stretch, midnight_ns: int, stats: CaptureStats) -> Iterator[Block]:
    # Every stretch reads the file from its start, so only the last one counts progress and damage.
    chunks = _stretch_of(_text(part, stats if stretch.end is None else CaptureStats()), stretch)
    destinations: dict[bytes, int] = {}
    anchor = 0
    for pieces in _pieces(chunks):
        index = array("q")
        size = 0
        for offset, group, payload in pieces:
            while anchor + 1 < len(stretch.offsets) and stretch.offsets[anchor + 1] <= stretch.start + offset:
                anchor += 1
            if group not in destinations:
                destinations[group] = join_destination(line_address(int(group), 0), DEFAULT_PORT)
            time_ns = midnight_ns + stretch.times_ms[anchor] * 1_000_000
            index.extend((time_ns, destinations[group], size, len(payload)))
            size += len(payload)
        if pieces:
            stats.packets += len(pieces)
            yield Block(b"".join([payload for _, _, payload in pieces]), index)


def _pieces(chunks: Chunks) -> Iterator[list[tuple[int, bytes, bytes]]]:
    """The offset, group and bytes of each frame, and of each damaged run up to the next frame."""
    data, base, group = b"", 0, b""
    more = True
    while more:
        chunk = next(chunks, b"")
        more = bool(chunk)
        data += chunk
        pieces = []
        at = 0
        while at < len(data):
            if data[at] in b"\r\n":
                at += 1
                continue
            limit = min(at + MAX_PAYLOAD_BYTES, len(data))
            header = FRAME_START.match(data, at)
            length = _length(header[1]) if header else 0
            end = at + length
            following = FRAME_START.search(data, at + 1, limit)
            if more and not following and at + MAX_PAYLOAD_BYTES > len(data):
                break  # where this piece ends is not yet in sight
            next_at = following.start() if following else limit
            if length >= _SHORTEST_FRAME_BYTES and end <= next_at and data[end - 1] == _DC1:
                payload = data[at:end]
            else:
                end = next_at
                payload = _salvaged(data[at:end], length)
            if header:
                group = header[2]
            if payload:
                pieces.append((base + at, group or (following[2] if following else b"001"), payload))
            at = end
        yield pieces
        data, base = data[at:], base + at


def _length(digits: bytes) -> int:
    digits = digits.lstrip(b" ")
    return int(digits) if digits.isdigit() else 0


def _salvaged(run: bytes, length: int) -> bytes:
    """Nothing for mere spacing; the frame, if an editor only saved its name as UTF-8; else the damage."""
    if not run.strip(_BETWEEN_FRAMES):
        return b""
    with suppress(UnicodeError):
        frame = run.rstrip(_BETWEEN_FRAMES).decode().encode("cp932")
        if len(frame) == length and frame[-1] == _DC1:
            return frame
    return run.rstrip(b"\r\n")
