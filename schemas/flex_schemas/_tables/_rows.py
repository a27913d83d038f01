"""Tells the rows of codes under the headings from the remarks among them."""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

from flex_schemas._tables._errors import is_error
from flex_schemas._tables._grid import Grid, cell_at, is_footer, is_like_a_code, repeats_of
from flex_schemas._tables._headings import Found, heading_key
from flex_schemas._tables._sheets import Source, some
from flex_schemas.text import fold

_MISSING = frozenset({"", "-", "--", "ー", "―", "—", "–", "n/a", "na", "nan", "null", "none", "\\n"})
_DATE = re.compile(r"[0-9]{4}[-/年][0-9]{1,2}[-/月]")
_MISTYPED = re.compile(r"[0-9]\w{0,4}$|[0-9a-z]*[0-9]{3}[0-9a-z]*(?!\w)")
_INVISIBLE = dict.fromkeys((0x200B, 0x200E, 0x200F, 0x2060))
_KEPT_AS_TEXT = re.compile(r"""="(.*)"|'(.*)""")
_RUNS_ON = re.compile(r"\n\W*\d{3}\w.*[,\t;|]")


class Line(NamedTuple):
    """A row with something for a code. A cell that says "no value" is empty. `code` is as it was written."""

    number: int
    cells: list[str]
    code: str


def read_rows(source: Source, found: Found, is_code: Callable[[str], bool]) -> tuple[list[Line], list[str]]:
    """The rows of codes, valid or not, and notes on all else. Refuses a row that misfits the headings."""
    header, place = found.header, found.columns["code"]
    read = {
        at: [] if found.by_place else repeats_of(at, header, heading_key) for at in found.columns.values()
    }
    grid = Grid(header, place, read, found.sheet.delimiter)
    above = [(number, [_clean(cell) for cell in cells]) for number, cells in found.above]
    if stray := grid.stray_above(above):
        raise source.error(*stray)
    width = max((at + 1 for at, cell in enumerate(header) if cell), default=0)
    lines: list[Line] = []
    remarks: list[int] = []
    for number, raw in found.sheet.rows():
        # Tables that were joined repeat their headings.
        if number <= found.row or (header and [cell.strip() for cell in raw[:width]] == header[:width]):
            continue
        cells = [_clean(cell) for cell in raw]
        code, written = cell_at(cells, place), cell_at(raw, place).translate(_INVISIBLE).strip()
        if any("\n" in cell and _RUNS_ON.search(cell) for cell in cells):
            raise source.error(number, "a cell runs on into the next rows; check its quotation marks")
        if not any(cells):
            remarks += [number] if written else []  # such as N/A
        elif _is_remark(cells, place, width) and not is_error(code) and not is_code(code):
            remarks.append(number)
        else:
            lines.append(Line(number, cells, written if code else ""))
    rows = [(line.number, line.cells) for line in lines]
    if misfit := grid.misfit(rows):
        raise source.error(*misfit)
    passed = {
        "titles above the headings": grid.doubtful_titles(above),
        "remarks or totals": remarks,
        "entries with no code": [line.number for line in lines if not line.code],
        "values with no heading": grid.unheaded(rows) if cell_at(header, place) else [],
    }
    notes = [f"passed over {what} in {source.unit} {some(where)}" for what, where in passed.items() if where]
    return [line for line in lines if line.code], [*notes, *found.notes]


def _clean(cell: str) -> str:
    text = cell.translate(_INVISIBLE).strip()
    if kept := _KEPT_AS_TEXT.fullmatch(text):
        text = kept[1] or kept[2] or ""
    return "" if len(text) < 5 and unicodedata.normalize("NFKC", text).lower() in _MISSING else text


def _is_remark(cells: list[str], code: int, width: int) -> bool:
    """A total, a comment, or words or a date alone on a row. A mistyped code is none of them."""
    filled = [cell for cell in cells if cell]
    first = filled[0]
    if first.startswith("#"):
        # Formulas that were filled down past the list's end give errors and nothing else.
        return not is_error(first) or all(map(is_error, filled))
    if width > 1 and len(filled) == 1:
        mistyped = cell_at(cells, code) and (_MISTYPED.match(fold(first)) or is_like_a_code(first))
        if not mistyped or _DATE.match(fold(first)):
            return True
    return is_footer(cells, code)
