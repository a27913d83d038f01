"""The fields of format 1 that hold evidence. The rest are passed over."""

from datetime import date

from msgspec import Struct

from flex_schemas.records import AnomalyKind, BatchKind, LimitKind, Mode, Quality
from flex_streams.rules.alarms.ledger import Case
from flex_streams.rules.evidence.facts import DayHead
from flex_streams.rules.evidence.groups import Stream
from flex_streams.rules.evidence.places import Place
from flex_streams.rules.output.status import Progress

VERSION = 1


class GroupDay(Stream, Struct, kw_only=True):
    order: Place
    disputed: dict[int, str] = {}
    mode_disputed: str = ""


class Loss(Struct):
    anomaly: str
    group: str
    first: Place
    last: Place
    missing: int
    since: int
    at: int


class Batch(Struct):
    group: str
    kind: BatchKind
    business_day: date
    first: Place
    last: Place
    started_at: int
    last_at: int
    opened: bool
    closed: bool
    judged: bool
    count: int
    right_day: int
    lead: int
    serials: list[tuple[int, int]]
    #: The anomalies that answer for its flaws, and for its lack of a start.
    fault: str
    outside: str
    unnumbered: bool = False


class Overdue(Struct):
    anomaly: str
    group: str
    what: str
    business_day: date


class Part(Struct, array_like=True):
    frame: bytes
    group: str
    order: Place
    at: int = 0
    line: str = ""


class Fault(Struct):
    text: str
    at: int
    order: Place
    anomaly: str = ""


class Issue(Struct):
    key: str
    page: int
    information: Part | None = None
    price: Part | None = None
    routing: Part | None = None
    revision: int = 0
    updated_at: int = 0
    mode: Mode = Mode.UNKNOWN
    quality: Quality = Quality.MISSING
    limit_kind: LimitKind = LimitKind.NOT_RECEIVED
    faults: dict[AnomalyKind, Fault] | None = None
    gone: bool = False
    withdrawn: bool = False


class Page(Struct):
    issues: list[Issue] = []
    keys: list[str] = []


class Head(Progress, Struct, kw_only=True):
    now: int
    today: date
    first_heard: int | None
    listening_since: int
    mode: Mode
    timers: dict[str, int]
    cases: dict[str, Case]
    spent: dict[str, int] = {}
    latest: dict[str, tuple[str, int]]
    groups: dict[str, GroupDay]
    skewed: set[str] = set()
    unheard: dict[str, int] = {}
    information_groups: set[str] = set()
    price_groups: set[str] = set()
    losses: list[Loss]
    batches: list[Batch]
    overdue: list[Overdue]
    books: list[DayHead]
