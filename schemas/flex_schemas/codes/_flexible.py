"""Flexible index contracts: 7, 8 or 9, the type, a serial, the underlying. They hold no expiry or strike."""

from dataclasses import dataclass
from enum import StrEnum

from ._contract import DerivativeReading, Right
from ._errors import InvalidTerms
from ._fields import DIGITS, in_range, member
from ._reading import Family, split
from ._underlyings import Dating, Underlying, read_underlying, underlying_term


class Settlement(StrEnum):
    """The price on which a flexible contract settles."""

    SPECIAL_QUOTATION = "special_quotation"
    CLOSING_PRICE = "closing_price"


# A future uses its call's digit as a spare, before it moves to the next leading digit.
_TYPES = {
    "1": (Right.PUT, Settlement.SPECIAL_QUOTATION),
    "2": (Right.CALL, Settlement.SPECIAL_QUOTATION),
    "3": (Right.PUT, Settlement.CLOSING_PRICE),
    "4": (Right.CALL, Settlement.CLOSING_PRICE),
}
_LEADING_DIGITS = "789"
_FAMILIES = {Dating.FLEXIBLE_FUTURE: Family.FLEXIBLE_FUTURE, Dating.FLEXIBLE_OPTION: Family.FLEXIBLE_OPTION}


@dataclass(frozen=True, slots=True, kw_only=True)
class FlexibleReading(DerivativeReading):
    """A flexible future or option on an index."""

    settlement: Settlement
    serial: int


def read_flexible(code: str) -> list[FlexibleReading]:
    """No reading, rather than an error, for a code of another shape: bonds share these leading digits."""
    serial = code[2:7]
    if code[0] not in _LEADING_DIGITS or code[1] not in _TYPES:
        return []
    if not DIGITS.issuperset(serial) or not int(serial):
        return []
    product = read_underlying(code)
    return [_reading(code, product, dating) for dating in _datings(product)]


def _datings(product: Underlying) -> list[Dating]:
    """Only the underlying tells a future from an option, so an unknown one may be either."""
    return [dating for dating in _FAMILIES if product.name is None or product.dating is dating]


def _reading(code: str, product: Underlying, dating: Dating) -> FlexibleReading:
    serial = code[2:7]
    right, settlement = _TYPES[code[1]]
    is_option = dating is Dating.FLEXIBLE_OPTION
    kind = right if is_option else "future"
    settled = f"settled on the {settlement.replace('_', ' ')}"
    spare = "; the spare digit" if not is_option and right is Right.CALL else ""
    repeat = "" if code[0] == _LEADING_DIGITS[0] else "; the rest of the code was already in use"
    return FlexibleReading(
        family=_FAMILIES[dating],
        code=code,
        summary=f"flexible {kind} on {product.label.partition(' flexible')[0]}, {settled}",
        evidence=product.evidence,
        parts=split(
            code,
            (1, "kind", f"flexible contract{repeat}"),
            (1, "type", f"{kind}, {settled}{spare}"),
            (5, "serial", f"no. {int(serial)} of this type and underlying"),
            (2, "underlying", product.label),
        ),
        notes=(f"Only a listing gives the expiry{' and strike' if is_option else ''}.",),
        right=right if is_option else None,
        underlying=product.code,
        underlying_name=product.name,
        settlement=settlement,
        serial=int(serial),
    )


def build_flexible(
    underlying: str, settlement: Settlement, serial: int, *, right: Right | None = None
) -> tuple[str, ...]:
    """A flexible contract's candidate codes, in their order of use. An option needs `right`."""
    product = underlying_term(underlying)
    if not _datings(product):
        raise InvalidTerms(
            f"flexible futures have underlyings 40 to 45 and options 50 to 54, not {product.code}"
        )
    if product.name and (right is None) == (product.dating is Dating.FLEXIBLE_OPTION):
        raise InvalidTerms(f"{product.name} {'have no' if right else 'need a'} right (put or call)")
    rights = list(Right) if right is None else [member(Right, right, "right")]
    settled = member(Settlement, settlement, "settlement")
    in_range(serial, 1, 99_999, "serial")
    types = [digit for digit, (side, price) in _TYPES.items() if side in rights and price is settled]
    return tuple(f"{lead}{digit}{serial:05}{product.code}" for lead in _LEADING_DIGITS for digit in types)
