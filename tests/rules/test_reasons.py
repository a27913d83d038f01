"""A verdict and a doubt each say why, and name the anomaly that reports it."""

import pytest

from flex_streams.rules.evidence import facts
from tests.rules.edits import declared, edit, opened, unsent
from tests.rules.test_holes import PRODUCTION, X, Y, day, issue, night, verdict
from tests.rules.test_issues import fold
from tests.support.tape import CODES, D1, D2, DECLARED, Tape, ii, lc, ns, run, subject

LOST = "Group 001 lost messages on every line after {}."
BATCH = f"The base price batch for {D1} on group 001"


def listed(**keys):
    return opened(**keys).batch(D1, "07:38", "II", D1)


def kinds(anomalies):
    return [anomaly.partition("/")[0] for anomaly in anomalies]


def told(played):
    found = verdict(played)
    return found.status, *found.reasons, *kinds(found.anomalies)


VERDICTS = {
    "an overdue batch": (
        listed(),
        DECLARED,
        ("pending", "Overdue on group 001: the base price batch.", "schedule_missed"),
    ),
    "an overdue batch in a gap": (
        day().lose(D1, "07:40", "07:40:01"),
        DECLARED,
        (
            "damaged",
            LOST.format("07:39:30"),
            "Group 001 lost the base price batch.",
            "Overdue on group 001: the base price batch.",
            "sequence_gap",
        ),
    ),
    "gaps, in their order": (
        day().lose(D1, "07:50", "07:51").lose(D1, "07:55", "07:56").lose(D1, "08:00", "08:01"),
        "[rules]\nhealth_check_seconds = 200",
        ("damaged", *map(LOST.format, ("07:49:30", "07:54:30", "07:59:30")), *["sequence_gap"] * 3),
    ),
    "an empty batch": (
        day(codes=[]),
        "",
        (
            "pending",
            *(f"The {name} batch for {D1} was empty." for name in ("issue information", "base price")),
        ),
    ),
    "no start": (
        unsent(day(), "07:40:00"),
        "",
        ("pending", f"{BATCH} had no start bracket.", "outside_batch"),
    ),
    "no end": (unsent(day(), "07:40:00.21"), "", ("damaged", f"{BATCH} is not whole.", "batch_incomplete")),
    "most prices left out": (
        listed().batch(D1, "07:40", "BP", D1, codes=CODES[:9]),
        "",
        ("damaged", "Most issues lack II or a base price.", "issue_incomplete"),
    ),
    "a price lost with no number": (
        listed(blank="issue").batch(D1, "07:40", "BP", D1, lose=[X]),
        "",
        ("damaged", "Issues lack II or a base price, which may have been lost unseen.", "issue_incomplete"),
    ),
    "a price whose issue is disputed": (
        edit(day(), "07:40:00.06", A=lambda frame: frame.replace(subject(X), subject(Y))),
        "",
        (
            "pending",
            "Group 001 brought two versions of it by 07:40:00, and nothing shows which is right.",
            "line_mismatch",
        ),
    ),
}


@pytest.mark.parametrize("case", VERDICTS)
def test_a_verdict_gives_its_reasons_and_their_anomalies(case):
    tape, settings, expected = VERDICTS[case]
    assert told(run(tape, settings=settings)) == expected


def test_a_day_with_too_many_issues_says_so(monkeypatch):
    monkeypatch.setattr(facts, "MOST_ISSUES", 10)
    assert told(run(day())) == ("damaged", "There are more issues than can be kept.", "universe_shift")


@pytest.mark.parametrize(
    ("settings", "until", "waits"),
    [
        ("", "07:40:20", True),
        ("", "07:42", False),
        ("[[groups]]\nnumber = 2\ncarries = []", "07:40:20", False),
    ],
)
def test_a_missing_price_is_awaited_briefly_from_an_undeclared_group(settings, until, waits):
    tape = listed().batch(D1, "07:40", "BP", D1, codes=CODES[1:])
    found = verdict(run(tape, opened(2), settings=settings, until=ns(D1, until)))
    waiting = ("pending", ("Issues lack II or a base price, which another group may yet send.",))
    assert (found.status, found.reasons) == waiting if waits else found.status == "complete"


def test_an_awaited_batch_names_its_own_groups_loss_alone():
    other = opened(2).lose(D1, "07:36", "07:37")
    settings = "[rules]\nhealth_check_seconds = 200\n" + DECLARED + "\n[[groups]]\nnumber = 2\ncarries = []"
    played = run(opened().lose(D1, "07:35:10", "07:36"), other, settings=settings, until=ns(D1, "07:37:50"))
    assert verdict(played).anomalies == tuple(one.id for one in played.findings.raised if one.group == 1)


DISPUTED = "Group {} brought two versions of it by {}, and nothing shows which is right."
DOUBTS = {
    "two copies": (
        [day().update(D1, "08:00", X, 1400, B=lambda frame: frame.replace(b"14000000", b"14100000"))],
        "",
        ("disputed", DISPUTED.format("001", "08:00:00"), "line_mismatch"),
    ),
    "two groups": (
        [day().update(D1, "08:00", X, 1100), opened(2).update(D1, "08:00:01", X, 1200)],
        "",
        ("disputed", DISPUTED.format("002", "08:00:01"), "line_mismatch"),
    ),
    "a test": (
        [day().flag_test(D1, "08:00:30").update(D1, "08:00:40", X, 1400)],
        PRODUCTION,
        (
            "set_aside",
            "Group 001 sent another value at 08:00:40 under a test flag, which was set aside.",
            "test_mode",
        ),
    ),
    "an overdue batch with no numbers": (
        [night(blank="issue").batch(D2, "07:38", "II", D2)],
        DECLARED,
        ("unheard", "The base price batch due at 07:40:00 may be lost.", "schedule_missed"),
    ),
}


@pytest.mark.parametrize("case", DOUBTS)
def test_a_doubt_gives_its_evidence_and_its_anomaly(case):
    tapes, settings, expected = DOUBTS[case]
    played = run(*tapes, settings=settings)
    (doubt,) = issue(played, on=played.findings.verdicts[-1].business_day).doubts
    assert (doubt.reason, doubt.evidence, *kinds([doubt.anomaly])) == expected


def test_a_batch_lost_whole_is_damage_though_its_gap_shows_only_after_it_is_overdue():
    prices = opened(2).batch(D1, "07:40", "BP", D1).lose(D1, "07:40", "07:42")
    settings = "[rules]\nhealth_check_seconds = 300\n" + declared(["issue_information"], ["base_price"])
    assert told(run(listed(), prices, settings=settings)) == (
        "damaged",
        "Group 002 lost the base price batch.",
        "Overdue on group 002: the base price batch.",
        "sequence_gap",
        "schedule_missed",
    )


def test_gaps_on_two_groups_come_in_their_order_and_each_names_its_own_issues():
    first = day(codes=CODES[:8]).update(D1, "08:05", X, 1100, lose="AB")
    played = run(first, day(2, codes=CODES[8:]).update(D1, "08:00", CODES[8], 1100, lose="AB"))
    assert verdict(played).anomalies == tuple(one.id for one in played.findings.raised)
    assert [(one.group, one.issue_count) for one in played.findings.raised] == [(2, 12), (1, 8)]


def test_a_running_batch_that_has_lost_something_gives_the_verdict_its_basis():
    tape = unsent(night().morning(D2, lose=[X]), "07:40:00.21", on=D2)
    found = verdict(run(tape, until=ns(D2, "07:40:40")), D2)
    assert (found.status, found.basis) == ("damaged", "morning")


def test_an_issue_that_only_the_mornings_list_left_out_is_counted_once():
    tape = night().batch(D2, "07:38", "II", D2, codes=CODES[8:]).batch(D2, "07:40", "BP", D2)
    assert verdict(run(tape), D2).status == "complete"


@pytest.mark.parametrize(("priced", "status"), [(CODES, "complete"), (CODES[:9], "damaged")])
def test_a_batch_for_tomorrow_leaves_todays_verdict_alone_while_it_runs(priced, status):
    today = listed().batch(D1, "07:40", "BP", D1, codes=priced).add(ns(D1, "08:20"), 900, lc(b"2"))
    evening = Tape(2).open(D1, "17:33").evening(D1, D2)
    assert run(today, evening, until=ns(D1, "17:35:00.005")).verdicts == [status]


def test_a_day_whose_batches_left_out_most_prices_is_pending_while_they_are_resent():
    tape = listed().batch(D1, "07:40", "BP", D1, codes=CODES[:9]).batch(D1, "07:50", "BP", D1)
    assert told(run(tape, until=ns(D1, "07:50:00.05")))[:2] == (
        "pending",
        "Most issues lack II or a base price.",
    )


def test_a_price_that_is_awaited_again_names_the_anomaly_of_its_lack():
    tape = listed().batch(D1, "07:40", "BP", D1, codes=CODES[1:]).batch(D1, "07:45", "MG", D1)
    status, _, anomaly = told(run(tape, opened(2), until=ns(D1, "07:45:10")))
    assert (status, anomaly) == ("pending", "issue_incomplete")


def test_an_anomaly_about_today_is_not_put_right_by_tomorrows_batches():
    tape = day().update(D1, "08:00", X, 1400, B=lambda frame: frame.replace(b"14000000", b"14100000"))
    played = run(tape.add(ns(D1, "08:20"), 900, lc(b"2")).open(D1, "17:33").evening(D1, D2))
    assert (played.kinds, played.resolved) == (["line_mismatch"], [])


def with_a_wrong_isin(tape):
    return tape.add(ns(D1, "07:43"), 401, ii(X, D1, 0).replace(b"JP3633400001", b"JP3633400002"), subject(X))


def test_a_wrong_isin_is_reported_on_an_issue_whose_limit_is_widened():
    played = run(with_a_wrong_isin(day(until="07:45").update(D1, "07:42", X, 1000, upper=2200)))
    assert (issue(played).limit_kind, played.kinds) == ("widened", ["invalid_identifier"])


def test_a_restart_of_the_worker_keeps_the_doubt_on_a_wrong_isin():
    played = run(with_a_wrong_isin(day(until="07:50")).batch(D1, "07:48", "MG", D1))
    assert issue(played).quality == "suspect"
    assert fold(played.entries, played.profile, 3, restoring=True) == fold(played.entries, played.profile, 3)
