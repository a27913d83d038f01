"""The manual's tables of fields, from the layouts. `python -m tests.support.layout_tables` rewrites them."""

import re
from pathlib import Path

from flex_schemas.wire import fields, layouts

PAGE = Path(__file__).parents[2] / "docs" / "wire-format.md"
TABLES = {
    "frame": (*layouts.ENVELOPE, *layouts.SUBJECT),
    "II": [field for field in layouts.II_2019.fields if field in layouts.II_19_5.fields],
    "II 2019": [field for field in layouts.II_2019.fields if field not in layouts.II_19_5.fields],
    "II 19.5": [field for field in layouts.II_19_5.fields if field not in layouts.II_2019.fields],
    "BP": layouts.BP.fields,
    "MG": layouts.MG.fields,
    "LC": layouts.LC.fields,
}
FORMS = {
    "Number": "digits",
    "Serial": "digits",
    "Day": "YYYYMMDD",
    "Price": "a price",
    "Code": "right-aligned",
    "Name": "code page 932",
    "Isin": "`1` and a whole ISIN, or a blank and its inner nine",
    "Text": "kept as sent, and named",
    "Clock": "HHMM, HHMMSS or blank; in the 15-byte tag, also HHMMSSttt",
}


def meaning(field, value):
    if field.sets:
        said = [name if item is True else item for name, item in zip(field.sets, value, strict=True)]
        value = tuple(item for item in said if item and item != "none")
    if isinstance(value, tuple):
        return " + ".join(value) or "none"
    return {True: "yes", False: "no", None: "none"}.get(value, value)


def values(field):
    if isinstance(field, fields.Coded):
        rows = field.table.items()
        return ", ".join(f"`{raw.decode().replace(' ', '·')}` {meaning(field, value)}" for raw, value in rows)
    if isinstance(field, fields.Indices):
        return "`1` at " + ", ".join(f"{place} {index}" for place, index in sorted(field.places.items()))
    return FORMS[type(field).__name__]


def table(match):
    rows = [
        f"| {field.offset} | {field.width} | `{field.name}` | {values(field)} | {field.evidence} |\n"
        for field in TABLES[match[1]]
    ]
    head = "| Offset | Bytes | Field | Values | Evidence |\n|---|---|---|---|---|\n"
    return f"<!-- fields: {match[1]} -->\n{head}{''.join(rows)}"


def rewritten(text):
    return re.sub(r"<!-- fields: (.+?) -->\n(?:\|.*\n)*", table, text)


if __name__ == "__main__":
    PAGE.write_text(rewritten(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
