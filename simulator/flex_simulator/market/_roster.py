"""The issues of one business day, and the changes that are still to come in it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date, time
from typing import NamedTuple, Self

from flex_schemas.records import Exchange
from flex_simulator.market._listing import Key, Listing, Tag

#: What becomes of an issue on a day.
Change = Callable[[Listing, date], Listing]


class Update(NamedTuple):
    """An issue changes during the day."""

    at: time
    listing: Listing


class MarketDay(NamedTuple):
    """The issues before a day's open, in the order of its batches, and its updates in order of time."""

    day: date
    listings: Sequence[Listing]
    updates: Sequence[Update]

    def as_of(self, clock: time) -> list[Listing]:
        latest = {issue.key: issue for at, issue in self.updates if at <= clock}
        return [latest.get(issue.key, issue) for issue in self.listings]


@dataclass(eq=False)
class Step:
    """A change that the scenario makes at a time, and the tag that tells of it."""

    at: time
    key: Key
    tag: Tag
    change: Change


class Roster:
    """A step works on the issue as it stands when its time comes, whatever was done to that by hand."""

    def __init__(self, day: date, issues: Iterable[Listing]) -> None:
        self.day = day
        self.issues = {issue.key: issue.on(day) for issue in issues}
        #: In order of time.
        self.steps: dict[Step, None] = {}

    @classmethod
    def of(cls, market: MarketDay) -> Self:
        def becoming(issue: Listing) -> Change:
            return lambda *_: issue

        roster = cls(market.day, market.listings)
        roster.plan(Step(at, issue.key, "BP", becoming(issue)) for at, issue in market.updates)
        return roster

    def plan(self, steps: Iterable[Step]) -> None:
        due = sorted((step for step in steps if step.key in self.issues), key=lambda step: step.at)
        self.steps = dict.fromkeys(due)

    def listings(self, ahead_to: time | None = None) -> list[Listing]:
        """In the order of a batch: as they stand, or as they will once the steps up to a time are taken."""
        issues = self.issues.copy()
        for step in self.steps:
            if ahead_to is not None and step.at <= ahead_to:
                issues[step.key] = step.change(issues[step.key], self.day)
        return sorted(issues.values(), key=_batch_order)

    def take(self, step: Step) -> Listing | None:
        """The issue after a step, or None if that is no longer planned."""
        if step not in self.steps:
            return None
        del self.steps[step]
        issue = self.issues[step.key] = step.change(self.issues[step.key], self.day)
        return issue

    def foretell(self) -> MarketDay:
        latest, updates = self.issues.copy(), []
        for step in self.steps:
            latest[step.key] = step.change(latest[step.key], self.day)
            updates.append(Update(step.at, latest[step.key]))
        return MarketDay(self.day, self.listings(), updates)


def _batch_order(issue: Listing) -> tuple[bool, bool, str, str]:
    return issue.exchange is not Exchange.XTKS, issue.is_bond, issue.exchange, issue.code
