"""What can be concluded once a day's batches have closed: delistings, the count, half-received issues."""

from datetime import date

from flex_schemas.records import AnomalyKind, BatchKind, ChangeKind
from flex_streams.rules import _batches, _changes, _findings, _quality, _standing
from flex_streams.rules._books import Book
from flex_streams.rules._context import Context
from flex_streams.rules._parts import information_of, price_of
from flex_streams.rules._prices import has_verified_rules, is_bond
from flex_streams.rules._state import Batch, IssueState

_INFORMATION, _PRICE = BatchKind.ISSUE_INFORMATION, BatchKind.BASE_PRICE


def settle(ctx: Context, subject: str, *, listing_only: bool = False) -> None:
    book = ctx.books.get(date.fromisoformat(subject))
    if book is None or book.head.retired or any(batch.opened for batch in _standing.running(ctx, book.day)):
        return
    latest = _standing.latest_batches(ctx, book.day)
    owed = {kind for label, kinds in ctx.carries.items() for kind in kinds if (label, kind) not in latest}
    lists = [batch for batch in latest.values() if batch.kind is _INFORMATION]
    prices = [batch for batch in latest.values() if batch.kind is _PRICE]
    if lists and _INFORMATION not in owed and all(_batches.is_whole(ctx, batch) for batch in lists):
        _settle_listing(ctx, book, lists)
    one_round = len({batch.first.day for batch in (*lists, *prices)}) == 1
    if lists and prices and one_round and not owed & {_INFORMATION, _PRICE} and not listing_only:
        book.head.settled = ctx.needs_review = True
        _check_completeness(ctx, book, [*lists, *prices])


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
        ctx.ledger.resolve(f"{kind}/feed/{day}", f"A later batch has {count:,} issues.")


def _check_completeness(ctx: Context, book: Book, batches: list[Batch]) -> None:
    kind = AnomalyKind.ISSUE_INCOMPLETE
    threatened = {threat.kind for threat in _standing.threats(ctx, book.day)}
    causes = [cause for batch in batches for cause in batch.causes if ctx.ledger.get(cause)]
    halves = []
    for issue in book.issues.values():
        part = issue.information or issue.price
        if part is None or (issue.information and issue.price) or issue.withdrawn:
            continue
        body = (information_of if issue.information else price_of)(part, ctx.profile.layout)
        if issue.information and is_bond(body):
            continue  # a bond may have no base price
        if not threatened & {None, _PRICE if issue.information else _INFORMATION}:  # else a loss answers
            halves.append((issue, part.order, has_verified_rules(body)))
    certain = any(verified for *_, verified in halves)
    for issue, order, _ in halves:
        text = "it has II but no base price" if issue.information else "it has a base price but no II"
        if causes:
            _findings.blame(ctx, issue, kind, causes[0], order)
            ctx.ledger.attach(causes[0], f"Some issues for {book.day} lack II or a base price.")
        elif certain:
            _findings.set_fault(ctx, book, issue, kind, text, order)
            book.head.unseen_losses |= any(ctx.group(batch.group).unnumbered for batch in batches)
        else:
            _findings.note_uncertain(ctx, kind, issue.key, text)
        book.unsaved.add(issue.page)
        _quality.grade(ctx, book, issue)
    _findings.report(ctx)
