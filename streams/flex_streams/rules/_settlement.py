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
        if _awaits_prices(ctx, lists, prices):
            _doubt_unlisted(ctx, book, lists)
        else:
            _settle_listing(ctx, book, lists)
    if not (lists and prices) or owed & {_INFORMATION, _PRICE}:
        return
    halves = _halves(ctx, book, [*lists, *prices])
    if halves is not None and not (cut_short and 2 * len(halves) >= max(len(book.issues), _FEWEST_SHARED)):
        book.head.settled = True
        _report_halves(ctx, book, [*lists, *prices], halves)


def may_hide_a_loss(ctx: Context, day: date, latest: dict[tuple[str, BatchKind], Batch]) -> bool:
    """Whether a day on which a loss may leave no gap has half-received issues that are still to be judged."""
    book = ctx.books.get(day)
    batches = [batch for batch in latest.values() if batch.kind in (_INFORMATION, _PRICE)]
    if book is None or not ctx.timers.is_set(Timer.SETTLE, str(day)) or not _is_unnumbered(batches):
        return False
    return len({batch.kind for batch in batches}) == 2 and bool(_halves(ctx, book, batches))


def _awaits_prices(ctx: Context, lists: list[Batch], prices: list[Batch]) -> bool:
    """A list whose last messages could be lost unseen delists nothing until the prices bear it out."""
    rounds = {batch.first.day for batch in (*lists, *prices)}
    return _is_unnumbered(lists) and bool(ctx.state.price_groups) and (not prices or len(rounds) > 1)


def _is_priced_since(issue: IssueState | None, day: int) -> bool:
    return issue is not None and issue.price is not None and issue.price.order.day >= day


def _dropped(book: Book, lists: list[Batch]) -> list[IssueState]:
    """The issues that an earlier round's list had and this one's has not."""
    sent_on = lists[0].first.day
    if any(batch.first.day != sent_on for batch in lists):
        return []
    listed_before = (
        issue for issue in book.issues.values() if issue.information and issue.information.order.day < sent_on
    )
    return [issue for issue in listed_before if not issue.withdrawn and not _is_priced_since(issue, sent_on)]


def _doubt_unlisted(ctx: Context, book: Book, lists: list[Batch]) -> None:
    if len(lists) >= len(book.head.listing_groups):  # else another group's list is still to come
        for issue in _dropped(book, lists):
            issue.unlisted = True
            book.unsaved.add(issue.page)
            _quality.grade(ctx, book, issue)


def _settle_listing(ctx: Context, book: Book, lists: list[Batch]) -> None:
    labels = sorted(batch.group for batch in lists)
    earlier = ctx.books.earlier(book.day)
    reference = next((old.head for old in earlier if old.head.listed is not None), None)
    if reference and len(labels) < len(reference.listing_groups):
        return  # a whole group's list may be lost
    sent_on = min(batch.first.day for batch in lists)
    for issue in _dropped(book, lists):
        issue.withdrawn = True
        _delist(ctx, book, issue, issue.revision)
        book.unsaved.add(issue.page)
        _quality.grade(ctx, book, issue)
    for old in earlier:
        for key, issue in old.issues.items():
            now = book.issues.get(key)
            still_sent = (now and now.information) or _is_priced_since(now, sent_on)
            if not still_sent and _changes.earlier_state(ctx, book, key) is issue:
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
    threatened = {threat.kind for threat in _standing.threats_of_losses(ctx, book.day)}
    sent_on, may_be_lost = batches[0].first.day, book.head.resent or _is_unnumbered(batches)
    halves = []
    for issue in book.issues.values():
        information, price = issue.information, issue.price
        part = information or price
        has_information = information is not None and information.order.day >= sent_on
        if part is None or has_information == _is_priced_since(issue, sent_on):
            continue
        body = (information_of if information else price_of)(part, ctx.profile.layout)
        if has_information and is_bond(body) and not (price and may_be_lost):
            continue  # a bond may have no base price
        if threatened & ({_PRICE, BatchKind.CB_BASE_PRICE} if has_information else {_INFORMATION}):
            continue
        if information and price:  # the evening's does not stand in for the morning's
            text = "the morning's batch lacks its base price" if has_information else _findings.UNLISTED
            halves.append(_Half(issue, price.order, text, may_be_lost or has_verified_rules(body)))
        else:
            text = "it has II but no base price" if information else "it has a base price but no II"
            halves.append(_Half(issue, part.order, text, has_verified_rules(body)))
    return halves


def _report_halves(ctx: Context, book: Book, batches: list[Batch], halves: list[_Half]) -> None:
    kind = AnomalyKind.ISSUE_INCOMPLETE
    causes = [cause for batch in batches for cause in batch.causes if ctx.ledger.get(cause)]
    certain = any(half.certain for half in halves)
    for batch in batches if halves else ():
        restarts = [cause for cause in batch.causes if cause.startswith(AnomalyKind.SEQUENCE_RESET)]
        batch.fault = batch.fault or next(iter(restarts), "")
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
