"""The fixture's scenarios, captures and multicast, on Kafka."""

import select
from datetime import date

import pytest

from flex_schemas.addresses import line_address
from flex_schemas.capture import write_pcap
from flex_schemas.errors import FlexError
from flex_schemas.wire import decode
from flex_simulator import simulate
from flex_streams.bridge._receiving.sockets import join_line
from tests.simulator.days import MONDAY

pytestmark = pytest.mark.kafka

TUESDAY = date(2026, 1, 6)


def test_a_stopped_scenario_keeps_its_future_to_itself_and_goes_on(flex_feed):
    script = {
        "issues": [{"code": "7203", "price": 2800}, {"code": "6758", "price": 3400}],
        "events": [{"kind": "base_price", "code": "7203", "price": 2950, "at": "14:00"}],
        "faults": [{"kind": "line_down", "at": "15:00", "until": "15:10", "group": 1}],
    }
    with pytest.raises(FlexError, match="no scenario to resume"):
        flex_feed.resume()
    flex_feed.play(script, date=MONDAY, until="09:00")
    flex_feed.send_batches()
    flex_feed.send_price("555A", 1000, price_kind="centre")
    flex_feed.send_issue("555A", newly_listed=True)
    flex_feed.wait_for_issue("555A", lower_limit=250, upper_limit=4000)
    flex_feed.wait_for_issue("7203", base_price=2800)
    assert flex_feed.truth("7203").price.base_price == 2800

    flex_feed.resume("14:30")
    flex_feed.wait_for_issue("7203", base_price=2950)
    with pytest.raises(FlexError, match="cannot go back"):
        flex_feed.resume("14:00")
    flex_feed.resume()
    assert [f"{one.kind} {one.status}" for one in flex_feed.anomalies()] == [
        "line_down raised",
        "line_down resolved",
    ]
    assert flex_feed.wait_for_verdict(day=TUESDAY).issue_count == 3

    flex_feed.reset()
    flex_feed.wait_for_issue("7203", business_day="2026-01-07", base_price=2800, quality="ok")
    assert flex_feed.wait_for_verdict().issue_count == 2


def test_a_capture_is_replayed_and_a_day_can_follow(flex_feed, tmp_path):
    day = simulate("schedule-missed", date=MONDAY, size=10)
    write_pcap(tmp_path / "day.pcap", day.datagrams())
    (tmp_path / "feed.toml").write_text(day.settings_toml())
    flex_feed.replay(tmp_path / "day.pcap", config=tmp_path / "feed.toml")
    assert day.scenario.differences(flex_feed.anomalies()) == []
    flex_feed.wait_for_issue("7203", source="capture", business_day=MONDAY)
    for mistake, words in [
        (lambda: flex_feed.send_price("7203", 1), "cannot be added to"),
        (lambda: flex_feed.replay(tmp_path / "day.pcap"), "has reached 2026-01-05"),
        (lambda: flex_feed.replay(tmp_path / "none.pcap"), "none.pcap"),
    ]:
        with pytest.raises(FlexError, match=words):
            mistake()
    flex_feed.start("2026-01-07")
    flex_feed.send_batches({"7203": 2800})
    flex_feed.wait_for_issue("7203", base_price=2800)


def test_a_receiver_of_ones_own_hears_real_multicast(flex_feed):
    flex_feed.send_batches({"7203": 2800})
    with join_line(line_address(2, 1), flex_feed.multicast(), set(), "127.0.0.1", 1 << 16) as line_b:
        with flex_feed.dropping(line="B"):
            flex_feed.send_price("7203", 2810)
        flex_feed.send_price("7203", 2820)
        assert select.select([line_b], [], [], 30)[0]
        assert decode(line_b.recv(2000)).body.base_price == 2820


def test_an_earlier_client_is_never_behind_after_a_wait(flex_feed):
    flex_feed.send_batches({"7203": 2800})
    client, closed = flex_feed.client(), flex_feed.client()
    closed.close()
    for price in range(2801, 2821):
        flex_feed.send_price("7203", price)
        flex_feed.wait_for_agents()
        assert client.issue("7203").base_price == price
