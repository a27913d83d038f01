"""Building the codes of bonds that are not JGBs."""

from itertools import permutations

from flex_schemas.text import fold

from ._bond import BondRules
from ._bond_layout import FREELY_NUMBERED, KIND_NAMES, KIND_OF_DIGIT, MARKED, BondKind
from ._bond_tables import (
    DEBENTURE_DIGITS,
    DEBENTURE_TENORS,
    FIVE_YEAR_DEBENTURES,
    FOREIGN_TYPES,
    SYMBOLS,
    DebentureKind,
)
from ._errors import InvalidTerms
from ._fields import in_range, member
from ._issuers import BASKET_NAME_CODE, IssuerClass, issuer_of, name_code_term

_SYMBOL_NUMBERS = {fold(symbol): number for number, symbol in SYMBOLS.items()}


def build_bond(
    issuer: str,
    *,
    kind: BondKind = BondKind.ORDINARY,
    series: int | None = None,
    year: int | None = None,
    symbol: str | None = None,
    rules: BondRules = BondRules.FEBRUARY_2024,
) -> tuple[str, ...]:
    """A bond's candidate codes, from its issuer's name code and one or two of its title's elements.

    Two elements give both orders. A series that could have clashed also gives the form with a leading 9.
    """
    name, bond_kind = _name_code(issuer), member(BondKind, kind, "kind")
    if bond_kind is BondKind.ORDINARY and issuer_of(name).kind is IssuerClass.BANK_DEBENTURE:
        raise InvalidTerms(f"{name} is {issuer_of(name).label}: build a debenture")
    elements = _elements(series, year, symbol)
    if not 1 <= len(elements) <= 2:
        raise InvalidTerms("give one or two of series, year and symbol; the committee numbers any other bond")
    plain_series = series if len(elements) == 1 else None
    is_draft = member(BondRules, rules, "rules") is BondRules.APRIL_2025_DRAFT
    if is_draft and (bond_kind in FREELY_NUMBERED or plain_series is None):
        raise InvalidTerms(f"under the April 2025 draft the committee numbers this {KIND_NAMES[bond_kind]}")
    if bond_kind is BondKind.EXCHANGEABLE:
        if plain_series is None:
            raise InvalidTerms("an exchangeable bond's code is built from its series alone")
        numbers = [MARKED + in_range(plain_series, 1, 999, "series")]
    elif plain_series is not None:
        numbers = [plain_series]
        may_clash = bond_kind is not BondKind.ORDINARY or issuer_of(name).kind is IssuerClass.OTHER
        if may_clash and not is_draft and plain_series < 1000:
            numbers.append(MARKED + plain_series)
    elif len(elements) == 1:
        numbers = [elements[0] * (1 if symbol is None else 100)]
    else:
        numbers = [100 * _two_digits(left) + _two_digits(right) for left, right in permutations(elements)]
    return _write(bond_kind, numbers, name)


def _write(kind: BondKind, numbers: list[int], name: str) -> tuple[str, ...]:
    digits = [digit for digit, known in KIND_OF_DIGIT.items() if known is kind]
    return tuple(dict.fromkeys(f"{digit}{number:04}{name}" for digit in digits for number in numbers))


def build_numbered_bond(issuer: str, number: int, *, kind: BondKind = BondKind.ORDINARY) -> tuple[str, ...]:
    """A bond's code from the number that the committee chose for it, which need not be its series.

    This is the only way to private placements, shared name codes, and ordinary bonds under the draft.
    """
    name = _name_code(issuer, may_be_shared=True)
    return _write(member(BondKind, kind, "kind"), [in_range(number, 0, 9999, "number")], name)


def build_debenture(
    issuer: str, debenture: DebentureKind, series: int, *, tenor: int | None = None
) -> tuple[str, ...]:
    """A bank debenture's code under the February 2024 rules. An interest-bearing one needs its `tenor`."""
    name, kind = _own_frame(issuer, "a bank debenture"), member(DebentureKind, debenture, "debenture")
    if kind is DebentureKind.INTEREST_BEARING:
        if tenor is None or tenor not in DEBENTURE_TENORS:
            raise InvalidTerms("give a tenor of 1, 2 or 3; a 5-year debenture is boshu or uridashi")
        digit = tenor
    else:
        digit, years = DEBENTURE_DIGITS[kind], 5 if kind in FIVE_YEAR_DEBENTURES else 1
        if tenor not in (None, years):
            raise InvalidTerms(f"a {kind} debenture has a tenor of {years}, not {tenor}")
    if issuer_of(name).kind is IssuerClass.BANK_DEBENTURE and kind not in FIVE_YEAR_DEBENTURES:
        raise InvalidTerms(f"{name} is only for 5-year debentures, which are boshu or uridashi")
    return (f"0{digit}{in_range(series, 1, 999, 'series'):03}{name}",)


def build_foreign_bond(
    issuer: str,
    foreign_type: int | str,
    *,
    series: int | None = None,
    year: int | None = None,
    symbol: str | None = None,
) -> tuple[str, ...]:
    """A foreign bond's code under the February 2024 rules. Its type is a number, as 50, or a name, as USD."""
    name = _own_frame(issuer, "a foreign bond")
    if issuer_of(name).kind is IssuerClass.BANK_DEBENTURE:
        raise InvalidTerms(f"{name} is {issuer_of(name).label}, not a foreign issuer")
    wanted = fold(str(foreign_type))
    number = next((n for n, label in FOREIGN_TYPES.items() if wanted in (str(n), fold(label))), None)
    if number is None:
        types = ", ".join(f"{n} {label}" for n, label in FOREIGN_TYPES.items())
        raise InvalidTerms(f"no foreign bond type is {foreign_type!r}. The types are: {types}")
    elements = _elements(series, year, symbol)
    if len(elements) != 1:
        raise InvalidTerms(
            "give one of series, year and symbol; the committee numbers any other foreign bond"
        )
    return (f"0{number}{_two_digits(elements[0]):02}{name}",)


def _name_code(text: str, *, may_be_shared: bool = False) -> str:
    name = name_code_term(text)
    issuer = issuer_of(name)
    if issuer.shared and not may_be_shared:
        raise InvalidTerms(f"the committee numbers the bonds of name code {name}: build a numbered bond")
    if issuer.kind is IssuerClass.NATIONAL_GOVERNMENT:
        raise InvalidTerms(
            f"{name} is government debt: build a {'basket' if name == BASKET_NAME_CODE else 'jgb'}"
        )
    return name


def _own_frame(text: str, what: str) -> str:
    name = _name_code(text)
    if issuer_of(name).kind not in (IssuerClass.OTHER, IssuerClass.BANK_DEBENTURE):
        raise InvalidTerms(f"{what} has a name code of its own, but {name} is {issuer_of(name).label}")
    return name


def _elements(series: int | None, year: int | None, symbol: str | None) -> list[int]:
    """The numbers that stand for the given elements of a title: symbol, year, series."""
    elements = []
    if symbol is not None:
        if fold(symbol) not in _SYMBOL_NUMBERS:
            raise InvalidTerms(f"the symbol must be one plain kana, a letter, 甲, 乙 or 丙, not {symbol!r}")
        elements.append(_SYMBOL_NUMBERS[fold(symbol)])
    if year is not None:
        elements.append(in_range(year, 0, 9999, "year") % 100)
    if series is not None:
        elements.append(in_range(series, 1, 9999, "series"))
    return elements


def _two_digits(element: int) -> int:
    if element > 99:
        raise InvalidTerms(f"the series has only two digits here, so the committee numbers no. {element}")
    return element
