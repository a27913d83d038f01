"""All of one feed's evidence, and what is known from it of its groups."""

from collections.abc import Callable, Iterator
from datetime import date, time
from typing import cast

from msgspec import Struct, field

from flex_schemas import jst
from flex_schemas.records import BatchKind, Control, ControlKind, MessageBody, Phase, Subject
from flex_schemas.records.journal import MessageEntry
from flex_streams.rules._tags import Tag
from flex_streams.rules._time import Clock, Terms
from flex_streams.rules.evidence.batches import Batches
from flex_streams.rules.evidence.facts import Day, DayHead, Days, Fact, IssueState, Loaded, Page
from flex_streams.rules.evidence.groups import Carrier, Groups, Stream
from flex_streams.rules.evidence.holes import Hole, Holes
from flex_streams.rules.evidence.places import Place
from flex_streams.settings.profile import FeedProfile

_UNHEARD_OF = Carrier()


class Duty(Struct, frozen=True):
    """What a declared group owes at a time. `what` is `start`, `end` or a kind of batch."""

    due: int
    group: str
    what: str
    business_day: date

    @property
    def id(self) -> str:
        return f"duty/{self.due}/{self.group}/{self.what}"

    @property
    def day_number(self) -> int:
        return jst.day_of(self.due * 1_000_000).toordinal()


class Stored(Struct):
    """All but the issues, which are in pages. It is stored by field name: add fields only with defaults."""

    clock: Clock = field(default_factory=Clock)
    groups: Groups = field(default_factory=Groups)
    holes: Holes = field(default_factory=Holes)
    batches: Batches = field(default_factory=Batches)
    days: list[DayHead] = []
    #: The duties whose time, with its grace, has passed while we listened.
    fallen_due: list[Duty] = []
    #: When the journal last went on after records that we lack, which may have held groups that we never saw.
    journal_resumed_at: int = 0
    #: The ids of the last operators' inputs, each with why it was refused, if it was.
    inputs: dict[str, str] = {}


class Message(Struct, gc=False):
    """A message, and what was made of it."""

    entry: MessageEntry
    body: MessageBody
    place: Place
    stream: Stream
    #: It came while its group was not open, and is no start.
    outside: bool = False
    #: When its group's communication had ended, if it had.
    after_end: int | None = None
    #: The hole that it came out of, if it is late.
    hole: Hole | None = None
    #: The source of the marks that it left by being for neither today nor the next business day.
    misdated: str = ""
    #: The source of the mark that it left because nothing shows whether it is newer than the fact before.
    unordered: str = ""
    #: The issue whose fact it became, and the fact that it replaced.
    day: Day | None = None
    issue: IssueState | None = None
    replaced: Fact | None = None
    #: It says something else than that fact did.
    news: bool = False
    #: Its business day, if that has no room for another issue.
    refused: date | None = None

    @property
    def subject(self) -> Subject:
        return cast(Subject, self.body)

    @property
    def is_start(self) -> bool:
        body = self.body
        return type(body) is Control and (body.control, body.phase) == (
            ControlKind.COMMUNICATION,
            Phase.START,
        )

    @property
    def control(self) -> Control:
        return cast(Control, self.body)


class Evidence:
    def __init__(self, stored: Stored, profile: FeedProfile, read_page: Callable[[str], Page]) -> None:
        self.stored = stored
        self.clock, self.groups = stored.clock, stored.groups
        self.holes, self.batches = stored.holes, stored.batches
        self.days = Days(stored.days, read_page)
        self.terms = Terms(profile, stored.clock.today)
        #: Something has happened that more than one issue may depend on.
        self.changed = False
        #: The issues whose marks have changed.
        self.marked: list[tuple[Day, IssueState]] = []
        #: The issues whose loads have changed, each with the loaded price that it had.
        self.repriced: list[tuple[Day, IssueState, Loaded | None]] = []

    def stream(self, label: str) -> Stream:
        return self.groups.stream(label, self.terms.day_number)

    def day(self, when: date, *, timely: bool) -> Day | None:
        """The business day to put a message in, made if need be."""
        day = self.days.get(when)
        if day and timely and day.head.timely and not day.head.retired:
            return day
        self.changed |= day is None
        return self.days.writable(when, self.clock.now, timely=timely)

    def carrier(self, label: str) -> Carrier:
        return self.groups.carriers.get(label, _UNHEARD_OF)

    def labels(self) -> list[str]:
        """Every group that is declared or has ever been heard."""
        return sorted({*self.groups.carriers, *self.terms.carries})

    def batch_kinds(self, label: str, tag: Tag) -> list[BatchKind]:
        """The batches of a tag that a group sends."""
        declared, heard = self.terms.carries.get(label, ()), self.carrier(label).batches
        return [kind for kind in tag.batches if kind in declared or kind in heard]

    def is_undeclared(self, label: str) -> bool:
        return label.isdigit() and label not in self.terms.carries

    def is_expected(self, label: str) -> bool:
        """Whether issue data is to be looked for from a group that has not been heard today."""
        return label in self.terms.carries or bool(self.carrier(label).tags)

    def may_carry(self, label: str, tag: Tag) -> bool:
        """An undeclared group may carry anything until its traffic shows what it is for."""
        carrier = self.carrier(label)
        unknown = self.is_undeclared(label) and not (carrier.tags or carrier.batches or carrier.other_traffic)
        return unknown or tag.id in carrier.tags or bool(self.batch_kinds(label, tag))

    def duties(self) -> Iterator[Duty]:
        """Today's timetable."""
        terms, times = self.terms, self.terms.profile.timetable
        today = terms.today
        table: list[tuple[time, str, date]] = [
            (times.start, "start", today),
            *((at, kind, terms.next_day if is_next else today) for at, kind, is_next in times.batches()),
            (times.end, "end", today),
        ]
        for at, what, day in table if today == terms.current_day else ():
            for label, carried in terms.carries.items():
                if what in ("start", "end") or what in carried:
                    yield Duty(jst.ms_at(today, at), label, str(what), day)
