"""What all bond codes share: a reserved digit, a four-digit series field and a name code."""

from enum import StrEnum
from typing import NamedTuple

from ._errors import InvalidCode
from ._fields import read_number
from ._reading import Part, split
from ._stock import FIRST_COMPANY, check_name_code


class BondKind(StrEnum):
    """What a bond code's reserved digit says."""

    ORDINARY = "ordinary"
    SUBSCRIPTION_WARRANT = "subscription_warrant"
    BOND_WITH_WARRANT = "bond_with_warrant"
    DISCRETIONARY = "discretionary"
    EXCHANGEABLE = "exchangeable"
    CONVERTIBLE = "convertible"
    UNKNOWN = "UNKNOWN"


KIND_OF_DIGIT = {
    "0": BondKind.ORDINARY,
    "4": BondKind.SUBSCRIPTION_WARRANT,
    "5": BondKind.BOND_WITH_WARRANT,
    "6": BondKind.DISCRETIONARY,
    "7": BondKind.DISCRETIONARY,
    "8": BondKind.EXCHANGEABLE,
    "9": BondKind.CONVERTIBLE,
}
KIND_NAMES = {
    BondKind.ORDINARY: "ordinary bond",
    BondKind.SUBSCRIPTION_WARRANT: "subscription warrants (bond type)",
    BondKind.BOND_WITH_WARRANT: "bond with subscription warrants",
    BondKind.DISCRETIONARY: "bond (reserved digit at the committee's discretion)",
    BondKind.EXCHANGEABLE: "exchangeable bond",
    BondKind.CONVERTIBLE: "convertible bond",
}
# The April 2025 draft lets the committee give these kinds any four digits. The others keep their series.
FREELY_NUMBERED = frozenset({BondKind.ORDINARY, BondKind.DISCRETIONARY})
# Strips, exchangeables and clashing series put a 9 before a three-digit series.
MARKED = 9000
_HIGHEST_SERIES = 999
_HIGHEST_CLASHING = 99


class BondFields(NamedTuple):
    """A well-formed bond code, cut up but not yet interpreted."""

    code: str
    kind: BondKind
    number: int
    name_code: str

    @property
    def issuer_code(self) -> str | None:
        """The issuer's stock code, where the issuer is a company."""
        return self.name_code if self.name_code >= FIRST_COMPANY else None

    @property
    def series(self) -> int | None:
        """The series, where the field is an ordinary one: up to no. 999, or the same after a 9.

        Any other is likelier to be two parts of a title: 5103 is symbol A no. 3, and 9903 is 1999's no. 3.
        """
        if self.kind in FREELY_NUMBERED:
            return None
        marked, series = divmod(self.number, MARKED)
        highest = _HIGHEST_CLASHING if marked and self.kind is not BondKind.EXCHANGEABLE else _HIGHEST_SERIES
        return series if 0 < series <= highest else None

    def parts(self, *series: tuple[int, str, str], issuer: str) -> tuple[Part, ...]:
        """The code's parts, given those of its series field."""
        reserved = (len(self.code) - 8, "reserved code", KIND_NAMES[self.kind])
        return split(self.code, reserved, *series, (4, "name code", issuer))


def cut_bond(code: str) -> BondFields:
    """Check and cut a code of 8 or 9 characters."""
    start = len(code) - 7
    kind = KIND_OF_DIGIT.get(code[: start - 1] or "0")
    if kind is None:
        raise InvalidCode(code, 1, f"a bond's reserved code is 0 or 4 to 9, not {code[0]!r}")
    number = read_number(code, start, start + 3, "series field")
    if code[-4] == "0":
        read_number(code, start + 4, start + 7, "name code of an issuer that is not a company")
    else:
        check_name_code(code, start + 4)
    return BondFields(code, kind, number, code[-4:])
