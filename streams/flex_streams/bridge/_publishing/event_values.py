"""Journal entries to the keys and values of `flex.events`.

Text messages are transcoded; the rest go through `events_of`, which is the definition of both.
This is plain Python, which `_event_values.pxd` types when it is compiled.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from threading import get_ident
from typing import Any

from msgspec.structs import astuple

from flex_schemas.records import Event, Mode, Protocol, Source, to_avro
from flex_schemas.records._avro import plan_of
from flex_schemas.records._binary import Writer
from flex_schemas.records.journal import Entry, MessageEntry, TickEntry, day_of_position, first_position
from flex_schemas.wire import LayoutChoice, layouts
from flex_schemas.wire._spans import number_in
from flex_schemas.wire._transcoder import Transcoder
from flex_streams.sequencer import events_of
from flex_streams.settings import FeedProfile

_PLANS = dict(zip(plan_of(Event).names, plan_of(Event).parts, strict=True))
_SEQUENCE, _LINE = _PLANS["sequence"], _PLANS["line"]
_PRESENT = 2  # the second branch of an optional value
_TYPE_AT, _TYPE_END = layouts.ENVELOPE[-1].offset, layouts.SUBJECT[0].offset
_ZERO = ord("0")
_TAG_AT = layouts.HEADER_SIZE
_LOWEST_CONTROL = min(layouts.CONTROL_TYPES)
_DAY_POSITIONS = 1 << 32


@lru_cache(maxsize=4)
def _memory(
    thread: int, feed: str, source: Source, layout: LayoutChoice
) -> tuple[Transcoder, dict[str, _Run]]:
    """What one writer keeps between calls."""
    return Transcoder(layout), {}


class _Run:
    """What a group's events share for as long as the day, the epoch and the mode stay."""

    def __init__(self, feed: str, source: Source, entry: MessageEntry) -> None:
        day = day_of_position(entry.position)
        self.first_position = first_position(day)
        self.epoch = entry.epoch
        self.mode = entry.mode
        self.feed = feed.encode()
        self.key = f"{feed}/{entry.group}".encode()
        self.id_start = f"{feed}/{day}/{entry.group}/{entry.epoch}/".encode()
        out = Writer()
        shared = {"feed": feed, "source": source, "mode": entry.mode, "protocol": Protocol.TEXT}
        for name, value in (shared | {"group": int(entry.group), "epoch": entry.epoch}).items():
            out.write(_PLANS[name], value)
        self.after_id = out.take()

    def has(self, position: int, epoch: int, mode: Mode) -> bool:
        return (
            0 <= position - self.first_position < _DAY_POSITIONS and epoch == self.epoch and mode is self.mode
        )


def _write_id(out: Writer, id_start: bytes, sequence: int) -> None:
    scale = digits = 1
    while sequence // scale > 9:
        scale *= 10
        digits += 1
    out.number(len(id_start) + digits)
    out.raw(id_start)
    while scale:
        out.byte(_ZERO + sequence // scale % 10)
        scale //= 10


def _write_head(out: Writer, run: _Run, fields: Any, message_type: int) -> None:
    """All of an event but its body."""
    _, _, _, _, sequence, token, late, _, line, received_ns, _ = fields
    if token or sequence is None or sequence < 0:
        out.sized(run.id_start + (token or str(sequence)).encode())
    else:
        _write_id(out, run.id_start, sequence)
    out.raw(run.after_id)
    out.write(_SEQUENCE, sequence)
    out.byte(1 if late else 0)
    out.write(_LINE, line)
    out.number(received_ns // 1000)
    out.byte(_PRESENT)
    out.number(message_type)


def event_values(
    entries: Sequence[Entry], feed: str, source: Source, profile: FeedProfile, header: bytes
) -> list[tuple[bytes, bytes]]:
    """The key and the framed value of each event among the entries."""
    transcoder, runs = _memory(get_ident(), feed, source, profile.layout)
    chosen = None if profile.publishes_all else {tag.encode() for tag in profile.tags}
    out, values = Writer(), []
    for entry in entries:
        if type(entry) is MessageEntry:
            fields: Any = astuple(entry)
            position, _, group, epoch, _, _, _, mode, _, _, frame = fields
            run = runs.get(group)
            if (run is None or not run.has(position, epoch, mode)) and group.isdigit():
                run = runs[group] = _Run(feed, source, entry)
            if run is not None and (chosen is None or frame[_TAG_AT : _TAG_AT + 2] in chosen):
                message_type = number_in(frame, _TYPE_AT, _TYPE_END)
                out.size = 0
                out.raw(header)
                _write_head(out, run, fields, message_type)
                if transcoder.write_body(out, frame):
                    value = out.take()
                    out.raw(run.key if message_type >= _LOWEST_CONTROL else run.feed)
                    if message_type < _LOWEST_CONTROL:
                        transcoder.write_subject(out, frame)
                    values.append((out.take(), value))
                    continue
        elif type(entry) is TickEntry:
            continue
        for event in events_of((entry,), feed, source, profile):
            values.append((event.key.encode(), header + to_avro(event)))
    return values
