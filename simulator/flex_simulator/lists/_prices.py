"""A list of base prices."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from pathlib import Path

from flex_schemas.errors import FlexError
from flex_simulator.lists._table import Record, read_table, some

#: Leaves room for four times the price in the feed's ten whole digits.
MAX_PRICE = Decimal(1_000_000_000)

_HEADINGS = {
    "price": (
        *("base_price", "基準値段", "基準値", "基準価格", "base", "price", "株価", "価格", "値段"),
        *("close", "終値", "closing price", "C", "previous close", "前日終値", "last"),
    )
}
_DECORATION = re.compile(r"[\s'’¥\\円]|jpy|yen|^\+", re.IGNORECASE)
#: By decimal mark. The other mark may separate thousands.
_NUMBER = {
    ".": re.compile(r"([0-9]+|[0-9]{1,3}(,[0-9]{3})+)(\.[0-9]*)?([eE]\+?[0-9]{1,2})?"),
    ",": re.compile(r"([0-9]+|[0-9]{1,3}(\.[0-9]{3})+)(,[0-9]+)?"),
}
_PRECISION = Decimal("0.0001")


@dataclass(frozen=True)
class PriceList:
    """Base prices by code, None where a row has no price, and what was passed over."""

    prices: Mapping[str, Decimal | None]
    notes: tuple[str, ...] = ()


def read_prices(path: str | Path) -> PriceList:
    """Read a workbook or delimited text with a column of codes and one of prices."""
    table = read_table(Path(path), _HEADINGS, required=["price"])
    parse = partial(_price, mark=_decimal_mark(table.records))
    prices = {record.code: record.parse("price", parse) for record in table.records}
    if blank := [record.row for record in table.records if prices[record.code] is None]:
        table.notes.append(f"{path}: no price in row {some(blank)}")
    return PriceList(prices, tuple(table.notes))


def _decimal_mark(records: Sequence[Record]) -> str:
    """Whether 1.234 and 1,234 are a thousand or so: the column's other prices decide."""
    texts = [_DECORATION.sub("", unicodedata.normalize("NFKC", record.text("price"))) for record in records]
    fits = [{mark for mark, number in _NUMBER.items() if number.fullmatch(text)} for text in texts]
    if {"."} in fits:
        return "."
    if {","} in fits:
        return ","
    for record, text, marks in zip(records, texts, fits, strict=True):
        if marks and "." in text:
            raise record.error(f"price {text!r} could be thousands or decimals; save it with no separators")
    return "."


def _price(text: str, mark: str) -> Decimal:
    text = _DECORATION.sub("", text)
    if not _NUMBER[mark].fullmatch(text):
        raise FlexError("is not a price, such as 2933 or " + f"850{mark}1")
    price = Decimal(text.replace("," if mark == "." else ".", "").replace(",", "."))
    if not 1 <= price <= MAX_PRICE:
        raise FlexError(f"is not between 1 and {MAX_PRICE:,} yen")
    return Decimal(f"{price.quantize(_PRECISION).normalize():f}")
