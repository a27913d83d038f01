"""Finding the codes in a list or table, as an editor or a spreadsheet saved it."""

import codecs
import csv
import io
import re
import sys
from typing import NamedTuple

from flex_schemas._grid import Grid, cell_at, is_footer, repeats_of
from flex_schemas.codes import InvalidCode, explain
from flex_schemas.errors import FlexError
from flex_schemas.text import fold, printable

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_STRAY_SHARE = 0.02  # More control bytes than this are UTF-16 or binary data, not slips.
_DELIMITERS = "\t;|,"
_SEPARATOR_LINE = re.compile(r'"?sep=.\W*', re.IGNORECASE)
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(,[0-9]{3})+(\.0+)?")
# Best first: a table with both a code and an ISIN is read by its code.
_HEADINGS = (
    re.compile(r"(stock|issue|local|security|securities|bond)?codes?|(銘柄|証券)?コード|(ticker|symbol)s?"),
    re.compile(r"isins?(code|コード)?"),
)


class Entry(NamedTuple):
    """A code as it was written, and its line on standard input."""

    text: str
    line: int | None = None


class _Row(NamedTuple):
    line: int
    cells: list[str]


def split_words(text: str) -> list[str]:
    """`7203 6758` and `7203,6758` are two codes, but `0170 0067`, `7203 JT` and `7,203` are one."""
    words = [word for word in re.split(r"[\s,、，]+", text) if word]
    apart = len(words) > 1 and all(
        len(word) > 4 or (len(word) == 4 and word[0] not in "0０") for word in words
    )
    return words if apart else [text]


def read_entries(data: bytes, column: str | None) -> list[Entry]:
    """The codes in one column, if it is named or has a usual heading; otherwise those in every cell."""
    rows, delimiter = _rows(_decode(data))
    found = _find_column(rows, column)
    if found is None:
        entries = [Entry(text, line) for line, cells in rows for c in cells if c for text in split_words(c)]
    else:
        entries = _read_column(rows, delimiter, *found, numbered=_is_number(column))
    if not entries:
        raise FlexError("standard input holds no codes")
    return entries


def _read_column(rows: list[_Row], delimiter: str, index: int, body: int, *, numbered: bool) -> list[Entry]:
    above, header = (rows[: body - 1], rows[body - 1].cells) if body else ([], [])
    repeats = [] if numbered else repeats_of(index, header, _squeeze)
    grid = Grid(header, index, {index: repeats}, delimiter)
    # Tables that were joined repeat their heading.
    below = [row for row in rows[body:] if row.cells != header]
    footers = {line for line, cells in below if is_footer(cells, index)}
    kept = [row for row in below if row.line not in footers]
    if misfit := grid.stray_above(above) or grid.misfit(kept):
        raise FlexError(f"standard input, line {misfit.row}: {misfit.cause}")
    if header:
        name = printable(cell_at(header, index))
        print(f"reading the column '{name}', below line {rows[body - 1].line}", file=sys.stderr)
    passed = {
        "titles above the heading": grid.doubtful_titles(above),
        "remarks or totals": sorted(footers),
        "values with no heading": [line for line in grid.unheaded(kept) if cell_at(header, index)],
    }
    for what, lines in passed.items():
        if lines:
            more = f" and {len(lines) - 1:,} more" if len(lines) > 1 else ""
            print(f"passed over {what} in line {lines[0]}{more}", file=sys.stderr)
    return [Entry(cell_at(cells, index), line) for line, cells in kept]


def _decode(data: bytes) -> str:
    if data.startswith(_WORKBOOKS):
        raise FlexError(
            "standard input is a workbook or an archive; save the sheet as CSV, or paste the column"
        )
    encodings = [encoding for mark, encoding in _MARKS.items() if data.startswith(mark)][:1]
    if not encodings and data.rstrip(b"\0").count(0) > len(data) * _STRAY_SHARE:
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp932", "cp1252"]:
        try:
            text = data.decode(encoding).replace("\ufeff", "").rstrip("\0\x1a")
        except UnicodeDecodeError:
            continue
        if len(re.findall(r"[\x00-\x08]", text)) <= len(text) * _STRAY_SHARE:
            return text
    raise FlexError("standard input is not text in UTF-8, UTF-16 or Shift JIS")


def _rows(text: str) -> tuple[list[_Row], str]:
    """The rows that hold something, and their delimiter. Comments are blanked, to keep the line numbers."""
    lines = ["\n" if _is_remark(line) else line for line in io.StringIO(text, newline=None)]
    lines = [line.replace(",", "") if _THOUSANDS.fullmatch(line.strip()) else line for line in lines]
    lines = [re.sub(r'" +(?=[\t;|,]|$)', '"', line) for line in lines]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]
    delimiter = max(_DELIMITERS, key=lambda candidate: sum(candidate in line for line in unquoted))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        rows = [_Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise FlexError(
            f"standard input, line {reader.line_num}: {error}; check its quotation marks"
        ) from error
    return [row for row in rows if any(row.cells)], delimiter


def _is_remark(line: str) -> bool:
    return line.lstrip().startswith(("# ", "```")) or bool(_SEPARATOR_LINE.fullmatch(line))


def _find_column(rows: list[_Row], column: str | None) -> tuple[int, int] | None:
    """The column's index, and the index of the first row below its heading."""
    if column is not None and _is_number(column):
        index, width = int(column) - 1, max((len(row.cells) for row in rows), default=0)
        if not 0 <= index < width:
            raise FlexError(f"--column: standard input has {width} columns, counted from 1, so no {column}")
        heading = _find_column(rows, None)
        return index, heading[1] if heading else 0
    for pattern in _HEADINGS if column is None else [re.compile(re.escape(_squeeze(column)))]:
        for number, (_, cells) in enumerate(rows, 1):
            matches = [index for index, cell in enumerate(cells) if pattern.fullmatch(_squeeze(cell))]
            if not matches:
                continue
            # In a plain list, a heading that comes after a code is one more word of the list.
            plain = column is None and sum(map(bool, cells)) == 1
            if plain and any(_is_code(next(filter(None, row.cells))) for row in rows[: number - 1]):
                break
            return matches[0], number
    if column is not None:
        first = ", ".join(rows[0].cells)[:200] if rows else ""
        raise FlexError(f"--column: standard input has no heading {column!r}; its first row is: {first}")
    return None


def _is_number(column: str | None) -> bool:
    return bool(re.fullmatch("[0-9]{1,9}", column or ""))


def _is_code(text: str) -> bool:
    try:
        explain(split_words(text)[0])
    except InvalidCode:
        return False
    return True


def _squeeze(heading: str) -> str:
    return re.sub(r"[\s_#-]", "", fold(heading))
