"""What `flexbus explain` prints, as text or as JSON Lines."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime

from flex_schemas.jst import JST
from flex_schemas.records import AnomalyStatus, FieldChange, Record, json_line, to_json
from flex_streams._explain.records import Case, Copy, Loss, Missed, Party, Reception, Step, Story
from flex_streams.rules._words import counted, some

_PARTIES = {
    Party.LINE: "Points to this line's path",
    Party.HOST: "Points to the host",
    Party.UPSTREAM: "Points upstream of every line",
    Party.CANNOT_TELL: "Cannot tell",
}
_MOST_RANGES = 10
_INDENT = " " * 14


def stories(found: list[Story], as_json: bool) -> Iterator[str]:
    for index, story in enumerate(found):
        if as_json:
            about = {"exchange": story.exchange, "code": story.code, "business_day": str(story.business_day)}
            yield from (json_line({"type": step.type, **about, **to_json(step)}) for step in story.steps)
            yield from _omitted(story.omitted, as_json)
            continue
        yield from [""] * bool(index)
        name = f" {story.name}" if story.name else ""
        yield (
            f"{story.exchange}/{story.code}{name} for {story.business_day}: "
            f"{story.steps[-1].quality or 'no record'}, as of {_moment(story.as_of)} JST"
        )
        yield f"Told from {_moment(story.since)}."
        yield from _steps(story.steps)
        yield from _omitted(story.omitted, as_json)


def case(found: Case, as_json: bool) -> Iterator[str]:
    anomaly = found.anomaly
    if as_json:
        yield _line("anomaly", anomaly)
        yield from map(json_line, found.steps)
        yield from (_line("loss", loss) for loss in found.losses)
        yield from _omitted(found.omitted, as_json)
        return
    yield f"{anomaly.id}: {anomaly.severity}, raised at {_moment(anomaly.raised_at)} JST"
    details = [anomaly.message, *anomaly.consequences]
    details += [f"Touches {some(anomaly.issues, anomaly.issue_count)}."] * bool(anomaly.issues)
    if anomaly.status is AnomalyStatus.RESOLVED:
        details.append(f"Resolved at {_moment(anomaly.at)}. {anomaly.resolution}")
    yield from (f"  {detail}" for detail in details)
    yield from _steps(found.steps) if found.steps else ("", "Its evidence is that nothing came.")
    yield from _omitted(found.omitted, as_json)
    yield from _losses(found.losses)


def receptions(days: Iterable[Reception], as_json: bool) -> Iterator[str]:
    for index, day in enumerate(days):
        if as_json:
            yield from (_line("line", line, day=str(day.day), exact=day.exact) for line in day.lines)
            yield from (_line("loss", loss, day=str(day.day), exact=day.exact) for loss in day.losses)
        else:
            yield from [""] * bool(index)
            yield from _reception(day)


def _line(kind: str, record: Record, **more: object) -> str:
    return json_line({"type": kind, **more, **to_json(record)})


def _omitted(count: int, as_json: bool) -> list[str]:
    text = f"{counted(count, 'step')} in the middle left out."
    return [json_line({"type": "omitted", "count": count}) if as_json else text] * bool(count)


def _moment(at: datetime) -> str:
    return f"{at.astimezone(JST):%Y-%m-%d %H:%M:%S}"


def _clock(at: datetime, digits: int = 3) -> str:
    return f"{at.astimezone(JST):%H:%M:%S.%f}"[: 9 + digits]


def _steps(steps: Sequence[Step]) -> Iterator[str]:
    day, quality = date.min, None
    for step in steps:
        if day != (day := step.at.astimezone(JST).date()):
            yield from ("", str(day))
        yield f"{_clock(step.at)}  {step.text}{f' Now {step.quality}.' * (step.quality != quality)}"
        quality = step.quality
        details = [*map(_change, step.changes), *[f"id {step.id}"] * bool(step.id)]
        details += (
            [f"anomaly {step.doubt.anomaly}"]
            if step.type == "doubt" and step.doubt and step.doubt.anomaly
            else []
        )
        for copy in step.copies:
            details += [_copy(copy), *(f"  {_change(field)}" for field in copy.fields)]
        yield from (_INDENT + detail for detail in details)


def _change(change: FieldChange) -> str:
    return f"{change.field}: {change.before or 'none'} -> {change.after or 'none'}"


def _copy(copy: Copy) -> str:
    place = f", packet {copy.packet} of {copy.file}" if copy.packet else ""
    return f"{copy.state:<8}{copy.line} at {_clock(copy.at, 6)}{place}"


def _reception(day: Reception) -> Iterator[str]:
    yield f"{day.day}, in JST. Lag is behind the first copy, in milliseconds."
    if not day.exact:
        yield "Second copies are only counted here, so ranges are bounds, and lags are samples."
    hosts = any(line.host for line in day.lines)
    rows = [["Group", "Host", "Line", "Delivered", "Missed", "Rescued", "Lag median", "p99", "most"]]
    for line in day.lines:
        lag = line.lag_ms
        lags = [f"{one:,.3f}" for one in (lag.median, lag.p99, lag.most)] if lag else ["-"] * 3
        counts = [f"{count:,}" for count in (line.delivered, line.missed, line.rescued)]
        rows.append([line.group, line.host or "-", line.line, *counts, *lags])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield ""
    for row in rows:
        cells = [cell.rjust(widths[n]) if n > 2 else cell.ljust(widths[n]) for n, cell in enumerate(row)]
        yield "  ".join(cells if hosts else [cells[0], *cells[2:]])
    for line in [line for line in day.lines if line.ranges]:
        yield from ("", f"{_where(line.group, line.host, line.line)} missed:")
        for one in line.ranges[:_MOST_RANGES]:
            size = f"{counted(one.count, 'message')}, {one.rescued:,} rescued"
            yield f"  {_span(one, one)}  {_numbers([one])}: {size}"
        if rest := len(line.ranges[_MOST_RANGES:]):
            yield f"  and {counted(rest, 'more range')}, which --json lists"
    yield from _losses(day.losses) if day.losses else ("", "No line missed anything that we can see.")


def _losses(losses: Sequence[Loss]) -> Iterator[str]:
    """Those of one line with one explanation are told together."""
    alike: dict[tuple[str, Party, str], list[Missed]] = defaultdict(list)
    for loss in losses:
        alike[_where(loss.group, loss.host, loss.line), loss.points_to, loss.why].append(loss.missed)
    yield from ("", "Where the evidence points:") if losses else ()
    for (where, party, why), missed in alike.items():
        count = counted(sum(one.count for one in missed), "message")
        yield f"  {_span(missed[0], missed[-1])}  {where}, {_numbers(missed)}: {count}"
        yield f"    {_PARTIES[party]}. {why}"


def _where(group: str, host: str | None, line: str | None) -> str:
    return f"Group {group}, {f'line {line}' if line else 'every line'}{f' at {host}' if host else ''}"


def _span(first: Missed, last: Missed) -> str:
    return f"{_clock(first.start)} to {_clock(last.end)}"


def _numbers(missed: list[Missed]) -> str:
    texts = [
        f"{one.first_sequence}"
        + f"-{one.last_sequence}" * (one.last_sequence != one.first_sequence)
        + f" of epoch {one.epoch}" * bool(one.epoch)
        for one in missed
        if one.first_sequence is not None
    ]
    return f"sequence {some(texts)}" if texts else "no sequence number"
