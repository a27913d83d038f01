"""A fault at work."""

from abc import ABC, abstractmethod
from datetime import date
from random import Random
from typing import Any, ClassVar

from flex_simulator.traffic._choose import Chooser
from flex_simulator.traffic._transmission import Stream


class Stage(ABC):
    """It keeps what it holds back from one stretch of a day to the next."""

    #: Whether it happens before the numbers are closed up, so that both lines carry the same mistake.
    at_exchange: ClassVar[bool] = False

    def __init__(self, fault: Any, day: date, random: Random, port: int) -> None:
        self.fault = fault
        self.chosen = Chooser(fault, day, random)
        self.port = port
        self.clear()

    def clear(self) -> None:  # noqa: B027 - most faults hold nothing
        """Set up what the fault holds."""

    @abstractmethod
    def __call__(self, stream: Stream, last: bool) -> Stream:
        """A stretch with the fault in it. After the `last`, nothing is held back."""
