"""Codes as they are typed, one or several to an argument or a cell."""

import re
from typing import NamedTuple


class Entry(NamedTuple):
    """A code as it was written, and its line on standard input."""

    text: str
    line: int | None = None


def split_words(text: str) -> list[str]:
    """`7203 6758` and `7203,6758` are two codes, but `0170 0067`, `7203 JT` and `TYO: 7203` are one."""
    words = re.findall(r"(?:[A-Za-z]+:\s+)?[^\s,、，]+", text)
    apart = len(words) > 1 and all(
        len(word) > 4 or (len(word) == 4 and word[0] not in "0０") for word in words
    )
    return words if apart else [text]
