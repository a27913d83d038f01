"""The one place that decides whether what is held of a feed is current, and what becomes of it if not."""

from dataclasses import dataclass
from datetime import date, datetime
from math import inf
from typing import Self

from msgspec.structs import replace

from flex_schemas.records import FeedStatus, Issue, Quality
from flex_streams.client._assessment import assess, staleness
from flex_streams.status._views import VerdictStatus, VerdictView

OUTAGE = "the server cannot read Kafka"


@dataclass(frozen=True)
class Freshness:
    """A feed at one moment. Every verdict and quality that the API gives as current passes through it."""

    #: Why nothing can be relied on, if so.
    stale: str | None
    #: The current business day's verdict, then those of later days.
    verdicts: tuple[VerdictView, ...]

    @classmethod
    def of(cls, status: FeedStatus, now: datetime, stale_seconds: float, *, outage: bool) -> Self:
        stale = OUTAGE if outage else staleness(status, now, stale_seconds)
        later = [one.business_day for one in status.verdicts if one.business_day > status.business_day]
        held = (_held(status, day, now) for day in (status.business_day, *later))
        return cls(stale, tuple(_withdrawn(one, stale) if stale else one for one in held))

    @classmethod
    def without_status(cls, day: date, why: str) -> Self:
        return cls(why, (VerdictView(business_day=day, status=VerdictStatus.UNKNOWN, reasons=(why,)),))

    @property
    def business_day(self) -> date:
        return self.verdicts[0].business_day

    def stale_for(self, business_day: date) -> str | None:
        """A day that was over before the feed went stale has lost nothing."""
        return self.stale if business_day >= self.business_day else None

    def quality(self, held: Quality, business_day: date) -> Quality:
        """Staleness takes back an `ok`. A doubt stands."""
        return Quality.UNKNOWN if held is Quality.OK and self.stale_for(business_day) else held

    def issue(self, held: Issue) -> Issue:
        return replace(held, quality=self.quality(held.quality, held.business_day))


def _held(status: FeedStatus, day: date, now: datetime) -> VerdictView:
    """The verdict that a client gives while the status is fresh."""
    found, verdict = assess(status, day, now, inf, issues_read=True), status.verdict(day)
    shared = set(VerdictView.__struct_fields__) & set(found.__struct_fields__)
    fields = {name: getattr(found, name) for name in shared - {"status"}}
    return VerdictView(
        **fields, status=VerdictStatus[found.status.name], since=verdict.since if verdict else None
    )


def _withdrawn(held: VerdictView, stale: str) -> VerdictView:
    return VerdictView(
        business_day=held.business_day,
        status=VerdictStatus.UNKNOWN,
        reasons=(stale, f"it was last known to be {held.status}"),
        anomalies=held.anomalies,
        as_of=held.as_of,
    )
