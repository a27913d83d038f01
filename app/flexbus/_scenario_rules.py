"""Checks a scenario's `[rules]`. They are the receiver's, which the simulator knows nothing of."""

from difflib import get_close_matches
from pathlib import Path

from pydantic import ValidationError

from flex_schemas.errors import FlexError
from flex_simulator.scenario import Scenario, ScenarioSource


def check_rules(scenario: Scenario, source: ScenarioSource | None) -> None:
    """Raises FlexError, naming the scenario's file and each key that a receiver would refuse."""
    if not scenario.rules:
        return
    from flex_streams.settings import Thresholds

    try:
        Thresholds.model_validate(scenario.rules)
    except ValidationError as error:
        origin = source if isinstance(source, str | Path) else "the scenario"
        lines = []
        for problem in error.errors():
            key, message = ".".join(str(step) for step in problem["loc"] if step != "[key]"), problem["msg"]
            if problem["type"] == "extra_forbidden":
                near = get_close_matches(key, Thresholds.model_fields, n=1)
                message = "no such key" + "".join(f"; did you mean {name}?" for name in near)
            lines.append(f"{origin}: rules.{key}: {message}")
        raise FlexError("\n".join(lines)) from None
