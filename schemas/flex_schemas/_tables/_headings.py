"""Finds the row of headings, and the columns that it names."""

import re
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from flex_schemas._tables._grid import Row
from flex_schemas._tables._sheets import Sheet, Source, some
from flex_schemas.errors import FlexError
from flex_schemas.text import fold

#: For each column, the headings that name it, the preferred first. One column is `code`.
Headings = Mapping[str, Sequence[str]]

CODE_HEADINGS = (
    *("code", "コード", "local code", "銘柄コード", "証券コード", "issue code", "stock code"),
    *("securities code", "security code", "securities identification code", "ticker", "symbol"),
)
_ROWS_ABOVE_HEADINGS = 100


class NoHeadings(FlexError):
    """No row names the columns that are needed."""


class Found(NamedTuple):
    """A sheet, and the place of each column that is read. `row` is that of the headings, or 0 for none."""

    sheet: Sheet
    row: int
    header: list[str]
    columns: dict[str, int]
    above: Sequence[Row] = ()
    notes: Sequence[str] = ()
    #: The user chose the column by its place, so another with the same heading is no rival.
    by_place: bool = False


def squash(text: str) -> str:
    """Text for comparing, without case, width, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", fold(text))


def heading_key(cell: str) -> str:
    return squash(re.sub(r"[(\[](円|yen|jpy|¥|株|shares)[)\]]", "", fold(cell)))


def find_headings(
    source: Source, sheets: Sequence[Sheet], headings: Headings, needed: Sequence[str]
) -> Found:
    """The first row that names the needed columns, in the visible sheet where it names the most."""
    found = _candidates(source, sheets, headings, needed)
    best = max(found, key=lambda candidate: (not candidate.sheet.hidden, len(candidate.columns)))
    if best.sheet.hidden:
        raise FlexError(
            f"{source.name}: only the hidden sheet {best.sheet.name!r} has the headings; unhide it to use it"
        )
    notes = []
    for column in needed:
        read = best.header[best.columns[column]]
        rivals = set(map(heading_key, headings[column])) - {heading_key(read)}
        if others := [repr(cell) for cell in best.header if heading_key(cell) in rivals]:
            notes.append(f"read the column {read!r}, and not {some(others)}")
    if others := [repr(other.sheet.name) for other in found if other.sheet.name != best.sheet.name]:
        notes.append(f"read the sheet {best.sheet.name!r}, and not {some(others)}")
    return best._replace(notes=notes)


def _candidates(
    source: Source, sheets: Sequence[Sheet], headings: Headings, needed: Sequence[str]
) -> list[Found]:
    keys = {column: [key for key in map(heading_key, names) if key] for column, names in headings.items()}
    nearest: list[str] = []
    found: list[Found] = []
    errors: list[FlexError] = []
    for sheet in sheets:
        above: list[Row] = []
        try:
            for number, cells in islice(sheet.rows(), _ROWS_ABOVE_HEADINGS):
                columns = _columns(cells, keys)
                if all(column in columns for column in needed):
                    found.append(Found(sheet, number, [cell.strip() for cell in cells], columns, above))
                    break
                above.append((number, cells))
                if "code" in columns or len(cells) > len(nearest):
                    nearest = cells
        except FlexError as error:  # text that is split by the wrong delimiter can seem badly quoted
            errors += [error] if sheet is sheets[0] else []
    if found:
        return found
    if errors:
        raise errors[0]
    wanted = " and ".join(" or ".join(map(repr, headings[column][:2])) for column in needed)
    seen = some([repr(cell[:30]) for cell in nearest if cell]) or "nothing"
    raise NoHeadings(f"{source.name}: no row of headings with {wanted}; the nearest holds {seen}")


def _columns(cells: list[str], keys: Headings) -> dict[str, int]:
    places = {heading_key(cell): place for place, cell in reversed(list(enumerate(cells)))}
    columns = {}
    for column, names in keys.items():
        if matches := [places[name] for name in names if name in places]:
            columns[column] = matches[0]
    return columns
