"""The short chaos run. `python -m tests.chaos` is the long one."""

import pytest

from tests.chaos.plan import EVERY_POINT, IN_BATCH, Point, make_plan
from tests.chaos.run import Chaos
from tests.support.kafka import own_broker

SEED = 2


@pytest.fixture(scope="module")
def killable_broker():
    with own_broker() as broker:
        yield broker


@pytest.mark.parametrize("kills", [EVERY_POINT, 100, 101])
def test_a_plan_reaches_every_point_and_lands_half_inside_batches(kills):
    points = [point for step in make_plan(kills, SEED) for point in step]
    assert len(points) == kills
    assert set(points) == set(Point)
    assert sum(point in IN_BATCH for point in points) * 2 >= kills
    assert make_plan(kills, SEED) == make_plan(kills, SEED) != make_plan(kills, SEED + 1)


@pytest.mark.kafka
@pytest.mark.timeout(600)
def test_kills_at_every_point_change_nothing(killable_broker, tmp_path):
    chaos = Chaos(killable_broker, tmp_path, SEED, say=print)
    result = chaos.play(make_plan(EVERY_POINT, SEED))
    assert result.complaints() == []
    assert chaos.landings.total() == EVERY_POINT
    assert set(IN_BATCH) <= set(chaos.landings)
    assert all(count for count, _ in result.sizes.values()), result.sizes
    assert result.sizes["events"][1], "no event was sent twice, so no recovery was put to the test"


@pytest.mark.kafka
def test_the_comparison_fails_without_the_position_guard(killable_broker, tmp_path):
    chaos = Chaos(killable_broker, tmp_path, SEED, workers=1, guarded=False)
    result = chaos.play([[Point.BEFORE_OFFSET] for _ in range(6)])
    print(*result.complaints(), sep="\n")
    assert {"issues at their highest revision", "anomaly revisions"} & result.differences.keys()
    assert not {"events", "journal entries"} & result.differences.keys()
