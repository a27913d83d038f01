"""How far a hole reaches: to the list of issues, to tags that have not come, and to other groups."""

import pytest

from flex_streams.rules.evidence import holes
from tests.rules.edits import declared, opened
from tests.rules.test_holes import PRODUCTION, X, Y, day, doubted, issue, night, reasons, verdict
from tests.support.tape import CODES, D1, D2, Tape, bp, ii, ns, run, subject

BOND = "900027266"


def test_resending_every_known_issue_does_not_show_that_there_is_no_other():
    tape = day().update(D1, "08:00", X, 1100, lose="AB").batch(D1, "08:05", "II", D1, codes=[X])
    for n, code in enumerate(CODES, 10):
        tape.add(ns(D1, f"08:06:{n}.1"), 401, ii(code, D1, 0), subject(code))
    played = run(tape.batch(D1, "08:10", "BP", D1))
    assert (doubted(played), played.verdicts) == ([], ["damaged"])


def test_an_undeclared_group_may_have_lost_its_first_batch_of_prices():
    second = day(2, codes=[*CODES[10:], BOND]).lose(D1, "07:40", "07:40:01")
    played = run(day(codes=CODES[:10]), second)
    assert reasons(played, CODES[10]) == [("lost", "II"), ("lost", "BP"), ("absent", "BP")]
    assert (reasons(played, BOND), reasons(played)) == ([("lost", "II"), ("absent", "BP")], [])


def test_a_group_may_have_lost_what_it_is_declared_to_carry_though_it_has_sent_none():
    tape = night().batch(D2, "07:38", "II", D2)
    second = Tape(2).open(D2, until="07:41", end=False).update(D2, "07:20", X, 1400, lose="AB")
    played = run(tape, second, settings=declared([], ["base_price"]), until=ns(D2, "07:39"))
    assert reasons(played, X, D2) == [("lost", "BP")]


def test_batches_for_today_after_the_close_show_that_a_later_loss_may_be_todays():
    tape = Tape().open(D1, "17:33").evening(D1, D1).update(D1, "17:50", X, 1400, lose="AB")
    assert doubted(run(tape)) == CODES


def test_a_group_that_turns_out_to_roam_widens_its_earlier_hole_at_once():
    first = day(codes=CODES[:10]).update(D1, "08:00", X, 1100, lose="AB").update(D1, "08:05", CODES[10], 1100)
    played = run(first, day(2, codes=CODES[10:]), until=ns(D1, "08:05:01"))
    assert CODES[11] in doubted(played)


def test_a_later_list_does_not_excuse_a_companys_price_that_was_set_aside():
    priced = [code for code in CODES if code != X]
    tape = opened().batch(D1, "07:38", "II", D1).update(D1, "07:39:40", X, 1400).flag_test(D1, "07:39:30")
    played = run(tape.batch(D1, "07:45", "BP", D1, codes=priced), settings=PRODUCTION)
    assert (("set_aside", "BP") in reasons(played), played.verdicts) == (True, ["pending"])


@pytest.mark.parametrize(
    ("blank", "evening", "status"),
    [("", [BOND], "complete"), ("issue", [], "complete"), ("issue", [BOND], "damaged")],
)
def test_a_bond_needs_no_price_unless_it_had_one_and_its_loss_would_leave_no_gap(blank, evening, status):
    tape = Tape(blank=blank).open(D1, "17:33").open(D2, until="07:50", end=False)
    tape.batch(D1, "17:35", "II", D2, codes=[*CODES, BOND]).batch(
        D1, "17:37", "BP", D2, codes=CODES + evening
    )
    played = run(tape.batch(D2, "07:38", "II", D2, codes=[*CODES, BOND]).batch(D2, "07:40", "BP", D2))
    assert (verdict(played, D2).status, "issue_incomplete" in played.kinds) == (status, status == "damaged")


def test_past_the_limit_holes_are_merged(monkeypatch):
    monkeypatch.setattr(holes, "MOST_OF_A_CAUSE", 2)
    tape = day()
    for minute in range(5):
        tape.update(D1, f"07:5{minute}", X, 1100, lose="AB")
    assert len(verdict(run(tape)).reasons) == 2


def test_with_no_numbers_a_message_unreadable_on_every_line_is_a_certain_loss():
    tape = day(blank="issue").update(D1, "08:00", X, 1400, A=lambda f: f[:64], B=lambda f: f[:64])
    assert run(tape.update(D1, "08:00:10", Y, 1100), until=ns(D1, "08:00:20")).verdicts == ["damaged"]


def test_with_no_numbers_a_capture_may_end_on_the_last_bracket_and_each_fact_has_its_own_origin():
    played = run(day(blank="issue"), until=ns(D1, "07:40:00.3"))
    assert played.verdicts == ["complete"]
    assert len({origin for code in (X, Y) for origin in issue(played, code).origins.values()}) == 4


def test_a_value_repeated_under_a_test_flag_changes_the_records_mode():
    tape = day().flag_test(D1, "08:00:30").add(ns(D1, "08:00:40"), 401, bp(D1, 1000), subject(X))
    assert (issue(run(tape)).mode, issue(run(tape), Y).mode) == ("test", "real")


def test_a_late_copy_of_a_gaps_last_message_outranks_the_rest_of_it():
    tape = day().update(D1, "07:50:10", Y, 1100, lose="AB").update(D1, "07:50:20", X, 1100, delay=60)
    assert reasons(run(tape)) == [("lost", "II")]


def test_a_numbered_message_does_not_outrank_a_silence_that_still_lasts():
    tape = day(until="07:50").update(D1, "07:55", X, 1100)
    assert reasons(run(tape)) == [("unheard", "II"), ("unheard", "BP")]


def test_a_loss_on_a_group_whose_first_batches_are_not_yet_due_damages_nothing():
    both = ["issue_information", "base_price"]
    second = opened(2).update(D1, "07:36", X, 1100, lose="AB")
    played = run(day(), second, settings=declared(both, both), until=ns(D1, "07:38:40"))
    assert played.verdicts == ["pending"]
