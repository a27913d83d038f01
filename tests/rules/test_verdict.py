from datetime import date

import pytest

from flex_schemas.records import Source
from flex_streams.rules import FeedRules
from tests.support.core import differences_from_truth, run_datagrams, run_scenario
from tests.support.days import SHORT_DAY, lossy_day
from tests.support.traffic import at, control

SECOND_DAY = date(2025, 6, 4)


def history(faults=(), events=(), *, declared=True, **keys):
    """Each change of the second day's verdict, as `day-hour:minute status basis`."""
    scenario = {"days": 2, "timetable": SHORT_DAY, "faults": faults, "events": events, **keys}
    run = run_scenario(scenario, declared=declared)
    rules, told = FeedRules("f"), {}
    for entry in run.entries:
        rules.fold([entry], run.profile, Source.SIMULATED)
        status = rules.status()
        if (verdict := status.verdict(SECOND_DAY)) and (told or verdict.status != "pending"):
            state = f"{verdict.status} {verdict.basis}"
            if not told or state != list(told.values())[-1]:
                told[len(told), f"{status.as_of:%d-%H:%M}"] = state
    return [f"{when} {state}" for (_, when), state in told.items()], run


def test_the_evening_makes_a_day_complete_and_the_morning_takes_over():
    assert history()[0] == ["03-08:37 complete evening", "04-07:40 complete morning"]


def test_no_anomaly_does_not_make_a_day_complete():
    run = run_datagrams([at(0, "A", control(1, 900, "start")), at(60, "A", control(2))])
    assert (run.kinds, run.verdicts) == ([], ["pending"])


def test_a_late_fill_heals():
    told, run = history([{"kind": "delay", "day": 2, "tag": "BP", "skip": 2, "seconds": 300}])
    assert told[-2:] == ["04-07:40 damaged morning", "04-07:45 complete morning"]
    assert run.resolved == run.kinds == ["sequence_gap"]
    assert {issue.quality for issue in run.issues.values()} == {"ok"}


def test_a_whole_batch_that_comes_late_heals():
    told, run = history(
        [{"kind": "delay", "day": 2, "batch": "base_price", "until": "08:00", "seconds": 300}]
    )
    assert told[-1] == "04-07:45 complete morning"
    assert run.resolved == run.kinds == ["sequence_gap"]


def test_a_whole_resend_heals():
    told, run = history(
        [{"kind": "drop", "day": 2, "tag": "BP"}], [{"kind": "resend", "day": 2, "at": "08:00"}]
    )
    assert told[-2:] == ["04-07:40 damaged morning", "04-08:00 complete morning"]
    assert run.resolved == run.kinds == ["sequence_gap"]


def test_the_morning_heals_the_evening():
    told, run = history([{"kind": "drop", "day": 1, "at": "08:35", "tag": "BP"}])
    assert (told[0], told[-1]) == ("03-08:37 damaged evening", "04-07:40 complete morning")
    assert run.verdicts == ["complete"] * 3
    assert run.resolved == ["sequence_gap"]


def test_a_loss_after_the_batches_may_have_been_an_update():
    told, run = history([{"kind": "drop", "day": 2, "at": "08:00", "group": 2}])
    assert told[-1] == "04-08:01 damaged morning"
    assert {issue.quality for key, issue in run.issues.items() if key[0] == SECOND_DAY} == {"suspect"}
    assert run.verdicts == ["complete", "damaged", "complete"]


def test_a_loss_on_a_group_with_no_limits_damages_nothing():
    assert history([{"kind": "drop", "day": 2, "at": "08:00", "group": 3}])[0] == history()[0]


def test_a_silent_carrier_suspends_the_verdict():
    told, _ = history([{"kind": "silence", "day": 2, "at": "08:00", "until": "08:10", "group": 2}])
    assert [line.split()[1] for line in told[-2:]] == ["pending", "complete"]


def test_an_overdue_batch_counts_only_where_the_settings_expect_it():
    faults = [{"kind": "missing_batch", "day": 2, "batch": "base_price", "until": "08:00"}]
    assert history(faults)[0][-1].endswith("pending evening")
    assert history(faults, declared=False)[0] == ["03-08:37 complete evening"]


def test_a_loss_with_no_numbers_shows_in_the_issues():
    run = run_scenario({"wire": {"blank_sequences": True}, "faults": [{"kind": "drop", "tag": "BP"}]})
    assert (run.kinds, run.verdicts) == (["issue_incomplete"], ["damaged", "complete"])


def test_coming_in_after_the_batches_leaves_the_day_incomplete():
    run = run_scenario({"faults": [{"kind": "late_join", "at": "09:00"}]})
    assert (set(run.kinds), run.verdicts) == ({"late_join"}, ["pending", "complete"])


@pytest.mark.parametrize("seed", range(60))
def test_whatever_is_lost_nothing_wrong_is_vouched_for(seed):
    run = run_scenario(lossy_day(seed), declared=seed % 2 == 0)
    complete = {verdict.business_day for verdict in run.findings.verdicts if verdict.status == "complete"}
    assert differences_from_truth(run, only_ok=True) == []
    assert [key for key in differences_from_truth(run) if key[0] in complete] == []
    assert {issue.quality for key, issue in run.issues.items() if key[0] in complete} <= {"ok"}
    assert not {"issue_incomplete", "price_inconsistent", "universe_shift"} & set(run.kinds)
