"""Makes one journal entry of each operator's input, however often and in however many markers it comes."""

from decimal import Decimal

from flex_schemas.markers import OperatorInput
from flex_schemas.records import Exchange
from flex_schemas.records.journal import LoadedPrice, OperatorAction, OperatorEntry


class Inputs:
    def __init__(self) -> None:
        self._taken: set[str] = set()
        self._parts: list[OperatorInput] = []

    def take(self, marker: OperatorInput, position: int, at: int) -> OperatorEntry | None:
        """None until the last part. An input that lacks one, as after a crash, is dropped whole."""
        follows = [(one.id, one.part + 1) for one in self._parts[-1:]] == [(marker.id, marker.part)]
        parts = self._parts = [*self._parts, marker] if follows else [marker]
        if len(parts) != marker.parts or parts[0].part or marker.id in self._taken:
            return None
        self._taken.add(marker.id)
        prices = tuple(
            LoadedPrice(Exchange(exchange), code, Decimal(base), Decimal(lower), Decimal(upper), table)
            for part in parts
            for exchange, code, base, lower, upper, table in part.prices
        )
        action, day = OperatorAction(marker.action), marker.business_day
        until = None if marker.until_ns is None else marker.until_ns // 1_000_000
        return OperatorEntry(
            position, at, marker.id, action, marker.by, marker.reason, marker.target, day, until, prices
        )
