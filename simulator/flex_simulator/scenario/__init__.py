"""Scenarios: what the exchange does, what goes wrong, and what a receiver should say of it."""

from flex_simulator.scenario._load import ScenarioSource, load_scenario, shipped_scenarios
from flex_simulator.scenario._scenario import Scenario

__all__ = ["Scenario", "ScenarioSource", "load_scenario", "shipped_scenarios"]
