"""What a business day is owed, what its verdict rests on, and what outlasts midnight."""

from datetime import date, timedelta

import pytest

from flex_schemas.records import Source
from flex_streams.rules import FeedRules
from flex_streams.rules.evidence import facts
from flex_streams.settings import load_settings
from tests.rules.edits import edit, opened, unsent
from tests.rules.test_holes import X, Y, day, doubted, issue, night, reasons, verdict
from tests.rules.test_issues import fold
from tests.support.core import run_datagrams
from tests.support.tape import CODES, D1, D2, DECLARED, Tape, bp, lc, ns, run, subject

BOTH = ["issue_information", "base_price"]


def mornings(*days, codes=CODES[:3], **keys):
    tape = Tape(**keys)
    for one in days:
        tape.open(one, "07:37", "07:42").morning(one, codes=codes)
    return tape


def june(*numbers):
    return [date(2025, 6, number) for number in numbers]


@pytest.mark.parametrize(
    ("until", "basis"),
    [("07:30:00", "evening"), ("07:38:00.1", "evening"), ("07:39:00", "evening"), ("07:45:00", "morning")],
)
def test_the_verdict_rests_on_the_evening_until_both_morning_batches_have_come(until, basis):
    found = verdict(run(night().morning(D2), until=ns(D2, until)), D2)
    assert (found.status, found.basis) == ("complete", basis)


def test_a_second_groups_first_batch_is_owed_once_it_has_begun():
    played = run(day(codes=CODES[:10]), opened(2).batch(D1, "07:50", "II", D1), until=ns(D1, "07:50:00.05"))
    assert verdict(played).reasons == ("No issue information batch has closed on group 002 yet.",)


def test_each_batch_that_is_owed_is_named_once():
    assert verdict(run(opened(until="07:37"))).reasons == tuple(
        f"No {name} batch for {D1} has closed yet." for name in ("issue information", "base price")
    )
    assert verdict(run(opened(until="07:41"), settings=DECLARED)).reasons == (
        "Overdue on group 001: the issue information batch.",
        "No base price batch has closed on group 001 yet.",
    )


@pytest.mark.parametrize(("lost", "status"), [("07:40", "damaged"), ("07:36", "pending"), (None, "pending")])
def test_an_overdue_batch_damages_the_day_only_if_a_loss_may_have_held_it(lost, status):
    tape = opened().batch(D1, "07:38", "II", D1)
    if lost:
        tape.update(D1, lost, X, 1000, lose="AB")
    played = run(tape, settings=DECLARED)
    assert (played.verdicts, "schedule_missed" in played.kinds) == ([status], status == "pending")


def test_a_batch_that_is_awaited_names_the_loss_that_may_have_held_it():
    played = run(day().lose(D1, "07:40", "07:40:01"))
    assert played.findings.raised[0].id in verdict(played).anomalies


def test_a_missing_end_is_reported_but_decides_nothing():
    tape = Tape().open(D1, "17:33", "18:05", end=False).evening(D1, D2)
    played = run(tape, settings=DECLARED)
    assert ("schedule_missed" in played.kinds, "schedule_missed" in played.resolved) == (True, False)
    assert not any("Overdue" in reason for one in played.findings.verdicts for reason in one.reasons)
    assert "schedule_missed" in run(tape.add(ns(D1, "18:04:40"), 900, lc(b"2")), settings=DECLARED).resolved


def test_nothing_is_owed_on_a_day_off_nor_from_before_we_listened():
    assert run(Tape().open(date(2025, 6, 7), until="07:50"), settings=DECLARED).kinds == []
    assert run(Tape().open(D1, "07:41", "07:50"), settings=DECLARED).kinds == []


def test_an_overdue_evening_is_owed_to_the_next_day():
    played = run(Tape().open(D1, "17:33"), settings=DECLARED)
    assert verdict(played, D2).reasons == (
        "Overdue on group 001: the issue information and base price batches.",
    )


@pytest.mark.parametrize(("at", "kinds"), [("07:20", ["schedule_missed"]), ("07:39", []), ("07:41", [])])
def test_a_few_early_prices_are_not_the_mornings_batch(at, kinds):
    tape = night().batch(D2, "07:38", "II", D2).batch(D2, at, "BP", D2, codes=CODES[:15])
    assert [kind for kind in run(tape, settings=DECLARED).kinds if kind != "issue_incomplete"] == kinds


@pytest.mark.parametrize(("blank", "expected"), [("issue", CODES), ("", [])])
def test_with_no_numbers_an_overdue_batch_may_have_been_lost(blank, expected):
    tape = night(blank=blank)
    assert doubted(run(tape, settings=DECLARED), D2) == expected


def test_declaring_a_group_during_the_day_makes_its_batches_owed():
    entries, rules = run(opened()).entries, FeedRules("f")
    rules.fold(
        [one for one in entries if one.at * 10**6 < ns(D1, "07:37")], load_settings(text=""), Source.LIVE
    )
    rules.fold(entries, load_settings(text=DECLARED), Source.LIVE)
    assert {one.kind for one in rules.drain().anomalies} == {"schedule_missed"}


def test_a_morning_omits_only_its_own_groups_issues():
    first = Tape().open(D1, "17:33").evening(D1, D2, codes=CODES[:10]).open(D2, until="07:50", end=False)
    second = Tape(2).open(D1, "17:33").evening(D1, D2, codes=CODES[10:]).open(D2, until="07:50", end=False)
    assert doubted(run(first.morning(D2, codes=CODES[1:10]), second), D2) == CODES[:1]


def test_a_morning_omits_a_price_that_the_evening_had_from_a_group_of_updates():
    updates = Tape(2).open(D1, "17:33").add(ns(D1, "17:50"), 401, bp(D2, 1100), subject(X))
    tape = night().batch(D2, "07:38", "II", D2)
    assert doubted(run(tape, updates), D2) == []
    tape.batch(D2, "07:40", "BP", D2, codes=[code for code in CODES if code != X])
    assert reasons(run(tape, updates), X, D2) == [("omitted", "BP")]


@pytest.mark.parametrize(("kept", "status"), [(10, "complete"), (9, "damaged")])
def test_a_morning_that_drops_most_issues_damages_the_day(kept, status):
    assert verdict(run(night().morning(D2, codes=CODES[:kept])), D2).status == status


def test_missing_prices_are_pending_while_another_groups_batch_may_follow():
    tape = opened().batch(D1, "07:38", "II", D1).batch(D1, "07:40", "BP", D1, codes=CODES[:5])
    assert (run(tape, until=ns(D1, "07:40:20")).verdicts, run(tape).verdicts) == (["pending"], ["damaged"])
    ended = run(tape.add(ns(D1, "07:40:10"), 900, lc(b"2")), until=ns(D1, "07:40:20"))
    assert ended.verdicts == ["damaged"]


@pytest.mark.parametrize("flaw", ["unclosed", "unopened", "lost", "empty"])
def test_a_list_that_is_not_whole_delists_nothing(flaw):
    tape = mornings(D1, codes=CODES).open(D2, "07:37", "07:50")
    tape.morning(D2, codes=[] if flaw == "empty" else CODES[1:])
    if flaw == "lost":
        edit(tape, "07:40:00.05", on=D2, lose="AB")
    elif flaw != "empty":
        unsent(tape, "07:40:00.20" if flaw == "unclosed" else "07:38:00", on=D2)
    assert run(tape).changes == []


def test_a_loss_after_the_close_touches_tomorrow_alone():
    tape = day().open(D1, "17:30").evening(D1, D2).update(D1, "17:50", X, 1100, lose="AB")
    tape.messages += Tape().open(D1, "08:20", "17:30", end=False).messages[1:]
    played = run(tape)
    assert (doubted(played), doubted(played, D2), played.verdicts) == ([], CODES, ["complete", "damaged"])


def test_a_session_that_went_unheard_doubts_the_evening_before_it():
    tape = Tape().open(D1, "17:33").evening(D1, D2).open(D2, "17:30", "17:32")
    assert doubted(run(tape), D2) == CODES


def test_a_day_is_tombstoned_after_keep_days_and_its_pages_go():
    played = run(mornings(*june(2, 3, 4, 5, 6)), settings="[rules]\nkeep_days = 3")
    assert played.tombstones == [f"capture/XTKS/{code}/2025-06-02" for code in CODES[:3]]
    rules, pages = FeedRules("f"), {}
    for entry in played.entries:
        rules.fold([entry], played.profile, Source.LIVE)
        rules.drain()
        pages |= rules.checkpoint().pages
    assert [name for name, page in pages.items() if page] == [f"{one}/0" for one in june(3, 4, 5, 6)]
    assert rules.checkpoint().pages == {}


def test_the_last_whole_list_outlasts_a_long_break():
    tape = mornings(*june(2, 3, 4)).open(june(20)[0], "07:37", "07:42").morning(june(20)[0], codes=CODES[:2])
    played = run(tape)
    assert [(one.code, one.change) for one in played.changes] == [(CODES[2], "delisted")]
    assert played.tombstones == [f"capture/XTKS/{code}/{one}" for one in june(2, 3) for code in CODES[:3]]


def test_data_for_a_wrong_day_expires_by_when_it_came():
    tape = mornings(*june(2, 3, 4, 5)).add(ns(D1, "07:41"), 401, bp(date(2030, 1, 4), 1000), subject(X))
    settings, key = "[rules]\nkeep_days = 1", f"capture/XTKS/{X}/2030-01-04"
    assert key not in run(tape, settings=settings, until=ns(D2, "08:00")).tombstones
    assert key in run(tape, settings=settings).tombstones


@pytest.mark.parametrize("past", june(2, 3))
def test_data_for_a_wrong_day_rewrites_no_day_that_we_hold(past):
    tape = mornings(*june(2, 3, 4)).add(ns(D2, "07:41"), 401, bp(past, 1400), subject(CODES[0]))
    played = run(tape)
    assert (issue(played, CODES[0], past).base_price, doubted(played, past)) == (1000, [])


def test_wrong_days_are_kept_as_suspect_up_to_a_limit_and_never_crowd_out_a_right_one():
    tape = day().open(D1, "17:30").evening(D1, D2)
    for n in range(12):
        tape.add(ns(D1, f"08:00:{n + 10}"), 401, bp(D1 - timedelta(10 + n), 1000), subject(X))
    played = run(tape)
    assert len({key[0] for key in played.issues}) == facts.MOST_LIVE_DAYS + 1
    assert ("wrong_day", "BP") in reasons(played, X, D1 - timedelta(10))
    assert (doubted(played, D2), verdict(played, D2).issue_count) == ([], len(CODES))


@pytest.mark.parametrize(("keep_days", "status"), [(2, "pending"), (1, "complete")])
def test_numbers_prove_nothing_for_keep_days_after_a_message_with_none(keep_days, status):
    (later,) = june(5)
    quiet = unsent(Tape().open(later, "07:37", "07:50"), "07:44:30", "07:45:30", on=later)
    played = run(
        mornings(D1, blank="issue"),
        quiet.morning(later, codes=CODES[:3]),
        settings=f"[rules]\nkeep_days = {keep_days}",
    )
    assert verdict(played, later).status == status


def test_a_restart_at_any_entry_changes_no_record(monkeypatch):
    monkeypatch.setattr(facts, "_PAGE_SIZE", 2)
    tape = (
        opened(until="07:50").morning(D1, codes=CODES[:7], lose=[X]).update(D1, "07:42", Y, 1000, 700, 1400)
    )
    tape.update(D1, "07:43", CODES[0], 1000, 700, 2200).update(D1, "07:44", CODES[1], 1100, delay=100)
    played = run(tape.update(D1, "07:47", X, 1000).update(D1, "07:48", Y, 1000))
    assert fold(played.entries, played.profile, 1, restoring=True) == fold(played.entries, played.profile, 1)


def test_a_delisting_waits_for_the_batches_to_settle_and_for_any_loss_that_follows_them():
    tape = mornings(D1).open(D2, "07:37", "07:42").morning(D2, codes=CODES[:2])
    assert [f"{change.at:%T}" for change in run(tape).changes] == ["07:40:30"]
    assert (
        run(tape.update(D2, "07:40:05", X, 1000, lose="AB").update(D2, "07:40:06", CODES[0], 1000)).changes
        == []
    )


def test_a_list_is_compared_with_the_last_whole_one_across_a_day_that_had_none():
    tape = (
        mornings(*june(2, 5), codes=CODES[:2]).open(D1, "07:37", "07:42").update(D1, "07:40", CODES[0], 1000)
    )
    tape.open(D2, "07:37", "07:42").morning(D2, codes=CODES[:1])
    found = [(one.code, one.change, one.business_day) for one in run(tape).changes]
    assert found == [(CODES[1], "delisted", D2), (CODES[1], "listed", *june(5))]


def test_past_days_leave_only_their_keys_in_the_state():
    days = june(2, 3, 4, 5, 6, 9, 10, 11, 12, 13)
    tape = mornings(*days, codes=CODES)
    for one in days:
        edit(tape, "07:38:00.02", on=one, lose="AB").batch(one, "07:39", "II", one)
    played, rules = run(tape), FeedRules("f")
    rules.fold(played.entries, played.profile, Source.LIVE)
    rules.drain()
    checkpoint = rules.checkpoint()
    first, *_, last = (len(page) for page in checkpoint.pages.values())
    assert first < last / 3


@pytest.mark.parametrize(
    ("heard", "codes", "status"),
    [
        (june(3, 4), CODES[3:5], "pending"),
        (june(3, 4), [], "complete"),
        (june(6, 7, 9), CODES[3:5], "pending"),
        (june(3, 20), CODES[3:5], "complete"),
    ],
)
def test_a_deaf_host_may_have_missed_a_group_that_sent_issues_on_the_last_business_day(heard, codes, status):
    first, *between, last = heard
    other = mornings(first, group=2, codes=codes) if codes else Tape(2).open(first, "07:37", "07:42")
    tape = mornings(first, last)
    for one in between:
        tape.open(one, "07:37", "07:42")
    ours = tape.heard_with_outage(ns(last, "07:40:35"), ns(last, "07:40:50"), False, 1 << 62)
    played = run_datagrams(sorted([*ours, *other.datagrams()]))
    assert verdict(played, last).status == status


@pytest.mark.parametrize(("declared_at", "missed"), [("07:40:30", True), ("07:45", False)])
def test_a_batch_is_owed_if_its_group_is_declared_before_its_grace_ends(declared_at, missed):
    entries, rules = run(opened(until="07:50")).entries, FeedRules("f")
    rules.fold(
        [one for one in entries if one.at * 10**6 < ns(D1, declared_at)], load_settings(text=""), Source.LIVE
    )
    rules.fold(entries, load_settings(text=DECLARED), Source.LIVE)
    assert any(one.kind == "schedule_missed" for one in rules.drain().anomalies) is missed


def test_an_empty_list_beside_prices_delists_nothing():
    tape = mornings(D1).open(D2, "07:37", "07:50").batch(D2, "07:38", "II", D2, codes=[])
    assert run(tape.batch(D2, "07:40", "BP", D2, codes=CODES[:2])).changes == []


def test_an_overdue_evening_is_still_owed_after_midnight():
    played = run(Tape().open(D1, "17:33").open(D2, until="07:15", end=False), settings=DECLARED)
    assert verdict(played, D2).reasons[0].startswith("Overdue on group 001")


def test_an_evening_loss_that_left_no_data_is_named_the_next_morning():
    tape = Tape().open(D1, "17:33").evening(D1, D2).lose(D1, "17:35", "17:38")
    played = run(tape.open(D2, until="07:15", end=False))
    (gap,) = (one.id for one in played.findings.raised if one.kind == "sequence_gap")
    assert gap in verdict(played, D2).anomalies


@pytest.mark.parametrize("before", ["", "issue"])
def test_an_overdue_batch_with_no_numbers_doubts_only_what_is_older_than_its_grace(before):
    tape = Tape(blank=before).open(D1, "17:33").evening(D1, D2)
    later = Tape(blank="control").open(D2, until="07:50", end=False).batch(D2, "07:38", "II", D2)
    later.update(D2, "07:30", X, 1100).update(D2, "07:39:30", Y, 1100)
    assert doubted(run(tape, later, settings=DECLARED), D2) == [code for code in CODES if code != Y]
