"""The quick, strict reading of a code that a feed carries."""

from dataclasses import dataclass

from ._bond_layout import BondKind, cut_bond
from ._errors import InvalidCode
from ._stock import ShareClass, share_class_of


@dataclass(frozen=True, slots=True)
class ListedCode:
    """What a listed issue's code says. `issuer_code` is the stock code of the issuer, if it is a company.

    `bond_series` is None for an ordinary or discretionary bond, whose field need not be a series, and
    where the digits may as well be a symbol or a year with a series, as 5103 is A no. 3.
    """

    share_class: ShareClass | None = None
    bond_kind: BondKind | None = None
    bond_series: int | None = None
    issuer_code: str | None = None


def describe_listed(code: str) -> ListedCode:
    """Read a code known to be a stock's or a bond's, exactly as written. Raises InvalidCode."""
    length = len(code)
    if length in (4, 5):
        return ListedCode(share_class_of(code), None, None, code[:4])
    if length not in (8, 9):
        raise InvalidCode(code, None, f"a stock code has 4 or 5 characters and a bond's 8 or 9, not {length}")
    bond = cut_bond(code)
    return ListedCode(None, bond.kind, bond.series, bond.issuer_code)
