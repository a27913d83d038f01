"""Each business day's facts, kept in pages so that a checkpoint writes only what changed."""

import sys
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from decimal import Decimal

from msgspec import Struct, field

from flex_schemas import jst
from flex_schemas.records import Doubt, DoubtReason, LimitKind, Mode, Quality
from flex_streams.rules._tags import BP, same_content
from flex_streams.rules._time import Terms
from flex_streams.rules.evidence.places import Place

MOST_ISSUES = 100_000
MOST_LIVE_DAYS = 8
# Issues fill pages in order of arrival. Batches repeat that order, so a run of them touches few pages.
_PAGE_SIZE = 256


class Fact(Struct, array_like=True, gc=False):
    """The latest message for one tag of one issue."""

    frame: bytes
    group: str
    place: Place
    #: It was sent between these times, which are one unless it came late or on a line that lags.
    since: int
    at: int
    line: str
    #: The id, after the feed's name, of the event that gave it this value.
    origin: str


class Mark(Struct, array_like=True):
    """A hole that touches one fact: a message for it that could be read, but is not to be relied on."""

    tag: str
    reason: DoubtReason
    #: What the marks of one cause share.
    source: str
    group: str
    place: Place
    at: int
    #: What the fact would be if that message were right. Empty if that is not known.
    frame: bytes = b""


class Load(Struct, array_like=True, gc=False):
    """An operator's load of prices."""

    id: str
    by: str
    reason: str
    at: int
    count: int

    @property
    def day_number(self) -> int:
        return jst.day_of(self.at * 1_000_000).toordinal()


class Loaded(Struct, array_like=True, gc=False):
    """One issue's prices in a load, with that load's id and time."""

    load: str
    at: int
    #: The group and place of the exchange's BP at the time, which may be of the same millisecond.
    over: tuple[str, Place] | None
    base_price: Decimal
    lower_limit: Decimal
    upper_limit: Decimal
    tick_table: int | None


class Published(Struct, array_like=True, gc=False):
    """What the issue's last record said, so that a change can be told. Nothing is concluded from it."""

    revision: int = 0
    updated_at: int = 0
    quality: Quality = Quality.MISSING
    limit_kind: LimitKind = LimitKind.NOT_RECEIVED
    doubts: tuple[Doubt, ...] = ()
    delisted: bool = False


class IssueState(Struct, array_like=True):
    """One issue on one business day. `key` is `XTKS/7203`. With no facts it has no record."""

    key: str
    page: int
    facts: dict[str, Fact] = {}
    marks: tuple[Mark, ...] = ()
    mode: Mode = Mode.UNKNOWN
    published: Published = field(default_factory=Published)
    #: Its prices in each load that has not been withdrawn, oldest first.
    loaded: tuple[Loaded, ...] = ()

    def loaded_over(self, price: Fact | None) -> Loaded | None:
        """Its last loaded price, if the exchange's was surely sent before that."""
        last = self.loaded[-1] if self.loaded else None
        older = last and (price is None or price.at < last.at or (price.group, price.place) == last.over)
        return last if older else None

    @property
    def in_force(self) -> Loaded | None:
        """The loaded price that is its last word, if one is."""
        return self.loaded_over(self.facts.get(BP.id))


class Page(Struct, omit_defaults=True):
    """Some of a day's issues. Of a retired day only the keys are kept, for their tombstones."""

    issues: list[IssueState] = []
    keys: list[str] = []


class DayHead(Struct):
    """What is known of a business day's issues as a whole."""

    business_day: date
    created_at: int
    pages: int = 0
    retired: bool = False
    #: Data for it came when it was today or the next business day.
    timely: bool = False
    #: Messages for issues past the limit.
    refused: int = 0
    #: When delistings were last announced: the batches of its list, its count, and the groups that sent it.
    announced: list[str] = []
    listed: int | None = None
    listing_groups: list[str] = []
    loads: list[Load] = []


class Day:
    """One business day."""

    def __init__(self, head: DayHead, pages: list[Page]) -> None:
        self.head = head
        self.date = head.business_day
        self.pages = pages
        self.issues = {issue.key: issue for page in pages for issue in page.issues}
        self.unsaved: set[int] = set()

    def issue(self, key: str) -> IssueState | None:
        """The issue, added if need be, for a caller that will change it. None past the limit."""
        issue = self.issues.get(key)
        if issue is None:
            if len(self.issues) >= MOST_ISSUES:
                self.head.refused += 1
                return None
            if not self.pages or len(self.pages[-1].issues) >= _PAGE_SIZE:
                self.pages.append(Page())
                self.head.pages += 1
            issue = self.issues[key] = IssueState(sys.intern(key), len(self.pages) - 1)
            self.pages[-1].issues.append(issue)
        self.unsaved.add(issue.page)
        return issue

    def mark(self, key: str, mark: Mark) -> IssueState | None:
        if issue := self.issue(key):
            same = [old for old in issue.marks if (old.tag, old.reason) == (mark.tag, mark.reason)]
            for old in same:
                if not outranks(issue.facts.get(mark.tag), old):  # the one must stand for both
                    mark.at = max(mark.at, old.at)
                    mark.frame = mark.frame if same_content(old.frame, mark.frame) else b""
                    mark.place = max(mark.place, old.place) if mark.group == old.group else Place(nth=1)
            issue.marks = (*(old for old in issue.marks if old not in same), mark)
        return issue

    def published_keys(self) -> list[str]:
        kept = [key for key, issue in self.issues.items() if issue.facts]
        return [*kept, *(key for page in self.pages for key in page.keys)]

    def retire(self) -> None:
        self.pages = [Page(keys=[one.key for one in page.issues if one.facts]) for page in self.pages]
        self.issues = {}
        self.head.retired = True
        self.unsaved = set(range(len(self.pages)))


def outranks(fact: Fact | None, mark: Mark) -> bool:
    """Whether a fact was surely sent after the message of a mark."""
    if fact is None:
        return False
    if fact.group == mark.group and not (fact.place.nth or mark.place.nth):
        return fact.place > mark.place
    return fact.since > mark.at


class Days:
    def __init__(self, heads: list[DayHead], read_page: Callable[[str], Page]) -> None:
        self._heads = heads
        self._days = {
            head.business_day: Day(head, [read_page(f"{head.business_day}/{n}") for n in range(head.pages)])
            for head in heads
        }
        self._deleted: list[str] = []
        self._earlier: dict[date, list[Day]] = {}

    def __iter__(self) -> Iterator[Day]:
        return iter([self._days[day] for day in sorted(self._days)])

    def get(self, day: date) -> Day | None:
        return self._days.get(day)

    def live(self) -> list[Day]:
        return [day for day in self if not day.head.retired]

    def earlier(self, before: date) -> list[Day]:
        """The days that can be compared with, latest first."""
        if before not in self._earlier:
            self._earlier[before] = [one for one in self.live() if one.date < before and one.head.timely][
                ::-1
            ]
        return self._earlier[before]

    def writable(self, when: date, now: int, *, timely: bool) -> Day | None:
        """Data for a wrong day is kept, in case our calendar is what is wrong, but rewrites no past day."""
        day = self._days.get(when)
        if day is None and (timely or len(self.live()) < MOST_LIVE_DAYS):
            day = self._days[when] = Day(DayHead(when, now), [])
            self._heads.append(day.head)
        if day is None or day.head.retired or (day.head.timely and not timely):
            return None
        if timely and not day.head.timely:
            day.head.timely = True
            self._earlier.clear()
        return day

    def let_go(self, terms: Terms) -> list[str]:
        """Keep the days back to the latest whole list. Returns `key/day` of each record that has expired."""
        earlier = self.earlier(terms.current_day)
        whole = next((index for index, day in enumerate(earlier) if day.head.listed is not None), 0)
        needed, expired = earlier[: whole + 1][:3], []
        for day in [day for day in self if day not in needed]:
            mistaken = not day.head.timely and day.date not in (terms.today, terms.next_day)
            age = terms.today - (jst.day_of(day.head.created_at * 1_000_000) if mistaken else day.date)
            if age > timedelta(terms.profile.rules.keep_days):
                expired += [f"{key}/{day.date}" for key in day.published_keys()]
                del self._days[day.date]
                self._heads.remove(day.head)
                self._deleted += (f"{day.date}/{number}" for number in range(len(day.pages)))
            elif day.date < terms.today and not day.head.retired:
                day.retire()
        self._earlier.clear()
        return expired

    def take_unsaved(self) -> dict[str, Page | None]:
        """The pages changed since the last call, by name. None for one that is deleted."""
        pages: dict[str, Page | None] = dict.fromkeys(self._deleted)
        self._deleted = []
        for day in self:
            pages |= {f"{day.date}/{number}": day.pages[number] for number in sorted(day.unsaved)}
            day.unsaved.clear()
        return pages
