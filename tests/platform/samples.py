"""One record for each topic."""

from datetime import UTC, date, datetime
from decimal import Decimal

from flex_schemas import records as r
from flex_schemas.records.journal import JournalRecord, OverflowEntry
from flex_streams.kafka import Topic

DAY = date(2026, 1, 5)
AT = datetime(2026, 1, 4, 22, 40, tzinfo=UTC)
ORIGIN = {"feed": "prod", "source": r.Source.SIMULATED, "mode": r.Mode.REAL}


def anomaly(number=0, **fields):
    return r.Anomaly(
        **ORIGIN | fields,
        id=f"a{number}",
        revision=number,
        kind=r.AnomalyKind.SEQUENCE_GAP,
        status=r.AnomalyStatus.RAISED,
        severity=r.Severity.CRITICAL,
        at=AT,
        raised_at=AT,
        message="欠落",
    )


def issue(code="7203", **fields):
    defaults = {
        "revision": 1,
        "name": "トヨタ自動車",
        "base_price": Decimal("2850.5"),
        "upper_limit": Decimal("3351"),
        "lower_limit": Decimal("2350.5"),
        "trading_unit": 100,
        "quality": r.Quality.OK,
        "limit_kind": r.LimitKind.NORMAL,
        "tick_ladder": (r.TickStep(Decimal(3000), Decimal("0.5")), r.TickStep(None, Decimal(1))),
    }
    return r.Issue(
        **ORIGIN | defaults | fields, exchange=r.Exchange("XTKS"), code=code, business_day=DAY, updated_at=AT
    )


def feed_status(status=r.Completeness.COMPLETE, offsets=None, **fields):
    return r.FeedStatus(
        **ORIGIN | {"revision": 1, "published_at": AT} | fields,
        as_of=AT,
        position=1,
        business_day=DAY,
        verdicts=(r.Verdict(DAY, status, r.Basis.MORNING, AT, issue_count=1),),
        issue_offsets=tuple(r.PartitionOffset(*place) for place in (offsets or {}).items()),
        counts=r.Counts(),
    )


def event(base_price):
    body = r.BasePrice(exchange=r.Exchange("XTKS"), code="7203", business_day=DAY, base_price=base_price)
    return r.Event(
        **ORIGIN,
        id="e1",
        protocol=r.Protocol.TEXT,
        group=1,
        epoch=0,
        sequence=1,
        late=False,
        line=None,
        received_at=AT,
        message_type=400,
        body=body,
    )


def one_of_each():
    change = r.IssueChange(
        **ORIGIN,
        id="c1",
        change=r.ChangeKind.LISTED,
        exchange=r.Exchange("XTKS"),
        code="130A",
        name=None,
        business_day=DAY,
        at=AT,
    )
    entries = (OverflowEntry(1, 2, "", 3),)
    return {
        Topic.EVENTS: event(Decimal("0.1")),
        Topic.ISSUES: issue(),
        Topic.ISSUE_CHANGES: change,
        Topic.ANOMALIES: anomaly(),
        Topic.FEEDS: feed_status(),
        Topic.JOURNAL: JournalRecord(**ORIGIN, writer="w", profile="{}", entries=entries),
    }
