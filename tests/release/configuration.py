"""Commands and their flags, variables, the keys of settings and scenarios, and the pytest plugin."""

import io
import os
import re
import tempfile
from contextlib import chdir, redirect_stdout
from unittest.mock import patch

import pytest
import typer

from flex_schemas.errors import FlexError
from flex_simulator import Scenario
from flex_streams.settings import Settings, load_settings
from flexbus.cli import _COMMANDS, _command
from tests.release.python_api import source_files


def keys_of(subject, schema, root, *, is_input, path=""):
    """From a JSON schema, each table's keys and choices. Tables with a `kind` are told apart by it."""
    while "$ref" in schema:
        steps, schema = schema["$ref"].split("/")[1:], root
        for step in steps:
            schema = schema[step]
    keys = schema.get("properties", {})
    if kind := keys.get("kind", {}).get("const"):
        path += f"[{kind}]"
    here = f"{subject} {path or '.'}"
    if choices := schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield here, [f"={choice}" for choice in choices]
    if keys:
        yield here, [*keys, *(f"!{key}" for key in schema.get("required", ()) if is_input)]
    inner = [(f"{path}.{key}", one) for key, one in keys.items()]
    alike = [schema.get(name) for name in ("items", "additionalProperties", "propertyNames")]
    inner += [(path, one) for one in (*alike, *schema.get("anyOf", ()), *schema.get("oneOf", ()))]
    for place, one in inner:
        if isinstance(one, dict):
            yield from keys_of(subject, one, root, is_input=is_input, path=place)


def _commands():
    for name in _COMMANDS:
        app = typer.Typer(add_completion=False)
        app.command()(_command(name))
        parameters = typer.main.get_command(app).params
        arguments = [one for one in parameters if one.param_type_name == "argument"]
        for one in parameters:
            is_argument = one in arguments
            flags = [f"argument {arguments.index(one)}"] if is_argument else [*one.opts, *one.secondary_opts]
            for flag in flags:
                facts = [flag if is_argument or one.is_flag else f"{flag} VALUE"]
                facts += [f"{flag}={choice}" for choice in getattr(one.type, "choices", ())]
                facts += [f"{flag} many"] * (one.multiple or one.nargs == -1)
                yield f"command {name}", [*facts, *[f"!{flag}"] * one.required]
            yield f"command {name}", [f"${one.envvar}"] * bool(one.envvar)


def _is_heeded(variable):
    """Whether settings change, or are refused, when it is set to something odd."""
    usual = load_settings()
    with patch.dict(os.environ, {variable: "odd value"}):
        try:
            return load_settings() != usual
        except (FlexError, OSError):
            return True


def _variables(settings_keys):
    """Those that are named after a setting, and those that the source spells out."""
    named = {f"FLEXBUS_{key.upper()}" for key in (*settings_keys, "config") if key.isidentifier()}
    yield "environment", filter(_is_heeded, named)
    for _, file in source_files():
        yield "environment", re.findall(r'"(FLEXBUS_\w+)"', file.read_text(encoding="utf-8"))


def _plugin():
    text = io.StringIO()
    with tempfile.TemporaryDirectory() as empty, chdir(empty), redirect_stdout(text):
        for question in ("--help", "--fixtures"):
            pytest.main([question, "-p", "no:cacheprovider", "--assert=plain", "--color=no"])
    yield "pytest options", re.findall(r"^  (--flexbus-[\w-]+=?|flexbus_\w+(?= \())", text.getvalue(), re.M)
    yield "pytest fixtures", re.findall(r"^(flex\w+)(?: \[\w+ scope\])? -- ", text.getvalue(), re.M)


def facts():
    settings, scenario = Settings.model_json_schema(), Scenario.model_json_schema()
    keys = list(keys_of("settings", settings, settings, is_input=True))
    yield from keys
    yield from _variables(key for _, some in keys for key in some)
    yield from keys_of("scenario", scenario, scenario, is_input=True)
    yield from _commands()
    yield from _plugin()
