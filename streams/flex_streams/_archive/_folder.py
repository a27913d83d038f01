"""An archive's stored form: its index, and where each file is."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any

import msgspec

from flex_schemas.errors import FlexError
from flex_streams._arrow import arrow, parquet

VERSION = 1
INDEX = "archive.json"
TABLES = ("issues", "verdicts", "changes", "events", "anomalies", "journal")


class Day(msgspec.Struct):
    """What is held of one JST day. Times are milliseconds of feed time."""

    day: date
    first_at: int
    last_at: int = 0
    last_position: int = 0
    events: int = 0
    anomalies: int = 0
    has_messages: bool = False
    #: Those that it told anything of.
    business_days: list[date] = []
    #: What came between it and the day before was passed over, on request.
    after_break: bool = False
    #: Where its first record was in Kafka. Only a hint, as the topic may have been made again.
    offset: int | None = None
    #: Of two inputs for one day, that with more is the more whole. None in an index that did not count them.
    messages: int | None = None
    #: A business day that stops before the timetable's end, and before each group's own.
    unfinished: bool = False

    @property
    def state_name(self) -> str:
        """The file of the rules' state after it."""
        return f"{self.last_at}-{self.last_position}"


class _Versioned(msgspec.Struct):
    version: int


class Index(_Versioned):
    """It is written last, so a day counts as archived only once all its files are whole."""

    feed: str
    days: list[Day] = []


class ArchiveDirectory:
    """Where an archive keeps each of its files."""

    def __init__(self, path: Path) -> None:
        self.path, self.name = path, f"the archive {path}"
        self.states, self.spares = path / "_state", path / "_unfinished"

    def index(self) -> Index | None:
        """None if there is no archive here."""
        if not (file := self.path / INDEX).is_file():
            return None
        with reading(file):
            data = file.read_bytes()
            if (version := msgspec.json.decode(data, type=_Versioned).version) != VERSION:
                raise FlexError(f"{self.name} has version {version}, and this flexbus reads {VERSION}")
            return msgspec.json.decode(data, type=Index)

    def file(self, table: str, day: date) -> Path:
        return self.path / table / f"day={day}" / "data.parquet"

    def read(self, table: str, day: date) -> Any:
        with reading(file := self.file(table, day)), file.open("rb") as stream:
            return parquet.ParquetFile(stream, page_checksum_verification=True).read()

    def spare(self, name: str) -> Path:
        """A place to write that no query's pattern matches."""
        self.spares.mkdir(exist_ok=True)
        return self.spares / name


@contextmanager
def reading(file: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise
    except FileNotFoundError:
        raise FlexError(f"{file} is missing. Restore it from a backup") from None
    except (OSError, ValueError, KeyError, msgspec.MsgspecError, arrow.ArrowException) as error:
        raise FlexError(f"{file} is damaged ({error}). Restore it from a backup") from None


def parquet_writer(file: Path, schema: Any) -> Any:
    return parquet.ParquetWriter(file, schema, compression="zstd", write_page_checksum=True)


def put(spare: Path, file: Path) -> None:
    """Replace a file in one step that outlasts a power cut."""
    file.parent.mkdir(parents=True, exist_ok=True)
    _sync(spare)
    spare.replace(file)
    _sync(file.parent)
    _sync(file.parent.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
