"""A quick test that a frame would decode, derived from the layouts, for callers that need no values."""

import re

from flex_schemas.wire import layouts
from flex_schemas.wire.fields import Code, Day, Field, Number, Price

__all__ = ["is_plainly_sound"]

_FREE = r"[^\x11\x13]"
# 29 February is left to `decode`.
_DAY = r"2[01]\d\d(?:(?:0[1-9]|1[0-2])(?:0[1-9]|1\d|2[0-8])|(?:0[13-9]|1[0-2])(?:29|30)|(?:0[13578]|1[02])31)"


def _right_aligned(width: int, least: int) -> str:
    spellings = (rf" {{{width - digits}}}\d{{{digits}}}" for digits in range(width, least - 1, -1))
    return f"(?:{'|'.join(spellings)})"


def _field_pattern(field: Field) -> str:
    match field:
        case Number():
            return _right_aligned(field.width, 0)
        case Day():
            return _DAY
        case Price():
            return f"(?:[0-4]{_right_aligned(field.width - 2, 1)}[+-]| {{{field.width}}})"
        case Code():
            return f"(?! {{{field.width}}})[ -~]{{{field.width}}}"
    raise TypeError(f"no pattern for the strict field {field.name}")


def _span_pattern(fields: tuple[Field, ...], start: int, end: int) -> str:
    parts = []
    for field in sorted((field for field in fields if field.strict), key=lambda field: field.offset):
        parts += [f"{_FREE}{{{field.offset - start}}}", _field_pattern(field)]
        start = field.offset + field.width
    return "".join(parts) + f"{_FREE}{{{end - start}}}"


def _frame_pattern(layout: layouts.TagLayout) -> str:
    control = layout.tag == "LC"
    types = layouts.CONTROL_TYPES if control else (layouts.SCHEDULED, layouts.UNSCHEDULED)
    subject = _span_pattern(
        () if control else layouts.SUBJECT, layouts.SUBJECT[0].offset, layouts.HEADER_SIZE - 1
    )
    tag = layout.tag + _span_pattern(layout.fields, len(layout.tag), layout.size)
    return rf"(?:{'|'.join(map(str, types))}){subject}\x12{tag}\x11"


# The two layouts of II have the same strict fields, so one pattern serves for each size.
_BY_SIZE = {
    layouts.HEADER_SIZE + layout.size + 1: re.compile(_frame_pattern(layout).encode()).fullmatch
    for layout in layouts.TAG_LAYOUTS
}
_TYPE_OFFSET = layouts.ENVELOPE[-1].offset


def is_plainly_sound(frame: bytes) -> bool:
    """True only if a frame with a sound length, group and sequence is one known tag that decodes.

    False says nothing: ask `decode`.
    """
    match = _BY_SIZE.get(len(frame))
    return match is not None and match(frame, _TYPE_OFFSET) is not None
