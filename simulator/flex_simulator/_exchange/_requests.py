"""A scenario's events and faults as they are asked for by hand: they happen now, so they take no day."""

from collections.abc import Collection, Mapping
from datetime import time
from functools import reduce
from operator import or_
from typing import Annotated, Any, get_args

from pydantic import Field, TypeAdapter, ValidationError, create_model

from flex_simulator.market._listing import NAME_BYTES, spellable
from flex_simulator.scenario import events, faults
from flex_simulator.scenario._mistakes import Mistake, did_you_mean, kind_of, mistakes
from flex_simulator.scenario.values import Clock, Code, Price, Section

_EVENTS = {kind_of(model): model for model in get_args(events.MarketEvent)}
_FAULTS = {kind_of(model): model for model in get_args(get_args(faults.Fault)[0])}
#: What a scenario must say, and a hand need not: a stall lasts until it is stopped, and a moment is now.
_UNSAID: dict[str, dict[str, time]] = {
    "stall": {"until": time.max},
    "stray": {"at": time.min},
    "receive_overflow": {"at": time.min},
}


def _request(model: type[Section], without: Collection[str], **changed: Any) -> type[Section]:
    kept: dict[str, Any] = {
        name: (field.annotation, field) for name, field in model.model_fields.items() if name not in without
    }
    doc = None if "at" in without else model.__doc__  # an event's speaks of its time
    return create_model(model.__name__, __base__=Section, __doc__=doc, **kept | changed)


#: By kind. An event by hand names its issue, and a new base price its price.
EVENT_REQUESTS = {
    kind: _request(
        model,
        ("kind", "day", "at", "count"),
        code=(Code, ...),
        **({"price": (Price, ...)} if model is events.BasePriceChange else {}),
    )
    for kind, model in _EVENTS.items()
}
_FAULT_REQUESTS = [
    _request(model, ("day",), **dict.fromkeys(_UNSAID.get(kind, ()), (Clock | None, None)))
    for kind, model in _FAULTS.items()
]
FaultRequest: Any = Annotated[reduce(or_, _FAULT_REQUESTS), Field(discriminator="kind")]


def parse(request: Any, keys: Mapping[str, object]) -> Any:
    """The keys as a model of that type. Raises Mistake."""
    try:
        return TypeAdapter(request).validate_python(keys)
    except ValidationError as error:
        mistake = mistakes(error, request)[0]
        mistake.key = mistake.key or next((key for key in keys if str(mistake).startswith(f"{key} ")), "")
        raise mistake from None


def event_of(kind: str, keys: Mapping[str, object]) -> events.MarketEvent:
    if kind not in _EVENTS:
        raise Mistake("kind", f"{kind!r} is not one of {', '.join(_EVENTS)}{did_you_mean(kind, _EVENTS)}")
    parse(EVENT_REQUESTS[kind], keys)
    event: events.MarketEvent = parse(_EVENTS[kind], {"kind": kind, **keys})
    # A scenario's name is cut with a note. A call has nowhere to put one.
    if (size := len(spellable(getattr(event, "name", None) or "").encode("cp932"))) > NAME_BYTES:
        raise Mistake("name", f"name takes {size} bytes in code page 932, and the feed has {NAME_BYTES}")
    return event


def fault_of(keys: Mapping[str, object]) -> faults.Fault:
    kind = parse(FaultRequest, keys).kind
    given = {name: value for name, value in keys.items() if value is not None}
    fault: faults.Fault = parse(_FAULTS[kind], _UNSAID.get(kind, {}) | given)
    return fault


def fault_keys(fault: faults.Fault) -> dict[str, object]:
    """The reverse of `fault_of`, as JSON has them, with the defaults that the kind has."""
    unsaid = {name for name, value in _UNSAID.get(fault.kind, {}).items() if getattr(fault, name) == value}
    keys = fault.model_dump(mode="json", exclude_none=True, exclude=unsaid)
    return {"kind": fault.kind} | {
        name: value for name, value in keys.items() if (name, value) != ("skip", 0)
    }
