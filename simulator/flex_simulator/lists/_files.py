"""Workbooks and delimited text as rows of text. A file is known by its content, not its name."""

import codecs
import csv
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from flex_schemas._grid import Row
from flex_schemas.errors import FlexError
from flex_simulator.lists._errors import XLS_ERROR, xls_with_errors_as_true, xlsx_with_errors_as_text

_MEGABYTE = 1 << 20
_MAX_FILE_BYTES = 20 * _MEGABYTE
_MAX_UNPACKED_BYTES = 100 * _MEGABYTE
_MAX_CELLS = 5_000_000

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_NOT_LISTS = {b"\x1f\x8b": "gzip-compressed; unpack it first", b"%PDF": "a PDF; save the list as CSV or xlsx"}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DELIMITERS = ",\t;|"
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d{1,10})["'][^<>]*(?<!/)>""")


class Sheet(NamedTuple):
    """A workbook's sheet, which has a name, or text, which has a delimiter."""

    rows: Iterator[Row]
    name: str = ""
    delimiter: str = ""
    hidden: bool = False


def read_sheets(path: Path) -> Iterator[Sheet]:
    """Each way to see the file as a table: a workbook's named sheets, or text split by each delimiter."""
    data = _read(path)
    if data.startswith((_ZIP, _OLD_EXCEL)):
        yield from _workbook(path, data)
    else:
        text = _decode(path, data)
        for delimiter in _DELIMITERS:
            yield Sheet(_split(path, text, delimiter), delimiter=delimiter)


def _decode(path: Path, data: bytes) -> str:
    marked = [encoding for mark, encoding in _BYTE_ORDER_MARKS.items() if data.startswith(mark)]
    if marked:
        encodings = marked[:1]
    elif data.count(0) > len(data) // 20:
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8", "euc_jp" if _is_euc_jp(data) else "cp932"]
    furthest = 0
    for encoding in encodings:
        try:
            return data.decode(encoding).replace("\ufeff", "").rstrip("\x1a")
        except UnicodeDecodeError as error:
            furthest = max(furthest, error.start)
    line = data.count(b"\n", 0, furthest) + 1
    raise FlexError(f"{path}, line {line}: not text in UTF-8, UTF-16 or code page 932; save it as UTF-8")


def _is_euc_jp(data: bytes) -> bool:
    """Code page 932 would take most EUC-JP without an error, as half-width kana that mean nothing."""
    try:
        return bool(re.search("[ぁ-ヶ]{2}", data.decode("euc_jp")))
    except UnicodeDecodeError:
        return False


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise FlexError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > _MAX_FILE_BYTES:
        raise FlexError(f"{path} is over {_MAX_FILE_BYTES // _MEGABYTE} MB, too large for one day's list")
    if not data.strip():
        raise FlexError(f"{path} is empty")
    for magic, advice in _NOT_LISTS.items():
        if data.startswith(magic):
            raise FlexError(f"{path} is {advice}")
    return data


def _split(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise FlexError(f"{path}, row {line}: {error}; is a quotation mark left open?") from None


def _workbook(path: Path, data: bytes) -> list[Sheet]:
    if data.startswith(_ZIP):
        _refuse_oversized(path, data)
    try:
        if data.startswith(_ZIP):
            return _sheets(xlsx_with_errors_as_text(data))
        if (marked := xls_with_errors_as_true(data)) == data:
            return _sheets(data)
        return list(map(_with_errors, _sheets(data), _sheets(marked)))
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a damaged file can make the Rust reader panic, which is no Exception
        raise FlexError(f"{path} cannot be read as a workbook ({error}); save it as CSV or xlsx") from None


def _sheets(data: bytes) -> list[Sheet]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = []
    for about in workbook.sheets_metadata:
        values = workbook.get_sheet_by_name(about.name).to_python(skip_empty_area=False)
        rows = enumerate(([_as_text(cell) for cell in row] for row in values), 1)
        sheets.append(Sheet(rows, about.name, hidden=about.visible != SheetVisibleEnum.Visible))
    return sheets


def _with_errors(plain: Sheet, marked: Sheet) -> Sheet:
    rows = [
        (number, [cell or (mark and XLS_ERROR) for cell, mark in zip_longest(cells, marks, fillvalue="")])
        for (number, cells), (_, marks) in zip(plain.rows, marked.rows, strict=True)
    ]
    return plain._replace(rows=iter(rows))


def _as_text(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell)
    # Fifteen digits is what a spreadsheet shows: 850.1, not the 850.0999999999999 that a formula left.
    text = f"{cell:.15g}"
    # A fourth decimal keeps the number 150.125 from looking like thousands.
    return text + "0" if re.fullmatch(r"[0-9]+\.[0-9]{3}", text) else text


def _refuse_oversized(path: Path, data: bytes) -> None:
    """The reader holds the whole rectangle of a sheet in memory, so one far cell would exhaust it."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
                limit = _MAX_UNPACKED_BYTES // _MEGABYTE
                raise FlexError(f"{path} unpacks to over {limit} MB, too large for one day's list")
            if "xl/workbook.xml" not in archive.namelist():
                raise FlexError(f"{path} is a zip archive but no xlsx workbook; unpack it, or save as xlsx")
            area = 0
            for member in archive.infolist():
                with archive.open(member) as part:
                    area += _area(part.read(member.file_size))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        raise FlexError(f"{path} is a damaged or locked workbook ({error})") from None
    if area > _MAX_CELLS:
        raise FlexError(f"{path} spans {area:,} cells; delete what lies far outside the list")


def _area(xml: bytes) -> int:
    cells = _FILLED_CELL.findall(xml)
    if not cells:
        return 0
    width = 0
    for letter in max({column.upper()[:8] for column, _ in cells}, key=lambda name: (len(name), name)):
        width = width * 26 + letter - ord("A") + 1
    return width * max(int(row) for _, row in cells)
