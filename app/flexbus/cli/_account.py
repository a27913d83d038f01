"""The short account of a capture that `check` and `decode` give in a terminal."""

import sys
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from flex_schemas.capture import Capture
from flex_schemas.jst import JST
from flex_schemas.records import Anomaly, AnomalyKind, AnomalyStatus, Counts, Mode, Verdict
from flex_schemas.text import printable

if TYPE_CHECKING:
    from flex_streams._explain.counting import Shortfalls
    from flex_streams.check import Findings
    from flex_streams.settings import FeedProfile


def warn_of_damage(capture: Capture) -> None:
    for note in capture.stats.notes:
        print(f"warning: {printable(note)}", file=sys.stderr)
    for day in sorted(capture.stats.inferred_dates):
        print(f"note: the file has no timestamps; its business days put it on {day}", file=sys.stderr)


def caveats(findings: "Findings", profile: "FeedProfile") -> Iterator[str]:
    """What a clean account could be wrongly taken to mean."""
    if findings.status.mode is Mode.TEST:
        yield "the exchange flags this traffic as a test"
    if not profile.carries:
        yield (
            "the timetable was not checked, so a late start or a missing batch raises nothing. "
            "For that, --config must say what each group carries"
        )
    if profile.layout != "auto" and any(
        found.kind is AnomalyKind.UNKNOWN_VALUE for found in findings.anomalies
    ):
        yield f"issue information was read as layout {profile.layout}, and unknown values suggest the other"


def describe_counts(counts: Counts) -> str:
    """One sum: what came, and what became of it."""
    outcomes = {
        "published": counts.published,
        "duplicate": counts.duplicates,
        "skipped": counts.skipped,
        "malformed": counts.malformed,
        "keep-alive": counts.keep_alives,
        "not FLEX": counts.ignored,
        "waiting": counts.waiting,
    }
    came = f"{counts.datagrams:,} datagrams"
    if counts.extra_frames:
        came += f" + {counts.extra_frames:,} further frames in them"
    parts = [f"{count:,} {name}" for name, count in outcomes.items() if count or name == "published"]
    tags = ", ".join(f"{tag} {count:,}" for tag, count in sorted(counts.skipped_tags.items()))
    return f"{came} = {' + '.join(parts)}" + (f" (tags skipped: {tags})" if tags else "")


def heavy_losses(shortfalls: "Shortfalls") -> list[str]:
    """The worst few of the lines that lost much that another delivered."""
    return [
        f"{path.line}{f' at {path.host}' if path.host else ''} of group {path.group} missed {missed:,} of "
        f"{owed:,} messages, and another line saved them. See flexbus explain"
        for path, missed, owed in shortfalls.heavy()[:5]
    ]


def account(findings: "Findings", capture: Capture, losses: Sequence[str] = ()) -> Iterator[str]:
    first, last = findings.first.astimezone(JST), findings.last.astimezone(JST)
    one_day = first.date() == last.date()
    clock = "%H:%M:%S" if one_day else "%Y-%m-%d %H:%M:%S"
    yield f"Span      {first:%Y-%m-%d %H:%M:%S} to {last:{clock}} JST, in {printable(capture.name)}"
    for index, verdict in enumerate(findings.verdicts):
        yield from _verdict_lines(verdict, "" if index else "Verdict")
    yield f"Counts    {describe_counts(findings.counts)}"
    if other := capture.stats.other:
        yield f"          and {other.total():,} packets that are not IPv4 UDP"
    yield from (f"{'' if index else 'Lines':<10}{printable(loss)}" for index, loss in enumerate(losses))
    raised = findings.raised
    yield f"Anomalies {len(raised) or 'none'}"
    resolved = {
        anomaly.id: anomaly for anomaly in findings.anomalies if anomaly.status is AnomalyStatus.RESOLVED
    }
    for anomaly in raised:
        yield ""
        yield from _anomaly_lines(anomaly, resolved.get(anomaly.id), clock)


def _verdict_lines(verdict: Verdict, label: str) -> Iterator[str]:
    figures = [f"{verdict.issue_count:,} issues"]
    figures += [f"{verdict.suspect_count:,} suspect"] * bool(verdict.suspect_count)
    figures += [f"{verdict.missing_count:,} with no prices"] * bool(verdict.missing_count)
    yield f"{label:<10}{verdict.business_day} {verdict.status.upper()}: {', '.join(figures)}"
    for reason in verdict.reasons:
        yield f"{'':<12}{printable(reason)}"


def _anomaly_lines(anomaly: Anomaly, resolution: Anomaly | None, clock: str) -> Iterator[str]:
    times = f" x{anomaly.count:,}" if anomaly.count > 1 else ""
    yield f"{anomaly.at.astimezone(JST):{clock}}  {anomaly.severity}  {anomaly.kind}{times}"
    details = [anomaly.message, *anomaly.consequences]
    if anomaly.issues and not all(key in anomaly.message for key in anomaly.issues[:5]):
        more = anomaly.issue_count - len(anomaly.issues[:5])
        details.append(f"Touches {', '.join(anomaly.issues[:5])}{f' and {more:,} more' if more else ''}.")
    if known := anomaly.acknowledgement:
        until = f", until {known.until.astimezone(JST):%Y-%m-%d %H:%M:%S}" if known.until else ""
        details.append(
            f"Acknowledged by {known.by} at {known.at.astimezone(JST):{clock}}{until}: {known.reason}"
        )
    if resolution:
        details.append(f"Resolved at {resolution.at.astimezone(JST):{clock}}. {resolution.resolution}")
    details.append(f"id {anomaly.id}")
    yield from (f"{'':<10}{printable(detail)}" for detail in details)
