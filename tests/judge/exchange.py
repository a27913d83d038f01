"""The exchange of a plan: every message that it sends, spelt byte by byte, and what it meant by it."""

import heapq
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import count

from tests.judge.plan import CLOSE, DATES, DAY, END, LAYOUTS, MINUTE, SECOND, START, TIMETABLE
from tests.support.tape import bp, ii, subject

BRACKETS = {"II": 902, "BP": 906, "MG": 908}
SPACING = 20
FIRST_VALUES = {"II": 100, "BP": 1000, "MG": 100}


@dataclass(eq=False)
class Batch:
    group: int
    tag: str
    day: date
    #: The issues that the group is known for, and that this batch does not hold.
    omits: set
    sent: list = field(default_factory=list)


@dataclass(eq=False)
class Sent:
    at: int
    group: int
    type: int
    #: A business day, a code and a tag. None for a control message.
    fact: tuple | None = None
    value: int = 0
    phase: bytes = b" "
    batch: Batch | None = None
    serial: int = 0
    misdated: bool = False
    #: The latest control message, if it says that traffic is a test.
    test: "Sent | None" = None
    epoch: tuple = ()
    number: int | None = None
    frame: bytes = b""


def tag_bytes(sent, value):
    day, code, tag = sent.fact
    day -= timedelta(7 * sent.misdated)
    if tag == "II":
        whole = ii(code, day, sent.serial)
        return whole[:70] + b"%14d" % value + whole[84:]
    return bp(day, value) if tag == "BP" else f"MG  {day:%Y%m%d}{value:03} ".encode()


def frame_of(sent, tag):
    number = b" " * 8 if sent.number is None else b"%08d" % sent.number
    about = subject(sent.fact[1]) if sent.fact else b""
    return b"\x11%6d%03d%s%03d%-19s\x12%s\x11" % (42 + len(tag), sent.group, number, sent.type, about, tag)


class Exchange:
    def __init__(self, plan):
        self.plan, self.groups = plan, LAYOUTS[plan.layout]
        self.listed, self.moved = list(range(plan.size)), set()
        self.values, self.known, self.omitted = {}, {}, {}
        self.sent, self._due, self._turn = [], [], count()
        self._by_kind = {}
        for act in plan.acts:
            self._by_kind.setdefault((act.kind, act.group, act.at // DAY), []).append(act)
        for day in range(plan.days):
            self._lay_out(day * DAY)
        for act in plan.acts:
            if hasattr(self, f"_{act.kind}") and act.at < plan.days * DAY:
                self._at(act.at, getattr(self, f"_{act.kind}"), act)
        self._busy = {}
        while self._due:
            self.now, _, job, arguments = heapq.heappop(self._due)
            job(*arguments)
        for group in self.groups:
            self._number(group)
        self.sent = sorted(
            (sent for sent in self.sent if sent.frame and sent.at < plan.until), key=lambda sent: sent.at
        )

    def _at(self, at, job, *arguments):
        heapq.heappush(self._due, (at, next(self._turn), job, arguments))

    def _lay_out(self, midnight):
        morning = {"II": "issue_information", "BP": "base_price", "MG": "multicast_group"}
        for group, tags in self.groups.items():
            self._at(midnight + START, self._control, group, 900, b"1")
            for at in range(START + 30 * SECOND, END, MINUTE):
                self._at(midnight + at, self._control, group, 905)
            if not self._acts("endless", group, midnight):
                self._at(midnight + END, self._control, group, 900, b"2")
            for tag in tags:
                for name in (morning[tag], f"next_{morning[tag]}"):
                    if name in TIMETABLE:
                        at = TIMETABLE[name] * MINUTE + (group + 4 * (tag == "MG")) * SECOND
                        self._at(midnight + at, self._batch, group, tag, ())

    def _acts(self, kind, group, at):
        return self._by_kind.get((kind, group, at // DAY), ())

    def _day(self):
        return DATES[self.now // DAY + (self.now % DAY >= CLOSE)]

    def _carrier(self, issue, tag):
        carriers = [group for group, tags in self.groups.items() if tag in tags]
        return (
            carriers[(issue + (issue in self.moved and self.now >= DAY)) % len(carriers)] if carriers else 0
        )

    def _control(self, group, type, phase=b" ", batch=None):
        self._send(Sent(self.now, group, type, phase=phase, batch=batch))

    def _send(self, sent):
        self.sent.append(sent)
        if sent.batch:
            sent.batch.sent.append(sent)

    def _word(self, group, issue, tag, batch=None, serial=0, misdated=False):
        fact = (self._day(), str(7200 + issue), tag)
        value = self.values.setdefault(fact, FIRST_VALUES[tag] + 100 * DATES.index(fact[0]))
        type = 400 if batch else 401
        self._send(Sent(self.now, group, type, fact, value, batch=batch, serial=serial, misdated=misdated))

    def _batch(self, group, tag, only):
        if self.now < self._busy.get(group, 0):
            return self._at(self._busy[group], self._batch, group, tag, only)
        share = [issue for issue in self.listed if self._carrier(issue, tag) == group]
        left_out = self.omitted.pop((group, tag), ())
        members = [issue for issue in share if (issue in only or not only) and issue not in left_out]
        known = self.known.setdefault((group, tag), set())
        known.update(share)
        batch = Batch(group, tag, self._day(), known - set(members))
        self._control(group, BRACKETS[tag], b"1", batch)
        for serial, issue in enumerate(members, 1):
            self._at(self.now + serial * SPACING, self._word, group, issue, tag, batch, serial)
        end = self.now + (len(members) + 1) * SPACING
        self._at(end, self._control, group, BRACKETS[tag], b"2", batch)
        self._busy[group] = end + SPACING

    def _update(self, act):
        issue = act.issues[0]
        group = 2 if act.tag == "BP" and self.groups.get(2) == () else self._carrier(issue, act.tag)
        if group and issue in self.listed:
            fact = (self._day(), str(7200 + issue), act.tag)
            self.values[fact] = self.values.get(fact, FIRST_VALUES[act.tag] + 100 * DATES.index(fact[0])) + 1
            self._word(group, issue, act.tag, misdated=act.odd)

    def _list(self, act):
        if act.issues[0] not in self.listed:
            self.listed.append(act.issues[0])
            for tag in ("II", "BP"):
                self._word(self._carrier(act.issues[0], tag), act.issues[0], tag)

    def _delist(self, act):
        self.listed = [issue for issue in self.listed if issue not in act.issues]

    def _move(self, act):
        self.moved.update(act.issues)

    def _omit(self, act):
        self.omitted[act.group, act.tag] = act.issues

    def _resend(self, act):
        if act.tag in self.groups.get(act.group, ()):
            self._batch(act.group, act.tag, act.issues)

    def _restart(self, act):
        if not act.odd and act.group in self.groups:
            self._control(act.group, 900, b"1")

    def _number(self, group):
        """Gives a group's messages their times, flags and numbers. One that is withheld gets no frame."""
        blank = {"issue": (400, 401), "update": (401,), "control": range(900, 909), "all": range(999)}
        epoch, number, test, last = None, 0, None, 0
        for sent in (sent for sent in self.sent if sent.group == group):
            stalls = [a for a in self._acts("stall", group, sent.at) if a.at <= sent.at < a.at + a.lasts]
            if stalls and sent.type == 905:
                continue
            restarts = sum(act.at <= sent.at for act in self._acts("restart", group, sent.at))
            if epoch != (sent.at // DAY, restarts):
                epoch, number = (sent.at // DAY, restarts), 0
            if not sent.fact:
                testing = any(a.at <= sent.at < a.at + a.lasts for a in self._acts("test", group, sent.at))
                test = (test or sent) if testing else None
            sent.at = last = max(sent.at, last + 1, *(act.at + act.lasts for act in stalls))
            sent.epoch, sent.test = epoch, test
            if sent.type not in blank.get(self.plan.blank, ()):
                sent.number = number = number + 1
            if sent.fact:
                tag = tag_bytes(sent, sent.value)
            else:
                minutes, seconds = divmod(sent.at % DAY // SECOND, 60)
                said = b"%02d%02d%02d" % (*divmod(minutes, 60), seconds)
                timed = self.plan.timed and sent.type == 905
                tag = (b"LC  " + (b"2" if test else b"1") + sent.phase + said * timed).ljust(12)
            sent.frame = frame_of(sent, tag)
