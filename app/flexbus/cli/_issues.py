"""`flexbus issues`."""

import io
import sys
from collections.abc import Sequence
from datetime import date, datetime, time
from enum import StrEnum, auto
from os.path import realpath
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flex_schemas.errors import FlexError
from flex_schemas.jst import JST
from flex_schemas.text import printable
from flexbus.cli import _options as options

if TYPE_CHECKING:
    from flex_schemas.records import Issue
    from flex_streams._archive import Archive
    from flex_streams.master import Snapshot
    from flex_streams.settings import Settings


class _Format(StrEnum):
    TABLE = auto()
    CSV = auto()
    JSON = auto()
    PARQUET = auto()


_BY_SUFFIX = {".csv": _Format.CSV, ".json": _Format.JSON, ".jsonl": _Format.JSON, ".parquet": _Format.PARQUET}


def command(
    captures: Annotated[
        list[str] | None,
        typer.Argument(metavar="[CAPTURE]...", help="With none, the issues come from Kafka."),
    ] = None,
    day: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="[default: the capture's or feed's own day]")
    ] = None,
    as_of: Annotated[
        str | None, typer.Option(metavar="TIME", help="What was known then: 07:39, or 2026-01-05T07:39.")
    ] = None,
    codes: Annotated[
        list[str] | None, typer.Option("--code", metavar="CODE", help="A code or ISIN. Repeatable.")
    ] = None,
    name: Annotated[str, typer.Option(metavar="TEXT", help="Part of the name, in either width.")] = "",
    exchanges: Annotated[
        list[str] | None, typer.Option("--exchange", metavar="MIC", help="XTKS, XNGO, XFKA or XSAP.")
    ] = None,
    markets: Annotated[
        list[str] | None, typer.Option("--market", metavar="NAME", help="Such as prime or convertible_bond.")
    ] = None,
    flags: Annotated[
        list[str] | None,
        typer.Option("--flag", metavar="NAME", help="Such as suspect, widened or ex_rights. All must hold."),
    ] = None,
    form: Annotated[
        _Format | None, typer.Option("--format", help="[default: by the name of --out, else table]")
    ] = None,
    as_json: options.Json = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write here, not to standard output.")
    ] = None,
    archive: options.Archive = None,
    feed: options.Feed = None,
    layout: options.Layout = None,
    capture_date: options.CaptureDate = None,
    bootstrap_servers: options.BootstrapServers = None,
    prefix: options.Prefix = None,
    properties: options.Properties = None,
    registry_url: options.RegistryUrl = None,
    config: options.Config = None,
) -> None:
    """List, filter and export one business day's issues, from captures, Kafka or an archive.

    The day and its verdict go to standard error.

    \b
    Example:
      flexbus issues day.pcap --as-of 07:39 --name トヨタ
      flexbus issues --feed prod --flag widened --out widened.csv
      flexbus issues --archive history --as-of 2026-01-06T08:59 --code 7203
    """
    from flex_streams.master import IssueFilter
    from flex_streams.operations import configure_logging
    from flex_streams.settings import load_settings

    configure_logging(level="warning")
    out = None if str(out) == "-" else out
    if as_json and form not in (None, _Format.JSON):
        raise FlexError(f"--json and --format {form} disagree; give one of them")
    if out and out.suffix.lower() in (".xls", ".xlsx"):
        raise FlexError(f"--out {out}: workbooks are not written; name a .csv file, which Excel opens")
    form = form or (
        _Format.JSON if as_json else _BY_SUFFIX.get(out.suffix.lower() if out else "", _Format.TABLE)
    )
    if form is _Format.PARQUET and out is None and sys.stdout.isatty():
        raise FlexError("Parquet is not for a terminal: give --out FILE.parquet")
    if out and out.exists() and any(Path(one).exists() and out.samefile(one) for one in captures or ()):
        raise FlexError(f"--out {out} is the capture that is being read")
    if out and _is_capture(out):
        raise FlexError(f"--out {out} is a capture, which the issues will not replace")
    if archive and captures:
        raise FlexError("give captures or --archive, not both")
    if archive and out and Path(realpath(out)).is_relative_to(realpath(archive)):
        raise FlexError(f"--out {out} is inside the archive that is being read")
    if not captures and (capture_date or layout):
        raise FlexError("--date and --layout are for a capture. Choose a business day with --day")
    chosen = IssueFilter(
        codes=_words(codes),
        name=name,
        exchanges=_words(exchanges),
        markets=_words(markets),
        flags=_words(flags),
    )
    wanted, moment = options.parse_day(day, "--day"), options.parse_moment(as_of, "--as-of")
    settings = load_settings(
        config,
        feed=feed,
        layout=layout,
        bootstrap_servers=bootstrap_servers,
        prefix=prefix,
        properties=properties,
        registry_url=registry_url,
    )
    if captures:
        dated = options.parse_day(capture_date, "--date")
        issues: Sequence[Issue] = read_capture(captures, settings, dated, wanted, moment).issues
    elif archive:
        issues = read_archive(open_archive(archive, feed), wanted, moment).issues
    else:
        issues = _from_kafka(settings, wanted, moment)
    found = [issue for issue in issues if chosen(issue)]
    data = _render(found, form)
    if out:
        out.write_bytes(data)
    else:
        sys.stdout.buffer.write(data)
    if out or len(found) != len(issues):
        print(
            f"{len(found):,} of {len(issues):,} issues" + (f" written to {out}" if out else ""),
            file=sys.stderr,
        )


def _is_capture(path: Path) -> bool:
    from flex_schemas.capture import Capture, CaptureError

    try:
        return path.is_file() and next(Capture(path).blocks(), None) is not None
    except CaptureError:
        return False


def _words(values: list[str] | None) -> list[str]:
    return [word for value in values or () for word in value.replace("、", ",").split(",") if word.strip()]


def _render(issues: Sequence["Issue"], form: _Format) -> bytes:
    from flex_schemas.records import json_line
    from flex_streams import master

    if form in (_Format.TABLE, _Format.JSON):
        lines = master.table_lines(issues) if form is _Format.TABLE else map(json_line, issues)
        return "".join(f"{line}\n" for line in lines).encode()
    buffer = io.BytesIO()
    (master.write_csv if form is _Format.CSV else master.write_parquet)(issues, buffer)
    return buffer.getvalue()


def read_capture(
    paths: list[str],
    settings: "Settings",
    dated: date | None,
    day: date | None,
    as_of: datetime | time | None,
) -> "Snapshot":
    """Fold captures, and say on standard error what they gave."""
    from flex_schemas.capture import Capture
    from flex_streams.master import snapshot_of_capture
    from flexbus.cli._account import warn_of_damage

    capture = Capture(paths, date=dated)
    snapshot = snapshot_of_capture(capture, settings, feed=settings.feed or "capture", day=day, as_of=as_of)
    warn_of_damage(capture)
    _describe(capture.name, snapshot)
    return snapshot


def open_archive(path: Path, feed: str | None = None) -> "Archive":
    from flex_streams._archive import Archive

    archive = Archive(path)
    if feed not in (None, archive.feed):
        raise FlexError(f"{archive.name} is of feed {archive.feed}, not {feed}")
    return archive


def read_archive(archive: "Archive", day: date | None, as_of: datetime | time | None) -> "Snapshot":
    """Look a day up, and say on standard error what was found."""
    snapshot = archive.snapshot(day, as_of)
    _describe(archive.feed, snapshot)
    return snapshot


def _describe(name: str, snapshot: "Snapshot") -> None:
    from flex_schemas.records import Mode

    verdict = snapshot.verdict
    lines = [f"warning: {note}" for note in snapshot.notes]
    if tests := sum(issue.mode is Mode.TEST for issue in snapshot.issues):
        lines.append(f"warning: {tests:,} of the issues were sent in the exchange's test mode")
    lines.append(
        f"{name} {snapshot.business_day}: {verdict.status if verdict else 'no verdict'}, "
        f"{len(snapshot.issues):,} issues, as of {snapshot.as_of:%Y-%m-%d %H:%M:%S} JST"
    )
    if verdict and not snapshot.complete:
        lines += [f"  {reason}" for reason in verdict.reasons]
    print(*map(printable, lines), sep="\n", file=sys.stderr)


def _from_kafka(settings: "Settings", day: date | None, as_of: datetime | time | None) -> Sequence["Issue"]:
    from flex_streams.client import Client
    from flex_streams.master import snapshot_of_journal
    from flexbus.cli._status import summary

    with Client(settings.feed or (), kafka=settings.kafka, load_issues=as_of is None) as client:
        answer = client.verdict(day)
        if answer.feed is None or (answer.as_of is None and as_of is None):
            raise FlexError(answer.reasons[0])
        if as_of is None:
            issues, status = client.issues(day), client.status()
            if not issues and day and status and day < status.as_of.astimezone(JST).date():
                raise FlexError(
                    f"Kafka holds no issues of feed {answer.feed} for {day}: they have expired, or none "
                    "came. Read the day from the bridge's recording, or from an archive with --archive"
                )
            reasons = () if answer.complete else map(printable, answer.reasons)
            print(summary(answer), *reasons, sep="\n  ", file=sys.stderr)
            return issues
    if isinstance(as_of, time):
        as_of = datetime.combine(day or (answer.as_of or datetime.now(JST)).astimezone(JST).date(), as_of)
    snapshot = snapshot_of_journal(settings.kafka, answer.feed, as_of, day=day)
    _describe(answer.feed, snapshot)
    return snapshot.issues
