"""Plays a case on the simulator's exchange, and keeps what is to be sent and what must come back."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, time

from flex_schemas.addresses import CLOCK_ADDRESS, DEFAULT_PORT
from flex_schemas.capture import Datagram
from flex_schemas.records import Exchange as Venue
from flex_simulator import IssueTruth, simulate
from flex_simulator._exchange._verbs import Exchange
from flexbus._grading.protocol import FACTS, PRICES, Row, clock_payload

#: Whole prices, plain names and no flags, so that a case fails only for what it adds.
_MARKET = {"1301": 2933, "2593": 3365, "6758": 3420, "7203": 2850, "7974": 11650, "9984": 8650}
_NETWORK = {"lag_seconds": 0, "jitter_seconds": 0}
_DAY = date(2025, 6, 3)
#: Long enough for a health check to show any gap, and for any wait for the other line to end.
_SETTLE_SECONDS = 75
_MILLISECOND_NS = 1_000_000


@dataclass(frozen=True)
class Checkpoint:
    """The truth about a business day. An expected row is `trusted` if the handler must trust it."""

    day: date
    expected: Mapping[str, Row]


@dataclass
class Step:
    """A clock, which the handler answers, and the datagrams that then arrive at its time."""

    number: int
    time_ns: int
    checkpoint: Checkpoint | None = None
    datagrams: list[Datagram] = field(default_factory=list)

    @property
    def clock(self) -> Datagram:
        payload = clock_payload(self.time_ns, self.number, self.checkpoint.day if self.checkpoint else None)
        return Datagram(self.time_ns, CLOCK_ADDRESS, DEFAULT_PORT, payload)


class Script:
    """It begins at midnight. `issues` and `keys` are a scenario's; the issues join or change the market's."""

    def __init__(self, *issues: Mapping[str, object], **keys: object) -> None:
        market: dict[tuple[object, object], Mapping[str, object]] = {}
        for issue in (*({"code": code, "price": price} for code, price in _MARKET.items()), *issues):
            key = issue.get("exchange"), issue["code"]
            market[key] = {**market.get(key, {}), **issue}
        scenario = {"date": _DAY, "issues": list(market.values()), "network": _NETWORK, **keys}
        self.steps: list[Step] = []
        self.exchange = Exchange(simulate(scenario)._course(live=True, ends=False), self._take)
        self._fixed_truth: Mapping[tuple[date, Venue, str], IssueTruth] | None = None

    def at(self, clock: str) -> None:
        self.exchange.advance(None, time.fromisoformat(clock))

    def wait(self, seconds: float) -> None:
        self.exchange.advance(seconds)

    def morning(self) -> None:
        """Play the morning's batches, after which every issue must be trusted."""
        self.at("07:42")
        self.check()

    def price(self, code: str, price: int | str) -> None:
        self.exchange.happen("base_price", {"code": code, "price": price})

    def resend(self) -> None:
        self.exchange.send_batches(
            [kind for voice in self.exchange.course.voices for kind in voice.group.carries]
        )

    @contextmanager
    def fault(self, kind: str, **keys: object) -> Iterator[None]:
        number = self.exchange.start_fault({"kind": kind, **keys})
        yield
        self.exchange.stop_fault(number)

    def fix_truth(self) -> None:
        """What the exchange sends from now on is not meant."""
        self._fixed_truth = self.exchange.truth()

    def check(self, *, may_doubt: Collection[str] | bool = (), tomorrow: bool = False) -> None:
        """Let things settle, and ask for a day's issues. `may_doubt` is some codes, or True for all."""
        self.wait(_SETTLE_SECONDS)
        market = self.exchange.market
        day = market.next_day if tomorrow else market.today.day
        rows = (
            Row(
                exchange.value,
                code,
                trusted=not (may_doubt if isinstance(may_doubt, bool) else code in may_doubt),
                **{name: getattr(truth.information, name) for name in FACTS},
                **{name: getattr(truth.price, name) for name in PRICES},
            )
            for (business_day, exchange, code), truth in (self._fixed_truth or self.exchange.truth()).items()
            if business_day == day
        )
        checkpoint = Checkpoint(day, {row.issue: row for row in rows})
        self.steps.append(Step(len(self.steps) + 1, self.exchange.course.now_ns, checkpoint))

    def _take(self, datagrams: Iterator[Datagram]) -> None:
        steps = self.steps
        for datagram in datagrams:
            time_ns = datagram.time_ns - datagram.time_ns % _MILLISECOND_NS
            if not steps or time_ns > steps[-1].time_ns:
                steps.append(Step(len(steps) + 1, time_ns))
            if datagram.address != CLOCK_ADDRESS:
                steps[-1].datagrams.append(datagram._replace(time_ns=steps[-1].time_ns))
