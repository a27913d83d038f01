"""The products that a derivative's last two characters name, with the rules that differ between them."""

import re
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from enum import StrEnum
from types import MappingProxyType
from typing import NamedTuple

from ._errors import InvalidCode, InvalidTerms
from ._fields import ALPHANUMERIC
from ._reading import Evidence
from ._strikes import StrikeGrid


class Dating(StrEnum):
    """How a product's codes name a contract."""

    MONTH = "month"
    FISCAL_YEAR = "fiscal_year"
    WEEKLY_FROM_40 = "weekly_from_40"
    FRIDAY = "friday"
    WEDNESDAY = "wednesday"
    ROLLING_SPOT = "rolling_spot"
    FLEXIBLE_FUTURE = "flexible_future"
    FLEXIBLE_OPTION = "flexible_option"


class OptionBasis(StrEnum):
    """What an option is written on."""

    FUTURE = "future"
    SPOT = "spot"


class Underlying(NamedTuple):
    """A product. `name` is None for one that is not in the table.

    `months` are those in which its futures have been seen listed, where they form one cycle.
    `months_late` is how long trading goes on after the month that names a contract.
    """

    code: str
    name: str | None
    dating: Dating = Dating.MONTH
    months: tuple[int, ...] = ()
    months_late: int = 0
    strikes: StrikeGrid | None = None
    option_basis: OptionBasis = OptionBasis.SPOT
    evidence: Evidence = Evidence.SPECIFICATION

    @property
    def label(self) -> str:
        """The name, or a phrase that stands for it."""
        return self.name or f"unknown underlying {self.code}"

    @property
    def options_only(self) -> bool:
        """Whether the product is a line of options, which has no futures."""
        return self.dating is Dating.FLEXIBLE_OPTION or (self.strikes is not None and not self.months)


def _grid(divisor: str, step: str, ceiling: str, evidence: Evidence = Evidence.SPECIFICATION) -> StrikeGrid:
    return StrikeGrid(Decimal(divisor), Decimal(step), Decimal(ceiling), evidence)


_JGB = _grid("0.25", "0.25", "200")._replace(since=date(2021, 9, 21))
_NIKKEI = _grid("100", "125", "150000")
_GOLD = _grid("25", "50", "50000")  # The specification's example quotes the step of 50 but divides by 25.

_MONTHLY = tuple(range(1, 13))
_QUARTERLY = (3, 6, 9, 12)
_EVEN = _MONTHLY[1::2]
_ODD = _MONTHLY[::2]
_APRIL = (4,)
_DECEMBER = (12,)

_SPECIFIED = (
    Underlying("01", "10-year JGB", months=_QUARTERLY, strikes=_JGB, option_basis=OptionBasis.FUTURE),
    Underlying("02", "20-year JGB", months=_QUARTERLY),
    Underlying("04", "5-year JGB", months=_QUARTERLY),
    Underlying("05", "TOPIX", months=_QUARTERLY, strikes=_grid("10", "25", "10000")),
    Underlying("06", "mini TOPIX", months=_QUARTERLY),
    Underlying("07", "mini 10-year JGB", months=_QUARTERLY),
    Underlying("08", "TOPIX Dividend Index", months_late=3),
    Underlying("11", "TSE Growth Market 250 Index (formerly Mothers)", months=_QUARTERLY),
    Underlying("15", "Nikkei 225 VI", months=_MONTHLY),
    Underlying("16", "Nikkei 300"),
    Underlying("17", "Nikkei Stock Average Dividend Point Index", months=_DECEMBER, months_late=3),
    Underlying("18", "Nikkei 225", months=_QUARTERLY, strikes=_NIKKEI),
    Underlying("19", "mini Nikkei 225"),
    Underlying("20", "Nikkei 225 weekly options", Dating.WEEKLY_FROM_40, strikes=_NIKKEI),
    Underlying("22", "JPX-Nikkei Index 400", months=_QUARTERLY, strikes=_grid("100", "250", "80000")),
    Underlying("25", "Option 25 Stock Index"),
    Underlying(
        "32", "TOPIX Banks Index", months=_QUARTERLY, strikes=_grid("1", "2.5", "1500", Evidence.OBSERVED)
    ),
    Underlying("40", "TOPIX flexible futures", Dating.FLEXIBLE_FUTURE),
    Underlying("41", "Nikkei 225 flexible futures", Dating.FLEXIBLE_FUTURE),
    Underlying("42", "JPX-Nikkei Index 400 flexible futures", Dating.FLEXIBLE_FUTURE),
    Underlying("43", "TOPIX Banks Index flexible futures", Dating.FLEXIBLE_FUTURE),
    Underlying("44", "TSE REIT Index flexible futures", Dating.FLEXIBLE_FUTURE),
    Underlying("45", "Nikkei 225 Total Return Index flexible futures", Dating.FLEXIBLE_FUTURE),
    Underlying("50", "TOPIX flexible options", Dating.FLEXIBLE_OPTION),
    Underlying("51", "Nikkei 225 flexible options", Dating.FLEXIBLE_OPTION),
    Underlying("52", "JPX-Nikkei Index 400 flexible options", Dating.FLEXIBLE_OPTION),
    Underlying("53", "TOPIX Banks Index flexible options", Dating.FLEXIBLE_OPTION),
    Underlying("54", "TSE REIT Index flexible options", Dating.FLEXIBLE_OPTION),
    Underlying("63", "TOPIX Core30", months=_QUARTERLY),
    Underlying("64", "TOPIX Core30 Dividend Index", months_late=3),
    Underlying(
        "69", "TSE REIT Index", months=_QUARTERLY, strikes=_grid("10", "25", "5000", Evidence.OBSERVED)
    ),
    Underlying("73", "Dow Jones Industrial Average", months=_QUARTERLY),
    Underlying("74", "Nifty 50"),
    Underlying("75", "MSCI Japan Index"),
    Underlying("76", "Russell/Nomura Prime Index", months=_QUARTERLY),
    Underlying("78", "TAIEX"),
    Underlying("79", "FTSE China 50 Index"),
    Underlying("A0", "Gold", months=_EVEN, strikes=_GOLD),
    Underlying("A1", "Gold mini", months=_EVEN),
    Underlying("A2", "Gold rolling spot", Dating.ROLLING_SPOT),
    Underlying("A3", "Silver", months=_EVEN),
    Underlying("A4", "Platinum", months=_EVEN),
    Underlying("A5", "Platinum mini", months=_EVEN),
    Underlying("A6", "Palladium", months=_EVEN),
    Underlying("A7", "Dubai crude oil", months=_MONTHLY),
    Underlying("A8", "Barge gasoline", months=_MONTHLY),
    Underlying("A9", "Barge kerosene", months=_MONTHLY),
    Underlying("AA", "Barge gas oil", months=_MONTHLY),
    Underlying("AB", "Chukyo gasoline", months=_MONTHLY),
    Underlying("AC", "Chukyo kerosene", months=_MONTHLY),
    Underlying("AG", "Corn", months=_ODD),
    Underlying("AH", "Soybean", months=_EVEN),
    Underlying("AJ", "Azuki (red bean)", months=_MONTHLY),
    Underlying("AK", "Rubber (RSS3)", months=_MONTHLY),
    Underlying("AL", "Platinum rolling spot", Dating.ROLLING_SPOT),
    Underlying("AM", "Rubber (TSR20)", months=_MONTHLY),
    Underlying("AN", "Platts cash-settled lorry gas oil"),
    Underlying("AS", "Cash-settled barge gasoline"),
    Underlying("AT", "Platts cash-settled barge kerosene"),
    Underlying("AV", "Platts cash-settled barge gas oil"),
    Underlying("AW", "Cash-settled lorry gasoline"),
    Underlying("AX", "Platts cash-settled lorry kerosene"),
    Underlying("AZ", "CME Group Petroleum Index", months=_MONTHLY),
    Underlying("B0", "LNG (Platts JKM)", months=_MONTHLY),
    Underlying("B1", "West base load electricity", months=_MONTHLY),
    Underlying("B2", "West peak load electricity", months=_MONTHLY),
    Underlying("B3", "East base load electricity", months=_MONTHLY),
    Underlying("B4", "East peak load electricity", months=_MONTHLY),
)
# Found in real codes of 2025 and 2026, after the last specification that we have.
_OBSERVED = (
    Underlying("12", "JPX Prime 150 Index", months=_QUARTERLY),
    Underlying("23", "Nikkei 225 micro"),
    Underlying("26", "Nikkei 225 mini options (Friday)", Dating.FRIDAY, strikes=_NIKKEI),
    Underlying("27", "Nikkei 225 mini options (Wednesday)", Dating.WEDNESDAY, strikes=_NIKKEI),
    Underlying("65", "S&P/JPX 500 ESG Score Tilted Index", months=_QUARTERLY),
    Underlying("66", "FTSE JPX Net Zero Japan 500 Index", months=_QUARTERLY),
    Underlying("67", "Nikkei Climate 1.5C Target Index", months=_QUARTERLY),
    Underlying("91", "3-month TONA", months=_QUARTERLY, months_late=3),
    Underlying("AP", "Shanghai natural rubber"),
    Underlying("AQ", "Gold (GD14M)"),
    Underlying("AR", "Platinum (PT14M)"),
    Underlying("B8", "Chubu base load electricity", months=_MONTHLY),
    Underlying("B9", "Chubu peak load electricity", months=_MONTHLY),
    Underlying("BA", "West base load electricity (weekly)", Dating.FRIDAY),
    Underlying("BB", "West peak load electricity (weekly)", Dating.FRIDAY),
    Underlying("BC", "East base load electricity (weekly)", Dating.FRIDAY),
    Underlying("BD", "East peak load electricity (weekly)", Dating.FRIDAY),
    Underlying("BE", "West base load electricity (fiscal year)", Dating.FISCAL_YEAR, months=_APRIL),
    Underlying("BF", "West peak load electricity (fiscal year)", Dating.FISCAL_YEAR, months=_APRIL),
    Underlying("BG", "East base load electricity (fiscal year)", Dating.FISCAL_YEAR, months=_APRIL),
    Underlying("BH", "East peak load electricity (fiscal year)", Dating.FISCAL_YEAR, months=_APRIL),
    Underlying("BJ", "Chubu base load electricity (fiscal year)", Dating.FISCAL_YEAR, months=_APRIL),
    Underlying("BK", "Chubu peak load electricity (fiscal year)", Dating.FISCAL_YEAR, months=_APRIL),
    Underlying("C0", "USD/JPY", months=_QUARTERLY),
    Underlying("C1", "CNH/JPY", months=_QUARTERLY),
    Underlying("C2", "EUR/JPY", months=_QUARTERLY),
)

UNDERLYINGS = {row.code: row for row in _SPECIFIED} | {
    row.code: row._replace(evidence=Evidence.OBSERVED) for row in _OBSERVED
}
UNDERLYING_NAMES: Mapping[str, str] = MappingProxyType({c: UNDERLYINGS[c].label for c in sorted(UNDERLYINGS)})


def read_underlying(code: str) -> Underlying:
    """The product that a 9-character code ends with. The list grows, so an unknown one is no error."""
    for position in (8, 9):
        if code[position - 1] not in ALPHANUMERIC:
            cause = f"the underlying takes digits and capital letters, not {code[position - 1]!r}"
            raise InvalidCode(code, position, cause)
    return UNDERLYINGS.get(code[7:]) or Underlying(code[7:], None, evidence=Evidence.INFERRED)


def underlying_term(text: str, *, future: bool = False) -> Underlying:
    """A builder's underlying, by its two characters or its name. For a `future`, one that has futures."""
    product = _named(text)
    if product is not None and not (future and product.options_only):
        return product
    sought = text if product is None else product.label.partition(" options")[0]
    words = re.findall(r"[^\W\d_]+|\d+", sought.casefold())
    similar = [
        f"{row.code} for {row.name}"
        for row in UNDERLYINGS.values()
        if words and all(word in _squeeze(row.label) for word in words)
        if not (future and row.options_only)
    ]
    hint = ", ".join(similar) or "18 for Nikkei 225"
    if product is None:
        raise InvalidTerms(f"no underlying is named {text!r}; give its two characters, such as {hint}")
    raise InvalidTerms(
        f"{product.name} ({product.code}) has options only; give a future's underlying, such as {hint}"
    )


def _named(text: str) -> Underlying | None:
    code = text.strip().upper().zfill(2)
    if text.strip() and len(code) == 2 and ALPHANUMERIC.issuperset(code):
        return UNDERLYINGS.get(code) or Underlying(code, None, evidence=Evidence.INFERRED)
    return next((row for row in UNDERLYINGS.values() if _squeeze(text) == _squeeze(row.label)), None)


def _squeeze(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))
