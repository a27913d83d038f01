"""Compares archives of faulty weeks with their captures: python -m tests.archive.week 20"""

import random
import sys
import tempfile
from pathlib import Path

from flex_schemas import jst
from flex_schemas.capture import Capture, write_pcap
from flex_simulator import simulate
from flex_streams._archive import Archive, Writer, add_capture
from flex_streams.master import snapshot_of_capture
from flex_streams.settings import FeedProfile
from tests.support.days import SHORT_DAY, lossy_day

_MINUTE_MS = 60_000


def faulty_week(seed):
    """Five short days around a weekend, each with faults on the way, and some with the exchange's own."""
    rng, scenario = random.Random(seed), lossy_day(seed)
    faults = [one | {"day": day} for day in range(1, 6) for one in lossy_day(5 * seed + day)["faults"]]
    for fault in (
        {"kind": "missing_batch", "batch": rng.choice(["base_price", "issue_information"])},
        {"kind": "silence", "at": rng.choice(["07:39", "08:10", "08:36"])},
        {"kind": "wrong_price", "tag": "BP"},
    ):
        faults.append(fault | {"day": rng.randint(1, 5)})
    market = {"size": 10, "new_listing": False}
    groups = [one for one in scenario["groups"] if "protocol" not in one]
    groups = [{"number": one["number"], "carries": one["carries"]} for one in groups]
    return scenario | {"date": "2025-06-04", "days": 5, "market": market, "groups": groups, "faults": faults}


def moments(archive, rng, count):
    """In turn: anywhere, within minutes of an entry, and on or beside an entry's millisecond."""
    times = sorted({entry.at for record in archive.journal() for entry in record.entries})
    for number in range(count):
        spread = (0, 5 * _MINUTE_MS, 1)[number % 3]
        at = rng.choice(times) + rng.randint(-spread, spread) if spread else rng.randint(times[0], times[-1])
        yield jst.from_ms(min(max(at, times[0]), times[-1]))


def compare(seed, folder, count):
    """The answers of the archive and of the capture, at each of so many moments."""
    scenario, rng = faulty_week(seed), random.Random(seed)
    profile = FeedProfile(timetable=SHORT_DAY, groups=scenario["groups"])
    datagrams = list(simulate(scenario).datagrams())
    write_pcap(folder / "week.pcap", datagrams)
    for day in sorted({jst.day_of(one.time_ns) for one in datagrams}):  # a run a day, as the timer does
        write_pcap(folder / "day.pcap", [one for one in datagrams if jst.day_of(one.time_ns) == day])
        with Writer(folder / "archive", None, lambda *_: None) as writer:
            add_capture(writer, Capture(folder / "day.pcap"), profile, "capture")
    archive = Archive(folder / "archive")
    for moment in moments(archive, rng, count):
        day = rng.choice([None, None, rng.choice(archive.business_days)])
        theirs = snapshot_of_capture(Capture(folder / "week.pcap"), profile, day=day, as_of=moment)
        yield (seed, moment, day), archive.snapshot(day, moment), theirs


def differences(ours, theirs):
    """A note names its source, so those are only counted."""
    names = [name for name in ours.__struct_fields__ if name != "notes"]
    found = [name for name in names if getattr(ours, name) != getattr(theirs, name)]
    return found + ["notes"] * (len(ours.notes) != len(theirs.notes))


if __name__ == "__main__":
    asked = wrong = 0
    for seed in range(int(sys.argv[1])):
        with tempfile.TemporaryDirectory() as scratch:
            for question, ours, theirs in compare(seed, Path(scratch), 30):
                asked += 1
                if found := differences(ours, theirs):
                    wrong += 1
                    print(*question, found, flush=True)
    print(f"{wrong} of {asked} answers differ")
    sys.exit(bool(wrong))
