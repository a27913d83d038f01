"""A recording's files. A day is known by its plain name, and read alike whether or not it is compressed."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import zstandard

_DAY_FILE = re.compile(r"(\d{4}-(?:0[1-9]|1[0-2])-[0-3]\d\.pcap)(\.zst)?")
_RUN_FOLDER = re.compile(r"run([1-9]\d*)")
_CHUNK_BYTES = 1 << 20


def folder_of(recording: Path, run: int) -> Path:
    return recording if run == 1 else recording / f"run{run}"


def runs_in(recording: Path) -> list[int]:
    names = (_RUN_FOLDER.fullmatch(path.name) for path in recording.iterdir())
    return sorted({1, *(int(match[1]) for match in names if match)})


def days_in(folder: Path) -> list[Path]:
    names = (_DAY_FILE.fullmatch(path.name) for path in folder.glob("*.pcap*"))
    return sorted({folder / match[1] for match in names if match})


def compressed(path: Path) -> Path:
    return path.with_name(f"{path.name}.zst")


def open_day(path: Path) -> IO[bytes]:
    """It seeks forwards only. Where a crash has left both files, each is whole."""
    try:
        return path.open("rb", buffering=0)
    except FileNotFoundError:
        return zstandard.ZstdDecompressor().stream_reader(
            compressed(path).open("rb"), read_across_frames=True
        )


def compress(path: Path, check: Callable[[], None]) -> None:
    """`check` is called between chunks, and may raise to give up."""
    with _replacing(path, compressed(path)) as target, path.open("rb") as source:
        packer = zstandard.ZstdCompressor(write_checksum=True).compressobj(path.stat().st_size)
        while chunk := source.read(_CHUNK_BYTES):
            check()
            target.write(packer.compress(chunk))
        target.write(packer.flush())


def expand(path: Path) -> None:
    """Make a day that is to be written to plain again, if it is not."""
    if compressed(path).exists() and not path.exists():
        with _replacing(compressed(path), path) as target, open_day(path) as source:
            while chunk := source.read(_CHUNK_BYTES):
                target.write(chunk)


@contextmanager
def _replacing(old: Path, new: Path) -> Iterator[IO[bytes]]:
    """The old file goes only once the new one is on the disk, with the old one's time and mode."""
    spare, before = new.with_name(f".{new.name}.part"), old.stat()
    try:
        with spare.open("wb") as file:
            spare.chmod(before.st_mode)
            yield file
            file.flush()
            os.utime(spare, ns=(before.st_atime_ns, before.st_mtime_ns))
            os.fsync(file.fileno())
        spare.replace(new)
    except zstandard.ZstdError as error:
        raise OSError(None, str(error)) from None
    finally:
        spare.unlink(missing_ok=True)
    folder = os.open(new.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
    old.unlink()
