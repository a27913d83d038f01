"""The events that journal entries stand for."""

from collections.abc import Iterable, Iterator

from flex_schemas import jst, wire
from flex_schemas.records import Body, Event, Gap, MessageBody, Protocol, Source, parse_group_label
from flex_schemas.records.journal import Entry, GapEntry, MalformedEntry, MessageEntry, day_of_position
from flex_schemas.wire import mbo
from flex_schemas.wire.layouts import DC3, HEADER_SIZE, TAGS
from flex_streams.settings.profile import FeedProfile

_TAGS = {tag.encode() for tag in TAGS}


def tag_of(frame: bytes, binary: bool) -> str:
    """The id of the one known tag in a message entry's frame."""
    if binary:
        return "LC"
    return next(tag[:2] for tag in frame[HEADER_SIZE:].split(DC3) if tag[:2] in _TAGS).decode()


def body_of(entry: MessageEntry, layout: wire.LayoutChoice = "auto") -> MessageBody:
    """What a message entry's frame says. Raises MalformedFrame if it did not come from a sequencer."""
    if entry.group.isdigit():
        body = wire.decode_body(entry.frame, layout)
    else:
        packet = mbo.decode_packet(entry.frame)
        body = packet.control if packet else None
    if body is None:
        raise wire.MalformedFrame("tag", HEADER_SIZE, "is not one that is published", entry.frame)
    return body


def events_of(entries: Iterable[Entry], feed: str, source: Source, profile: FeedProfile) -> Iterator[Event]:
    """The events among entries: messages with a chosen tag, gaps and malformed frames."""
    for entry in entries:
        if not isinstance(entry, MessageEntry | GapEntry | MalformedEntry):
            continue
        protocol, group = parse_group_label(entry.group) if entry.group else (None, None)
        binary = protocol is Protocol.MBO
        body: Body
        sequence: int | None
        if isinstance(entry, GapEntry):
            body, place = Gap(entry.first, entry.last), f"gap-{entry.first}-{entry.last}"
            sequence, line, received_ns = entry.first, None, entry.at * 1_000_000
        elif isinstance(entry, MalformedEntry):
            body, place = entry.fault, f"malformed-{entry.token}"
            sequence, line, received_ns = entry.sequence, entry.line, entry.received_ns
        elif profile.publishes_all or tag_of(entry.frame, binary) in profile.tags:
            body, place = body_of(entry, profile.layout), entry.token or str(entry.sequence)
            sequence, line, received_ns = entry.sequence, entry.line, entry.received_ns
        else:
            continue
        yield Event(
            f"{feed}/{day_of_position(entry.position)}/{entry.group or 'none'}/{entry.epoch}/{place}",
            feed,
            source,
            entry.mode,
            protocol,
            group,
            entry.epoch,
            sequence,
            isinstance(entry, MessageEntry) and entry.late,
            line,
            jst.to_datetime(received_ns),
            int(entry.frame[18:21]) if isinstance(entry, MessageEntry) and not binary else None,
            body,
        )
