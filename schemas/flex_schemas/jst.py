"""Exchange time. Instants are whole nanoseconds or milliseconds since the Unix epoch, never floats."""

from datetime import UTC, date, datetime, time, timedelta, timezone

__all__ = ["JST", "day_of", "from_ms", "ms_at", "ns_at", "to_datetime", "to_ns"]

JST = timezone(timedelta(hours=9), "JST")

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EPOCH_IN_JST = _EPOCH.astimezone(JST)
_MICROSECOND = timedelta(microseconds=1)


def to_datetime(time_ns: int) -> datetime:
    """The instant in JST, cut to the microsecond."""
    return _EPOCH_IN_JST + timedelta(0, 0, time_ns // 1000)


def from_ms(time_ms: int) -> datetime:
    """`to_datetime` for milliseconds."""
    return to_datetime(time_ms * 1_000_000)


def to_ns(moment: datetime) -> int:
    """Nanoseconds since the epoch. A moment with no zone is taken as JST."""
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=JST)
    return (moment - _EPOCH) // _MICROSECOND * 1000


def day_of(time_ns: int) -> date:
    """The JST calendar day that holds the instant."""
    return to_datetime(time_ns).date()


def ns_at(day: date, clock: time = time.min) -> int:
    """The instant at which JST clocks show `clock` on `day`."""
    return to_ns(datetime.combine(day, clock, JST))


def ms_at(day: date, clock: time = time.min) -> int:
    """`ns_at` in milliseconds."""
    return ns_at(day, clock) // 1_000_000
