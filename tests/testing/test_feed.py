"""The `flex_feed` fixture, used as another team would."""

import os
import signal
import subprocess
import sys
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from flex_schemas.errors import FlexError
from flex_streams.kafka import admin
from flexbus.testing import NotSeen

pytestmark = pytest.mark.kafka


def story(feed):
    return [f"{anomaly.kind} {anomaly.status}" for anomaly in feed.anomalies()]


def test_a_day_by_hand_is_faultless_and_has_the_right_limits(flex_feed):
    flex_feed.start("2026-01-05")
    flex_feed.send_issue("130A", name="新規", trading_unit=1, ex_rights=["dividend"])
    flex_feed.send_price("130A", 999)
    flex_feed.send_issue("7203", exchange="XNGO")
    flex_feed.send_price("7203", 2850, exchange="XNGO")
    flex_feed.wait_for_verdict("pending")
    flex_feed.send_batches({"７２０３": 2850.5, "900011234": "101.5"})
    assert flex_feed.wait_for_verdict().issue_count == 4
    toyota = flex_feed.wait_for_issue("7203", name="トヨタ自", quality="ok")
    assert (toyota.lower_limit, toyota.upper_limit, toyota.tick_table) == (Decimal("2350.5"), 3351, 3)
    flex_feed.wait_for_issue("130A", name="新規", ex_rights=["dividend"], lower_limit=849, upper_limit=1149)

    flex_feed.advance(to="09:30")
    flex_feed.send_issue("130A", to_be_delisted=True)
    flex_feed.send_price("130A", 500)
    flex_feed.wait_for_issue("130A", name="新規", lower_limit=1, upper_limit=600)
    assert f"{flex_feed.now:%F %R %z}" == "2026-01-05 09:30 +0900"

    flex_feed.start(date(2026, 1, 6))
    flex_feed.send_batches({"7203": 3000})
    flex_feed.advance(300)
    flex_feed.wait_for_issue("7203", business_day="2026-01-06", upper_limit=3700)
    flex_feed.wait_for_issue("7203", day="2026-01-05", upper_limit=3351)
    assert story(flex_feed) == []

    command = [sys.executable, "-m", "flexbus", "status", "--stale-after", "300"]
    status = subprocess.run(command, env=os.environ | flex_feed.environment, capture_output=True, text=True)
    assert status.stdout.startswith("test 2026-01-06: complete"), status.stderr


def test_batches_take_an_exchange_and_every_day_may_be_a_moment(flex_feed):
    moment = datetime(2026, 1, 4, 15, tzinfo=UTC)
    flex_feed.start(moment)
    flex_feed.send_batches({"7203": 2800})
    flex_feed.send_batches({"7203": 2810}, exchange="XNGO")
    flex_feed.wait_for_issue("7203", day=flex_feed.now, base_price=2800)
    flex_feed.wait_for_issue("7203", exchange="XNGO", day=moment, base_price=2810)
    assert flex_feed.wait_for_verdict(day=moment).issue_count == 2


def test_faults_by_hand(flex_feed):
    flex_feed.send_batches({"7203": 2800})
    with flex_feed.dropping(line="A"):
        flex_feed.send_price("7203", 2810)
    flex_feed.wait_for_issue("7203", base_price=2810)
    with flex_feed.dropping():
        flex_feed.send_price("7203", 2820)
    flex_feed.advance(61)
    flex_feed.wait_for_anomaly("sequence_gap", group=2, count=1)
    flex_feed.wait_for_verdict("damaged")
    flex_feed.wait_for_issue("7203", base_price=2810)
    flex_feed.send_batches()
    flex_feed.wait_for_verdict("complete")
    flex_feed.wait_for_issue("7203", base_price=2820)

    flex_feed.advance(120, health_checks=False)
    flex_feed.send_health_check(3)
    assert flex_feed.wait_for_anomaly("health_check_missing", status="resolved").group == 3
    flex_feed.send_health_check()
    flex_feed.wait_for_verdict("complete")

    flex_feed.send_price("7203", 2800, upper_limit=2000)
    flex_feed.send_bytes(b"\x11not a frame", group=3)
    flex_feed.advance(61)
    flex_feed.wait_for_anomaly("price_inconsistent", code="7203")
    flex_feed.wait_for_anomaly("malformed_message", group=3)


def test_scenarios_follow_each_other_and_one_can_be_taken_over_by_hand(flex_feed):
    demo = flex_feed.play("demo", date="2026-01-05", size=20)
    assert len(flex_feed.anomalies()) >= 6
    assert demo.scenario.differences(flex_feed.anomalies()) == []
    with pytest.raises(FlexError, match="has reached 2026-01-05: give a later date"):
        flex_feed.play(date="2026-01-05")

    before = story(flex_feed)
    flex_feed.play({"market": {"size": 20}}, date="2026-01-08", until="09:00")
    flex_feed.send_price("7203", 2900)
    flex_feed.advance(to="10:00")
    flex_feed.send_batches()
    flex_feed.advance(60)
    flex_feed.wait_for_issue("7203", business_day=date(2026, 1, 8), upper_limit=3400, quality="ok")
    assert len(flex_feed.client().issues()) == flex_feed.wait_for_verdict().issue_count == 20
    assert story(flex_feed) == before


def test_a_wait_that_fails_says_what_was_seen(flex_feed):
    with pytest.raises(NotSeen, match="published nothing"):
        flex_feed.wait_for_verdict()
    flex_feed.start("2026-01-05")
    flex_feed.send_batches({"7203": 2800})
    flex_feed.advance(120, health_checks=False)
    for wait, words in [
        (
            lambda: flex_feed.wait_for_issue("6758"),
            r"no issue XTKS/6758 .*\nIssues:\n  XTKS/7203 for 2026-01-05",
        ),
        (lambda: flex_feed.wait_for_issue("7203", upper_limit=1), r"has upper_limit=3300(\.0+)?, not 1"),
        (lambda: flex_feed.wait_for_verdict(), r"(?s)is pending, not complete.*Group 001 fell silent"),
        (
            lambda: flex_feed.wait_for_anomaly("line_down"),
            r"(?s)no anomaly.*07:41:30 health_check_missing raised",
        ),
        (lambda: flex_feed.wait_for_anomaly("health_check_missing", group=9), "group=1, not 9"),
    ]:
        with pytest.raises(NotSeen, match=words):
            wait()

    worker = flex_feed._place._pid
    os.kill(worker, signal.SIGSTOP)
    try:
        flex_feed.send_price("7203", 2900)
        with pytest.raises(
            NotSeen, match=r"(?s)waited 0.3 s for the issue XTKS/7203.*at 2026-01-05 07:42:00"
        ):
            flex_feed.wait_for_issue("7203", timeout=0.3)
    finally:
        os.kill(worker, signal.SIGCONT)
    flex_feed.wait_for_issue("7203", base_price=2900)


def test_mistakes_are_named_and_send_nothing_and_deleting_leaves_nothing(flex_feed, kafka_settings):
    flex_feed.send_batches({"7203": 2800})
    for mistake, words in [
        (lambda: flex_feed.send_issue("7203", nmae="x"), "Did you mean 'name'"),
        (lambda: flex_feed.send_issue("7203", industry="foods"), "set industry_code"),
        (lambda: flex_feed.send_issue("7203", trading_unit="many"), "trading_unit='many'"),
        (
            lambda: flex_feed.send_issue("7203", name="a name that is far too long for the wire"),
            "would arrive as",
        ),
        (lambda: flex_feed.send_issue("7203", name="🚗"), "name"),
        (lambda: flex_feed.send_issue("72"), "not an issue's code"),
        (lambda: flex_feed.send_price("7203", "cheap"), "not a price"),
        (lambda: flex_feed.send_price("7203", 1, exchange="NYSE"), "not an exchange"),
        (lambda: flex_feed.send_batches({"6758": 3000, "9984": -1}), "not a price"),
        (lambda: flex_feed.send_batches({"6758": 3000, "9984": 10**15}), "price"),
        (lambda: flex_feed.send_batches(exchange="NYSE"), "not an exchange"),
        (lambda: flex_feed.send_batches(["6758"]), "codes and their prices"),
        (lambda: flex_feed.send_issue("7203", exchange=None), "not an exchange"),
        (lambda: flex_feed.advance("5"), "number of seconds"),
        (lambda: flex_feed.wait_for_verdict(day="today"), "not a day"),
        (lambda: flex_feed.send_bytes(b"", group=9), "this feed has 1, 2, 3"),
        (lambda: flex_feed.send_bytes(b"", line="C"), "not a line"),
        (lambda: flex_feed.advance(to="07:00"), "cannot go back"),
        (lambda: flex_feed.advance(to="noon"), "not a time of day"),
        (lambda: flex_feed.advance(), "either"),
        (lambda: flex_feed.start("2026-01-01"), "not a business day"),
        (lambda: flex_feed.play("sequense-gap"), "Did you mean 'sequence-gap'"),
        (lambda: flex_feed.wait_for_anomaly("gap"), "kind='gap'"),
        (lambda: flex_feed.topic("prices"), "no topic 'prices'"),
    ]:
        with pytest.raises(FlexError, match=words):
            mistake()
    flex_feed.send_batches()
    flex_feed.advance(61)
    assert flex_feed.wait_for_verdict().issue_count == 1
    assert story(flex_feed) == []

    client = admin(kafka_settings)

    def traces():
        groups = [group.group_id for group in client.list_consumer_groups().result().valid]
        return {
            name for name in (*client.list_topics(timeout=30).topics, *groups) if flex_feed.prefix in name
        }

    assert {flex_feed.topic("issues"), f"{flex_feed.prefix}.agents"} < traces()
    flex_feed.delete()
    assert traces() == set()
    with pytest.raises(FlexError, match="has been deleted"):
        flex_feed.send_health_check()


def test_a_resend_of_the_prices_heals_a_lost_one(flex_feed):
    flex_feed.send_batches({"7203": 2850})
    with flex_feed.dropping():
        flex_feed.send_price("7203", 2900)
    flex_feed.advance(70)
    flex_feed.resend("issue_information")
    flex_feed.wait_for_issue("7203", base_price=2850, quality="suspect")
    flex_feed.resend("base_price")
    flex_feed.wait_for_issue("7203", base_price=2900, quality="ok")
    with pytest.raises(FlexError, match="no batch 'prices'; choose from issue_information"):
        flex_feed.resend("prices")
