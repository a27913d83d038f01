import pytest

from flex_simulator import simulate
from flex_streams.settings import load_settings
from tests.support.core import differences_from_truth, run_datagrams, run_scenario
from tests.support.days import SHORT_DAY, awkward_day


def assert_faultless(run):
    assert [anomaly.message for anomaly in run.findings.anomalies] == []
    assert set(run.verdicts) == {"complete"}
    assert differences_from_truth(run) == []


@pytest.mark.parametrize("seed", range(100))
def test_a_faultless_day_whatever_our_guesses_and_the_lines(seed):
    assert_faultless(run_scenario(awkward_day(seed), declared=seed % 2 == 0))


@pytest.mark.parametrize(("first", "last"), [("2019-04-25", "2019-05-08"), ("2025-12-29", "2026-01-06")])
def test_golden_week_and_new_year(first, last):
    run = run_scenario({"date": first, "days": 3, "timetable": SHORT_DAY, "production": True})
    assert_faultless(run)
    assert str(run.findings.verdicts[-1].business_day) == last


def test_the_real_day(shared_data):
    lists = {"issues": shared_data / "data_j_2020-12-30.xls", "prices": shared_data / "prices_2021-05-14.csv"}
    simulation = simulate({"date": "2021-05-14"}, **lists)
    run = run_datagrams(simulation.datagrams(), load_settings(text=simulation.settings_toml()))
    run.simulation = simulation
    assert_faultless(run)
    assert run.findings.verdicts[0].issue_count == 4088
