"""The shipped cases of the trust rule, put to the core of the clients and to that of the server."""

import json
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import msgspec
import pytest

from flex_streams.client._order import allowances, order_of
from flex_streams.client._view import View
from flex_streams.kafka import RECORD_TYPES, Serde, Topic
from flex_streams.settings import KafkaSettings
from flex_streams.status._board import Board
from flexbus import RefusalKind

FILE = json.loads((Path(__file__).parents[2] / "docs/trust-cases.json").read_text())
DEFAULTS = FILE["defaults"]


def records_of(case, record_format):
    """Each one's topic, key and value, and how far the issues are read after it."""
    serde, issues = Serde(KafkaSettings(), ask_format=lambda: record_format), 0
    for entry in case["records"]:
        ((name, given),) = entry.items()
        topic, fields = Topic(name), given if isinstance(given, dict) else {}
        assert set(fields) <= set(RECORD_TYPES[topic].__struct_fields__)
        record = msgspec.convert(DEFAULTS[name] | fields, RECORD_TYPES[topic])
        value = serde.encode(topic, record) if given is fields else given and given.encode()
        issues += topic is Topic.ISSUES
        yield topic, record.key, value, {0: issues}


def by_a_client(records, order, allow, now):
    view = View(Serde(KafkaSettings()), ("prod",), stale_seconds=30, with_issues=True)
    for topic, key, value, read in records:
        view.put(topic, key, value)
        view.settle(read)
    return view.check(order, now, allow)


def by_the_server(records, order, allow, now):
    board = Board(Serde(KafkaSettings()), days=4, stale_seconds=30, default=None, outage=lambda: None)
    board.unread = frozenset()
    for topic, key, value, read in records:
        message = SimpleNamespace(key=key.encode, value=lambda value=value: value, timestamp=lambda: (1, 1))
        board.take(topic, [message])
        board.settle(read)
    return board.check_order("prod", order, allow, now)


@pytest.mark.parametrize("record_format", ["v1", "v2"])
@pytest.mark.parametrize("answer", [by_a_client, by_the_server])
def test_every_case(answer, record_format):
    found, wanted = [], []
    for case in FILE["cases"]:
        order = DEFAULTS["order"] | case.get("order", {})
        allow, now = allowances(order.pop("allow")), datetime.fromisoformat(case.get("now", DEFAULTS["now"]))
        check = answer(records_of(case, record_format), order_of(**order), allow, now)
        found.append((case["name"], [reason.kind for reason in check.reasons], check.accepted, bool(check)))
        wanted.append((case["name"], case["reasons"], not case["reasons"], not case["reasons"]))
    assert found == wanted


def test_every_kind_of_refusal_has_a_case_and_is_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs/consuming.md").read_text(encoding="utf-8")
    of_one_feed = set(RefusalKind) - {RefusalKind.FEEDS_DISAGREE}  # whose cases are in test_standby.py
    assert {kind for case in FILE["cases"] for kind in case["reasons"]} == of_one_feed
    assert [kind for kind in RefusalKind if f"`{kind}`" not in manual] == []
