"""A hole inside a batch, of just the size that the batch owes, touches only those issues. No other does."""

from datetime import timedelta

import pytest

from tests.rules.edits import declared, edit, opened, unsent
from tests.rules.test_holes import X, Y, day, doubted, night, reasons, verdict
from tests.support.tape import CODES, D1, D2, Tape, lc, ns, run

OURS, THEIRS = CODES[:10], CODES[10:]


def without(*codes):
    return [code for code in CODES if code not in codes]


def test_each_batch_is_narrowed_on_its_own():
    tape = day().batch(D1, "07:50", "II", D1, lose=[X]).batch(D1, "07:52", "BP", D1, lose=[Y, CODES[9]])
    played = run(tape)
    assert (doubted(played), played.verdicts) == ([X, Y, CODES[9]], ["damaged"])
    assert (reasons(played, X), reasons(played, Y)) == ([("lost", "II")], [("lost", "BP")])


@pytest.mark.parametrize("tag", ["II", "BP"])
@pytest.mark.parametrize("bracket", ["07:50:00", "07:50:00.21"])
def test_a_hole_that_takes_a_bracket_is_not_narrowed(tag, bracket):
    tape = day().batch(D1, "07:50", tag, D1, codes=CODES, lose=[CODES[0], CODES[-1]])
    assert doubted(run(tape)) == [CODES[0], CODES[-1]]
    assert doubted(run(edit(tape, bracket, lose="AB"))) == CODES


def test_a_lost_start_is_not_taken_for_an_issue_that_the_batch_omits():
    tape = day().batch(D1, "07:50", "BP", D1, codes=without(X))
    assert doubted(run(edit(tape, "07:50:00", lose="AB"))) == CODES


def test_a_lost_end_is_not_taken_for_an_issue_that_the_batch_omits():
    tape = day().batch(D1, "07:50", "BP", D1, codes=without(X))
    assert doubted(run(edit(tape, "07:50:00.20", lose="AB"))) == CODES


def test_a_hole_larger_than_what_the_batch_owes_is_not_narrowed():
    tape = day().batch(D1, "07:50", "BP", D1, lose=[X]).update(D1, "07:50:00.155", Y, 1400, lose="AB")
    assert doubted(run(tape)) == CODES


def test_with_unnumbered_brackets_an_update_lost_before_a_list_is_not_its_missing_issue():
    tape = day(blank="control").update(D1, "07:49:50", Y, 1400, lose="AB")
    assert Y in doubted(run(tape.batch(D1, "07:50", "II", D1, codes=without(X))))


def test_an_unnumbered_start_lost_with_the_first_serial_is_narrowed_but_not_without_serials():
    for tag, expected in (("II", CODES[:1]), ("BP", CODES)):
        tape = day(blank="control").batch(D1, "07:50", tag, D1, lose=CODES[:1])
        assert doubted(run(edit(tape, "07:50:00", lose="AB"))) == expected


def test_the_last_issue_of_an_evening_list_is_known_from_the_day_before():
    tape = day().open(D1, "17:30").batch(D1, "17:34", "BP", D2).batch(D1, "17:35", "II", D2, lose=CODES[-1:])
    assert doubted(run(tape), D2) == CODES[-1:]
    tape = day().open(D1, "17:30")
    tape.batch(D1, "17:35", "II", D2, lose=CODES[-1:]).batch(D1, "17:37", "BP", D2)
    assert doubted(run(tape), D2) == CODES[-1:]


def test_a_list_that_loses_a_new_issue_doubts_that_one_when_its_price_comes():
    tape = day().batch(D1, "07:50", "II", D1, codes=[*CODES[:5], "9999", *CODES[5:]], lose=["9999"])
    assert (doubted(run(tape)), run(tape).verdicts) == ([], ["damaged"])
    assert reasons(run(tape.update(D1, "08:00", "9999", 1000)), "9999") == [("lost", "II"), ("absent", "II")]


@pytest.mark.parametrize("lost", [[X], [X, Y]])
def test_a_known_issue_lost_from_a_list_needs_only_its_own_resend(lost):
    tape = day().batch(D1, "07:50", "II", D1, lose=lost).batch(D1, "08:00", "II", D1, codes=lost)
    assert run(tape).verdicts == ["complete"]


def test_the_mornings_list_outranks_a_new_issue_lost_in_the_evening_even_if_it_is_no_longer():
    tape = edit(night(), "17:35:00.06", lose="AB").morning(D2, codes=without(X))
    assert verdict(run(tape), D2).status == "complete"


@pytest.mark.parametrize("resent", [False, True])
def test_groups_that_share_the_market_each_owe_their_own_issues(resent):
    first = day(codes=OURS) if resent else opened().batch(D1, "07:38", "II", D1, codes=OURS)
    first.batch(D1, "07:50", "BP", D1, codes=OURS, lose=[X])
    second = opened(2).batch(D1, "07:38", "II", D1, codes=THEIRS).batch(D1, "07:55", "BP", D1, codes=THEIRS)
    assert doubted(run(first, second)) == [X]


def test_a_group_of_prices_owes_every_listed_issue_unless_it_has_a_rival():
    lists = opened(2).batch(D1, "07:38", "II", D1)
    prices = opened().batch(D1, "07:40", "BP", D1, lose=[X])
    assert doubted(run(prices, lists)) == [X]
    rival = opened(3).batch(D1, "07:39", "BP", D1, codes=[])
    assert doubted(run(prices, lists, rival)) == CODES[:6]


def test_an_update_from_a_group_with_no_batches_does_not_change_who_owes_the_issue():
    tape = day().batch(D1, "07:50", "BP", D1, lose=[X])
    updates = opened(2).update(D1, "07:45", X, 1100)
    settings = declared(["issue_information", "base_price"], [])
    assert doubted(run(tape, updates, settings=settings)) == [X]


def test_a_late_copy_takes_its_own_issue_out_of_the_hole():
    tape = day().batch(D1, "07:50", "BP", D1, 1100, lose=[X], late=[Y])
    assert doubted(run(tape, until=ns(D1, "07:50:02"))) == [X, Y]
    assert doubted(run(tape)) == [X]


def test_a_hole_is_narrowed_once_the_update_in_it_has_come():
    tape = day().batch(D1, "07:50", "BP", D1, lose=[X]).update(D1, "07:50:00.065", CODES[9], 1400, delay=60)
    assert doubted(run(tape, until=ns(D1, "07:50:50"))) == CODES
    assert doubted(run(tape)) == [X]


def test_a_late_update_inside_a_batch_shows_that_its_hole_cannot_be_narrowed():
    tape = day().batch(D1, "07:50", "BP", D1, lose=[X]).update(D1, "07:50:00.155", Y, 1400, delay=60)
    assert doubted(run(tape)) == CODES


def test_a_bond_among_the_issues_does_not_stop_the_count():
    codes = ["900027266", *CODES]
    tape = day(codes=codes).batch(D1, "07:50", "BP", D1, codes=codes, lose=[X])
    assert doubted(run(tape)) == [X]


def test_groups_of_prices_owe_the_issues_that_they_have_priced_before():
    first, second = (opened(n).batch(D1, "07:40", "BP", D1, codes=c) for n, c in ((1, OURS), (2, THEIRS)))
    first.batch(D1, "07:50", "BP", D1, codes=OURS, lose=[X])
    assert doubted(run(first, second, opened(3).batch(D1, "07:38", "II", D1))) == [X]


def test_a_group_that_shares_the_market_outranks_its_loss_by_resending_its_own_issues():
    first = day(codes=OURS).update(D1, "07:45", X, 1100, lose="AB")
    first.batch(D1, "07:50", "II", D1, codes=OURS).batch(D1, "07:52", "BP", D1, codes=OURS)
    assert run(first, day(2, codes=THEIRS)).verdicts == ["complete"]


@pytest.mark.parametrize("codes", [CODES, CODES[1:]])
def test_a_list_that_loses_its_last_serial_owes_what_the_day_before_still_listed(codes):
    third = D2 + timedelta(1)
    tape = night().morning(D2, codes=codes).add(ns(D2, "07:50"), 900, lc(b"2")).open(third, "07:37", "07:42")
    played = run(tape.batch(third, "07:38", "II", third, codes=codes, lose=CODES[-1:]))
    assert {tuple(reasons(played, code, third)) for code in codes[:-1]} == {(("absent", "BP"),)}


@pytest.mark.parametrize(("resent", "status"), [(["9999", *CODES], "complete"), ([X, "9999"], "damaged")])
def test_a_new_issue_lost_beside_a_known_one_needs_a_whole_list(resent, status):
    tape = day().batch(D1, "07:50", "II", D1, codes=["9999", *CODES], lose=["9999", X])
    tape.batch(D1, "07:55", "II", D1, codes=resent).update(D1, "07:56", "9999", 1000)
    assert run(tape).verdicts == [status]


def test_a_batch_that_never_closes_is_not_narrowed():
    assert doubted(run(unsent(day().batch(D1, "07:50", "BP", D1, lose=[X]), "07:50:00.21"))) == CODES


def test_a_batch_that_also_held_an_unreadable_message_with_no_number_is_not_narrowed():
    tape = day().update(D1, "07:45", Y, 1100, blank=True).batch(D1, "07:50", "BP", D1, lose=[X])
    cut = dict.fromkeys("AB", lambda frame: frame[:80])
    assert doubted(run(tape.update(D1, "07:50:00.025", CODES[0], 1400, blank=True, **cut))) == CODES


def test_a_lost_start_is_not_taken_for_a_serial_that_was_never_sent():
    tape = unsent(day().batch(D1, "07:50", "II", D1), "07:50:00.01")
    assert doubted(run(edit(tape, "07:50:00", lose="AB"))) == CODES


def test_a_bond_with_no_price_does_not_stop_the_count():
    tape = opened().batch(D1, "07:38", "II", D1, codes=["900027266", *CODES])
    assert doubted(run(tape.batch(D1, "07:40", "BP", D1, lose=[X]))) == ["900027266", X]


def test_a_list_does_not_owe_an_issue_that_the_day_before_did_not_have():
    third = D2 + timedelta(1)
    tape = day(until="07:41").open(D2, "07:37", "07:41").batch(D2, "07:38", "II", D2, codes=CODES[1:])
    tape.open(D2, "17:34", "17:38")
    tape.batch(D2, "17:35", "II", third, codes=CODES[1:], lose=CODES[-1:])
    assert doubted(run(tape.batch(D2, "17:37", "BP", third, codes=CODES[1:])), third) == CODES[-1:]


def test_the_last_issue_of_a_first_list_is_known_from_its_price():
    tape = opened().batch(D1, "07:38", "BP", D1).batch(D1, "07:40", "II", D1, lose=CODES[-1:])
    assert doubted(run(tape)) == CODES[-1:]


def test_yesterdays_issue_that_is_lost_from_the_list_damages_the_day_though_it_has_no_record():
    tape = day().open(D1, "17:30").batch(D1, "17:35", "II", D2, lose=CODES[-1:])
    played = run(tape.batch(D1, "17:37", "BP", D2, codes=CODES[:-1]))
    assert (doubted(played, D2), verdict(played, D2).status) == ([], "damaged")


@pytest.mark.parametrize(("left_out", "status"), [([], "complete"), ([X, Y], "damaged")])
def test_what_comes_before_a_resend_is_filled_makes_it_neither_whole_nor_partial(left_out, status):
    tape = day().update(D1, "07:45", X, 1100, lose="AB").batch(D1, "07:48", "II", D1)
    edit(tape.batch(D1, "07:50", "BP", D1, codes=without(*left_out)), "07:50:00.02", delay=60)
    tape.batch(D1, "07:50:10", "BP", D1, codes=[Y]).batch(D1, "07:50:15", "II", D1, codes=["9999"])
    assert run(tape.update(D1, "07:50:20", "9999", 1000)).verdicts == [status]


def test_the_mornings_numbered_list_does_not_hide_a_price_missing_from_an_evening_with_no_numbers():
    lists = Tape().open(D1, "17:33").open(D2, until="07:39", end=False)
    prices = Tape(2, blank="issue").open(D1, "17:33").open(D2, until="07:39", end=False)
    lists.batch(D1, "17:35", "II", D2).batch(D2, "07:38", "II", D2)
    found = verdict(run(lists, prices.batch(D1, "17:37", "BP", D2, lose=[X])), D2)
    assert found.reasons[0] == "Issues lack II or a base price, which may have been lost unseen."
