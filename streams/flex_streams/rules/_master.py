"""Merges II, BP and MG into each business day's issues, and checks what they say."""

from datetime import date
from functools import lru_cache

from flex_schemas import codes
from flex_schemas.records import (
    AnomalyKind,
    BasePrice,
    IssueInformation,
    LimitKind,
    MulticastGroup,
    Severity,
)
from flex_schemas.records.journal import MessageEntry
from flex_streams.rules import _changes, _findings, _mismatches, _quality
from flex_streams.rules import _words as words
from flex_streams.rules._books import MOST_ISSUES, MOST_LIVE_DAYS, Book
from flex_streams.rules._context import Context
from flex_streams.rules._ledger import about_issues
from flex_streams.rules._parts import SLOTS, information_of, key_of, meaning_of_code, price_of, same_content
from flex_streams.rules._prices import is_bond, judge_price
from flex_streams.rules._state import Fault, IssueState, Loss, Order, Part

IssueBody = IssueInformation | BasePrice | MulticastGroup

_MOST_WRONG_DAYS = 3

_isin_problem = lru_cache(maxsize=1 << 14)(codes.isin_problem)


def check_day(ctx: Context, label: str, body: IssueBody) -> str:
    """The anomaly, if the message is for neither today nor the next business day."""
    today, day, kind = ctx.state.today, body.business_day, AnomalyKind.WRONG_BUSINESS_DAY
    if day == today or day == ctx.next_day:
        return ""
    key = key_of(body)
    earlier = ctx.ledger.get(ctx.ledger.id_of(kind, "feed", f"{today}/{day}"))
    if earlier is None and ctx.ledger.times_today(kind, "feed") >= _MOST_WRONG_DAYS:
        earlier = ctx.ledger.current(kind, "feed")
    if earlier:
        ctx.ledger.recur_for(earlier, key)
        return earlier.id
    ctx.needs_review = True
    return ctx.ledger.open(
        kind,
        "feed",
        f"{today}/{day}",
        f"Group {label} sent data for {day}, which is neither today ({today}) nor the next business day "
        f"({ctx.next_day}). Either the exchange's day, this host's clock or the calendar is wrong.",
        group=label,
        business_day=day,
        **about_issues([key]),
    )


def apply(
    ctx: Context, entry: MessageEntry, body: IssueBody, order: Order, wrong_day: str, loss: Loss | None
) -> None:
    """`loss` is the one that a late message comes out of."""
    book = _book_for(ctx, body.business_day, timely=not wrong_day)
    issue = _issue_for(ctx, book, body, order) if book else None
    if book is None or issue is None:
        return
    slot = SLOTS[type(body)]
    old: Part | None = getattr(issue, slot)
    if old and (
        order < old.order if old.group == entry.group else entry.late and old.at >= (loss.at if loss else 0)
    ):
        return  # a late message never replaces a newer one
    line = entry.line if entry.sequence is None else ""
    setattr(issue, slot, Part(entry.frame, entry.group, order, loss.since if loss else entry.at, line))
    book.unsaved.add(issue.page)
    changed = old is None or not same_content(old.frame, entry.frame) or issue.mode is not entry.mode
    issue.mode = entry.mode
    issue.unlisted &= slot != "information"
    if issue.faults and slot != "routing":
        _clear_replaced(ctx, book, issue, slot, order, bool(wrong_day))
    if wrong_day and slot != "routing":
        _findings.blame(ctx, issue, AnomalyKind.WRONG_BUSINESS_DAY, wrong_day, order)
    if line and changed and old and old.line not in ("", line) and entry.at - old.at <= ctx.reorder:
        _mismatches.on_unordered(ctx, book, issue, slot, entry.group, order)
    if body.unknown_values:
        odd = ", ".join(f"{name} '{value}'" for name, value in body.unknown_values.items())
        _findings.note_uncertain(ctx, AnomalyKind.UNKNOWN_VALUE, issue.key, f"no table knows {odd}")
    if isinstance(body, IssueInformation) and (changed or issue.withdrawn):
        _check_identifiers(ctx, book, issue, body, order, first=old is None)
        if issue.price and issue.limit_kind is not LimitKind.NORMAL:  # a coming delisting allows 1 yen
            _check_price(ctx, book, issue, price_of(issue.price, ctx.profile.layout), order)
        if not wrong_day:
            _changes.on_information(ctx, book, issue, old, body)
        issue.withdrawn = False
    elif isinstance(body, BasePrice) and changed:
        _check_price(ctx, book, issue, body, order)
        if not wrong_day:
            _changes.on_price(ctx, book, issue, old, body)
    _quality.grade(ctx, book, issue, changed=changed)


def _book_for(ctx: Context, day: date, *, timely: bool) -> Book | None:
    """Data for a wrong day is kept, in case our calendar is what is wrong, but rewrites no past day."""
    book = ctx.books.get(day)
    if book is None and (timely or len(ctx.books.live()) < MOST_LIVE_DAYS):
        book = ctx.books.create(day, ctx.state.now)
        ctx.needs_review = True
    if book is None or book.head.retired or (book.head.timely and not timely):
        return None
    if timely and not book.head.timely:
        book.head.timely = True
        ctx.books.forget_comparisons()
    return book


def _issue_for(ctx: Context, book: Book, body: IssueBody, order: Order) -> IssueState | None:
    key = key_of(body)
    if (issue := book.issues.get(key)) is not None:
        return issue
    if len(book.issues) < MOST_ISSUES:
        return book.add(key)
    if earlier := ctx.ledger.current(AnomalyKind.UNIVERSE_SHIFT, f"{book.day}-limit"):
        ctx.ledger.recur(earlier.id, count=earlier.count + 1)
    else:
        ctx.ledger.open(
            AnomalyKind.UNIVERSE_SHIFT,
            f"{book.day}-limit",
            ctx.anchor(order),
            f"{book.day} has reached the limit of {words.counted(MOST_ISSUES, 'issue')}. Messages for "
            "further codes are counted here and published as events, but get no issue record.",
            severity=Severity.CRITICAL,
            business_day=book.day,
        )
    return None


def _clear_replaced(
    ctx: Context, book: Book, issue: IssueState, slot: str, order: Order, wrong_day: bool
) -> None:
    """Drop the faults that a new message ends."""
    faults = issue.faults or {}
    over = []
    half = faults.get(AnomalyKind.ISSUE_INCOMPLETE)
    priced = issue.information and issue.price and issue.price.order.day >= issue.information.order.day
    if half and priced and (slot == "information" or half.text != _findings.UNLISTED):
        over.append(AnomalyKind.ISSUE_INCOMPLETE)
    if (fault := faults.get(AnomalyKind.LINE_MISMATCH)) and fault.text == slot and fault.order < order:
        over.append(AnomalyKind.LINE_MISMATCH)
    if not wrong_day and all(
        part.order.day == order.day for part in (issue.information, issue.price) if part
    ):
        over.append(AnomalyKind.WRONG_BUSINESS_DAY)
    for kind in over:
        _findings.set_fault(ctx, book, issue, kind, "", order)


def _check_price(ctx: Context, book: Book, issue: IssueState, body: BasePrice, order: Order) -> None:
    may_be_delisting = body.lower_limit == 1 and (
        issue.information is None
        or information_of(issue.information, ctx.profile.layout).to_be_delisted is not False
    )
    issue.limit_kind, problem, certain = judge_price(body, may_be_delisting)
    if problem and not certain:
        _findings.note_uncertain(ctx, AnomalyKind.PRICE_INCONSISTENT, issue.key, problem)
    if certain or issue.faults:
        _findings.set_fault(
            ctx, book, issue, AnomalyKind.PRICE_INCONSISTENT, problem if certain else "", order
        )


def _check_identifiers(
    ctx: Context, book: Book, issue: IssueState, body: IssueInformation, order: Order, *, first: bool
) -> None:
    kind = AnomalyKind.INVALID_IDENTIFIER
    problem, certain = "", True
    if body.isin and (why := _isin_problem(body.isin)):
        problem = f"ISIN {body.isin} is invalid: {why.rstrip('.')}"
    elif isinstance(meaning := meaning_of_code(body.code), str):
        problem, certain = f"its code is invalid: {meaning}", not is_bond(body)
    if problem and not certain:
        _findings.note_uncertain(ctx, kind, issue.key, problem)
        problem = ""
    # A bad identifier comes again every day. It stays one anomaly until a day has it right.
    before = _changes.earlier_state(ctx, book, issue.key) if first else None
    inherited = before.faults.get(kind) if before and before.faults else None
    if inherited and ctx.ledger.get(inherited.anomaly):
        if problem:
            issue.faults = {
                **(issue.faults or {}),
                kind: Fault(problem, inherited.at, order, inherited.anomaly),
            }
            ctx.ledger.note_day(inherited.anomaly, book.day)
        else:
            _findings.release(ctx, inherited.anomaly)
    elif problem or issue.faults:
        _findings.set_fault(ctx, book, issue, kind, problem, order)
