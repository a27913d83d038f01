"""`cut --anomaly`. With `-s`, this prints the size of each scenario's cut."""

from pathlib import Path

import pytest

from flex_schemas.capture import Capture
from flex_simulator import load_scenario, shipped_scenarios, simulate
from flexbus._cutting.shrink import shrink
from flexbus._cutting.survey import findings_of
from flexbus.testing import NotSeen
from tests.cutting.support import DAY, OUT, save, save_short_day, small, survey
from tests.simulator.days import MONDAY
from tests.support.days import lossy_day

LOST_PRICE = {"kind": "drop", "tag": "BP", "code": "7203", "count": 1}


@pytest.mark.usefixtures("flexbus")
@pytest.mark.parametrize("name", [name for name in shipped_scenarios() if load_scenario(name).expect])
def test_each_scenario_shrinks_to_its_anomaly_alone(name):
    save(simulate(name, size=12, date=load_scenario(name).date or MONDAY))
    day = survey()
    wanted = {one.kind: one for one in day.findings.raised}
    assert wanted.keys() == {one.kind for one in load_scenario(name).expect if one.count}
    for anomaly in wanted.values():
        cut = shrink(day, anomaly)
        (found,) = findings_of(cut.datagrams, cut.profile).raised
        print(f"{name}: {anomaly.kind} in {len(cut.datagrams)} of {day.capture.stats.datagrams} packets")
        for field in ("kind", "severity", "group", "code"):
            assert getattr(found, field) == getattr(anomaly, field)
        assert len(cut.datagrams) <= 50 or anomaly.kind == "universe_shift"  # which spans two lists


def test_the_chosen_loss_is_kept_and_the_others_are_mended(flexbus):
    others = [
        {"kind": "drop", "tag": "II", "skip": 9, "count": 2},
        {"kind": "corrupt", "tag": "MG", "count": 1},
    ]
    save_short_day(
        size=200, faults=[LOST_PRICE, {"kind": "drop", "tag": "BP", "skip": 3, "count": 4}, *others]
    )
    (wanted,) = (one for one in survey().findings.raised if one.group == 2)
    status, said = flexbus("cut", *DAY, "--anomaly", "sequence_gap", *OUT)
    assert (status, wanted.id in said, "fits 2 anomalies" in said) == (2, True, True)
    assert flexbus("cut", *DAY, "--anomaly", wanted.id, *OUT)[0] == 0
    (found,) = small().findings.raised
    assert (found.kind, set(found.issues)) == ("sequence_gap", set(wanted.issues))
    assert "XTKS/7203" in found.issues
    assert len(list(Capture("small.pcap").datagrams())) <= 50
    assert flexbus("check", "small.pcap", "--expect", "small.toml")[0] == 0
    assert flexbus("check", "day.pcap", "--expect", "small.toml")[0] == 1


def test_damage_among_orders_is_found_though_most_orders_are_left_out(flexbus):
    save(simulate(lossy_day(17), size=3))
    wanted = next(one for one in survey().findings.raised if one.protocol == "mbo" and one.line)
    assert flexbus("cut", *DAY, "--anomaly", wanted.id, *OUT)[0] == 0
    assert [(one.kind, one.group) for one in small().findings.raised] == [(wanted.kind, 17)]


@pytest.mark.kafka
def test_a_cut_is_a_regression_test_for_the_plugin(flexbus, flex_feed):
    save_short_day(faults=[LOST_PRICE])
    flexbus("cut", *DAY, "--anomaly", "sequence_gap", "--anonymize", *OUT)
    flex_feed.replay("small.pcap", expect="small.toml")
    flex_feed.wait_for_issue("7203", quality="missing")
    save(simulate({"timetable": {"close": "08:00", "end": "18:00"}}, date="2026-01-06", size=1))
    with pytest.raises(NotSeen, match=r"expected 1 sequence_gap raised .* found 0"):
        flex_feed.replay("day.pcap", expect=Path("small.toml"))
