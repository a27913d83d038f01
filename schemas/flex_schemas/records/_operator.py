"""What an operator's input leaves on the records that it touches."""

from datetime import datetime
from typing import Annotated

from flex_schemas.records._base import Record, doc

InputId = Annotated[str, doc("The id of the operator's input.")]
OperatorName = Annotated[str, doc("The name that the operator gave.")]
OperatorReason = Annotated[str, doc("The reason that the operator gave.")]


class OperatorMark(Record, frozen=True):
    """Who gave an input, why and when."""

    id: InputId
    by: OperatorName
    reason: OperatorReason
    at: Annotated[datetime, doc("Feed time at which it took effect.")]


class Acknowledgement(OperatorMark, frozen=True):
    """An operator knows of the anomaly, so it need not page. It says nothing of the data."""

    until: Annotated[datetime | None, doc("Feed time at which it pages again; null for never.")] = None

    def holds_at(self, moment: datetime) -> bool:
        """Whether it still stops the paging at a feed time."""
        return self.until is None or moment < self.until
