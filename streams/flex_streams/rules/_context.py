"""What every rule is handed: the state, the settings, and the means to raise and to wait."""

from collections.abc import Callable
from datetime import date
from typing import NamedTuple

from flex_schemas import jst
from flex_schemas.market import Calendar
from flex_schemas.records import BatchKind, IssueChange
from flex_streams.rules._books import Books
from flex_streams.rules._ledger import Ledger
from flex_streams.rules._state import FeedState, GroupDay, Loss, Order, Page
from flex_streams.rules._timers import Timers
from flex_streams.settings.profile import FeedProfile, milliseconds


class Threat(NamedTuple):
    """An anomaly that puts in doubt one kind of message, sent `before` on its group or `until` on another."""

    anomaly: str
    group: str
    kind: BatchKind
    before: Order
    until: int
    #: It also explains an issue that has no such message at all.
    explains_absence: bool


class Context:
    def __init__(self, feed: str, state: FeedState, read_page: Callable[[str], Page]) -> None:
        self.feed = feed
        self.state = state
        self.timers = Timers(state.timers)
        self.ledger = Ledger(feed, state, self.timers)
        self.books = Books(state.books, read_page)
        self.changes: list[IssueChange] = []
        #: What each day's issues were last graded against. It follows from the state.
        self.threats: dict[date, list[Threat]] = {}
        #: Something has happened that the verdicts and the issues' quality may depend on.
        self.needs_review = False
        #: Issue records are wanted, so each message's body is worth keeping until its record is built.
        self.builds_issues = True
        self.configure(FeedProfile.model_validate_json(state.profile))

    def configure(self, profile: FeedProfile) -> None:
        self.profile = profile
        self.calendar = Calendar(profile.calendar.closed, profile.calendar.open)
        self.carries = profile.carries
        self.ledger.overrides = profile.rules.severity
        self.gap_wait = milliseconds(profile.rules.gap_wait_seconds)
        self.reorder = max(milliseconds(profile.rules.reorder_seconds), 2 * self.gap_wait)
        self.episode = milliseconds(profile.rules.episode_seconds)
        self.health_check = milliseconds(profile.rules.health_check_seconds)
        self.set_day(self.state.today)

    def set_day(self, day: date) -> None:
        self.state.today = day
        self.day_number = day.toordinal()
        self.next_day = self.calendar.next_business_day(day)
        self.current_day = day if self.calendar.is_business_day(day) else self.next_day

    def close_of(self, day: date) -> int:
        return jst.ms_at(day, self.profile.timetable.close)

    def day_due(self, at: int) -> date:
        """The business day that data sent today at this time should be for."""
        return self.current_day if at < self.close_of(self.state.today) else self.next_day

    def group(self, label: str) -> GroupDay:
        group = self.state.groups.get(label)
        if group is None:
            group = self.state.groups[label] = GroupDay(order=Order(self.day_number))
        return group

    def last_loss(self, label: str) -> Loss | None:
        return next((loss for loss in reversed(self.state.losses) if loss.group == label), None)

    def issue_groups(self) -> set[str]:
        """The groups that have carried II or BP."""
        return self.state.information_groups | self.state.price_groups

    def anchor(self, order: Order) -> str:
        """The part of an anomaly's id that names a message."""
        nth = f"+{order.nth}" if order.nth else ""
        return f"{date.fromordinal(order.day)}/{order.epoch}/{order.sequence}{nth}"
