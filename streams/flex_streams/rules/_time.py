"""Feed time, in milliseconds: the present, its deadlines, and what the settings make of the day."""

from datetime import date
from functools import lru_cache

from msgspec import Struct

from flex_schemas import jst
from flex_schemas.market import Calendar
from flex_streams.settings.profile import FeedProfile, milliseconds

NEVER = 1 << 62
DAY = 86_400_000


class Clock(Struct):
    now: int = 0
    today: date = date(1970, 1, 1)
    #: The time of the feed's first entry, and of today's.
    first_heard: int | None = None
    listening_since: int = 0
    #: By `name|subject`. Those of one millisecond fire in the order of their names.
    deadlines: dict[str, int] = {}
    #: No deadline falls before this.
    earliest: int = 0

    def set(self, name: str, subject: str, at: int) -> None:
        self.deadlines[f"{name}|{subject}"] = at
        self.earliest = min(self.earliest, at)

    def due(self, name: str, subject: str) -> int | None:
        return self.deadlines.get(f"{name}|{subject}")

    def set_once(self, name: str, subject: str, at: int) -> None:
        """Leave a deadline alone if it is already running."""
        if self.due(name, subject) is None:
            self.set(name, subject, at)

    def cancel(self, name: str, subject: str) -> None:
        self.deadlines.pop(f"{name}|{subject}", None)

    def take_all(self, name: str) -> list[str]:
        """Cancel every deadline of a name, and return their subjects."""
        found = sorted(key for key in self.deadlines if key.startswith(f"{name}|"))
        for key in found:
            del self.deadlines[key]
        return [key.partition("|")[2] for key in found]

    def take_due(self, until: int) -> tuple[str, str] | None:
        """Move to the first deadline at or before `until`, and return its name and subject."""
        self.earliest, key = min(((at, key) for key, at in self.deadlines.items()), default=(NEVER, ""))
        if self.earliest > until:
            return None
        del self.deadlines[key]
        self.now = max(self.now, self.earliest)
        name, _, subject = key.partition("|")
        return name, subject


class Terms:
    """The settings as the rules compare them, on one JST day."""

    def __init__(self, profile: FeedProfile, today: date) -> None:
        rules = profile.rules
        self.profile = profile
        self.carries = profile.carries
        self.ladder = lru_cache(maxsize=256)(profile.ticks().ladder)
        self.gap_wait = milliseconds(rules.gap_wait_seconds)
        self.reorder = max(milliseconds(rules.reorder_seconds), 2 * self.gap_wait)
        self.episode = milliseconds(rules.episode_seconds)
        self.health_check = milliseconds(rules.health_check_seconds)
        self.batch_timeout = milliseconds(rules.batch_timeout_seconds)
        self.settle = milliseconds(rules.settle_seconds)
        self.grace = milliseconds(rules.schedule_grace_seconds)
        self.today = today
        self.day_number = today.toordinal()
        self.midnight = jst.ms_at(today)
        self._calendar = Calendar(profile.calendar.closed, profile.calendar.open)
        self.next_day = self._calendar.next_business_day(today)
        self.current_day = today if self._calendar.is_business_day(today) else self.next_day
        self._close = jst.ms_at(today, profile.timetable.close) - self.midnight

    def close_of(self, day: date) -> int:
        return self.midnight + (day.toordinal() - self.day_number) * DAY + self._close

    def day_due(self, at: int) -> date:
        """The business day that data sent at a time should be for."""
        if self.midnight <= at < self.midnight + DAY:
            return self.current_day if at < self.midnight + self._close else self.next_day
        day = jst.day_of(at * 1_000_000)
        trading = self._calendar.is_business_day(day) and at < self.close_of(day)
        return day if trading else self._calendar.next_business_day(day)
