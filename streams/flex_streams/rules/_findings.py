"""Faults of single issues, gathered so that one cause is one anomaly.

A certain fault makes its issue suspect at once, and is reported a moment later: alone if few came
together, else in one anomaly with the rest. An uncertain one is only counted, in one `info` a day.
"""

from flex_schemas.records import AnomalyKind, Severity
from flex_streams.rules import _quality
from flex_streams.rules import _words as words
from flex_streams.rules._books import Book
from flex_streams.rules._context import Context
from flex_streams.rules._ledger import about_issues
from flex_streams.rules._state import Fault, IssueState, Order
from flex_streams.rules._timers import Timer

#: The fault of an issue that only its II can put right.
UNLISTED = "the morning's batches have its base price but not its II"

_MOST_SINGLE = 20
_HEADLINES = {
    AnomalyKind.PRICE_INCONSISTENT: "prices that do not fit",
    AnomalyKind.INVALID_IDENTIFIER: "an invalid code or ISIN",
    AnomalyKind.ISSUE_INCOMPLETE: "II without BP or the reverse",
}


def set_fault(
    ctx: Context, book: Book, issue: IssueState, kind: AnomalyKind, text: str, order: Order
) -> None:
    """Record what is certainly wrong with an issue, or with no text, that nothing of this kind is."""
    old = issue.faults.get(kind) if issue.faults else None
    if old and text:
        old.text = text
    elif text:
        issue.faults = {**(issue.faults or {}), kind: Fault(text, ctx.state.now, order)}
        ctx.timers.set_once(Timer.FINDINGS, "", ctx.state.now + ctx.reorder)
    elif old and issue.faults:
        del issue.faults[kind]
        issue.faults = issue.faults or None
        if old.anomaly:
            if old.anomaly.startswith(kind):
                release(ctx, old.anomaly)
        elif kind in _HEADLINES:  # put right before it was reported, but it was published all the same
            ctx.ledger.resolve(_report_one(ctx, book, issue, kind, old), "It was put right.")
    else:
        return
    book.unsaved.add(issue.page)


def blame(
    ctx: Context, issue: IssueState, kind: AnomalyKind, anomaly: str, order: Order, text: str = ""
) -> None:
    """Make an issue suspect for an anomaly that has already been raised."""
    case = ctx.state.cases.get(anomaly)
    if case and case.anomaly.kind is kind and not (issue.faults and kind in issue.faults):
        case.remaining += 1
    issue.faults = {**(issue.faults or {}), kind: Fault(text, ctx.state.now, order, anomaly)}


def release(ctx: Context, anomaly: str) -> None:
    """One of an anomaly's issues has been put right."""
    if case := ctx.state.cases.get(anomaly):
        case.remaining -= 1
        if case.remaining <= 0:
            ctx.ledger.resolve(anomaly, "It was put right by a later message.")
            ctx.needs_review = True


def note_uncertain(ctx: Context, kind: AnomalyKind, key: str | None, text: str) -> None:
    earlier = ctx.ledger.current(kind, "unverified")
    if earlier is None:
        why = (
            "It is kept as sent." if kind is AnomalyKind.UNKNOWN_VALUE else "Our rule for this is unverified."
        )
        message = f"{f'{key}: {text}' if key else text}. {why} Others like it today are counted here."
        fields = about_issues([key]) if key else {}
        ctx.ledger.open(kind, "unverified", str(ctx.state.today), message, severity=Severity.INFO, **fields)
    elif key is None:
        ctx.ledger.recur(earlier.id, count=earlier.count + 1)
    else:
        ctx.ledger.recur_for(earlier, key)


def report(ctx: Context, _: str = "") -> None:
    for book in ctx.books.live():
        faulty = [(issue, issue.faults) for issue in book.issues.values() if issue.faults]
        for kind in _HEADLINES:
            found = [(issue, faults[kind]) for issue, faults in faulty if kind in faults]
            if fresh := [(issue, fault) for issue, fault in found if not fault.anomaly]:
                _report_kind(ctx, book, kind, fresh, len(found))
                ctx.needs_review = True


def _report_kind(
    ctx: Context, book: Book, kind: AnomalyKind, fresh: list[tuple[IssueState, Fault]], total: int
) -> None:
    together = ctx.ledger.current(kind, str(book.day))
    if together or len(fresh) > ctx.profile.rules.single_issue_anomalies or total > _MOST_SINGLE:
        first, fault = fresh[0]
        keys = [*(together.issues if together else ()), *(issue.key for issue, _ in fresh)]
        count = len(fresh) + (together.issue_count if together else 0)
        message = (
            f"{words.counted(count, 'issue')} for {book.day} with {_HEADLINES[kind]}: "
            f"{words.some(keys, count)}. For one, {first.key}: {fault.text}."
        )
        fields = {"count": count, **about_issues(keys, count)}
        if together:
            ctx.ledger.recur(together.id, message=message, **fields)
        anomaly = (
            together.id
            if together
            else ctx.ledger.open(
                kind,
                str(book.day),
                words.moment(fault.at),
                message,
                at=fault.at,
                business_day=book.day,
                **fields,
            )
        )
        anomalies = [anomaly] * len(fresh)
    else:
        anomalies = [_report_one(ctx, book, issue, kind, fault) for issue, fault in fresh]
    for (issue, fault), anomaly in zip(fresh, anomalies, strict=True):
        fault.anomaly = anomaly
        ctx.state.cases[anomaly].remaining += 1
        book.unsaved.add(issue.page)
        _quality.grade(ctx, book, issue)


def _report_one(ctx: Context, book: Book, issue: IssueState, kind: AnomalyKind, fault: Fault) -> str:
    part = issue.price if kind is AnomalyKind.PRICE_INCONSISTENT else issue.information or issue.price
    return ctx.ledger.open(
        kind,
        "issue",
        f"{issue.key}/{book.day}/{words.moment(fault.at)}",
        f"{issue.key} for {book.day}: {fault.text}.",
        group=part.group if part else None,
        at=fault.at,
        business_day=book.day,
        **about_issues([issue.key]),
    )
