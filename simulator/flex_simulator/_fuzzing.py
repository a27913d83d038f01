"""Values for scapy's `fuzz`. They come from `random`, as scapy's own do, so seeding that repeats a run."""

import random
from datetime import date, timedelta
from decimal import Decimal
from string import ascii_uppercase, digits
from typing import Any

from scapy.volatile import VolatileValue

from flex_schemas.wire import fields
from flex_schemas.wire.layouts import DC1, DC2, DC3, ENVELOPE

_SHARE_OF_JUNK = 0.05
_NO_DELIMITER = bytes(byte for byte in range(256) if byte not in DC1 + DC2 + DC3)
_CHARACTERS = "トヨタ自ソ表髙㈱ｿﾆｰＭ－A1 "


class RandomValue(VolatileValue[Any]):
    """Mostly a value of a field's kind, and sometimes any bytes of its width that leave the frame whole."""

    def __init__(self, declared: fields.Field) -> None:
        self._declared = declared

    def _fix(self) -> Any:
        width = self._declared.width
        if self._declared not in ENVELOPE and random.random() < _SHARE_OF_JUNK:
            return bytes(random.choices(_NO_DELIMITER, k=width))
        match self._declared:
            case fields.Number():
                return random.randrange(10 ** random.randint(1, width))
            case fields.Day():
                return date(2000, 1, 1) + timedelta(random.randrange(36_500))
            case fields.Price():
                return Decimal(random.randrange(10 ** random.randint(1, 10))).scaleb(-random.randint(0, 4))
            case fields.Coded(table=table):
                return random.choice(list(table))
            case fields.Name():
                return _text(_CHARACTERS, random.randint(1, width))
            case fields.Code():
                return _text(digits, 3) + _text(digits + ascii_uppercase, 1)
            case fields.Isin():
                return "1JP" + _text(digits, 10)
            case fields.Indices():
                return _text(" 1", width)
            case fields.Text(meanings=known) if known:
                return random.choice(list(known)).code
            case fields.Text():
                return _text(digits, width)
        return f"{random.randrange(24):02}{random.randrange(60):02}{random.randrange(60):02}"


def _text(characters: str, length: int) -> str:
    return "".join(random.choices(characters, k=length))
