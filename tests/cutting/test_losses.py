"""A cut of a day with losses raises nothing that the day does not."""

from collections import Counter
from random import Random

import pytest

from flex_simulator import simulate
from tests.cutting.support import DAY, OUT, save, save_short_day, small, survey
from tests.support.days import SHORT_DAY, awkward_day, lossy_day

TOYOTA = "--code=7203"


def rough_day(seed):
    """An odd seed has faults of many kinds, and an even one steady losses on an awkward feed."""
    if seed % 2:
        return lossy_day(seed) | {"market": {"size": 10, "new_listing": False}}
    rng = Random(seed)
    faults = [{"kind": "drop", "rate": rng.choice([0.02, 0.1]), **rng.choice([{}, {"line": "A"}])}]
    if rng.random() < 0.4:
        at, until = rng.choice(["07:00", "07:39", "08:00"]), rng.choice(["08:02", "08:36", "09:00"])
        faults.append({"kind": "line_down", "at": at, "until": until})
    return awkward_day(seed) | {
        "timetable": SHORT_DAY,
        "events": [],
        "market": {"size": 10},
        "faults": faults,
    }


CASES = {
    "an order shows that a health check was lost": (2, TOYOTA),
    "a quote shows that a health check was lost": (7, TOYOTA),
    "other issues show that the end of a batch was lost": (40, TOYOTA),
    "other issues show that the start of a batch was lost": (110, TOYOTA),
    "other issues show that the chosen one was lost": (78, TOYOTA),
    "only serials show that the chosen one was lost": (24, TOYOTA),
    "the message before a gap puts it in its batch": (162, TOYOTA),
    "a batch with no numbers lost its first serial": (146, TOYOTA),
    "one copy of a quote that is left out is damaged": (111, TOYOTA),
    "a restart overtook a copy": (589, TOYOTA),
    "the window's first number is lost, and controls have none": (40, "--start=08:36:52"),
    "a group's start is lost just inside the window": (136, "--start=07:28:54"),
    "the second day's first frame is damaged": (197, "--start=2025-06-06T08:40"),
}


@pytest.mark.parametrize("case", CASES)
def test_cutting_makes_no_fault_of_a_loss(flexbus, case):
    seed, choice = CASES[case]
    save(simulate(rough_day(seed)))
    status, said = flexbus("cut", *DAY, choice, *OUT)
    whole, part = (Counter(one.kind for one in run.findings.raised) for run in (survey(), small()))
    assert (status, part - whole) == (0, {}), said


def test_the_issues_beside_a_loss_are_kept_whole_and_it_says_so(flexbus):
    save_short_day(size=30, faults=[{"kind": "drop", "tag": "BP", "code": "7203"}])
    assert "it also keeps 2 other issues" in flexbus("cut", *DAY, TOYOTA, *OUT)[1]
    (before,), (after,) = survey().findings.raised, small().findings.raised
    assert (after.raised_at, after.issues) == (before.raised_at, before.issues)
    assert len({issue.code for issue in small().issues.values()}) == 3
