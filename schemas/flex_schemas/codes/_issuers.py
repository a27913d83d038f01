"""Bond name codes below 1300. The committee does not publish their frames, so these are the known values."""

from enum import StrEnum
from typing import NamedTuple

from ._errors import InvalidTerms
from ._fields import DIGITS
from ._reading import Evidence
from ._stock import FIRST_COMPANY, issuer_term
from ._typed import tidy


class IssuerClass(StrEnum):
    """Who stands behind a bond's name code."""

    COMPANY = "company"
    NATIONAL_GOVERNMENT = "national_government"
    LOCAL_GOVERNMENT = "local_government"
    BANK_DEBENTURE = "bank_debenture"
    PRIVATE_PLACEMENT = "private_placement"
    OTHER = "other"


class JgbProduct(StrEnum):
    """The kind of government debt that a name code stands for."""

    COUPON = "coupon"
    BILL = "bill"
    INFLATION_INDEXED = "inflation_indexed"
    GX = "gx"


class JgbName(NamedTuple):
    product: JgbProduct
    tenor: int | None
    evidence: Evidence
    when_issued: bool = False

    @property
    def label(self) -> str:
        return (f"{self.tenor}-year " if self.tenor else "") + _PRODUCT_NAMES[self.product]


class Issuer(NamedTuple):
    """`shared` name codes serve several issuers, and the committee numbers their bonds."""

    kind: IssuerClass
    label: str
    evidence: Evidence = Evidence.SPECIFICATION
    shared: bool = False


_PRODUCT_NAMES = {
    JgbProduct.COUPON: "JGB",
    JgbProduct.BILL: "Treasury discount bill",
    JgbProduct.INFLATION_INDEXED: "inflation-indexed JGB",
    JgbProduct.GX: "climate transition (GX) JGB",
}
BASKET_NAME_CODE = "0099"
JGB_NAMES = {
    "0042": JgbName(JgbProduct.COUPON, 2, Evidence.OBSERVED),
    "0044": JgbName(JgbProduct.COUPON, 4, Evidence.REPORTED),
    "0045": JgbName(JgbProduct.COUPON, 5, Evidence.OBSERVED),
    "0061": JgbName(JgbProduct.COUPON, 6, Evidence.REPORTED),
    "0067": JgbName(JgbProduct.COUPON, 10, Evidence.SPECIFICATION),
    "0069": JgbName(JgbProduct.COUPON, 20, Evidence.OBSERVED),
    "0068": JgbName(JgbProduct.COUPON, 30, Evidence.OBSERVED),
    "0054": JgbName(JgbProduct.COUPON, 40, Evidence.OBSERVED),
    "0032": JgbName(JgbProduct.COUPON, 2, Evidence.SPECIFICATION, when_issued=True),
    "0037": JgbName(JgbProduct.COUPON, 10, Evidence.SPECIFICATION, when_issued=True),
    "0074": JgbName(JgbProduct.BILL, None, Evidence.REPORTED),
    # Public sources disagree on which of these two is the inflation-indexed bond.
    "0083": JgbName(JgbProduct.INFLATION_INDEXED, None, Evidence.REPORTED),
    "0046": JgbName(JgbProduct.INFLATION_INDEXED, None, Evidence.REPORTED),
    "0057": JgbName(JgbProduct.GX, 5, Evidence.REPORTED),
    "0058": JgbName(JgbProduct.GX, 10, Evidence.REPORTED),
    "0027": JgbName(JgbProduct.GX, 5, Evidence.REPORTED, when_issued=True),
}
_LOCAL = IssuerClass.LOCAL_GOVERNMENT
ISSUERS = {
    "0100": Issuer(_LOCAL, "Tokyo Metropolis"),
    "0128": Issuer(_LOCAL, "local governments issuing jointly", shared=True),
    "0129": Issuer(_LOCAL, "joint local issuers, such as Hyogo with its cities and towns", shared=True),
    "0130": Issuer(_LOCAL, "one of several local governments, such as Shinagawa or Adachi", shared=True),
    "0137": Issuer(_LOCAL, "one of several local governments, such as Nagasaki Prefecture", shared=True),
    "0799": Issuer(IssuerClass.PRIVATE_PLACEMENT, "a private placer on a professional market", shared=True),
    "0952": Issuer(IssuerClass.BANK_DEBENTURE, "Shoko Chukin Bank (5-year debentures)"),
}
_FRAMES = {
    "00": Issuer(IssuerClass.NATIONAL_GOVERNMENT, "probably the national government", Evidence.INFERRED),
    "01": Issuer(_LOCAL, "an unknown issuer, probably a local government", Evidence.INFERRED),
}
_OTHER = Issuer(IssuerClass.OTHER, "an unknown issuer, probably not a company", Evidence.INFERRED)


def issuer_of(name_code: str) -> Issuer:
    if name_code >= FIRST_COMPANY:
        return Issuer(IssuerClass.COMPANY, f"the company with stock code {name_code}")
    return ISSUERS.get(name_code) or _FRAMES.get(name_code[:2], _OTHER)


def name_code_term(text: str) -> str:
    """A builder's issuer: a stock code, or the four digits of an issuer that is not a company."""
    code = tidy(text).code
    if code.startswith("0") or len(code) < 4:
        if len(code) != 4 or not DIGITS.issuperset(code):
            raise InvalidTerms(f"a name code has four characters, such as 7203 or 0100, not {text!r}")
        return code
    return issuer_term(text)
