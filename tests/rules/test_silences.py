"""What a silence may have hidden, while it lasts and after it."""

import pytest

from tests.support.tape import CODES, D1, D2, Tape, bp, ns, run, subject

X = CODES[5]


def qualities(day, business_day=D1):
    return {code: day.issues[business_day, "XTKS", code].quality for code in CODES}


def silent_from_ten(**keys):
    return Tape(**keys).open(D1).morning(D1).evening(D1, D2).lose(D1, "10:00", "10:10")


def test_only_the_silent_groups_issues_are_suspect_and_only_while_it_lasts():
    quiet = Tape(1).open(D1).morning(D1, codes=CODES[:10])
    quiet.messages = [m for m in quiet.messages if not ns(D1, "10:00") < m["when"] < ns(D1, "10:10")]
    tapes = quiet, Tape(2).open(D1).morning(D1, codes=CODES[10:])
    during, after = run(*tapes, until=ns(D1, "10:05")), run(*tapes)
    assert list(qualities(during).values()) == ["suspect"] * 10 + ["ok"] * 10
    assert during.issues[D1, "XTKS", X].anomalies == (during.findings.raised[0].id,)
    assert (set(qualities(after).values()), after.verdicts) == ({"ok"}, ["complete"])


def test_a_silent_group_of_updates_suspends_the_verdict():
    updates = Tape(2).open(D1).update(D1, "09:00", X, 1200).lose(D1, "09:30", "11:00")
    day = run(Tape().open(D1).morning(D1), updates, until=ns(D1, "10:00"))
    assert (day.verdicts, qualities(day)[X]) == (["pending"], "suspect")


def test_a_silence_names_the_gap_that_it_hid():
    silence, gap = run(silent_from_ten()).findings.raised
    assert silence.consequences == (f"It hid 10 messages, which {gap.id} follows up.",)


@pytest.mark.parametrize("update_lost", [True, False])
def test_with_unnumbered_checks_a_silence_is_a_loss_until_a_number_shows_otherwise(update_lost):
    tape = silent_from_ten(blank="control")
    if update_lost:
        tape.update(D1, "10:02", X, 1100, lose="AB")
    noon, whole = run(tape, until=ns(D1, "12:00")), run(tape)
    assert (noon.verdicts, qualities(noon)[X]) == (["damaged"], "suspect")
    assert whole.verdicts == ["damaged" if update_lost else "complete", "complete"]
    assert set(qualities(whole, D2).values()) == {"ok"}


def test_with_unnumbered_brackets_a_batchs_lost_first_message_is_its_own():
    day = run(Tape(blank="control").open(D1).morning(D1).evening(D1, D2, lose=CODES[:1]))
    assert day.verdicts == ["complete", "damaged"]


def test_a_silence_that_lasts_until_midnight_is_a_loss_until_the_mornings_batches():
    tape = Tape().open(D1).morning(D1).evening(D1, D2).add(ns(D1, "17:50"), 401, bp(D2, 1100), subject(X))
    tape.lose(D1, "17:45", "18:10").open(D2, until="08:00", end=False).morning(D2, 1100)
    early, later = run(tape, until=ns(D2, "07:30")), run(tape)
    assert (early.verdicts[-1], qualities(early, D2)[X]) == ("damaged", "suspect")
    assert (later.verdicts[-1], qualities(later, D2)[X]) == ("complete", "ok")


def test_a_health_check_lost_in_a_known_gap_is_no_silence():
    tape = Tape().open(D1).morning(D1).update(D1, "10:00:31", X, 1100).lose(D1, "10:00:30", "10:00:31")
    (gap,) = run(tape).findings.raised
    assert (gap.kind, len(gap.consequences)) == ("sequence_gap", 1)


@pytest.mark.parametrize(("gap_at", "raised_at"), [("09:59:40", "10:01:00"), ("10:00:30", "10:02:00")])
def test_a_gap_delays_a_true_silence_only_if_it_may_have_held_a_check(gap_at, raised_at):
    tape = Tape().open(D1).morning(D1).update(D1, gap_at, X, 1100, lose="AB")
    tape.lose(D1, "10:00:30", "10:10").update(D1, f"{gap_at}.1", X, 1200)
    silence = next(one for one in run(tape).findings.raised if one.kind == "health_check_missing")
    assert f"{silence.at:%T}" == raised_at


def test_a_health_check_that_fills_its_gap_in_time_is_no_silence():
    tape = Tape().open(D1).morning(D1).update(D1, "10:00:31", X, 1100)
    next(m for m in tape.messages if m["when"] == ns(D1, "10:00:30"))["delay"] = 15
    day = run(tape)
    assert day.kinds == day.resolved == ["sequence_gap"]


@pytest.mark.parametrize("blank", ["", "issue"])
def test_a_silence_after_the_batches_does_not_excuse_an_issue_that_they_lack(blank):
    tape = (
        Tape(blank=blank).open(D1).batch(D1, "07:38", "II", D1).batch(D1, "07:40", "BP", D1, codes=CODES[:5])
    )
    tape.messages = [
        m for m in tape.messages if m["kind"] != 905 or not ns(D1, "07:39") < m["when"] < ns(D1, "07:41")
    ]
    day = run(tape)
    assert (day.kinds, day.verdicts) == (["health_check_missing", "issue_incomplete"], ["damaged"])


def test_issues_are_judged_again_once_a_silence_proves_to_have_hidden_nothing():
    prices = Tape(1).open(D1).batch(D1, "07:38", "II", D1).batch(D1, "07:40", "BP", D1, codes=CODES[:5])
    updates = Tape(2, blank="control").open(D1).update(D1, "07:20", CODES[0], 1100)
    updates.lose(D1, "07:38", "07:40:10").update(D1, "08:00", CODES[0], 1200)
    assert "issue_incomplete" not in run(prices, updates, until=ns(D1, "07:59")).kinds
    assert "issue_incomplete" in run(prices, updates).kinds


def test_a_number_after_a_restart_shows_nothing_of_the_silence_before():
    tape = Tape(blank="control").open(D1).morning(D1).update(D1, "10:02", X, 1100).lose(D1, "10:00", "10:10")
    day = run(tape.update(D1, "10:30", CODES[1], 1100, restart=True))
    assert (day.verdicts, qualities(day)[X]) == (["damaged"], "suspect")


@pytest.mark.parametrize("last_heard", ["06:50:30", "07:36:30"])
def test_a_group_whose_start_was_lost_still_owes_its_health_checks(last_heard):
    updates = Tape(2, blank="control").open(D1).update(D1, "09:00", X, 1200)
    updates.open(D2, "06:00").update(D2, "09:00", X, 1300)
    for message in updates.messages:
        if message["when"] >= ns(D2, "00:00") and message["when"] != ns(D2, last_heard):
            message["lose"] = "AB"
    batches = Tape().open(D1).morning(D1).evening(D1, D2).open(D2, "05:50").morning(D2)
    day = run(batches, updates, until=ns(D2, "10:00"))
    assert qualities(day, D2)[X] == "suspect"
    assert "health_check_missing" in [one.kind for one in day.findings.raised]


def test_a_second_lines_copy_of_a_stray_message_at_night_makes_no_health_check_due():
    stray = Tape(lag=1).update(D1, "19:00", CODES[0], 1100).update(D1, "19:10", CODES[0], 1200)
    assert "health_check_missing" not in run(stray).kinds
