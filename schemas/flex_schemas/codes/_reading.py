"""What every family's reading of a code has in common."""

from dataclasses import dataclass, fields
from datetime import date
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple, TypeAlias

Json: TypeAlias = "str | int | bool | list[Json] | dict[str, Json] | None"


class Family(StrEnum):
    """The kinds of code. Some share a shape, so one code can have a reading in several."""

    STOCK = "stock"
    BOND = "bond"
    JGB = "jgb"
    JGB_BASKET = "jgb_basket"
    COVERED_WARRANT = "covered_warrant"
    FUTURE = "future"
    SPREAD = "spread"
    ROLLING_SPOT = "rolling_spot"
    OPTION = "option"
    FLEXIBLE_FUTURE = "flexible_future"
    FLEXIBLE_OPTION = "flexible_option"
    STOCK_OPTION = "stock_option"
    FLEXIBLE_STOCK_OPTION = "flexible_stock_option"
    ISIN = "isin"


class Evidence(StrEnum):
    """What the weakest rule behind a reading rests on, from the firmest down."""

    SPECIFICATION = "specification"
    OBSERVED = "observed"
    REPORTED = "reported"
    INFERRED = "inferred"


class Part(NamedTuple):
    """One field of a code: its positions, counted from 1, its characters and what they say."""

    first: int
    last: int
    text: str
    field: str
    meaning: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Reading:
    """One thing that a code may mean. `parts` cover all of `code`; `notes` say what it cannot tell."""

    family: Family
    code: str
    summary: str
    evidence: Evidence
    parts: tuple[Part, ...]
    notes: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Json]:
        """Every field as a plain value: prices as strings, and months and days in ISO 8601."""
        values = {field.name: _plain(getattr(self, field.name)) for field in fields(self)}
        for bulky in ("notes", "parts"):
            values[bulky] = values.pop(bulky)
        return values


def split(code: str, *layout: tuple[int, str, str]) -> tuple[Part, ...]:
    """Cut a code into parts, each given as its width, field and meaning. A width of 0 leaves one out."""
    parts, start = [], 0
    for width, field, meaning in layout:
        if width:
            parts.append(Part(start + 1, start + width, code[start : start + width], field, meaning))
        start += width
    return tuple(parts)


def present(*notes: str | None) -> tuple[str, ...]:
    """The notes that apply."""
    return tuple(note for note in notes if note)


def weakest(*evidence: Evidence) -> Evidence:
    """A reading is only as firm as its weakest rule."""
    return max(evidence, key=list(Evidence).index)


def _plain(value: object) -> Json:
    match value:
        case None | int():
            return value
        case tuple() if hasattr(value, "_asdict"):
            return {name: _plain(item) for name, item in value._asdict().items()}
        case tuple():
            return [_plain(item) for item in value]
        case Decimal():
            return f"{value:f}"
        case date():
            return value.isoformat()
        case _:
            return str(value)
