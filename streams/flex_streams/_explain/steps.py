"""A journal entry as a step: its words, its event and its copies."""

from collections.abc import Iterator
from typing import NamedTuple

from flex_schemas import jst, wire
from flex_schemas.errors import FlexError
from flex_schemas.records import (
    BasePrice,
    Control,
    Event,
    FieldChange,
    IssueInformation,
    MulticastGroup,
    Record,
    Source,
    Subject,
    journal,
    to_json,
)
from flex_schemas.wire import mbo
from flex_streams._explain.arrivals import Arrival
from flex_streams._explain.days import JournalDay, Rival
from flex_streams._explain.records import Copy, CopyState, Step, StepType
from flex_streams.master._cells import cell
from flex_streams.rules._words import clock, counted, ranges
from flex_streams.sequencer import body_of, events_of
from flex_streams.settings import FeedProfile

#: It publishes every tag.
_ALL = FeedProfile()


def differences(before: Record, after: Record) -> tuple[FieldChange, ...]:
    old, new = to_json(before), to_json(after)
    return tuple(
        FieldChange(name, cell(old.get(name)), cell(new.get(name)))
        for name in old | new
        if old.get(name) != new.get(name)
    )


def gist(body: object) -> str:
    match body:
        case IssueInformation():
            return f"II of {body.code}: {body.name}, unit {body.trading_unit}"
        case BasePrice():
            values = {name: value or "none" for name, value in to_json(body).items()}
            return "BP of {code}: base price {base_price}, limits {lower_limit} to {upper_limit}".format(
                **values
            )
        case MulticastGroup():
            return f"MG of {body.code}: price group {body.price_group}"
        case Control():
            return f"{body.control} {body.phase or ''}".replace("_", " ").strip()
        case Subject():
            return f"a message about {body.code}"
    return "a message that cannot be read"


def words_of(entry: journal.Entry | None, layout: wire.LayoutChoice) -> str:
    """What the entry is, as a noun."""
    match entry:
        case journal.MessageEntry():
            number = f", sequence {entry.sequence}" if entry.sequence else ""
            return f"{gist(_body(entry, layout))} (group {entry.group}{number}{', late' * entry.late})"
        case journal.GapEntry():
            return f"a gap in group {entry.group}, sequence {ranges([(entry.first, entry.last)])}"
        case journal.JoinEntry():
            return f"the first message heard of group {entry.group}, at sequence {entry.sequence}"
        case journal.FillEntry():
            return f"the late arrival of sequence {entry.sequence} of group {entry.group}"
        case journal.MalformedEntry(fault=fault):
            return f"a frame on {entry.line} whose {fault.field}, at offset {fault.offset}, {fault.reason}"
        case journal.ResetEntry():
            return f"a restart of the numbers of group {entry.group}, after {entry.after}"
        case journal.MismatchEntry():
            return f"a differing copy of sequence {entry.sequence} of group {entry.group}, on {entry.line}"
        case journal.LineEntry():
            state = "delivering" if entry.up else f"silent since {clock(entry.since)}"
            return f"line {entry.line} of group {entry.group}, {state}"
        case journal.OverflowEntry():
            where = f" of {entry.line}" if entry.line else ""
            return f"the host's drop of {counted(entry.count, 'datagram')}{where}"
        case journal.RejoinEntry():
            return "a start of the bridge"
        case journal.HostsEntry():
            return "news of the hosts: " + ", ".join(f"{one.host} {one.state}" for one in entry.hosts)
        case journal.OperatorEntry():
            return f"{entry.by}'s input to {entry.action} {entry.target or entry.id} ({entry.reason})"
        case journal.TickEntry(final=True):
            return "the end of the input"
    return "time passing"


def _body(entry: journal.MessageEntry, layout: wire.LayoutChoice) -> Record | None:
    try:
        return body_of(entry, layout)
    except FlexError:
        return None


class Narrator(NamedTuple):
    """Copies that came after `until`, in milliseconds, are left out."""

    feed: str
    source: Source
    until: int | None = None

    def step(self, day: JournalDay, entry: journal.Entry) -> Step:
        event, copies = self._event(day, entry), tuple(self._copies(day, entry))
        text = words_of(entry, day.profile.layout)
        kinds = {journal.MessageEntry: StepType.MESSAGE, journal.OperatorEntry: StepType.OPERATOR}
        return Step(
            type=kinds.get(type(entry), StepType.ENTRY),
            at=event.received_at if event else jst.from_ms(entry.at),
            text=f"{text}." if isinstance(entry, journal.OperatorEntry) else f"{text[0].upper()}{text[1:]}.",
            id=self.id_of(day, entry),
            frames=tuple(copy.packet for copy in copies if copy.packet),
            copies=copies,
            event=to_json(event) if event else None,
        )

    def id_of(self, day: JournalDay, entry: journal.Entry | None) -> str | None:
        if isinstance(entry, journal.OperatorEntry):
            return f"{self.feed}/operator/{entry.id}"
        return event.id if entry and (event := self._event(day, entry)) else None

    def _event(self, day: JournalDay, entry: journal.Entry) -> Event | None:
        profile = _ALL.model_copy(update={"layout": day.profile.layout})
        try:
            return next(events_of([entry], self.feed, self.source, profile), None)
        except FlexError:
            return None

    def _copies(self, day: JournalDay, entry: journal.Entry) -> Iterator[Copy]:
        if isinstance(entry, journal.MalformedEntry):
            frame, rivals = entry.fault.raw, list[Rival]([entry])
        elif isinstance(entry, journal.MessageEntry):
            frame, rivals = entry.frame, day.rivals.get((entry.group, entry.epoch, entry.sequence), [])
        else:
            return
        odd = {
            hash(one.frame if isinstance(one, journal.MismatchEntry) else one.fault.raw): one
            for one in rivals
        }
        taken = (entry.received_ns, entry.line, hash(frame))
        places = {entry.position, *(one.position for one in rivals)}
        arrivals = sorted(one for place in places for one in day.arrivals.get(place, ()))
        if not arrivals:  # a journal has the first copy, and those that are wrong
            arrivals = [Arrival(*taken[:2], "", 0, taken[2])] * (entry not in rivals)
            arrivals += [
                Arrival(_time_of(one, entry.received_ns), one.line, "", 0, digest)
                for digest, one in odd.items()
            ]
        first = next((one for one in arrivals if (one.time_ns, one.line, one.digest) == taken), None)
        for one in sorted(arrivals):
            if self.until is not None and one.time_ns // 1_000_000 > self.until:
                return
            rival, fields = odd.get(one.digest), tuple[FieldChange, ...]()
            if isinstance(rival, journal.MalformedEntry):
                state = CopyState.DAMAGED
            elif one.digest != taken[2]:
                state = CopyState.DIFFERS
                fields = _fields(frame, rival.frame, day.profile.layout) if rival else ()
            else:
                state = CopyState.TAKEN if one is first else CopyState.SAME
            yield Copy(
                one.line, jst.to_datetime(one.time_ns), state, one.file or None, one.packet or None, fields
            )


def _time_of(rival: Rival, taken_ns: int) -> int:
    """Of a mismatch the journal has only the millisecond, and that it came after the copy that was taken."""
    if isinstance(rival, journal.MalformedEntry):
        return rival.received_ns
    return max(rival.at * 1_000_000, taken_ns + 1)


def _fields(taken: bytes, other: bytes, layout: wire.LayoutChoice) -> tuple[FieldChange, ...]:
    """Where two copies differ: in their bodies, else in their headers, else in their bytes."""
    try:
        if wire.peek_header(taken):
            messages = [wire.decode(frame, layout) for frame in (taken, other)]
            bodies: list[Record | None] = [message.body for message in messages]
            pairs = [(name, *(str(getattr(one, name)) for one in messages)) for name in wire.Header._fields]
        else:
            bodies = [
                packet.control if (packet := mbo.decode_packet(one)) else None for one in (taken, other)
            ]
            pairs = []
    except FlexError:
        bodies, pairs = [None, None], []
    found = tuple(FieldChange(*pair) for pair in pairs if pair[1] != pair[2])
    found += differences(bodies[0], bodies[1]) if bodies[0] and bodies[1] else ()
    return found or (FieldChange("bytes", taken.hex(), other.hex() or None),)
