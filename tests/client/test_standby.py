"""Two feeds of one exchange, as a client judges between them."""

from datetime import timedelta
from decimal import Decimal

import pytest
from msgspec.structs import replace

from flex_schemas.records import Completeness, GroupState, GroupStatus, Mode, Protocol, Quality, Source
from flex_streams.client._assessment import choose
from flex_streams.client._order import order_of
from flex_streams.client._view import View
from flex_streams.kafka import Serde, Topic
from flex_streams.rules import FeedRules
from flex_streams.settings import KafkaSettings
from tests.agents.support import Day
from tests.platform.samples import AT, feed_status, issue

ORDER = order_of(
    "7203",
    side="buy",
    quantity=100,
    price=2400,
    account="proprietary",
    margin=False,
    short_sale=False,
    exchange="XTKS",
    day=None,
)
LOWERED = {"upper_limit": Decimal(1300), "lower_limit": Decimal(700)}


def at(seconds):
    return AT + timedelta(seconds=seconds)


def feed(
    heard=10, sequence=5, changed=0, verdict=Completeness.COMPLETE, source=Source.LIVE, epoch=0, **fields
):
    group = GroupStatus(Protocol.TEXT, 1, next(iter(GroupState)), Mode.REAL, epoch, sequence, None, ())
    status = replace(feed_status(verdict, source=source), as_of=at(heard), groups=(group,))
    return status, replace(issue(source=source, **fields), updated_at=at(changed))


def view_of(**feeds):
    serde = Serde(KafkaSettings())
    view = View(serde, tuple(feeds), stale_seconds=30, with_issues=True)
    for name, records in feeds.items():
        for topic, record in zip((Topic.FEEDS, Topic.ISSUES), records, strict=True):
            named = replace(record, feed=name)
            view.put(topic, named.key, serde.encode(topic, named))
    view.settle({})
    return view


DAMAGED = {"verdict": Completeness.DAMAGED}
CASES = {
    "they agree": (feed(), feed(heard=11, sequence=6), "prod", []),
    "the primary has just died": (feed(), feed(11, changed=11, **LOWERED), "standby", ["above_limit"]),
    "the standby has": (feed(11, changed=11), feed(**LOWERED), "prod", []),
    "the primary lost the last message": (
        feed(),
        feed(sequence=6, changed=5, **LOWERED),
        "standby",
        ["above_limit"],
    ),
    "the standby did": (feed(sequence=6, changed=5), feed(**LOWERED), "prod", []),
    "neither is ahead": (feed(), feed(**LOWERED), "prod", ["feeds_disagree"]),
    "numbers of two epochs": (feed(sequence=9), feed(epoch=1, **LOWERED), "prod", ["feeds_disagree"]),
    "a damaged standby has newer news": (
        feed(),
        feed(11, changed=11, **LOWERED | DAMAGED),
        "standby",
        ["damaged"],
    ),
    "it doubts its older record": (
        feed(),
        feed(11, 6, quality=Quality.SUSPECT, **LOWERED | DAMAGED),
        "prod",
        [],
    ),
    "the standby is stale": (feed(), feed(heard=-60, sequence=6, **LOWERED), "prod", []),
    "it is simulated": (feed(), feed(11, changed=11, source=Source.SIMULATED, **LOWERED), "prod", []),
    "the primary trails": (feed(heard=6), feed(), "standby", []),
}


@pytest.mark.parametrize(("primary", "standby", "answering", "reasons"), CASES.values(), ids=CASES)
def test_the_feed_that_is_further_ahead_judges_an_order(primary, standby, answering, reasons):
    check = view_of(prod=primary, standby=standby).check(ORDER, at(12), frozenset())
    assert (check.feed, [one.kind for one in check.reasons], check.accepted) == (
        answering,
        reasons,
        not reasons,
    )


@pytest.mark.parametrize(
    ("standby", "answering"), [(feed(12), "prod"), (feed(14), "standby"), (feed(14, **DAMAGED), "prod")]
)
def test_the_verdict_leaves_a_feed_that_trails_a_complete_one(standby, answering):
    assert choose(view_of(prod=feed(), standby=standby).verdicts(None, at(14))).feed == answering


def test_two_feeds_changes_have_no_id_in_common():
    day, ids = Day("demo"), []
    for name in ("prod", "standby"):
        rules = FeedRules(name)
        rules.fold(day.entries, day.profile, Source.LIVE)
        ids += [change.id for change in rules.drain().changes]
    assert len(set(ids)) == len(ids) > 0
