"""Japanese securities identification codes: parse, validate, explain and build.

`explain` gives every reading of any code. Each `build_*` function gives the candidate codes for some terms.
Valid means well formed, not issued: only the Securities Identification Code Committee assigns codes.
Each name is imported on first use, so that the feed and the command line pay only for their families.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "UNDERLYING_NAMES",
    "BasketComponent",
    "BasketReading",
    "BondKind",
    "BondReading",
    "BondRules",
    "CoveredWarrantReading",
    "DebentureKind",
    "DerivativeReading",
    "Evidence",
    "Explanation",
    "Family",
    "FlexibleReading",
    "InvalidCode",
    "InvalidTerms",
    "IsinReading",
    "IssuerClass",
    "JgbForm",
    "JgbProduct",
    "JgbReading",
    "ListedCode",
    "Month",
    "OptionBasis",
    "OptionReading",
    "Part",
    "Reading",
    "Right",
    "SeriesForm",
    "SeriesMeaning",
    "Settlement",
    "ShareClass",
    "SpreadReading",
    "StockOptionReading",
    "StockReading",
    "build_basket",
    "build_bond",
    "build_coupon_strip",
    "build_covered_warrant",
    "build_debenture",
    "build_flexible",
    "build_flexible_stock_option",
    "build_foreign_bond",
    "build_future",
    "build_jgb",
    "build_jgb_isin",
    "build_numbered_bond",
    "build_option",
    "build_principal_strip",
    "build_rolling_spot",
    "build_spread",
    "build_stock",
    "build_stock_option",
    "build_when_issued",
    "complete_isin",
    "describe_listed",
    "explain",
    "isin_problem",
    "letter_code",
    "letter_ordinal",
    "normalise_stock_code",
]

if TYPE_CHECKING:
    from ._basket import BasketComponent, BasketReading, build_basket
    from ._bond import BondReading, BondRules, SeriesForm, SeriesMeaning
    from ._bond_building import build_bond, build_debenture, build_foreign_bond, build_numbered_bond
    from ._bond_layout import BondKind
    from ._bond_tables import DebentureKind
    from ._check_digit import complete_isin, isin_problem
    from ._contract import DerivativeReading, Right
    from ._covered_warrant import CoveredWarrantReading, build_covered_warrant
    from ._errors import InvalidCode, InvalidTerms
    from ._explain import Explanation, explain
    from ._flexible import FlexibleReading, Settlement, build_flexible
    from ._future import SpreadReading, build_future, build_rolling_spot, build_spread
    from ._isin import IsinReading, build_jgb_isin
    from ._issuers import IssuerClass, JgbProduct
    from ._jgb import (
        JgbForm,
        JgbReading,
        build_coupon_strip,
        build_jgb,
        build_principal_strip,
        build_when_issued,
    )
    from ._listed import ListedCode, describe_listed
    from ._month import Month
    from ._option import OptionReading, build_option
    from ._reading import Evidence, Family, Part, Reading
    from ._stock import (
        ShareClass,
        StockReading,
        build_stock,
        letter_code,
        letter_ordinal,
        normalise_stock_code,
    )
    from ._stock_option import StockOptionReading, build_flexible_stock_option, build_stock_option
    from ._underlyings import UNDERLYING_NAMES, OptionBasis
else:
    _NAMES_BY_MODULE = {
        "_basket": "BasketComponent BasketReading build_basket",
        "_bond": "BondReading BondRules SeriesForm SeriesMeaning",
        "_bond_building": "build_bond build_debenture build_foreign_bond build_numbered_bond",
        "_bond_layout": "BondKind",
        "_bond_tables": "DebentureKind",
        "_check_digit": "complete_isin isin_problem",
        "_contract": "DerivativeReading Right",
        "_covered_warrant": "CoveredWarrantReading build_covered_warrant",
        "_errors": "InvalidCode InvalidTerms",
        "_explain": "Explanation explain",
        "_flexible": "FlexibleReading Settlement build_flexible",
        "_future": "SpreadReading build_future build_rolling_spot build_spread",
        "_isin": "IsinReading build_jgb_isin",
        "_issuers": "IssuerClass JgbProduct",
        "_jgb": "JgbForm JgbReading build_coupon_strip build_jgb build_principal_strip build_when_issued",
        "_listed": "ListedCode describe_listed",
        "_month": "Month",
        "_option": "OptionReading build_option",
        "_reading": "Evidence Family Part Reading",
        "_stock": "ShareClass StockReading build_stock letter_code letter_ordinal normalise_stock_code",
        "_stock_option": "StockOptionReading build_flexible_stock_option build_stock_option",
        "_underlyings": "UNDERLYING_NAMES OptionBasis",
    }

    def __getattr__(name):
        for module, names in _NAMES_BY_MODULE.items():
            if name in names.split():
                return globals().setdefault(name, getattr(import_module(f"{__name__}.{module}"), name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return __all__
