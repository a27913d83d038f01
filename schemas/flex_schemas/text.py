"""Text from the feed or a user, made safe to show and easy to match."""

import unicodedata

__all__ = ["fold", "printable"]

_HIRAGANA_TO_KATAKANA = {point: point + 0x60 for point in range(0x3041, 0x3097)}
_DASHES = dict.fromkeys(map(ord, "−‐―–—"), "-") | {ord("〜"): "~"}


def printable(text: str) -> str:
    """The text with control and direction characters spelt out, so that a terminal obeys none of them."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\u3000" else ascii(c)[1:-1] for c in text)


def fold(text: str) -> str:
    """A form for searching, in which width, case and the kind of kana make no difference."""
    return unicodedata.normalize("NFKC", text).casefold().translate(_HIRAGANA_TO_KATAKANA).translate(_DASHES)
