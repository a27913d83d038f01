"""What the exchange lists today, and from the evening on, tomorrow."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date

from flex_schemas.market import Calendar
from flex_simulator.market import Listing
from flex_simulator.market._days import Story
from flex_simulator.market._listing import Key
from flex_simulator.market._roster import Change, Roster
from flex_simulator.scenario import Scenario


class Market:
    """With no `trading`, a price stays from one day to the next as it was last set."""

    def __init__(
        self, scenario: Scenario, opening: Sequence[Listing], day: date, *, trading: bool = True
    ) -> None:
        self.layout = scenario.wire.layout_on(day)
        self.story = Story(opening, scenario, day, lenient=True)
        self.today = self.story.tell(Roster(day, opening))
        #: Which of the scenario's days today is.
        self.number = 1
        #: The next business day's roster, once a batch has been made of it.
        self.evening: Roster | None = None
        #: The issues that the next roster to be made leaves out.
        self.leaving: set[Key] = set()
        self._scenario = scenario
        self._calendar = Calendar(scenario.calendar.closed, scenario.calendar.open)
        self._opening = opening
        self._first_day = day
        self._trading = trading

    @property
    def next_day(self) -> date:
        return self._calendar.next_business_day(self.today.day)

    def tomorrow(self) -> Roster:
        if self.evening is None:
            roster = self.story.overnight(self.today, self.next_day, trading=self._trading)
            while self.leaving:
                roster.issues.pop(self.leaving.pop(), None)
            self.evening = self.story.tell(roster)
        return self.evening

    def turn(self) -> None:
        """Begin the next business day."""
        self.today, self.evening, self.number = self.tomorrow(), None, self.story.number

    def carried_over(self) -> list[Listing]:
        """The issues for a day that is started by hand: as they were last sent, less the delisted."""
        return [
            issue for issue in (self.evening or self.today).issues.values() if issue.key not in self.leaving
        ]

    def turn_by_hand(self, day: date) -> None:
        self.today, self.evening, self.leaving = Roster(day, self.carried_over()), None, set()
        self.number = self.story.number = self.number + 1

    def restart(self) -> None:
        """Make tomorrow the scenario's first day again."""
        day = self.next_day
        self.story = Story(self._opening, self._scenario, self._first_day, lenient=True)
        self.evening, self.leaving = self.story.tell(Roster(day, self._opening)), set()

    def revisions(
        self, issues: Iterable[Listing], change: Change
    ) -> Iterator[tuple[Roster, Listing, Listing]]:
        """Each issue before and after a change, with its roster: today's, and tomorrow's if that is made."""
        for issue in issues:
            yield self.today, issue, change(issue, self.today.day)
            if self.evening and (issue.key in self.evening.issues or issue.key not in self.today.issues):
                before = self.evening.issues.get(issue.key, issue)
                yield self.evening, before, change(before, self.evening.day)
