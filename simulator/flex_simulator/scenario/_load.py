"""Scenarios from the shipped library, a file or a dictionary."""

from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from flex_schemas.errors import FlexError
from flex_schemas.toml_file import read_toml
from flex_simulator.scenario._mistakes import mistakes
from flex_simulator.scenario._scenario import Scenario

_LIBRARY = Path(__file__).with_name("library")
_ERRORS_SHOWN = 10

ScenarioSource = Scenario | Mapping[str, Any] | str | Path


def shipped_scenarios() -> list[str]:
    """The names that `load_scenario` knows."""
    return sorted(path.stem for path in _LIBRARY.glob("*.toml"))


def load_scenario(source: ScenarioSource) -> Scenario:
    """A scenario by its shipped name, its TOML file or its keys. Raises FlexError, naming each bad key."""
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return _validate(source, "the scenario")
    path = _find(source)
    keys = read_toml(path)
    if not keys:
        raise FlexError(f"{path} is empty; a faultless day's file holds at least `version = 1`")
    scenario = _validate(keys, str(path))
    lists = {"issues": scenario.market.issues, "prices": scenario.market.prices}
    beside = {key: path.parent / name for key, name in lists.items() if name is not None}
    return scenario.model_copy(update={"market": scenario.market.model_copy(update=beside)})


def _find(source: str | Path) -> Path:
    names = shipped_scenarios()
    name = str(source).replace("_", "-")
    if name in names and not (isinstance(source, Path) and source.is_file()):
        return _LIBRARY / f"{name}.toml"
    if Path(source).exists():
        return Path(source)
    hint = "".join(f" Did you mean {near!r}?" for near in get_close_matches(name, names, n=1))
    raise FlexError(
        f"no scenario file or shipped scenario {str(source)!r}.{hint} See flexbus simulate --list."
    )


def _validate(keys: Mapping[str, Any], origin: str) -> Scenario:
    try:
        return Scenario.model_validate(keys)
    except ValidationError as error:
        found = mistakes(error, Scenario)[:_ERRORS_SHOWN]
        raise FlexError("\n".join(f"{origin}: {mistake}" for mistake in found)) from None
