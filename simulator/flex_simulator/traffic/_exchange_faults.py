"""Faults at the exchange. Both lines carry the same mistake, and the sequence has no holes."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal

from msgspec.structs import replace

from flex_schemas.records import BasePrice, Control, IssueInformation, Mode
from flex_schemas.wire import SCHEDULED, build_frame
from flex_schemas.wire.layouts import ISSUE_TAGS
from flex_simulator.scenario import faults
from flex_simulator.traffic._choose import Chooser
from flex_simulator.traffic._rewrite import numbers_used, renumber, rewrite
from flex_simulator.traffic._transmission import SECOND_NS, Stream, Transmission

_UNKNOWN_INDUSTRY = "9998"
_UNKNOWN_TAG = b"ZZ  a tag of the future"
_CATCH_UP_SPACING_NS = SECOND_NS // 5000


def at_exchange(fault: faults.ExchangeFault, chosen: Chooser, stream: Stream) -> Stream:
    """The stream with one fault. Pass it through `renumbered` after the last."""
    if isinstance(fault, faults.Stall):
        yield from _stalled(chosen, stream)
        return
    for sent in stream:
        if not chosen(sent):
            yield sent
        elif isinstance(fault, faults.UnknownTag):
            assert sent.group is not None
            frame = build_frame(sent.group, sent.sequence, SCHEDULED, _UNKNOWN_TAG)
            extra = replace(sent, payload=frame, body=None, inserted=True, restarts=False)
            yield sent
            yield extra
        else:
            if isinstance(fault, faults.SequenceRestart):
                sent.restarts = True
            elif isinstance(fault, faults.Withholding):
                sent.withheld = True
            else:
                rewrite(sent, **_misworded(fault, sent))
            yield sent


def _misworded(fault: faults.Miswording, sent: Transmission) -> dict[str, object]:
    match fault, sent.body:
        case faults.WrongDay(days=days), body if body is not None and not isinstance(body, Control):
            return {"business_day": body.business_day + timedelta(days)}
        case faults.WrongPrice(field=field, price=price), BasePrice() as body:
            return {field: _out_of_order(body, field) if price is None else price}
        case faults.WrongIsin(), IssueInformation(isin=str(isin)):
            return {"isin": isin[:11].ljust(11) + ("1" if isin[11:] == "0" else "0")}
        case faults.UnknownValue(), _:
            return {"industry_code": _UNKNOWN_INDUSTRY}
        case faults.ClockSkew(seconds=seconds), Control(sent_time=clock) if clock is not None:
            return {"sent_time": (datetime.combine(date(2000, 1, 2), clock) + timedelta(0, seconds)).time()}
    return {"mode": Mode.TEST}


def _out_of_order(body: BasePrice, field: str) -> Decimal:
    """A price beyond the far limit."""
    if field == "upper_limit":
        return (body.lower_limit or Decimal(1)) // 2
    return (body.upper_limit or Decimal(1)) * 2


def _stalled(chosen: Chooser, stream: Stream) -> Stream:
    held: list[Transmission] = []
    busy_until: dict[object, int] = {}

    def in_turn(sent: Transmission) -> Transmission:
        turn_ns = busy_until.get(sent.stream, 0)
        if sent.time_ns <= turn_ns:
            sent.postpone(turn_ns - sent.time_ns)
            busy_until[sent.stream] = turn_ns + _CATCH_UP_SPACING_NS
        return sent

    def catch_up() -> Stream:
        for sent in held:
            sent.time_ns = chosen.until_ns
            busy_until.setdefault(sent.stream, sent.time_ns)
            yield in_turn(sent)
        held.clear()

    stalled: set[object] = set()
    for sent in stream:
        if sent.time_ns >= chosen.until_ns:
            yield from catch_up()
            yield in_turn(sent)
        # Once a group is stuck on a message, all that follows waits behind it.
        elif sent.stream in stalled or chosen(sent):
            stalled.add(sent.stream)
            sent.withheld |= sent.is_health_check
            held.append(sent)
        else:
            yield sent
    yield from catch_up()


def with_stray(group: int, at_ns: int, stream: Stream, happened: Callable[[], None]) -> Stream:
    """The stream with a repeat of a group's last data, at a time."""
    last: Transmission | None = None
    for sent in stream:
        if sent.time_ns < at_ns:
            if sent.group == group and sent.tag in ISSUE_TAGS and not sent.withheld:
                last = replace(sent, time_ns=at_ns, batch=None, inserted=True, restarts=False)
        elif last is not None:
            happened()
            yield last
            last = None
        yield sent
    if last is not None:
        happened()
        yield last


@dataclass
class _Numbering:
    shift: int = 0
    following: int = 1
    restarts: int = 0


def renumbered(stream: Stream) -> Stream:
    """Drops what was withheld, and closes up the numbers. A capture's own holes and restarts stay."""
    groups: dict[object, _Numbering] = {}
    for sent in stream:
        if sent.sequence is None:
            if not sent.withheld:
                yield sent
            continue
        numbering = groups.setdefault(sent.stream, _Numbering())
        used = numbers_used(sent)
        if sent.restarts or (sent.sequence == 1 and not sent.inserted):
            numbering.shift = 1 - sent.sequence
            numbering.restarts += sent.restarts
        if sent.withheld:
            numbering.shift -= 0 if sent.inserted else used
            continue
        if sent.inserted:
            sequence = 1 if sent.restarts else numbering.following
            numbering.shift += used
        else:
            sequence = max(sent.sequence + numbering.shift, 1)
        numbering.following = sequence + used
        if sequence != sent.sequence or numbering.restarts:
            renumber(sent, sequence, numbering.restarts)
        yield sent
