"""The lines' table, and each loss with where the evidence points."""

from collections.abc import Iterator
from datetime import date
from math import ceil

from flex_schemas import jst
from flex_streams._explain.blame import Judge
from flex_streams._explain.heard import MS, Gap, GapFinder, Heard, Line, Path, Span
from flex_streams._explain.records import Lag, LineAccount, Loss, Missed, Reception


def reception_of(day: date, heard: Heard, gaps: GapFinder, opens: int, most: int | None) -> Reception:
    """`opens` is when communication is due to start. Of too many losses, gaps are kept, then the largest."""
    judge = Judge(heard, gaps, opens)
    lost = [gap for some in gaps.by_group.values() for gap in some if judge.is_loss(gap)]
    missed = [(path, miss) for path, line in sorted(heard.lines.items()) for miss in line.misses]
    missed.sort(key=lambda one: -one[1].count)
    losses = [
        Loss(gap.group, None, None, _missed(gap, rescued=gap.late), *judge.of_gap(gap)) for gap in lost[:most]
    ]
    losses += [
        Loss(path.group, path.host or None, path.line, _missed(miss), *judge.of_miss(path, miss))
        for path, miss in missed[: None if most is None else most - len(losses)]
    ]
    losses.sort(key=lambda loss: loss.missed.start)
    accounts = tuple(
        _account(path, line, gaps.by_group.get(path.group, []), most)
        for path, line in sorted(heard.lines.items())
    )
    return Reception(day, heard.exact, accounts, tuple(losses), len(lost) + len(missed) - len(losses))


def _missed(span: Span, rescued: int | None = None) -> Missed:
    first, last = (None, None) if span.epoch is None else (span.first, span.last)
    saved = span.count if rescued is None else rescued
    return Missed(
        span.epoch, first, last, span.count, saved, jst.to_datetime(span.start), jst.to_datetime(span.end)
    )


def _account(path: Path, line: Line, gaps: list[Gap], most: int | None) -> LineAccount:
    ranges = sorted(_ranges(line.misses, gaps), key=lambda missed: missed.start)
    lags = sorted(line.lags)
    lag = Lag(*(lags[ceil(len(lags) * share) - 1] / MS for share in (0.5, 0.99, 1))) if lags else None
    missed, rescued = sum(one.count for one in ranges), sum(one.rescued for one in ranges)
    return LineAccount(
        path.group, path.host or None, path.line, line.delivered, missed, rescued, lag, tuple(ranges[:most])
    )


def _ranges(misses: list[Span], gaps: list[Gap]) -> Iterator[Missed]:
    """A line's own misses and its group's gaps, joined where they touch."""
    parts = [(miss, miss.count, miss.count) for miss in misses]
    parts += [
        (gap, count, gap.repaired) for gap in gaps if (count := gap.count - gap.late + gap.repaired) > 0
    ]
    parts.sort(key=lambda part: (part[0].epoch is None, part[0].epoch, part[0].first))
    run, rescued = None, 0
    for span, count, saved in parts:
        if run and span.epoch is not None and run.epoch == span.epoch and span.first <= run.last + 1:
            run.last, run.end, run.count = max(run.last, span.last), max(run.end, span.end), run.count + count
            rescued += saved
            continue
        if run:
            yield _missed(run, rescued=rescued)
        run, rescued = Span(span.epoch, span.first, span.last, count, span.start, span.end), saved
    if run:
        yield _missed(run, rescued=rescued)
