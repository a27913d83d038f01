"""An option's two strike digits: floor(strike / divisor) mod 100. Many strikes share them."""

from datetime import date
from decimal import Decimal, InvalidOperation
from typing import NamedTuple

from ._errors import InvalidTerms
from ._reading import Evidence

_LOWEST_PRICE = Decimal("0.0001")
_HIGHEST_PRICE = Decimal(10**10)


class StrikeGrid(NamedTuple):
    """A product's strike rule.

    `step` is the finest seen between real strikes. `ceiling` only ends the list of candidates when no
    price is given: it lies well above every strike seen. Series set before `since` followed another rule.
    """

    divisor: Decimal
    step: Decimal
    ceiling: Decimal
    evidence: Evidence
    since: date | None = None

    @property
    def period(self) -> Decimal:
        """The distance between strikes that share their digits."""
        return self.divisor * 100

    def digits(self, strike: Decimal) -> int:
        """The two digits that a code keeps of a strike."""
        return int(strike // self.divisor) % 100

    def candidates(self, digits: int, near: Decimal | None) -> tuple[Decimal, ...]:
        """All strikes with these digits, ascending; or the one on each side of `near`, the nearer first."""
        # Each step is at least the divisor and divides the period, so a period holds one strike at most.
        whole, rest = divmod(digits * self.divisor, self.step)
        lowest = (whole + bool(rest)) * self.step
        if self.digits(lowest) != digits:
            return ()
        lowest = lowest or self.period
        if near is None:
            rounds = list(range(int((self.ceiling - lowest) // self.period) + 1))
        else:
            below, over = divmod(max(near - lowest, Decimal(0)), self.period)
            rounds = [int(below), int(below) + 1] if over else [int(below)]
            if over * 2 > self.period:
                rounds.reverse()
        return tuple(plain(lowest + n * self.period) for n in rounds)


def plain(price: Decimal) -> Decimal:
    """The price with neither trailing zeros nor an exponent."""
    return Decimal(f"{price.normalize():f}")


def price_term(value: Decimal | int | str, term: str) -> Decimal:
    """A price as an exact decimal. Text may have commas between thousands."""
    text = str(value).strip()
    whole, point, fraction = text.partition(".")
    if all(len(group) == 3 for group in whole.split(",")[1:]):
        text = whole.replace(",", "") + point + fraction
    try:
        price = Decimal(text)
        if _LOWEST_PRICE <= price < _HIGHEST_PRICE:
            return price
    except InvalidOperation:
        pass
    raise InvalidTerms(f"the {term} must be a positive price, such as 38250 or 135.75, not {str(value)!r}")
