import json
import subprocess
import sys

import pytest
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic

from flex_streams.kafka import (
    KafkaProblem,
    KafkaUnreachable,
    Publisher,
    Topic,
    TopicMissing,
    TopicReader,
    admin,
    ensure_topics,
    is_production,
    mark_production,
    partition_count,
    partition_for,
    topic_name,
)
from flex_streams.settings import KafkaSettings
from flexbus.stack import MemoryBroker, free_ports
from tests.platform.samples import anomaly, issue, one_of_each
from tests.support.kafka import wait_for

pytestmark = pytest.mark.kafka


def make(settings, topic, partitions, **config):
    client = admin(settings)
    name = topic_name(settings, topic)
    config = {key.replace("_", "."): value for key, value in config.items()}
    client.create_topics([NewTopic(name, partitions, 1, config=config)])[name].result()
    wait_for(lambda: name in client.list_topics(timeout=10).topics, name)


def test_topics_are_made_with_their_settings(kafka_settings):
    settings = kafka_settings.model_copy(update={"retention_days": 2})
    ensure_topics(settings)
    ensure_topics(settings)
    client = admin(settings)
    answers = client.describe_configs([ConfigResource("topic", topic_name(settings, t)) for t in Topic])
    configs = {resource.name.partition(".")[2]: answer.result() for resource, answer in answers.items()}
    compacted = {name for name, config in configs.items() if config["cleanup.policy"].value == "compact"}
    assert compacted == {"issues", "feeds", "state-changelog", "marks"}
    assert {configs[name]["retention.ms"].value for name in configs.keys() - compacted} == {"172800000"}
    limit = configs["journal"]["retention.bytes"]
    assert (limit.value, limit.is_default) == ("-1", False), "a broker's log.retention.bytes would apply"


def test_the_changelog_follows_an_existing_journal(kafka_settings, caplog):
    make(kafka_settings, Topic.JOURNAL, 3, retention_ms="1000000")
    ensure_topics(kafka_settings, [Topic.JOURNAL, Topic.STATE_CHANGELOG])
    assert partition_count(kafka_settings, Topic.STATE_CHANGELOG) == 3
    assert "journal has retention.ms=1000000, less than 30 days" in caplog.text


def test_every_wrong_setting_is_named(kafka_settings):
    make(kafka_settings, Topic.JOURNAL, 3, cleanup_policy="compact")
    make(kafka_settings, Topic.STATE_CHANGELOG, 2, cleanup_policy="compact", max_message_bytes="1000")
    make(kafka_settings, Topic.ISSUES, 1)
    with pytest.raises(KafkaProblem) as caught:
        ensure_topics(kafka_settings, [Topic.JOURNAL, Topic.STATE_CHANGELOG, Topic.ISSUES])
    message = str(caught.value).replace(f"{kafka_settings.prefix}.", "")
    assert "state-changelog has 2 partitions and journal has 3" in message
    assert "issues has cleanup.policy=delete and needs compact" in message
    assert "journal has cleanup.policy=compact and needs delete" in message
    assert "max.message.bytes=1000 " in message


def test_each_record_type_comes_back_from_its_keys_partition(kafka_settings):
    ensure_topics(kafka_settings)
    with Publisher(kafka_settings) as publisher:
        for topic, record in one_of_each().items():
            publisher.publish(topic, record.key, record)
    for topic, record in one_of_each().items():
        with TopicReader(kafka_settings, topic) as reader:
            (received,) = reader.to_end()
        assert (received.key, received.record) == (record.key, record)
        assert publisher.end_offsets(topic) == {partition_for(record.key, 2): 1}


def test_a_full_queue_drops_nothing_and_the_last_record_of_a_key_is_found(kafka_settings):
    ensure_topics(kafka_settings, [Topic.ANOMALIES])
    neighbour = next(key for key in "bcdefgh" if partition_for(key, 2) == partition_for("a", 2))
    with Publisher(kafka_settings, {"queue.buffering.max.messages": 20}) as publisher:
        for number in range(400):
            publisher.publish(Topic.ANOMALIES, "a" if number < 7 else neighbour, anomaly(number))
    with TopicReader(kafka_settings, Topic.ANOMALIES) as reader:
        assert [received.record.revision for received in reader.to_end()] == list(range(400))
    for key, revision in (("a", 6), (neighbour, 399), ("absent", None)):
        with TopicReader(kafka_settings, Topic.ANOMALIES, key=key) as reader:
            latest = reader.latest()
            assert (latest and latest.record.revision) == revision
            assert list(reader.to_end()) == []


def test_a_reader_from_the_end_sees_exactly_what_follows_its_opening(kafka_settings):
    ensure_topics(kafka_settings, [Topic.ANOMALIES])
    with Publisher(kafka_settings) as publisher:
        publisher.publish(Topic.ANOMALIES, "a", anomaly(1))
        assert publisher.flush() == 0
        with TopicReader(kafka_settings, Topic.ANOMALIES, from_start=False) as reader:
            publisher.publish(Topic.ANOMALIES, "a", anomaly(2))
            assert publisher.flush() == 0
            assert [received.record.id for received in reader.follow(0)] == ["a2"]


def test_a_refused_record_is_counted(kafka_settings):
    make(kafka_settings, Topic.EVENTS, 1, max_message_bytes="100")
    publisher, outcomes = Publisher(kafka_settings), []
    publisher.produce(Topic.EVENTS, "k", bytes(range(256)), outcomes.append)
    assert publisher.flush() == 1
    assert "too large" in outcomes[0]
    assert publisher.end_offsets(Topic.EVENTS) == {}


def test_records_that_no_broker_took_are_counted():
    nowhere = KafkaSettings(bootstrap_servers=f"127.0.0.1:{free_ports(1)[0]}", timeout_seconds=0.2)
    with pytest.raises(KafkaUnreachable, match="not acknowledged 1 records"), Publisher(nowhere) as publisher:
        publisher.produce(Topic.EVENTS, "k", b"v")
    assert (publisher.pending, publisher.failed) == (0, 1)


def test_a_wrong_address_fails_without_waiting_for_the_timeout():
    address = f"127.0.0.1:{free_ports(1)[0]}"
    with pytest.raises(KafkaUnreachable, match=f"{address}.*refused"):
        admin(KafkaSettings(bootstrap_servers=address, timeout_seconds=600))


def test_reading_a_missing_topic_names_it(kafka_settings):
    with pytest.raises(TopicMissing, match=f"{kafka_settings.prefix}.feeds"):
        TopicReader(kafka_settings, Topic.FEEDS)


def test_the_production_mark_is_seen_with_no_settings_but_the_address(kafka_settings):
    laptop = KafkaSettings(bootstrap_servers=kafka_settings.bootstrap_servers, prefix=kafka_settings.prefix)
    assert not is_production(laptop)
    mark_production(kafka_settings)
    assert is_production(laptop)
    assert not is_production(laptop.model_copy(update={"prefix": laptop.prefix + "-uat"}))
    mark_production(kafka_settings, False)
    assert not is_production(laptop)


def test_tail_prints_records_and_tombstones_and_reports_garbage(kafka_settings):
    ensure_topics(kafka_settings, [Topic.ISSUES])
    with Publisher(kafka_settings) as publisher:
        publisher.produce(Topic.ISSUES, issue().key, b"garbage")
        publisher.publish(Topic.ISSUES, issue().key, issue(name="\x1b[2Jトヨタ"))
        publisher.publish(Topic.ISSUES, issue().key, None)
        publisher.publish(Topic.ISSUES, issue(feed="prod2").key, issue(feed="prod2"))
    where = ["--bootstrap-servers", kafka_settings.bootstrap_servers, "--prefix", kafka_settings.prefix]
    what = ["tail", "issues", "--from-start", "--until-idle", "0", "--feed", "prod"]
    done = subprocess.run([sys.executable, "-m", "flexbus", *what, *where], capture_output=True, text=True)
    record, tombstone = map(json.loads, done.stdout.splitlines())
    assert (record["code"], record["base_price"], record["name"]) == ("7203", "2850.5", "\x1b[2Jトヨタ")
    assert "\x1b" not in done.stdout
    assert tombstone == {"key": "prod/XTKS/7203/2026-01-05", "deleted": True}
    assert "offset 0: it starts with 67 61" in done.stderr
    assert done.returncode == 1


def test_the_in_memory_cluster_serves_the_same_calls():
    with MemoryBroker() as memory:
        settings = KafkaSettings(bootstrap_servers=memory.bootstrap_servers)
        ensure_topics(settings)
        with Publisher(settings) as publisher:
            publisher.publish(Topic.ISSUES, issue().key, issue())
        with TopicReader(settings, Topic.ISSUES) as reader:
            assert [received.record for received in reader.to_end()] == [issue()]
        assert not is_production(settings)


def test_a_reader_finds_the_leaders_just_before_it_asks_for_offsets(kafka_settings, monkeypatch):
    """librdkafka can crash in `list_offsets` when it has to find them itself."""
    ensure_topics(kafka_settings, [Topic.ANOMALIES])
    calls = []

    def note(name):
        real = getattr(AdminClient, name)
        monkeypatch.setattr(
            AdminClient, name, lambda *args, **more: calls.append(name) or real(*args, **more)
        )

    with TopicReader(kafka_settings, Topic.ANOMALIES) as reader:
        note("list_topics")
        note("list_offsets")
        assert reader.end_offsets() == reader.end_offsets() == reader.positions
    assert calls == ["list_topics", "list_offsets"] * 2
