"""A day's messages on their way out: scheduled or captured, then spoilt by faults, then put on lines."""

from flex_simulator.traffic._captured import captured_days
from flex_simulator.traffic._pipeline import Pipeline
from flex_simulator.traffic._schedule import Schedule

__all__ = ["Pipeline", "Schedule", "captured_days"]
