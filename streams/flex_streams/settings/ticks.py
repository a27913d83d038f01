"""What a tick table's number in BP means."""

from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from flex_schemas.market import TABLES_REPLACED, TickLadder
from flex_schemas.market._ticks import Table, TableLetter
from flex_schemas.market.timetable import _Date
from flex_streams.settings.section import Section

#: As fine and as high as a price on the feed can be.
_Yen = Annotated[Decimal, Field(gt=0, lt=10**10, decimal_places=4)]


def _table_name(value: Any) -> Any:
    if isinstance(value, str):
        return int(value) if value.isdecimal() else value.upper()
    return value


class TickTable(Section):
    """One `[[tick_tables]]`: a built-in `table`, or else `ticks` and `above`."""

    number: int = Field(ge=0, le=99)
    table: Annotated[Literal[TableLetter, 1, 3, 4], BeforeValidator(_table_name)] | None = None
    #: Pairs of a price and the tick at or below it.
    ticks: tuple[tuple[_Yen, _Yen], ...] = Field(default=(), max_length=50)
    #: The tick above the last of those prices.
    above: _Yen | None = None
    #: The first business day on which the number means this.
    since: _Date = TABLES_REPLACED

    @field_validator("ticks")
    @classmethod
    def _steps_rise(cls, ticks: tuple[tuple[Decimal, Decimal], ...]) -> tuple[tuple[Decimal, Decimal], ...]:
        before = Decimal(0)
        for bound, tick in ticks:
            if bound <= before:
                raise ValueError(f"prices must rise, but {bound} follows {before}")
            if bound % tick:
                raise ValueError(f"{bound} is not on its tick of {tick}; write each step as [price, tick]")
            before = bound
        return ticks

    @model_validator(mode="after")
    def _is_one_table(self) -> Self:
        if (self.table is None) == (self.above is None) or (self.table and self.ticks):
            raise ValueError('give either a table, such as table = "A", or ticks and above')
        return self

    @property
    def meaning(self) -> Table:
        if self.above is None:
            return self.table or ()
        ladder: TickLadder = (*self.ticks, (None, self.above))
        return ladder
