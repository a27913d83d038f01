"""Records of our own journal that are gone or cannot be read."""

import pytest

from flex_schemas.records import JournalRecord, Mode, Source
from flex_streams.rules import FeedRules
from tests.rules.edits import opened
from tests.rules.test_holes import X, day
from tests.support.tape import CODES, D1, ns, run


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
