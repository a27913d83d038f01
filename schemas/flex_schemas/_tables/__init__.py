"""People's tables of codes, in workbooks or delimited text. Every reader of one goes through here."""

from flex_schemas._tables._errors import error_cause, is_error
from flex_schemas._tables._grid import Row, cell_at
from flex_schemas._tables._headings import CODE_HEADINGS, Found, Headings, NoHeadings, find_headings, squash
from flex_schemas._tables._rows import Line, read_rows
from flex_schemas._tables._sheets import MAX_FILE_BYTES, Sheet, Source, read_sheets, some

__all__ = [
    "CODE_HEADINGS",
    "MAX_FILE_BYTES",
    "Found",
    "Headings",
    "Line",
    "NoHeadings",
    "Row",
    "Sheet",
    "Source",
    "cell_at",
    "error_cause",
    "find_headings",
    "is_error",
    "read_rows",
    "read_sheets",
    "some",
    "squash",
]
