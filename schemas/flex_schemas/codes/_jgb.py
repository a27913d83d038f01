"""Japanese government bonds: whole bonds, tranches, strips and when-issued trading."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum

from ._bond_layout import MARKED, BondFields
from ._errors import InvalidCode, InvalidTerms
from ._fields import in_range, member
from ._issuers import BASKET_NAME_CODE, JGB_NAMES, IssuerClass, JgbName, JgbProduct, issuer_of, name_code_term
from ._month import MONTH_NAMES, Month, month_term
from ._reading import Evidence, Family, Reading, present


class JgbForm(StrEnum):
    """What a government bond's series field stands for."""

    SERIES = "series"
    TRANCHE = "tranche"
    PRINCIPAL_STRIP = "principal_strip"
    COUPON_STRIP = "coupon_strip"
    WHEN_ISSUED = "when_issued"


_FORM_NOTES = {
    JgbForm.TRANCHE: "Only bonds from before the reopening system had tranches, and only until the first "
    "coupon. The April 2025 draft drops this rule.",
    JgbForm.COUPON_STRIP: "The century is not in the code.",
    JgbForm.WHEN_ISSUED: "The year is not in the code, which returns every year.",
}
_NAME_NOTES = {
    Evidence.REPORTED: "This name code is known only from other software, not from real data.",
    Evidence.INFERRED: "This name code is not in the table; the known ones below 0100 are government debt.",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class JgbReading(Reading):
    """Government debt. `tenor` is in years. `month` is of a when-issued bond's issue or a strip's coupon."""

    name_code: str
    product: JgbProduct | None
    tenor: int | None
    form: JgbForm
    series: int | None = None
    tranche: int | None = None
    month: int | None = None
    year_digits: str | None = None


def read_jgb(bond: BondFields) -> list[JgbReading]:
    name = JGB_NAMES.get(bond.name_code)
    readings = list(_readings(bond, name))
    if not readings:
        rule = "00 and the issue month, 01 to 12" if name and name.when_issued else "a series from 0001"
        raise InvalidCode(bond.code, len(bond.code) - 7, f"this JGB takes {rule}, not {bond.number:04}")
    return readings


def _readings(bond: BondFields, name: JgbName | None) -> Iterator[JgbReading]:
    """Each form that fits the series field. A known name code rules most of them out."""
    number = bond.number
    lead, series = divmod(number, 1000)
    year, month = divmod(number, 100)
    label = name.label if name else "government bond of unknown kind"
    evidence = name.evidence if name else Evidence.INFERRED

    def reading(form: JgbForm, summary: str, *layout: tuple[int, str, str]) -> JgbReading:
        return JgbReading(
            family=Family.JGB,
            code=bond.code,
            summary=summary,
            evidence=evidence,
            parts=bond.parts(*layout, issuer=label + (", when issued" if name and name.when_issued else "")),
            notes=present(_NAME_NOTES.get(evidence), _FORM_NOTES.get(form)),
            name_code=bond.name_code,
            product=name.product if name else None,
            tenor=name.tenor if name else None,
            form=form,
        )

    issued = name is None or not name.when_issued
    divisible = bool(lead and series) and issued and (name is None or name.product is not JgbProduct.BILL)
    numbered = (3, "series", f"no. {series}")
    if issued and number and (name is None or not divisible):
        whole = reading(JgbForm.SERIES, f"{label} no. {number}", (4, "series", f"no. {number}"))
        yield replace(whole, series=number)
    if divisible and number > MARKED:
        summary = f"principal strip of {label} no. {series}"
        strip = reading(JgbForm.PRINCIPAL_STRIP, summary, (1, "mark", "principal strip"), numbered)
        yield replace(strip, series=series)
    if divisible:
        tranche = (1, "tranche", f"issue month no. {lead} of the series")
        summary = f"{label} no. {series}, tranche {lead}, before its first coupon"
        yield replace(reading(JgbForm.TRANCHE, summary, tranche, numbered), series=series, tranche=lead)
    if not 1 <= month <= 12:
        return
    month_name = MONTH_NAMES[month - 1]
    if year == 0 and (name is None or name.when_issued):
        summary = f"when-issued {label}, for issue in {month_name}"
        yield replace(reading(JgbForm.WHEN_ISSUED, summary, (4, "issue month", month_name)), month=month)
    if name is None:
        paid = f"{month_name} of a year ending in {year:02}"
        strip = reading(JgbForm.COUPON_STRIP, f"JGB coupon strip, paid in {paid}", (4, "payment", paid))
        yield replace(strip, month=month, year_digits=f"{year:02}")


def jgb_name_codes(product: JgbProduct, tenor: int | None, *, when_issued: bool = False) -> list[str]:
    kind = member(JgbProduct, product, "product")
    names = {code: n for code, n in JGB_NAMES.items() if n.product is kind and n.when_issued == when_issued}
    codes = [code for code, name in names.items() if name.tenor in (tenor, None)]
    if not codes:
        what = f"{'when-issued ' if when_issued else ''}{kind} JGBs"
        tenors = ", ".join(str(name.tenor) for name in names.values())
        raise InvalidTerms(
            f"{what} need a tenor of {tenors}" if tenors else f"no name code is known for {what}"
        )
    return codes


def build_jgb(
    series: int,
    *,
    tenor: int | None = None,
    product: JgbProduct = JgbProduct.COUPON,
    tranche: int | None = None,
) -> tuple[str, ...]:
    """A government bond's code. `tranche` gives the one that an old issue had until its first coupon."""
    product = member(JgbProduct, product, "product")
    names = jgb_name_codes(product, tenor)
    number = in_range(series, 1, 9999 if product is JgbProduct.BILL else 999, "series")
    if tranche is not None:
        if product is JgbProduct.BILL:
            raise InvalidTerms("a bill has no coupon, and so no tranche")
        number += 1000 * in_range(tranche, 1, 9, "tranche")
    return tuple(f"0{number:04}{name}" for name in names)


def build_principal_strip(series: int, tenor: int) -> tuple[str, ...]:
    """The code of a coupon JGB's principal strip, which keeps the last three digits of the series."""
    number = MARKED + in_range(
        in_range(series, 1, 9999, "series") % 1000, 1, 999, "series' last three digits"
    )
    return tuple(f"0{number}{name}" for name in jgb_name_codes(JgbProduct.COUPON, tenor))


def build_coupon_strip(payment: Month | str, name_code: str) -> tuple[str, ...]:
    """The code of a JGB coupon strip. The rules do not publish its name code, so you must know it."""
    paid, name = month_term(payment, "payment"), name_code_term(name_code)
    if issuer_of(name).kind is not IssuerClass.NATIONAL_GOVERNMENT or name in (*JGB_NAMES, BASKET_NAME_CODE):
        raise InvalidTerms(
            f"{name} is not a coupon strip's name code, which is below 0099 and no other JGB's"
        )
    return (f"0{paid.year % 100:02}{paid.month:02}{name}",)


def build_when_issued(tenor: int, month: int, *, product: JgbProduct = JgbProduct.COUPON) -> tuple[str, ...]:
    """The code under which a JGB trades before its issue in `month`, 1 to 12."""
    in_range(month, 1, 12, "month")
    return tuple(f"0{month:04}{name}" for name in jgb_name_codes(product, tenor, when_issued=True))
