"""Compresses a recording's days once they have ended, and deletes them once they are old."""

import errno
import logging
import os
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path
from threading import Event

from flex_streams.bridge._disk.day_files import compress, compressed, days_in, folder_of, runs_in
from flex_streams.bridge._disk.recording import FILE_HEADER_BYTES
from flex_streams.settings import BridgeSettings

_log = logging.getLogger(__name__)

_TURN_SECONDS = 10
_RETRY_SECONDS = 3600
#: Compressing never takes the room that today's recording needs.
_SPARE_BYTES = 256 << 20


class Retention:
    """Looks after one folder, from a thread of its own. `delivered` says whether Kafka has all of it."""

    def __init__(
        self, folder: Path, settings: BridgeSettings, stopping: Event, delivered: Callable[[], bool]
    ) -> None:
        self._folder = folder
        self._settings = settings
        self._stopping = stopping
        self._delivered = delivered
        self._retry_at: dict[tuple[str, Path], float] = {}

    def run(self) -> None:
        while not self._stopping.wait(_TURN_SECONDS):
            try:
                self.tidy()
            except OSError as error:  # as when a file is moved away meanwhile
                _log.error("cannot tidy %s: %s", self._folder, error)

    def tidy(self) -> None:
        runs = [days_in(folder_of(self._folder, run)) for run in runs_in(self._folder)]
        days = [(path, run[-1]) for run in runs for path in run]
        # The last day that holds anything may still be written to, and a restart recovers from it.
        while days and not _holds_records(days.pop()[0]):
            pass
        if self._delivered():
            for path, last in days:
                if self._has_expired(path, last):
                    self._attempt("delete", self._delete, path)
        for path, _ in days if self._settings.compress_recordings else ():
            if path.exists():
                self._attempt("compress", lambda one: compress(one, self._check), path)

    def _has_expired(self, path: Path, last: Path) -> bool:
        """By its run's own calendar, or by the host's, as a run that has ended has no more days."""
        if self._settings.keep_recording_days is None:
            return False
        kept = timedelta(self._settings.keep_recording_days)
        written_at = (path if path.exists() else compressed(path)).stat().st_mtime
        passed = time.time() - written_at > kept.total_seconds()
        return passed or path.stem < str(date.fromisoformat(last.stem) - kept)

    def _delete(self, path: Path) -> None:
        for one in (*path.parent.glob(f"{path.stem}.damaged-at-*"), compressed(path), path):
            one.unlink(missing_ok=True)
        _log.info("deleted the recording of %s from %s", path.stem, path.parent)
        if path.parent != self._folder:
            with suppress(OSError):  # it has other days
                path.parent.rmdir()

    def _attempt(self, what: str, work: Callable[[Path], None], path: Path) -> None:
        if self._stopping.is_set() or time.monotonic() < self._retry_at.get((what, path), 0):
            return
        try:
            work(path)
        except InterruptedError:
            pass
        except OSError as error:
            self._retry_at[what, path] = time.monotonic() + _RETRY_SECONDS
            _log.error("cannot %s %s: %s. It is kept, and tried again in an hour", what, path, error.strerror)

    def _check(self) -> None:
        if self._stopping.is_set():
            raise InterruptedError
        if shutil.disk_usage(self._folder).free < _SPARE_BYTES:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def free_bytes(folder: Path) -> int:
    """The room that is left for a recording. A folder that has gone has none."""
    try:
        return shutil.disk_usage(folder).free
    except OSError:
        return 0


def _holds_records(path: Path) -> bool:
    return not path.exists() or path.stat().st_size > FILE_HEADER_BYTES
