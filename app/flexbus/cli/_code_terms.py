"""`flexbus code --build`: TERM=VALUE arguments, passed to the builder whose parameters have those names."""

import inspect
import json
import re
import sys
import unicodedata
from collections.abc import Callable
from enum import StrEnum
from typing import get_args

from flex_schemas import codes
from flex_schemas.errors import FlexError


def _letter_code(ordinal: int) -> tuple[str, ...]:
    return (codes.letter_code(ordinal),)


def _isin(first_eleven: str) -> tuple[str, ...]:
    return (codes.complete_isin(first_eleven.upper()),)


_BUILDERS: dict[str, Callable[..., tuple[str, ...]]] = {
    "stock": codes.build_stock,
    "letter-code": _letter_code,
    "bond": codes.build_bond,
    "numbered-bond": codes.build_numbered_bond,
    "debenture": codes.build_debenture,
    "foreign-bond": codes.build_foreign_bond,
    "jgb": codes.build_jgb,
    "principal-strip": codes.build_principal_strip,
    "coupon-strip": codes.build_coupon_strip,
    "when-issued": codes.build_when_issued,
    "basket": codes.build_basket,
    "covered-warrant": codes.build_covered_warrant,
    "future": codes.build_future,
    "spread": codes.build_spread,
    "rolling-spot": codes.build_rolling_spot,
    "option": codes.build_option,
    "flexible": codes.build_flexible,
    "stock-option": codes.build_stock_option,
    "flexible-stock-option": codes.build_flexible_stock_option,
    "isin": _isin,
    "jgb-isin": codes.build_jgb_isin,
}


def build_codes(kind: str, words: list[str], as_json: bool) -> None:
    """Print the candidate codes for some terms, or with the kind `list`, the terms that each kind takes."""
    kind = kind.lower().replace("_", "-")
    if kind == "list":
        for name in _BUILDERS:
            print(
                json.dumps({"kind": name, "terms": _usage(name)}) if as_json else f"{name:<23}{_usage(name)}"
            )
        return
    if kind not in _BUILDERS:
        raise FlexError(f"--build: no kind {kind!r}. The kinds are: {', '.join(_BUILDERS)}")
    candidates = _BUILDERS[kind](**_terms(kind, words))
    for code in candidates:
        print(json.dumps({"code": code, "kind": kind}) if as_json else code)
    count = "1 candidate" if len(candidates) == 1 else f"{len(candidates)} candidates"
    sys.stdout.flush()
    print(f"{count}. Only the code committee assigns codes: check against a listing.", file=sys.stderr)


def _parameters(kind: str) -> dict[str, inspect.Parameter]:
    return dict(inspect.signature(_BUILDERS[kind]).parameters)


def _usage(kind: str) -> str:
    terms = []
    for name, parameter in _parameters(kind).items():
        types = (parameter.annotation, *get_args(parameter.annotation))
        choices = [m.value for t in types if isinstance(t, type) and issubclass(t, StrEnum) for m in t]
        term = f"{name}={'|'.join(choice for choice in choices if choice != 'UNKNOWN')}"
        terms.append(term if parameter.default is parameter.empty else f"[{term}]")
    return " ".join(terms)


def _terms(kind: str, words: list[str]) -> dict[str, object]:
    parameters, terms = _parameters(kind), dict[str, object]()
    usage = f"--build {kind} takes: {_usage(kind)}"
    for word in words:
        name, equals, value = unicodedata.normalize("NFKC", word).partition("=")
        name = name.strip().lower().replace("-", "_")
        if not equals or name not in parameters:
            raise FlexError(f"{word!r} is not {'a term here' if equals else 'TERM=VALUE'}. {usage}")
        if name in terms:
            raise FlexError(f"{name} is given twice")
        terms[name] = _value(parameters[name], value.strip())
    missing = [name for name, p in parameters.items() if p.default is p.empty and name not in terms]
    if missing:
        raise FlexError(f"missing {', '.join(missing)}. {usage}")
    return terms


def _value(parameter: inspect.Parameter, text: str) -> object:
    """Builders read dates, prices and enums from text themselves; only counts and lists need converting."""
    if parameter.annotation in (int, int | None):
        if not re.fullmatch(r"[0-9]{1,9}", text):
            raise FlexError(f"{parameter.name}: {text!r} is not a whole number")
        return int(text)
    return text.replace(",", " ").split() if parameter.name == "components" else text
