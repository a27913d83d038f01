"""Workbooks and delimited text as rows of text. A file is known by its content, not its name."""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

from flex_schemas._decoding import NotText, decode_text
from flex_schemas._tables._errors import XLS_ERROR, xls_with_errors_as_true, xlsx_with_errors_as_text
from flex_schemas._tables._grid import Row
from flex_schemas.errors import FlexError

_MEGABYTE = 1 << 20
MAX_FILE_BYTES = 20 * _MEGABYTE
_MAX_UNPACKED_BYTES = 100 * _MEGABYTE
_MAX_CELLS = 5_000_000

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_NOT_LISTS = {b"\x1f\x8b": "gzip-compressed; unpack it first", b"%PDF": "a PDF; save the list as CSV or xlsx"}
_DELIMITERS = "\t;|,"
_NO_ROW = re.compile(r'\s*```.*|"?sep=.\W*', re.IGNORECASE | re.DOTALL)
_THOUSANDS = re.compile(r"\s*[1-9][0-9]{0,2}(,[0-9]{3})+(\.0+)?\s*")
_EXAMPLES = 5
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d{1,10})["'][^<>]*(?<!/)>""")


class Source(NamedTuple):
    """What messages call the input, and one of its rows."""

    name: str
    unit: str

    def error(self, row: int, cause: str) -> FlexError:
        return FlexError(f"{self.name}, {self.unit} {row}: {cause}")


class Sheet(NamedTuple):
    """A workbook's sheet, which has a name, or text, which has a delimiter."""

    rows: Callable[[], Iterator[Row]]
    name: str = ""
    delimiter: str = ""
    hidden: bool = False
    encoding: str | None = None


def some(things: Sequence[object]) -> str:
    """The first few of many things, for a message."""
    more = f" and {len(things) - _EXAMPLES:,} more" if len(things) > _EXAMPLES else ""
    return ", ".join(map(str, things[:_EXAMPLES])) + more


def read_sheets(source: Source, data: bytes, *, guess_encoding: bool = False) -> list[Sheet]:
    """Each way to see a table in the data: a workbook's sheets, or text by each likely delimiter."""
    if len(data) > MAX_FILE_BYTES:
        raise FlexError(
            f"{source.name} is over {MAX_FILE_BYTES // _MEGABYTE} MB, too large for one day's list"
        )
    for magic, advice in _NOT_LISTS.items():
        if data.startswith(magic):
            raise FlexError(f"{source.name} is {advice}")
    if data.startswith((_ZIP, _OLD_EXCEL)):
        return _workbook(source.name, data)
    try:
        text, encoding = decode_text(data, guess=guess_encoding)
    except NotText as error:
        raise FlexError(f"{source.name} {error}") from None
    lines = list(map(_tidy_line, io.StringIO(text, newline=None)))
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines if not line.startswith("# ")]
    counts = {delimiter: sum(delimiter in line for line in unquoted) for delimiter in _DELIMITERS}
    likely = sorted(filter(counts.get, counts), key=counts.__getitem__, reverse=True) or [","]
    return [
        Sheet(partial(_split, source, lines, delimiter), delimiter=delimiter, encoding=encoding)
        for delimiter in likely
    ]


def _tidy_line(line: str) -> str:
    """Fences and Excel's `sep=` are blanked, to keep the line numbers. A number alone is one cell."""
    if _NO_ROW.fullmatch(line):
        return "\n"
    return f'"{line.strip()}"\n' if _THOUSANDS.fullmatch(line) else line


def _split(source: Source, lines: list[str], delimiter: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line:  # a stray quotation mark must not swallow rows
                joined = [re.sub(r'" +(?=[\t;|,]|$)', '"', one) for one in lines[line - 1 : reader.line_num]]
                list(csv.reader(joined, delimiter=delimiter, skipinitialspace=True, strict=True))
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise source.error(line, f"{error}; check its quotation marks") from None


def _workbook(name: str, data: bytes) -> list[Sheet]:
    if data.startswith(_ZIP):
        _refuse_oversized(name, data)
    try:
        if data.startswith(_ZIP):
            return _sheets(xlsx_with_errors_as_text(data))
        if (marked := xls_with_errors_as_true(data)) == data:
            return _sheets(data)
        return list(map(_with_errors, _sheets(data), _sheets(marked)))
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a damaged file can make the Rust reader panic, which is no Exception
        raise FlexError(f"{name} cannot be read as a workbook ({error}); save it as CSV or xlsx") from None


def _sheets(data: bytes) -> list[Sheet]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = []
    for about in workbook.sheets_metadata:
        values = workbook.get_sheet_by_name(about.name).to_python(skip_empty_area=False)
        rows = partial(_as_rows, values)
        sheets.append(Sheet(rows, about.name, hidden=about.visible != SheetVisibleEnum.Visible))
    return sheets


def _as_rows(values: Sequence[Sequence[object]]) -> Iterator[Row]:
    return enumerate(([_as_text(cell) for cell in row] for row in values), 1)


def _with_errors(plain: Sheet, marked: Sheet) -> Sheet:
    rows = [
        (number, [cell or (mark and XLS_ERROR) for cell, mark in zip_longest(cells, marks, fillvalue="")])
        for (number, cells), (_, marks) in zip(plain.rows(), marked.rows(), strict=True)
    ]
    return plain._replace(rows=rows.__iter__)


def _as_text(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell)
    # Fifteen digits is what a spreadsheet shows: 850.1, not the 850.0999999999999 that a formula left.
    text = f"{cell:.15g}"
    # A fourth decimal keeps the number 150.125 from looking like thousands.
    return text + "0" if re.fullmatch(r"[0-9]+\.[0-9]{3}", text) else text


def _refuse_oversized(name: str, data: bytes) -> None:
    """The reader holds the whole rectangle of a sheet in memory, so one far cell would exhaust it."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
                limit = _MAX_UNPACKED_BYTES // _MEGABYTE
                raise FlexError(f"{name} unpacks to over {limit} MB, too large for one day's list")
            if "xl/workbook.xml" not in archive.namelist():
                raise FlexError(f"{name} is a zip archive but no xlsx workbook; unpack it, or save as xlsx")
            area = 0
            for member in archive.infolist():
                with archive.open(member) as part:
                    area += _area(part.read(member.file_size))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        raise FlexError(f"{name} is a damaged or locked workbook ({error}); save the sheet as CSV") from None
    if area > _MAX_CELLS:
        raise FlexError(f"{name} spans {area:,} cells; delete what lies far outside the list")


def _area(xml: bytes) -> int:
    cells = _FILLED_CELL.findall(xml)
    if not cells:
        return 0
    width = 0
    for letter in max({column.upper()[:8] for column, _ in cells}, key=lambda name: (len(name), name)):
        width = width * 26 + letter - ord("A") + 1
    return width * max(int(row) for _, row in cells)
