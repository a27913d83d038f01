"""Covered warrants: a four-digit product code, then an issue sequence digit."""

from dataclasses import dataclass

from ._errors import InvalidCode, InvalidTerms
from ._fields import DIGITS, in_range, read_number
from ._reading import Evidence, Family, Reading, split

_SEQUENCES_OF_PRODUCTS = {range(100): range(1, 10), range(500, 1000): range(10)}
_PRODUCTS = "a covered warrant's product code is 0000 to 0099 or 0500 to 0999"


@dataclass(frozen=True, slots=True, kw_only=True)
class CoveredWarrantReading(Reading):
    """A covered warrant."""

    product_code: str
    sequence: int


def _sequences(product: int) -> range | None:
    return next((digits for products, digits in _SEQUENCES_OF_PRODUCTS.items() if product in products), None)


def read_covered_warrant(code: str) -> CoveredWarrantReading:
    sequences = _sequences(read_number(code, 1, 4, "product code of a covered warrant"))
    if sequences is None:
        raise InvalidCode(code, 2, f"{_PRODUCTS}, not {code[:4]}")
    sequence = read_number(code, 5, 5, "issue sequence")
    if sequence not in sequences:
        raise InvalidCode(code, 5, "product codes 0000 to 0099 take an issue sequence of 1 to 9, not 0")
    return CoveredWarrantReading(
        family=Family.COVERED_WARRANT,
        code=code,
        summary="covered warrant",
        evidence=Evidence.SPECIFICATION,
        parts=split(code, (4, "product code", "chosen by the committee"), (1, "sequence", "issue sequence")),
        notes=("The code holds no terms, and may pass to another warrant a year after delisting.",),
        product_code=code[:4],
        sequence=sequence,
    )


def build_covered_warrant(product_code: str, *, sequence: int | None = None) -> tuple[str, ...]:
    """A product's covered warrant codes, or the one with this issue sequence."""
    is_number = 0 < len(product_code) <= 4 and DIGITS.issuperset(product_code)
    sequences = _sequences(int(product_code)) if is_number else None
    if sequences is None:
        raise InvalidTerms(f"{_PRODUCTS}, not {product_code!r}")
    if sequence is not None:
        sequences = range(in_range(sequence, sequences[0], sequences[-1], "sequence"), sequence + 1)
    return tuple(f"{product_code:0>4}{digit}" for digit in sequences)
