"""An archive of a year beside one of a tenth as many days: a look-up's time, and the memory of writing it."""

import shutil
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from statistics import median

import msgspec

from benchmarks.bench import DAY, FLEXBUS, Bench, Figure, Ratio, require_equal, timed_command
from benchmarks.commands import peak_of
from flex_streams._archive import Archive
from flex_streams._archive._folder import INDEX, ArchiveDirectory, Index, parquet_writer
from flex_streams._arrow import MOMENT, arrow, compute

_DAY_MS = 86_400_000


def _moved(rows: arrow.Table, day: date) -> arrow.Table:
    for number, field in enumerate(rows.schema):
        if field.type == MOMENT:
            rows = rows.set_column(number, field, compute.add(rows[number], day - DAY))
        elif field.name == "business_day":
            rows = rows.set_column(number, field, arrow.array([day] * len(rows), field.type))
    return rows


def _repeated(source: ArchiveDirectory, count: int) -> Path:
    """An archive of so many days, each a copy of the source's first with its dates moved."""
    folder, index = ArchiveDirectory(source.path.with_name(f"{count}-days")), source.index()
    assert index is not None
    first, days = index.days[0], []
    for number in range(count):
        day, later = DAY + timedelta(number), number * _DAY_MS
        for table in ("issues", "verdicts", "changes", "events", "anomalies", "journal"):
            (file := folder.file(table, day)).parent.mkdir(parents=True)
            if table in ("issues", "verdicts"):
                rows = _moved(source.read(table, DAY), day)
                with parquet_writer(file, rows.schema) as writer:
                    writer.write_table(rows)
            else:
                file.hardlink_to(source.file(table, DAY))
        span = {"first_at": first.first_at + later, "last_at": first.last_at + later}
        days.append(msgspec.structs.replace(first, day=day, business_days=[day], **span))
    (folder.path / INDEX).write_bytes(msgspec.json.encode(Index(index.version, index.feed, days)))
    return folder.path


def _lookup(bench: Bench, few: int, many: int) -> Ratio:
    source = ArchiveDirectory(bench.folder / "one-day")
    timed_command(*FLEXBUS, "archive", bench.capture(), "--out", source.path)
    archives = {count: _repeated(source, count) for count in (few, many)}
    times: dict[int, list[float]] = {few: [], many: []}
    for _ in bench.short_runs:
        found = []
        for count, path in archives.items():
            asked = ["--as-of", f"{DAY + timedelta(count - 2)}T08:59", "--code", "7203"]
            seconds, printed = timed_command(*FLEXBUS, "issues", "--archive", path, *asked)
            times[count].append(seconds)
            found.append([line for line in printed.splitlines() if " 7203 " in line])
        require_equal("the issues that were found", *found)
    work = f"`issues --archive --as-of`, {many} days of {bench.issues:,} issues"
    return Ratio(work, f"{few} days", median(times[few]), median(times[many]), 1.5, of_times=True)


def _memory(bench: Bench, few: int, many: int) -> Figure:
    issues, out, peaks = max(bench.issues // 10, 20), bench.folder / "written", []
    for count in (few, many):
        capture = bench.capture(days=count, issues=issues)
        peaks.append(peak_of("archive", capture, "--out", out))
        require_equal("the days archived", len(Archive(out).days), count)
        capture.unlink()
        shutil.rmtree(out)
    measured = f"{peaks[0]:.0f} MB, {peaks[1]:.0f} MB ({peaks[1] / peaks[0]:.2f}x)"
    return Figure(f"Peak memory of `archive`, {few} days and {many} of {issues} issues", measured, "1.2x")


def rows(bench: Bench) -> Iterator[Ratio | Figure]:
    few, many = (2, 4) if bench.quick else (25, 250)
    yield _lookup(bench, few, many)
    yield _memory(bench, few, many)
