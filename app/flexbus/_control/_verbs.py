"""The control API's verbs. The routes, the OpenAPI file and `flexbus exchange` follow from this table."""

from collections.abc import Callable, Mapping
from datetime import date, datetime
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from pydantic import Field

from flex_schemas.records import BatchKind, to_json
from flex_simulator._exchange._requests import EVENT_REQUESTS, FaultRequest
from flex_simulator.scenario._mistakes import Mistake
from flex_simulator.scenario.values import Batch, Clock, Code, GroupNumber, Section

if TYPE_CHECKING:
    from flexbus._control._desk import ExchangeDesk

_MOST_SECONDS = 7 * 86_400
_MOST_SPEED = 10_000


class State(Section):
    """Where the exchange stands."""

    now: datetime = Field(description="Feed time, in JST.")
    business_day: date = Field(description="The business day that it is in, or else the last.")
    open: bool = Field(description="Whether communication has started and not ended.")
    speed: float = Field(description="Seconds of feed time in a real second; 0 while it is paused.")
    faults: list[dict[str, Any]] = Field(
        description="The faults that were started and not stopped: each one's number under `fault`, "
        "its keys, and under `taken` how many messages it has befallen. The last is the newest."
    )


class Truth(Section):
    """What the exchange means, whatever the faults."""

    issues: list[dict[str, Any]] = Field(
        description="Each issue's II and BP together, with the field names of the issue's record and "
        "prices as text. From the evening's batches on, the next business day's are there too."
    )


class Nothing(Section):
    """No keys."""


class Resend(Section):
    batch: Batch | None = Field(default=None, description="By default, all of them.")


class HealthCheck(Section):
    group: GroupNumber | None = Field(default=None, description="By default, every group.")


class SendBytes(Section):
    payload: str = Field(description="In hexadecimal.")
    group: GroupNumber = 1
    line: Literal["A", "B"] | None = None


class StopFault(Section):
    fault: int | None = Field(default=None, description="Its number in the state. By default, all of them.")


class Advance(Section):
    seconds: float | None = Field(default=None, gt=0, le=_MOST_SECONDS)
    to: Clock | None = Field(default=None, description="A later time of the same day, in JST.")


class Run(Section):
    speed: float = Field(default=1, gt=0, le=_MOST_SPEED)


class TruthOf(Section):
    code: Code | None = Field(default=None, description="By default, every issue.")


class Verb(NamedTuple):
    summary: str
    #: The type that its keys must have.
    request: Any
    #: Takes the desk, the request and the keys as they came. The answer is the state, unless it gives one.
    act: Callable[["ExchangeDesk", Any, Mapping[str, object]], object]
    #: The keys that the command takes with no name, in order.
    positional: tuple[str, ...] = ()
    #: `sends` needs an open day, `settles` then lets the receiver's waits run out, and `reads` is a GET.
    nature: Literal["sends", "settles", "moves", "reads"] = "sends"
    answer: type[Section] = State

    @property
    def method(self) -> str:
        return "GET" if self.nature == "reads" else "POST"


def _event(kind: str, summary: str, *positional: str) -> Verb:
    return Verb(
        summary,
        EVENT_REQUESTS[kind],
        lambda desk, _, keys: desk.exchange.happen(kind, keys),
        ("code", *positional),
    )


def _send_bytes(desk: "ExchangeDesk", request: SendBytes, _: object) -> None:
    try:
        payload = bytes.fromhex(request.payload)
    except ValueError:
        raise Mistake("payload", "should be bytes in hexadecimal, such as 11ff") from None
    desk.exchange.send_bytes(payload, request.group, request.line)


def _start_fault(desk: "ExchangeDesk", request: Any, keys: Mapping[str, object]) -> None:
    if request.kind == "receive_overflow":
        raise Mistake("kind", "receive_overflow is a receiver's own report, and cannot be sent to one")
    desk.exchange.start_fault(keys)


def _truth(desk: "ExchangeDesk", request: TruthOf, _: object) -> Truth:
    issues = [
        {
            name: value
            for body in (one.information, one.price)
            if body
            for name, value in to_json(body).items()
        }
        for one in desk.exchange.truth(request.code).values()
    ]
    if request.code and not issues:
        raise Mistake("code", f"{request.code} is not listed")
    return Truth(issues=issues)


def _reset(desk: "ExchangeDesk", *_: object) -> None:
    desk.run_at(0)
    desk.exchange.reset()


VERBS = {
    "price": _event("base_price", "Send a new base price, with its limits.", "price"),
    "change": _event("change", "Send new facts, such as a name or a ban."),
    "list": _event("listing", "List a new stock, with a centre price.", "price"),
    "delist": _event("delisting", "Announce a delisting. The next evening's list leaves the issue out."),
    "ex-dividend": _event("ex_dividend", "Flag an issue, and lower its base price.", "amount"),
    "supervise": _event("supervision", "Change an issue's supervision.", "status"),
    "widen": _event("widened_limit", "Widen one limit for the day.", "side"),
    "resend": Verb(
        "Send whole batches again.",
        Resend,
        lambda desk, request, _: desk.exchange.send_batches(
            [request.batch] if request.batch else list(BatchKind)
        ),
        ("batch",),
    ),
    "health-check": Verb(
        "Send a health check.",
        HealthCheck,
        lambda desk, request, _: desk.exchange.send_health_check(request.group),
        ("group",),
    ),
    "send-bytes": Verb("Send a datagram as it is.", SendBytes, _send_bytes, ("payload",)),
    "start-fault": Verb(
        "Start a fault. It lasts until it is stopped.", FaultRequest, _start_fault, ("kind",), "settles"
    ),
    "stop-fault": Verb(
        "Stop a fault, or all of them.",
        StopFault,
        lambda desk, request, _: desk.exchange.stop_fault(request.fault),
        ("fault",),
        "settles",
    ),
    "advance": Verb(
        "Move feed time by so many seconds, or to a time of day.",
        Advance,
        lambda desk, request, _: desk.exchange.advance(request.seconds, request.to),
        ("seconds",),
        "moves",
    ),
    "run": Verb(
        "Let feed time run, at so many times real time.",
        Run,
        lambda desk, request, _: desk.run_at(request.speed),
        ("speed",),
        "moves",
    ),
    "pause": Verb("Stop feed time.", Nothing, lambda desk, *_: desk.run_at(0), (), "moves"),
    "roll": Verb(
        "Play the rest of the day and the next morning.",
        Nothing,
        lambda desk, *_: desk.exchange.roll(),
        (),
        "moves",
    ),
    "reset": Verb("Go back to the opening state, on a later business day.", Nothing, _reset, (), "moves"),
    "state": Verb("Show the time, the speed and the faults.", Nothing, lambda *_: None, (), "reads"),
    "truth": Verb(
        "Show what the exchange means, whatever the faults.", TruthOf, _truth, ("code",), "reads", Truth
    ),
}
