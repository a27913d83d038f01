"""Starts a Faust worker for each test.

Faust runs once in a process, and importing it is most of a worker's start. So one parent imports it and
forks. It takes requests on standard input, and kills its children when that closes, however pytest ends.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

from flex_schemas.errors import FlexError
from flex_streams.settings import KafkaSettings


def variables(kafka: KafkaSettings) -> dict[str, str]:
    """The settings that are not defaults, by name, with the secret in the clear."""
    values = kafka.model_dump(mode="json", exclude_defaults=True)
    if kafka.registry_auth:
        values["registry_auth"] = kafka.registry_auth.get_secret_value()
    return {name: str(value) for name, value in values.items()}


class Workers:
    """Our end of the parent. Threads may share it."""

    def __init__(self, log: Path) -> None:
        self._log = log
        self._lock = threading.Lock()
        with log.open("wb") as errors:
            self._parent = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                process_group=0,
                text=True,
            )

    def start(self, kafka: KafkaSettings, log: Path) -> int:
        return int(self._ask("start", variables(kafka), str(log)))

    def signal(self, pid: int, number: int = 0) -> bool:
        """Send a signal to a worker, and say whether it was still running."""
        return bool(self._ask("signal", pid, number))

    def close(self) -> None:
        self._parent.communicate()

    def _ask(self, *request: object) -> Any:
        assert self._parent.stdin
        assert self._parent.stdout
        with self._lock, suppress(BrokenPipeError):
            print(json.dumps(request), file=self._parent.stdin, flush=True)
            if answer := self._parent.stdout.readline():
                return json.loads(answer)
        raise FlexError(f"the agents cannot be started:\n{self._log.read_text(errors='replace')[-2000:]}")


def _fork_worker(settings: dict[str, Any], log: str) -> int:
    from flex_streams.agents import run_worker
    from flex_streams.operations import configure_logging

    if pid := os.fork():
        return pid
    try:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        output = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
        os.dup2(output, 1)
        os.dup2(output, 2)
        configure_logging("text")
        run_worker(KafkaSettings.model_validate(settings))
    except FlexError as error:
        print(f"error: {error}", file=sys.stderr, flush=True)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


def _serve() -> None:
    import flex_streams.agents  # noqa: F401 - while the broker starts

    running: set[int] = set()
    try:
        for line in sys.stdin:
            running = {pid for pid in running if not os.waitpid(pid, os.WNOHANG)[0]}
            match json.loads(line):
                case ["start", settings, log]:
                    running.add(answer := _fork_worker(settings, log))
                case ["signal", pid, number]:
                    if answer := pid in running:
                        os.kill(pid, number)
            print(json.dumps(answer), flush=True)
    finally:
        for pid in running:
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)


if __name__ == "__main__":
    _serve()
