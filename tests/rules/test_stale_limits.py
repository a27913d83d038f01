"""Ways in which an old limit could pass for a current one."""

from datetime import timedelta

import pytest

from tests.support.tape import CODES, D1, D2, DECLARED, Tape, bp, lc, ns, run, subject

X = CODES[5]


def one(g=1, **k):
    return Tape(g, **k).open(D1, until="08:00", end=False)


def two(g=1, codes=CODES, **k):
    """An evening at 1000 yen, and the next morning's start and health checks."""
    return Tape(g, **k).open(D1, "17:30").evening(D1, D2, codes=codes).open(D2, until="08:00", end=False)


def verdict(r, day):
    return next(v.status for v in r.findings.verdicts if v.business_day == day)


def issue(r, day, code):
    return r.issues[day, "XTKS", code]


def right_or_doubted(r, day, code, base):
    i = issue(r, day, code)
    assert i.base_price == base or i.quality != "ok", (i.base_price, i.quality, verdict(r, day), r.kinds)


def test_clean_days_raise_nothing():
    r = run(two().morning(D2, 1100), settings=DECLARED)
    assert (r.kinds, verdict(r, D2), issue(r, D2, X).base_price) == ([], "complete", 1100)


@pytest.mark.parametrize("blank", ["issue", "control"])
def test_morning_price_lost_unseen(blank):
    right_or_doubted(run(two(blank=blank).morning(D2, 1100, lose=CODES[-1:])), D2, CODES[-1], 1100)


@pytest.mark.parametrize(("lost", "resent"), [(CODES[1:], CODES[:1]), (CODES[-1:], CODES[:18])])
def test_a_partial_resend_heals_only_what_it_carries(lost, resent):
    r = run(two().morning(D2, 1100, lose=lost).batch(D2, "07:50", "BP", D2, 1100, codes=resent))
    right_or_doubted(r, D2, CODES[-1], 1100)


def test_a_small_list_before_the_morning_delists_nothing():
    r = run(two().batch(D2, "07:20", "II", D2, codes=CODES[:1]).morning(D2))
    assert not [c for c in r.changes if c.change == "delisted"]


def test_evening_dated_today():
    r = run(Tape().open(D1).morning(D1).evening(D1, D1, 1100), settings=DECLARED)
    assert r.kinds == ["schedule_missed"]


@pytest.mark.parametrize("day", [D1, D2 + timedelta(1)])
def test_morning_for_another_day_is_not_the_morning_owed(day):
    r = run(two().batch(D2, "07:38", "II", day).batch(D2, "07:40", "BP", day, 1100), settings=DECLARED)
    assert verdict(r, D2) != "complete", r.kinds


def test_one_stray_is_not_the_batch_owed():
    t = two().batch(D2, "07:38", "II", D2).add(ns(D2, "07:40"), 400, bp(D2, 1000), subject(X))
    assert verdict(run(t, settings=DECLARED), D2) != "complete"


def test_late_update_on_another_group():
    right_or_doubted(run(one().morning(D1), one(2).update(D1, "07:50:29", X, 1200, delay=3)), D1, X, 1200)


def test_lost_update_on_another_group():
    r = run(one().morning(D1), one(2).update(D1, "07:45", X, 1100).update(D1, "07:50", X, 1200, lose="AB"))
    right_or_doubted(r, D1, X, 1200)


@pytest.mark.parametrize("how", ["late", "lose"])
def test_issue_moved_group_overnight(how):
    a, b = CODES[:10], CODES[10:]
    r = run(two(1, a).morning(D2, 1100, a[:-1]), two(2, b).morning(D2, 1100, a[-1:] + b, **{how: a[-1:]}))
    right_or_doubted(r, D2, a[-1], 1100)


@pytest.mark.parametrize(("old", "new"), [(b"7205 ", b"7206 "), (b"20250603", b"20250604"), (b"BP", b"BQ")])
def test_a_mismatch_doubts_the_second_copys_issue(old, new):
    r = run(one().morning(D1).update(D1, "07:50", X, 1100, A=lambda f: f.replace(old, new)))
    right_or_doubted(r, D1, X, 1100)


def test_a_restart_after_a_silence_hides_no_loss():
    t = one().morning(D1).update(D1, "07:50:10", X, 1100).lose(D1, "07:50", "07:55")
    right_or_doubted(run(t.add(ns(D1, "07:55"), 900, lc(b"1"), restart=True)), D1, X, 1100)


@pytest.mark.parametrize("kind", ["MG", "II"])
def test_update_lost_inside_another_batch(kind):
    t = one().morning(D1).batch(D1, "07:45", kind, D1).update(D1, "07:45:00.055", X, 1100, lose="AB")
    right_or_doubted(run(t), D1, X, 1100)


def test_the_last_of_many_gaps_outlasts_midnight():
    t = Tape().open(D1).morning(D1).evening(D1, D2, lose=[X]).open(D2, until="07:20", end=False)
    for i in range(10):
        t.lose(D1, f"10:{i * 3:02}", f"10:{i * 3 + 1:02}")
    assert verdict(run(t, until=ns(D1, "19:00")), D2) == "damaged"
    assert verdict(run(t), D2) == "damaged"


def test_empty_batches_are_not_complete():
    assert verdict(run(one().morning(D1, codes=[]), settings=DECLARED), D1) != "complete"


def test_empty_price_batch_is_not_complete():
    t = one().batch(D1, "07:38", "II", D1).batch(D1, "07:40", "BP", D1, codes=[])
    assert verdict(run(t, settings=DECLARED), D1) != "complete"


def test_no_numbers_and_half_an_issue_is_never_complete():
    t = one(blank="issue").morning(D1, lose=[X])
    assert verdict(run(t), D1) == "damaged"
    assert verdict(run(t, until=ns(D1, "07:40:31")), D1) != "complete"


def test_capture_ending_after_the_batch_reports_half_issues():
    t = one().batch(D1, "07:38", "II", D1).batch(D1, "07:40", "BP", D1, codes=CODES[:-1])
    assert run(t, until=ns(D1, "07:40:05")).kinds == ["issue_incomplete"]


def test_last_frame_unreadable():
    r = run(one(lines="A").morning(D1).update(D1, "07:59:40", X, 1100, A=lambda f: f[:12]))
    right_or_doubted(r, D1, X, 1100)


def test_blank_sequence_lagging_line_brings_an_older_price():
    t = one(blank="issue", lag=0.3).morning(D1).update(D1, "07:50", X, 1100, lose="A")
    right_or_doubted(run(t.update(D1, "07:50:00.1", X, 1200)), D1, X, 1200)


def test_a_lost_update_is_healed_once_each_tag_of_its_group_is_resent():
    t = one().morning(D1).update(D1, "07:50", X, 1100, lose="AB").batch(D1, "07:55", "BP", D1, 1100)
    assert verdict(run(t), D1) == "damaged"
    r = run(t.batch(D1, "07:56", "II", D1))
    assert (r.resolved, verdict(r, D1)) == (["sequence_gap"], "complete")


def test_a_loss_on_a_group_of_updates_is_healed_by_the_other_groups_resend():
    updates = one(2).update(D1, "07:45", X, 1100).update(D1, "07:50", X, 1200, lose="AB")
    r = run(one().morning(D1).batch(D1, "07:55", "BP", D1, 1200), updates)
    assert (r.resolved, verdict(r, D1)) == (["sequence_gap"], "complete")


def test_lower_limit_off_its_tick():
    assert run(one().morning(D1).update(D1, "07:50", X, 2933.5, 2433.5, 3435)).kinds == ["price_inconsistent"]


def test_a_damaged_group_number_on_one_line_is_one_warning_and_the_day_is_whole():
    tape = Tape().open(D1).morning(D1)
    tape.update(D1, "09:00", CODES[0], 1100, A=lambda frame: frame[:7] + b"081" + frame[10:])
    day = run(tape)
    assert [(anomaly.kind, anomaly.severity) for anomaly in day.findings.raised] == [
        ("malformed_message", "warning")
    ]
    assert day.verdicts == ["complete"]
    assert day.issues[D1, "XTKS", CODES[0]].base_price == 1100


def restarted_in_the_prices(lose):
    tape = two().morning(D2, 1100, lose=lose)
    next(m for m in tape.messages if m["when"] == ns(D2, "07:40:00.090"))["restart"] = True
    return tape


def test_a_restart_inside_a_batch_hides_no_loss():
    tape = restarted_in_the_prices(CODES[5:8])
    r = run(tape)
    assert (r.kinds, verdict(r, D2)) == (["sequence_reset"], "damaged")
    assert [code for code in CODES if issue(r, D2, code).quality != "ok"] == CODES[5:8]
    assert verdict(run(tape, until=ns(D2, "07:40:31")), D2) != "complete"
    assert verdict(run(tape.batch(D2, "07:50", "BP", D2, 1100)), D2) == "complete"


def test_a_restart_inside_a_batch_that_lacks_nothing_harms_nothing():
    r = run(restarted_in_the_prices(()))
    assert (r.kinds, verdict(r, D2)) == (["sequence_reset"], "complete")


def test_the_evenings_price_does_not_stand_in_for_one_that_the_morning_omits():
    r = run(two().batch(D2, "07:38", "II", D2).batch(D2, "07:40", "BP", D2, 1100, CODES[:11]))
    assert r.kinds == ["issue_incomplete"]
    assert [code for code in CODES if issue(r, D2, code).quality != "ok"] == CODES[11:]


def test_an_issue_that_the_mornings_list_omits_but_prices_is_reported_until_its_ii_comes():
    tape = two().batch(D2, "07:38", "II", D2, codes=CODES[:-1]).batch(D2, "07:40", "BP", D2)
    r = run(tape.update(D2, "07:45", CODES[-1], 1100))
    assert (r.kinds, r.resolved) == (["issue_incomplete"], [])
    r = run(tape.batch(D2, "07:50", "II", D2))
    assert (r.resolved, issue(r, D2, CODES[-1]).quality) == (["issue_incomplete"], "ok")


@pytest.mark.parametrize(("priced", "delisted"), [(CODES, []), (CODES[:-1], CODES[-1:])])
def test_with_no_numbers_a_delisting_waits_for_the_prices(priced, delisted):
    tape = Tape(blank="issue").open(D1).morning(D1).batch(D1, "17:35", "II", D2, lose=CODES[-1:])
    r = run(tape.batch(D1, "17:37", "BP", D2, codes=priced))
    assert [change.code for change in r.changes if change.change == "delisted"] == delisted


def test_an_update_under_a_disputed_test_flag_leaves_its_issue_suspect():
    tape = one().morning(D1).update(D1, "07:50:40", X, 1100)
    check = next(m for m in tape.messages if m["when"] == ns(D1, "07:50:30"))
    check["A"] = lambda frame: frame.replace(b"LC  1", b"LC  2")
    r = run(tape.update(D1, "07:52", CODES[0], 1100), settings="production = true\n" + DECLARED)
    assert [code for code in CODES if issue(r, D1, code).quality != "ok"] == [X]


def test_a_loss_is_not_written_off_while_the_batch_that_it_held_is_missing():
    tape = one().morning(D1).lose(D1, "07:00", "07:39")
    assert run(tape).resolved == []
    assert run(tape.batch(D1, "07:50", "II", D1)).resolved == ["late_join"]


def test_a_loss_that_may_be_from_after_the_close_outlasts_midnight():
    batches = Tape(1, blank="control").open(D1).morning(D1).evening(D1, D2).open(D2, until="08:00", end=False)
    updates = Tape(2, blank="control").open(D1).update(D1, "10:00", CODES[1], 1050)
    updates.add(ns(D1, "17:45"), 401, bp(D2, 1200), subject(X), lose="AB")
    updates.add(ns(D1, "17:50"), 401, bp(D2, 1100), subject(CODES[2])).open(D2, until="08:00", end=False)
    early = run(batches, updates)
    assert (verdict(early, D2), issue(early, D2, X).quality) == ("damaged", "suspect")
    later = run(batches.morning(D2), updates)
    assert (verdict(later, D2), later.resolved) == ("complete", ["sequence_gap"])


def test_an_unnumbered_start_lost_with_the_evenings_first_issue_leaves_today_whole():
    r = run(Tape(blank="control").open(D1).morning(D1).evening(D1, D2).lose(D1, "17:35", "17:35:00.015"))
    assert (r.verdicts, issue(r, D1, X).quality) == (["complete", "damaged"], "ok")


@pytest.mark.parametrize("blank", ["issue", "control"])
def test_an_issue_that_an_unnumbered_morning_list_drops_is_suspect_before_any_price(blank):
    tape = two(blank=blank).batch(D2, "07:38", "II", D2, codes=CODES[:-1])
    r = run(tape)
    assert ([code for code in CODES if issue(r, D2, code).quality != "ok"], r.changes) == (CODES[-1:], [])
    assert issue(run(tape.batch(D2, "07:50", "II", D2)), D2, CODES[-1]).quality == "ok"
