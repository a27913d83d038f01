"""What the lines and the bridge's host make of the messages."""

from typing import NamedTuple

from flex_schemas import jst
from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.capture import Datagram
from flex_schemas.markers import Clock, OperatorInput, Overflow, Price, Rejoin, Repair, Source, encode_marker
from tests.judge.exchange import Sent, frame_of, tag_bytes
from tests.judge.plan import DATES, DAY, END, MINUTE, START

MIDNIGHT = jst.ms_at(DATES[0])
#: What a device that alters a message adds to its value.
ALTERED = 50


class Copy(NamedTuple):
    at: int
    line: str
    sent: Sent
    payload: bytes
    altered: bool = False

    @property
    def sound(self):
        return self.payload == self.sent.frame


def _ns(at):
    return (MIDNIGHT + at) * 1_000_000


def _on_line(plan, sent, line):
    copies = [Copy(sent.at + max(plan.lag if line == "B" else -plan.lag, 0), line, sent, sent.frame)]
    for fault in plan.faults:
        if fault.group != sent.group or line not in fault.lines or not 0 <= sent.at - fault.at < fault.lasts:
            continue
        later = [copy._replace(at=copy.at + fault.by) for copy in copies]
        if fault.kind == "lose":
            copies = []
        elif fault.kind in ("delay", "repeat"):
            copies = later + copies * (fault.kind == "repeat")
        elif fault.kind == "truncate":
            copies = [copy._replace(payload=sent.frame[: fault.by], altered=False) for copy in copies]
        elif fault.kind == "alter" and sent.fact:
            payload = frame_of(sent, tag_bytes(sent, sent.value + ALTERED))
            copies = [copy._replace(payload=payload, altered=True) for copy in copies]
    return copies


def _marker(given):
    name = f"{given.kind}{given.id}"
    if given.kind != "load":
        return OperatorInput(
            name, given.kind, "judge", "drawn", f"load{given.id}" * (given.kind == "withdraw")
        )
    yen = [str(given.value + step) for step in (0, -300, 300)]
    prices = tuple(Price("XTKS", str(7200 + issue), *yen, 1) for issue in given.issues)
    return OperatorInput(name, "load", "judge", "drawn", business_day=DATES[given.day], prices=prices)


class Network:
    def __init__(self, plan, messages):
        self.deaf = [fault for fault in plan.faults if fault.kind in ("away", "overflow")]
        offered = [copy for sent in messages for line in "AB" for copy in _on_line(plan, sent, line)]
        self.copies = [copy for copy in offered if not self._is_deaf(copy.at)]
        #: The copies that the host could have had, and the fault by which it did not.
        self.missed = [(copy, fault) for copy in offered if (fault := self._is_deaf(copy.at))]
        self.markers = [
            (at, Clock(_ns(at), Source.CAPTURE))
            for day in range(plan.days)
            for at in range(day * DAY + START - 2 * MINUTE, day * DAY + END + 9 * MINUTE, 2 * MINUTE)
            if at <= plan.until and not self._is_deaf(at, "away")
        ]
        #: The operator's inputs that reach the rules, in order.
        self.inputs = []
        for given in sorted(plan.inputs, key=lambda given: given.at):
            expired = (
                0 <= given.at - fault.at < fault.lasts for fault in plan.faults if fault.kind == "expire"
            )
            if given.at < plan.days * DAY and not (self._is_deaf(given.at, "away") or any(expired)):
                self.inputs.append(given)
                self.markers.append((given.at, _marker(given)))
        for fault in plan.faults:
            over = fault.at + fault.lasts
            if fault.kind == "away" and not self._is_deaf(over, "away"):
                since = min(other.at for other in self.deaf if other.at + other.lasts >= fault.at)
                self.markers.insert(0, (over, Rejoin(_ns(min(since, fault.at)))))  # a bridge's first word
            elif fault.kind == "overflow" and not self._is_deaf(over, "away"):
                self.markers.append((over, Overflow(1)))
            elif fault.kind == "repair" and not self._is_deaf(fault.at, "away"):
                earlier = [sent for sent in messages if fault.at // DAY * DAY < sent.at < fault.at]
                self.markers += [(fault.at, Repair(_ns(sent.at), sent.frame)) for sent in earlier]

    def _is_deaf(self, at, *kinds):
        deaf = (fault for fault in self.deaf if fault.kind in kinds or not kinds)
        return next((fault for fault in deaf if 0 <= at - fault.at < fault.lasts), None)

    def datagrams(self):
        heard = [Datagram(_ns(at), CLOCK_ADDRESS, 51000, encode_marker(one)) for at, one in self.markers]
        for copy in self.copies:
            address = f"239.255.{10 if copy.line == 'A' else 20}.{copy.sent.group}"
            heard.append(Datagram(_ns(copy.at), address, 51000, copy.payload))
        return sorted(heard, key=lambda datagram: datagram.time_ns)
