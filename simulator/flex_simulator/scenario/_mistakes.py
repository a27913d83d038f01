"""Says what is wrong with a scenario or a request, in the words of whoever wrote it."""

import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from flex_schemas.errors import FlexError

_LONGEST_SHOWN = 40
#: By the start of pydantic's name for a fault, where its own words speak of Python.
_WANTED = {
    ("model_", "dict_", "mapping_"): "a table of keys",
    ("tuple_",): "a list, in square brackets",
    ("int_type", "int_parsing", "int_from_float"): "a whole number",
    ("float_", "decimal_type", "decimal_parsing", "finite_number"): "a number",
    ("bool_",): "true or false",
    ("string_type", "string_unicode"): "text, in quotation marks",
    ("path_",): "a file's name, in quotation marks",
    ("time_",): "a time of day, such as 09:00:00",
    ("date_",): "a date, such as 2026-01-05",
}


class Mistake(FlexError):
    """Something that cannot be done as it was asked. `key` is the key or argument at fault."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key

    def __reduce__(self) -> tuple[type["Mistake"], tuple[str, str]]:
        return type(self), (self.key, str(self))


def did_you_mean(word: object, known: Iterable[str]) -> str:
    """The end of a message about a word that is not known: nothing, unless it is a near miss."""
    names = {name.lower(): name for name in known}
    near = get_close_matches(str(word)[:_LONGEST_SHOWN].lower(), names, n=1)
    return "".join(f"; did you mean {names[name]}?" for name in near)


def mistakes(error: ValidationError, root: Any) -> list[Mistake]:
    """Each as `faults[2].rate: ...`, counting tables from 1. `root` is the type that was validated."""
    # A list all of whose entries are bad is also "too short", which is no help.
    problems = [problem for problem in error.errors() if problem["type"] != "too_short"] or error.errors()
    # A key that is missing because it is misspelt is best reported as misspelt.
    problems.sort(key=lambda problem: problem["type"] == "missing")
    return [_explain(problem, _models(root)) for problem in problems]


def _models(annotation: Any) -> list[type[BaseModel]]:
    """The tables that a value of a type can be, or be a list of."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for part in get_args(annotation) for model in _models(part)]


def kind_of(model: type[BaseModel]) -> str:
    return str(get_args(model.model_fields["kind"].annotation)[0])


def _explain(problem: ErrorDetails, models: list[type[BaseModel]]) -> Mistake:
    place: list[str | int] = []
    kind, known = "", set[str]()
    for step in problem["loc"]:
        if len(models) > 1 and isinstance(step, str):
            kind, models = step, [model for model in models if kind_of(model) == step]
            continue
        place.append(step)
        if models and isinstance(step, str):
            fields = models[0].model_fields
            known, models = set(fields), _models(fields[step].annotation) if step in fields else []
    name, given = problem["type"], problem["input"]
    if name.startswith("union_tag"):
        place.append("kind")
        given = given.get("kind") if isinstance(given, Mapping) else None
    if name == "extra_forbidden":
        message = (f"no such key in {kind}" if kind else "no such key") + did_you_mean(place[-1], known)
    elif name in ("missing", "union_tag_not_found"):
        message = "is required"
    elif name == "union_tag_invalid":
        message = _not_one_of(given, [kind_of(model) for model in models])
    elif name in ("enum", "literal_error") and (
        choices := re.findall("'([^']*)'", problem["ctx"]["expected"])
    ):
        message = _not_one_of(given, [choice for choice in choices if choice != "UNKNOWN"])
    elif name == "literal_error" and given == problem["ctx"]["expected"]:
        message = f"should be the number {given}, with no quotes"
    elif name == "tuple_type" and models:
        message = f"write each as a table headed [[{place[0]}]]"
    else:
        wanted = (f"should be {words}" for starts, words in _WANTED.items() if name.startswith(starts))
        message = next(wanted, re.sub("^(Value error,|Decimal input|String|Tuple) ", "", problem["msg"]))
    key = "".join(
        f"[{part + 1}]" if isinstance(part, int) else f".{part[:_LONGEST_SHOWN]}" for part in place
    )[1:]
    return Mistake(key, f"{key}: {message}" if key else message)


def _not_one_of(given: object, choices: list[str]) -> str:
    shown = repr(str(given)[:_LONGEST_SHOWN]) if isinstance(given, str | int | float) else "that"
    return f"{shown} is not one of {', '.join(map(repr, choices))}{did_you_mean(given, choices)}"
