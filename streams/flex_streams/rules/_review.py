"""Brings the verdicts, the issues' quality and the healing of losses up to date after anything happens."""

from flex_schemas.records import AnomalyKind, BatchKind
from flex_streams.rules import _batches, _losses, _quality, _standing, _verdict
from flex_streams.rules._books import Book
from flex_streams.rules._context import Context
from flex_streams.rules._ledger import about_issues
from flex_streams.rules._state import Batch, Loss

_RESENT = "A later batch came whole, so nothing that was lost is still needed."


def review(ctx: Context) -> None:
    state = ctx.state
    books = [book for book in ctx.books.live() if book.day >= state.today or not book.head.timely]
    _heal(ctx, books)
    touched: dict[str, dict[str, None]] = {}
    for book in books:
        threats = _standing.threats(ctx, book.day)
        if threats or ctx.threats.get(book.day):
            ctx.threats[book.day] = threats
            _grade_all(ctx, book, touched)
    for anomaly_id, keys in touched.items():
        anomaly = ctx.ledger.get(anomaly_id)
        if anomaly and len(keys) > anomaly.issue_count:  # it keeps naming those that have since healed
            ctx.ledger.amend(anomaly_id, **about_issues(list(keys)))
    known = {verdict.business_day: verdict for verdict in state.verdicts}
    days = {ctx.current_day, *(book.day for book in books)}
    days |= {item.business_day for item in state.overdue}
    days |= {
        batch.business_day for batch in state.batches if batch.judged and batch.business_day >= state.today
    }
    past = [verdict for verdict in state.verdicts if verdict.business_day < state.today]
    fresh = [_verdict.judge(ctx, day, known.get(day)) for day in days]
    kept = [verdict for verdict in past if verdict.business_day not in days][-1:]
    state.verdicts = sorted([*kept, *fresh], key=lambda verdict: verdict.business_day)
    ctx.needs_review = False


def _grade_all(ctx: Context, book: Book, touched: dict[str, dict[str, None]]) -> None:
    threatening = {threat.anomaly for threat in ctx.threats[book.day]}
    for issue in book.issues.values():
        _quality.grade(ctx, book, issue)
        for anomaly in issue.doubts:
            if anomaly in threatening:
                touched.setdefault(anomaly, {})[issue.key] = None


def _heal(ctx: Context, books: list[Book]) -> None:
    """Resolve what a whole batch, sent since, has made harmless."""
    state = ctx.state
    days = {book.day for book in books}
    in_force = [batch for day in sorted(days) for batch in _standing.batches_in_force(ctx, day)]
    whole = [batch for batch in in_force if batch.full and _batches.is_whole(ctx, batch)]
    harmful = {anomaly for batch in in_force for anomaly in _standing.blame_for(ctx, batch)}
    harmful |= {loss.anomaly for day in days for loss, _ in _standing.losses_after(ctx, day)}
    harmful |= {item.anomaly for item in state.overdue}
    for loss in [loss for loss in state.losses if loss.anomaly not in harmful]:
        if loss.wide and _may_hold_a_batch(ctx, loss, in_force):
            continue
        resent = [
            batch for batch in whole if batch.business_day == loss.business_day and _follows(ctx, batch, loss)
        ]
        # MG alone says nothing for a loss that may have been a price, unless the group carries no other.
        kinds = {batch.kind for batch in state.batches if batch.group == loss.group}
        if any(
            batch.kind is not BatchKind.MULTICAST_GROUP or len(kinds) == 1 or not loss.wide
            for batch in resent
        ):
            _losses.heal(ctx, loss, _RESENT)
            if book := ctx.books.get(loss.business_day):
                book.head.resent = True
    for batch in [batch for batch in state.batches if batch.judged and batch.business_day in days]:
        if batch.timely and not any(batch is kept for kept in in_force):
            for anomaly in (batch.fault, batch.outside):
                own = anomaly.startswith((AnomalyKind.BATCH_INCOMPLETE, AnomalyKind.OUTSIDE_BATCH))
                if own and anomaly not in harmful:
                    ctx.ledger.resolve(anomaly, _RESENT)
            state.batches.remove(batch)


def _may_hold_a_batch(ctx: Context, loss: Loss, in_force: list[Batch]) -> bool:
    """Whether the loss's day still lacks an II or BP batch that its group may carry."""
    declared = ctx.carries.get(loss.group)
    owed = {kind for kind in _verdict.NEEDED if declared is None or kind in declared}
    batches = [batch for batch in in_force if batch.business_day == loss.business_day]
    return bool(owed - {batch.kind for batch in batches if declared is None or batch.group == loss.group})


def _follows(ctx: Context, batch: Batch, loss: Loss) -> bool:
    if batch.group == loss.group:
        return batch.first > loss.last
    only_updates = loss.group in ctx.state.price_groups and not any(
        other.group == loss.group for other in ctx.state.batches
    )
    return only_updates and batch.kind is BatchKind.BASE_PRICE and batch.started_at > loss.at
