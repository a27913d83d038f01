"""JGB baskets, which repo trades deliver from: a four-digit component code under the name code 0099."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

from ._bond_layout import BondFields, BondKind
from ._errors import InvalidCode, InvalidTerms
from ._fields import member
from ._issuers import BASKET_NAME_CODE
from ._reading import Evidence, Family, Reading, present


class BasketComponent(StrEnum):
    """A kind of government debt that a basket may hold."""

    BILLS = "bills"
    COUPON_WITHIN_10_YEARS = "coupon_within_10_years"
    COUPON = "coupon"
    FLOATING_RATE = "floating_rate"
    INFLATION_INDEXED = "inflation_indexed"
    GX = "gx"
    STRIPS = "strips"


_C = BasketComponent
_BASKETS = {
    101: (_C.BILLS,),
    103: (_C.COUPON_WITHIN_10_YEARS, _C.BILLS),
    105: (_C.COUPON, _C.BILLS),
    107: (_C.COUPON, _C.FLOATING_RATE, _C.BILLS),
    109: (_C.INFLATION_INDEXED, _C.COUPON, _C.FLOATING_RATE, _C.BILLS),
    201: (_C.STRIPS,),
    203: (_C.COUPON, _C.FLOATING_RATE, _C.GX, _C.BILLS),
    205: (_C.INFLATION_INDEXED, _C.COUPON, _C.FLOATING_RATE, _C.GX, _C.BILLS),
}
_NAMES = {
    _C.BILLS: "Treasury discount bills",
    _C.COUPON_WITHIN_10_YEARS: "coupon bonds with at most 10 years to run",
    _C.COUPON: "coupon bonds",
    _C.FLOATING_RATE: "floating-rate bonds",
    _C.INFLATION_INDEXED: "inflation-indexed bonds",
    _C.GX: "climate transition (GX) bonds",
    _C.STRIPS: "principal and coupon strips",
}
_GX_DOUBT = (
    "The English rules call the GX bonds floating-rate; the Japanese notice is reported to say coupon."
)


@dataclass(frozen=True, slots=True, kw_only=True)
class BasketReading(Reading):
    """A JGB basket. `components` is empty for one that is not in the table."""

    components: tuple[BasketComponent, ...]


def read_basket(bond: BondFields) -> BasketReading:
    if bond.kind is not BondKind.ORDINARY:
        raise InvalidCode(
            bond.code, 1, f"no reserved code is defined for a JGB basket, so 0, not {bond.code[0]}"
        )
    components = _BASKETS.get(bond.number, ())
    contents = ", ".join(_NAMES[component] for component in components) or "unknown contents"
    return BasketReading(
        family=Family.JGB_BASKET,
        code=bond.code,
        summary=f"JGB basket of {contents}",
        evidence=Evidence.SPECIFICATION,
        parts=bond.parts((4, "components", contents), issuer="JGB basket"),
        notes=present(
            None if components else "This component code is not among the eight defined in February 2024.",
            _GX_DOUBT if _C.GX in components else None,
        ),
        components=components,
    )


def build_basket(components: Iterable[BasketComponent]) -> tuple[str, ...]:
    """The code of the basket that holds exactly these kinds of debt."""
    wanted = {member(BasketComponent, component, "component") for component in components}
    for number, held in _BASKETS.items():
        if wanted == set(held):
            return (f"0{number:04}{BASKET_NAME_CODE}",)
    baskets = "; ".join(",".join(held) for held in _BASKETS.values())
    raise InvalidTerms(f"no basket holds exactly these. The baskets are: {baskets}")
