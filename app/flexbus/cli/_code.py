"""`flexbus code`: explain identification codes, or build them from terms."""

import json
import re
import sys
import unicodedata
from collections.abc import Iterable
from datetime import date, datetime
from decimal import Decimal
from typing import Annotated

import typer

from flex_schemas.codes import InvalidCode, explain
from flex_schemas.errors import FlexError
from flex_schemas.jst import JST

from ._code_text import show_explanation, show_invalid
from ._code_words import Entry, split_words
from ._options import Json, parse_day

_SOME_INVALID = 1
_PRICE = re.compile(r"([0-9]+|[0-9]{1,3}(,[0-9]{3})+)(\.[0-9]+)?")


def command(
    words: Annotated[
        list[str] | None,
        typer.Argument(metavar="CODE", help="Codes; none or - reads standard input.", show_default=False),
    ] = None,
    on: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM-DD", help="A day on which a derivative was listed. [default: today]"),
    ] = None,
    near: Annotated[
        str | None, typer.Option(metavar="PRICE", help="Keep only the strike on either side of this price.")
    ] = None,
    column: Annotated[
        str | None,
        typer.Option(metavar="HEADING|NUMBER", help="The column to read, if standard input is a table."),
    ] = None,
    build: Annotated[
        str | None,
        typer.Option(
            metavar="KIND", help="Build codes from TERM=VALUE arguments. `--build list` names them."
        ),
    ] = None,
    underlyings: Annotated[
        bool, typer.Option("--underlyings", help="List the underlyings of futures and options.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Explain the codes of Japanese stocks, bonds, futures and options, and ISINs, position by position.

    Every reading is shown, with what the code cannot tell. Valid means well formed, not issued.
    Exit status: 0 if all codes are valid, 1 if any is not, 2 for unusable input.

    \b
    Examples:
      flexbus code 130A 003820067 JP3633400001
      flexbus code 141336726 --on 2026-07-01 --near 57000
      flexbus code --json < positions.csv
      flexbus code --build option underlying=18 right=put contract=2026-09 strike=30000
    """
    words = words or []
    explaining = any(option is not None for option in (on, near, column))
    if underlyings:
        if words or explaining or build is not None:
            raise FlexError("--underlyings takes no codes, and no option but --json")
        from flex_schemas.codes import UNDERLYING_NAMES

        for code, name in UNDERLYING_NAMES.items():
            print(json.dumps({"underlying": code, "underlying_name": name}) if as_json else f"{code}  {name}")
    elif build is not None:
        if explaining:
            raise FlexError("--on, --near and --column are for explaining codes, not for --build")
        from ._code_terms import build_codes

        build_codes(build, words, as_json)
    else:
        day = parse_day(on, "--on") or datetime.now(JST).date()
        price = None if near is None else _parse_price(near)
        if not _explain_all(_entries(words, column), day, price, as_json):
            raise typer.Exit(_SOME_INVALID)


def _parse_price(text: str) -> Decimal:
    plain = unicodedata.normalize("NFKC", text).strip()
    if not _PRICE.fullmatch(plain):
        raise FlexError(f"--near: {text!r} is not a price, such as 38250 or 135.75")
    return Decimal(plain.replace(",", ""))


def _entries(words: list[str], column: str | None) -> list[Entry]:
    if not words and (sys.stdin is None or sys.stdin.isatty()):
        raise FlexError("give some codes, or pipe them in; for example: flexbus code 7203")
    if column is not None and words and "-" not in words:
        raise FlexError("--column is for a table on standard input")
    entries = []
    for word in words or ["-"]:
        if word == "-":
            if sys.stdin is None:
                raise FlexError("- reads standard input, which is closed; pipe the codes in, or leave it out")
            from ._code_input import read_entries

            entries += read_entries(sys.stdin.buffer, column)
        else:
            entries += [Entry(text) for text in split_words(word)]
    return entries


def _explain_all(entries: Iterable[Entry], on: date, near: Decimal | None, as_json: bool) -> bool:
    count = invalid = 0
    for count, (text, line) in enumerate(entries, 1):
        gap = "\n" if count > 1 else ""
        try:
            explanation = explain(text, on, near)
        except InvalidCode as error:
            invalid += 1
            record = {"input": text, **error.to_json(), "line": line}
            print(json.dumps(record) if as_json else gap + show_invalid(error, line))
        else:
            print(json.dumps(explanation.to_json()) if as_json else gap + show_explanation(explanation))
    if invalid and count > 1:
        sys.stdout.flush()
        print(f"{invalid:,} of {count:,} codes {'is' if invalid == 1 else 'are'} invalid", file=sys.stderr)
    return not invalid
