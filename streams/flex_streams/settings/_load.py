"""Gathers settings: flags first, then `FLEXBUS_*` variables, then the TOML file."""

import os
import re
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, Field, ValidationError
from pydantic_core import ErrorDetails

from flex_schemas.errors import FlexError
from flex_schemas.toml_file import parse_toml, read_toml
from flex_streams.settings.bridge import BridgeSettings
from flex_streams.settings.kafka import KafkaSettings
from flex_streams.settings.profile import FeedProfile

_PREFIX = "FLEXBUS_"
_PATHS = (("kafka", "properties"), ("bridge", "state_dir"))
#: Kubernetes and Docker's links set NAME_PORT so in every container beside a service of that name.
_SERVICE_LINK = re.compile(r"\w+_PORT=(tcp|udp|sctp)://.*")


class SettingsError(FlexError):
    """Settings that cannot be used."""


class Settings(FeedProfile):
    """All settings. The top level and the tables of `FeedProfile` describe the feed."""

    version: Literal[1] = 1
    #: The feed's name. None: each command chooses one that cannot pass for production.
    feed: str | None = Field(None, pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$", max_length=100)
    kafka: KafkaSettings = KafkaSettings()
    bridge: BridgeSettings = BridgeSettings()


def load_settings(config: Path | None = None, *, text: str | None = None, **flags: object) -> Settings:
    """Settings from a file (or TOML `text`), overridden by the environment, overridden by `flags`.

    A flag or variable is named after its key, whatever table that is in: `bootstrap_servers` and
    `FLEXBUS_BOOTSTRAP_SERVERS` set `kafka.bootstrap_servers`. Flags that are None are not set.
    """
    if config is None and text is None and (named := os.environ.get(_PREFIX + "CONFIG")):
        config = Path(named)
    values = read_toml(config) if config else parse_toml(text or "", "settings")
    if config:
        if not config.stat().st_size and config.is_file():  # as a failed copy leaves it
            raise SettingsError(f"{config}: is empty; write `version = 1` in it to take every default")
        _anchor_paths(values, config.parent)
    places = _places()
    origins: dict[tuple[str, ...], str] = {}
    for name, place in places.items():
        variable = _PREFIX + name.upper()
        if (given := os.environ.get(variable)) and not _SERVICE_LINK.fullmatch(f"{variable}={given}"):
            _put(values, place, given.replace(",", " ").split() if name == "tags" else given)
            origins[place] = variable
    for name, value in flags.items():
        if value is not None:
            _put(values, places[name], value)
            origins[places[name]] = "--" + name.replace("_", "-")
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        problems = [_explain(problem, origins, str(config or "settings")) for problem in error.errors()]
        raise SettingsError("\n".join(problems[:10])) from None


def _places() -> dict[str, tuple[str, ...]]:
    """The path of each key that a flag or variable can set."""
    places: dict[str, tuple[str, ...]] = {name: (name,) for name in ("feed", "production", "tags", "layout")}
    for table in ("kafka", "bridge", "rules"):
        places |= {name: (table, name) for name in _keys((table,)) if name != "severity"}
    return places


def _keys(path: tuple[str | int, ...]) -> list[str]:
    model: Any = Settings
    for step in path:
        if isinstance(step, str):
            model = model.model_fields[step].annotation
            model = get_args(model)[0] if get_origin(model) is tuple else model
    return list(model.model_fields) if issubclass(model, BaseModel) else []


def _put(values: dict[str, Any], place: tuple[str, ...], value: object) -> None:
    table = values.setdefault(place[0], {}) if len(place) > 1 else values
    if isinstance(table, dict):
        table[place[-1]] = value


def _anchor_paths(values: dict[str, Any], folder: Path) -> None:
    """Paths in a file count from the file, not from wherever a service happens to start."""
    for table, key in _PATHS:
        if isinstance(values.get(table), dict) and isinstance(path := values[table].get(key), str):
            values[table][key] = folder / os.path.expanduser(path)


def _explain(problem: ErrorDetails, origins: Mapping[tuple[str, ...], str], file: str) -> str:
    path = problem["loc"]
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "string_pattern_mismatch":
        message = "must be ASCII letters and digits, with . _ or - after the first"
    if problem["type"] == "literal_error" and problem["input"] == problem["ctx"]["expected"]:
        message = f"should be the number {problem['input']}, with no quotes"
    if problem["type"] == "extra_forbidden":
        name = str(path[-1])
        near = (
            [".".join(_places()[name])] if name in _places() else get_close_matches(name, _keys(path[:-1]), 1)
        )
        message = "is not a setting" + "".join(f"; did you mean {key}?" for key in near)
    blamed = ("production",) if not path and "production" in message else path  # that rule spans keys
    if origin := next((name for place, name in origins.items() if blamed[: len(place)] == place), None):
        return f"{origin}: {message}{_value_of(origin)}"
    key = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in path).lstrip(".")
    return f"{file}: {key}: {message}" if key else f"{file}: {message}"


def _value_of(origin: str) -> str:
    """A variable's value is not on the command line to be seen. One that may hold a password stays hidden."""
    value = os.environ.get(origin)
    if value is None or origin == _PREFIX + "REGISTRY_AUTH" or "@" in value:
        return ""
    return f" (it is set to {value[:200]!r})"
