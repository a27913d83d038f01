"""An explanation laid out for a terminal: a line for each field, its characters in their own columns."""

import shutil
from textwrap import wrap

from flex_schemas.codes import Evidence, Explanation, InvalidCode, Reading
from flex_schemas.text import printable

_WIDEST = 110
_LONGEST_ECHO = 40
_EVIDENCE = {
    Evidence.OBSERVED: "Rests on rules observed in real codes, not on a specification.",
    Evidence.REPORTED: "Rests on other public sources, not on the committee's specifications.",
    Evidence.INFERRED: "Rests in part on inference.",
}


def show_explanation(explanation: Explanation) -> str:
    readings, text = explanation.readings, explanation.text.strip()
    title = explanation.code + ("" if text == explanation.code else f" (given as {printable(text)})")
    if len(readings) == 1:
        lines = [f"{title}: {readings[0].summary}", *_reading(readings[0], "  ")]
    else:
        lines = [f"{title}: {len(readings)} readings"]
        for number, reading in enumerate(readings, 1):
            lines += [f"  {number}. {reading.summary}", *_reading(reading, "     ")]
    return "\n".join(lines + [line for note in explanation.notes for line in _fill("  - ", note)])


def show_invalid(error: InvalidCode, line: int | None) -> str:
    code = printable(error.code)
    shown = code if len(code) <= _LONGEST_ECHO else code[:_LONGEST_ECHO] + "..."
    lines = [f"{shown or '(blank)'}: invalid" + (f" (line {line})" if line else "")]
    # What comes before the first fault is ASCII, so the caret lines up.
    if error.position is not None and error.position <= _LONGEST_ECHO:
        lines.append(" " * (error.position - 1) + "^")
    return "\n".join(lines + _fill("  ", printable(error.problem)))


def _reading(reading: Reading, indent: str) -> list[str]:
    field_width = max(len(part.field) for part in reading.parts)
    lines = []
    for part in reading.parts:
        span = str(part.first) if part.first == part.last else f"{part.first}-{part.last}"
        characters = ("." * (part.first - 1) + part.text).ljust(len(reading.code), ".")
        lines += _fill(f"{indent}{span:<5} {characters}  {part.field:<{field_width}}  ", part.meaning)
    for note in (*reading.notes, _EVIDENCE.get(reading.evidence, "")):
        lines += _fill(f"{indent}- ", note)
    return lines


def _fill(lead: str, text: str) -> list[str]:
    """The text wrapped to the terminal, hanging from its lead."""
    room = max(min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST) - len(lead), 30)
    pieces = [piece for line in text.splitlines() for piece in wrap(line, room, break_on_hyphens=False)]
    return [(" " * len(lead) if number else lead) + piece for number, piece in enumerate(pieces)]
