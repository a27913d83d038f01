"""Faults at the exchange. Both lines carry the same mistake, and the sequence has no holes."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal

from msgspec.structs import replace

from flex_schemas.records import BasePrice, Control, IssueInformation, Mode
from flex_schemas.wire import SCHEDULED, build_frame
from flex_simulator.scenario import faults
from flex_simulator.traffic._rewrite import numbers_used, renumber, rewrite
from flex_simulator.traffic._stage import Stage
from flex_simulator.traffic._transmission import SECOND_NS, Stream, Transmission

_UNKNOWN_INDUSTRY = "9998"
_UNKNOWN_TAG = b"ZZ  a tag of the future"
_CATCH_UP_SPACING_NS = SECOND_NS // 5000


class AtExchange(Stage):
    """A fault that withholds, adds or rewrites single messages. `Numbering` comes after the last."""

    at_exchange = True

    def __call__(self, stream: Stream, last: bool) -> Stream:
        fault, chosen = self.fault, self.chosen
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


class Stalling(Stage):
    at_exchange = True

    def clear(self) -> None:
        self._held: list[Transmission] = []
        self._stalled: set[object] = set()
        self._busy_until: dict[object, int] = {}

    def __call__(self, stream: Stream, last: bool) -> Stream:
        chosen = self.chosen
        for sent in stream:
            if chosen.asleep:
                if sent.stream in self._stalled:
                    yield from self._make_way()
                yield sent
            elif sent.time_ns >= chosen.until_ns:
                yield from self._catch_up()
                yield self._in_turn(sent)
            # Once a group is stuck on a message, all that follows waits behind it.
            elif sent.stream in self._stalled or chosen(sent):
                self._stalled.add(sent.stream)
                sent.withheld |= sent.is_health_check
                self._held.append(sent)
            else:
                yield sent
        if last:
            yield from self._catch_up()
            self.clear()

    def _in_turn(self, sent: Transmission) -> Transmission:
        turn_ns = self._busy_until.get(sent.stream, 0)
        if sent.time_ns <= turn_ns:
            sent.postpone(turn_ns - sent.time_ns)
            self._busy_until[sent.stream] = turn_ns + _CATCH_UP_SPACING_NS
        return sent

    def _catch_up(self) -> Stream:
        held, self._held = self._held, []
        for sent in held:
            sent.time_ns = self.chosen.until_ns
            self._busy_until.setdefault(sent.stream, sent.time_ns)
            yield self._in_turn(sent)

    def _make_way(self) -> Stream:
        """The day has been taken over by hand, so what was owed is never sent."""
        yield from (replace(sent, withheld=True) for sent in self._held)
        self.clear()


class Straying(Stage):
    """Repeats a group's last data, at a time."""

    at_exchange = True
    latest: Transmission | None = None

    def __call__(self, stream: Stream, last: bool) -> Stream:
        for sent in stream:
            if sent.time_ns >= self.chosen.from_ns:
                yield from self._stray()
            elif sent.group == self.fault.group and sent.is_data and not sent.withheld:
                self.latest = replace(sent)
            yield sent
        if last:
            yield from self._stray()

    def _stray(self) -> Stream:
        at_ns, latest, self.latest = self.chosen.from_ns, self.latest, None
        if latest is not None and at_ns <= self.chosen.until_ns and self.chosen.due(at_ns):
            yield replace(latest, time_ns=at_ns, batch=None, inserted=True, restarts=False)


@dataclass
class _Count:
    shift: int = 0
    following: int = 1
    restarts: int = 0


class Numbering:
    """Drops what was withheld, and closes up the numbers. A capture's own holes and restarts stay."""

    def __init__(self) -> None:
        self._groups: dict[object, _Count] = defaultdict(_Count)

    def __call__(self, stream: Stream) -> Stream:
        for sent in stream:
            if sent.sequence is None:
                if not sent.withheld:
                    yield sent
                continue
            count, used = self._groups[sent.stream], numbers_used(sent)
            if sent.restarts or (sent.sequence == 1 and not sent.inserted):
                count.shift = 1 - sent.sequence
                count.restarts += sent.restarts
            if sent.withheld:
                count.shift -= 0 if sent.inserted else used
                continue
            if sent.inserted:
                sequence = 1 if sent.restarts else count.following
                count.shift += used
            else:
                sequence = max(sent.sequence + count.shift, 1)
            count.following = sequence + used
            if sequence != sent.sequence or count.restarts:
                renumber(sent, sequence, count.restarts)
            yield sent
