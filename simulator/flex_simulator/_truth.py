"""What the exchange means, as a receiver that missed nothing would have it."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from typing import Any, NamedTuple

import msgspec

from flex_schemas.records import BasePrice, Exchange, IssueInformation, MulticastGroup
from flex_schemas.wire import SCHEDULED, LayoutName, Message, decode, encode
from flex_simulator.market import IssueBody

_PARTS = {IssueInformation: "information", BasePrice: "price", MulticastGroup: "group"}


class IssueTruth(NamedTuple):
    """What the exchange finally meant for an issue and day, whatever the faults. None was never due."""

    information: IssueInformation | None = None
    price: BasePrice | None = None
    group: MulticastGroup | None = None


def truth_of(bodies: Iterable[IssueBody], layout: LayoutName) -> dict[tuple[date, Exchange, str], IssueTruth]:
    parts: dict[tuple[date, Exchange, str], dict[str, Any]] = defaultdict(dict)
    for body in bodies:
        parts[body.business_day, body.exchange, body.code][_PARTS[type(body)]] = _in_full(body, layout)
    return {key: IssueTruth(**found) for key, found in parts.items()}


def _in_full(body: IssueBody, layout: LayoutName) -> IssueBody:
    """All that the exchange said, with what the codec derives for the rest, such as a code's meaning."""
    said = {name: value for name, value in msgspec.structs.asdict(body).items() if value is not None}
    read = decode(encode(Message(0, None, SCHEDULED, body), layout)).body
    assert isinstance(read, type(body))
    return msgspec.structs.replace(read, **said)
