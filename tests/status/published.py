"""Records that a test publishes itself, in the place of the agents."""

from datetime import UTC, datetime, time, timedelta
from decimal import Decimal

from msgspec.structs import replace

from flex_schemas import jst
from flex_schemas.records import (
    Anomaly,
    AnomalyStatus,
    Completeness,
    Counts,
    Exchange,
    FeedStatus,
    Issue,
    IssueChange,
    LimitKind,
    Mode,
    Quality,
    Severity,
    Source,
    Verdict,
)
from flex_streams.kafka import Publisher, Topic, ensure_topics
from tests.status.support import DAY

TOPICS = {
    FeedStatus: Topic.FEEDS,
    Issue: Topic.ISSUES,
    Anomaly: Topic.ANOMALIES,
    IssueChange: Topic.ISSUE_CHANGES,
}


def complete(feed="prod", revision=1, age=0):
    now = datetime.now(UTC) - timedelta(seconds=age)
    return FeedStatus(
        feed=feed,
        source=Source.LIVE,
        mode=Mode.REAL,
        revision=revision,
        as_of=now,
        position=revision,
        business_day=DAY,
        verdicts=(Verdict(DAY, Completeness.COMPLETE, None, now),),
        counts=Counts(),
    )


def issue(code="7203", name="トヨタ自", **fields):
    usual = Issue(
        feed="prod",
        source=Source.LIVE,
        mode=Mode.REAL,
        revision=1,
        updated_at=datetime.now(UTC),
        exchange=Exchange.XTKS,
        code=code,
        name=name,
        business_day=DAY,
        base_price=Decimal("2850.5"),
        lower_limit=Decimal("2350.5"),
        upper_limit=Decimal(3351),
        limit_kind=LimitKind.NORMAL,
        quality=Quality.OK,
    )
    return replace(usual, **fields)


def anomaly(kind, day, name="a", **fields):
    at = datetime.combine(day, time(9), jst.JST)
    raised = Anomaly(
        id=f"{kind}/{name}",
        feed="f",
        source=Source.LIVE,
        mode=Mode.REAL,
        revision=1,
        kind=kind,
        status=AnomalyStatus.RAISED,
        severity=Severity.WARNING,
        at=at,
        raised_at=at,
        message="",
    )
    return replace(raised, **fields)


def publish(settings, *records):
    ensure_topics(settings)
    with Publisher(settings) as publisher:
        for record in records:
            publisher.publish(TOPICS[type(record)], record.key, record)
