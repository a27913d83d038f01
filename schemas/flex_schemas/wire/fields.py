"""The kinds of field that layouts are declared with. Each reads its bytes and writes them back.

A field that is `strict` makes its frame malformed when it cannot be read. Any other keeps the message,
and its odd value goes into `unknown_values`.
"""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from enum import StrEnum
from functools import cached_property, lru_cache
from typing import Any, ClassVar

from flex_schemas.records import Index

__all__ = [
    "Code",
    "Coded",
    "Day",
    "Evidence",
    "Field",
    "Indices",
    "Isin",
    "Name",
    "Number",
    "Price",
    "Serial",
    "Text",
]

Values = dict[str, Any]

_CP932 = codecs.lookup("cp932")
_PRICE_SCALE = 10_000
_PRICE_DIGITS = 14


class Evidence(StrEnum):
    """How well a fact about the wire is known."""

    SPEC = "spec"
    CORROBORATED = "corroborated"
    ONE_SOURCE = "one source"
    ASSUMED = "assumed"


def as_sent(raw: bytes) -> str:
    return raw.decode("latin-1").encode("unicode_escape").decode("ascii")


@dataclass(frozen=True)
class Field:
    """`width` bytes at `offset`, counted from the start of the tag, or of the frame for its header."""

    name: str
    offset: int
    width: int
    evidence: Evidence = Evidence.SPEC

    strict: ClassVar[bool] = False
    #: Nearly every issue has its own value, so remembering what the bytes meant would not pay.
    varies: ClassVar[bool] = False

    @property
    def attributes(self) -> tuple[str, ...]:
        """The attributes of the body that `write` needs."""
        return (self.name,)

    def read(self, raw: bytes, into: Values) -> None:
        """Add the attributes that the bytes give. Raises ValueError if the field is strict and wrong."""
        raise NotImplementedError

    def write(self, body: Any) -> bytes:
        """The bytes for a body's attributes. Raises ValueError if they cannot be spelt."""
        raise NotImplementedError

    def _flag(self, raw: bytes, into: Values) -> None:
        into["unknown_values"] = {**into.get("unknown_values", {}), self.name: as_sent(raw)}


@dataclass(frozen=True)
class Number(Field):
    """Right-aligned digits, padded with zeros or spaces. Blank is None."""

    pad: bytes = b"0"
    strict = True

    def read(self, raw: bytes, into: Values) -> None:
        digits = raw.lstrip(b" ")
        if digits and not digits.isdigit():
            raise ValueError("is not a number")
        into[self.name] = int(digits) if digits else None

    def write(self, body: Any) -> bytes:
        value = getattr(body, self.name)
        if value is not None and value < 0:
            raise ValueError("is negative")
        return b" " * self.width if value is None else (b"%d" % value).rjust(self.width, self.pad)


@dataclass(frozen=True)
class Serial(Number):
    """A number that differs in every message."""

    varies = True


@dataclass(frozen=True)
class Day(Field):
    """YYYYMMDD."""

    strict = True

    def read(self, raw: bytes, into: Values) -> None:
        try:
            if not (raw.isdigit() and b"1970" <= raw[:4] < b"2200"):
                raise ValueError
            into[self.name] = date(int(raw[:4]), int(raw[4:6]), int(raw[6:]))
        except ValueError:
            raise ValueError("is not a date") from None

    def write(self, body: Any) -> bytes:
        return f"{getattr(body, self.name):%Y%m%d}".encode()


@lru_cache(maxsize=1 << 13)
def _price(raw: bytes) -> Decimal | None:
    digits = raw[1:-1].lstrip(b" ")
    if digits.isdigit() and raw[0] in b"01234" and raw[-1] in b"+-":
        return Decimal(f"{chr(raw[-1])}{digits.decode()}e-4")
    if raw.strip(b" "):
        raise ValueError("is not a price")
    return None


@dataclass(frozen=True)
class Price(Field):
    """A unit flag, 14 digits with four implied decimals, and a sign. Blank is None.

    The flag only says how many decimals are always zero, so it never changes the value.
    """

    strict = True
    varies = True

    def read(self, raw: bytes, into: Values) -> None:
        into[self.name] = _price(raw)

    def write(self, body: Any) -> bytes:
        price = getattr(body, self.name)
        if price is None:
            return b" " * self.width
        numerator, denominator = price.as_integer_ratio()
        units, rest = divmod(abs(numerator) * _PRICE_SCALE, denominator)
        if rest:
            raise ValueError("has more than four decimals")
        zeros = 4
        while units % 10**zeros:
            zeros -= 1
        return b"%d%*d%b" % (zeros, _PRICE_DIGITS, units, b"-" if numerator < 0 else b"+")


@dataclass(frozen=True)
class Code(Field):
    """An issue code: visible ASCII, padded with spaces. Whether it is well-formed is for the rules."""

    strict = True
    varies = True

    def read(self, raw: bytes, into: Values) -> None:
        code = into[self.name] = raw.strip(b" ").decode("latin-1")
        if not (code and code.isascii() and code.isprintable()):
            raise ValueError("is not an issue code")

    def write(self, body: Any) -> bytes:
        code: bytes = getattr(body, self.name).encode("ascii")
        return (code + b" " if len(code) == 4 else code).rjust(self.width)  # a blank reserve character


@dataclass(frozen=True)
class Name(Field):
    """Code page 932, padded on the right. A name too long is cut between characters."""

    varies = True

    def read(self, raw: bytes, into: Values) -> None:
        name = _CP932.decode(raw, "replace")[0].rstrip("\u3000 ")
        into[self.name] = name
        into["name_damaged"] = "\ufffd" in name

    def write(self, body: Any) -> bytes:
        name: str = getattr(body, self.name) or ""
        while len(raw := name.encode("cp932")) > self.width:
            name = name[:-1]
        return raw.ljust(self.width)


@dataclass(frozen=True)
class Isin(Field):
    """A flag and twelve characters: with `1` a whole ISIN, with a blank only its inner nine."""

    varies = True

    def read(self, raw: bytes, into: Values) -> None:
        text = raw[1:].strip(b" ")
        if raw[0] not in b"1 ":
            self._flag(raw, into)
        elif text:
            into["isin" if raw[0] == ord("1") else "national_code"] = (
                text.decode() if text.isalnum() else as_sent(text)
            )

    def write(self, body: Any) -> bytes:
        text = f"1{body.isin}" if body.isin else f"   {body.national_code or ''}"
        return text.encode("ascii").ljust(self.width)


@dataclass(frozen=True)
class Text(Field):
    """A code kept as sent in `<name>_code`, with its meaning, if `meanings` are given, in `<name>`."""

    meanings: Any = None

    @property
    def attributes(self) -> tuple[str, ...]:
        return (f"{self.name}_code", self.name)

    @cached_property
    def _by_code(self) -> dict[str, Any]:
        return {known.code: known for known in reversed(self.meanings)}

    def read(self, raw: bytes, into: Values) -> None:
        if not raw.strip(b" "):
            return
        code = into[f"{self.name}_code"] = as_sent(raw)
        if self.meanings is not None:
            meaning = self._by_code.get(code)
            into[self.name] = meaning or self.meanings.UNKNOWN
            if meaning is None:
                self._flag(raw, into)

    def write(self, body: Any) -> bytes:
        code: str = getattr(body, f"{self.name}_code") or getattr(getattr(body, self.name), "code", "")
        return code.encode("ascii").ljust(self.width)


@dataclass(frozen=True, kw_only=True)
class Coded(Field):
    """Bytes looked up in a table, whose rows give one value for each of `sets` (by default, `name`).

    The first row is what an attribute left at None is written as. Of equal rows the first is written.
    """

    table: Mapping[bytes, Any]
    sets: tuple[str, ...] = ()

    @property
    def attributes(self) -> tuple[str, ...]:
        return self.sets or (self.name,)

    @cached_property
    def _rows(self) -> dict[bytes, tuple[Any, ...]]:
        return {raw: row if self.sets else (row,) for raw, row in self.table.items()}

    def read(self, raw: bytes, into: Values) -> None:
        row = self._rows.get(raw)
        if row is None:
            self._flag(raw, into)
            row = tuple(map(_unknown_like, list(self._rows.values())[-1]))
        into.update(zip(self.attributes, row, strict=True))

    def write(self, body: Any) -> bytes:
        if self.name in body.unknown_values:
            sent: str = body.unknown_values[self.name]
            return sent.encode("ascii").decode("unicode_escape").encode("latin-1")
        given = [getattr(body, name) for name in self.attributes]
        for raw, row in self._rows.items():
            if all(map(_fits, given, row)):
                return raw
        raise ValueError(f"has no spelling in this layout for {given}")


def _fits(given: Any, value: Any) -> bool:
    return given is None or (set(given) == set(value) if isinstance(value, tuple) else given == value)


def _unknown_like(value: Any) -> Any:
    if isinstance(value, tuple):
        return (_unknown_like(value[0]),)
    return getattr(type(value), "UNKNOWN", None)


@dataclass(frozen=True, kw_only=True)
class Indices(Field):
    """A row of flags, `1` or blank, by offset in the tag. Places not named are reserved."""

    places: Mapping[int, Index]

    def read(self, raw: bytes, into: Values) -> None:
        flags = {index: raw[place - self.offset] for place, index in self.places.items()}
        into[self.name] = tuple(index for index, flag in flags.items() if flag == ord("1"))
        if any(flag not in b"1 " for flag in flags.values()):
            self._flag(raw, into)

    def write(self, body: Any) -> bytes:
        members = set(getattr(body, self.name) or ())
        if members & _GROWTH:
            members |= _GROWTH  # one flag, which the two layouts name differently
        flagged = {place for place, index in self.places.items() if index in members}
        return b"".join(b"1" if self.offset + i in flagged else b" " for i in range(self.width))


_GROWTH = {Index.MOTHERS, Index.GROWTH_MARKET_250}
