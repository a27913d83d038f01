"""What goes wrong, and which messages it happens to."""

from decimal import Decimal
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from flex_schemas.wire.layouts import TagId
from flex_simulator.scenario.values import Batch, Clock, Code, DayNumber, GroupNumber, Section


class Choice(Section):
    """Chooses, each day, among the messages that match every key given."""

    #: Whether the fault takes every match even with no `until`, `rate` or `count`. If not, it takes one.
    lasts: ClassVar[bool] = False

    day: DayNumber | None = None
    at: Clock | None = None
    until: Clock | None = None
    group: GroupNumber | None = None
    tag: TagId | None = None
    batch: Batch | None = None
    code: Code | None = None
    skip: int = Field(default=0, ge=0)
    count: int | None = Field(default=None, ge=1)
    rate: float | None = Field(default=None, gt=0, le=1)

    @model_validator(mode="after")
    def _window_is_in_order(self) -> Self:
        if self.at is not None and self.until is not None and self.until <= self.at:
            raise ValueError("until must be later than at")
        return self

    @property
    def limit(self) -> int | None:
        """How many messages a day the fault takes at most."""
        if self.count is None and self.until is None and self.rate is None and not self.lasts:
            return 1
        return self.count


class Moment(Section):
    """Happens at a time, whatever is being sent."""

    day: DayNumber | None = None
    at: Clock


class Omit(Choice):
    """The exchange leaves messages out, so they use no sequence number."""

    kind: Literal["omit"]


class Silence(Choice):
    """The exchange sends nothing."""

    lasts = True
    kind: Literal["silence"]


class Stall(Choice):
    """The exchange sends nothing, then catches up with all that it owed but the health checks."""

    kind: Literal["stall"]
    until: Clock


class MissingBatch(Choice):
    """A batch is not sent, nor are its brackets."""

    lasts = True
    kind: Literal["missing_batch"]
    batch: Batch


class MissingBracket(Choice):
    """A batch's start or end is not sent. With no `batch`, it is the start or end of communication."""

    kind: Literal["missing_bracket"]
    bracket: Literal["start", "end"] = "end"


class SequenceRestart(Choice):
    """A group's numbering starts again from 1."""

    kind: Literal["sequence_restart"]


class WrongDay(Choice):
    """Data is for a business day that is `days` calendar days away from the right one."""

    lasts = True
    kind: Literal["wrong_day"]
    days: int = Field(default=-7, ge=-3650, le=3650)


class WrongPrice(Choice):
    """One of BP's prices is `price`: by default, one that puts the three out of order."""

    kind: Literal["wrong_price"]
    field: Literal["base_price", "upper_limit", "lower_limit"] = "upper_limit"
    price: Decimal | None = Field(default=None, ge=0, lt=10**10, decimal_places=4)


class WrongIsin(Choice):
    """An ISIN's check digit is wrong."""

    kind: Literal["wrong_isin"]


class UnknownValue(Choice):
    """An industry code is one that no table knows."""

    kind: Literal["unknown_value"]


class TestFlag(Choice):
    """Control messages say that this is a test."""

    lasts = True
    kind: Literal["test_flag"]


class ClockSkew(Choice):
    """The time in health checks is ahead by `seconds`, or behind if they are negative."""

    lasts = True
    kind: Literal["clock_skew"]
    seconds: float = Field(default=60, ge=-43_200, le=43_200)


class UnknownTag(Choice):
    """A message with a tag that no receiver knows follows the chosen one."""

    kind: Literal["unknown_tag"]


class Stray(Moment):
    """A group's last message of data is sent again as a new one, outside any batch."""

    kind: Literal["stray"]
    group: GroupNumber


class OnLines(Choice):
    """Happens on the way: on one `line`, or on both."""

    line: Literal["A", "B"] | None = None


class Drop(OnLines):
    """Datagrams are lost."""

    kind: Literal["drop"]


class LineDown(OnLines):
    """A line delivers nothing."""

    lasts = True
    kind: Literal["line_down"]
    line: Literal["A", "B"] = "B"


class Duplicate(OnLines):
    """Datagrams arrive a second time, `seconds` later."""

    kind: Literal["duplicate"]
    seconds: float = Field(default=0.001, gt=0, le=3600)


class Delay(OnLines):
    """Datagrams arrive `seconds` late."""

    kind: Literal["delay"]
    seconds: float = Field(default=1, gt=0, le=3600)


class Reorder(OnLines):
    """A datagram arrives just after the next one of its group."""

    kind: Literal["reorder"]


class Corrupt(OnLines):
    """A frame is damaged so that it cannot be read, though its sequence number can."""

    kind: Literal["corrupt"]


class Truncate(OnLines):
    """Only the first `keep` bytes arrive, and never the last."""

    kind: Literal["truncate"]
    keep: int = Field(default=48, ge=1)


class Mismatch(OnLines):
    """One line's copy is a valid message that differs from the other's."""

    kind: Literal["mismatch"]
    line: Literal["A", "B"] = "B"


class LateJoin(Moment):
    """The recording of the day begins only now."""

    kind: Literal["late_join"]


class ReceiveOverflow(Moment):
    """The recording says that the receiver's kernel dropped `count` datagrams."""

    kind: Literal["receive_overflow"]
    count: int = Field(default=1, ge=1, le=2**31)


Withholding = Omit | Silence | MissingBatch | MissingBracket
Miswording = WrongDay | WrongPrice | WrongIsin | UnknownValue | TestFlag | ClockSkew
ExchangeFault = Withholding | Miswording | Stall | SequenceRestart | UnknownTag
LineFault = Drop | LineDown | Duplicate | Delay | Reorder | Corrupt | Truncate | Mismatch
Fault = Annotated[ExchangeFault | LineFault | Stray | LateJoin | ReceiveOverflow, Field(discriminator="kind")]
