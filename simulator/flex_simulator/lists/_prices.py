"""A list of base prices."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

from flex_schemas._tables import some
from flex_schemas._tables._headings import heading_key
from flex_schemas.errors import FlexError
from flex_schemas.records import Exchange
from flex_simulator.lists._days import days_in
from flex_simulator.lists._records import Table, exchange_in, read_table

#: Leaves room for four times the price in the feed's ten whole digits.
MAX_PRICE = Decimal(1_000_000_000)

_CLOSES = ("close", "終値", "closing price", "C", "previous close", "前日終値", "last")
_HEADINGS = {
    "price": (
        "base_price",
        "基準値段",
        "基準値",
        "基準価格",
        "base",
        "price",
        "株価",
        "価格",
        "値段",
        *_CLOSES,
    )
}
_LIMITS = {
    "lower_limit": (
        "lower_limit",
        "制限値段下限",
        "値幅下限",
        "下限値段",
        "下限値",
        "下限",
        "ストップ安",
        "lower",
    ),
    "upper_limit": (
        "upper_limit",
        "制限値段上限",
        "値幅上限",
        "上限値段",
        "上限値",
        "上限",
        "ストップ高",
        "upper",
    ),
}
_FURTHER = {
    "tick_table": ("tick_table",),
    "day": ("business_day", "適用日", "営業日", "日付", "年月日", "date", "day"),
}
_DECORATION = re.compile(r"['’¥\\円]|jpy|yen|^\+", re.IGNORECASE)
_THOUSANDS_SPACE = re.compile(r"(?<![0-9]{4})\s(?=[0-9]{3}(?![0-9]))")
#: By decimal mark. The other mark may separate thousands.
_NUMBER = {
    ".": re.compile(r"([0-9]+|[0-9]{1,3}(,[0-9]{3})+)(\.[0-9]*)?([eE]\+?[0-9]{1,2})?"),
    ",": re.compile(r"([0-9]+|[0-9]{1,3}(\.[0-9]{3})+)(,[0-9]+)?"),
}
#: One price may be a slip, so it takes this many to show an unusual way of writing them.
_WITNESSES = 2
_PRECISION = Decimal("0.0001")


@dataclass(frozen=True)
class PriceList:
    """Base prices by code, None where a row has no price, and what was passed over."""

    prices: Mapping[str, Decimal | None]
    notes: tuple[str, ...] = ()


class PriceRow(NamedTuple):
    """None is what the row does not say."""

    code: str
    exchange: Exchange | None
    base: Decimal | None
    lower: Decimal | None
    upper: Decimal | None
    tick_table: int | None


@dataclass(frozen=True)
class PriceSheet:
    """All that a list says of prices, for an operator who is to load them."""

    rows: tuple[PriceRow, ...]
    #: Its column of prices is headed as closing prices.
    closes: bool = False
    #: The texts that date it: each in its column of days, or else its title, or else its file's name.
    dates: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def other_day(self, day: date) -> str | None:
        """A text that dates it, and does not give this day."""
        return next((text for text in self.dates if day not in days_in(text)), None)


def read_price_sheet(path: Path) -> PriceSheet:
    """As `read_prices`, with each row's exchange and any limits, tick table and date."""
    table = read_table(path, _HEADINGS | _LIMITS | _FURTHER, required=["price"])
    columns = ("price", *_LIMITS)
    parse = partial(_price, mark=_decimal_mark(table, columns))
    rows = []
    for one in table.records:
        base, lower, upper = (one.parse(column, parse) for column in columns)
        exchange = one.parse("exchange", _exchange)
        rows.append(PriceRow(one.code, exchange, base, lower, upper, one.parse("tick_table", _table_number)))
    dates = [text for one in table.records if (text := one.text("day"))]
    dates = dates or [text for text in (table.title, path.name) if days_in(text)][:1]
    if table.unread and not _LIMITS.keys() <= table.headings.keys():
        table.notes.append(f"{path}: found no pair of limits among {some([*map(repr, table.unread)])}")
    closes = heading_key(table.headings["price"]) in map(heading_key, _CLOSES)
    return PriceSheet(tuple(rows), closes, tuple(dict.fromkeys(dates)), tuple(table.notes))


def read_prices(path: str | Path) -> PriceList:
    """Read a workbook or delimited text with a column of codes and one of prices."""
    table = read_table(Path(path), _HEADINGS, required=["price"])
    parse = partial(_price, mark=_decimal_mark(table))
    given = {record.row: record.parse("price", parse) for record in table.records}
    prices: dict[str, Decimal | None] = {}
    for record in table.records:
        if record.exchange is Exchange.XTKS or record.code not in prices:
            prices[record.code] = given[record.row]
    if blank := [row for row, price in given.items() if price is None]:
        table.notes.append(f"{path}: no price in row {some(blank)}")
    if others := [one.row for one in table.records if given[one.row] not in (None, prices[one.code])]:
        table.notes.append(
            f"{path}: a code has one price, Tokyo's or its first; passed over row {some(others)}"
        )
    return PriceList(prices, tuple(table.notes))


def _exchange(text: str) -> Exchange:
    if (exchange := exchange_in(text)) is None:
        raise FlexError("is none of Tokyo, Nagoya, Fukuoka and Sapporo, by name or MIC")
    return exchange


def _table_number(text: str) -> int:
    if not (number := re.fullmatch(r"([0-9]{1,2})([.,]0*)?", text)):
        raise FlexError("is not a number from 0 to 99")
    return int(number[1])


def _decimal_mark(table: Table, columns: Sequence[str] = ("price",)) -> str:
    """The mark that most of the columns' prices show. Those that disagree with it are then no prices."""
    sure: dict[str, dict[int, str]] = {".": {}, ",": {}}
    doubtful = []
    for record, column in product(table.records, columns):
        text = _bare(record.text(column))
        marks = [mark for mark, number in _NUMBER.items() if number.fullmatch(text)]
        if len(marks) == 1:
            sure[marks[0]][record.row] = text
        elif marks and not text.isdigit():
            doubtful.append((record, text))
    # Semicolons are how spreadsheets save CSV where the comma is the decimal mark.
    commas_needed = 1 if table.delimiter == ";" else _WITNESSES
    mark = "," if len(sure[","]) >= commas_needed and len(sure[","]) > len(sure["."]) else "."
    # No tick is as fine as 2.933 yen, so such a price needs others with as many decimals.
    if sum(len(text.partition(mark)[2]) >= 3 for text in sure[mark].values()) < _WITNESSES:
        for record, text in doubtful:
            if mark in text:
                beside = "".join(f" beside row {row}'s {it!r}" for row, it in list(sure[mark].items())[:1])
                raise record.error(
                    f"price {text!r}{beside} could be thousands or decimals; "
                    "save it with no separators, or with four decimals"
                )
    return mark


def _bare(text: str) -> str:
    text = _DECORATION.sub("", unicodedata.normalize("NFKC", text))
    return _THOUSANDS_SPACE.sub("", text).strip()


def _price(text: str, mark: str) -> Decimal:
    text = _bare(text)
    if not _NUMBER[mark].fullmatch(text):
        raise FlexError("is not a price, such as 2933 or " + f"850{mark}1")
    price = Decimal(text.replace("," if mark == "." else ".", "").replace(",", "."))
    if not 1 <= price <= MAX_PRICE:
        raise FlexError(f"is not between 1 and {MAX_PRICE:,} yen")
    return Decimal(f"{price.quantize(_PRECISION).normalize():f}")
