"""Records of our own journal that are gone or cannot be read."""

import pytest

from flex_schemas.records import JournalRecord, Mode, Source
from flex_schemas.records.journal import GapEntry
from flex_streams.rules import FeedRules
from tests.rules.edits import declared, opened
from tests.rules.test_holes import X, day, night
from tests.rules.test_issues import fold
from tests.support.tape import CODES, D1, D2, Tape, ns, run


def without(played, *spans):
    """The qualities, by code, and the verdict of a worker that misses the records in these spans of time."""
    rules = FeedRules("f")
    for entry in played.entries:
        if not any(ns(D1, start) <= entry.at * 10**6 < ns(D1, until) for start, until in spans):
            rules.apply(JournalRecord("f", Source.LIVE, Mode.REAL, "w", played.profile.to_json(), (entry,)))
    doubted = {one.code for one in rules.drain().issues if one.quality != "ok"}
    return sorted(doubted), rules.status().verdict().status


@pytest.mark.parametrize(("resent", "expected"), [("07:50", (CODES, "damaged")), ("08:05", ([], "complete"))])
def test_the_hole_ends_at_the_next_record_so_a_later_resend_outranks_it(resent, expected):
    tape = day().update(D1, "08:00", X, 1100).batch(D1, resent, "II", D1).batch(D1, f"{resent}:10", "BP", D1)
    assert without(run(tape), ("08:00", "08:01")) == expected


def resent():
    return day().batch(D1, "08:05", "II", D1).batch(D1, "08:06", "BP", D1)


def test_a_second_loss_is_a_new_hole():
    assert without(run(resent()), ("08:00", "08:01"), ("08:10", "08:11")) == (CODES, "damaged")


def test_numbers_that_the_journal_lost_do_not_show_what_an_idle_group_is_for():
    idle = opened(2).update(D1, "08:10", X, 1400, lose="AB")
    assert without(run(resent(), idle), ("08:00", "08:01")) == (CODES, "damaged")


def test_unreadable_records_in_a_row_are_one_hole():
    played, rules = run(day()), FeedRules("f")
    rules.fold(played.entries[:-1], played.profile, Source.LIVE)
    for offset in range(3):
        rules.report_unreadable(f"offset {offset}", "it is not Avro")
    assert {len(one.doubts) for one in rules.drain().issues} == {2}


def test_one_message_of_an_unseen_group_shows_that_the_lost_start_may_have_held_more():
    unseen = Tape(2).open(D1, "07:20", "07:21", end=False).update(D1, "07:44:40", CODES[10], 1100)
    played = run(day(codes=CODES[:10], until="07:45"), unseen)
    kept = [one for one in played.entries if one.at * 10**6 > ns(D1, "07:30")]
    whole = fold(kept, played.profile, 10)
    assert [one.status for one in whole[-1]] == ["damaged"]
    assert fold(kept, played.profile, 10, restoring=True) == whole


def test_records_lost_across_midnight_are_one_reason():
    played, rules = run(night().morning(D2)), FeedRules("f")
    for entry in played.entries:
        if not ns(D2, "00:00") <= entry.at * 10**6 < ns(D2, "07:42"):
            rules.apply(JournalRecord("f", Source.LIVE, Mode.REAL, "w", "{}", (entry,)))
    assert len(rules.status().verdict().reasons) == 1


def test_a_start_that_lost_records_may_have_held_is_only_overdue():
    played = run(Tape().open(D1, "07:05", "07:15", end=False), settings=declared([], ["base_price"]))
    assert without(played, ("07:09", "07:11")) == ([], "pending")


def test_a_gap_that_is_the_first_we_keep_of_a_group_does_not_show_what_it_is_for():
    idle = Tape(2).open(D1, "07:20", "08:20", end=False)
    played = run(day(), idle.update(D1, "07:34", X, 1300, lose="AB").update(D1, "08:10", X, 1400, lose="AB"))
    first = next(at for at, one in enumerate(played.entries) if isinstance(one, GapEntry))
    assert [one.status for one in fold(played.entries[first:], played.profile, 100)[-1]] == ["damaged"]
