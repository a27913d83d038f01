"""Seeded incidents in which each lost copy has a known cause, to hold `explain` to.

`python -m tests.explain.incidents [COUNT [FIRST]]` says how often it is right, wrong or cannot tell.
"""

import random
import sys
import tempfile
from collections import Counter
from datetime import date, time
from functools import cache
from pathlib import Path
from typing import NamedTuple

from flex_schemas import jst, wire
from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.capture import Datagram, write_pcap
from flex_schemas.capture._numbered import NumberedCapture
from flex_schemas.markers import Overflow, Rejoin, encode_marker
from flex_schemas.records import Source
from flex_simulator import simulate
from flex_streams._explain.inquiry import Inquiry
from flex_streams.sequencer import Sequencer
from flex_streams.settings import FeedProfile

DAY = date(2025, 6, 3)
TIMETABLE = {
    "start": "07:35",
    "multicast_group": "07:42",
    "close": "07:50",
    "next_issue_information": "07:52",
    "next_base_price": "07:54",
    "end": "07:58",
}
PROFILE = FeedProfile(timetable=TIMETABLE)
#: Where the faults fall: a group, and the time of a batch of its own or of a quiet spell.
PLACES = [(1, "07:38"), (2, "07:40"), (3, "07:42"), (1, "07:52"), (2, "07:54"), (2, "07:44"), (1, "07:45")]
CAUSES = ["line", "both lines", "upstream", "overflow", "away"]
#: A bridge's recording, a capture with none of our markers, two hosts' such captures, and a feed's journal.
VIEWS = ["recording", "tcpdump", "two hosts", "journal"]
SIZE, MS = 40, 10**6


class Outcome(NamedTuple):
    seed: int
    cause: str
    view: str
    #: For each loss reported: `right`, `wrong` or `cannot tell`; how many copies the incident took; the loss.
    losses: list
    #: Copies that were lost where a later number shows it, and that no loss accounts for.
    overlooked: int

    @property
    def verdict(self):
        """That of the loss with most of the incident in it, unless any loss is wrong."""
        if any(verdict == "wrong" for verdict, *_ in self.losses):
            return "wrong"
        verdict, copies, _ = max(self.losses, key=lambda one: one[1], default=("", 0, None))
        return verdict if copies else "unseen"


def _day(seed, faults, **network):
    return _simulated(seed, faults, **network) if faults else _healthy(seed, **network)


def _simulated(seed, faults, **network):
    scenario = {"date": DAY, "seed": seed, "market": {"size": SIZE}, "timetable": TIMETABLE}
    return list(simulate(scenario | {"faults": faults, "network": network}).datagrams())


def _copy(datagram):
    return _place(datagram.address, datagram.payload[:42])


@cache
def _place(address, start):
    header = wire.peek_header(start)
    return header and (f"{header.group:03d}", f"{address}:51000", header.sequence)


@cache
def _healthy(market, **network):
    return _simulated(market, [], **network)


@cache
def _sent(market):
    return {_copy(one): one.payload for one in _healthy(market) if _copy(one)}


def _simulated_faults(cause, rng):
    group, at = rng.choice(PLACES)

    def fault(**line):
        common = {"group": group, "at": at, **line}
        shape = rng.choice(["burst", "burst", "one", "sporadic", "outage", "damage"])
        if shape == "outage":
            until = f"07:{int(at[3:]) + rng.randint(1, 3)}:30"
            return {"kind": "drop", "at": at, "until": until, **line} | rng.choice([{}, {"group": group}])
        if shape == "sporadic":
            return common | {"kind": "drop", "rate": rng.choice([0.1, 0.3]), "count": 12}
        count = rng.randint(2, 25) if shape == "burst" else 1
        kind = rng.choice(["corrupt", "truncate"]) if shape == "damage" else "drop"
        return common | {"kind": kind, "skip": rng.randint(0, 12), "count": count}

    if cause == "upstream":
        return [fault()]
    return [fault(line=line) for line in {"line": rng.choice("AB"), "both lines": "AB"}.get(cause, "")]


def _host_fault(cause, view, rng, datagrams):
    """What the host loses, and what its bridge would record of that."""
    due = jst.ns_at(DAY, time.fromisoformat(rng.choice(PLACES[:5])[1]))
    batch = [one.time_ns for one in datagrams if one.time_ns >= due and one.payload[18:21] == b"400"]
    start = moment = batch[rng.randrange(SIZE)]
    if cause == "away":
        start -= rng.choice([0, 20_000 * MS, 3_600_000 * MS])
        end = moment + rng.choice([2, 5_000, 150_000]) * MS
        kept = [one for one in datagrams if not start <= one.time_ns < end]
        markers = [(end, Rejoin(start if kept[0].time_ns < start else end))]
    else:
        # Each of a bridge's sockets overflows by itself, while a capture has one buffer.
        sockets = rng.choice(["", ".10.", ".20."]) if view in ("recording", "journal") else ""
        end, rate = start + rng.choice([1, 3, 10]) * MS, rng.choice([1, 1, 0.5])
        hit = [
            one for one in datagrams if start <= one.time_ns < end and _copy(one) and sockets in one.address
        ]
        dropped = {one for one in hit if rng.random() < rate}
        kept = [one for one in datagrams if one not in dropped]
        counts = Counter(_copy(one)[1] for one in dropped)
        markers = [(end, Overflow(count, line)) for line, count in sorted(counts.items())]
    told = [Datagram(at, CLOCK_ADDRESS, 51000, encode_marker(marker)) for at, marker in markers]
    return sorted(told + kept, key=lambda one: one.time_ns)


def _lost(sent, datagrams):
    """The copies that did not come whole."""
    return sent.keys() - {copy for one in datagrams if sent.get(copy := _copy(one)) == one.payload}


def investigate(seed, folder):
    rng = random.Random(seed)
    cause, view, market = CAUSES[seed % len(CAUSES)], VIEWS[seed % len(VIEWS)], rng.randint(1, 3)
    lag = rng.choice([0.0003, 0.0003, -0.002, 0.02])
    sent = _sent(market)
    while True:
        arrived = _day(market, _simulated_faults(cause, rng), lag_seconds=lag)
        truth = dict.fromkeys(_lost(sent, arrived), "upstream" if cause == "upstream" else "line")
        # To take the very same messages from both lines is all that the simulator's upstream fault does.
        distinct = cause != "both lines" or len({copy[::2] for copy in truth}) * 2 > len(truth)
        if distinct and (truth or cause in ("overflow", "away")):
            break
    heard = arrived
    while not truth:
        heard = _host_fault(cause, view, rng, arrived)
        truth = dict.fromkeys(_lost(sent, heard), "host")
    incident = set(truth)
    # A third of the days have a line that loses a little all day as well.
    rough = rng.choice([".10.", ".20."]) if rng.random() < 1 / 3 else "none"
    heard = [one for one in heard if not (rough in one.address and rng.random() < 0.01)]
    truth = dict.fromkeys(_lost(sent, heard), "line") | truth
    # The other host shares a line's fault, or its own stretch of that line is sound.
    other = _healthy(market) if "line" in cause and rng.random() < 0.5 else arrived
    (reception,) = _inquiry(view, folder, heard, other).receptions()
    losses, explained = [], set()
    for loss in reception.losses:
        copies = _copies_in(loss, truth, reception)
        explained |= copies
        share = sum(truth[copy] == loss.points_to for copy in copies) / (len(copies) or 1)
        verdict = "cannot tell" if loss.points_to == "cannot_tell" else "right" if share >= 0.5 else "wrong"
        losses.append((verdict, len(copies & incident), loss))
    last = {group: number for group, _, number in sorted(sent.keys() - truth, key=lambda copy: copy[2])}
    overlooked = [copy for copy in truth.keys() - explained if 1 < copy[2] < last.get(copy[0], 0)]
    return Outcome(seed, cause, view, losses, len(overlooked))


def _copies_in(loss, truth, reception):
    first, last = loss.missed.first_sequence or 0, loss.missed.last_sequence or 0
    inside = {copy for copy in truth if copy[0] == loss.group and first <= copy[2] <= last}
    own = {copy for copy in inside if loss.line in (copy[1], None)}
    if loss.line and not reception.exact:  # its range is only a bound, and may take in a gap
        everywhere = Counter(copy[2] for copy in inside)
        return {copy for copy in own if everywhere[copy[2]] == 1}
    return own


def _inquiry(view, folder, heard, other):
    if view == "journal":
        sequencer = Sequencer(PROFILE)
        return Inquiry("", "f", [(sequencer.push(heard) + sequencer.finish(), PROFILE, Source.LIVE)])
    other = [one._replace(time_ns=one.time_ns + 5_000) for one in other]  # each host has its own clock
    hosts = {"a.pcap": heard} | ({"b.pcap": other} if view == "two hosts" else {})
    for name, datagrams in hosts.items():
        write_pcap(
            folder / name, [one for one in datagrams if view == "recording" or one.address != CLOCK_ADDRESS]
        )
    return Inquiry.of_capture(NumberedCapture([folder / name for name in hosts]), PROFILE, "f")


def main(count=200, first=0):
    with tempfile.TemporaryDirectory() as folder:
        outcomes = [investigate(seed, Path(folder)) for seed in range(first, first + count)]
    verdicts = ("right", "cannot tell", "wrong", "unseen")
    print(f"{'':<12}" + "".join(f"{verdict:>13}" for verdict in verdicts))
    for name in (*VIEWS, *CAUSES, "all"):
        tally = Counter(one.verdict for one in outcomes if name in (one.view, one.cause, "all"))
        print(f"{name:<12}" + "".join(f"{tally[verdict]:>13}" for verdict in verdicts))
    print("losses:", dict(Counter(verdict for one in outcomes for verdict, *_ in one.losses)))
    for one in outcomes:
        for loss in (loss for verdict, _, loss in one.losses if verdict == "wrong"):
            print(f"seed {one.seed}, {one.cause}, {one.view}: {loss}")
    return any(one.verdict == "wrong" for one in outcomes)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
