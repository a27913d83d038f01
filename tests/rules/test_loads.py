"""What a load of prices answers for, and what is newer than it."""

import pytest

from flex_schemas.markers import Price
from flex_schemas.records import Source
from flex_streams.rules import FeedRules
from flex_streams.rules._words import duties
from flex_streams.rules.evidence import operators
from tests.rules.edits import edit, opened, unsent
from tests.rules.test_holes import day, issue, reasons, verdict
from tests.rules.test_issues import fold
from tests.rules.test_operators import Operator, X, lists, play, prices, state, trail, two_days
from tests.support.core import run_datagrams
from tests.support.tape import CODES, D1, D2, lc, ns, run, subject
from tests.support.traffic import at, control, information


def disputed(frame):
    return frame.replace(b"11000000", b"11100000")


#: Each befalls the prices at 07:50.
FAULTS = {
    "a dispute": (lambda: prices().update(D1, "07:50", X, 1100, B=disputed), "pending"),
    "no end": (
        lambda: unsent(prices().batch(D1, "07:50", "BP", D1, codes=[CODES[0]]), "07:50:00.02"),
        "damaged",
    ),
    "a gap in a batch": (lambda: prices().batch(D1, "07:50", "BP", D1, lose=[X]), "damaged"),
    "a gap": (lambda: prices().update(D1, "07:50", X, 1100, lose="AB"), "damaged"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_load_answers_for_an_earlier_fault_and_not_for_a_later_one(fault):
    tape, status = FAULTS[fault]
    after, before = (play(lists(), tape(), Operator().load(when)) for when in ("08:00", "07:45"))
    assert (state(after), after.verdicts) == ((1200, "ok", "a"), ["complete"])
    assert (state(before)[1], before.verdicts) == ("suspect", [status])


def test_a_batch_that_never_closes_may_have_gone_on_after_a_load():
    assert state(play(lists(), FAULTS["no end"][0](), Operator().load("07:51"))) == (1200, "suspect", "a")


@pytest.mark.parametrize(("when", "status"), [("08:00", "complete"), ("07:39", "pending")])
def test_a_load_answers_for_an_earlier_batch_with_no_start(when, status):
    assert play(lists(), unsent(prices(), "07:40:00"), Operator().load(when)).verdicts == [status]


@pytest.mark.parametrize(("when", "status"), [("08:00", "complete"), ("07:39", "damaged")])
def test_a_load_answers_for_an_earlier_batch_that_left_out_most_prices(when, status):
    operator = Operator().load(when, codes=CODES[:3])
    assert play(lists(), prices(codes=CODES[:3]), operator).verdicts == [status]


@pytest.mark.parametrize("flaw", ["07:38:00", "07:38:00.21"])
def test_a_load_answers_for_no_flaw_of_the_list(flaw):
    assert play(unsent(lists(), flaw), opened(2), Operator().load("08:00")).verdicts != ["complete"]


@pytest.mark.parametrize(("lost_at", "quality"), [("07:50", "ok"), ("08:05", "suspect")])
def test_an_undeclared_group_of_lists_may_have_lost_a_first_price_after_a_load(lost_at, quality):
    tape = lists().update(D1, lost_at, X, 1100, lose="AB").batch(D1, "08:10", "II", D1)
    assert state(run(tape, Operator().load("08:00"))) == (1200, quality, "a")


@pytest.mark.parametrize(("when", "expected"), [("08:00:00.0002", 1200), ("07:59:59.9999", 1100)])
def test_a_load_and_a_price_of_one_moment_keep_their_order(when, expected):
    tape = prices().update(D1, "08:00", X, 1100)
    assert state(play(lists(), tape, Operator().load(when)))[:2] == (expected, "ok")


def test_a_load_is_named_until_its_last_price_is_replaced():
    tape = prices().update(D1, "08:05", X, 1100).update(D1, "08:10", CODES[0], 1100)
    played, rules, named = (
        play(lists(), tape, Operator().load("08:00", codes=[X, CODES[0]])),
        FeedRules("f"),
        [],
    )
    for until in ("08:01", "08:06", "08:11"):
        rules.fold(played.entries, played.profile, Source.LIVE, until_ms=ns(D1, until) // 10**6)
        found = rules.status().verdict()
        named.append((found.reasons[-1].startswith("Sato"), len(found.anomalies)))
    assert named == [(True, 1), (True, 1), (False, 0)]


def test_the_verdict_says_that_a_load_stands_in():
    (verdict,) = play(lists(), opened(2), Operator().load("08:00")).findings.verdicts
    assert verdict.reasons[0] == (
        "The issue information batches closed whole, and a load stands in for the base prices."
    )


def test_a_morning_load_that_stands_in_says_why_it_doubts_an_evening_price():
    played = play(*two_days(True, ()), Operator().load("08:00", day=D2, on=D2))
    (doubt,) = played.issues[D2, "XTKS", CODES[-1]].doubts
    assert (doubt.reason, doubt.tag, doubt.evidence, doubt.anomaly.partition("/")[0]) == (
        "omitted",
        "BP",
        "The load that stands in for the morning's batch left out its BP.",
        "schedule_missed",
    )


@pytest.mark.parametrize(
    ("new", "limits", "kind"),
    [(True, (250, 4000), "new_listing"), (True, (700, 1300), "normal"), (False, (250, 4000), "unverified")],
)
@pytest.mark.parametrize("when", ["07:10:00.5", "07:10:05"])
def test_a_fourfold_limit_is_a_centre_price_only_for_a_new_listing(new, limits, kind, when):
    given = (Price("XTKS", "7203", "1000", *map(str, limits), 1),)
    operator = Operator().give(when, "load", "a", business_day=D1, prices=given)
    frames = [control(1, 900, "start"), information(2, newly_listed=new)]
    played = run_datagrams(
        sorted([*(at(n, "A", one) for n, one in enumerate(frames)), *operator.datagrams()])
    )
    assert played.issues[D1, "XTKS", "7203"].limit_kind == kind


def test_a_refusal_says_what_could_be_done_instead():
    operator = Operator().load("08:00", codes=[X]).give("08:01", "withdraw", "b", target="c")
    played = play(
        lists(),
        prices(),
        operator.load("08:02", id="d", day=D2.replace(day=5)).load("08:03", id="e", codes=()),
    )
    assert trail(played) == [
        "It was refused: there is no such load to withdraw, only a.",
        "It was refused: prices can be loaded only for 2025-06-03 and 2025-06-04.",
        "It was refused: it holds no price that can be kept.",
    ]


def test_a_restart_at_any_entry_keeps_loads_and_withdrawals():
    codes = CODES[4:7]
    tapes = opened(until="07:48").batch(D1, "07:38", "II", D1, codes=codes), opened(2, until="07:48")
    tapes[1].batch(D1, "07:40", "BP", D1, codes=codes).update(D1, "07:46", X, 1100)
    operator = Operator().load("07:42", codes=codes).load("07:43", 1250, codes, id="b", width=77)
    played = play(*tapes, operator.give("07:44", "withdraw", "c", target="b"))
    assert fold(played.entries, played.profile, 1, restoring=True) == fold(played.entries, played.profile, 1)


def test_the_mornings_batch_does_not_omit_a_price_loaded_after_it():
    played = play(*two_days(True, CODES), Operator().load("08:00", day=D2, on=D2))
    assert state(played, day=D2) == (1200, "ok", "a")


def test_inputs_past_those_remembered_still_take_effect(monkeypatch):
    monkeypatch.setattr(operators, "_MOST_REMEMBERED", 1)
    operator = Operator().load("08:00").load("08:01", 1250, id="b").give("08:02", "withdraw", "c", target="b")
    assert state(play(lists(), prices(), operator)) == (1200, "ok", "a")


def test_a_later_loss_on_a_group_that_does_not_send_the_issue_leaves_its_loaded_price_alone():
    other = day(2, codes=CODES[10:]).update(D1, "08:05", CODES[10], 1100, lose="AB")
    played = run(day(codes=CODES[:10]), other, Operator().load("08:00"))
    assert (state(played), state(played, CODES[10])) == ((1200, "ok", "a"), (1200, "suspect", "a"))


def test_a_declared_group_of_lists_has_lost_no_price_after_a_load():
    tape = lists().update(D1, "08:05", X, 1100, lose="AB")
    assert reasons(play(tape, opened(2), Operator().load("08:00"))) == [("lost", "II")]


def test_a_loaded_issue_keeps_its_doubt_on_routing():
    routing = opened(3).batch(D1, "07:41", "MG", D1).lose(D1, "07:50", "07:51")
    assert reasons(play(lists(), prices(), routing, Operator().load("08:00"))) == [("lost", "MG")]


def test_the_mornings_list_does_not_omit_a_price_loaded_in_the_evening():
    played = play(*two_days(False, ()), Operator().load("17:50", day=D2), until=ns(D2, "07:39"))
    assert state(played, day=D2) == (1200, "ok", "a")


def test_a_morning_load_over_the_evenings_prices_gives_the_mornings_basis():
    played = play(*two_days(True, ()), Operator().load("08:00", day=D2, on=D2))
    assert played.findings.verdicts[-1].basis == "morning"


def test_repeats_make_no_new_revision_of_an_issue_that_has_had_a_load():
    once, operator = prices().update(D1, "08:00", X, 1100), Operator().load("07:45")
    before = issue(play(lists(), once, operator)).revision
    resent = lists().batch(D1, "07:50", "II", D1).batch(D1, "07:52", "II", D1)
    assert issue(play(resent, once.update(D1, "08:05", X, 1100), operator)).revision == before


def test_a_fourfold_limit_is_no_centre_price_for_an_issue_with_no_information():
    given = (Price("XTKS", X, "1000", "250", "4000", 1),)
    played = play(opened(), prices(), Operator().give("08:00", "load", "a", business_day=D1, prices=given))
    assert issue(played).limit_kind == "unverified"


def test_a_loaded_limit_must_be_on_a_tick_of_its_own_table():
    assert reasons(play(lists(), prices(), Operator().load("08:00", 2999, width=500))) == [("invalid", "BP")]


def test_a_loaded_price_is_not_held_to_a_stocks_width_if_the_issue_is_classed_as_a_bond():
    tape = edit(lists(), "07:38:00.06", about=subject(X).replace(b"0111", b"0211"))
    played = play(tape, opened(2), Operator().load("08:00", width=77))
    assert [issue(played, code).limit_kind for code in (X, CODES[0])] == ["normal", "unverified"]


def test_a_withdrawal_with_no_load_at_all_offers_none():
    played = play(lists(), prices(), Operator().give("08:01", "withdraw", "b", target="c"))
    assert trail(played) == ["It was refused: there is no such load to withdraw."]


def test_a_flood_of_gaps_in_a_batch_after_a_load_doubts_only_the_prices_that_it_lost():
    played = play(lists(), prices(lose=CODES[1::2]), Operator().load("07:39", codes=CODES))
    assert (state(played), state(played, CODES[0])) == ((1200, "suspect", "a"), (1000, "ok", None))


@pytest.mark.parametrize("evening_prices", [True, False])
def test_a_load_does_not_hide_a_list_that_left_out_most_issues(evening_prices):
    one, two = two_days(evening_prices, ())
    left_out = range(ns(D2, "07:38:00.035"), ns(D2, "07:38:00.205"))
    one.messages = [message for message in one.messages if message["when"] not in left_out]
    found = verdict(play(one, two, Operator().load("08:00", day=D2, on=D2)), D2)
    assert (found.status, found.reasons[0]) == ("pending", "Most issues lack II or a base price.")


def test_two_overdue_batches_of_one_kind_are_named_once():
    assert duties(["base_price", "base_price"]) == "the base price batch"


def test_a_load_stands_in_for_a_declared_batch_before_it_is_overdue():
    played = play(lists(), opened(2), Operator().load("07:39"), until=ns(D1, "07:39:50"))
    assert played.verdicts == ["complete"]


def test_a_load_waits_a_moment_for_an_undeclared_groups_list():
    tapes = lists(), opened(2), Operator().load("07:38:01")
    found = verdict(run(*tapes, until=ns(D1, "07:38:02")))
    assert (found.status, found.reasons[0]) == ("pending", "Another group may yet list its issues.")
    assert run(*tapes).verdicts == ["complete"]


def test_a_load_answers_for_the_unclosed_batch_of_an_undeclared_group_that_has_sent_prices_before():
    one, two = two_days(False, ())
    two.add(ns(D2, "07:40"), 906, lc(b"1"))
    played = run(one, two, Operator().load("07:40:01", day=D2, on=D2), until=ns(D2, "07:40:02"))
    assert verdict(played, D2).status == "complete"
