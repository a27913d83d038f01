"""Start-up time and peak memory of the commands."""

import sys
from collections.abc import Iterator
from statistics import median

from benchmarks.bench import FLEXBUS, Bench, Figure, Ratio, kafka_options, timed_command
from benchmarks.scan import huge_capture

# A child's peak starts at its parent's, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
"""


def start_rows(bench: Bench) -> Iterator[Ratio]:
    baseline = [sys.executable, "-c", "import typer, rich.console"]
    for arguments in (["code", "7203"], ["--help"]):
        runs = [
            (timed_command(*baseline)[0], timed_command(*FLEXBUS, *arguments)[0])
            for _ in range(5 * len(bench.runs))
        ]
        theirs, ours = (1000 * median(times) for times in zip(*runs, strict=True))
        work = f"`flexbus {' '.join(arguments)}`"
        yield Ratio(work, "importing typer and rich.console", theirs, ours, 2, "ms", of_times=True)


def peak_of(*arguments: object) -> float:
    _, printed = timed_command(sys.executable, "-c", _MEASURE, *FLEXBUS, *arguments)
    return int(printed.split()[-1]) * 1024 / 1e6


def _growth(what: str, short: float, long: float) -> Figure:
    measured = f"{short:.0f} MB, {long:.0f} MB ({long / short - 1:+.0%})"
    return Figure(f"Peak memory of {what}", measured, "150 MB, +20%")


def memory_rows(bench: Bench) -> Iterator[Figure]:
    options = kafka_options(bench.kafka("memory"))
    captures = [bench.capture(days=days) for days in (1, 10)]
    peaks = [peak_of("bridge", "--from", path, "--feed", path.stem, *options) for path in captures]
    yield _growth("`bridge --from`, 1 day and 10", *peaks)
    yield _growth("`check`, 1 day and 10", *(peak_of("check", path) for path in captures))
    sizes = (1, 10) if bench.quick else (100, 1000)
    peaks = [peak_of("check", huge_capture(bench, size)[0]) for size in sizes]
    yield _growth("`check`, {:,} MB and {:,}".format(*sizes), *peaks)
