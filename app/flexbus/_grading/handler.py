"""A handler's process: its answers, within limits of time and size, and its certain end."""

import ctypes
import os
import selectors
import subprocess
import sys
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Self

import psutil

from flex_schemas.errors import FlexError
from flexbus._grading.protocol import PORT_VARIABLE, READY, HandlerFault, Row, read_line
from flexbus.stack._process import _when_we_die

_MOST_ANSWER_BYTES = 1 << 20
_LOG_TAIL_BYTES = 2000
_GRACE_SECONDS = 1
#: A process that has ended is noticed this soon, though something that it started holds its pipes open.
_POLL_SECONDS = 0.1
_PR_SET_CHILD_SUBREAPER = 36


class Handler:
    """It has `seconds` in all. Leaving the block ends it and its process group, and so does our own death."""

    def __init__(self, command: Sequence[str], port: int, seconds: float) -> None:
        self._seconds = seconds
        self._deadline = time.monotonic() + seconds
        self._lines: deque[bytes] = deque()
        self._unended = self._log = b""
        self._answer_bytes = 0
        self._tether = _when_we_die("kill -9 0")
        try:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=os.environ | {PORT_VARIABLE: str(port)},
                process_group=self._tether.pid,
            )
        except OSError as error:
            self._tether.communicate()
            raise FlexError(f"cannot run {command[0]}: {error.strerror}") from None
        assert self._process.stdout
        assert self._process.stderr
        self._pipes = self._process.stdout, self._process.stderr
        self._selector = selectors.DefaultSelector()
        for pipe in self._pipes:
            self._selector.register(pipe, selectors.EVENT_READ)

    @property
    def log(self) -> str:
        """The end of its standard error."""
        return self._log.decode(errors="replace").strip()

    def answer(self, step: int) -> list[Row]:
        """The issues that it prints before it answers a step. Raises HandlerFault."""
        rows: list[Row] = []
        self._answer_bytes = 0
        while True:
            while not self._lines:
                self._read(step)
            line = self._lines.popleft()
            if not line.strip():
                continue
            said = read_line(line)
            if isinstance(said, Row):
                rows.append(said)
            elif said == step:
                return rows
            else:
                raise HandlerFault(f"answered step {said} when step {step} was due")

    def _read(self, step: int) -> None:
        if self._answer_bytes > _MOST_ANSWER_BYTES:
            raise HandlerFault(f"printed more than {_MOST_ANSWER_BYTES >> 20} MiB without {_awaited(step)}")
        if time.monotonic() > self._deadline:
            raise HandlerFault(
                f"used up its {self._seconds:g} s without {_awaited(step)}. "
                "It must flush each answer; --timeout gives it longer"
            )
        status = self._process.poll()
        ready = self._selector.select(_POLL_SECONDS if status is None else 0)
        if status is not None and not ready:
            end = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
            raise HandlerFault(f"{end} without {_awaited(step)}")
        for key, _ in ready:
            if not (data := os.read(key.fd, 1 << 16)):
                self._selector.unregister(key.fileobj)
            elif key.fileobj is self._pipes[0]:
                *lines, self._unended = (self._unended + data).split(b"\n")
                self._lines += lines
                self._answer_bytes += len(data)
            else:
                self._log = (self._log + data)[-_LOG_TAIL_BYTES:]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_GRACE_SECONDS)
        finally:
            self._process.kill()
            self._process.wait()
            self._tether.communicate()
            self._selector.close()
            for pipe in self._pipes:
                pipe.close()


def _awaited(step: int) -> str:
    return 'printing {"step": 0}' if step == READY else f"answering step {step}"


@contextmanager
def leaving_no_process() -> Iterator[None]:
    """Kill whatever the block has started. On Linux that includes daemons, which become our children."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    ourselves = psutil.Process()
    earlier = set(ourselves.children())
    try:
        yield
    finally:
        while left := set(ourselves.children()) - earlier:
            for process in left:
                with suppress(psutil.Error):
                    process.kill()
            if psutil.wait_procs(left, _GRACE_SECONDS)[1]:
                break  # such as one that has become another user's
