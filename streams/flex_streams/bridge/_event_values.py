"""Journal entries to the keys and values of `flex.events`.

Numbered text messages are transcoded; the rest go through `events_of`, which is the definition of both.
This is plain Python, which `_event_values.pxd` types when it is compiled.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from msgspec.structs import astuple

from flex_schemas.records import Event, Mode, Protocol, Source, to_avro
from flex_schemas.records._avro import plan_of
from flex_schemas.records._binary import write, write_bytes, write_long
from flex_schemas.records.journal import Entry, MessageEntry, day_of_position, first_position
from flex_schemas.wire import LayoutChoice, layouts
from flex_schemas.wire.soundness import number_in
from flex_schemas.wire.transcoder import Transcoder
from flex_streams.sequencer import events_of
from flex_streams.settings import FeedProfile

_PLANS = dict(zip(plan_of(Event).names, plan_of(Event).parts, strict=True))
_SEQUENCE = _PLANS["sequence"]
_PRESENT = 2  # the second branch of an optional value
_TYPE_AT, _TYPE_END = layouts.ENVELOPE[-1].offset, layouts.SUBJECT[0].offset
_TAG_AT = layouts.HEADER_SIZE
_LOWEST_CONTROL = min(layouts.CONTROL_TYPES)
_DAY_POSITIONS = 1 << 32


@lru_cache
def _transcoder(layout: LayoutChoice) -> Transcoder:
    return Transcoder(layout)


class _Run:
    """What a group's events share for as long as the day, the epoch and the mode stay."""

    def __init__(self, feed: str, source: Source, entry: MessageEntry) -> None:
        day = day_of_position(entry.position)
        self.first_position = first_position(day)
        self.epoch = entry.epoch
        self.mode = entry.mode
        self.key = f"{feed}/{entry.group}".encode()
        self.id_start = f"{feed}/{day}/{entry.group}/{entry.epoch}/".encode()
        out = bytearray()
        shared = {"feed": feed, "source": source, "mode": entry.mode, "protocol": Protocol.TEXT}
        for name, value in (shared | {"group": int(entry.group), "epoch": entry.epoch}).items():
            write(out, _PLANS[name], value)
        self.after_id = bytes(out)

    def has(self, position: int, epoch: int, mode: Mode) -> bool:
        return (
            0 <= position - self.first_position < _DAY_POSITIONS and epoch == self.epoch and mode is self.mode
        )


def event_values(
    entries: Sequence[Entry], feed: str, source: Source, profile: FeedProfile, header: bytes
) -> list[tuple[bytes, bytes]]:
    """The key and the framed value of each event among the entries."""
    transcoder = _transcoder(profile.layout)
    chosen = None if profile.publishes_all else {tag.encode() for tag in profile.tags}
    feed_key = feed.encode()
    runs: dict[str, _Run] = {}
    values = []
    for entry in entries:
        if type(entry) is MessageEntry:
            fields: Any = astuple(entry)
            position, _, group, epoch, sequence, token, late, mode, line, received_ns, frame = fields
            run = runs.get(group)
            if (run is None or not run.has(position, epoch, mode)) and group.isdigit():
                run = runs[group] = _Run(feed, source, entry)
            if run is not None and (chosen is None or frame[_TAG_AT : _TAG_AT + 2] in chosen):
                message_type = number_in(frame, _TYPE_AT, _TYPE_END)
                out = bytearray()
                out += header
                write_bytes(out, run.id_start + (token or str(sequence)).encode())
                out += run.after_id
                write(out, _SEQUENCE, sequence)
                out.append(1 if late else 0)
                out.append(_PRESENT)
                write_bytes(out, line.encode())
                write_long(out, received_ns // 1000)
                out.append(_PRESENT)
                write_long(out, message_type)
                if transcoder.write_body(out, frame):
                    key = run.key if message_type >= _LOWEST_CONTROL else feed_key + transcoder.subject(frame)
                    values.append((key, bytes(out)))
                    continue
        for event in events_of((entry,), feed, source, profile):
            values.append((event.key.encode(), header + to_avro(event)))
    return values
