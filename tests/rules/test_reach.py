"""How far a hole reaches: to the list of issues, to tags that have not come, and to other groups."""

from datetime import timedelta

import pytest

from flex_streams.rules.evidence import holes
from tests.rules.edits import declared, opened
from tests.rules.test_holes import PRODUCTION, X, Y, away, day, doubted, issue, night, reasons, verdict
from tests.rules.test_issues import fold
from tests.support.core import run_datagrams
from tests.support.tape import CODES, D1, D2, DECLARED, Tape, bp, ii, lc, ns, run, subject

BOND = "900027266"
BESIDE_AN_IDLE_GROUP = declared(["issue_information", "base_price"], [])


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


@pytest.mark.parametrize(("lost", "status"), [([], "complete"), (["9999"], "damaged")])
def test_a_batch_with_an_unnumbered_start_outranks_a_gap_before_it_but_not_one_inside(lost, status):
    tape = day(blank="control").update(D1, "07:49:50", Y, 1100, lose="AB")
    tape.batch(D1, "07:50", "BP", D1, codes=[CODES[0], *lost, *CODES[1:]], lose=lost)
    played = run(tape.batch(D1, "07:55", "II", D1).update(D1, "07:56", CODES[0], 1100))
    assert (doubted(played), played.verdicts) == ([], [status])


def test_a_late_copy_elsewhere_does_not_make_a_whole_list_of_a_partial_one():
    tape = day().update(D1, "08:00", X, 1100, lose="AB").batch(D1, "08:05", "II", D1, codes=[X])
    tape.batch(D1, "08:06", "II", D1, codes=[code for code in CODES if code != X])
    played = run(tape.batch(D1, "08:10", "BP", D1).update(D1, "08:15", Y, 1100, delay=60))
    assert (doubted(played), played.verdicts) == ([], ["damaged"])


@pytest.mark.parametrize(("lose", "expected"), [("", []), ("B", CODES)])
def test_only_its_own_copy_makes_up_for_the_days_first_unnumbered_frame_when_it_is_cut(lose, expected):
    tape = night(blank="issue").update(D2, "07:20", X, 1400, lose=lose, A=lambda frame: frame[:80])
    assert doubted(run(tape.update(D2, "07:20:00.2", Y, 1100), until=ns(D2, "07:20:01")), D2) == expected


def test_a_later_batch_does_not_excuse_a_companys_price_that_may_have_been_lost():
    tape = opened().batch(D1, "07:38", "II", D1).update(D1, "07:39", X, 1100, lose="AB")
    tape.batch(D1, "07:40", "BP", D1, codes=[code for code in CODES if code != X])
    assert reasons(run(tape)) == [("lost", "II"), ("lost", "BP"), ("absent", "BP")]


@pytest.mark.parametrize(("carries", "doubts"), [([], []), (["base_price"], [("set_aside", "BP")])])
def test_a_bonds_price_that_was_set_aside_is_excused_once_every_group_has_sent_its_prices(carries, doubts):
    tape = opened().batch(D1, "07:38", "II", D1, codes=[*CODES, BOND]).flag_test(D1, "07:38:30")
    tape.update(D1, "07:38:40", BOND, 1400).batch(D1, "07:40", "BP", D1)
    settings = "production = true\n" + declared(["issue_information", "base_price"], carries)
    assert reasons(run(tape, opened(2), settings=settings), BOND) == [*doubts, ("absent", "BP")]


def test_a_group_that_sends_with_no_start_is_no_longer_unheard():
    tape = Tape(blank="issue").open(D1, "17:33").evening(D1, D2).morning(D2)
    tape.add(ns(D2, "07:39:20"), 905, lc(b" "))  # so that it is not silent either
    played = run(tape, Tape(2).open(D2, until="07:41", end=False), settings=BESIDE_AN_IDLE_GROUP)
    assert (doubted(played, D2), "outside_communication" in played.kinds) == ([], True)


def test_a_group_that_is_heard_in_time_needs_no_start_to_keep_its_evening():
    tape = Tape().open(D1, "17:33").evening(D1, D2).add(ns(D2, "07:11:20"), 905, lc(b" "))
    played = run(tape, Tape(2).open(D2, until="07:13", end=False), settings=BESIDE_AN_IDLE_GROUP)
    assert doubted(played, D2) == []


def test_a_silence_from_the_days_last_health_check_is_no_certain_loss():
    tape = Tape().open(D1, "17:33:30", end=False).evening(D1, D2).open(D2, until="07:12", end=False)
    assert verdict(run(tape), D2).status == "pending"


def test_no_health_check_is_owed_across_midnight():
    assert "health_check_missing" not in run(night().add(ns(D1, "23:59:30"), 900, lc(b"1"))).kinds


def test_a_dispute_does_not_delay_the_alarm_for_a_silence():
    tape = day().update(D1, "08:01:26", X, 1100, B=lambda frame: frame.replace(subject(X), subject(Y)))
    raised = run(tape.lose(D1, "08:01:30", "08:10")).findings.raised
    assert [f"{one.at:%T}" for one in raised if one.kind == "health_check_missing"] == ["08:02:00"]


def test_the_number_that_clears_an_outage_does_not_clear_an_earlier_unreadable_message():
    tape = day().update(D1, "08:00", X, 1400, A=lambda f: f[:64], B=lambda f: f[:64])
    played = away(tape, "08:05:35", "08:05:50")
    assert (doubted(played), played.verdicts) == (CODES, ["damaged"])


def test_a_price_that_was_set_aside_accounts_for_its_issue_having_none():
    tape = opened().batch(D1, "07:38", "II", D1).update(D1, "07:38:40", X, 1400).flag_test(D1, "07:38:30")
    tape.batch(D1, "07:40", "BP", D1, codes=[code for code in CODES if code != X])
    assert run(tape, settings=PRODUCTION + '\n[timetable]\nstart = "07:35"').kinds == ["test_mode"]


@pytest.mark.parametrize(("at", "delisted"), [("07:20", []), ("07:38", CODES[:1])])
def test_a_morning_list_delists_nothing_before_its_time(at, delisted):
    tape = night().batch(D2, at, "II", D2, codes=CODES[1:]).batch(D2, f"{at}:10", "BP", D2, codes=CODES[1:])
    assert [change.code for change in run(tape).changes] == delisted


def test_a_late_join_with_no_numbers_outlasts_a_restart_of_the_worker():
    tape = day(until="07:45")
    for message in tape.lose(D1, "07:35", "07:36").messages:
        message["blank"] = True
    played = run(tape)
    assert played.kinds == ["late_join"]
    assert fold(played.entries, played.profile, 10, restoring=True) == fold(
        played.entries, played.profile, 10
    )


def test_a_lost_start_is_not_said_to_have_been_a_health_check():
    (gap,) = run(day().lose(D1, "07:35", "07:35:01")).findings.raised
    assert gap.consequences == ()


def test_an_unnumbered_message_on_a_slow_line_does_not_outrank_a_gap_that_it_arrives_after():
    tape = day(lag=30).update(D1, "08:00:20", X, 1100, blank=True, lose="A")
    assert ("lost", "BP") in reasons(run(tape.update(D1, "08:00:25", X, 1200, lose="AB")))


def test_late_copies_outrank_what_their_gap_still_lacks_before_them():
    tape = day().update(D1, "07:50:10", CODES[0], 1100, lose="AB").update(D1, "07:50:15", X, 1100, delay=60)
    assert reasons(run(tape.update(D1, "07:50:20", Y, 1100, delay=60))) == [("lost", "II")]


def test_datagrams_dropped_after_a_groups_end_are_not_its_own():
    tape = day(until="08:00").add(ns(D1, "08:00"), 900, lc(b"2"))
    assert away(tape, "08:05", "08:06", overflow=True).verdicts == ["complete"]


def test_a_silence_until_midnight_leaves_another_groups_evening_alone():
    silent = Tape().open(D1, "17:33", "17:45", end=False).evening(D1, D2, codes=CODES[:10])
    other = Tape(2).open(D1, "17:33").evening(D1, D2, codes=CODES[10:]).open(D2, until="07:12", end=False)
    assert doubted(run(silent, other), D2) == CODES[:10]


def test_a_group_that_is_forgotten_takes_its_holes_with_it():
    third = D2 + timedelta(1)
    tape = Tape().open(D2, "17:33").evening(D2, third).open(third, until="07:12", end=False)
    heard = tape.heard_with_outage(ns(D2, "17:50:35"), ns(D2, "17:50:50"), False, 1 << 62)
    gone = day(2, until="07:41").add(ns(D1, "07:41"), 900, lc(b"2"))
    assert doubted(run_datagrams(sorted([*gone.datagrams(), *heard])), third) == []


def test_a_late_evening_batch_is_not_the_mornings():
    tape = Tape().open(D1, "18:01", "18:10").batch(D1, "18:05", "II", D2).batch(D1, "18:06", "BP", D2)
    assert verdict(run(tape.open(D2, until="07:45", end=False), settings=DECLARED), D2).status == "pending"
