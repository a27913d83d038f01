"""Whether a table's rows fit its headings."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import multimode
from typing import NamedTuple

from flex_schemas.codes._typed import TICKER
from flex_schemas.text import fold

#: A row's number, as an editor shows it, and its cells.
Row = tuple[int, list[str]]

_QUOTE = "put a value that holds a comma in quotation marks"
_FOOTER = re.compile(
    r"\W*((grand ?|sub-?)?totals?|sum|[合小総]? ?計)\W*$|※|\(注|(source|notes?|出所|出典|注[0-9]*) ?:"
)
_LABEL = re.compile(
    r"#.*|.*:|date|as of|year|count|rows|records|total|created|exported|updated"
    r"|日付|年度?|件数|銘柄数|(基準|作成|出力|更新)日"
)
#: A code, or a slip for one: 7203, 130A, 67X8, 7203.T, 003820067, an ISIN.
_LIKE_A_CODE = re.compile(
    r"\W*(?=(.*[0-9]){3})([0-9][0-9a-z]{3,8}|[a-z]{2}[0-9a-z]{9}[0-9])(\.0+|\.[a-z]{1,2})?\W*"
)
_YEAR = re.compile(r"\W*(19|20)[0-9]{2}")
_THOUSANDS = re.compile(r"(.*[^0-9.])?[0-9]{1,3}\n[0-9]{3}(?![0-9a-z]).*")
_DECIMALS = re.compile(r"[0-9]+\n[0-9]{1,2}")
_COMPANY = re.compile(r".*\n(ltd|limited|inc|incorporated|llc|corp|co)\b.*")
_COMPANY_ENDING = re.compile(r"(ltd|inc)\.?", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d_]{2}")


class Misfit(NamedTuple):
    """A row that cannot be read for certain, and what to do about it."""

    row: int
    cause: str


def cell_at(cells: Sequence[str], place: int) -> str:
    return cells[place] if place < len(cells) else ""


def is_footer(cells: Sequence[str], code: int) -> bool:
    """A total or a footnote, with nothing like a code in the column of codes."""
    first = next(filter(None, cells), "")
    return bool(_FOOTER.match(fold(first))) and not is_like_a_code(cell_at(cells, code))


def repeats_of(place: int, header: Sequence[str], key: Callable[[str], str]) -> list[int]:
    """The other columns with the heading at `place`. pandas writes a second `code` as `code.1`."""
    names = [key(re.sub(r"\.[0-9]+$", "", cell.strip())) for cell in header]
    name = cell_at(names, place)
    return [other for other in range(len(names)) if name and other != place and names[other] == name]


@dataclass(frozen=True)
class Grid:
    """A table's headings, which are none if it has none, and the places of the columns that are read."""

    header: Sequence[str]
    code: int
    #: For each column that is read, the others with its heading.
    read: dict[int, list[int]]
    #: Empty for a workbook.
    delimiter: str

    def stray_above(self, rows: Sequence[Row]) -> Misfit | None:
        """A row of data among the titles, as sorting a sheet with its headings leaves it."""
        for number, cells in rows:
            code = cell_at(cells, self.code)
            if is_like_a_code(code) and not self._may_be_a_title(cells):
                cause = f"{code!r} stands above the headings; move the headings to the top, or delete the row"
                return Misfit(number, cause)
        return None

    def doubtful_titles(self, rows: Sequence[Row]) -> list[int]:
        """The titles that hold a year, a count or something else that could be a code."""
        return [number for number, cells in rows if any(map(is_like_a_code, cells))]

    def misfit(self, rows: Sequence[Row]) -> Misfit | None:
        """The first of the rows of data that has a value with no column, or may have values in wrong ones."""
        usual = self._usual_width(rows)
        for number, cells in rows:
            if cause := self._second_value(cells) or self._overflow(cells, usual):
                return Misfit(number, cause)
        return None

    def unheaded(self, rows: Sequence[Row]) -> list[int]:
        """The rows with a value under a blank heading."""
        return [number for number, cells in rows if self._is_unheaded(cells)]

    def _may_be_a_title(self, cells: list[str]) -> bool:
        filled = [fold(cell) for cell in cells if cell]
        dated = _YEAR.match(fold(cells[self.code]))
        return bool(_LABEL.fullmatch(filled[0]) or (dated and len(filled) < sum(map(bool, self.header))))

    def _usual_width(self, rows: Sequence[Row]) -> int:
        """More than the headings' where every row ends in a spare delimiter."""
        widths = [len(cells) for _, cells in rows]
        if not self.header:
            return min(multimode(widths), default=0)
        if all(any(plain for _, plain in self._cuts(cells)) for _, cells in rows):
            return len(self.header)
        return max(len(self.header), min(widths))

    def _second_value(self, cells: list[str]) -> str | None:
        for place, others in self.read.items():
            for other in others:
                if cell_at(cells, other) not in ("", cell_at(cells, place)):
                    return (
                        f"the heading {self.header[place]!r} is in columns {place + 1} and {other + 1}, "
                        "whose values differ; rename one, or put tables one under the other"
                    )
        return None

    def _overflow(self, cells: list[str], usual: int) -> str | None:
        if self.header and any(cells[len(self.header) :]):
            return f"more cells than headings; {_QUOTE}"
        longer = len(cells) > usual
        if (longer or self._is_unheaded(cells)) and (cut := next(self._cuts(cells), None)):
            doubt = f"{cut[0][:60]!r} may be one value; {_QUOTE}"
            if not longer:
                return f"a value has no heading, and {doubt}, or give the column a heading"
            return f"more cells than {'headings' if self.header else 'other rows'}, and {doubt}"
        after = cell_at(cells, max(self.read) + 1)
        if self.delimiter == "," and max(self.read) != self.code and _COMPANY_ENDING.fullmatch(after):
            return f"{after!r} has been cut from a name; {_QUOTE}"
        return None

    def _is_unheaded(self, cells: list[str]) -> bool:
        return any(
            cell and not name for name, cell in list(zip(self.header, cells, strict=False))[self._left :]
        )

    @property
    def _left(self) -> int:
        """Columns before the first heading are margins or row numbers."""
        return next((place for place, name in enumerate(self.header) if name), 0)

    def _cuts(self, cells: list[str]) -> Iterator[tuple[str, bool]]:
        """Neighbours that an unquoted comma may have parted, to the harm of a column that is read.

        With each comes whether it plainly looks so, as `2,850` and `Sony Co.,Ltd.` do.
        """
        if self.delimiter != ",":
            return
        for place, (left, right) in enumerate(pairwise(cells[: max(self.read) + 2])):
            if place >= self._left and place != self.code and left and right:
                pair = fold(f"{left}\n{right}")
                plain = bool(_THOUSANDS.fullmatch(pair) or _COMPANY.fullmatch(pair))
                if plain or _DECIMALS.fullmatch(pair) or (_WORD.search(left) and _WORD.search(right)):
                    yield f"{left},{right}", plain


def is_like_a_code(cell: str) -> bool:
    if len(cell) >= 30:
        return False
    text = re.sub(r",(?=[0-9]{3})", "", fold(cell))
    return bool(_LIKE_A_CODE.fullmatch(text) or TICKER.fullmatch(text.upper().replace(" ", "")))
