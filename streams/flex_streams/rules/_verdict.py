"""Whether a business day's data can be trusted, and if not, why."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

from flex_schemas import jst
from flex_schemas.records import AnomalyKind, Basis, BatchKind, Completeness, Verdict
from flex_streams.rules import _batches, _schedule, _settlement, _standing
from flex_streams.rules import _words as words
from flex_streams.rules._context import Context
from flex_streams.rules._state import Batch

_MOST_REASONS = 12
NEEDED = (BatchKind.ISSUE_INFORMATION, BatchKind.BASE_PRICE)

_Latest = dict[tuple[str, BatchKind], Batch]


class _Reason(NamedTuple):
    text: str
    anomalies: tuple[str, ...] = ()


def judge(ctx: Context, day: date, previous: Verdict | None) -> Verdict:
    latest = _standing.latest_batches(ctx, day)
    damage, waits = list(_damage(ctx, day)), list(_waits(ctx, day, latest))
    rests_on = [batch for batch in latest.values() if batch.kind in NEEDED]
    basis = None
    if rests_on:
        basis = (
            Basis.MORNING if all(batch.first.day >= day.toordinal() for batch in rests_on) else Basis.EVENING
        )
    status = Completeness.DAMAGED if damage else Completeness.PENDING if waits else Completeness.COMPLETE
    reasons = [*damage, *waits][:_MOST_REASONS] or [
        _Reason(f"The {basis}'s issue information and base price batches closed whole.")
    ]
    return Verdict(
        day,
        status,
        basis,
        previous.since if previous and previous.status is status else jst.from_ms(ctx.state.now),
        tuple(dict.fromkeys(reason.text for reason in reasons)),
        tuple(dict.fromkeys(anomaly for reason in reasons for anomaly in reason.anomalies)),
    )


def _damage(ctx: Context, day: date) -> Iterator[_Reason]:
    named = set()
    for batch in _standing.batches_in_force(ctx, day):
        if blame := _standing.blame_for(ctx, batch):
            named.update(blame)
            yield _Reason(f"The {_batches.describe(batch)} is not whole.", tuple(blame[:_MOST_REASONS]))
    losses = [loss for loss, _ in _standing.losses_after(ctx, day) if loss.anomaly not in named]
    for label in sorted({loss.group for loss in losses}):
        own = [loss for loss in losses if loss.group == label]
        span = f"between {words.clock(own[0].since)} and {words.clock(own[-1].at)}"
        anomalies = tuple(loss.anomaly for loss in own[:_MOST_REASONS])
        yield _Reason(f"Messages lost on group {label} {span} may have been updates.", anomalies)
    for item in ctx.state.overdue:
        lost = any(loss.anomaly == item.anomaly for loss in ctx.state.losses)
        if lost and item.business_day == day and item.what not in ("start", "end"):
            yield _Reason(f"Group {item.group} lost {_schedule.names_of([item.what])}.", (item.anomaly,))
    book = ctx.books.get(day)
    for anomaly_id, case in ctx.state.cases.items():
        if case.anomaly.business_day != day:
            continue
        if case.anomaly.kind is AnomalyKind.ISSUE_INCOMPLETE and book and book.head.unseen_losses:
            yield _Reason(
                "Issues lack II or a base price, which may have been lost unseen.",
                (anomaly_id,),
            )
        elif (
            case.anomaly.kind is AnomalyKind.ISSUE_INCOMPLETE
            and book
            and 2 * case.remaining > len(book.issues)
        ):
            yield _Reason("Most issues lack II or a base price.", (anomaly_id,))
        elif anomaly_id.startswith(f"{AnomalyKind.UNIVERSE_SHIFT}/{day}-limit/"):
            yield _Reason("There are more issues than can be kept.", (anomaly_id,))


def _waits(ctx: Context, day: date, latest: _Latest) -> Iterator[_Reason]:
    state = ctx.state
    overdue = {(item.group, item.what): item for item in state.overdue if item.business_day == day}
    for label in sorted({label for label, _ in overdue if ctx.carries.get(label)}):
        if late := [item for item in overdue.values() if item.group == label and item.what != "end"]:
            names = _schedule.names_of([item.what for item in late])
            yield _Reason(f"Overdue on group {label}: {names}.", tuple(item.anomaly for item in late))
    arriving = {(batch.group, batch.kind) for batch in _standing.running(ctx, day) if batch.opened}
    declared = {(label, kind) for label, kinds in ctx.carries.items() for kind in kinds}
    awaited = sorted(track for track in arriving | declared if track[1] is not BatchKind.MULTICAST_GROUP)
    for label, kind in awaited:
        if (label, kind) not in latest and (label, kind) not in overdue:
            yield _Reason(f"No {words.BATCH_NAMES[kind]} batch has closed on group {label} yet.")
    for kind in NEEDED:
        if not any(kind is known for _, known in (*latest, *awaited)):
            yield _Reason(
                f"No {words.BATCH_NAMES[kind]} batch for {day} has closed yet.", _explanations(ctx, day)
            )
        elif (sizes := [batch.count for batch in latest.values() if batch.kind is kind]) and not any(sizes):
            yield _Reason(f"The {words.BATCH_NAMES[kind]} batch for {day} was empty.")
    if _settlement.may_hide_a_loss(ctx, day, latest):
        yield _Reason("Some issues lack II or a base price, which another group may yet bring.")
    for batch in latest.values():
        if not batch.opened and not _standing.blame_for(ctx, batch):
            yield _Reason(
                f"The {_batches.describe(batch)} had no start bracket.",
                (batch.outside,) * bool(batch.outside),
            )
    silences = _standing.silences(ctx, day) if latest else {}
    for label, anomaly in silences.items():
        yield _Reason(f"Group {label} is silent, so an update may be missing.", (anomaly,))
    in_use = {*state.groups, *(label for label, _ in latest)} if latest else set()
    for label in sorted((in_use & state.unheard.keys()) - silences.keys()):
        if state.unheard[label] < ctx.close_of(day):
            yield _Reason(
                f"Group {label} has not been heard since the bridge restarted, so an update may be missing."
            )


def _explanations(ctx: Context, day: date) -> tuple[str, ...]:
    """The anomalies that may be why a batch has not been seen."""
    losses = [loss.anomaly for loss in ctx.state.losses if loss.business_day == day and loss.wide]
    wrong_day = ctx.ledger.current(AnomalyKind.WRONG_BUSINESS_DAY, "feed")
    return (*losses[:_MOST_REASONS], *([wrong_day.id] if wrong_day else []))
