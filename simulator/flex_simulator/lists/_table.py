"""Finds a list's headings in a file, and gives its rows by column and issue."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import TypeVar

from flex_schemas.codes import normalise_stock_code
from flex_schemas.errors import FlexError
from flex_schemas.text import fold
from flex_simulator.lists._files import Row, read_sheets

_T = TypeVar("_T")
#: For each column, the headings that name it, the preferred first.
Headings = Mapping[str, Sequence[str]]

_CODE_HEADINGS = (
    *("code", "コード", "local code", "銘柄コード", "証券コード", "issue code", "stock code"),
    *("securities code", "security code", "ticker", "symbol"),
)
_ROWS_ABOVE_HEADINGS = 100
_MISSING = frozenset({"", "-", "--", "ー", "―", "—", "–", "n/a", "#n/a", "na", "nan", "null", "none", "\\n"})
_TOTALS = frozenset({"total", "totals", "subtotal", "grandtotal", "sum", "合計", "小計", "計", "総計"})
_INVISIBLE = dict.fromkeys((0x200B, 0x200E, 0x200F, 0x2060))
_KEPT_AS_TEXT = re.compile(r"""="(.*)"|'(.*)""")
_EXAMPLES = 5


def squash(text: str) -> str:
    """Text for comparing, without case, width, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", fold(text))


def some(things: Sequence[object]) -> str:
    """The first few of many things, for a message."""
    more = f" and {len(things) - _EXAMPLES:,} more" if len(things) > _EXAMPLES else ""
    return ", ".join(map(str, things[:_EXAMPLES])) + more


@dataclass(frozen=True)
class Record:
    """One row of a list. A cell that is absent or says "no value" is empty."""

    path: Path
    row: int
    code: str
    cells: Mapping[str, str]

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def parse(self, column: str, parser: Callable[[str], _T]) -> _T | None:
        """A cell's value, its full-width characters narrowed. The parser raises FlexError to refuse it."""
        text = self.text(column)
        try:
            return parser(unicodedata.normalize("NFKC", text)) if text else None
        except FlexError as error:
            raise self.error(f"{column.replace('_', ' ')} {text[:60]!r} {error}") from None

    def error(self, cause: str) -> FlexError:
        return FlexError(f"{self.path}, row {self.row} ({self.code}): {cause}")


@dataclass
class Table:
    """A list's rows, one for each code, and what was passed over."""

    records: list[Record] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_table(path: Path, headings: Headings, required: Sequence[str] = ()) -> Table:
    """The rows under the first line that names a code column and the `required` ones."""
    headings = {"code": _CODE_HEADINGS, **headings}
    needed = ["code", *required]
    nearest: list[str] = []
    found: list[tuple[str, list[str], Iterator[Row]]] = []
    for sheet, rows in read_sheets(path):
        for _, cells in islice(rows, _ROWS_ABOVE_HEADINGS):
            columns = _columns(cells, headings)
            if all(column in columns for column in needed):
                found.append((sheet, cells, rows))
                break
            if "code" in columns or len(cells) > len(nearest):
                nearest = cells
    if not found:
        wanted = " and ".join(f"{headings[column][0]!r} (or {headings[column][1]!r})" for column in needed)
        seen = some([repr(cell[:30]) for cell in nearest if cell]) or "nothing"
        raise FlexError(f"{path}: no row of headings with {wanted}; the nearest holds {seen}")
    sheet, header, rows = max(found, key=lambda candidate: len(_columns(candidate[1], headings)))
    table = _collect(path, header, _columns(header, headings), rows)
    if others := [repr(name) for name, _, _ in found if name != sheet]:
        table.notes.append(f"{path}: read the sheet {sheet!r}, and not {some(others)}")
    return table


def _columns(cells: list[str], headings: Headings) -> dict[str, int]:
    places: dict[str, int] = {}
    for place, cell in reversed(list(enumerate(cells))):
        places[squash(re.sub(r"[(\[](円|yen|jpy|¥)[)\]]", "", fold(cell)))] = place
    columns = {}
    for column, names in headings.items():
        if matches := [places[name] for name in map(squash, names) if name in places]:
            columns[column] = matches[0]
    return columns


def _clean(cell: str) -> str:
    text = cell.translate(_INVISIBLE).strip()
    if kept := _KEPT_AS_TEXT.fullmatch(text):
        text = kept[1] or kept[2] or ""
    return "" if len(text) < 5 and unicodedata.normalize("NFKC", text).lower() in _MISSING else text


def _collect(path: Path, header: list[str], columns: dict[str, int], rows: Iterator[Row]) -> Table:
    width = max(place for place, cell in enumerate(header) if cell.strip()) + 1
    records: dict[str, Record] = {}
    remarks: list[int] = []
    repeats: list[int] = []
    for number, raw in rows:
        cells = [_clean(cell) for cell in raw]
        filled = [cell for cell in cells if cell]
        if not filled or raw[:width] == header[:width]:
            continue
        values = {column: cells[place] for column, place in columns.items() if place < len(cells)}
        try:
            code = normalise_stock_code(values.pop("code", ""))
        except FlexError as error:
            if _is_remark(filled, width):
                remarks.append(number)
                continue
            raise FlexError(f"{path}, row {number}: {error}") from None
        record = Record(path, number, code, values)
        if any(cells[max(width, len(header)) :]):
            raise record.error("more cells than headings; put a value that holds a comma in quotation marks")
        if any("\n" in cell and re.search(r"\n\W*\d{3}\w.*[,\t;|]", cell) for cell in filled):
            raise record.error("a cell runs on into the next rows; is a quotation mark left open?")
        first = records.setdefault(code, record)
        if first.cells != values:
            raise record.error(f"row {first.row} says otherwise of this code; keep one row for each issue")
        if first is not record:
            repeats.append(number)
    if not records:
        raise FlexError(f"{path} has headings but no issues under them")
    table = Table(list(records.values()))
    if remarks:
        table.notes.append(f"{path}: passed over remarks or totals in row {some(remarks)}")
    if repeats:
        table.notes.append(f"{path}: passed over exact repeats in row {some(repeats)}")
    return table


def _is_remark(filled: list[str], width: int) -> bool:
    """A total, a comment, or words alone on a row. A mistyped code is none of them."""
    first = filled[0]
    if squash(first) in _TOTALS or first.startswith(("#", "※", "(注", "（注")):
        return not first.startswith(("#REF", "#VALUE", "#NAME", "###"))
    return width > 1 and len(filled) == 1 and not first[0].isdigit()
