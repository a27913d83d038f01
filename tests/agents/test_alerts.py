"""Each anomaly has a series of its own, and so pages by itself."""

from datetime import datetime, timedelta

import pytest
from msgspec.structs import replace

from flex_schemas import jst
from flex_schemas.records import Acknowledgement, AnomalyKind, Severity
from flex_streams.agents._alerts import ACTIONS, MOST_OF_A_KIND, alerts, next_verdict
from flex_streams.settings import FeedProfile
from tests.support.core import run_scenario
from tests.support.days import SHORT_DAY

NOW = datetime(2026, 1, 5, 8, tzinfo=jst.JST)


@pytest.fixture(scope="module")
def morning():
    faults = [
        {"kind": "drop", "tag": "II", "skip": 3},
        {"kind": "wrong_price"},
        {"kind": "line_down", "at": "08:00", "group": 1},
        {"kind": "missing_batch", "batch": "multicast_group"},
    ]
    return run_scenario(
        {"date": "2026-01-05", "market": {"size": 20}, "timetable": SHORT_DAY, "faults": faults}
    ).findings


def test_every_kind_that_can_page_says_what_to_do():
    assert set(AnomalyKind) - set(ACTIONS) == {AnomalyKind.OPERATOR_INPUT, AnomalyKind.UNKNOWN}


def test_a_missing_batch_pages_beside_an_earlier_anomaly(morning):
    found = {page.kind: page for page, _ in alerts(morning.raised, NOW)}
    price = next(one for one in morning.raised if one.kind == "price_inconsistent")
    assert {kind: page.subject for kind, page in found.items()} == {
        "sequence_gap": "group 001",
        "price_inconsistent": f"issue XTKS/{price.code}",
        "line_down": "line 239.255.20.1:51000 of group 001",
        "schedule_missed": "group 003",
    }
    assert "flexbus load-prices" in found["schedule_missed"].action


def test_an_anomaly_that_grows_does_not_page_again(morning):
    small = replace(morning.raised[0], exchange="XTKS", code="7203", count=1)
    grown = replace(small, exchange=None, code=None, business_day=None, count=9, revision=2, message="More.")
    assert list(alerts([small], NOW)) == list(alerts([grown], NOW)) != []


def test_an_acknowledgement_stops_one_page_until_its_time(morning):
    first, second = morning.raised[:2]
    known = replace(
        first, acknowledgement=Acknowledgement("a", "sato", "known", NOW, NOW + timedelta(hours=1))
    )
    assert [page.id for page, _ in alerts([known, second], NOW)] == [second.id]
    assert len(list(alerts([known, second], NOW + timedelta(hours=1)))) == 2


def test_information_never_pages_and_nor_does_an_operators_trail(morning):
    trail = replace(morning.raised[0], kind=AnomalyKind.OPERATOR_INPUT)
    assert not list(alerts([trail, replace(morning.raised[0], severity=Severity.INFO)], NOW))


def test_a_flood_is_bounded_and_hides_no_other_kind(morning):
    first, other = morning.raised[:2]
    flood = [replace(first, id=f"gap/{n}", raised_at=NOW + timedelta(seconds=n)) for n in range(500)]
    found = {page.id: count for page, count in alerts([other, *flood], NOW)}
    assert len(found) == MOST_OF_A_KIND + 2
    assert (found[other.id], found["gap/499"], found[""]) == (1, 1, 500 - MOST_OF_A_KIND)


@pytest.mark.parametrize(
    ("moment", "day"),
    [("05T08:00", 6), ("05T23:59", 6), ("06T07:09", 6), ("06T07:10", None), ("04T12:00", 5)],
)
def test_the_next_verdict_is_on_the_day_that_has_yet_to_start(morning, moment, day):
    status = replace(morning.status, as_of=datetime.fromisoformat(f"2026-01-{moment}+09:00"))
    verdict = next_verdict(status, FeedProfile().timetable.start)
    assert (verdict and verdict.business_day.day) == day
