"""Writes a command's file so that a failure leaves the old one as it was."""

import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TypeVar

from flex_schemas.errors import FlexError

_Result = TypeVar("_Result")


@contextmanager
def staged(name: str, write: Callable[[IO[bytes]], _Result]) -> Iterator[_Result]:
    """Writes at once, beside the file, and replaces it if the block succeeds. A stream cannot wait."""
    if name == "-":
        result = write(sys.stdout.buffer)
        sys.stdout.flush()
        yield result
    elif os.path.exists(name) and not os.path.isfile(name):
        with _writing(name, name), open(name, "wb") as file:
            result = write(file)
        yield result
    else:
        target = os.path.realpath(name)
        unfinished = Path(f"{target}.{os.getpid()}.part")
        try:
            with _writing(name, str(unfinished)), unfinished.open("wb") as file:
                if os.path.exists(target):
                    shutil.copymode(target, unfinished)
                result = write(file)
            yield result
            with _writing(name, str(unfinished)):
                unfinished.replace(target)
        finally:
            with suppress(OSError):
                unfinished.unlink()


@contextmanager
def _writing(name: str, path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if isinstance(error, BrokenPipeError) or error.filename not in (None, path):
            raise
        raise FlexError(f"cannot write {name}: {error.strerror}") from None
