"""A list's rows by column and issue."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TypeVar

from flex_schemas._tables import (
    CODE_HEADINGS,
    MAX_FILE_BYTES,
    Found,
    Headings,
    Line,
    Source,
    cell_at,
    error_cause,
    find_headings,
    is_error,
    read_rows,
    read_sheets,
    some,
    squash,
)
from flex_schemas.codes import BondKind, InvalidCode, describe_listed, normalise_stock_code
from flex_schemas.codes._typed import tidy
from flex_schemas.errors import FlexError
from flex_schemas.records import Exchange
from flex_schemas.text import fold

_T = TypeVar("_T")

#: Words for the exchanges other than Tokyo.
ELSEWHERE = {
    Exchange.XNGO: "名証|名古屋|nagoya|xngo",
    Exchange.XFKA: "福証|福岡|fukuoka|xfka",
    Exchange.XSAP: "札証|札幌|sapporo|xsap",
}
TOKYO = "東証|東京|tokyo|tse|xtks"

_EXCHANGE_HEADINGS = ("exchange", "取引所", "上場取引所", "mic")
_BONDS_ON_THE_FEED = (BondKind.CONVERTIBLE, BondKind.EXCHANGEABLE, BondKind.SUBSCRIPTION_WARRANT)
_NOTE_HEADING = re.compile(r"(note|memo|comment|remark)s?|備考|メモ|摘要|コメント")
_NUMBER = re.compile(r"\W*[0-9][0-9,. ]*\W*")
_CUT_PRICE = re.compile(r"[¥\\]?[0-9]{1,3},[0-9]{3}(\.[0-9]+)?円?")


@dataclass(frozen=True)
class Record:
    """One row of a list. A cell that is absent or says "no value" is empty."""

    path: Path
    row: int
    code: str
    exchange: Exchange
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
    """A list's rows, one for each issue, and what was passed over."""

    records: list[Record]
    notes: list[str]
    #: Empty for a workbook.
    delimiter: str
    #: The headings of the columns that are not read.
    unread: list[str]
    #: The heading of each column that is, and the text above the headings.
    headings: dict[str, str]
    title: str


def read_table(path: Path, headings: Headings, required: Sequence[str] = ()) -> Table:
    """The rows under the first line that names a code column and the `required` ones."""
    source = Source(str(path), "row")
    headings = {"code": CODE_HEADINGS, "exchange": _EXCHANGE_HEADINGS, **headings}
    found = find_headings(source, read_sheets(source, _read(path)), headings, ["code", *required])
    lines, notes = read_rows(source, found, _is_code)
    records = {line.number: _record(path, found, line) for line in lines}
    if not records:
        raise FlexError(f"{path} has headings but no issues under them" + "".join(f"; {n}" for n in notes))
    if cut := _cut_price(found, lines):
        raise records[cut[0]].error(
            f"{cut[1]!r} may be one price; write it with no comma, or end the price in .0 if it is whole"
        )
    firsts: dict[tuple[Exchange, str], Record] = {}
    repeats = []
    for record in records.values():
        first = firsts.setdefault((record.exchange, record.code), record)
        if any(first.text(column) != record.text(column) for column in record.cells.keys() - {"exchange"}):
            raise record.error(f"row {first.row} says otherwise of this code; keep one row for each issue")
        repeats += [record.row] if first is not record else []
    if repeats:
        notes.append(f"passed over exact repeats in row {some(repeats)}")
    if found.sheet.encoding == "euc-jp":
        notes.append("read as EUC-JP; if it is half-width kana in code page 932, save it as UTF-8")
    unread = [name for place, name in enumerate(found.header) if name and place not in found.columns.values()]
    read = {column: found.header[place] for column, place in found.columns.items()}
    title = " ".join(cell for _, cells in found.above for cell in cells if cell)
    notes = [f"{path}: {note}" for note in notes]
    return Table(list(firsts.values()), notes, found.sheet.delimiter, unread, read, title)


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise FlexError(f"cannot read {path}: {error.strerror}") from None
    if not data.strip():
        raise FlexError(f"{path} is empty")
    return data


def _record(path: Path, found: Found, line: Line) -> Record:
    values = {column: cell_at(line.cells, place) for column, place in found.columns.items()}
    written = values.pop("code")
    try:
        code = _code(written)
    except InvalidCode as error:
        cause = error_cause("code", written) if is_error(written) else error
        raise FlexError(f"{path}, row {line.number}: {cause}") from None
    values["exchange"] = values.get("exchange") or tidy(written).exchange or ""
    record = Record(path, line.number, code, exchange_in(values["exchange"]) or Exchange.XTKS, values)
    for column, text in values.items():
        if is_error(text):
            raise record.error(error_cause(column, text))
    return record


def _code(text: str) -> str:
    """A stock's code, or that of a bond of a kind that the feed carries."""
    try:
        return normalise_stock_code(text)
    except InvalidCode:
        with suppress(InvalidCode):
            if describe_listed(code := tidy(text).code).bond_kind in _BONDS_ON_THE_FEED:
                return code
        raise


def _is_code(text: str) -> bool:
    with suppress(InvalidCode):
        return bool(_code(text))
    return False


@cache
def exchange_in(text: str) -> Exchange | None:
    """Tokyo if the text names it, or else the first other exchange that it names."""
    words = squash(text)
    named = (exchange for exchange, pattern in ELSEWHERE.items() if re.search(pattern, words))
    return Exchange.XTKS if re.search(TOKYO, words) else next(named, None)


def _cut_price(found: Found, lines: list[Line]) -> tuple[int, str] | None:
    """A price such as 2,850 that has spilt into a column of words, in a row that is no longer for it."""
    place = found.columns.get("price")
    if place is None or found.sheet.delimiter != ",":
        return None
    cuts, others = [], []
    for number, cells, _ in lines:
        after = cell_at(cells, place + 1)
        if _CUT_PRICE.fullmatch(pair := fold(f"{cell_at(cells, place)},{after}")):
            cuts.append((number, pair))
        elif cell_at(cells, place):
            others.append(after)
    for_notes = _NOTE_HEADING.fullmatch(squash(cell_at(found.header, place + 1)))
    wordy = for_notes or (others and not any(map(_NUMBER.fullmatch, others)))
    return cuts[0] if cuts and wordy else None
