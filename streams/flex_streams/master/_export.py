"""Issues as a terminal's table, a spreadsheet's CSV, and Parquet."""

import csv
import io
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import BinaryIO

from rich.cells import cell_len

from flex_schemas.records import Issue
from flex_schemas.text import printable
from flex_streams.master._cells import cells
from flex_streams.master._filter import FLAGS

_HEADINGS = {
    "exchange": "exchange",
    "code": "code",
    "name": "name",
    "classification": "market",
    "trading_unit": "unit",
    "base_price": "base",
    "lower_limit": "lower",
    "upper_limit": "upper",
    "quality": "quality",
}
_NUMBERS = {"trading_unit", "base_price", "lower_limit", "upper_limit"}
_QUIET_FLAGS = {"ok", "suspect", "missing", "ex_dividend", "loan_issue", "margin_issue"}
_FIRST_COLUMNS = ("business_day", *_HEADINGS)
_COLUMNS = tuple(dict.fromkeys((*_FIRST_COLUMNS, *Issue.__struct_fields__)))
_FORMULA_STARTS = ("=", "+", "-", "@")


def table_lines(issues: Iterable[Issue]) -> Iterator[str]:
    """The main fields in aligned columns, one line an issue, never cut or wrapped."""
    rows = [[*_HEADINGS.values(), "flags"]]
    for issue in issues:
        texts = cells(issue)
        flags = ",".join(name for name, holds in FLAGS.items() if name not in _QUIET_FLAGS and holds(issue))
        rows.append([*(printable(texts[field] or "-") for field in _HEADINGS), flags])
    widths = [max(cell_len(row[column]) for row in rows) for column in range(len(_HEADINGS))]
    for row in rows:
        padded = []
        for field, text, width in zip(_HEADINGS, row, widths, strict=False):
            room = " " * (width - cell_len(text))
            padded.append(room + text if field in _NUMBERS else text + room)
        yield "  ".join([*padded, row[-1]]).rstrip()


def _inert(text: str | None) -> str:
    """Text that no spreadsheet runs. Japanese Excel also takes the full-width signs for a formula."""
    text = printable(text or "")
    is_formula = unicodedata.normalize("NFKC", text).lstrip().startswith((*_FORMULA_STARTS, "−"))
    return f"'{text}" if is_formula else text


def write_csv(issues: Iterable[Issue], out: BinaryIO) -> None:
    """Every field, in UTF-8 with the byte order mark without which Excel would read code page 932."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_COLUMNS)
    for texts in map(cells, issues):
        writer.writerow([_inert(texts[column]) for column in _COLUMNS])
    out.write(text.getvalue().encode("utf-8-sig"))


def write_parquet(issues: Sequence[Issue], out: BinaryIO) -> None:
    """Every field, typed as in the Avro schema whatever the values: prices are decimals."""
    from flex_streams._arrow import parquet, table_of

    parquet.write_table(table_of(Issue, issues), out)
