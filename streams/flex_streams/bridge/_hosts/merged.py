"""The merged stream on disk, from which `flexbus check` gives what the journal has."""

from contextlib import suppress
from pathlib import Path

from flex_schemas import jst
from flex_schemas.capture import Datagram
from flex_streams.bridge._disk.day_files import compressed, days_in
from flex_streams.bridge._disk.recording import Recording


class MergedRecording:
    """Nothing is recovered from it. A starting host merges its first day again, and writes it anew."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._recording: Recording | None = None
        with suppress(OSError):  # the host's own recording reports a full disk
            folder.mkdir(exist_ok=True)

    def write(self, datagrams: list[Datagram]) -> None:
        if self._recording is None:
            first = str(jst.day_of(datagrams[0].time_ns))
            for path in days_in(self.folder):
                if path.stem >= first:
                    path.unlink(missing_ok=True)
                    compressed(path).unlink(missing_ok=True)
            self._recording = Recording(self.folder, mends=False)
        for part in self._recording.split(1, datagrams):
            self._recording.write(part)

    def close(self) -> None:
        if self._recording:
            self._recording.close()
            self._recording.sync()
