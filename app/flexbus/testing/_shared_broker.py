"""One local broker for all of a run's xdist workers."""

import fcntl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from flexbus.stack import LocalBroker


@contextmanager
def shared_broker(folder: Path) -> Iterator[str]:
    """Its address. The first process to ask starts it, and stops it once the others have finished."""
    folder.mkdir(exist_ok=True)
    address = folder / "address"
    with (folder / "users").open("a") as users, (folder / "owner").open("a") as owner, ExitStack() as stack:
        with (folder / "gate").open("a") as gate:
            fcntl.flock(gate, fcntl.LOCK_EX)
            fcntl.flock(users, fcntl.LOCK_SH)
            try:
                fcntl.flock(owner, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                pass
            else:
                try:
                    address.write_text(stack.enter_context(LocalBroker()).bootstrap_servers)
                except BaseException:
                    owner.close()  # before the gate opens, or the next would take the broker for started
                    raise
                stack.callback(fcntl.flock, users, fcntl.LOCK_EX)
        yield address.read_text()
