"""The exchange: scenarios, faults, scapy layers, sending and replay."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flex_simulator._simulation import IssueTruth, Overlay, Simulation, overlay, simulate
    from flex_simulator.scenario import Scenario, load_scenario, shipped_scenarios

__all__ = [
    "IssueTruth",
    "Overlay",
    "Scenario",
    "Simulation",
    "load_scenario",
    "overlay",
    "shipped_scenarios",
    "simulate",
]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that replaying a capture does not wait for the scenario models.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "scenario" if "scenario" in name.lower() else "_simulation"
    return getattr(import_module(f"{__name__}.{module}"), name)
