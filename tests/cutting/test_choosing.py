"""`cut` by window, group and code."""

import subprocess
import sys
from pathlib import Path
from random import Random

import pytest

from flex_schemas import jst
from flex_schemas.capture import Capture, write_pcap
from flex_schemas.markers import GroupProgress, Repair, Resume
from flex_schemas.records.journal import MessageEntry, first_position
from flex_simulator import simulate
from tests.cutting.support import DAY, OUT, save, save_short_day, small, survey
from tests.simulator.days import SHORT
from tests.support import traffic
from tests.support.days import awkward_day
from tests.support.traffic import both, marker, price


@pytest.mark.parametrize("seed", range(4))
def test_cutting_makes_no_fault_of_its_own(flexbus, seed):
    day = save(simulate(awkward_day(seed) | {"timetable": SHORT, "events": []}, size=8))
    rng, times = Random(seed), sorted({one.time_ns for one in day.datagrams()})
    start, end = (jst.to_datetime(at).isoformat() for at in sorted(rng.sample(times, 2)))
    owners = [group.number for group in day.scenario.groups if "issue_information" in group.carries]
    groups = ",".join(map(str, owners))
    for choice in (["--start", start], ["--end", end], ["--group", groups], ["--code", "7203"]):
        status, said = flexbus("cut", *DAY, *choice, *OUT)
        assert (status, small().kinds) == (0, []), said


def test_a_fault_that_the_choice_makes_is_warned_of(flexbus):
    both_kinds = ["issue_information", "base_price"]
    save_short_day(groups=[{"number": 1, "carries": both_kinds}, {"number": 2, "carries": both_kinds[:1]}])
    assert "warning: issue_incomplete comes of the cutting" in flexbus("cut", *DAY, "--group", "1", *OUT)[1]


def test_the_chosen_issues_are_as_they_were_and_a_batch_is_not_split(flexbus):
    day = save_short_day()
    status, said = flexbus("cut", *DAY, "--code", "7203", "--start", "07:40:00.01", "--end", "07:45", *OUT)
    assert (status, "so as not to split the batches" in said) == (0, True)
    ((key, issue),) = small().issues.items()
    information, prices, _ = day.truth[key]
    assert (issue.code, issue.quality) == ("7203", "ok")
    assert (issue.name, issue.upper_limit) == (information.name, prices.upper_limit)


def test_faults_in_the_chosen_part_stay_and_others_go(flexbus):
    save_short_day(faults=[{"kind": "drop", "tag": tag, "count": 2} for tag in ("II", "BP")])
    assert len(survey().findings.raised) == 2
    flexbus("cut", *DAY, "--group", "2", *OUT)
    (found,) = small().findings.raised
    assert "Group 002 lost 2 messages" in found.message


def test_a_takeover_and_a_repair_are_renumbered_with_the_rest(flexbus):
    resume = Resume(first_position(traffic.DAY) + 900, (GroupProgress("001", 2, 500),))
    repair = Repair(traffic.START + 10**9, price(502))
    heard = [*both(1, price(503)), *both(2, price(504, "6758")), *both(3, price(505)), marker(9, repair)]
    write_pcap("day.pcap", [marker(0, resume), *heard, traffic.clock(10)])
    assert flexbus("cut", "day.pcap", "--code", "7203", *OUT)[0] == 0
    run = small()
    assert [(one.kind, one.first_sequence) for one in run.findings.raised if one.first_sequence] == [
        ("sequence_gap", 1)
    ]
    assert [(one.epoch, one.sequence) for one in run.entries if isinstance(one, MessageEntry)] == [
        (2, 4),
        (2, 5),
        (2, 3),
    ]


def test_pipes_give_the_same_cut(flexbus):
    save_short_day()
    flexbus("cut", "day.pcap", "--group", "2", *OUT)
    command = [sys.executable, "-m", "flexbus", "cut", "-", "--group", "2", "--out", "-"]
    done = subprocess.run(command, input=Path("day.pcap").read_bytes(), capture_output=True, check=True)
    assert done.stdout == Path("small.pcap").read_bytes()
    assert {one.address for one in Capture("small.pcap").datagrams()} == {
        "239.255.0.1",
        "239.255.10.2",
        "239.255.20.2",
    }


def test_mistakes_are_named_and_nothing_is_written(flexbus):
    save_short_day(size=2)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for arguments, words in [
        (["--group", "9", *OUT], "has no group 009; it has 001, 002, 003"),
        (["--code", "9999", *OUT], "has no message for 9999"),
        (["--start", "23:00", *OUT], "nothing to keep: day.pcap runs from"),
        (["--anomaly", "sequence_gap", *OUT], "does not raise sequence_gap"),
        (["--anomaly", "x", "--group", "1", *OUT], "chooses the window, groups and codes itself"),
        (["--out", "./day.pcap"], "must all be different files"),
        (["--out", "small.pcap", "--write-expect", "day.toml"], "day.toml holds something else"),
        (["--out", "small.pcap.gz", "--write-expect", "small.toml"], "writes plain pcap"),
    ]:
        status, said = flexbus("cut", "day.pcap", *arguments)
        assert (status, words in said) == (2, True), said
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_mistake_in_the_expectations_settings_is_named(flexbus):
    Path("x.toml").write_text("version = 1\n[receiver.rules]\nkeep_days = 0\n")
    status, said = flexbus("check", "day.pcap", "--expect", "x.toml")
    assert (status, "x.toml: receiver.rules.keep_days" in said) == (2, True), said


@pytest.mark.parametrize("earlier", [False, True])
@pytest.mark.parametrize("unwritable", ["absent/file", "day.pcap/file", ".", "/dev/full"])
@pytest.mark.parametrize(
    ("command", "option"),
    [(("cut", *DAY), "--write-expect"), (("simulate", "--size", "3"), "--write-settings")],
)
def test_a_failure_to_write_either_file_changes_neither(flexbus, command, option, unwritable, earlier):
    save_short_day(size=2)
    if earlier:
        assert flexbus(*command, "--out", "small.pcap", option, "small.toml")[0] == 0
        for path in Path().glob("small.*"):
            path.write_bytes(path.read_bytes() + b"# earlier\n")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for out, settings in ((unwritable, "small.toml"), ("small.pcap", unwritable)):
        status, said = flexbus(*command, "--out", out, option, settings)
        assert {path: path.read_bytes() for path in Path().iterdir()} == before
        assert (status, said.startswith(f"error: cannot write {unwritable}: ")) == (2, True), said


def test_an_output_that_is_a_link_to_itself_is_no_crash(flexbus):
    save_short_day()
    Path("loop").symlink_to("loop")
    assert flexbus("cut", *DAY, "--out", "loop")[0] == 0
    assert Path("loop").stat().st_size
