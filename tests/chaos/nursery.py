"""Starts victims by forking a process that has done their imports, which are most of a start's cost.

It takes `NAME.start`, a JSON list of arguments, answers with `NAME.pid`, and in the end writes `PID.status`.
"""

import json
import os
import signal
import sys
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from tests.chaos import victim

_VICTIM = os.environ.get("CHAOS_VICTIM", victim.__name__)
_IMPORTS = ["flex_streams.agents", "flex_streams.bridge", "flexbus.cli._agents", "flexbus.cli._bridge"]


def write_whole(path, text):
    draft = path.with_suffix(".draft")
    draft.write_text(text)
    draft.rename(path)


class Service:
    """The supervisor's side: one named process, which may be started again and again."""

    def __init__(self, name, arguments, folder):
        self.name = name
        self._arguments = json.dumps(list(map(str, arguments)))
        self._folder = folder
        self._pid = folder / f"{name}.pid"

    def start(self):
        self._pid.unlink(missing_ok=True)
        write_whole(self._folder / f"{self.name}.start", self._arguments)

    def said(self, suffix):
        with suppress(FileNotFoundError):
            return (self._folder / f"{self._pid.read_text()}.{suffix}").read_text().strip("\0 ")
        return ""

    @property
    def status(self):
        return int(text) if (text := self.said("status")) else None

    @property
    def is_up(self):
        return self.status is None and self.said("doing") not in ("", victim.STARTING)

    def send(self, number=signal.SIGKILL):
        os.kill(int(self._pid.read_text()), number)

    def failure(self, what):
        last = (self._folder / f"{self.name}.log").read_text().splitlines()[-20:]
        return AssertionError("\n".join([f"{self.name} {what}. Its log ends:", *last]))


def _become(arguments, log):
    descriptor = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o644)
    os.dup2(descriptor, 1)
    os.dup2(descriptor, 2)
    # A worker that starts afresh runs its own command line again.
    sys.orig_argv = [sys.executable, "-m", _VICTIM, *arguments]
    import_module(_VICTIM).main(arguments)


def _serve(folder):
    for name in _IMPORTS:
        import_module(name)
    while True:
        for request in list(folder.glob("*.start")):
            arguments = json.loads(request.read_text())
            request.unlink()
            if not (pid := os.fork()):
                return _become(arguments, request.with_suffix(".log"))
            write_whole(request.with_suffix(".pid"), str(pid))
        with suppress(ChildProcessError):
            pid, status = os.waitpid(-1, os.WNOHANG)
            if pid:
                write_whole(folder / f"{pid}.status", str(os.waitstatus_to_exitcode(status)))
        time.sleep(0.05)


if __name__ == "__main__":
    _serve(Path(os.environ["CHAOS_FOLDER"]))
