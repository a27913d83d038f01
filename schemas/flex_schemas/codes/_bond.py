"""Reading the bonds of companies, local governments, agencies, banks and foreign issuers.

The same four digits can be a series, a year, a symbol or the committee's choice, so a reading lists each
meaning with the rules under which it holds.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from itertools import product
from typing import NamedTuple

from ._bond_layout import FREELY_NUMBERED, KIND_NAMES, MARKED, BondFields, BondKind
from ._bond_tables import (
    DEBENTURE_DIGITS,
    DEBENTURE_TENORS,
    FIVE_YEAR_DEBENTURES,
    FOREIGN_TYPES,
    OTHER_SYMBOLS,
    SYMBOLS,
    DebentureKind,
)
from ._issuers import Issuer, IssuerClass, issuer_of
from ._reading import Family, Reading, present


class BondRules(StrEnum):
    """An edition of the guideline. Nothing in a code shows which one it was set under."""

    FEBRUARY_2024 = "2024"
    APRIL_2025_DRAFT = "2025_draft"


class SeriesForm(StrEnum):
    """A rule that can fill a bond's series field."""

    SERIES = "series"
    YEAR = "year"
    SYMBOL = "symbol"
    TWO_PART = "two_part"
    MARKED_SERIES = "marked_series"
    DEBENTURE = "debenture"
    FOREIGN = "foreign"
    COMMITTEE = "committee"


_OLD = (BondRules.FEBRUARY_2024,)
_BOTH = tuple(BondRules)


class SeriesMeaning(NamedTuple):
    """One thing that the series field may say. `year_digits` end a western year, or are an era's year."""

    form: SeriesForm
    description: str
    rules: tuple[BondRules, ...] = _OLD
    series: int | None = None
    year_digits: str | None = None
    symbol: str | None = None
    debenture: DebentureKind | None = None
    tenor: int | None = None
    foreign_type: int | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class BondReading(Reading):
    """A bond that is not a JGB. `issuer_code` is the issuer's stock code, if it is a company."""

    bond_kind: BondKind
    name_code: str
    issuer_class: IssuerClass
    issuer_code: str | None
    meanings: tuple[SeriesMeaning, ...]


def read_bond(bond: BondFields) -> BondReading:
    issuer = issuer_of(bond.name_code)
    chosen = SeriesMeaning(SeriesForm.COMMITTEE, "a number that the committee chose", _BOTH)
    meanings = (*(() if issuer.shared else _meanings(bond, issuer)), chosen)
    listed = "\n".join(f"{m.description}{' [2024 rules only]' if m.rules == _OLD else ''}" for m in meanings)
    unmarked = bond.kind is BondKind.EXCHANGEABLE and bond.number < MARKED
    return BondReading(
        family=Family.BOND,
        code=bond.code,
        summary=f"{KIND_NAMES[bond.kind]} of {issuer.label}",
        evidence=issuer.evidence,
        parts=bond.parts(
            (4, "series field", listed if len(meanings) == 1 else f"one of:\n{listed}"), issuer=issuer.label
        ),
        notes=present(
            "Several issuers share this name code; only a listing gives the issuer and series."
            if issuer.shared
            else "Only the bond's title and issue date settle what the series field means.",
            "By the rules an exchangeable bond's series field starts with 9." if unmarked else None,
        ),
        bond_kind=bond.kind,
        name_code=bond.name_code,
        issuer_class=issuer.kind,
        issuer_code=bond.issuer_code,
        meanings=meanings,
    )


def _meanings(bond: BondFields, issuer: Issuer) -> Iterator[SeriesMeaning]:
    number, ordinary = bond.number, bond.kind is BondKind.ORDINARY
    if ordinary and issuer.kind is IssuerClass.BANK_DEBENTURE:
        yield from (meaning for meaning in _debentures(number) if meaning.debenture in FIVE_YEAR_DEBENTURES)
        return
    if series := max(number - MARKED, 0):
        if bond.kind is BondKind.EXCHANGEABLE:
            yield SeriesMeaning(SeriesForm.MARKED_SERIES, f"no. {series}", _BOTH, series)
            return
        if not ordinary or issuer.kind in (IssuerClass.OTHER, IssuerClass.COMPANY):
            rival = "a guaranteed or FILP agency bond" if ordinary else "another issue"
            description = f"no. {series}, with a 9 because {rival} has that number"
            yield SeriesMeaning(SeriesForm.MARKED_SERIES, description, series=series)
    if number:
        rules = _OLD if bond.kind in FREELY_NUMBERED else _BOTH
        yield SeriesMeaning(SeriesForm.SERIES, f"no. {number}", rules, number)
    yield from _titles(number)
    if ordinary and issuer.kind is IssuerClass.OTHER:
        yield from _debentures(number)
        yield from _foreign(number)


def _elements(number: int) -> Iterator[SeriesMeaning]:
    """What two digits may stand for in a bond's title."""
    if number in SYMBOLS:
        yield SeriesMeaning(SeriesForm.SYMBOL, f"symbol {SYMBOLS[number]}", symbol=SYMBOLS[number])
    elif number in OTHER_SYMBOLS:
        yield SeriesMeaning(SeriesForm.SYMBOL, f"special symbol {number}")
    if number:
        yield SeriesMeaning(SeriesForm.SERIES, f"no. {number}", series=number)
    yield SeriesMeaning(SeriesForm.YEAR, f"year {number:02}", year_digits=f"{number:02}")


def _titles(number: int) -> Iterator[SeriesMeaning]:
    left, right = divmod(number, 100)
    if left == 0:
        yield from (element for element in _elements(right) if element.form is SeriesForm.YEAR)
    if right == 0:
        yield from (element for element in _elements(left) if element.form is SeriesForm.SYMBOL)
    for first, second in product(_elements(left), _elements(right)):
        if first.form is not second.form:
            yield SeriesMeaning(
                SeriesForm.TWO_PART,
                f"{first.description}, then {second.description} (order inferred)",
                series=first.series or second.series,
                year_digits=first.year_digits or second.year_digits,
                symbol=first.symbol or second.symbol,
            )


def _debentures(number: int) -> Iterator[SeriesMeaning]:
    digit, series = divmod(number, 1000)
    tenors = {
        kind: 5 if kind in FIVE_YEAR_DEBENTURES else 1 for kind, d in DEBENTURE_DIGITS.items() if d == digit
    }
    if digit in DEBENTURE_TENORS:
        tenors[DebentureKind.INTEREST_BEARING] = digit
    for kind, tenor in tenors.items() if series else ():
        description = f"{tenor}-year {kind.replace('_', '-')} bank debenture no. {series}"
        yield SeriesMeaning(SeriesForm.DEBENTURE, description, series=series, debenture=kind, tenor=tenor)


def _foreign(number: int) -> Iterator[SeriesMeaning]:
    kind, rest = divmod(number, 100)
    if kind in FOREIGN_TYPES:
        for element in _elements(rest):
            description = f"foreign bond ({FOREIGN_TYPES[kind]}), {element.description}"
            yield element._replace(form=SeriesForm.FOREIGN, description=description, foreign_type=kind)
