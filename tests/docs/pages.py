"""The manual's pages, taken apart."""

import re
import textwrap
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

_FENCE = re.compile(r"^( *)(`{3,})(\w*)[^\n]*\n(.*?)^\1\2 *$", re.MULTILINE | re.DOTALL)


class Block(NamedTuple):
    place: str
    language: str
    text: str


def name(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, *languages):
    text = page.read_text(encoding="utf-8")
    lines = {fence: text.count("\n", 0, fence.start()) + 1 for fence in _FENCE.finditer(text)}
    return [
        Block(f"{name(page)}:{line}", fence[3], textwrap.dedent(fence[4]))
        for fence, line in lines.items()
        if fence[3] in languages
    ]


def prose(page):
    return _FENCE.sub("", page.read_text(encoding="utf-8"))
