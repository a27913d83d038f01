"""What makes a batch whole, and which batch a bracket or a late message belongs to."""

from itertools import combinations, permutations

import pytest

from flex_streams.rules.evidence import batches
from tests.rules.edits import declared, edit, opened, unsent
from tests.rules.test_holes import X, Y, day, doubted, issue, night, reasons, verdict
from tests.support.tape import CODES, D1, D2, DECLARED, bp, ii, lc, ns, run, subject

II_START, II_END, BP_START, BP_END = "07:38:00", "07:38:00.21", "07:40:00", "07:40:00.21"


def with_serials(serials):
    codes = CODES[: len(serials)]
    tape = opened(until="07:42").morning(D1, codes=codes)
    for n, (code, serial) in enumerate(zip(codes, serials, strict=True), 1):
        edit(tape, f"07:38:00.{n:02}", tag=ii(code, D1, serial))
    return run(tape)


@pytest.mark.parametrize("serials", [*permutations((1, 2, 3, 4)), (1, 2, 3, 2), (1, 3, 5, 7, 4, 6, 2)])
def test_serials_may_come_in_any_order(serials):
    assert verdict(with_serials(serials)).status == "complete"


@pytest.mark.parametrize(
    ("serials", "lacking"), [((2, 3), "1"), ((1, 7, 3, 5, 4), "2, 6"), ((9, 5, 1, 6, 2), "3-4, 7-8")]
)
def test_a_list_that_lacks_serials_names_them_and_damages_the_day(serials, lacking):
    played = with_serials(serials)
    assert played.findings.raised[0].message.endswith(f"lacks serial {lacking}.")
    assert (played.kinds, played.verdicts, doubted(played)) == (["batch_incomplete"], ["damaged"], [])


def test_a_batch_names_each_of_its_flaws():
    played = run(unsent(day(), "07:38:00.02", II_END))
    assert played.findings.raised[0].message.endswith("lacks serial 2 and never closed, after 19 messages.")


@pytest.mark.parametrize("blank", ["", "issue"])
def test_a_batch_that_never_closes_doubts_what_it_did_not_bring_until_a_whole_one_comes(blank):
    tape = unsent(day(blank=blank).batch(D1, "07:50", "BP", D1, 1100, CODES[:5]), "07:50:00.06")
    played = run(tape)
    assert (played.kinds, played.verdicts, doubted(played)) == (["batch_incomplete"], ["damaged"], CODES[5:])
    assert f"{played.findings.raised[0].at:%T}" == "07:52:00"
    played = run(tape.batch(D1, "08:00", "BP", D1, 1100))
    assert (played.resolved, played.verdicts) == (["batch_incomplete"], ["complete"])


@pytest.mark.parametrize("resend", ["partial", "unclosed", "lacking a serial"])
def test_only_a_whole_list_outranks_one_that_never_closed(resend):
    tape = unsent(day(), II_END).batch(D1, "07:50", "II", D1, codes=CODES[: 5 if resend == "partial" else 20])
    left_out = ["07:50:00.21"] if resend == "unclosed" else []
    if resend == "lacking a serial":
        edit(tape, "07:50:00.20", tag=ii(CODES[-1], D1, 22))
    first = run(unsent(tape, *left_out))
    assert (first.verdicts, first.findings.raised[0].id in verdict(first).anomalies) == (["damaged"], True)
    assert run(tape.batch(D1, "08:00", "II", D1)).verdicts == ["complete"]


def test_a_routing_batch_that_is_not_whole_decides_nothing():
    played = run(unsent(day().batch(D1, "07:45", "MG", D1), "07:45:00.21"))
    assert (played.kinds, played.verdicts) == (["batch_incomplete"], ["complete"])
    played = run(unsent(day().batch(D1, "07:45", "MG", D1), "07:45:00"))
    assert (played.kinds, played.verdicts) == (["outside_batch"], ["complete"])


def test_a_batch_with_no_start_leaves_the_day_pending_until_a_whole_one_comes():
    tape = unsent(day(), BP_START)
    played = run(tape)
    assert (played.kinds, played.verdicts) == (["outside_batch"], ["pending"])
    assert verdict(played).reasons == (f"The base price batch for {D1} on group 001 had no start bracket.",)
    assert run(tape.batch(D1, "07:50", "BP", D1)).verdicts == ["complete"]


def test_strays_with_neither_bracket_are_no_batch():
    played = run(unsent(day(), BP_START, BP_END))
    assert verdict(played).reasons == (f"No base price batch for {D1} has closed yet.",)


@pytest.mark.parametrize("blank", ["", "issue", "control"])
@pytest.mark.parametrize(("at", "phase"), [("07:40:00.005", b"1"), ("07:40:00.5", b"2")])
def test_a_bracket_said_twice_is_one(blank, at, phase):
    played = run(day(blank=blank).add(ns(D1, at), 906, lc(phase)))
    assert (played.kinds, played.verdicts) == ([], ["complete"])


@pytest.mark.parametrize("blank", ["", "issue"])
def test_an_end_long_after_its_batch_is_reported(blank):
    assert run(day(blank=blank).add(ns(D1, "07:41"), 906, lc(b"2"))).kinds == ["outside_batch"]


@pytest.mark.parametrize(("blank", "again"), [("", "07:40:01"), ("issue", "07:40:10")])
def test_a_new_start_ends_the_batch_that_was_open(blank, again):
    played = run(unsent(day(blank=blank), BP_END).batch(D1, again, "BP", D1))
    assert (played.kinds, played.resolved, played.verdicts) == (
        ["batch_incomplete"],
        ["batch_incomplete"],
        ["complete"],
    )
    assert f"{played.findings.raised[0].at:%T}" == again


@pytest.mark.parametrize("at", [BP_START, "07:40:00.20"])
def test_with_no_numbers_a_bracket_and_a_price_may_overtake_each_other(at):
    played = run(edit(day(blank="issue" if at != BP_START else "control"), at, delay=0.015))
    assert (played.kinds, played.verdicts) == ([], ["complete"])


@pytest.mark.parametrize(("pause", "kinds"), [(100, []), (200, ["batch_incomplete"])])
def test_a_batch_that_pauses_goes_on(pause, kinds):
    tape = opened().batch(D1, "07:38", "II", D1).batch(D1, "07:39", "BP", D1)
    for message in tape.messages:
        if ns(D1, "07:39:00.1") <= message["when"] <= ns(D1, "07:39:01"):
            message["when"] += pause * 10**9 * (1 + (message["kind"] == 906))
    played = run(tape)
    assert (set(played.kinds), set(played.resolved), played.verdicts) == ({*kinds}, {*kinds}, ["complete"])


@pytest.mark.parametrize("delay", [3, 200])
@pytest.mark.parametrize(
    "late",
    [
        [II_START],
        [II_END],
        ["07:38:00.01", II_START],
        ["07:38:00.20", II_END],
        [BP_START, BP_END],
        ["07:40:00.05", "07:40:00.06", "07:40:00.07"],
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_late_messages_and_brackets_join_their_own_batch(late, delay, step):
    tape = day().batch(D1, "07:40:01", "BP", D1, 1100, [Y]).batch(D1, "07:38:01", "II", D1, codes=[Y])
    for n, at in enumerate(late[1:] + late[:1]):
        edit(tape, at, delay=delay + step * n)
    played = run(tape, settings=DECLARED)
    assert (set(played.kinds), played.resolved) == ({"sequence_gap"}, played.kinds)
    assert (played.verdicts, doubted(played), issue(played, Y).base_price) == (["complete"], [], 1100)


@pytest.mark.parametrize("odd", ["07:40:00.01", "07:40:00.02", "07:40:00.20"])
def test_one_message_for_tomorrow_does_not_move_its_batch(odd):
    played = run(edit(day(), odd, tag=bp(D2, 1000)))
    assert (verdict(played).status, len(doubted(played))) == ("complete", 1)


@pytest.mark.parametrize(("wrong", "counts"), [(10, True), (11, False)])
def test_a_batch_that_is_mostly_for_a_wrong_day_is_not_the_one_owed(wrong, counts):
    tape = edit(day(), *(f"07:40:00.{n + 1:02}" for n in range(wrong)), tag=bp(D1.replace(month=5), 1000))
    played = run(tape, settings=DECLARED)
    assert any(reason.startswith("Overdue") for reason in verdict(played).reasons) is not counts


@pytest.mark.parametrize("bracket", [906, 907])
def test_either_price_bracket_may_hold_any_issue(bracket):
    tape = day().add(ns(D1, "07:45"), bracket, lc(b"1")).add(ns(D1, "07:45:01"), bracket, lc(b"2"))
    for n, code in enumerate((X, "900027266"), 1):
        tape.add(ns(D1, f"07:45:00.0{n}"), 400, bp(D1, 1100), subject(code))
    assert "outside_batch" not in run(tape).kinds


def test_a_routing_bracket_holds_no_price():
    tape = day().batch(D1, "07:45", "MG", D1).add(ns(D1, "07:45:00.055"), 400, bp(D1, 1100), subject(X))
    assert run(tape).kinds == ["outside_batch"]


def test_a_batch_left_open_at_midnight_is_not_whole():
    tape = night().batch(D1, "23:59", "BP", D2, 1100, [X])
    played = run(unsent(tape, "23:59:00.02"), until=ns(D2, "07:15"))
    assert (verdict(played, D2).status, reasons(played, Y, D2)) == ("damaged", [("lost", "BP")])


def test_many_small_batches_push_out_neither_the_whole_one_nor_a_flawed_one(monkeypatch):
    monkeypatch.setattr(batches, "MOST_KEPT", 3)
    tape = day().batch(D1, "07:45", "BP", D1, 1100, [X])
    for minute in range(6):
        tape.batch(D1, f"07:5{minute}", "BP", D1, codes=CODES[:2])
    assert run(tape, settings=DECLARED).verdicts == ["complete"]
    assert doubted(run(unsent(tape, "07:45:00.02"))) == [code for code in CODES[2:] if code != X]


def test_groups_that_send_at_once_keep_their_batches_apart():
    first, second = day(codes=CODES[:10]), day(2, codes=CODES[10:])
    both = ["issue_information", "base_price"]
    played = run(first, unsent(second, "07:40:00.11"), settings=declared(both, both))
    assert [(one.kind, one.group) for one in played.findings.raised] == [("batch_incomplete", 2)]


@pytest.mark.parametrize("odd", [*combinations(range(1, 6), 2)])
def test_a_batch_is_for_the_day_of_most_of_its_messages(odd):
    tape = opened(until="07:42").morning(D1, codes=CODES[:5])
    played = run(edit(tape, *(f"07:40:00.0{n}" for n in odd), tag=bp(D2, 1000)))
    assert verdict(played).status == "complete"


@pytest.mark.parametrize("first", ["07:50:00.03", "07:50:01"])
def test_a_late_end_and_the_next_late_start_each_join_their_own_batch(first):
    tape = day().batch(D1, "07:50", "BP", D1, 1100, [X, Y]).batch(D1, "07:50:01", "BP", D1, 1200, [X, Y])
    played = run(edit(edit(tape, "07:50:00.03", "07:50:01", delay=20), first, delay=10))
    assert (played.resolved, played.verdicts, doubted(played)) == (played.kinds, ["complete"], [])


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 1, 0), (1, 3, 0, 2)])
def test_a_whole_batch_that_comes_late_in_any_order_outranks_an_earlier_loss(order):
    tape = (
        day(codes=[X, Y]).update(D1, "07:45", X, 1100, lose="AB").batch(D1, "07:48", "II", D1, codes=[X, Y])
    )
    tape.batch(D1, "07:50", "BP", D1, codes=[X, Y])
    for turn, n in enumerate(order):
        edit(tape, f"07:50:00.0{n}", delay=40 + turn)
    assert run(tape).verdicts == ["complete"]


def test_a_gap_that_may_hold_a_new_start_ends_a_brackets_claim_on_other_kinds():
    tape = day().add(ns(D1, "07:45"), 907, lc(b"1")).add(ns(D1, "07:45:00.5"), 907, lc(b"2"), delay=20)
    tape.batch(D1, "07:45:01", "BP", D1, 1100)
    played = run(edit(tape, "07:45:01", delay=20))
    assert (played.kinds, played.resolved, played.verdicts) == (["sequence_gap"], played.kinds, ["complete"])
