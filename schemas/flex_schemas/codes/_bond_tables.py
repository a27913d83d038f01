"""The February 2024 tables for a bond's series field. The April 2025 draft removes them all."""

from enum import StrEnum


class DebentureKind(StrEnum):
    """A bank debenture's kind. Five-year ones are boshu, for institutions, or uridashi, for individuals."""

    INTEREST_BEARING = "interest_bearing"
    DISCOUNT = "discount"
    BOSHU = "boshu"
    URIDASHI = "uridashi"


# An interest-bearing debenture has no one digit: its digit is the tenor.
DEBENTURE_DIGITS = {DebentureKind.DISCOUNT: 1, DebentureKind.BOSHU: 1, DebentureKind.URIDASHI: 2}
DEBENTURE_TENORS = (1, 2, 3)
FIVE_YEAR_DEBENTURES = (DebentureKind.BOSHU, DebentureKind.URIDASHI)

_IROHA = "いろはにほへとちりぬるをわかよたれそつねならむうゐのおくやまけふこえてあさきゆめみしゑひもせすん"
SYMBOLS = {
    **dict(enumerate(_IROHA, 1)),
    **dict(enumerate("ABCDEFGHIJKLMNOPQRSTUVWXYZ", 51)),
    **dict(enumerate("甲乙丙", 81)),
}
OTHER_SYMBOLS = range(80, 100)

FOREIGN_TYPES = {
    10: "yen",
    13: "special yen",
    14: "yen subordinated",
    15: "special yen subordinated",
    16: "yen floating-rate",
    17: "yen asset-backed",
    20: "JPY/USD dual",
    21: "JPY/USD reverse dual",
    22: "JPY/AUD dual",
    23: "JPY/AUD reverse dual",
    24: "JPY/CAD dual",
    25: "JPY/CAD reverse dual",
    26: "JPY/EUR dual",
    27: "JPY/EUR reverse dual",
    30: "special JPY/AUD dual",
    31: "special JPY/AUD reverse dual",
    32: "JPY/NZD dual",
    34: "JPY/AUD dual with yen redemption clause",
    50: "USD",
    51: "AUD",
    52: "CAD",
    53: "USD collateralised",
    54: "USD exchangeable",
    55: "USD/AUD dual",
    56: "USD/AUD reverse dual",
    57: "EUR",
    60: "other",
}
