"""What the grader and a handler say to each other. docs/grading.md is its specification."""

import codecs
from datetime import date
from decimal import Decimal

import msgspec

from flex_schemas.markers import MARKER_PREFIX, Clock, Source

PORT_VARIABLE = "FLEX_PORT"
#: The handler's first answer, which no clock asks for.
READY = 0


class HandlerFault(Exception):
    """The handler broke the protocol. The message goes on from "the handler"."""


class Row(msgspec.Struct, frozen=True):
    """One issue, as a handler holds it. Keys that are not named here are the handler's own."""

    exchange: str
    code: str
    trusted: bool
    name: str | None = None
    isin: str | None = None
    trading_unit: int | None = None
    to_be_delisted: bool | None = None
    on_alert: bool | None = None
    base_price: Decimal | None = None
    upper_limit: Decimal | None = None
    lower_limit: Decimal | None = None

    def __post_init__(self) -> None:
        if not all(getattr(self, name) is None or getattr(self, name).is_finite() for name in PRICES):
            raise ValueError("a price is not a finite number")

    @property
    def issue(self) -> str:
        return f"{self.exchange}/{self.code}"


FACTS = ("name", "isin", "trading_unit", "to_be_delisted", "on_alert")
PRICES = ("base_price", "upper_limit", "lower_limit")


class _Answer(msgspec.Struct):
    step: int | None = None


def clock_payload(time_ns: int, step: int, report: date | None) -> bytes:
    """An ordinary clock marker with more keys, so that a case's pcap reads like any simulated day."""
    keys = msgspec.to_builtins(Clock(time_ns, Source.SIMULATED)) | {"step": step}
    return MARKER_PREFIX + msgspec.json.encode(keys | {"report": report} if report else keys)


def read_line(line: bytes) -> Row | int:
    """An issue, or the number of the step that is answered."""
    line = line.removeprefix(codecs.BOM_UTF8)
    try:
        step = msgspec.json.decode(line, type=_Answer).step
        return msgspec.json.decode(line, type=Row) if step is None else step
    except (ValueError, RecursionError, msgspec.DecodeError) as error:
        shown = line[:200].decode(errors="replace").strip()
        raise HandlerFault(
            f"printed `{shown}`, which is neither an issue nor a step: {error}. "
            "A log belongs on standard error"
        ) from None
