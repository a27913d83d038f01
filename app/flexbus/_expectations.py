"""What a capture should raise: a scenario's expectations, with the settings that they hold under.

A file from `flexbus cut` gives those settings whole, as its `[receiver]` table.
"""

from collections.abc import Sequence
from contextlib import suppress
from datetime import time
from pathlib import Path

import tomli_w
from pydantic import ValidationError

from flex_schemas.jst import JST
from flex_schemas.records import Anomaly
from flex_schemas.toml_file import read_toml
from flex_simulator.scenario import Scenario, load_scenario
from flex_simulator.scenario._expect import Expectation
from flex_simulator.scenario._load import _find, _validate
from flex_streams.settings import FeedProfile, SettingsError, load_settings
from flexbus._scenario_rules import check_rules

HEADING = "# Written by `flexbus cut`: what its capture raises, and the settings to check it with."


def read_expectations(source: str | Path) -> tuple[Scenario, str]:
    """A shipped scenario or a file, and its receiver's settings as TOML."""
    keys = read_toml(path := _find(source))
    if not isinstance(keys.get("receiver"), dict):
        check_rules(scenario := load_scenario(source), source)
        return scenario, scenario.settings_toml()
    settings = tomli_w.dumps(keys.pop("receiver"))
    try:
        load_settings(text=settings)
    except SettingsError as error:
        raise SettingsError(str(error).replace("settings: ", f"{path}: receiver.")) from None
    return _validate(keys, str(path)), settings


def expectations_toml(anomalies: Sequence[Anomaly], profile: FeedProfile) -> str:
    expected = dict.fromkeys(map(_expectation, anomalies))
    counted = [one.model_copy(update={"count": sum(map(one.matches, anomalies))}) for one in expected]
    keys = {
        "version": 1,
        "expect": [one.model_dump(exclude_defaults=True) for one in counted],
        "receiver": profile.model_dump(include=set(FeedProfile.model_fields), exclude_defaults=True),
    }
    return f"{HEADING}\n{tomli_w.dumps(keys)}"


def _expectation(anomaly: Anomaly) -> Expectation:
    at = anomaly.at.astimezone(JST)
    keys = {
        "kind": anomaly.kind,
        "status": anomaly.status.value,
        "severity": anomaly.severity,
        "group": anomaly.group,
        "after": time(at.hour, at.minute),
        "before": time(at.hour, at.minute, 59, 999_000),
    }
    with suppress(ValidationError):  # an anomaly can be about a code that no scenario could name
        return Expectation.model_validate(keys | {"code": anomaly.code})
    return Expectation.model_validate(keys)
