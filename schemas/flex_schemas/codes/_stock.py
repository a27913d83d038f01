"""Stock codes: a four-character name code, then a reserved digit for anything but common stock."""

from dataclasses import dataclass
from enum import StrEnum

from ._errors import InvalidCode, InvalidTerms
from ._fields import DIGITS, LETTERS, in_range, member
from ._reading import Evidence, Family, Reading, present, split
from ._typed import tidy


class ShareClass(StrEnum):
    """What a stock code's reserved digit says."""

    COMMON = "common"
    NEW_STOCK = "new_stock"
    SECOND_NEW_STOCK = "second_new_stock"
    CLASS_STOCK = "class_stock"
    SUBSCRIPTION_WARRANT = "subscription_warrant"
    UNKNOWN = "UNKNOWN"


FIRST_COMPANY = "1300"

# The digits of each class, in the order in which they are handed out.
_RESERVED_DIGITS = {
    ShareClass.COMMON: "0",
    ShareClass.NEW_STOCK: "1",
    ShareClass.SECOND_NEW_STOCK: "2",
    ShareClass.CLASS_STOCK: "567834",
    ShareClass.SUBSCRIPTION_WARRANT: "9",
}
_CLASS_OF_DIGIT = {digit: kind for kind, digits in _RESERVED_DIGITS.items() for digit in digits}
_CAVEATS = {
    ShareClass.COMMON: "ETFs, REITs and ETNs are coded like common stock; only a listing tells them apart.",
    ShareClass.CLASS_STOCK: "The digit does not say which kind of class stock this is.",
}
_NAME_LETTERS = "ACDFGHJKLMNPRSTUWXY"
_NAME_CHARACTERS = DIGITS | frozenset(_NAME_LETTERS)

# Letter codes are handed out in two rounds: 130A to 999Y, then 1A00 to 9Y99.
_FIRST_ROUND = range(130, 1000)
_SECOND_ROUND = range(100, 1000)
_FIRST_ROUND_SIZE = len(_FIRST_ROUND) * len(_NAME_LETTERS)
_LETTER_CODES = _FIRST_ROUND_SIZE + len(_SECOND_ROUND) * len(_NAME_LETTERS)


@dataclass(frozen=True, slots=True, kw_only=True)
class StockReading(Reading):
    """A stock. `letter_ordinal` is its name code's place among letter codes, from 0 for 130A."""

    issuer_code: str
    share_class: ShareClass
    short_code: str
    long_code: str
    letter_ordinal: int | None


def check_name_code(code: str, first: int) -> str:
    """The stock name code that starts at position `first` of a code."""
    name = code[first - 1 : first + 3]
    if name[0] == "0":
        raise InvalidCode(code, first, "a stock's name code starts with 1 to 9, not 0")
    for offset, character in enumerate(name):
        if character in (_NAME_CHARACTERS if offset % 2 else DIGITS):
            continue
        if character not in LETTERS:
            cause = f"{character!r} is not a digit or a capital letter"
        elif offset % 2:
            cause = f"stock codes never use the letter {character} (nor any of B E I O Q V Z)"
        else:
            cause = f"a stock's name code has a digit here, not {character!r}; letters go second or fourth"
        raise InvalidCode(code, first + offset, cause)
    return name


def share_class_of(code: str) -> ShareClass:
    """Check a whole stock code, and give its class."""
    if len(code) not in (4, 5):
        raise InvalidCode(code, None, f"a stock code has 4 or 5 characters, not {len(code)}")
    check_name_code(code, 1)
    share_class = _CLASS_OF_DIGIT.get(code[4:] or "0")
    if share_class is None:
        raise InvalidCode(code, 5, f"a stock's reserved code is a digit, not {code[4]!r}")
    return share_class


def normalise_stock_code(text: str) -> str:
    """A stock code however it was typed or saved, as 4 characters for common stock and 5 for the rest."""
    code = tidy(text).code
    return code[:4] if share_class_of(code) is ShareClass.COMMON else code


def issuer_term(text: str) -> str:
    """A builder's term that must be the code of a common stock."""
    try:
        code = normalise_stock_code(text)
    except InvalidCode as error:
        raise InvalidTerms(f"the stock code {error}") from error
    if len(code) != 4:
        raise InvalidTerms(f"give the issuer's 4-character code, {code[:4]}, not {code}")
    return code


def letter_code(ordinal: int) -> str:
    """The name code at a place in the order of assignment of letter codes: 0 is 130A, 870 is 130C."""
    in_range(ordinal, 0, _LETTER_CODES - 1, "ordinal of a letter code")
    if ordinal < _FIRST_ROUND_SIZE:
        letter, place = divmod(ordinal, len(_FIRST_ROUND))
        return f"{_FIRST_ROUND[place]}{_NAME_LETTERS[letter]}"
    letter, place = divmod(ordinal - _FIRST_ROUND_SIZE, len(_SECOND_ROUND))
    digits = str(_SECOND_ROUND[place])
    return digits[0] + _NAME_LETTERS[letter] + digits[1:]


def letter_ordinal(code: str) -> int | None:
    """The inverse of `letter_code`. None for a stock code that is not in the order, as 7203 or 9A7A."""
    share_class_of(code)
    second, fourth = code[1], code[3]
    if second in DIGITS and fourth in LETTERS and int(code[:3]) in _FIRST_ROUND:
        return _NAME_LETTERS.index(fourth) * len(_FIRST_ROUND) + _FIRST_ROUND.index(int(code[:3]))
    if second in LETTERS and fourth in DIGITS:
        place = _SECOND_ROUND.index(int(code[0] + code[2:4]))
        return _FIRST_ROUND_SIZE + _NAME_LETTERS.index(second) * len(_SECOND_ROUND) + place
    return None


def build_stock(issuer: str, share_class: ShareClass = ShareClass.COMMON) -> tuple[str, ...]:
    """An issuer's codes for a class of share. Class stock has six, in their usual order of use."""
    name = issuer_term(issuer)
    digits = _RESERVED_DIGITS[member(ShareClass, share_class, "share class")]
    return tuple(name + digit.strip("0") for digit in digits)


def read_stock(code: str) -> StockReading:
    share_class = share_class_of(code)
    name, digit, ordinal = code[:4], code[4:] or "0", letter_ordinal(code)
    kind = meaning = share_class.replace("_", " ")
    if share_class is ShareClass.COMMON:
        kind, meaning = "common stock", "common stock, in the 5-character spelling"
    elif share_class is ShareClass.CLASS_STOCK:
        meaning += f", usually the issuer's class no. {_RESERVED_DIGITS[share_class].index(digit) + 1}"
    issuer, doubt = _describe_name(name, ordinal)
    return StockReading(
        family=Family.STOCK,
        code=code,
        summary=f"{kind} of issuer {name}",
        evidence=Evidence.SPECIFICATION,
        parts=split(code, (4, "name code", issuer), (len(code) - 4, "reserved code", meaning)),
        notes=present(doubt, _CAVEATS.get(share_class)),
        issuer_code=name,
        share_class=share_class,
        short_code=name + digit.strip("0"),
        long_code=name + digit,
        letter_ordinal=ordinal,
    )


def _describe_name(name: str, ordinal: int | None) -> tuple[str, str | None]:
    if ordinal is not None:
        meaning = f"the issuer; letter code no. {ordinal + 1:,} in the reported order, which began in 2024"
        unreached = "Codes with a letter second come only after 999Y; the end of their order is inferred."
        return meaning, unreached if ordinal >= _FIRST_ROUND_SIZE else None
    if name[1] in LETTERS:
        return "the issuer", "Codes with two letters are well formed but held in reserve."
    if name < FIRST_COMPANY:
        return "the issuer", "Well formed, but assigned codes are reported to start at 1300 and 130A."
    return "the issuer", None
