"""A capture's findings as one HTML file that needs nothing else."""

import base64
import hashlib
import html
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from string import Template

from flex_schemas.capture._numbered import NumberedCapture
from flex_schemas.errors import FlexError
from flex_schemas.records import json_line, to_json
from flex_schemas.records.journal import Entry
from flex_streams._explain.arrivals import Listener
from flex_streams.check import Findings
from flex_streams.rules import Outputs
from flex_streams.settings import FeedProfile
from flex_streams.status._explained import Recorded
from flex_streams.status._history import History, verdict_view
from flex_streams.status._static import script_of, static_text
from flex_streams.status._views import DayView, VerdictStatus, VerdictView

_MOST_DAYS = 100
_MOST_NAMES = 100_000


class Report:
    """Give `observe` to `check`, with `issues=True` for the issues' names, then `write` the findings.

    It refuses a path that holds anything but HTML: `--html a.pcap b.pcap` must not cost a capture.
    """

    def __init__(self, path: Path, profile: FeedProfile) -> None:
        if path.is_dir() or not path.parent.is_dir():
            problem = "is a folder" if path.is_dir() else "is in a folder that does not exist"
            raise FlexError(f"cannot write the report: {path} {problem}")
        if path.is_file() and path.suffix.lower() not in (".html", ".htm"):
            with path.open("rb") as file:
                if not b"<!doctype html>".startswith(file.read(15).lower()):
                    raise FlexError(f"{path} exists and is not HTML, so the report will not replace it")
        self._path = path
        self._profile = profile
        self._history = History("", _MOST_DAYS)
        self._names: dict[str, str] = {}
        self._explained = Recorded(None)

    def _traced(self, paths: list[str], dated: date | None) -> NumberedCapture:
        """The capture to read, for a report that has every copy with its packet."""
        capture = NumberedCapture(paths, date=dated)
        self._explained = Recorded(Listener(capture, name=lambda file: Path(file).name))
        return capture

    def observe(self, entries: list[Entry], outputs: Outputs) -> None:
        self._explained.add(entries, outputs, self._profile)
        self._history.add_entries(entries, self._profile)
        for anomaly in outputs.anomalies:
            self._history.add_anomaly(anomaly)
        for change in outputs.changes:
            self._history.add_change(change)
        if len(self._names) < _MOST_NAMES:
            self._names |= {f"{one.exchange}/{one.code}": one.name for one in outputs.issues if one.name}

    def views(self, findings: Findings) -> list[DayView]:
        """Each JST day of the capture."""
        history, status = self._history, findings.status
        history.feed, history.source, history.mode = status.feed, status.source, status.mode
        days = history.days
        verdicts = {day: _verdicts(findings, day, day == days[-1]) for day in days}
        summaries = history.summaries(verdicts)
        self._explained.finish()
        return [
            history.view(
                day,
                verdicts[day],
                lambda key, _: self._names.get(key),
                days=summaries,
                reception=self._explained.receptions.get(day),
            )
            for day in days
        ]

    def write(self, findings: Findings, title: str, notes: Sequence[str] = ()) -> None:
        """`title` names the capture, and `notes` say what was wrong with its files."""
        cut = [f"Only the last {_MOST_DAYS} days are shown."] * self._history.cut
        days = [to_json(view) for view in self.views(findings)]
        stories = [to_json(story) for story in self._explained.stories]
        data = json_line(
            {"version": 1, "title": title, "notes": [*notes, *cut], "days": days, "stories": stories}
        )
        style, script = static_text("style.css"), script_of("report.js")
        page = Template(static_text("report.html")).substitute(
            policy=f"default-src 'none'; style-src {_hash(style)}; script-src {_hash(script)}; "
            "img-src data:; base-uri 'none'; form-action 'none'",
            title=html.escape(title),
            style=style,
            script=script,
            data=data.replace("<", "\\u003c"),
        )
        # A file's name need not be valid Unicode.
        self._path.write_bytes(page.encode(errors="replace"))


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _verdicts(findings: Findings, day: date, last: bool) -> tuple[VerdictView, ...]:
    """A day's own verdict. What is known of later days is shown on the capture's last."""
    later = [verdict_view(verdict) for verdict in findings.verdicts if verdict.business_day >= day]
    reason = "The capture gives no verdict on this day."
    return tuple(later if last else later[:1]) or (
        VerdictView(business_day=day, status=VerdictStatus.UNKNOWN, reasons=(reason,)),
    )
