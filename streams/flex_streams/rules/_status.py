"""The feed's record, from its state."""

from collections import Counter
from datetime import datetime

from msgspec.structs import replace

from flex_schemas import jst
from flex_schemas.records import FeedStatus, GroupStatus, LineStatus, Quality, Verdict, parse_group_label
from flex_schemas.records.journal import GroupReport
from flex_streams.rules._context import Context
from flex_streams.rules._state import GroupDay

#: A revision is the position with room below it for reports of unreadable records, which take none.
_REPORT_BITS = 8


def status_of(ctx: Context) -> FeedStatus:
    state = ctx.state
    reports = {report.group: report for report in state.reports}
    labels = sorted({*state.groups, *reports, *(group.label for group in ctx.profile.groups)})
    return FeedStatus(
        feed=ctx.feed,
        source=state.source,
        mode=state.mode,
        revision=(max(state.position, 0) << _REPORT_BITS) + min(state.unreadable, (1 << _REPORT_BITS) - 1),
        as_of=jst.from_ms(state.now),
        position=state.position,
        ended=state.ended,
        production=ctx.profile.production,
        business_day=ctx.current_day,
        verdicts=tuple(_counted(ctx, verdict) for verdict in state.verdicts),
        groups=tuple(
            _group(label, state.groups.get(label) or GroupDay(), reports.get(label)) for label in labels
        ),
        counts=state.counts,
        open_anomalies=dict(Counter(case.anomaly.severity.value for case in state.cases.values())),
    )


def _counted(ctx: Context, verdict: Verdict) -> Verdict:
    book = ctx.books.get(verdict.business_day)
    if book is None or book.head.retired:
        return verdict
    return replace(
        verdict,
        issue_count=len(book.issues),
        suspect_count=book.qualities[Quality.SUSPECT],
        missing_count=book.qualities[Quality.MISSING],
    )


def _group(label: str, group: GroupDay, report: GroupReport | None) -> GroupStatus:
    epoch, next_sequence = max(
        (group.order.epoch, group.order.sequence + 1),
        (report.epoch, report.next_sequence) if report else (0, 1),
    )
    lines = tuple(
        LineStatus(line.line, line.up, line.frames, line.first_copies, _maybe(line.last_heard))
        for line in (report.lines if report else ())
    )
    protocol, number = parse_group_label(label)
    return GroupStatus(
        protocol,
        number,
        group.state,
        group.mode,
        epoch,
        next_sequence,
        _maybe(group.last_health_check),
        lines,
    )


def _maybe(at: int | None) -> datetime | None:
    return None if at is None else jst.from_ms(at)
