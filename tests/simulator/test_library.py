"""Scenarios against the receiver's rules."""

import tomllib
from datetime import date
from random import Random

import pytest
from msgspec.structs import asdict

from flex_schemas.capture import Capture, write_pcap
from flex_schemas.records import AnomalyKind
from flex_simulator import load_scenario, shipped_scenarios, simulate
from flex_streams.check import check
from flex_streams.sequencer import capture_entries
from flex_streams.settings import FeedProfile
from tests.simulator.days import MONDAY, SHORT, short_day

BATCHES = ["issue_information", "base_price", "cb_base_price", "multicast_group"]


@pytest.fixture
def receive(tmp_path):
    """The anomalies of a simulation, and its issues' last records."""

    def receive(simulation):
        write_pcap(tmp_path / "day.pcap", simulation.datagrams())
        assert not [note for note in simulation.notes if "matched no message" in note]
        profile = FeedProfile.model_validate(tomllib.loads(simulation.settings_toml()))
        issues = {}

        def observe(_, outputs):
            issues.update(
                {(issue.business_day, issue.exchange, issue.code): issue for issue in outputs.issues}
            )

        runs = capture_entries(Capture(tmp_path / "day.pcap"), profile)
        return check(runs, profile, observe=observe, issues=True).anomalies, issues

    return receive


def assert_true(issues, truth):
    assert issues.keys() == truth.keys()
    for key, bodies in truth.items():
        meant = {name: value for body in bodies if body for name, value in asdict(body).items()}
        meant = {name: value for name, value in meant.items() if name not in ("serial", "price_kind")}
        assert {name: getattr(issues[key], name) for name in meant} == meant


def test_every_kind_that_a_recording_can_cause_has_a_scenario():
    not_of_the_exchange = {
        AnomalyKind.BRIDGE_SILENT,
        AnomalyKind.HOST_DOWN,
        AnomalyKind.OPERATOR_INPUT,
        AnomalyKind.UNKNOWN,
    }
    for kind in set(AnomalyKind) - not_of_the_exchange:
        assert {expectation.kind for expectation in load_scenario(kind).expect} == {kind}


@pytest.mark.parametrize("name", shipped_scenarios())
def test_a_shipped_scenario_raises_exactly_what_it_expects(receive, name):
    simulation = simulate(name, size=30, date=load_scenario(name).date or MONDAY)
    anomalies, _ = receive(simulation)
    assert simulation.scenario.differences(anomalies) == []


@pytest.mark.parametrize(("size", "day"), [(1, date(2020, 12, 30)), (3, date(2028, 6, 1)), (200, MONDAY)])
def test_the_demo_ends_with_the_truth_on_any_market_and_date(receive, size, day):
    simulation = simulate("demo", size=size, date=day)
    anomalies, issues = receive(simulation)
    assert simulation.scenario.differences(anomalies) == []
    assert_true(issues, simulation.truth)
    assert {issue.quality for issue in issues.values()} == {"ok"}


def test_the_demo_on_the_real_day(receive, shared_data):
    lists = {"issues": shared_data / "data_j_2020-12-30.xls", "prices": shared_data / "prices_2021-05-14.csv"}
    simulation = simulate("demo", date=date(2021, 5, 14), **lists)
    anomalies, issues = receive(simulation)
    assert simulation.scenario.differences(anomalies) == []
    assert_true(issues, simulation.truth)


def flipped(seed):
    """Five faultless days, with each guess about the feed decided by the seed."""
    choose = Random(seed).choice
    carried = choose([[BATCHES], [[batch] for batch in BATCHES], [BATCHES[:1], BATCHES[1:3], BATCHES[3:]]])
    background = [{"number": 8, "traffic": 20}, {"number": 17, "protocol": "mbo", "traffic": 20}]
    return {
        "seed": seed,
        "date": choose(["2020-12-28", "2021-04-27", "2022-03-30", "2025-04-30", "2025-12-26"]),
        "days": 5,
        "market": {"size": 25},
        "timetable": SHORT,
        "groups": [{"number": n, "carries": c} for n, c in enumerate(carried, 1)] + choose([[], background]),
        "network": {
            "lag_seconds": choose([-0.05, 0, 0.05]),
            "jitter_seconds": 0.1,
            "loss": choose([0.01, 0.1]),
        },
        "wire": {
            "layout": choose(["2019", "19.5"]),
            "control_length": choose([12, 15]),
            "control_time": choose(["by_type", "none", "minutes", "seconds", "milliseconds"]),
            "blank_sequences": choose([False, True]),
            "numbered_controls": choose([False, True]),
            "bond_prices": choose([False, True]),
            "lateness_seconds": choose([0, 50]),
        },
        "events": [
            {"kind": "listing", "day": 2, "at": "07:44"},
            {"kind": "widened_limit", "day": 2, "side": choose(["upper", "lower"])},
            {"kind": "supervision", "day": 3, "status": "to_be_delisted"},
            {"kind": "base_price", "day": 3, "at": "07:47"},
            {"kind": "ex_dividend", "day": 4},
            {"kind": "delisting", "day": 5},
            *choose([[], [{"kind": "resend", "at": "07:45"}]]),
        ],
    }


@pytest.mark.parametrize("seed", range(20))
def test_a_hundred_faultless_days_raise_nothing_and_end_with_the_truth(receive, seed):
    simulation = simulate(flipped(seed))
    anomalies, issues = receive(simulation)
    assert simulation.scenario.differences(anomalies) == []
    assert_true(issues, simulation.truth)


NEAR_MISSES = {
    "health_check_missing": {
        "wire": {"control_time": "none"},
        "faults": [{"kind": "delay", "at": "07:45", "group": 1, "seconds": 25}],
    },
    "sequence_gap": {
        "faults": [{"kind": "reorder", "tag": "BP"}, {"kind": "drop", "line": "A", "tag": "II"}]
    },
    "malformed_message": {"faults": [{"kind": "unknown_tag", "tag": "BP"}]},
    "sequence_reset": {"faults": [{"kind": "duplicate", "tag": "II", "seconds": 3}]},
    "late_join": {"faults": [{"kind": "late_join", "at": "07:34:59"}]},
    "line_down": {"faults": [{"kind": "line_down", "at": "07:39:30", "until": "07:40:30"}]},
    "line_mismatch": {"faults": [{"kind": "delay", "line": "B", "rate": 1, "seconds": 3}]},
    "outside_communication": {"faults": [{"kind": "duplicate", "at": "07:54", "group": 1, "count": 2}]},
    "outside_batch": {"events": [{"kind": "base_price", "at": "07:45"}]},
    "batch_incomplete": {"faults": [{"kind": "stall", "tag": "II", "skip": 5, "until": "07:38:50"}]},
    "schedule_missed": {"faults": [{"kind": "stall", "until": "07:36:20"}]},
    "test_mode": {"faults": [{"kind": "test_flag"}]},
    "clock_skew": {"faults": [{"kind": "clock_skew", "seconds": 8}]},
    "wrong_business_day": {"date": "2025-12-30"},
    "price_inconsistent": {"events": [{"kind": "widened_limit"}, {"kind": "listing"}]},
    "issue_incomplete": {"wire": {"bond_prices": False}},
    "invalid_identifier": {"events": [{"kind": "listing", "code": "9Y9Y5"}]},
    "unknown_value": {"wire": {"layout": "2019"}, "events": [{"kind": "supervision"}]},
    "universe_shift": {"events": [{"kind": "listing", "day": 2, "count": 3}]},
    "shared batches": {"groups": [{"number": number, "carries": BATCHES} for number in (1, 2)]},
    "one line": {"network": {"lines": 1}},
}


@pytest.mark.parametrize("name", NEAR_MISSES)
def test_a_near_miss_raises_nothing(receive, name):
    simulation = short_day(**NEAR_MISSES[name])
    anomalies, issues = receive(simulation)
    assert simulation.scenario.differences(anomalies) == []
    assert_true(issues, simulation.truth)
