"""What a consumer may conclude from feeds' statuses at a moment of the wall clock."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Annotated

from flex_schemas.jst import JST
from flex_schemas.records import Basis, Completeness, FeedStatus, Mode, Record, Source
from flex_schemas.records._base import doc
from flex_streams.client._standby import trails

UNREAD = "the issues that the verdict rests on are still being read"


class Assessment(Record, frozen=True, kw_only=True):
    """A feed's verdict on a day, as it stands for this reader now. It is true only if complete."""

    status: Annotated[Completeness, doc("The verdict: complete, pending, damaged or UNKNOWN.")]
    feed: Annotated[str | None, doc("The feed that answered; null if none is named or has published.")]
    business_day: Annotated[date | None, doc("The day that was judged.")]
    reasons: Annotated[tuple[str, ...], doc("The evidence for the status, in sentences.")] = ()
    anomalies: Annotated[tuple[str, ...], doc("Ids of the anomalies behind the reasons.")] = ()
    basis: Annotated[Basis | None, doc("Whether it rests on the evening's batches or the morning's.")] = None
    issue_count: Annotated[int, doc("How many issues the day has.")] = 0
    suspect_count: Annotated[int, doc("How many of them are suspect.")] = 0
    missing_count: Annotated[int, doc("How many of them have no prices.")] = 0
    as_of: Annotated[datetime | None, doc("Feed time of the status that was read.")] = None
    source: Annotated[Source | None, doc("Whether the feed is live, simulated or from a capture.")] = None
    mode: Annotated[Mode | None, doc("The exchange's real or test flag.")] = None

    @property
    def complete(self) -> bool:
        """Whether the status is complete."""
        return self.status is Completeness.COMPLETE

    def __bool__(self) -> bool:
        return self.complete


def unknown(feed: str | None, day: date | None, reason: str) -> Assessment:
    return Assessment(status=Completeness.UNKNOWN, feed=feed, business_day=day, reasons=(reason,))


def staleness(status: FeedStatus, now: datetime, stale_seconds: float) -> str | None:
    """Why the status can no longer be relied on, if so."""
    if status.source in (Source.SIMULATED, Source.CAPTURE):  # their feed time is not the wall clock's
        if status.ended:
            return None
        moment = status.published_at or status.as_of
    else:
        moment = status.as_of
    age = (now - moment).total_seconds()
    if age < -stale_seconds:
        return f"the status is dated {-age:.0f} s ahead of this host's clock"
    if age > stale_seconds:
        return (
            f"the status is stale: it dates from {moment.astimezone(JST):%Y-%m-%d %H:%M:%S} JST, "
            f"{age:.0f} s ago. Are the bridge and the agents running?"
        )
    return None


def assess(
    status: FeedStatus, day: date | None, now: datetime, stale_seconds: float, *, issues_read: bool
) -> Assessment:
    day = day or status.business_day
    verdict = status.verdict(day)
    reasons: tuple[str, ...]
    if stale := staleness(status, now, stale_seconds):
        result, reasons, verdict = Completeness.UNKNOWN, (stale,), None
    elif verdict is None and day < status.business_day:
        result, reasons = Completeness.UNKNOWN, (f"the feed holds no verdict on {day}",)
    elif verdict is None:
        result, reasons = Completeness.PENDING, (f"nothing has come for {day} yet",)
    elif verdict.status is Completeness.COMPLETE and not issues_read:
        result, reasons = Completeness.PENDING, (UNREAD,)
    else:
        result, reasons = verdict.status, verdict.reasons
    return Assessment(
        status=result,
        feed=status.feed,
        business_day=day,
        reasons=reasons,
        anomalies=verdict.anomalies if verdict else (),
        basis=verdict.basis if verdict else None,
        issue_count=verdict.issue_count if verdict else 0,
        suspect_count=verdict.suspect_count if verdict else 0,
        missing_count=verdict.missing_count if verdict else 0,
        as_of=status.as_of,
        source=status.source,
        mode=status.mode,
    )


def choose(assessments: Sequence[Assessment]) -> Assessment:
    """The first that is complete and keeps up; else the first that is known; else any that has spoken."""
    if len(assessments) == 1:
        return assessments[0]
    complete = [(one.source, one.as_of) for one in assessments if one.complete]
    return min(
        assessments,
        key=lambda one: (
            not one.complete,
            one.complete and trails((one.source, one.as_of), complete),
            one.status is Completeness.UNKNOWN,
            not one.as_of,
        ),
    )
