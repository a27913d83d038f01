"""Reads part of a byte string. This is plain Python, which `_spans.pxd` types when it is compiled."""

from __future__ import annotations

_SPACE, _ZERO, _NINE = b" 09"


def cut(data: bytes, start: int, end: int) -> bytes:
    """`data[start:end]`, which must lie within it. Compiled, it makes no slice object."""
    if not 0 <= start <= end <= len(data):
        raise IndexError(f"bytes {start} to {end} of {len(data)}")
    characters = data
    return characters[start:end]


def number_in(data: bytes, start: int, end: int) -> int:
    """Up to 18 right-aligned digits, or -1."""
    while start < end and data[start] == _SPACE:
        start += 1
    if start == end:
        return -1
    value = 0
    for place in range(start, end):
        digit = data[place]
        if digit < _ZERO or digit > _NINE:
            return -1
        value = value * 10 + digit - _ZERO
    return value
