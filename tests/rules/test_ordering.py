"""Which of two messages for one fact is the newer, and what is doubted when nothing says."""

from datetime import timedelta

import pytest

from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.capture import Datagram
from flex_schemas.markers import Repair, encode_marker
from flex_schemas.records import Source
from flex_streams.rules import FeedRules
from flex_streams.settings import FeedProfile, load_settings
from tests.rules.edits import edit, opened
from tests.rules.test_holes import PRODUCTION, X, Y, day, doubted, issue, night, reasons, verdict
from tests.support.core import run_datagrams
from tests.support.tape import CODES, D1, D2, Tape, bp, lc, ns, run, subject


def outcome(played):
    return issue(played).base_price, reasons(played)


@pytest.mark.parametrize(
    ("at", "base", "doubts"),
    [("08:00:01", 1200, [("disputed", "BP")]), ("08:00:01", 1100, []), ("08:00:03", 1200, [])],
)
def test_two_groups_that_differ_within_the_reorder_time_are_in_dispute(at, base, doubts):
    played = run(day().update(D1, "08:00", X, 1100), opened(2).update(D1, at, X, base))
    assert outcome(played) == (base, doubts)


@pytest.mark.parametrize("blank", ["", "issue"])
def test_one_line_of_one_group_keeps_its_order(blank):
    tape = day(blank=blank).update(D1, "08:00", X, 1100).update(D1, "08:00:00.0001", X, 1200)
    assert outcome(run(tape)) == (1200, [])


@pytest.mark.parametrize("group", [1, 2])
def test_a_later_message_on_either_group_ends_a_dispute(group):
    tapes = [day().update(D1, "08:00", X, 1100), opened(2).update(D1, "08:00:01", X, 1200)]
    tapes[group - 1].update(D1, "08:10", X, 1200)
    played = run(*tapes)
    assert (outcome(played), played.resolved) == ((1200, []), ["line_mismatch"])


@pytest.mark.parametrize(
    ("other", "expected"),
    [("07:59", (1100, [])), ("08:00:10", (1200, [("disputed", "BP")])), ("08:01", (1200, []))],
)
def test_a_late_message_is_placed_among_another_groups_by_its_hole(other, expected):
    played = run(day().update(D1, "08:00", X, 1100, delay=300), opened(2).update(D1, other, X, 1200))
    assert outcome(played)[1] == expected[1]
    assert expected[1] or outcome(played) == expected


@pytest.mark.parametrize(("other", "base"), [("07:59:50", 1100), ("08:00:10", 1200)])
def test_a_repair_is_placed_by_the_time_at_which_it_was_heard(other, base):
    tape = day().update(D1, "08:00", X, 1100)
    heard = sorted([*tape.datagrams(), *opened(2).update(D1, other, X, 1200).datagrams()])
    lost = [one for one in heard if 0 <= one.time_ns - ns(D1, "08:00") < 10**9]
    repair = Datagram(ns(D1, "08:05"), CLOCK_ADDRESS, 51000, encode_marker(Repair(lost[0][0], lost[0][3])))
    assert outcome(run_datagrams(sorted([repair, *(one for one in heard if one not in lost)]))) == (base, [])


def test_a_group_that_has_sent_anothers_issue_may_have_lost_any():
    first = day(codes=CODES[:10]).update(D1, "08:00", CODES[0], 1100, lose="AB")
    second = day(2, codes=CODES[10:])
    assert doubted(run(first, second)) == CODES[:10]
    assert sorted(doubted(run(first.update(D1, "07:50", CODES[10], 1100), second))) == CODES


def test_an_issue_that_moves_overnight_does_not_make_its_groups_roam():
    first = night().morning(D2, codes=CODES[:10]).update(D2, "07:45", X, 1100, lose="AB")
    second = opened(2).open(D2, until="07:50", end=False).morning(D2, codes=CODES[10:])
    assert doubted(run(first, second), D2) == CODES[:10]


@pytest.mark.parametrize(("at", "doubts"), [("08:00:31", [("lost", "BP")]), ("08:00:40", [])])
def test_another_groups_message_outranks_a_hole_only_after_the_reorder_time(at, doubts):
    updates = opened(2).update(D1, "07:50", Y, 1100).update(D1, "08:00", X, 1400, lose="AB")
    assert reasons(run(day().update(D1, at, X, 1100), updates)) == doubts


def flagged(*bases):
    tape = day().flag_test(D1, "08:00:30")
    for n, base in enumerate(bases):
        tape.update(D1, f"08:00:4{n}", X, base)
    return tape


@pytest.mark.parametrize(("bases", "doubts"), [((1400, 1000), 1), ((1000, 1400), 1), ((1000, 1000), 0)])
def test_a_second_test_message_does_not_clear_the_first(bases, doubts):
    assert reasons(run(flagged(*bases), settings=PRODUCTION)) == [("set_aside", "BP")] * doubts


def test_a_test_message_that_was_outranked_is_forgotten():
    tape = flagged(1400).update(D1, "08:05", X, 1100).flag_test(D1, "08:10:30")
    assert doubted(run(tape.update(D1, "08:10:40", X, 1100), settings=PRODUCTION)) == []


def test_a_late_real_message_does_not_outrank_a_test_message_sent_after_it():
    tape = flagged(1400).update(D1, "07:58", X, 1100, delay=300)
    assert outcome(run(tape, settings=PRODUCTION)) == (1100, [("set_aside", "BP")])


def test_one_fact_keeps_doubts_of_different_kinds_and_each_gives_its_time():
    tape = flagged(1400).add(ns(D1, "08:05"), 401, bp(D1 - timedelta(7), 1400), subject(X))
    first, second = issue(run(tape, settings=PRODUCTION)).doubts
    assert (first.reason, second.reason) == ("set_aside", "wrong_day")
    assert ("08:00:40" in first.evidence, "08:05:00" in second.evidence) == (True, True)


def test_a_test_message_for_tomorrow_doubts_tomorrow_alone():
    tape = flagged().add(ns(D1, "08:00:40"), 401, bp(D2, 1400), subject(X))
    assert verdict(run(tape, settings=PRODUCTION)).status == "complete"


def test_a_test_of_routing_decides_nothing():
    tape = flagged().add(ns(D1, "08:00:40"), 401, f"MG  {D1:%Y%m%d}005 ".encode(), subject(X))
    played = run(tape, settings=PRODUCTION)
    assert (reasons(played), doubted(played), played.verdicts) == ([("set_aside", "MG")], [], ["complete"])


def test_a_test_flag_that_comes_late_doubts_what_followed_it():
    tape = edit(flagged(1400), "08:00:30", delay=20).update(D1, "08:00", Y, 1100)
    played = run(tape, settings=PRODUCTION)
    assert (doubted(played), reasons(played)) == ([X], [("set_aside", "BP")])


@pytest.mark.parametrize(("settings", "expected"), [(PRODUCTION, [X]), ("", [])])
def test_lines_that_disagree_on_the_flag_doubt_what_follows_on_a_production_feed(settings, expected):
    tape = edit(day(), "08:00:30", B=lambda frame: frame.replace(b"LC  1", b"LC  2"))
    tape.update(D1, "08:00:40", X, 1400).update(D1, "08:02", Y, 1400)
    assert doubted(run(tape, settings=settings)) == expected


def test_lines_that_disagree_on_another_part_of_a_control_message_doubt_no_price():
    tape = day().add(ns(D1, "08:00:35"), 908, lc(b"1"), B=lambda frame: frame.replace(b"LC  11", b"LC  12"))
    assert doubted(run(tape.update(D1, "08:00:40", X, 1400), settings=PRODUCTION)) == []


def test_lines_that_disagree_on_whose_message_it_is_doubt_both_issues():
    tape = day().update(D1, "08:00", X, 1400, B=lambda frame: frame.replace(subject(X), subject(Y)))
    played = run(tape)
    assert (doubted(played), played.kinds, played.verdicts) == ([X, Y], ["line_mismatch"], ["pending"])


def test_two_groups_that_agree_within_the_reorder_time_yield_to_a_later_message():
    tape = day().update(D1, "08:00", X, 1100).update(D1, "08:05", X, 1200)
    assert outcome(run(tape, opened(2).update(D1, "08:00:01", X, 1100))) == (1200, [])


def test_a_numbered_message_on_one_line_may_be_older_than_an_unnumbered_one_on_the_other():
    tape = day().update(D1, "08:00", X, 1100, blank=True, lose="B")
    assert outcome(run(tape.update(D1, "08:03", X, 1200, lose="A"))) == (1200, [("disputed", "BP")])


@pytest.mark.parametrize("blank", ["", "issue"])
def test_a_test_message_is_outranked_by_a_later_one_on_its_group(blank):
    tape = day(blank=blank).flag_test(D1, "08:00:30").update(D1, "08:00:40", X, 1400)
    assert outcome(run(tape.update(D1, "08:02", X, 1100), settings=PRODUCTION)) == (1100, [])


def test_another_groups_higher_number_does_not_outrank_a_later_test_message():
    updates = opened(2).flag_test(D1, "07:50:30").update(D1, "07:50:40", X, 1400)
    played = run(day(), updates, settings=PRODUCTION + "\n[[groups]]\nnumber = 2\ncarries = []")
    assert outcome(played) == (1000, [("set_aside", "BP")])


def test_a_late_message_between_two_test_messages_does_not_outrank_the_second():
    tape = flagged(1400).update(D1, "08:02", X, 1100, delay=600).flag_test(D1, "08:05:30")
    played = run(tape.update(D1, "08:05:40", X, 1500), settings=PRODUCTION)
    assert outcome(played) == (1100, [("set_aside", "BP")])


@pytest.mark.parametrize(("base", "expected"), [(1400, [X, Y]), (1000, [X])])
def test_a_second_copy_doubts_its_own_issue_only_if_it_would_change_it(base, expected):
    played = run(day().update(D1, "08:00", X, base, B=lambda frame: frame.replace(subject(X), subject(Y))))
    assert (doubted(played), issue(played).anomalies) == (expected, (played.findings.raised[0].id,))


def test_a_dispute_over_the_flag_outlasts_midnight_and_not_the_mornings_batches():
    tape = edit(night(), "18:00", B=lambda frame: frame.replace(b"LC  1", b"LC  2"))
    tape.add(ns(D1, "18:01"), 401, bp(D2, 1100), subject(X)).morning(D2)
    assert doubted(run(tape, settings=PRODUCTION, until=ns(D2, "07:15")), D2) == [X]
    assert doubted(run(tape, settings=PRODUCTION), D2) == []


@pytest.mark.parametrize(
    ("flagged_at", "expected"),
    [((), []), (("07:40:30",), CODES), (("07:41:30",), CODES)],
)
def test_a_feed_that_becomes_a_production_one_doubts_its_past_if_any_of_it_was_a_test(flagged_at, expected):
    tape = day(until="07:45").flag_test(D1, *flagged_at).update(D1, "07:40:40", X, 1100)
    entries, rules = run(tape).entries, FeedRules("f")
    rules.fold([one for one in entries if one.at * 10**6 < ns(D1, "07:42")], FeedProfile(), Source.LIVE)
    rules.fold(entries, load_settings(text=PRODUCTION), Source.LIVE)
    assert [one.code for one in rules.drain().issues if one.quality != "ok"] == expected


def test_an_unnumbered_message_on_one_line_may_be_older_than_a_numbered_one_on_the_other():
    tape = day().update(D1, "08:00", X, 1100).update(D1, "08:00:01", X, 1200, blank=True, lose="A")
    assert outcome(run(tape)) == (1200, [("disputed", "BP")])


def test_test_messages_of_two_groups_are_outranked_by_time_and_not_by_number():
    other = Tape(2).open(D1, "06:00", "08:20", end=False).flag_test(D1, "07:50:30")
    tapes = flagged(1400).update(D1, "08:05", X, 1100), other.update(D1, "07:50:40", X, 1500)
    assert outcome(run(*tapes, settings=PRODUCTION, until=ns(D1, "08:04"))) == (1000, [("set_aside", "BP")])
    assert outcome(run(*tapes, settings=PRODUCTION)) == (1100, [])


def test_an_unnumbered_test_message_on_a_slow_line_is_doubted_though_the_flag_has_ended():
    tape = day(blank="issue", lag=30).flag_test(D1, "08:00:30").update(D1, "08:01:20", X, 1400, lose="A")
    assert reasons(run(tape, settings=PRODUCTION)) == [("set_aside", "BP")]


def test_a_late_copy_of_an_older_flag_does_not_end_a_dispute_over_the_flag():
    tape = edit(day(), "08:00:30", B=lambda frame: frame.replace(b"LC  1", b"LC  2"))
    edit(tape, "07:59:30", delay=65).update(D1, "07:59:40", Y, 1100).update(D1, "08:00:40", X, 1400)
    assert doubted(run(tape, settings=PRODUCTION)) == [X]


def test_what_comes_before_the_days_first_flag_is_doubted_if_that_says_test():
    tape = edit(
        night().update(D2, "07:05", X, 1400), "07:10", on=D2, tag=lc(b"1").replace(b"LC  1", b"LC  2")
    )
    assert doubted(run(tape, settings=PRODUCTION, until=ns(D2, "07:15")), D2) == [X]


def test_a_feed_that_becomes_a_production_one_trusts_the_next_real_message():
    tape = day(until="07:45").flag_test(D1, "07:40:30").update(D1, "07:40:40", Y, 1100)
    tape.update(D1, "07:42:10", X, 1100)
    entries, rules = run(tape).entries, FeedRules("f")
    rules.fold([one for one in entries if one.at * 10**6 < ns(D1, "07:42")], FeedProfile(), Source.LIVE)
    rules.fold(entries, load_settings(text=PRODUCTION), Source.LIVE)
    assert [doubt.tag for one in rules.drain().issues if one.code == X for doubt in one.doubts] == ["II"]


def test_disputes_on_two_groups_at_once_are_two_anomalies():
    altered = {"B": lambda frame: frame.replace(b"11000000", b"11100000")}
    copies = [
        day().update(D1, "08:00", X, 1100, **altered),
        opened(2).update(D1, "08:00", Y, 1100, **altered),
    ]
    rivals = [opened(n).update(D1, "08:00:01", code, 1200) for n, code in ((2, X), (3, Y))]
    unordered = [day().update(D1, "08:00", X, 1100).update(D1, "08:00:00.1", Y, 1100), *rivals]
    assert run(*copies).kinds == run(*unordered).kinds == ["line_mismatch"] * 2


def test_a_second_test_message_does_not_clear_the_first_while_the_issue_has_no_price():
    tape = opened().batch(D1, "07:38", "II", D1).update(D1, "07:39", X, 1100, delay=300)
    tape.flag_test(D1, "07:41:30").update(D1, "07:41:40", X, 1400).update(D1, "07:41:50", X, 1100)
    assert outcome(run(tape, settings=PRODUCTION)) == (1100, [("set_aside", "BP")])
