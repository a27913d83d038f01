"""A capture to acknowledged Kafka records. Each run is a new process; its imports are not timed."""

import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from statistics import median

from confluent_kafka import Producer

from benchmarks.bench import PATIENCE_SECONDS, Bench, Ratio, afresh, records_added, require_equal
from flex_schemas.capture import Capture
from flex_streams.bridge import publish_capture
from flex_streams.kafka import Topic, producer_config, topic_name
from flex_streams.settings import KafkaSettings, Settings

Records = list[tuple[bytes, bytes]]


def by_flexbus(path: Path, kafka: KafkaSettings, feed: str) -> float:
    settings = Settings(feed=feed, kafka=kafka)
    began = time.perf_counter()
    publish_capture(Capture(path), settings)
    return time.perf_counter() - began


def by_scapy(path: Path, kafka: KafkaSettings, feed: str) -> float:
    from benchmarks import scapy_bridge

    began = time.perf_counter()
    scapy_bridge.publish(path, kafka, feed)
    return time.perf_counter() - began


def produce(records: Mapping[Topic, Records], kafka: KafkaSettings) -> float:
    began = time.perf_counter()
    producer = Producer(producer_config(kafka))
    # The client asks for its producer id on an answer from a broker that the first answer named, or else
    # only after idling for half a second, which is no work of Kafka's.
    for _ in range(2):
        producer.list_topics(topic_name(kafka, next(iter(records))), PATIENCE_SECONDS)
    for topic, pairs in records.items():
        name = topic_name(kafka, topic)
        for key, value in pairs:
            while True:
                try:
                    producer.produce(name, value, key)
                    break
                except BufferError:
                    producer.flush(0.005)
    producer.flush()
    return time.perf_counter() - began


def _new_topics(bench: Bench, name: str) -> tuple[KafkaSettings, KafkaSettings]:
    """A new feed's writer reads its journal partition through, so no run follows another in the same one."""
    return bench.kafka(f"bridge-{name}"), bench.kafka(f"baseline-{name}")


def rows(bench: Bench) -> Iterator[Ratio]:
    for days in (10, 1):  # the longer first, so that the broker is warm for the shorter
        path, feed = bench.capture(days=days), f"days{days}"
        ours, theirs = _new_topics(bench, feed)
        with records_added(ours, Topic.EVENTS) as events, records_added(ours, Topic.JOURNAL) as journal:
            flexbus = [afresh(by_flexbus, path, ours, feed)]
        ready_made = {Topic.EVENTS: events, Topic.JOURNAL: journal}
        with records_added(theirs, Topic.EVENTS) as copies:
            limit = [afresh(produce, ready_made, theirs)]
        require_equal("the ready-made events", sorted(events), sorted(copies))
        for run in bench.short_runs[1:]:
            ours, theirs = _new_topics(bench, f"{feed}-{run}")
            flexbus.append(afresh(by_flexbus, path, ours, feed))
            limit.append(afresh(produce, ready_made, theirs))
        work = f"Bridge, {days} day{'s' * (days > 1)} ({len(events):,} events) to Kafka"
        target = 0.5 if days > 1 else None  # one day's time is mostly that of connecting
        yield Ratio(work, "producing the ready-made records", median(limit), median(flexbus), target)
    with records_added(theirs, Topic.EVENTS) as dissected:
        scapy = afresh(by_scapy, path, theirs, feed)
    require_equal("scapy's events", sorted(events), sorted(dissected))
    yield Ratio(work, "scapy, fastavro, confluent-kafka", scapy, median(flexbus), 15)
