"""The rule for lines that disagree. We cannot tell which is right, so each copy's issue is suspect."""

from flex_schemas import wire
from flex_schemas.records import (
    AnomalyKind,
    BasePrice,
    Control,
    IssueInformation,
    MessageBody,
    Mode,
    Severity,
)
from flex_schemas.records.journal import MismatchEntry
from flex_streams.rules import _findings, _quality
from flex_streams.rules._books import Book
from flex_streams.rules._context import Context
from flex_streams.rules._ledger import ISSUES_NAMED, about_issues
from flex_streams.rules._parts import SLOTS, key_of
from flex_streams.rules._state import IssueState, Order

_KIND = AnomalyKind.LINE_MISMATCH
_MOST_DISPUTED = 1000

_Place = tuple[Book, IssueState, str]


def on_mismatch(ctx: Context, entry: MismatchEntry) -> None:
    order, group = Order(ctx.day_number, entry.epoch, entry.sequence), ctx.group(entry.group)
    earlier = ctx.ledger.episode(_KIND, entry.group, ctx.episode)
    try:
        body = wire.decode(entry.frame).body
    except wire.MalformedFrame:
        body = None
    places = _named_by(ctx, body)
    agreed = any(_holds(issue, slot, entry.group, order) for _, issue, slot in places)
    if not agreed and (earlier is None or earlier.count < ISSUES_NAMED):  # they differ in the code or the day
        places += [
            (book, issue, slot)
            for book in ctx.books.live()
            for issue in book.issues.values()
            for slot in ("information", "price")
            if _holds(issue, slot, entry.group, order)
        ]
    if earlier:
        anomaly = earlier.id
        ctx.ledger.recur(anomaly, count=earlier.count + 1, last_sequence=entry.sequence)
    else:
        anomaly = ctx.ledger.open(
            _KIND,
            entry.group,
            ctx.anchor(order),
            f"The lines of group {entry.group} disagree on sequence {entry.sequence}. The first copy was "
            f"published and that of {entry.line} was not; either may be the right one.",
            group=entry.group,
            line=entry.line,
            severity=None if places else Severity.WARNING,
            first_sequence=entry.sequence,
            business_day=places[0][0].day if places else None,
            **about_issues(list(dict.fromkeys(issue.key for _, issue, _ in places))),
        )
    _doubt(ctx, places, anomaly, order)
    if ctx.profile.production and isinstance(body, Control) and Mode.TEST in {body.mode} ^ {group.mode}:
        group.mode_disputed = anomaly
    if order > group.order and len(group.disputed) < _MOST_DISPUTED:
        group.disputed[entry.sequence] = anomaly


def on_disputed(ctx: Context, body: MessageBody, order: Order, anomaly: str) -> None:
    """A message has come that an earlier mismatch puts in doubt."""
    _doubt(ctx, _named_by(ctx, body), anomaly, order)


def on_unordered(ctx: Context, book: Book, issue: IssueState, slot: str, label: str, order: Order) -> None:
    """Two messages for one issue came together with no numbers, each first on another line."""
    if slot == "routing":
        return
    earlier = ctx.ledger.episode(_KIND, label, ctx.episode)
    message = (
        f"The lines of group {label} brought two different messages for {issue.key} at once. They have no "
        "sequence numbers, so either may be the newer."
    )
    fields = {"group": label, "business_day": book.day, **about_issues([issue.key])}
    anomaly = earlier.id if earlier else ctx.ledger.open(_KIND, label, ctx.anchor(order), message, **fields)
    _doubt(ctx, [(book, issue, slot)], anomaly, order)


def _doubt(ctx: Context, places: list[_Place], anomaly: str, order: Order) -> None:
    for book, issue, slot in places:
        if (
            (known := ctx.ledger.get(anomaly))
            and anomaly not in issue.doubts
            and issue.key not in known.issues
        ):
            touched = about_issues([*known.issues, issue.key], known.issue_count + 1)
            ctx.ledger.amend(anomaly, severity=Severity.CRITICAL, **touched)
        ctx.ledger.note_day(anomaly, book.day)
        _findings.blame(ctx, issue, _KIND, anomaly, order, slot)
        book.unsaved.add(issue.page)
        _quality.grade(ctx, book, issue)


def _named_by(ctx: Context, body: MessageBody | None) -> list[_Place]:
    if not isinstance(body, IssueInformation | BasePrice):
        return []
    book = ctx.books.get(body.business_day)
    issue = book.issues.get(key_of(body)) if book else None
    return [(book, issue, SLOTS[type(body)])] if book and issue else []


def _holds(issue: IssueState, slot: str, label: str, order: Order) -> bool:
    part = getattr(issue, slot)
    return part is not None and part.order == order and part.group == label
