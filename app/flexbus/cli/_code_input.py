"""Finding the codes in a list or table on standard input."""

import re
import sys
from collections.abc import Sequence
from typing import BinaryIO

from flex_schemas._tables import (
    CODE_HEADINGS,
    MAX_FILE_BYTES,
    Found,
    NoHeadings,
    Sheet,
    Source,
    cell_at,
    find_headings,
    read_rows,
    read_sheets,
    some,
)
from flex_schemas.codes import InvalidCode, explain
from flex_schemas.errors import FlexError
from flex_schemas.text import printable

from ._code_words import Entry, split_words

_SOURCE = Source("standard input", "line")
#: A table with both a code and an ISIN is read by its code.
_HEADINGS = (
    *(name + ending for name in (*CODE_HEADINGS, "bond code") for ending in ("", "s")),
    *("isin", "isins", "isin code", "ISINコード"),
)


def read_entries(file: BinaryIO, column: str | None) -> list[Entry]:
    """The codes in one column, if it is named or has a usual heading; otherwise those in every cell."""
    # Only the codes are read, so it does no harm if the names beside them come out wrong.
    sheets = read_sheets(_SOURCE, file.read(MAX_FILE_BYTES + 1), guess_encoding=True)
    if column is None:
        found = _usual_column(sheets)
    elif re.fullmatch("[0-9]{1,9}", column):
        found = _numbered_column(sheets, int(column))
    else:
        found = find_headings(_SOURCE, sheets, {"code": [column]}, ["code"])
    entries = _read_column(found) if found else _read_cells(_first_visible(sheets))
    if not entries:
        raise FlexError("standard input holds no codes")
    return entries


def _say(note: str) -> None:
    print(printable(note), file=sys.stderr)


def _read_column(found: Found) -> list[Entry]:
    lines, notes = read_rows(_SOURCE, found, _is_code)
    if found.header:
        _say(f"reading the column '{cell_at(found.header, found.columns['code'])}', below line {found.row}")
    for note in notes:
        _say(note)
    return [Entry(line.code, line.number) for line in lines]


def _read_cells(sheet: Sheet) -> list[Entry]:
    rows = ((line, cells) for line, cells in sheet.rows() if not cell_at(cells, 0).lstrip().startswith("# "))
    cells = ((line, cell.strip()) for line, cells in rows for cell in cells)
    return [Entry(text, line) for line, cell in cells if cell for text in split_words(cell)]


def _first_visible(sheets: Sequence[Sheet]) -> Sheet:
    filled = (sheet for sheet in sheets if not sheet.hidden and next(sheet.rows(), None))
    first = next(filled, Sheet(lambda: iter(())))
    if first.name and (others := [repr(sheet.name) for sheet in filled]):
        _say(f"read the sheet {first.name!r}, and not {some(others)}")
    return first


def _usual_column(sheets: Sequence[Sheet]) -> Found | None:
    try:
        found = find_headings(_SOURCE, sheets, {"code": _HEADINGS}, ["code"])
    except NoHeadings:
        return None
    # In a plain list, a heading that comes after a code is one more word of the list.
    firsts = (next(filter(None, cells), "") for _, cells in found.above)
    return None if sum(map(bool, found.header)) == 1 and any(map(_is_code, firsts)) else found


def _numbered_column(sheets: Sequence[Sheet], number: int) -> Found:
    found = _usual_column(sheets) or Found(_first_visible(sheets), 0, [], {})
    width = max((len(cells) for _, cells in found.sheet.rows()), default=0)
    if not 0 < number <= width:
        raise FlexError(f"--column: standard input has {width} columns, counted from 1, so no {number}")
    return found._replace(columns={"code": number - 1}, notes=(), by_place=True)


def _is_code(text: str) -> bool:
    try:
        explain(split_words(text)[0])
    except InvalidCode:
        return False
    return True
