"""Options on single stocks. Their specification is not to hand, so every rule here comes from real codes."""

from dataclasses import dataclass
from datetime import date

from ._contract import DerivativeReading, Right
from ._errors import InvalidCode
from ._fields import DIGITS, in_range, member, read_number
from ._month import MONTH_NAMES, Month, month_term
from ._reading import Evidence, Family, present, split
from ._stock import FIRST_COMPANY, check_name_code, issuer_term

RIGHT_OF_DIGIT = {"2": Right.PUT, "3": Right.CALL}

_FLEXIBLE = "7"
_FLEXIBLE_RIGHTS = {"5": Right.PUT, "6": None, "7": Right.PUT, "8": Right.CALL}  # 6 has not been seen.
_FIRST_MONTH = Month(2021, 1)
_CYCLE = 48
_SECOND_BLOCK = 50


@dataclass(frozen=True, slots=True, kw_only=True)
class StockOptionReading(DerivativeReading):
    """An option on the stock `underlying`. A regular one's serials come in a `block`, 1 or 2."""

    serial: int
    block: int | None = None


def read_stock_option(code: str, on: date | None) -> StockOptionReading:
    right = RIGHT_OF_DIGIT[code[0]]
    block, number = divmod(read_number(code, 2, 3, "month"), _SECOND_BLOCK)
    if not 1 <= number <= _CYCLE:
        raise InvalidCode(code, 2, f"a stock option's month is 01 to 48 or 51 to 98, not {code[1:3]}")
    serial = read_number(code, 4, 5, "serial")
    stock = check_name_code(code, 6)
    contract, note = _contract(_FIRST_MONTH + (number - 1), on)
    label = str(contract or f"{MONTH_NAMES[(number - 1) % 12]} of an unknown year")
    return StockOptionReading(
        family=Family.STOCK_OPTION,
        code=code,
        summary=f"{right} on stock {stock}, {label}",
        evidence=Evidence.OBSERVED,
        parts=split(
            code,
            (1, "kind", f"{right} on a single stock"),
            (2, "month", label + ("; plus 50 for a second block of serials" if block else "")),
            (2, "serial", f"no. {serial} in order of listing"),
            (4, "underlying", f"stock {stock}"),
        ),
        notes=(note, "The serial is not the strike; only a listing gives that."),
        right=right,
        underlying=stock,
        contract=contract,
        serial=serial,
        block=block + 1,
    )


def _contract(example: Month, on: date | None) -> tuple[Month | None, str]:
    if on is None:
        return None, f"Codes repeat every four years, as {example} and {example + _CYCLE}: give a date."
    # Real contracts are listed less than a year ahead, so the nearest one is meant, even if it has ended.
    ahead = (example - Month.of(on) + _CYCLE // 2) % _CYCLE - _CYCLE // 2
    contract = Month.of(on) + ahead
    if ahead < 0:
        return contract, f"This contract had ended by {on}. The code returns for {contract + _CYCLE}."
    return (
        contract,
        f"Codes repeat every four years: {contract.year} assumes that this one was listed on {on}.",
    )


def read_flexible_stock_option(code: str) -> list[StockOptionReading]:
    """No reading, rather than an error, for a code of another shape: bonds share the leading digit."""
    if code[0] != _FLEXIBLE or code[1] not in _FLEXIBLE_RIGHTS or not DIGITS.issuperset(code[2:5]):
        return []
    if code[5:] < FIRST_COMPANY:
        return []
    right, serial, stock = _FLEXIBLE_RIGHTS[code[1]], int(code[2:5]), check_name_code(code, 6)
    reading = StockOptionReading(
        family=Family.FLEXIBLE_STOCK_OPTION,
        code=code,
        summary=f"flexible {right or 'option'} on stock {stock}",
        evidence=Evidence.OBSERVED if right else Evidence.INFERRED,
        parts=split(
            code,
            (1, "kind", "flexible contract"),
            (1, "type", f"{right or 'option'} on a single stock"),
            (3, "serial", f"no. {serial}; serials are reused"),
            (4, "underlying", f"stock {stock}"),
        ),
        notes=present(
            "Only a listing gives the expiry and strike.",
            None if right else "Type 6 has not been seen in real codes, so its right is unknown.",
        ),
        right=right,
        underlying=stock,
        serial=serial,
    )
    return [reading]


def build_stock_option(
    stock: str, right: Right, contract: Month | str, *, serial: int | None = None, block: int | None = None
) -> tuple[str, ...]:
    """A stock option's candidate codes in order of listing: all 198, unless `serial` or `block` is given."""
    name, side = issuer_term(stock), member(Right, right, "right")
    digit = next(digit for digit, known in RIGHT_OF_DIGIT.items() if known is side)
    number = (month_term(contract, "contract") - _FIRST_MONTH) % _CYCLE + 1
    serials = range(1, 100) if serial is None else [in_range(serial, 1, 99, "serial")]
    blocks = [1, 2] if block is None else [in_range(block, 1, 2, "block")]
    return tuple(f"{digit}{number + _SECOND_BLOCK * (b - 1):02}{s:02}{name}" for b in blocks for s in serials)


def build_flexible_stock_option(stock: str, right: Right, serial: int) -> tuple[str, ...]:
    """A flexible stock option's candidate codes: puts have been seen with two type digits."""
    name, side = issuer_term(stock), member(Right, right, "right")
    in_range(serial, 1, 999, "serial")
    return tuple(f"{_FLEXIBLE}{digit}{serial:03}{name}" for digit, r in _FLEXIBLE_RIGHTS.items() if r is side)
