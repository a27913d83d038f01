"""The turn of a JST day: groups start afresh, and old days are let go so that the state stays bounded."""

from collections.abc import Callable
from datetime import date, timedelta

from flex_schemas import jst
from flex_schemas.records import Counts, GroupState
from flex_streams.rules import _batches, _losses, _schedule, _standing
from flex_streams.rules._books import Book
from flex_streams.rules._context import Context
from flex_streams.rules._timers import Timer


def begin_day(
    ctx: Context, day: date, first_entry_at: int, before_retiring: Callable[[Book], None]
) -> list[str]:
    """Returns the keys of the issue records that have expired."""
    state = ctx.state
    for batch in [batch for batch in state.batches if not batch.judged]:
        _batches.judge(ctx, batch)
    for label, group in state.groups.items():
        if group.state is GroupState.SILENT:  # tomorrow's numbers begin again
            _losses.after_silence(ctx, label)
    for loss, _ in _standing.losses_after(ctx, ctx.next_day):
        if loss.business_day < ctx.next_day:  # it may have come before the close, or after
            loss.business_day = ctx.next_day
            ctx.ledger.note_day(loss.anomaly, ctx.next_day)
    for timer in (Timer.HEALTH, Timer.EARLY):
        ctx.timers.take_all(timer)
    ctx.set_day(day)
    state.now = max(state.now, jst.ms_at(day))
    state.listening_since = first_entry_at
    if state.first_heard is None:
        state.first_heard = state.now = first_entry_at
    state.groups, state.unplaced, state.reports, state.skewed = {}, {}, (), set()
    state.counts, state.unheard = Counts(), {}
    state.batches = [batch for batch in state.batches if batch.business_day >= day and batch.timely]
    state.losses = [loss for loss in state.losses if loss.business_day >= day]
    state.overdue = [item for item in state.overdue if item.business_day >= day]
    ctx.threats = {known: threats for known, threats in ctx.threats.items() if known >= day}
    ctx.ledger.begin_day()
    _schedule.arm(ctx)
    ctx.needs_review = True
    return _let_go(ctx, day, before_retiring)


def _let_go(ctx: Context, day: date, before_retiring: Callable[[Book], None]) -> list[str]:
    """Keep what tomorrow is compared with: the days back to the latest whole list."""
    earlier = ctx.books.earlier(ctx.current_day)
    whole = next((index for index, book in enumerate(earlier) if book.head.listed is not None), 0)
    needed = earlier[: whole + 1][:3]
    keep = timedelta(ctx.profile.rules.keep_days)
    expired = []
    for book in ctx.books:
        mistaken = not book.head.timely and book.day not in (day, ctx.next_day)
        age = day - (jst.day_of(book.head.created_at * 1_000_000) if mistaken else book.day)
        if age > keep and book not in needed:
            before_retiring(book)
            expired += [f"{ctx.feed}/{key}/{book.day}" for key in book.keys()]  # noqa: SIM118 - not a dict
            ctx.books.delete(book)
        elif book.day < day and book not in needed and not book.head.retired:
            before_retiring(book)
            book.retire()
    ctx.books.forget_comparisons()
    return expired
