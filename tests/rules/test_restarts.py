"""A group begins its numbering again: what is placed before that, and what after."""

import pytest

from tests.rules.edits import edit, opened, unsent
from tests.rules.test_holes import PRODUCTION, STRICT, X, Y, away, day, doubted, issue, reasons, verdict
from tests.support.tape import CODES, D1, lc, ns, run


def restarted(at="08:00", **keys):
    return day(**keys).add(ns(D1, at), 900, lc(b"1"), restart=True)


def with_a_slow_line():
    return day(lag=10).update(D1, "08:00", Y, 1100, restart=True)


@pytest.mark.parametrize(("other", "doubts"), [("07:59", []), ("07:59:50", [("disputed", "BP")])])
def test_a_slow_lines_last_message_before_a_restart_was_sent_after_the_number_before_it(other, doubts):
    tape = with_a_slow_line().update(D1, "07:59:55", X, 1100, lose="A")
    played = run(tape, opened(2).update(D1, other, X, 1200))
    assert (issue(played).base_price, reasons(played)) == (1100, doubts)


@pytest.mark.parametrize(("closes", "status", "count"), [(True, "complete", 0), (False, "damaged", 17)])
def test_a_batch_that_a_slow_line_brings_after_a_restart_must_be_whole(closes, status, count):
    tape = with_a_slow_line().batch(D1, "07:59:55", "BP", D1, 1200, CODES[4:6])
    edit(tape, *(f"07:59:55.0{n}" for n in range(4)), lose="A")
    played = run(tape if closes else unsent(tape, "07:59:55.03"))
    assert (issue(played).base_price, played.verdicts, len(doubted(played))) == (1200, [status], count)


def test_a_restart_does_not_make_a_loss_of_what_only_may_be_missing():
    tape = restarted("08:00:55", blank="control").update(D1, "08:05", X, 1100, restart=True)
    assert away(tape, "08:00:35", "08:00:50").verdicts == ["pending"]


@pytest.mark.parametrize("blank", ["", "issue"])
def test_what_follows_a_restart_outranks_a_gap_before_it(blank):
    tape = restarted(blank=blank).lose(D1, "07:50", "07:51").batch(D1, "08:00:05", "II", D1)
    assert doubted(run(tape.batch(D1, "08:00:10", "BP", D1, codes=CODES[1:]))) == CODES[:1]


def test_a_damaged_copy_of_the_first_message_after_a_restart_is_no_hole():
    tape = day().update(D1, "08:00", X, 1100, restart=True, A=lambda frame: frame[:12])
    played = run(tape)
    assert (issue(played).base_price, doubted(played), played.verdicts) == (1100, [], ["complete"])


def with_a_slow_batch():
    tape = with_a_slow_line().batch(D1, "07:59:55", "BP", D1, 1200, CODES[4:6])
    return edit(tape, *(f"07:59:55.0{n}" for n in range(4)), lose="A")


def test_a_batch_from_a_slow_line_is_given_time_to_close():
    (reset,) = run(with_a_slow_batch()).findings.raised
    assert reset.consequences == ()


def test_a_batch_from_a_slow_line_takes_nothing_from_the_one_that_is_running():
    played = run(with_a_slow_batch().batch(D1, "08:00:04.9", "BP", D1, 1300))
    assert (issue(played).base_price, doubted(played), played.verdicts) == (1300, [], ["complete"])


def test_a_frame_that_repeats_one_from_before_a_restart_may_be_the_older_price():
    tape = restarted().update(D1, "08:00:01", X, 1100)
    played = run(tape.update(D1, "08:00:10", X, 1200, restart=True).update(D1, "08:00:11", X, 1100))
    assert (issue(played).base_price, reasons(played)) == (1100, [("disputed", "BP")])


def test_a_restart_does_not_make_a_loss_of_a_dispute_over_the_flag():
    tape = edit(day(), "08:00:30", B=lambda frame: frame.replace(b"LC  1", b"LC  2"))
    tape.update(D1, "08:00:40", X, 1400).update(D1, "08:00:50", Y, 1400, restart=True)
    assert run(tape, settings=PRODUCTION).verdicts == ["pending"]


def test_in_strict_mode_the_first_message_after_a_restart_outranks_it():
    played = run(day().update(D1, "08:00", X, 1100, restart=True), settings=STRICT)
    assert reasons(played) == [("unheard", "II")]


def test_a_gap_after_a_restart_is_dated_by_the_new_numbering():
    played = run(restarted().update(D1, "08:05", X, 1100, lose="AB"))
    assert verdict(played).reasons == ("Group 001 lost messages on every line after 08:04:30.",)
