"""The plan, the traps, and the truth that clients are held to."""

import json
import signal
from datetime import date

from msgspec.structs import replace

from flex_schemas.records import GroupState, GroupStatus, Mode, Protocol
from tests.chaos.cluster.exchange import Price
from tests.chaos.cluster.plan import SHORT, Part, Point, make_plan
from tests.chaos.cluster.victim import Trap
from tests.chaos.cluster.witness import allowed
from tests.platform.samples import DAY, feed_status

SEED = 3


def test_a_plan_does_every_harm_to_every_part():
    plan = make_plan(50, SEED)
    assert len(plan) == 50
    assert set(SHORT) < set(plan)
    assert plan == make_plan(50, SEED) != make_plan(50, SEED + 1)


def test_only_one_of_two_hosts_that_read_an_order_tears_its_recording(tmp_path):
    point, torn = Point.TORN_RECORDING, []
    (tmp_path / "host.order").write_text(json.dumps({"point": point, "signal": signal.SIGCONT}))
    slow, quick = Trap(tmp_path, Part.HOST), Trap(tmp_path, Part.HOST)
    slow.at(point, lambda: quick.at(point, harm=lambda: torn.append(quick)), harm=lambda: torn.append(slow))
    assert torn == [quick]


def test_a_price_is_untrue_once_the_status_has_passed_a_newer_one():
    prices = [
        Price(date(2026, 1, 2), 1, 90, "evening"),
        Price(DAY, 1, 5, "morning"),
        Price(DAY, 1, 9, "update"),
    ]

    def by(sequence):
        group = GroupStatus(Protocol.TEXT, 1, next(iter(GroupState)), Mode.REAL, 0, sequence, None, ())
        return allowed(prices, replace(feed_status(), groups=(group,)))

    assert [by(5), by(6), by(10)] == [{"evening", "morning", "update"}, {"morning", "update"}, {"update"}]
