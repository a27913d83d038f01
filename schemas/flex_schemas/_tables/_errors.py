"""Spreadsheets' error values. The workbook reader gives them as blanks, so they are brought to light here."""

import io
import re
import zipfile

#: Stands for any error value of an xls workbook.
XLS_ERROR = "#ERROR!"

_UNCALCULATED = "#UNCALCULATED!"
_ERROR = re.compile(r"#(n/a|name\?|getting_data|[a-z/0]+!)|#{3,}|err:[0-9]{3}", re.IGNORECASE)
_ERROR_TYPE = re.compile(rb"""(<(?:\w+:)?c\s[^<>]*?\bt=["'])e(?=["'])""")
# Programs other than spreadsheets save a formula with no result. One whose result is "" has the type `str`.
_BARE_FORMULA = re.compile(
    rb"""<((?:\w+:)?)c((?:\s+(?!t=)[\w:]+=["'][^<>"']*["']|\s+t=["']n["'])*)\s*>\s*"""
    rb"<\1f\b[^<>]*?(?:/>|>[^<]*</\1f>)\s*(?:<\1v\s*/>|<\1v></\1v>)?\s*</\1c>"
)
_NUMBER_TYPE = re.compile(rb"""\st=["']n["']""")
_XLS_CODE = rb"[\x00\x07\x0f\x17\x1d\x24\x2a\x2b]"
# BIFF records: type, length, row, column and format, then BOOLERR's value and flag, or FORMULA's result.
_XLS_CONSTANT = re.compile(rb"(\x05\x02\x08\x00.{6})" + _XLS_CODE + rb"\x01", re.DOTALL)
_XLS_RESULT = re.compile(rb"(\x06\x00.{8})\x02." + _XLS_CODE + rb"...\xff\xff", re.DOTALL)


def is_error(text: str) -> bool:
    return bool(_ERROR.fullmatch(text))


def error_cause(column: str, text: str) -> str:
    column = column.replace("_", " ")
    if text == _UNCALCULATED:
        return f"the {column} is a formula with no saved result; open the workbook and save it again"
    article = "an" if column[0] in "aeiou" else "a"
    return f"{text!r} is a spreadsheet's error, not {article} {column}; mend the cell or clear it"


def xlsx_with_errors_as_text(data: bytes) -> bytes:
    """The same workbook, in which each error, and each formula with no result, is a cell of text."""
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(copy, "w") as target:
        for name in dict.fromkeys(source.namelist()):
            with source.open(name) as part:
                xml = part.read(source.getinfo(name).file_size)
            target.writestr(name, _BARE_FORMULA.sub(_as_uncalculated, _ERROR_TYPE.sub(rb"\1str", xml)))
    return copy.getvalue()


def _as_uncalculated(cell: re.Match[bytes]) -> bytes:
    prefix, attributes, text = cell[1], _NUMBER_TYPE.sub(b"", cell[2]), _UNCALCULATED.encode()
    return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (prefix, attributes, prefix, text, prefix, prefix)


def xls_with_errors_as_true(data: bytes) -> bytes:
    """The same workbook with TRUE for each error: a cell that only this copy fills is an error."""
    data = _XLS_CONSTANT.sub(lambda record: record[1] + b"\x01\x00", data)
    return _XLS_RESULT.sub(lambda record: record[1] + b"\x01\x00\x01\x00\x00\x00\xff\xff", data)
