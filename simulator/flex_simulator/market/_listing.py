"""One issue on one exchange, and the rules that follow from what it is."""

import unicodedata
from datetime import date
from decimal import Decimal
from typing import Any, Literal

import msgspec

from flex_schemas.market import TABLES_REPLACED, round_down, tick_table
from flex_schemas.records import Exchange, MarginType
from flex_simulator.lists import Segment, Size

NAME_BYTES = 20

Key = tuple[Exchange, str]
Tag = Literal["II", "BP"]

_ONE_YEN = Decimal(1)
_HIGHEST_PRICE = Decimal(1_000_000_000)
_BOND_TICK = Decimal("0.05")
#: The exchange will go by liquidity, for which an issue's size stands in here.
_BY_LIQUIDITY: dict[Size | None, str] = {Size.CORE_30: "A", Size.LARGE_70: "A", Size.MID_400: "B"}
_DASHES = str.maketrans("—–‑", "――‐")


class Listing(msgspec.Struct, frozen=True, kw_only=True):
    """An issue as it stands on a business day."""

    code: str
    name: str
    isin: str
    segment: Segment
    price: Decimal
    exchange: Exchange = Exchange.XTKS
    foreign: bool = False
    industry: str | None = None
    size: Size | None = None
    trading_unit: int = 100
    margin: MarginType = MarginType.MARGIN_ISSUE
    status: Literal["examination", "confirmation", "to_be_delisted", "none"] = "none"
    #: The tick table, and whether it was chosen for a day of the lettered tables. `priced` sets both.
    table: int | str = 1
    lettered: bool = False
    #: For a subscription right, the base price of the stock that it takes its width from.
    stock_price: Decimal | None = None
    #: Fields of II that are sent as they were given, and fields of BP that are until the price changes.
    facts: tuple[tuple[str, Any], ...] = ()
    terms: tuple[tuple[str, Any], ...] = ()
    #: The tags that batches leave out, since a test has said nothing of them.
    unsaid: frozenset[Tag] = frozenset()
    # The rest last for one day.
    newly_listed: bool = False
    awaits_first_trade: bool = False
    ex_dividend: bool = False
    widened: Literal["upper", "lower"] | None = None

    @property
    def key(self) -> Key:
        return self.exchange, self.code

    def without(self, *names: str) -> "Listing":
        """With these fields of II and BP as the rules have them, and not as they were given."""
        facts, terms = (
            tuple(pair for pair in pairs if pair[0] not in names) for pairs in (self.facts, self.terms)
        )
        return msgspec.structs.replace(self, facts=facts, terms=terms)

    @property
    def is_bond(self) -> bool:
        return self.segment is Segment.CONVERTIBLE

    def on(self, day: date) -> "Listing":
        """As it is carried to a day, on which the tick tables may have been replaced."""
        return self if self.lettered == (day >= TABLES_REPLACED) else self.priced(self.price, day)

    def priced(self, price: Decimal, day: date) -> "Listing":
        """With the nearest base price at or below `price` that is on a tick of the day's table."""
        price = min(max(price, _ONE_YEN), _HIGHEST_PRICE)
        if self.is_bond:
            return self._at(price - price % _BOND_TICK, self.table, day)
        table = self._table(price, day)
        return self._at(round_down(table, price), table, day)

    def priced_exactly(self, price: Decimal, day: date) -> "Listing":
        """With a price that someone gave. One too fine for the issue's table shows that it has the finer."""
        table, finest = self._table(price, day), finest_table(day)
        if not self.is_bond and round_down(table, price) != price == round_down(finest, price):
            table = finest
        return self._at(price, table, day)

    def _at(self, price: Decimal, table: int | str, day: date) -> "Listing":
        lettered = day >= TABLES_REPLACED
        return msgspec.structs.replace(self, price=price, table=table, lettered=lettered, terms=())

    def _table(self, price: Decimal, day: date) -> int | str:
        if day >= TABLES_REPLACED and not self.is_bond:
            if self.segment in (Segment.ETF, Segment.REIT):
                return "O" if self.trading_unit == 1 else "A"
            return _BY_LIQUIDITY.get(self.size, "C")
        return tick_table(
            day,
            topix_100=self.size in (Size.CORE_30, Size.LARGE_70),
            mid_400=self.size is Size.MID_400,
            etf=self.segment is Segment.ETF,
            trading_unit=self.trading_unit,
            close=price,
            previous=self.table if isinstance(self.table, int) else 3,
        )


def finest_table(day: date) -> int | str:
    return "A" if day >= TABLES_REPLACED else 3


def spellable(name: str) -> str:
    """The name as code page 932 gives it back. An accent is dropped, and any other stranger becomes `?`."""
    if not name.isprintable():
        name = "".join(c if c.isprintable() or c == "\u3000" else " " for c in name)
    name = unicodedata.normalize("NFC", name).translate(_DASHES)
    try:
        return name.encode("cp932").decode("cp932")
    except UnicodeEncodeError:
        return "".join(map(_spellable_character, name))


def _spellable_character(character: str) -> str:
    for spelling in (character, unicodedata.normalize("NFKD", character)[0]):
        if raw := spelling.encode("cp932", "ignore"):
            return raw.decode("cp932")
    return "?"


def wire_name(name: str) -> str:
    """As much of a name as II holds, cut between characters."""
    return spellable(name).encode("cp932")[:NAME_BYTES].decode("cp932", "ignore").rstrip("\u3000 ")
