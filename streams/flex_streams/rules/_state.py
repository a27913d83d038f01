"""Everything that the rules remember. It is stored by field name: add fields only with defaults.

Times are milliseconds of feed time.
"""

from datetime import date
from typing import NamedTuple

from msgspec import Struct, field

from flex_schemas.records import (
    Anomaly,
    AnomalyKind,
    BatchKind,
    Counts,
    GroupState,
    LimitKind,
    Mode,
    Quality,
    Source,
    Verdict,
)
from flex_schemas.records.journal import GroupReport


class Order(NamedTuple):
    """A message's place in its group. Those with no number follow the last numbered one, by `nth`."""

    day: int = 0
    epoch: int = 0
    sequence: int = 0
    nth: int = 0


class Case(Struct):
    """An unresolved anomaly."""

    anomaly: Anomaly
    last_at: int
    #: The last day on which it can be resolved, if that is not the day it was raised.
    until: date | None = None
    #: It has changed since it was last sent.
    grown: bool = False
    #: How many issues must still be put right before it resolves.
    remaining: int = 0
    #: The issues that it has met, for an anomaly that counts them message by message.
    keys: set[str] = set()


class GroupDay(Struct):
    """One group in the current JST day."""

    state: GroupState = GroupState.WAITING
    mode: Mode = Mode.UNKNOWN
    first_mode: Mode = Mode.UNKNOWN
    order: Order = field(default_factory=Order)
    last_message_at: int | None = None
    last_health_check: int | None = None
    closed_at: int | None = None
    #: Some of its messages have no number, so the lines can deliver them out of order.
    unnumbered: bool = False
    #: The anomaly of the loss that came just before, which explains a missing start bracket.
    after_loss: str = ""
    joined: str = ""
    early_at: int | None = None
    early_count: int = 0
    #: Numbers on which the lines disagreed while the first copy still waited behind a hole.
    disputed: dict[int, str] = {}
    #: The anomaly, while the lines of a production feed disagree on whether its traffic is a test.
    mode_disputed: str = ""
    last_numbered_at: int | None = None
    #: A silence that ended with no sequence number to show whether it hid anything.
    unproven: str = ""


class Loss(Struct):
    """Messages that we know we lack."""

    anomaly: str
    group: str
    first: Order
    last: Order
    missing: int
    #: They were sent after `since` and before `at`.
    since: int
    at: int
    business_day: date
    #: They may have been anything, not just part of one batch.
    wide: bool
    ranges: list[tuple[int, int]] = []


class Unplaced(Struct):
    """Damaged frames with no readable number, which a gap may yet account for."""

    anomaly: str
    count: int
    at: int
    #: The latest began as a frame does.
    framed: bool = False


class Batch(Struct):
    """The messages between a pair of brackets, or a run that lacks one."""

    group: str
    kind: BatchKind
    business_day: date
    first: Order
    last: Order
    started_at: int
    last_at: int
    opened: bool = False
    closed: bool = False
    judged: bool = False
    count: int = 0
    #: Messages for today or the next business day.
    right_day: int = 0
    #: By how many messages `business_day` leads the other day.
    lead: int = 0
    serials: list[tuple[int, int]] = []
    #: Anomalies that explain whatever is wrong with it.
    causes: list[str] = []
    #: The anomaly that answers for its holes or its missing end, once judged.
    fault: str = ""
    outside: str = ""
    #: It carried what its group had sent before, so it is no mere update.
    full: bool = False
    #: A loss may have left no gap: its group had messages with no number, or restarted within it.
    unnumbered: bool = False

    @property
    def timely(self) -> bool:
        """Whether most of it is for a day that it could be for."""
        return 2 * self.right_day >= self.count


class Overdue(Struct):
    """A start, batch or end that has not come. `what` is `start`, `end` or a batch kind."""

    anomaly: str
    group: str
    what: str
    business_day: date


class Part(Struct, array_like=True, gc=False):
    """The message that an issue's II, BP or MG now comes from."""

    frame: bytes
    group: str
    order: Order
    #: When it was sent; for a late message, the earliest that can have been.
    at: int = 0
    #: The line that brought it, if it has no number.
    line: str = ""


class Fault(Struct):
    """Something wrong with one issue. `anomaly` is empty until it has been reported."""

    text: str
    at: int
    order: Order
    anomaly: str = ""


class IssueState(Struct, omit_defaults=True):
    """One issue on one business day. `key` is `XTKS/7203`."""

    key: str
    page: int
    information: Part | None = None
    price: Part | None = None
    routing: Part | None = None
    revision: int = 0
    updated_at: int = 0
    mode: Mode = Mode.UNKNOWN
    quality: Quality = Quality.MISSING
    doubts: tuple[str, ...] = ()
    limit_kind: LimitKind = LimitKind.NOT_RECEIVED
    faults: dict[AnomalyKind, Fault] | None = None
    #: A later business day's whole batch lacks it.
    gone: bool = False
    #: The evening's batch had it, and the morning's whole batch does not.
    withdrawn: bool = False
    #: The same, by a batch whose last messages could be lost unseen.
    unlisted: bool = False


class Page(Struct, omit_defaults=True):
    """Some of a day's issues. Of a retired day only the keys are kept, for their tombstones."""

    issues: list[IssueState] = []
    keys: list[str] = []


class BookHead(Struct):
    """What is known of a business day's issues as a whole."""

    business_day: date
    created_at: int
    pages: int = 0
    retired: bool = False
    #: Data for it came when it was today or the next business day.
    timely: bool = False
    #: How many issues whole II batches listed; None until they have.
    listed: int | None = None
    settled: bool = False
    #: The groups whose II batches gave that list.
    listing_groups: list[str] = []
    #: Issues lacked a tag on groups with no numbers, where a loss leaves no other trace.
    unseen_losses: bool = False
    #: A loss was written off because of a resend.
    resent: bool = False


class FeedState(Struct):
    """The head: all but the issues, which are in pages."""

    position: int = -1
    now: int = 0
    today: date = date(1970, 1, 1)
    first_heard: int | None = None
    listening_since: int = 0
    ended: bool = False
    source: Source = Source.UNKNOWN
    mode: Mode = Mode.UNKNOWN
    profile: str = "{}"
    unreadable: int = 0
    timers: dict[str, int] = {}
    cases: dict[str, Case] = {}
    #: How often each of the last ids has been resolved, so that one raised again gets a new id.
    spent: dict[str, int] = {}
    #: The latest anomaly of each `kind/subject`, and how many of them today has had.
    latest: dict[str, tuple[str, int]] = {}
    groups: dict[str, GroupDay] = {}
    skewed: set[str] = set()
    #: Groups not heard since the bridge started again, and when it had stopped listening.
    unheard: dict[str, int] = {}
    #: The groups that have ever carried II, and BP.
    information_groups: set[str] = set()
    price_groups: set[str] = set()
    losses: list[Loss] = []
    unplaced: dict[str, Unplaced] = {}
    batches: list[Batch] = []
    overdue: list[Overdue] = []
    books: list[BookHead] = []
    verdicts: list[Verdict] = []
    counts: Counts = field(default_factory=Counts)
    reports: tuple[GroupReport, ...] = ()
