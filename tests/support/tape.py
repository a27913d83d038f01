"""Days spelt byte by byte, with neither our encoder nor our simulator, whose habits the rules may share."""

from datetime import date, time

from flex_schemas import jst
from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.capture import Datagram
from flex_schemas.markers import Overflow, Rejoin, encode_marker
from flex_streams.settings import load_settings
from tests.support.core import run_datagrams

D1, D2 = date(2025, 6, 3), date(2025, 6, 4)
CODES = [str(7200 + n) for n in range(20)]
DECLARED = '[[groups]]\nnumber = 1\ncarries = ["issue_information", "base_price"]'
SECOND = 10**9


def ns(day, clock):
    return jst.ns_at(day, time.fromisoformat(clock))


def subject(code):
    return b"1  0111%11s " % code.encode()


def ii(code, day, serial):
    head = b"II  %06d%s %-20s" % (serial, f"{day:%Y%m%d}".encode(), b"N" + code.encode())
    return (head + b"011JP36334000013700   1000     %14d" % 100).ljust(125)


def bp(day, base, lower=None, upper=None):
    prices = (base, upper or base + 300, lower or base - 300)
    return b"BP  %s%s1010    " % (f"{day:%Y%m%d}".encode(), b"".join(b"3%14d+" % (p * 10000) for p in prices))


def lc(phase):
    return (b"LC  1" + phase).ljust(12)


class Tape:
    """One group's messages, numbered in order of time. `blank` names those that get no number."""

    def __init__(self, group=1, blank="", lines="AB", lag=0.001):
        self.group, self.blank, self.lines, self.lag, self.messages = group, blank, lines, lag, []

    def add(self, when, kind, tag, about=b"", **fate):
        """`fate`: the lines that `lose` it, its `delay`, a `restart`, `blank`, or a change to `A`'s copy."""
        self.messages.append({"when": when, "kind": kind, "tag": tag, "about": about, **fate})
        return self

    def open(self, day, start="07:10", until="18:00", end=True):
        self.add(ns(day, start), 900, lc(b"1"))
        for when in range(ns(day, start) + 30 * SECOND, ns(day, until), 60 * SECOND):
            self.add(when, 905, lc(b" "))
        return self.add(ns(day, until), 900, lc(b"2")) if end else self

    def batch(self, on, at, tag, day, base=1000, codes=CODES, lose=(), late=()):
        when, bracket = ns(on, at), {"II": 902, "BP": 906, "MG": 908}[tag]
        self.add(when, bracket, lc(b"1"))
        for n, code in enumerate(codes, 1):
            body = {"II": ii(code, day, n), "BP": bp(day, base), "MG": f"MG  {day:%Y%m%d}005 ".encode()}[tag]
            self.add(
                when + n * 10**7,
                400,
                body,
                subject(code),
                lose="AB" * (code in lose),
                delay=3 * (code in late),
            )
        return self.add(when + (len(codes) + 1) * 10**7, bracket, lc(b"2"))

    def morning(self, day, base=1000, codes=CODES, **fate):
        return self.batch(day, "07:38", "II", day, codes=codes).batch(
            day, "07:40", "BP", day, base, codes, **fate
        )

    def evening(self, on, day, base=1000, codes=CODES, **fate):
        return self.batch(on, "17:35", "II", day, codes=codes).batch(
            on, "17:37", "BP", day, base, codes, **fate
        )

    def update(self, day, at, code, base, lower=None, upper=None, **fate):
        return self.add(ns(day, at), 401, bp(day, base, lower, upper), subject(code), **fate)

    def lose(self, day, start, until):
        for message in self.messages:
            if ns(day, start) <= message["when"] < ns(day, until):
                message["lose"] = "AB"
        return self

    def flag_test(self, day, *clocks):
        """Makes the health checks of these times say that the traffic is a test."""
        for message in self.messages:
            if message["kind"] == 905 and message["when"] in [ns(day, clock) for clock in clocks]:
                message["tag"] = message["tag"].replace(b"LC  1", b"LC  2")
        return self

    def heard_with_outage(self, start, until, overflow, stop):
        """What a bridge records that was away, or dropped datagrams, from `start` to `until`."""
        marker = encode_marker(Overflow(1) if overflow else Rejoin(start))
        heard = [one for one in self.datagrams() if one.time_ns < start or until < one.time_ns < stop]
        return sorted([*heard, Datagram(until, CLOCK_ADDRESS, 51000, marker)])

    def datagrams(self):
        sequence, today = 0, None
        for message in sorted(self.messages, key=lambda message: message["when"]):
            when, kind, tag = message["when"], message["kind"], message["tag"]
            if jst.day_of(when) != today or message.get("restart"):
                sequence, today = 0, jst.day_of(when)
            blank = message.get("blank", ("control" if kind >= 900 else "issue") == self.blank)
            sequence += not blank
            number = b" " * 8 if blank else b"%08d" % sequence
            frame = b"\x11%6d%03d%s%03d%-19s\x12%s\x11" % (
                42 + len(tag),
                self.group,
                number,
                kind,
                message["about"],
                tag,
            )
            for n, line in enumerate(self.lines):
                if line not in message.get("lose", ""):
                    late = round((n * self.lag + message.get("delay", 0)) * SECOND)
                    yield Datagram(
                        when + late,
                        f"239.255.{10 + 10 * n}.{self.group}",
                        51000,
                        message.get(line, bytes)(frame),
                    )


def run(*tapes, settings="", until=1 << 62):
    datagrams = [datagram for tape in tapes for datagram in tape.datagrams() if datagram.time_ns <= until]
    return run_datagrams(
        sorted(datagrams, key=lambda datagram: datagram.time_ns), load_settings(text=settings)
    )
