"""Where a message stands in its group's stream."""

from datetime import date
from typing import NamedTuple


class Place(NamedTuple):
    """`day` is the JST day's ordinal. Messages with no number follow the last numbered one, by `nth`."""

    day: int = 0
    epoch: int = 0
    sequence: int = 0
    nth: int = 0

    def __str__(self) -> str:
        """As the anchor of an anomaly's id."""
        return (
            f"{date.fromordinal(self.day)}/{self.epoch}/{self.sequence}{f'+{self.nth}' if self.nth else ''}"
        )


#: After every message.
BEYOND = Place(date.max.toordinal())
