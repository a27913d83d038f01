"""A bridge that was down does not know what it missed until each group is heard, or is repaired."""

from datetime import date, time

import pytest

from flex_schemas import jst
from flex_schemas.addresses import CLOCK_ADDRESS, DEFAULT_PORT
from flex_schemas.capture import Datagram
from flex_schemas.markers import Rejoin, encode_marker
from flex_simulator import simulate
from flex_streams.settings import load_settings
from tests.support.core import run_datagrams

DAY = date(2026, 1, 6)


def at(clock, day=DAY):
    return jst.ns_at(day, time.fromisoformat(clock))


def verdicts(down, up, until, *, events=(), day=DAY, declared=True):
    """The verdicts on `day` and after, at `until`."""
    simulation = simulate({"days": 2, "events": list(events)}, date=DAY, size=20, seed=1)
    sent = list(simulation.datagrams())
    down, up, until = at(down, day), at(up, day), at(until, day)
    rejoin = Datagram(up, CLOCK_ADDRESS, DEFAULT_PORT, encode_marker(Rejoin(down)))
    heard = [*(one for one in sent if one.time_ns < down), rejoin]
    heard += [one for one in sent if up < one.time_ns < until]
    run = run_datagrams(heard, load_settings(text=simulation.settings_toml() if declared else ""))
    return [verdict.status for verdict in run.findings.verdicts if verdict.business_day >= day], run.kinds


def test_a_restart_is_pending_until_the_next_health_check_shows_no_loss():
    assert verdicts("10:00:05", "10:00:15", "10:00:50") == (["pending"], [])
    assert verdicts("10:00:05", "10:00:15", "10:01:05") == (["complete"], [])


def test_a_price_missed_during_a_restart_is_never_under_a_complete_verdict():
    events = [{"kind": "base_price", "code": "7203", "at": "10:00:10"}]
    assert verdicts("10:00:05", "10:00:15", "10:00:50", events=events)[0] == ["pending"]
    assert verdicts("10:00:05", "10:00:15", "10:01:05", events=events) == (["damaged"], ["sequence_gap"])


@pytest.mark.parametrize(
    ("down", "up", "until", "expected"),
    [
        ("17:50:05", "17:50:15", "17:50:50", ["complete", "pending"]),
        ("18:05", "18:06", "18:07", ["complete", "complete"]),
    ],
)
def test_a_restart_after_the_close_leaves_that_day_alone(down, up, until, expected):
    assert verdicts(down, up, until) == (expected, [])


@pytest.mark.parametrize(("up", "expected"), [("06:30:10", "complete"), ("07:45:10", "pending")])
def test_last_evenings_data_stands_only_if_the_morning_cannot_have_been_missed(up, expected):
    morning = verdicts("06:00", up, up[:6] + "40", day=date(2026, 1, 7), declared=False)
    assert morning == ([expected], [])
