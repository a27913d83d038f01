"""What can be concluded once a day's batches have closed: delistings, the count, half-received issues."""

from datetime import date
from typing import NamedTuple

from flex_schemas.records import AnomalyKind, BatchKind, ChangeKind
from flex_streams.rules import _batches, _changes, _findings, _quality, _standing
from flex_streams.rules._books import Book
from flex_streams.rules._context import Context
from flex_streams.rules._parts import information_of, price_of
from flex_streams.rules._prices import has_verified_rules, is_bond
from flex_streams.rules._state import Batch, IssueState, Order
from flex_streams.rules._timers import Timer

_INFORMATION, _PRICE = BatchKind.ISSUE_INFORMATION, BatchKind.BASE_PRICE
#: Fewer issues than this are not shared out among groups.
_FEWEST_SHARED = 6


class _Half(NamedTuple):
    issue: IssueState
    order: Order
    text: str
    certain: bool


def settle(ctx: Context, subject: str, *, cut_short: bool = False) -> None:
    """`cut_short`: the input has ended, perhaps before another group's batch."""
    ctx.needs_review = True
    book = ctx.books.get(date.fromisoformat(subject))
    if book is None or book.head.retired or any(batch.opened for batch in _standing.running(ctx, book.day)):
        return
    latest = _standing.latest_batches(ctx, book.day)
    owed = {kind for label, kinds in ctx.carries.items() for kind in kinds if (label, kind) not in latest}
    lists = [batch for batch in latest.values() if batch.kind is _INFORMATION]
    prices = [batch for batch in latest.values() if batch.kind is _PRICE]
    whole = all(_batches.is_whole(ctx, batch) for batch in lists)
    if whole and any(batch.count for batch in lists) and _INFORMATION not in owed:
        _settle_listing(ctx, book, lists)
    if not (lists and prices) or owed & {_INFORMATION, _PRICE}:
        return
    halves = _halves(ctx, book, [*lists, *prices])
    if halves is not None and not (cut_short and 2 * len(halves) >= max(len(book.issues), _FEWEST_SHARED)):
        book.head.settled = True
        _report_halves(ctx, book, [*lists, *prices], halves)


def may_hide_a_loss(ctx: Context, day: date, latest: dict[tuple[str, BatchKind], Batch]) -> bool:
    """Whether a day with no sequence numbers has half-received issues that are still to be judged."""
    book = ctx.books.get(day)
    batches = [batch for batch in latest.values() if batch.kind in (_INFORMATION, _PRICE)]
    if book is None or not ctx.timers.is_set(Timer.SETTLE, str(day)) or not _is_unnumbered(batches):
        return False
    return len({batch.kind for batch in batches}) == 2 and bool(_halves(ctx, book, batches))


def _settle_listing(ctx: Context, book: Book, lists: list[Batch]) -> None:
    labels = sorted(batch.group for batch in lists)
    earlier = ctx.books.earlier(book.day)
    reference = next((old.head for old in earlier if old.head.listed is not None), None)
    if reference and len(labels) < len(reference.listing_groups):
        return  # a whole group's list may be lost
    if len({batch.first.day for batch in lists}) == 1:
        for issue in book.issues.values():
            if issue.information and issue.information.order.day < lists[0].first.day and not issue.withdrawn:
                issue.withdrawn = True
                _delist(ctx, book, issue, issue.revision)
                book.unsaved.add(issue.page)
                _quality.grade(ctx, book, issue)
    for old in earlier:
        for key, issue in old.issues.items():
            now = book.issues.get(key)
            if not (now and now.information) and _changes.earlier_state(ctx, book, key) is issue:
                issue.gone = True
                old.unsaved.add(issue.page)
                _delist(ctx, book, issue, 0)
    book.head.listing_groups = labels
    book.head.listed = sum(1 for issue in book.issues.values() if issue.information and not issue.withdrawn)
    if reference and reference.listed is not None:
        _check_universe(ctx, book.day, book.head.listed, reference.business_day, reference.listed)


def _delist(ctx: Context, book: Book, issue: IssueState, revision: int) -> None:
    _changes.announce(ctx, book, issue.key, ChangeKind.DELISTED, _changes.name_of(ctx, issue), revision)


def _check_universe(ctx: Context, day: date, count: int, day_before: date, count_before: int) -> None:
    rules, shift, kind = ctx.profile.rules, abs(count - count_before), AnomalyKind.UNIVERSE_SHIFT
    if shift >= rules.universe_shift_issues and shift * 100 > count_before * rules.universe_shift_percent:
        message = (
            f"The whole issue list for {day} has {count:,} issues, against {count_before:,} for "
            f"{day_before}. Each listing and delisting is on the issue-changes topic."
        )
        ctx.ledger.open(kind, "feed", str(day), message, business_day=day, count=shift)
    else:
        ctx.ledger.resolve(ctx.ledger.id_of(kind, "feed", str(day)), f"A later batch has {count:,} issues.")


def _is_unnumbered(batches: list[Batch]) -> bool:
    return any(batch.unnumbered for batch in batches)


def _halves(ctx: Context, book: Book, batches: list[Batch]) -> list[_Half] | None:
    """The issues that lack a tag with no loss to answer for it. None until one round has both."""
    if len({batch.first.day for batch in batches}) > 1:
        return None
    threatened = {threat.kind for threat in _standing.threats(ctx, book.day)}
    # Where a loss can go unseen, the evening's price does not stand in for the morning's.
    oldest = batches[0].first.day if book.head.resent or _is_unnumbered(batches) else 0
    halves = []
    for issue in book.issues.values():
        information, price = issue.information, issue.price
        part = information or price
        if part is None or issue.withdrawn or (information and price and price.order.day >= oldest):
            continue
        body = (information_of if information else price_of)(part, ctx.profile.layout)
        if information and not price and is_bond(body):
            continue  # a bond may have no base price
        if threatened & ({_PRICE, BatchKind.CB_BASE_PRICE} if information else {_INFORMATION}):
            continue
        if information and price:
            halves.append(_Half(issue, price.order, "the morning's batch lacks its base price", True))
        else:
            text = "it has II but no base price" if information else "it has a base price but no II"
            halves.append(_Half(issue, part.order, text, has_verified_rules(body)))
    return halves


def _report_halves(ctx: Context, book: Book, batches: list[Batch], halves: list[_Half]) -> None:
    kind = AnomalyKind.ISSUE_INCOMPLETE
    causes = [cause for batch in batches for cause in batch.causes if ctx.ledger.get(cause)]
    certain = any(half.certain for half in halves)
    for issue, order, text, _ in halves:
        if causes:
            _findings.blame(ctx, issue, kind, causes[0], order)
            ctx.ledger.attach(causes[0], f"Some issues for {book.day} lack II or a base price.")
        elif certain:
            _findings.set_fault(ctx, book, issue, kind, text, order)
            book.head.unseen_losses |= book.head.resent or _is_unnumbered(batches)
        else:
            _findings.note_uncertain(ctx, kind, issue.key, text)
        book.unsaved.add(issue.page)
        _quality.grade(ctx, book, issue)
    _findings.report(ctx)
