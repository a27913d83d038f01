"""Japanese securities identification codes: parse, validate, explain and build."""

from ._bond_layout import BondKind
from ._check_digit import complete_isin, isin_problem
from ._errors import InvalidCode, InvalidTerms
from ._listed import ListedCode, describe_listed
from ._stock import ShareClass, build_stock, letter_code, letter_ordinal, normalise_stock_code

__all__ = [
    "BondKind",
    "InvalidCode",
    "InvalidTerms",
    "ListedCode",
    "ShareClass",
    "build_stock",
    "complete_isin",
    "describe_listed",
    "isin_problem",
    "letter_code",
    "letter_ordinal",
    "normalise_stock_code",
]
