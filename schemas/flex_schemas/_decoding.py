"""Bytes to text, for every file that people write."""

import logging
import re
from collections.abc import Sequence
from typing import NamedTuple

from flex_schemas.errors import FlexError

#: EUC-JP comes before code page 932, which would take most of it for half-width kana.
_JAPANESE = ("utf-8", "euc-jp", "cp932")
#: More control characters than this are binary data, not slips.
_STRAY_SHARE = 0.02


class NotText(FlexError):
    """Its message goes after the file's name."""


class Decoded(NamedTuple):
    text: str
    encoding: str | None


def decode_text(data: bytes, encodings: Sequence[str] = _JAPANESE, *, guess: bool = False) -> Decoded:
    """The text in the encoding that its byte order mark names, or else in the first one that fits.

    Failing those, the library guesses. Unless `guess` is set, only a guess of UTF-16 is believed.
    """
    if data.isascii() and not re.search(rb"[\x00-\x08\x1a]", data):  # spares most settings the slow import
        return Decoded(data.decode(), "ascii")
    from bs4 import UnicodeDammit

    logging.getLogger("bs4.dammit").setLevel(logging.ERROR)  # it warns of what is refused below
    found = UnicodeDammit(data, user_encodings=encodings)
    marked = found.detector.sniffed_encoding
    believed = [marked] if marked else [*encodings, "utf_16_le", "utf_16_be"]
    text = (found.unicode_markup or "").replace("\ufeff", "").rstrip("\0\x1a")
    if text and (
        not (guess or found.original_encoding in believed)
        or found.contains_replacement_characters
        or len(re.findall(r"[\x00-\x08]", text)) > len(text) * _STRAY_SHARE
    ):
        known = ", ".join(encodings).upper()
        raise NotText(f"is not text in {known}, or UTF-16 with a byte order mark; save it as UTF-8")
    return Decoded(text, found.original_encoding)
