"""Futures, calendar spreads and rolling spot: `16`, the contract, `00` or the later leg, the underlying."""

from dataclasses import dataclass
from datetime import date

from ._contract import Dated, DerivativeReading, read_contract, write_contract
from ._errors import InvalidCode, InvalidTerms
from ._fields import in_range, read_number
from ._month import Month, month_term
from ._reading import Evidence, Family, present, split, weakest
from ._underlyings import Dating, Underlying, read_underlying, underlying_term

FUTURE_TYPE = "6"

_ROLLING = "999"
_FURTHEST_LEG = 4
_OPENING = ((1, "kind", "listed future or option"), (1, "type", "future"))
_RANKS = ("the next", "the second", "the third", "the fourth")


@dataclass(frozen=True, slots=True, kw_only=True)
class SpreadReading(DerivativeReading):
    """A calendar spread. `contract` is the earlier leg, and the later is `far_rank` listed months on.

    `far_contract` is that month if the product keeps to the cycle seen in real listings.
    """

    far_rank: int
    far_contract: Month | None


def read_future(code: str, on: date | None) -> list[DerivativeReading]:
    product = read_underlying(code)
    if code[2:5] == _ROLLING:
        return [_rolling_spot(code, product)]
    contracts = read_contract(code, product, on, shifts=1)
    rank = read_number(code, 6, 7, "later leg")
    if rank > _FURTHEST_LEG:
        raise InvalidCode(code, 6, f"a future has 00 here and a spread 01 to 04, not {rank:02}")
    return [
        _spread(code, product, dated, rank) if rank else _future(code, product, dated) for dated in contracts
    ]


def _future(code: str, product: Underlying, dated: Dated) -> DerivativeReading:
    outright = (2, "later leg", "none: not a spread")
    return DerivativeReading(
        family=Family.FUTURE,
        code=code,
        summary=f"future on {product.label}, {dated.label}",
        evidence=weakest(product.evidence, dated.evidence),
        parts=split(code, *_OPENING, *dated.layout, outright, (2, "underlying", product.label)),
        notes=present(*dated.notes, _off_cycle(product, dated.contract)),
        underlying=product.code,
        underlying_name=product.name,
        contract=dated.contract,
    )


def _spread(code: str, product: Underlying, dated: Dated, rank: int) -> SpreadReading:
    later = _later_months(product, dated.contract)
    far = later[rank - 1] if later else None
    leg = f"{_RANKS[rank - 1]} listed contract after it"
    if far:
        months = ", ".join(map(str, product.months))
        note = f"The later leg is {far} only if the listed months were {months}; distant ones can be sparser."
    else:
        note = "Only the list of contracts on that day gives the later leg."
    return SpreadReading(
        family=Family.SPREAD,
        code=code,
        summary=f"calendar spread on {product.label}, {dated.label} against {leg}",
        evidence=weakest(product.evidence, dated.evidence, Evidence.INFERRED if far else dated.evidence),
        parts=split(code, *_OPENING, *dated.layout, (2, "later leg", leg), (2, "underlying", product.label)),
        notes=present(*dated.notes, note, _off_cycle(product, dated.contract)),
        underlying=product.code,
        underlying_name=product.name,
        contract=dated.contract,
        far_rank=rank,
        far_contract=far,
    )


def _rolling_spot(code: str, product: Underlying) -> DerivativeReading:
    if code[5:7] != "00":
        raise InvalidCode(code, 6, f"rolling spot has 00 here, not {code[5:7]!r}")
    unseen = None if product.dating is Dating.ROLLING_SPOT else "No rolling spot is known on this underlying."
    layout = ((3, "contract", "rolling spot, with no expiry"), (2, "later leg", "none: not a spread"))
    return DerivativeReading(
        family=Family.ROLLING_SPOT,
        code=code,
        summary=f"rolling spot future on {product.label.removesuffix(' rolling spot')}",
        evidence=product.evidence,
        parts=split(code, *_OPENING, *layout, (2, "underlying", product.label)),
        notes=present(unseen),
        underlying=product.code,
        underlying_name=product.name,
    )


def _off_cycle(product: Underlying, contract: Month | date | None) -> str | None:
    if product.options_only:
        return f"Well formed, but {product.label} has options only."
    if contract and product.months and contract.month not in product.months:
        return f"Well formed, but no {product.label} future has been seen for this month of the year."
    return None


def _later_months(product: Underlying, near: Month | date | None) -> list[Month]:
    if not isinstance(near, Month) or near.month not in product.months:
        return []
    following = (near + months for months in range(1, 12 * _FURTHEST_LEG + 1))
    return [month for month in following if month.month in product.months][:_FURTHEST_LEG]


def _write(product: Underlying, contract: Month | date | str, ranks: range) -> tuple[str, ...]:
    year, numbers = write_contract(product, contract)
    return tuple(f"1{FUTURE_TYPE}{year}{n:02}{rank:02}{product.code}" for n in numbers for rank in ranks)


def build_future(underlying: str, contract: Month | date | str) -> tuple[str, ...]:
    """A future's code. A weekly has two candidates where the two ways of counting weeks differ."""
    return _write(underlying_term(underlying, future=True), contract, range(1))


def build_spread(
    underlying: str,
    contract: Month | date | str,
    *,
    far_rank: int | None = None,
    far_contract: Month | str | None = None,
) -> tuple[str, ...]:
    """A calendar spread's code. Give the later leg by its rank or its month; with neither, all four fit."""
    product = underlying_term(underlying, future=True)
    if far_contract is not None:
        if far_rank is not None:
            raise InvalidTerms("give the later leg by its rank or by its month, not both")
        near, far = month_term(contract, "contract"), month_term(far_contract, "far contract")
        later = _later_months(product, near)
        if not later:
            raise InvalidTerms(
                f"the {product.label} months listed after {near} are not known; give the far rank"
            )
        if far not in later:
            raise InvalidTerms(f"the later leg must be one of {', '.join(map(str, later))}, not {far}")
        far_rank = later.index(far) + 1
    if far_rank is None:
        return _write(product, contract, range(1, _FURTHEST_LEG + 1))
    return _write(product, contract, range(in_range(far_rank, 1, _FURTHEST_LEG, "far rank"), far_rank + 1))


def build_rolling_spot(underlying: str) -> tuple[str, ...]:
    """The code of a rolling spot future."""
    product = underlying_term(underlying)
    if product.name is not None and product.dating is not Dating.ROLLING_SPOT:
        raise InvalidTerms(
            f"{product.name} ({product.code}) is not rolling spot; gold's is A2, platinum's AL"
        )
    return (f"1{FUTURE_TYPE}{_ROLLING}00{product.code}",)
