"""Child processes and scratch folders that never outlive this process, however it ends.

Each has a small shell beside it that waits on a pipe from us. The kernel closes the pipe when we
die, even by `kill -9`, and the shell then cleans up.
"""

import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from flex_schemas.errors import FlexError

_POLL_SECONDS = 0.05
_LOG_TAIL_LINES = 15


class StackError(FlexError):
    """A part of the local stack did not start, or stopped by itself."""


def free_ports(count: int, kind: socket.SocketKind = socket.SOCK_STREAM) -> list[int]:
    """Distinct ports that nothing on this host is bound to just now."""
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket(socket.AF_INET, kind)) for _ in range(count)]
        for one in sockets:
            one.bind(("127.0.0.1", 0))
        return [one.getsockname()[1] for one in sockets]


def server_ports(count: int) -> list[int]:
    """Free TCP ports, left in TIME_WAIT. For a minute, only a server that asks for one by number can have it.

    That server must set SO_REUSEADDR, which is why `free_ports` cannot do this.
    """
    ports = []
    for _ in range(count):
        with socket.create_server(("127.0.0.1", 0)) as server, socket.create_connection(server.getsockname()):
            server.accept()[0].close()
            ports.append(server.getsockname()[1])
    return ports


def _when_we_die(script: str, *arguments: str) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        ["/bin/sh", "-c", f"read _; {script}", "flexbus-tether", *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        process_group=0,
    )


class Scratch:
    """A temporary folder."""

    def __init__(self, label: str) -> None:
        self.path = Path(tempfile.mkdtemp(prefix=f"flexbus-{label}-"))
        # The pause lets the children that write there be killed first.
        self._tether = _when_we_die('sleep 1; rm -rf -- "$1"', str(self.path))

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)
        self._tether.kill()
        self._tether.communicate()


class Child:
    """A process in a group of its own, so that Ctrl-C reaches only us and we stop the parts in order."""

    def __init__(
        self, name: str, command: Sequence[str], log: Path, environment: Mapping[str, str] | None = None
    ) -> None:
        self.name = name
        self.log = log
        self._tether = _when_we_die("kill -9 0")
        try:
            with log.open("ab") as output:
                self._process = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=subprocess.STDOUT,
                    env=environment,
                    process_group=self._tether.pid,
                )
        except BaseException:
            self._tether.communicate()
            raise

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def status(self) -> int | None:
        """The exit status, or None while it runs."""
        return self._process.poll()

    def failure(self, what: str) -> StackError:
        """An error that ends with the process's last words."""
        tail = self.log.read_text(errors="replace").splitlines()[-_LOG_TAIL_LINES:]
        return StackError("\n  ".join([f"{self.name} {what}" + (". Its log ends:" if tail else ""), *tail]))

    def check(self) -> None:
        """Raise if the process has ended."""
        if self.status is not None:
            raise self.failure(f"stopped with status {self.status}")

    def wait_until(self, ready: Callable[[], bool], seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while not ready():
            self.check()
            if time.monotonic() > deadline:
                raise self.failure(f"was not ready after {seconds:g} s")
            time.sleep(_POLL_SECONDS)

    def stop(self, grace_seconds: float) -> None:
        """Ask it to end, and kill it if it has not within the grace."""
        try:
            self._process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(grace_seconds)
        finally:
            self.kill()

    def kill(self) -> None:
        """`kill -9` the process and whatever it started."""
        self._process.kill()
        self._process.wait()
        if self._tether.returncode is None:
            self._tether.communicate()
