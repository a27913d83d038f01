"""The order path: what a check costs, and how soon it knows a new price."""

import time
from collections.abc import Callable, Iterator
from datetime import time as clock
from functools import partial
from multiprocessing.connection import Connection
from statistics import median, quantiles
from typing import NamedTuple

from confluent_kafka import Consumer, Producer, TopicPartition

from benchmarks import wire
from benchmarks.bench import DAY, PATIENCE_SECONDS, Bench, Ratio, beside, require_equal
from flex_schemas import jst
from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.capture import Datagram
from flex_schemas.records import BasePrice, Issue
from flex_schemas.wire import UNSCHEDULED, decode, peek_header
from flex_simulator import simulate
from flex_simulator.sending import Sender
from flex_streams.agents._writer import _TUNING
from flex_streams.kafka import RawReader, Topic, consumer_config, producer_config, topic_name
from flex_streams.settings import KafkaSettings
from flexbus import Client
from flexbus.stack import Stack

_CODE = "7203"
_PAUSE_SECONDS = 0.05
_FIRST_UPDATE = clock(7, 45)


class _Update(NamedTuple):
    #: All that the exchange sends since the update before, such as health checks.
    before: list[Datagram]
    datagram: Datagram
    price: BasePrice


def _updates(bench: Bench, port: int, count: int) -> list[_Update]:
    """A morning, and then a new price each second whose limits do not meet those of the last."""
    start_ns = jst.ns_at(DAY, _FIRST_UPDATE)
    times = (jst.to_datetime(start_ns + second * 10**9).time() for second in range(count))
    events = [
        {"kind": "base_price", "code": _CODE, "at": at, "price": (20_000, 50_000)[number % 2]}
        for number, at in enumerate(times)
    ]
    updates: list[_Update] = []
    before: list[Datagram] = []
    for one in simulate({"events": events}, date=DAY, size=bench.issues, port=port).datagrams():
        if one.address == CLOCK_ADDRESS:
            continue
        price = decode(one.payload).body if peek_header(one.payload).message_type == UNSCHEDULED else None
        is_copy = updates and one.payload == updates[-1].datagram.payload
        if isinstance(price, BasePrice) and price.code == _CODE and not is_copy:
            updates.append(_Update(before, one, price))
            before = []
            if len(updates) == count:
                break
        else:
            before.append(one)
    return updates


def _consumer(kafka: KafkaSettings, topic: Topic) -> Consumer:
    """Like the worker, the second hop waits for no commit. Like the client, the last reader does."""
    isolation = "read_uncommitted" if topic is Topic.JOURNAL else "read_committed"
    consumer = Consumer(consumer_config(kafka) | {"isolation.level": isolation})
    with RawReader(kafka, topic, from_start=False) as reader:
        consumer.assign([TopicPartition(reader.name, *place) for place in reader.positions.items()])
    return consumer


def _producer(kafka: KafkaSettings, topic: Topic) -> Callable[[bytes | None], None]:
    """Fenced, as the bridge and the worker are, and tuned as they are."""
    name = topic_name(kafka, topic)
    producer = Producer(producer_config(kafka) | _TUNING | {"transactional.id": f"{name}.relay"})
    producer.init_transactions(PATIENCE_SECONDS)

    def produce(value: bytes | None) -> None:
        producer.begin_transaction()
        producer.produce(name, value, b"key")
        producer.commit_transaction(PATIENCE_SECONDS)

    return produce


def _first_hop(pipe: Connection, port: int, address: str, kafka: KafkaSettings) -> None:
    produce = _producer(kafka, Topic.JOURNAL)
    with wire.joined(port, [address]) as (line,):
        line.setblocking(True)
        pipe.send("ready")
        while True:
            produce(line.recv(2048))


def _second_hop(pipe: Connection, kafka: KafkaSettings) -> None:
    consumer, produce = _consumer(kafka, Topic.JOURNAL), _producer(kafka, Topic.ISSUES)
    pipe.send("ready")
    while True:
        if (message := consumer.poll(1)) is not None:
            produce(message.value())


def _relayed(kafka: KafkaSettings, updates: list[_Update]) -> list[float]:
    port, address = wire.free_port(), updates[0].datagram.address
    consumer, delays = _consumer(kafka, Topic.ISSUES), []
    with (
        beside(_first_hop, port, address, kafka),
        beside(_second_hop, kafka),
        wire.sending_socket() as sender,
    ):
        for update in updates:
            time.sleep(_PAUSE_SECONDS)
            began = time.perf_counter()
            sender.sendto(update.datagram.payload, (address, port))
            message = consumer.poll(PATIENCE_SECONDS)
            delays.append(time.perf_counter() - began)
            require_equal("the bytes sent and relayed", message and message.value(), update.datagram.payload)
    consumer.close()
    return delays


def _known(client: Client, sender: Sender, updates: list[_Update]) -> list[float]:
    changes, delays = client.watch_issues(idle_seconds=PATIENCE_SECONDS), []
    for update in updates:
        for datagram in update.before:
            sender.send(datagram)
        sender.clock(update.datagram.time_ns)
        time.sleep(_PAUSE_SECONDS)
        order = partial(client.check_order, _CODE, side="buy", quantity=100, price=update.price.upper_limit)
        require_equal("the refusals before an update", not order(), True)
        began = time.perf_counter()
        sender.send(update.datagram)
        require_equal("the acceptances after an update", any(order() for _ in changes), True)
        delays.append(time.perf_counter() - began)
    return delays


def _microseconds_each(call: Callable[[Issue], object], issues: list[Issue]) -> float:
    began = time.perf_counter()
    answers = [call(issue) for issue in issues]
    seconds = time.perf_counter() - began
    require_equal("the issues found and the orders accepted", all(answers), True)
    return seconds / len(issues) * 1e6


def _cost(bench: Bench, client: Client) -> Ratio:
    issues = [issue for issue in client.issues() if issue.tick_ladder]

    def look_up(issue: Issue) -> object:
        return client.issue(issue.code, exchange=issue.exchange)

    def check(issue: Issue) -> object:
        quantity, price = issue.trading_unit or 0, issue.upper_limit
        return client.check_order(
            issue.code, side="buy", quantity=quantity, price=price, exchange=issue.exchange
        )

    runs = [[_microseconds_each(call, issues) for call in (look_up, check)] for _ in bench.short_runs]
    theirs, ours = map(median, zip(*runs, strict=True))
    return Ratio("`check_order` of a limit order", "`client.issue`", theirs, ours, 3, "µs", of_times=True)


def rows(bench: Bench) -> Iterator[Ratio]:
    with Stack(bench.kafka("orders")) as stack, Sender(port=stack.port) as sender:
        first, *updates = _updates(bench, stack.port, 21 if bench.quick else 601)
        for datagram in (*first.before, first.datagram):
            sender.send(datagram)
            time.sleep(0.0001)
        with Client(stack.feed, kafka=stack.kafka, allow="simulated") as client:
            client.wait_complete(timeout=PATIENCE_SECONDS)
            ours = _known(client, sender, updates)
            yield _cost(bench, client)
    theirs = _relayed(bench.kafka("relay"), updates)
    # Without the first sixth, in which connections are made and Java compiles the broker's path.
    cuts = [quantiles(delays[len(delays) // 6 :], n=100, method="inclusive") for delays in (theirs, ours)]
    for percentile in (50, 99):
        bare, known = (1000 * cut[percentile - 1] for cut in cuts)
        work = f"A BP datagram until `check_order` knows it, p{percentile}"
        yield Ratio(work, "a bare two-hop relay, in transactions", bare, known, 3, "ms", of_times=True)
