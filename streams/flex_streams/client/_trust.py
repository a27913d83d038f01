"""The trust rule: whether a feed, and then an issue's record, may be traded on. It has no I/O or clock."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime
from typing import NamedTuple

from msgspec.structs import replace

from flex_schemas.jst import JST
from flex_schemas.records import Completeness, FeedStatus, Issue, Mode, Quality, Source
from flex_streams.client._assessment import UNREAD, staleness
from flex_streams.client._order import Allowance, Order, OrderCheck, Refusal, RefusalKind
from flex_streams.client._standby import Witness, trails
from flex_streams.client._statuses import Held
from flex_streams.client._terms import against_order, unknown
from flex_streams.kafka import KafkaProblem, UndecodableRecord

_ALLOWANCE_FOR = {Source.SIMULATED: Allowance.SIMULATED, Source.CAPTURE: Allowance.CAPTURE}


class Footing(NamedTuple):
    """What one feed offers an order."""

    feed: str | None
    day: date | None
    reasons: tuple[Refusal, ...]
    #: Lowest for the feed that should answer.
    rank: int
    #: The last status whose issues have been read, if the feed is fresh and its origin is allowed.
    status: FeedStatus | None = None


_COMPLETE, _ALLOWED, _REFUSED, _STALE, _UNAVAILABLE = range(5)


def unavailable(feed: str | None, day: date | None, why: str) -> Footing:
    return Footing(feed, day, (Refusal(RefusalKind.UNAVAILABLE, why),), _UNAVAILABLE)


def footing(
    feed: str,
    held: Held | str,
    day: date | None,
    now: datetime,
    stale_seconds: float,
    allow: frozenset[Allowance],
) -> Footing:
    """`held` is the feed's statuses, or why there are none."""
    if isinstance(held, str):
        return unavailable(feed, day, held)
    latest = held.latest
    today = (now if latest.source is Source.LIVE else latest.as_of).astimezone(JST).date()
    day = day or today
    status, read = held.resting_on(day)
    if stale := staleness(status, now, stale_seconds):
        return Footing(feed, day, (Refusal(RefusalKind.STALE, stale),), _STALE)
    reasons = list(_against_origin(latest, allow))
    backed = None if reasons else held.backed
    verdict = status.verdict(day)
    if day < (first := max(today, latest.business_day)):
        why = f"{day} is over, or is no business day: orders are for {first} or later"
        reasons.append(Refusal(RefusalKind.WRONG_DAY, why))
    elif verdict is None:
        reasons.append(Refusal(RefusalKind.PENDING, f"nothing has come for {day} yet"))
    elif verdict.status is Completeness.UNKNOWN:
        reasons.append(unknown("verdict"))
    elif verdict.status is Completeness.PENDING or (
        verdict.status is Completeness.DAMAGED and Allowance.DAMAGED not in allow
    ):
        why = " ".join([f"{day} is {verdict.status}.", *verdict.reasons])
        reasons.append(Refusal(RefusalKind(verdict.status), why))
    elif not read:
        reasons.append(Refusal(RefusalKind.PENDING, UNREAD))
    if reasons or verdict is None:
        return Footing(feed, day, tuple(reasons), _REFUSED, backed)
    return Footing(feed, day, (), _COMPLETE if verdict.status is Completeness.COMPLETE else _ALLOWED, backed)


def check(
    order: Order, on: Footing, allow: frozenset[Allowance], look_up: Callable[[str], Issue | None]
) -> OrderCheck:
    """Judge the feed, then the issue, then the order, and stop at the first that has anything against it.

    `look_up` is given the record's key.
    """
    issue, reasons = None, on.reasons
    if not reasons:
        try:
            issue = look_up(f"{on.feed}/{order.place}/{on.day}")
        except (UndecodableRecord, KafkaProblem) as error:
            reasons = (Refusal(RefusalKind.UNAVAILABLE, str(error)),)
        else:
            if issue is None:
                reasons = (Refusal(RefusalKind.NO_SUCH_ISSUE, f"there is no {order.place:.40} for {on.day}"),)
            else:
                reasons = tuple(_against_issue(issue, allow)) or tuple(against_order(issue, order))
    return OrderCheck(accepted=not reasons, reasons=reasons, feed=on.feed, business_day=on.day, issue=issue)


def check_among(
    order: Order,
    footings: Sequence[Footing],
    allow: frozenset[Allowance],
    look_up: Callable[[str], Issue | None],
) -> OrderCheck:
    """The best feed answers, unless another's record would judge the order otherwise and is not behind."""
    best = _best(footings)
    answer = check(order, best, allow, look_up)
    if not (best.status and answer.issue and answer.issue.quality is Quality.OK):
        return answer
    ours = Witness(best.status, answer.issue)
    for other in footings:
        theirs = None if other is best or other.day != best.day else _witness(order, other, look_up)
        if theirs is None or _kinds(theirs.issue, order) == _kinds(ours.issue, order):
            continue
        if theirs.is_news_to(ours):
            return check(order, other, allow, look_up)
        if theirs.issue.quality is not Quality.OK or ours.is_news_to(theirs) or ours.has_heard_more(theirs):
            continue
        if theirs.has_heard_more(ours):
            return check(order, other, allow, look_up)
        why = f"the feeds {best.feed} and {other.feed} judge it differently, and neither is further ahead"
        return replace(answer, accepted=False, reasons=(Refusal(RefusalKind.FEEDS_DISAGREE, why),))
    return answer


def _best(footings: Sequence[Footing]) -> Footing:
    rank = min(one.rank for one in footings)
    equals = [one for one in footings if one.rank == rank]
    times = [(one.status.source, one.status.as_of) if one.status else (None, None) for one in equals]
    return next(one for one, time in zip(equals, times, strict=True) if not trails(time, times))


def _witness(order: Order, on: Footing, look_up: Callable[[str], Issue | None]) -> Witness | None:
    with suppress(UndecodableRecord, KafkaProblem):
        issue = look_up(f"{on.feed}/{order.place}/{on.day}")
        if on.status and issue and issue.quality is not Quality.MISSING:
            return Witness(on.status, issue)
    return None


def _kinds(issue: Issue, order: Order) -> set[RefusalKind]:
    return {reason.kind for reason in against_order(issue, order)}


def _against_origin(record: FeedStatus | Issue, allow: frozenset[Allowance]) -> Iterator[Refusal]:
    if record.source is Source.UNKNOWN:
        yield unknown("source")
    elif record.source is not Source.LIVE and _ALLOWANCE_FOR[record.source] not in allow:
        yield Refusal(RefusalKind.NOT_LIVE, f"its source is {record.source}, which is not allowed")
    if record.mode is Mode.UNKNOWN:
        yield unknown("mode")
    elif record.mode is not Mode.REAL and Allowance.TEST_MODE not in allow:
        yield Refusal(RefusalKind.TEST_MODE, "the exchange flags it as a test, and test_mode is not allowed")


def _against_issue(issue: Issue, allow: frozenset[Allowance]) -> Iterator[Refusal]:
    yield from _against_origin(issue, allow)
    if issue.quality is Quality.UNKNOWN:
        yield unknown("quality")
    elif issue.quality is not Quality.OK:
        evidence = (doubt.evidence for doubt in issue.doubts)
        yield Refusal(RefusalKind(issue.quality), " ".join([f"its data is {issue.quality}.", *evidence]))
