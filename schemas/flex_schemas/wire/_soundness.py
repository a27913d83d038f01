"""A quick test that a frame would decode, derived from the layouts, for callers that need no values.

This is plain Python, which `_soundness.pxd` types when it is compiled.
"""

from __future__ import annotations

from flex_schemas.wire import layouts
from flex_schemas.wire._spans import cut, number_in
from flex_schemas.wire.fields import Code, Day, Field, Number, Price

_NUMBER, _DAY, _PRICE, _CODE = range(4)
_KINDS = ((Number, _NUMBER), (Day, _DAY), (Price, _PRICE), (Code, _CODE))
_HEADER_SIZE = layouts.HEADER_SIZE
_TYPE_AT, _TYPE_END = layouts.ENVELOPE[-1].offset, layouts.SUBJECT[0].offset
_DC1, _DC2, _DC3 = layouts.DC1 + layouts.DC2 + layouts.DC3
_SPACE, _ZERO, _FOUR, _PLUS, _MINUS, _TILDE = b" 04+-~"
# 29 February is left to `decode`.
_DAYS_IN_MONTH = bytes([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


class _Check:
    """One strict field."""

    def __init__(self, field: Field, base: int) -> None:
        (self.kind,) = [kind for family, kind in _KINDS if isinstance(field, family)]
        self.start = base + field.offset
        self.end = self.start + field.width

    def passes(self, frame: bytes) -> bool:
        start, end = self.start, self.end
        if self.kind == _NUMBER:
            return number_in(frame, start, end) >= 0 or self._is_blank(frame)
        if self.kind == _PRICE:
            sign = frame[end - 1]
            if _ZERO <= frame[start] <= _FOUR and sign in (_PLUS, _MINUS):
                return number_in(frame, start + 1, end - 1) >= 0
            return self._is_blank(frame)
        if self.kind == _DAY:
            number = number_in(frame, start, end)
            month = number // 100 % 100
            return 20000000 < number < 22000000 and month <= 12 and 1 <= number % 100 <= _DAYS_IN_MONTH[month]
        for place in range(start, end):
            if not _SPACE <= frame[place] <= _TILDE:
                return False
        return not self._is_blank(frame)

    def _is_blank(self, frame: bytes) -> bool:
        start = self.start
        while start < self.end and frame[start] == _SPACE:
            start += 1
        return start == self.end


class _Shape:
    """What a frame with one tag of one size must be like, whichever of its layouts it has."""

    def __init__(self, tag: str, size: int) -> None:
        control = tag not in layouts.ISSUE_TAGS
        types = layouts.CONTROL_TYPES if control else (layouts.SCHEDULED, layouts.UNSCHEDULED)
        self.takes_type = bytes([number in types for number in range(1000)])
        self.first, self.second = tag.encode()
        alike = [layout for layout in layouts.TAG_LAYOUTS if (layout.tag, layout.size) == (tag, size)]
        strict = dict.fromkeys([field for layout in alike for field in layout.fields if field.strict])
        self.checks = [_Check(field, 0) for field in layouts.SUBJECT if field.strict and not control]
        self.checks += [_Check(field, _HEADER_SIZE) for field in strict]


#: By a frame's size, the shape of each tag that gives it that size.
_BY_SIZE: dict[int, list[_Shape]] = {}
for _tag, _size in dict.fromkeys([(layout.tag, layout.size) for layout in layouts.TAG_LAYOUTS]):
    _BY_SIZE.setdefault(_HEADER_SIZE + _size + 1, []).append(_Shape(_tag, _size))


def is_plainly_sound(frame: bytes) -> bool:
    """True only if a frame with a sound length, group and sequence is one known tag that decodes.

    False says nothing: ask `decode`.
    """
    last = len(frame) - 1
    shapes = _BY_SIZE.get(len(frame))
    if shapes is None or frame[_HEADER_SIZE - 1] != _DC2 or frame[last] != _DC1:
        return False
    for shape in shapes:
        if frame[_HEADER_SIZE] == shape.first and frame[_HEADER_SIZE + 1] == shape.second:
            break
    else:
        return False
    kind = number_in(frame, _TYPE_AT, _TYPE_END)
    if kind < 0 or not shape.takes_type[kind]:
        return False
    inside = cut(frame, _TYPE_END, last)
    if _DC1 in inside or _DC3 in inside:
        return False
    for check in shape.checks:  # noqa: SIM110 - a generator would not compile to a loop
        if not check.passes(frame):
            return False
    return True
