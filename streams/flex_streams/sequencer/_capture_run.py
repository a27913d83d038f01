"""Runs a sequencer over a capture."""

from collections.abc import Iterator
from datetime import datetime, time
from itertools import chain

from flex_schemas import jst
from flex_schemas.addresses import CLOCK_ADDRESS, DEFAULT_PORT
from flex_schemas.capture import Block, Capture, CaptureError, Datagram
from flex_schemas.markers import Clock, Source, encode_marker
from flex_schemas.records.journal import Entry, HostsEntry, LineEntry, MalformedEntry, TickEntry
from flex_streams.sequencer._sequencer import Sequencer
from flex_streams.settings.profile import FeedProfile


def capture_entries(
    capture: Capture,
    profile: FeedProfile,
    *,
    start: datetime | time | None = None,
    end: datetime | time | None = None,
) -> Iterator[list[Entry]]:
    """A capture's entries, a run at a time, closed by a final tick.

    `start` and `end` widen the span that the rules judge; a time of day is on the capture's first or last
    day. Raises CaptureError at the end if there was neither FLEX nor a clock marker.
    """
    sequencer = Sequencer(profile)
    has_flex = False
    last: Entry | None = None
    for block in _widened(capture.blocks(), start, end):
        if entries := sequencer.feed(block):
            has_flex = has_flex or any(isinstance(entry, LineEntry | MalformedEntry) for entry in entries)
            last = next((one for one in reversed(entries) if not isinstance(one, HostsEntry)), last)
            yield entries
    if not has_flex and (sequencer.source is None or start or end):
        raise CaptureError(f"{capture.name} holds no FLEX: {capture.stats.describe()}")
    if not (isinstance(last, TickEntry) and last.final):
        yield sequencer.finish()


def _widened(
    blocks: Iterator[Block], start: datetime | time | None, end: datetime | time | None
) -> Iterator[Block]:
    blocks = (block for block in blocks if len(block))
    first = next(blocks, None)
    if first is None:
        return
    if start is not None and (start_ns := _instant(start, first.index[0])) < first.index[0]:
        yield _clock(start_ns)
    for block in chain([first], blocks):
        last_ns = block.index[-4]
        yield block
    if start and end and _instant(end, last_ns) < _instant(start, first.index[0]):
        raise CaptureError(f"the span ends at {end}, before its start at {start}")
    if end is not None and (end_ns := _instant(end, last_ns)) > last_ns:
        yield _clock(end_ns)


def _instant(moment: datetime | time, near_ns: int) -> int:
    time_ns = jst.to_ns(moment) if isinstance(moment, datetime) else jst.ns_at(jst.day_of(near_ns), moment)
    if not 0 <= time_ns < 1 << 62:
        raise CaptureError(f"{moment} is outside the years that a capture can cover")
    return time_ns


def _clock(time_ns: int) -> Block:
    payload = encode_marker(Clock(time_ns, Source.CAPTURE))
    return Block.of([Datagram(time_ns, CLOCK_ADDRESS, DEFAULT_PORT, payload)])
