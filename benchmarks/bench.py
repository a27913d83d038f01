"""What the rows share: a folder, a broker, simulated captures, fresh processes, and the results' form."""

import compileall
import gc
import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

from flex_schemas.capture import write_pcap
from flex_schemas.errors import FlexError
from flex_simulator import simulate
from flex_streams.kafka import RawReader, Topic, ensure_topics
from flex_streams.settings import KafkaSettings
from flexbus.stack import LocalBroker

_Result = TypeVar("_Result")

DAY = date(2026, 1, 5)
FLEXBUS = [sys.executable, "-m", "flexbus"]
PATIENCE_SECONDS = 300
_SPAWN = multiprocessing.get_context("spawn")

gc.set_threshold(50_000, 20, 100)  # as the command line does. The baselines' processes get it too.


class OutputsDiffer(Exception):
    """The baseline and flexbus did not do the same work, so their times cannot be compared."""


def require_equal(what: str, ours: object, theirs: object) -> None:
    if not ours or ours != theirs:
        raise OutputsDiffer(f"{what} {'differ' if ours else 'are missing'}")


@dataclass(frozen=True)
class Ratio:
    """Medians in `unit`. The ratio is of speeds and must reach `target`; with `of_times` it is a limit."""

    HEADING: ClassVar[str] = (
        "| Work | Baseline | Baseline's | flexbus | Ratio | Target | |\n" + "|---" * 7 + "|"
    )

    work: str
    baseline: str
    theirs: float
    ours: float
    target: float | None
    unit: str = "s"
    of_times: bool = False

    def __str__(self) -> str:
        direct = self.of_times or self.unit == "a second"
        ratio = self.ours / self.theirs if direct else self.theirs / self.ours
        times = " | ".join(f"{n:,.{0 if n >= 1000 else 2}f} {self.unit}" for n in (self.theirs, self.ours))
        return f"| {self.work} | {self.baseline} | {times} | {self._judged(ratio)} |"

    def _judged(self, ratio: float) -> str:
        if self.target is None:
            return f"{ratio:.0%} | | "
        met = ratio <= self.target if self.of_times else ratio >= self.target
        if self.of_times:
            shown = f"{ratio:.2f}x the time | within {self.target:g}x"
        elif self.target < 1:
            shown = f"{ratio:.0%} | {self.target:.0%}"
        else:
            shown = f"{ratio:.1f}x | {self.target:g}x"
        return f"{shown} | {'met' if met else 'MISSED'}"


@dataclass(frozen=True)
class Figure:
    HEADING: ClassVar[str] = "| What | Measured | Aim |\n|---|---|---|"

    what: str
    measured: str
    aim: str = ""

    def __str__(self) -> str:
        return f"| {self.what} | {self.measured} | {self.aim} |"


class Bench:
    def __init__(self, *, quick: bool) -> None:
        self.quick = quick
        self.issues = 40 if quick else 4400
        self.runs = range(1 if quick else 3)
        #: For work so short that a passing slowness of the machine can spoil two runs of three.
        self.short_runs = range(1 if quick else 7)
        self._undo = ExitStack()
        self.folder = Path(self._undo.enter_context(tempfile.TemporaryDirectory(prefix="flexbus-bench-")))

    def __enter__(self) -> Self:
        for package in ("flex_schemas", "flex_simulator", "flex_streams", "flexbus"):  # as installing does
            compileall.compile_dir(import_module(package).__path__[0], quiet=2)
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    @cached_property
    def _broker(self) -> LocalBroker:
        return self._undo.enter_context(LocalBroker())

    def kafka(self, prefix: str) -> KafkaSettings:
        """Topics on Apache Kafka, which exist before any clock starts."""
        settings = KafkaSettings(bootstrap_servers=self._broker.bootstrap_servers, prefix=prefix)
        ensure_topics(settings)
        return settings

    def capture(self, *, days: int = 1, seed: int = 0, issues: int | None = None) -> Path:
        """Faultless days on two lines."""
        size = issues or self.issues
        path = self.folder / f"{days}-days-{size}-issues-{seed}.pcap"
        if not path.exists():
            write_pcap(path, simulate({"days": days}, date=DAY, seed=seed, size=size).datagrams())
        return path


def afresh(function: Callable[..., _Result], *arguments: object) -> _Result:
    """Call a function in a new process, where nothing is remembered from an earlier run."""
    with ProcessPoolExecutor(1, _SPAWN) as pool:
        return pool.submit(function, *arguments).result(PATIENCE_SECONDS)


@contextmanager
def beside(function: Callable[..., None], *arguments: object) -> Iterator[Callable[[], Any]]:
    """Run `function(pipe, *arguments)` in a process, from when it says it is ready.

    Gives a function that tells it to stop and returns its answer.
    """
    ours, theirs = _SPAWN.Pipe()
    process = _SPAWN.Process(target=function, args=(theirs, *arguments), daemon=True)
    process.start()
    theirs.close()

    def finish() -> Any:
        ours.send("stop")
        return _answer(ours)

    try:
        _answer(ours)
        yield finish
    finally:
        process.kill()
        process.join()


def _answer(pipe: Connection) -> Any:
    if not pipe.poll(PATIENCE_SECONDS):
        raise TimeoutError("a process did not answer")
    try:
        return pipe.recv()
    except EOFError:
        raise FlexError("a process ended without an answer") from None


def timed_command(*command: object) -> tuple[float, str]:
    """Wall seconds, start-up included, and what it printed."""
    began = time.perf_counter()
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    seconds = time.perf_counter() - began
    if done.returncode:
        raise FlexError(f"{command} exited with {done.returncode}: {done.stdout[-900:]}{done.stderr[-900:]}")
    return seconds, done.stdout + done.stderr


def kafka_options(kafka: KafkaSettings) -> list[str]:
    return ["--bootstrap-servers", str(kafka.bootstrap_servers), "--prefix", kafka.prefix]


def wait_until(condition: Callable[[], object], what: str, step_seconds: float = 0.02) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(step_seconds)


@contextmanager
def records_added(kafka: KafkaSettings, topic: Topic) -> Iterator[list[tuple[bytes, bytes]]]:
    """A list that is filled, once the block ends, with the keys and values that the topic gained in it."""
    with RawReader(kafka, topic, from_start=False) as reader:
        start = reader.positions
    records: list[tuple[bytes, bytes]] = []
    yield records
    with RawReader(kafka, topic) as reader:
        reader.seek(start)
        records += [(message.key() or b"", message.value() or b"") for message in reader.to_end()]
