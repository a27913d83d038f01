"""`check_order` in a running client and over HTTP. The rule itself is in the trust cases."""

import decimal
import threading
from datetime import UTC, datetime
from decimal import Decimal
from urllib.parse import urlencode

import pytest
from msgspec.structs import replace

from flex_schemas.errors import FlexError
from flex_schemas.jst import JST
from flex_schemas.records import (
    BanAccount,
    BanSide,
    Completeness,
    Quality,
    Source,
    schema_of,
    to_avro,
    to_json,
)
from flex_streams.client import _schemas
from flex_streams.kafka import KafkaUnreachable, Topic, partition_for
from flex_streams.kafka._registry import Registry
from flexbus import Client, RefusalKind, Side
from tests.client.support import ago, playing, status
from tests.platform import samples
from tests.status.support import serving
from tests.support.kafka import wait_for

pytestmark = pytest.mark.kafka

ORDER = {"side": "buy", "quantity": 100, "price": "2850.5"}
DAMAGED = Completeness.DAMAGED


def kinds(client, code="7203", **order):
    return [reason.kind for reason in client.check_order(code, **ORDER | order).reasons]


def test_an_order_is_read_as_people_write_it_and_nonsense_is_an_error(kafka_settings, send):
    send(samples.issue(), playing())
    with Client(kafka=kafka_settings, allow="simulated") as client:
        for price in (2850.5, "2850.50", Decimal("2.8505E3"), "２８５０.５", 2851):
            check = client.check_order("７２０３", side=Side.SELL, quantity=200.0, price=price)
            assert (check.accepted, check.feed, check.business_day) == (True, "prod", samples.DAY)
            assert check.issue == samples.issue()
        assert kinds(client, price=2850.5000001) == [RefusalKind.OFF_TICK]
        assert kinds(client, price="9" * 40, quantity=0.5) == ["above_limit", "off_unit"]
        with decimal.localcontext(prec=2):
            assert kinds(client, quantity=1_000_000) == []
        assert [*map(str, client.check_order("7203", **ORDER | {"price": 3352}).reasons)] == [
            "above the upper limit 3351"
        ]
        assert client.check_order("7203.T", **ORDER)
        for elsewhere in ("7203.N", "XNGO/7203"):
            with pytest.raises(FlexError, match="is on XNGO, but exchange is XTKS"):
                client.check_order(elsewhere, **ORDER)
        nonsense = {
            "side": ["b", None],
            "quantity": [None, True, "1e99", 10**5000],
            "price": ["", "2,850", float("nan"), float("inf"), "1e-999999", "1" * 41],
            "account": ["mine"],
            "margin": ["false"],
            "short_sale": [True],
            "allow": ["everything", ["pending"], True],
            "exchange": ["TSE"],
            "day": ["today"],
        }
        for name, values in nonsense.items():
            for value in values:
                with pytest.raises(FlexError, match=name):
                    kinds(client, **{name: value})
    assert kinds(client) == ["unavailable"]
    with Client(kafka=kafka_settings, load_issues=False) as client, pytest.raises(FlexError, match="load_"):
        kinds(client)


def test_a_live_feed_is_judged_for_today_by_the_wall_clock(kafka_settings, send):
    send(samples.issue(source=Source.LIVE), status())
    with Client(kafka=kafka_settings) as client:
        before = datetime.now(UTC).astimezone(JST).date()
        check = client.check_order("7203", **ORDER)
        assert (check.accepted, check.issue) == (False, None)
        assert check.business_day in (before, datetime.now(UTC).astimezone(JST).date())


def test_the_best_feed_answers_for_every_issue(kafka_settings, send):
    send(samples.issue(quality=Quality.SUSPECT), samples.issue(feed="standby"))
    with Client(["prod", "standby"], kafka=kafka_settings, allow=["simulated"]) as client:
        assert kinds(client) == ["unavailable"]
        steps = [
            (playing(feed="standby"), "standby", [], []),
            (playing(), "prod", ["suspect"], ["suspect"]),
            (playing(DAMAGED, revision=2), "standby", [], []),
            (playing(DAMAGED, feed="standby", revision=2), "prod", ["damaged"], ["suspect"]),
            (playing(revision=3, published_at=ago(100)), "standby", ["damaged"], []),
        ]
        for record, feed, strictly, issue_by_issue in steps:
            send(record)
            wait_for(lambda record=record: client.status(record.feed) == record, "status")
            assert client.check_order("7203", **ORDER).feed == feed
            assert (kinds(client), kinds(client, allow="damaged")) == (strictly, issue_by_issue)


def test_an_update_on_its_way_refuses_nothing_however_long_ago_the_last_order_was(kafka_settings, send):
    partition = partition_for(samples.issue().key, kafka_settings.partitions)
    send(samples.issue(), playing(published_at=ago(100)))
    with Client("prod", kafka=kafka_settings, allow="simulated") as client:
        assert kinds(client) == ["stale"]
        for record in (playing(revision=2), playing(offsets={partition: 2}, revision=3)):
            send(record)
            wait_for(lambda record=record: client.status("prod") == record, "status")
        assert kinds(client) == []


def test_a_check_never_asks_the_registry(kafka_settings, send, monkeypatch):

    askers, away = [], [True]

    def schema(_, number):
        askers.append(threading.current_thread())
        if away:
            raise KafkaUnreachable("the registry is away")
        return schema_of(type(samples.issue()))

    monkeypatch.setattr(Registry, "schema", schema)
    monkeypatch.setattr(_schemas, "_RETRY_SECONDS", 0.1)
    send(playing())
    settings = kafka_settings.model_copy(update={"registry_url": "http://127.0.0.1:1"})
    with Client(kafka=settings, allow="simulated") as client:
        send.publisher.produce(Topic.ISSUES, samples.issue().key, b"\0\0\0\0\7" + to_avro(samples.issue()))
        wait_for(lambda: kinds(client) == ["unavailable"], "refusal")
        away.clear()
        wait_for(lambda: kinds(client) == [], "acceptance")
    assert askers
    assert threading.current_thread() not in askers


def test_the_server_gives_the_clients_answers(kafka_settings, send):
    def path(code="7203", feed="prod", **order):
        given = {name: str(v).lower() for name, v in (ORDER | order).items() if v is not None}
        return f"/api/v1/feeds/{feed}/issues/XTKS/{code}/order-check?{urlencode(given)}"

    bans = {"margin_ban_side": BanSide.BOTH, "short_sale_ban_account": BanAccount.PROPRIETARY}
    send(samples.issue(**bans))
    offsets = send.publisher.end_offsets(Topic.ISSUES)
    send(playing(offsets=offsets, ended=True))
    orders = [
        ({}, []),
        ({"code": "72030", "price": None}, []),
        ({"price": "3351.5", "quantity": 1}, ["above_limit", "off_tick", "off_unit"]),
        ({"margin": True}, ["margin_orders_banned"]),
        ({"side": "sell", "short_sale": True}, ["short_sales_banned"]),
        ({"side": "sell", "short_sale": True, "account": "brokerage"}, []),
        ({"code": "6758"}, ["no_such_issue"]),
    ]
    with serving(kafka_settings) as server, Client(kafka=kafka_settings, allow="simulated") as client:

        def served(**order):
            return [reason["kind"] for reason in server.json(path(**order))["reasons"]]

        server.wait_ready()
        for order, reasons in orders:
            given = {"code": "7203"} | ORDER | order
            assert server.json(path(**order, allow="simulated")) == to_json(client.check_order(**given))
            assert served(**order, allow="simulated") == reasons
        assert served() == ["not_live"]
        assert served(feed="nobody") == ["unavailable"]
        assert served(allow="simulated,damaged", business_day="2026-01-06") == ["pending"]
        wrong = [
            {"side": None},
            {"quantity": None},
            {"price": ""},
            {"margin": "yes"},
            {"allow": "all"},
            {"qty": 1},
        ]
        for order in wrong:
            code, _, text = server.request(path(**order))
            assert (code, next(iter(order)) in text) == (400, True)
        assert server.request(path() + "&side=sell")[0] == 400

        partition = partition_for(samples.issue().key, kafka_settings.partitions)
        send(playing(DAMAGED, {partition: offsets[partition] + 1}, revision=2, ended=True))
        wait_for(lambda: served(allow="simulated") == ["damaged"], "bad news")
        assert served(allow="simulated,damaged") == ["pending"]
        send(replace(samples.issue(), revision=2, quality=Quality.SUSPECT))
        wait_for(lambda: served(allow="simulated,damaged") == ["suspect"], "the issue")
