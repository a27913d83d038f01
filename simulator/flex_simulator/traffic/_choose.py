"""Decides which of a day's messages a fault happens to."""

from datetime import date
from random import Random

from flex_schemas.jst import ns_at
from flex_schemas.records import Control, ControlKind
from flex_simulator.scenario import faults
from flex_simulator.traffic._transmission import Copy, Transmission

_NEVER = 1 << 63


class Chooser:
    """Asking about a message counts it, so ask once. A fault that only has a time is `due` once."""

    def __init__(self, fault: faults.Choice | faults.Moment, day: date, random: Random) -> None:
        self._fault = fault if isinstance(fault, faults.Choice) else faults.Choice(at=fault.at)
        self._random = random
        self._to_skip = self._fault.skip
        self._limit = self._fault.limit or _NEVER
        self.taken = 0
        #: While set, it chooses nothing.
        self.asleep = False
        self.begin(day)

    def begin(self, day: date) -> None:
        """Put its times of day on a day."""
        self.from_ns = ns_at(day, self._fault.at) if self._fault.at else 0
        self.until_ns = ns_at(day, self._fault.until) if self._fault.until else _NEVER

    def last_from(self, now_ns: int) -> None:
        """Make it take every match from now on, unless it has a count or is no more than a moment."""
        self.from_ns = max(self.from_ns, now_ns - 1)
        if type(self._fault) not in (faults.Choice, faults.SequenceRestart):
            self._limit = self._fault.count or _NEVER

    def due(self, now_ns: int) -> bool:
        """Whether its time has come. If it is asleep then, it never does."""
        if self.taken >= self._limit or now_ns < self.from_ns:
            return False
        self._limit = self.taken = int(not self.asleep)
        return not self.asleep

    def __call__(self, sent: Transmission) -> bool:
        if self.asleep or self.taken >= self._limit or not self.from_ns <= sent.time_ns < self.until_ns:
            return False
        if (
            sent.group is None
            or sent.withheld
            or not (self._matches(sent) and _can_befall(self._fault, sent))
        ):
            return False
        if self._to_skip:
            self._to_skip -= 1
            return False
        if self._fault.rate is not None and self._random.random() >= self._fault.rate:
            return False
        self.taken += 1
        return True

    def _matches(self, sent: Transmission) -> bool:
        fault = self._fault
        return (
            fault.group in (None, sent.group)
            and fault.batch in (None, sent.batch)
            and (fault.tag is None or fault.tag == sent.tag)
            and (fault.code is None or part_about(sent, fault.code) is not None)
        )


def part_about(sent: Transmission, code: str | None) -> Transmission | None:
    """The first message in a datagram that has the code, or any code."""
    parts = sent.parts or (sent,)
    return next((part for part in parts if code in (None, getattr(part.body, "code", ""))), None)


def _can_befall(fault: faults.Choice, sent: Transmission) -> bool:
    """Whether the message has what the fault spoils."""
    body = sent.body
    match fault:
        case faults.MissingBracket():
            return (
                isinstance(body, Control)
                and body.phase == fault.bracket
                and body.control == (fault.batch or ControlKind.COMMUNICATION)
            )
        case faults.WrongDay():
            return sent.is_data
        case faults.WrongPrice():
            return sent.tag == "BP"
        case faults.WrongIsin():
            return bool(getattr(body, "isin", None))
        case faults.UnknownValue():
            return sent.tag == "II"
        case faults.TestFlag():
            return sent.tag == "LC"
        case faults.ClockSkew():
            return sent.is_health_check and not sent.mbo and getattr(body, "sent_time", None) is not None
        case faults.SequenceRestart():
            return sent.sequence is not None
        case faults.UnknownTag():
            return not sent.mbo
        case faults.OnLines():
            readable = body is not None or sent.mbo or not isinstance(fault, faults.Mismatch)
            return readable and any(is_on(fault, copy) for copy in sent.copies)
    return True


def is_on(fault: faults.OnLines, copy: Copy) -> bool:
    return fault.line in (None, "AB"[copy.line])
