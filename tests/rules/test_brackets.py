"""Which batch a late or interrupted message belongs to, and which loss accounts for a missing bracket."""

from tests.rules.edits import edit, opened, unsent
from tests.rules.test_holes import X, Y, day, issue, verdict
from tests.support.tape import CODES, D1, DECLARED, SECOND, ns, run


def between(tape, start, until):
    return [one for one in tape.messages if ns(D1, start) <= one["when"] < ns(D1, until)]


def delayed(tape, start, until):
    for message in between(tape, start, until):
        message["delay"] = 60
    return tape


def paused(tape, start, until, seconds):
    for message in between(tape, start, until):
        message["when"] += seconds * SECOND
    return tape


def test_a_late_batch_does_not_close_an_earlier_one_that_never_did():
    tape = unsent(day().batch(D1, "07:50", "BP", D1, codes=[Y]), "07:50:00.02")
    played = run(delayed(tape.batch(D1, "07:55", "BP", D1, 1100, [X]), "07:55", "07:55:01"))
    assert (issue(played).base_price, played.verdicts) == (1100, ["damaged"])


def test_a_late_batch_may_leave_out_an_issue_like_any_other():
    tape = opened().batch(D1, "07:38", "II", D1).batch(D1, "07:40", "BP", D1, codes=CODES[1:])
    assert run(delayed(tape, "07:40", "07:40:01")).verdicts == ["complete"]


def test_one_late_message_shows_that_a_lost_batch_was_sent():
    tape = edit(day().lose(D1, "07:38:10", "07:40:01"), "07:40:00.06", lose="", delay=60)
    played = run(tape, settings="[rules]\nhealth_check_seconds = 200\n" + DECLARED)
    assert played.verdicts == ["damaged"]
    assert not any(reason.startswith("Overdue") for reason in verdict(played).reasons)


def test_a_late_copy_does_not_end_a_batch_that_is_still_running():
    tape = paused(day().batch(D1, "07:50", "BP", D1, late=[X]), "07:50:00.15", "07:50:01", 10)
    assert run(tape).kinds == ["sequence_gap"]


def test_a_batch_that_timed_out_is_awaited_again_when_it_goes_on():
    tape = paused(day(), "07:40:00.15", "07:40:01", 180)
    verdicts = [run(tape, until=ns(D1, at)).verdicts for at in ("07:42:50", "07:43:00.18", "07:45")]
    assert verdicts == [["damaged"], ["pending"], ["complete"]]


def test_an_earlier_gap_does_not_part_a_bond_from_the_batch_that_holds_it():
    codes = [*CODES, "900027266"]
    tape = day(codes=codes).update(D1, "07:45", X, 1100, lose="AB")
    assert run(tape.batch(D1, "07:50", "BP", D1, codes=codes)).kinds == ["sequence_gap"]


def test_a_gap_accounts_for_a_missing_start_only_if_nothing_came_between():
    tape = unsent(day().batch(D1, "07:50", "BP", D1), "07:50:00").update(D1, "07:49:50", X, 1100, lose="AB")
    assert run(tape).kinds == ["sequence_gap"]
    assert run(tape.update(D1, "07:49:55", Y, 1100)).kinds == ["sequence_gap", "outside_batch"]


def test_a_gap_before_a_batch_times_out_accounts_for_its_missing_end():
    tape = edit(day().batch(D1, "07:50", "BP", D1), "07:50:00.21", when=ns(D1, "07:51"), lose="AB")
    assert run(tape).kinds == ["sequence_gap"]
