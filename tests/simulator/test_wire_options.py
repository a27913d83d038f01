"""What the manual says can come, though no default day has it."""

import pytest

from flex_schemas.wire import IssueInformation, decode, split_frames
from tests.simulator.days import SHORT, clock, line, messages, short_day
from tests.support.core import differences_from_truth, run_scenario

PACKED = {"frames_per_datagram": 5}


def frames(datagrams, group, letter="A"):
    return [list(split_frames(datagram.payload)) for datagram in line(datagrams, group, letter)]


def test_packing_changes_only_where_datagrams_end():
    plain, packed = list(short_day().datagrams()), list(short_day(wire=PACKED).datagrams())
    assert [one.time_ns for one in packed] == sorted(one.time_ns for one in packed)
    assert [len(some) for some in frames(packed, 1) if len(some) > 1] == [5, 5, 2] * 2
    for group in (1, 2, 3):
        assert frames(packed, group) == frames(packed, group, "B")
        assert b"".join(one.payload for one in line(packed, group)) == b"".join(
            one.payload for one in line(plain, group)
        )


def test_a_datagram_that_is_not_full_does_not_wait_for_an_end_that_never_comes():
    fault = {"kind": "missing_bracket", "batch": "issue_information"}
    sent = [
        one for one in line(short_day(wire=PACKED, faults=[fault]).datagrams(), 1) if b"II" in one.payload
    ]
    assert [clock(one) for one in sent[:3]] == ["07:38:03"] * 3


def test_a_fault_takes_the_datagram_that_holds_its_message():
    def on_b(kind):
        fault = {"kind": kind, "tag": "II", "code": "7203", "line": "B"}
        sent = list(short_day(wire=PACKED, faults=[fault]).datagrams())
        a, b = ({frame for some in frames(sent, 1, letter) for frame in some} for letter in "AB")
        return [decode(frame).body.code for frame in a - b], len(b - a)

    assert on_b("mismatch") == (["7203"], 1)
    lost, changed = on_b("drop")
    assert ("7203" in lost, len(lost), changed) == (True, 5, 0)


def test_keep_alives_come_each_minute_on_each_line_and_are_counted():
    sent = list(short_day(wire={"keep_alives": True}).datagrams())
    assert [one for one in sent if one.payload != b" "] == list(short_day().datagrams())
    assert [clock(one) for one in line(sent, 2, "B") if one.payload == b" "] == [
        f"07:{minute}:30" for minute in range(35, 55)
    ]
    run = run_scenario({"timetable": SHORT, "wire": {"keep_alives": True}})
    assert (run.kinds, run.entries[-1].counts.keep_alives) == ([], 20 * 6)


def test_some_names_need_code_page_932():
    market = {"size": 50, "cp932_names": True}
    bodies = [message.body for message in messages(short_day(market=market).datagrams(), 1)]
    names = {body.name for body in bodies if isinstance(body, IssueInformation)}
    rare = {name for name in names if name.encode("cp932").decode("shift_jis", "replace") != name}
    assert {"髙嶺表装", "㈱ソラ技研"} < rare
    assert "トヨタ自" in names


@pytest.mark.parametrize("lost", [0, 0.2])
def test_the_receiver_reads_all_of_it(lost):
    market, wire = {"size": 50, "cp932_names": True}, PACKED | {"keep_alives": True}
    run = run_scenario({"timetable": SHORT, "market": market, "wire": wire, "network": {"loss": lost}})
    assert (run.kinds, differences_from_truth(run)) == ([], [])
    assert run.entries[-1].counts.extra_frames > 200
