"""Reads TOML as editors save it."""

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from flex_schemas._decoding import NotText, decode_text
from flex_schemas.errors import FlexError

__all__ = ["LARGEST_TOML", "parse_toml", "read_toml"]

LARGEST_TOML = 4 << 20

#: Code page 932 comes before EUC-JP, which would make another path of one in half-width kana.
_ENCODINGS = ("utf-8", "cp932", "euc-jp")
_TIME = re.compile(r"(?<![\d:])(\d\d?):(\d\d)(:\d\d)?")


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables. Raises FlexError, naming the file, if it cannot be read."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_TOML + 1)
    except OSError as error:
        raise FlexError(f"{path}: {error.strerror}") from None
    if len(data) > LARGEST_TOML:
        raise FlexError(f"{path}: is larger than the limit of {LARGEST_TOML >> 20} MiB")
    try:
        return parse_toml(decode_text(data, _ENCODINGS).text, str(path))
    except NotText as error:
        raise FlexError(f"{path}: {error}") from None


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """The tables of TOML text. `name` is what errors call it."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise FlexError(f"{name}: is not valid TOML: {error}{_advice(text, str(error))}") from None


def _advice(text: str, error: str) -> str:
    """For what looks right and is not: a time with no seconds, or a wide space or a curly quote."""
    place = re.search(r"at line (\d+), column (\d+)", error)
    if place is None:
        return ""
    line, column = text.split("\n")[int(place[1]) - 1], int(place[2]) - 1
    found = line[column:][:1]
    if not found.isascii():
        return f"; the character there is {unicodedata.name(found, ascii(found)).lower()}"
    for time in _TIME.finditer(line):
        if (
            time.start() <= column <= time.end()
            and (meant := f"{time[1]:0>2}:{time[2]}{time[3] or ':00'}") != time[0]
        ):
            return f"; {'give the hour two digits' if time[3] else 'add seconds to a time'}: {meant}"
    return ""
