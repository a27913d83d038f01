"""Finds a list's headings in a file, and gives its rows by column and issue."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeVar

from flex_schemas._grid import Grid, Row, cell_at, is_footer, repeats_of
from flex_schemas.codes import normalise_stock_code
from flex_schemas.errors import FlexError
from flex_schemas.text import fold
from flex_simulator.lists._errors import error_cause, is_error
from flex_simulator.lists._files import Sheet, read_sheets

_T = TypeVar("_T")
#: For each column, the headings that name it, the preferred first.
Headings = Mapping[str, Sequence[str]]

_CODE_HEADINGS = (
    *("code", "コード", "local code", "銘柄コード", "証券コード", "issue code", "stock code"),
    *("securities code", "security code", "ticker", "symbol"),
)
_ROWS_ABOVE_HEADINGS = 100
_MISSING = frozenset({"", "-", "--", "ー", "―", "—", "–", "n/a", "na", "nan", "null", "none", "\\n"})
_DATE = re.compile(r"[0-9]{4}[-/年][0-9]{1,2}[-/月]")
_NOTE_HEADING = re.compile(r"(note|memo|comment|remark)s?|備考|メモ|摘要|コメント")
_NUMBER = re.compile(r"\W*[0-9][0-9,. ]*\W*")
_CUT_PRICE = re.compile(r"[¥\\]?[0-9]{1,3},[0-9]{3}(\.[0-9]+)?円?")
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
    #: Empty for a workbook.
    delimiter: str = ""


class _Found(NamedTuple):
    """A sheet, read as far as its headings."""

    sheet: Sheet
    above: list[Row]
    header: list[str]
    columns: dict[str, int]


def read_table(path: Path, headings: Headings, required: Sequence[str] = ()) -> Table:
    """The rows under the first line that names a code column and the `required` ones."""
    headings = {"code": _CODE_HEADINGS, **headings}
    needed = ["code", *required]
    found = _find(path, headings, needed)
    best = max(found, key=lambda candidate: (not candidate.sheet.hidden, len(candidate.columns)))
    if best.sheet.hidden:
        raise FlexError(
            f"{path}: only the hidden sheet {best.sheet.name!r} has the headings; unhide it to use it"
        )
    table = _collect(path, best)
    for column in needed:
        read = best.header[best.columns[column]]
        rivals = set(map(squash, headings[column])) - {_heading(read)}
        if others := [repr(cell) for cell in best.header if _heading(cell) in rivals]:
            table.notes.append(f"{path}: read the column {read!r}, and not {some(others)}")
    if others := [repr(other.sheet.name) for other in found if other.sheet.name != best.sheet.name]:
        table.notes.append(f"{path}: read the sheet {best.sheet.name!r}, and not {some(others)}")
    return table


def _find(path: Path, headings: Headings, needed: Sequence[str]) -> list[_Found]:
    nearest: list[str] = []
    found: list[_Found] = []
    for sheet in read_sheets(path):
        above: list[Row] = []
        for number, cells in islice(sheet.rows, _ROWS_ABOVE_HEADINGS):
            columns = _columns(cells, headings)
            if all(column in columns for column in needed):
                found.append(_Found(sheet, above, [cell.strip() for cell in cells], columns))
                break
            above.append((number, [_clean(cell) for cell in cells]))
            if "code" in columns or len(cells) > len(nearest):
                nearest = cells
    if not found:
        wanted = " and ".join(f"{headings[column][0]!r} (or {headings[column][1]!r})" for column in needed)
        seen = some([repr(cell[:30]) for cell in nearest if cell]) or "nothing"
        raise FlexError(f"{path}: no row of headings with {wanted}; the nearest holds {seen}")
    return found


def _heading(cell: str) -> str:
    return squash(re.sub(r"[(\[](円|yen|jpy|¥)[)\]]", "", fold(cell)))


def _columns(cells: list[str], headings: Headings) -> dict[str, int]:
    places = {_heading(cell): place for place, cell in reversed(list(enumerate(cells)))}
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


def _collect(path: Path, found: _Found) -> Table:
    read = {place: repeats_of(place, found.header, _heading) for place in found.columns.values()}
    grid = Grid(found.header, found.columns["code"], read, found.sheet.delimiter)
    if stray := grid.stray_above(found.above):
        raise FlexError(f"{path}, row {stray.row}: {stray.cause}")
    rows, records, remarks = _records(path, found)
    if not records:
        raise FlexError(f"{path} has headings but no issues under them")
    if misfit := grid.misfit(rows):
        raise records[misfit.row].error(misfit.cause)
    if cut := _cut_price(found, rows):
        raise records[cut[0]].error(
            f"{cut[1]!r} may be one price; write it with no comma, or end the price in .0 if it is whole"
        )
    firsts: dict[str, Record] = {}
    for record in records.values():
        first = firsts.setdefault(record.code, record)
        if first.cells != record.cells:
            raise record.error(f"row {first.row} says otherwise of this code; keep one row for each issue")
    passed = {
        "titles above the headings": grid.doubtful_titles(found.above),
        "remarks or totals": remarks,
        "exact repeats": [row for row, record in records.items() if firsts[record.code] is not record],
        "values with no heading": grid.unheaded(rows),
    }
    notes = [f"{path}: passed over {what} in row {some(where)}" for what, where in passed.items() if where]
    return Table(list(firsts.values()), notes, grid.delimiter)


def _records(path: Path, found: _Found) -> tuple[list[Row], dict[int, Record], list[int]]:
    """The rows of issues, the same as records by row, and the numbers of the rows of remarks."""
    header = found.header
    width = max(place for place, cell in enumerate(header) if cell) + 1
    rows: list[Row] = []
    records: dict[int, Record] = {}
    remarks: list[int] = []
    for number, raw in found.sheet.rows:
        cells = [_clean(cell) for cell in raw]
        if not any(cells):
            if cell_at(raw, found.columns["code"]).translate(_INVISIBLE).strip():  # such as N/A
                remarks.append(number)
            continue
        if [cell.strip() for cell in raw[:width]] == header[:width]:
            continue
        values = {column: cell_at(cells, place) for column, place in found.columns.items()}
        if is_error(written := values.pop("code")):
            raise FlexError(f"{path}, row {number}: {error_cause('code', written)}")
        try:
            code = normalise_stock_code(written)
        except FlexError as error:
            if _is_remark(cells, found.columns["code"], width):
                remarks.append(number)
                continue
            raise FlexError(f"{path}, row {number}: {error}") from None
        record = records[number] = Record(path, number, code, values)
        for column, text in values.items():
            if is_error(text):
                raise record.error(error_cause(column, text))
        if any("\n" in cell and re.search(r"\n\W*\d{3}\w.*[,\t;|]", cell) for cell in cells):
            raise record.error("a cell runs on into the next rows; is a quotation mark left open?")
        rows.append((number, cells))
    return rows, records, remarks


def _cut_price(found: _Found, rows: list[Row]) -> tuple[int, str] | None:
    """A price such as 2,850 that has spilt into a column of words, in a row that is no longer for it."""
    place = found.columns.get("price")
    if place is None or found.sheet.delimiter != ",":
        return None
    cuts, others = [], []
    for number, cells in rows:
        after = cell_at(cells, place + 1)
        if _CUT_PRICE.fullmatch(pair := fold(f"{cell_at(cells, place)},{after}")):
            cuts.append((number, pair))
        elif cell_at(cells, place):
            others.append(after)
    for_notes = _NOTE_HEADING.fullmatch(squash(cell_at(found.header, place + 1)))
    wordy = for_notes or (others and not any(map(_NUMBER.fullmatch, others)))
    return cuts[0] if cuts and wordy else None


def _is_remark(cells: list[str], code: int, width: int) -> bool:
    """A total, a comment, or words or a date alone on a row. A mistyped code is none of them."""
    filled = [cell for cell in cells if cell]
    first = filled[0]
    if first.startswith("#"):
        # Formulas that were filled down past the list's end give errors and nothing else.
        return not is_error(first) or all(map(is_error, filled))
    alone = width > 1 and len(filled) == 1 and (not first[0].isdigit() or bool(_DATE.match(fold(first))))
    return alone or is_footer(cells, code)
