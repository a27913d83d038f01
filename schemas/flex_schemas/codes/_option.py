"""Listed options: `1`, the type, the contract, strike digits, the underlying."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from ._contract import SHIFTS, Dated, DerivativeReading, Right, read_contract, write_contract
from ._errors import InvalidCode, InvalidTerms
from ._fields import in_range, member, read_number
from ._month import Month, month_term
from ._reading import Evidence, Family, present, split, weakest
from ._strikes import StrikeGrid, plain, price_term
from ._underlyings import Dating, OptionBasis, Underlying, read_underlying, underlying_term

# The primary type digit, then the alternate that a second strike with the same digits takes.
_TYPE_DIGITS = {
    (Right.PUT, OptionBasis.FUTURE): "15",
    (Right.CALL, OptionBasis.FUTURE): "27",
    (Right.PUT, OptionBasis.SPOT): "38",
    (Right.CALL, OptionBasis.SPOT): "49",
}
_TYPES = {digit: (*kind, digits.index(digit)) for kind, digits in _TYPE_DIGITS.items() for digit in digits}
_JGB_MONTHS_LISTED_AHEAD = 9


@dataclass(frozen=True, slots=True, kw_only=True)
class OptionReading(DerivativeReading):
    """A listed option. `slot` counts the strikes with the same digits that were listed before this one."""

    basis: OptionBasis
    strike_digits: str
    slot: int | None


def read_option(code: str, on: date | None, near: Decimal | None) -> list[OptionReading]:
    if code[1] not in _TYPES:
        raise InvalidCode(code, 2, f"a derivative's type is 1 to 9, not {code[1]!r}")
    product = read_underlying(code)
    contracts = read_contract(code, product, on, shifts=SHIFTS)
    read_number(code, 6, 7, "strike")
    return [_option(code, product, dated, on, near) for dated in contracts]


def _option(
    code: str, product: Underlying, dated: Dated, on: date | None, near: Decimal | None
) -> OptionReading:
    right, basis, alternate = _TYPES[code[1]]
    grid = product.strikes
    strikes, strike_notes = _strikes(grid, int(code[5:7]), dated.contract, on, near)
    kind = f"{right} on {'a future' if basis is OptionBasis.FUTURE else 'spot'}"
    if alternate:
        kind += "; the alternate digit, because another strike had these digits"
    evidence = [product.evidence, dated.evidence, *([grid.evidence] if grid else [])]
    if alternate and dated.shift:
        evidence.append(
            Evidence.OBSERVED
        )  # The specification shifts only the primary digit; real codes do both.
    mismatch = grid is not None and basis is not product.option_basis
    return OptionReading(
        family=Family.OPTION,
        code=code,
        summary=f"{right} on {product.label}, {dated.label}",
        evidence=weakest(*evidence),
        parts=split(
            code,
            (1, "kind", "listed future or option"),
            (1, "type", kind),
            *dated.layout,
            (2, "strike", _list_strikes(strikes)),
            (2, "underlying", product.label),
        ),
        notes=present(
            *dated.notes,
            *strike_notes,
            f"Well formed, but known {product.label} options have other type digits." if mismatch else None,
        ),
        right=right,
        underlying=product.code,
        underlying_name=product.name,
        contract=dated.contract,
        strikes=strikes,
        basis=basis,
        strike_digits=code[5:7],
        slot=None if dated.shift is None else 2 * dated.shift + alternate,
    )


def _strikes(
    grid: StrikeGrid | None, digits: int, contract: Month | date | None, on: date | None, near: Decimal | None
) -> tuple[tuple[Decimal, ...], tuple[str, ...]]:
    if grid is None:
        return (), ("No strike rule is known for this underlying.",)
    old_rule = None
    if grid.since is not None:
        old_rule = f"Series set before {grid.since} used a strike rule that is no longer published."
        if isinstance(contract, Month) and on is not None:
            if on < grid.since or contract <= Month.of(grid.since):
                return (), (old_rule,)
            if contract - Month.of(grid.since) > _JGB_MONTHS_LISTED_AHEAD:
                old_rule = None
    strikes = grid.candidates(digits, near)
    period = f"{plain(grid.period):,}"
    if not strikes:
        lowest = plain(digits * grid.divisor)
        note = (
            f"The strike is from {lowest:,} to under {plain(lowest + grid.divisor):,}, plus a multiple of "
            f"{period}. Real strikes are multiples of {grid.step}, and none has these digits."
        )
    elif near is None:
        note = f"Strikes {period} apart share these digits; those above {grid.ceiling:,} are not shown."
    else:
        note = f"These are the strikes next to {plain(near):,}; any multiple of {period} away fits too."
    return strikes, present(note, old_rule)


def _list_strikes(strikes: tuple[Decimal, ...]) -> str:
    if not strikes:
        return "unknown"
    return ("candidate: " if len(strikes) == 1 else "candidates: ") + ", ".join(map(str, strikes))


def build_option(
    underlying: str,
    right: Right,
    contract: Month | date | str,
    strike: Decimal | int | str,
    *,
    slot: int | None = None,
) -> tuple[str, ...]:
    """An option's candidate codes, in slot order: 12 for a monthly contract and 2 for a weekly.

    Which one it has depends on the order in which strikes were listed. Give `slot` if you know it.
    """
    product = underlying_term(underlying)
    year, numbers = write_contract(product, contract)
    grid = product.strikes
    if grid is None:
        raise InvalidTerms(f"no strike rule is known for {product.label}")
    if grid.since is not None and month_term(contract, "contract") <= Month.of(grid.since):
        raise InvalidTerms(f"series set before {grid.since} used a strike rule that is no longer published")
    price = price_term(strike, "strike")
    if price % grid.step:
        raise InvalidTerms(f"strikes of {product.label} are multiples of {grid.step}, and {price} is not")
    types = _TYPE_DIGITS[member(Right, right, "right"), product.option_basis]
    slots = range(2 * SHIFTS if product.dating is Dating.MONTH else 2)
    if slot is not None:
        slots = range(in_range(slot, 0, slots[-1], "slot"), slot + 1)
    return tuple(
        f"1{types[place % 2]}{year}{number + 12 * (place // 2):02}{grid.digits(price):02}{product.code}"
        for number in numbers
        for place in slots
    )
