"""The state directory: its lock, and the small files beside the recording."""

import fcntl
import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import msgspec

from flex_streams.bridge._errors import BridgeError
from flex_streams.bridge._publishing.takeover import Anchor

_log = logging.getLogger(__name__)
_Stored = TypeVar("_Stored", bound="Versioned")

STATE_FILE = "state.json"
_VERSION = 1
#: A process that was just killed may take a moment to let go.
_LOCK_SECONDS = 2


class Versioned(msgspec.Struct, frozen=True, kw_only=True):
    version: int = _VERSION


class State(Versioned, frozen=True):
    """`state.json`: whose directory this is, and how the recording maps to the journal."""

    feed: str
    clock: str
    #: The recording's run that is being published; all before it are in Kafka. 0 before the first.
    run: int = 0
    #: Which name that run has: 1 is the feed's own, 2 is NAME-run2.
    name_number: int = 0
    anchor: Anchor | None = None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make a folder if need be, and keep other bridges out of it. The lock dies with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise BridgeError(f"cannot use the directory {folder}: {error.strerror}") from None
    try:
        if not os.access(folder, os.W_OK):
            raise BridgeError(f"cannot use the directory {folder}: this user may not write to it")
        deadline = time.monotonic() + _LOCK_SECONDS
        while not _try_lock(descriptor):
            if time.monotonic() > deadline:
                raise BridgeError(f"another bridge is running in {folder}")
            time.sleep(0.02)
        yield
    finally:
        os.close(descriptor)


def is_locked(folder: Path) -> bool:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        return not _try_lock(descriptor)
    finally:
        os.close(descriptor)


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def load(path: Path, kind: type[_Stored]) -> _Stored | None:
    """None if there is no such file."""
    try:
        data = path.read_bytes()
        if (version := msgspec.json.decode(data, type=Versioned).version) != _VERSION:
            raise BridgeError(f"{path} has version {version}, and this flexbus reads {_VERSION}")
        return msgspec.json.decode(data, type=kind)
    except FileNotFoundError:
        return None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise BridgeError(f"{path} is damaged ({error}). Delete it to go on from the journal") from None


def save(path: Path, value: Versioned, *, durable: bool) -> bool:
    """Replace a file in one step. A failure is logged: none of these is worth stopping a feed for."""
    spare = path.with_suffix(".new")
    try:
        with spare.open("wb") as file:
            file.write(msgspec.json.encode(value))
            if durable:
                file.flush()
                os.fsync(file.fileno())
        spare.replace(path)
    except OSError as error:
        _log.error("cannot write %s: %s", path, error.strerror)
        return False
    return True
