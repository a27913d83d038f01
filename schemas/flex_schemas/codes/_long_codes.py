"""Telling apart the families whose codes have 8 or 9 characters."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from ._basket import read_basket
from ._bond import read_bond
from ._bond_layout import BondKind, cut_bond
from ._errors import InvalidCode
from ._fields import DIGITS
from ._flexible import FlexibleReading, read_flexible
from ._future import FUTURE_TYPE, read_future
from ._issuers import BASKET_NAME_CODE, IssuerClass, issuer_of
from ._jgb import read_jgb
from ._option import read_option
from ._reading import Reading
from ._stock_option import RIGHT_OF_DIGIT, read_flexible_stock_option, read_stock_option


def read_long_code(code: str, on: date | None, near: Decimal | None) -> Sequence[Reading]:
    if len(code) == 8:
        return _read_bond(code)
    if code[0] not in DIGITS:
        raise InvalidCode(code, 1, f"a 9-character code starts with a digit, not {code[0]!r}")
    if code[0] == "1":
        return read_future(code, on) if code[1] == FUTURE_TYPE else read_option(code, on, near)
    if code[0] in RIGHT_OF_DIGIT:
        return [read_stock_option(code, on)]
    flexible = [*read_flexible(code), *read_flexible_stock_option(code)]
    try:
        # A guess at an underlying that is not in the table comes after the bond.
        return sorted([*flexible, *_read_bond(code)], key=_is_a_guess)
    except InvalidCode:
        if not flexible:
            raise
        return flexible


def _is_a_guess(reading: Reading) -> bool:
    return isinstance(reading, FlexibleReading) and reading.underlying_name is None


def _read_bond(code: str) -> Sequence[Reading]:
    bond = cut_bond(code)
    if bond.name_code == BASKET_NAME_CODE:
        return [read_basket(bond)]
    if bond.kind is BondKind.ORDINARY and issuer_of(bond.name_code).kind is IssuerClass.NATIONAL_GOVERNMENT:
        return read_jgb(bond)
    return [read_bond(bond)]
