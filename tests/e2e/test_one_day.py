"""One faulty day, by every road, through the commands, real multicast, Kafka and the agents."""

import json
import subprocess
import sys
from types import SimpleNamespace

import pytest

from flex_schemas.capture import Capture
from flex_schemas.markers import MARKER_PREFIX
from flex_schemas.records import to_json
from flex_streams.kafka import Topic, TopicReader, mark_production
from flex_streams.settings import KafkaSettings
from flexbus.stack import Stack, free_ports
from flexbus.stack._process import server_ports
from flexbus.stack._stack import _environment, answers
from tests.support.kafka import fresh_prefix

pytestmark = pytest.mark.kafka

#: Faults that the sequencer's waits decide, and faults that the rules' deadlines decide.
SCENARIO = """
date = 2026-01-05
seed = 7
market = { size = 30 }
network = { loss = 0.01 }
events = [{ kind = "resend", batch = "base_price", at = 07:50:00 }]
faults = [
    { kind = "drop", group = 2, tag = "BP", skip = 4, count = 3 },
    { kind = "delay", group = 1, tag = "II", skip = 5, seconds = 3 },
    { kind = "reorder", group = 1, tag = "II", skip = 20 },
    { kind = "duplicate", group = 2, at = 08:30:00 },
    { kind = "corrupt", group = 3, tag = "MG" },
    { kind = "line_down", group = 1, line = "B", at = 09:30:00, until = 09:40:00 },
    { kind = "silence", group = 3, at = 12:00:00, until = 12:05:00 },
    { kind = "sequence_restart", group = 3, at = 13:00:00 },
    { kind = "clock_skew", group = 2, at = 14:00:00, until = 14:03:00 },
    { kind = "wrong_price", code = "7203", at = 17:00:00 },
    { kind = "missing_batch", batch = "issue_information", at = 17:00:00 },
]
"""
KINDS = {"sequence_gap", "malformed_message", "line_down", "health_check_missing", "sequence_reset"}
KINDS |= {"clock_skew", "price_inconsistent", "schedule_missed"}
#: These say which road it came by.
OF_THE_ROAD = ("feed", "source", "revision")


def flexbus(*arguments, kafka=None):
    command = [sys.executable, "-m", "flexbus", *map(str, arguments)]
    environment = _environment(kafka or KafkaSettings())
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=200)


def succeeds(*arguments, **options):
    done = flexbus(*arguments, **options)
    assert done.returncode == 0, done.stderr


def comparable(anomalies):
    """Each raising and resolution as it was last told."""
    latest = {(one["id"], one["status"]): one for one in sorted(anomalies, key=lambda one: one["revision"])}
    return {key: {k: v for k, v in one.items() if k not in OF_THE_ROAD} for key, one in latest.items()}


def checked(day, *captures):
    done = flexbus("check", *captures, "--config", day.settings, "--json")
    assert done.returncode == 1, done.stderr
    return comparable(map(json.loads, done.stdout.splitlines()))


def records(day, topic, feed):
    with TopicReader(day.kafka, topic) as reader:
        return [one.record for one in reader.to_end() if one.record and one.record.feed == feed]


def published(day, feed):
    """A feed's anomalies, once it has ended."""
    with TopicReader(day.kafka, Topic.FEEDS, key=feed) as reader:
        assert any(one.record.ended for one in reader.follow(90)), f"{feed} has not ended"
    return comparable(map(to_json, records(day, Topic.ANOMALIES, feed)))


def sources(day, feed):
    topics = (Topic.EVENTS, Topic.ISSUES, Topic.ANOMALIES, Topic.FEEDS)
    return [{record.source for record in records(day, topic, feed)} for topic in topics]


def payloads(*files):
    traffic = [one for one in Capture(files).datagrams() if not one.payload.startswith(MARKER_PREFIX)]
    return [(one.address, one.payload) for one in traffic]


@pytest.fixture(scope="module")
def day(broker, tmp_path_factory):
    folder = tmp_path_factory.mktemp("day")
    scenario, pcap, settings = folder / "faulty.toml", folder / "day.pcap", folder / "feed.toml"
    scenario.write_text(SCENARIO)
    kafka = KafkaSettings(bootstrap_servers=broker.bootstrap_servers, prefix=fresh_prefix(), partitions=2)
    with Stack(kafka) as stack:
        (port,) = free_ports(1)
        succeeds("simulate", scenario, "--port", port, "--out", pcap, "--write-settings", settings)
        day = SimpleNamespace(scenario=scenario, pcap=pcap, settings=settings, port=port)
        day.stack, day.kafka = stack, stack.kafka
        day.anomalies = checked(day, pcap)
        assert {one["kind"] for one in day.anomalies.values()} >= KINDS
        yield day


@pytest.fixture
def bridge(day):
    """Starts a bridge on the day's lines, with the settings that the simulator wrote."""
    started = []

    def start(feed, *options):
        (probe,) = server_ports(1)
        where = ["--config", day.settings, "--clock", "feed", "--port", day.port, "--metrics-port", probe]
        started.append(child := day.stack.run("bridge", "--feed", feed, *where, *options))
        child.wait_until(lambda: answers(probe, "/readyz"), 120)
        return child

    yield start
    for child in started:
        child.stop(30)


def test_a_file_gives_the_anomalies_that_check_finds(day):
    succeeds("bridge", "--from", day.pcap, "--config", day.settings, "--wait", kafka=day.kafka)
    assert comparable(map(to_json, records(day, Topic.ANOMALIES, "replay"))) == day.anomalies
    assert sources(day, "replay") == [{"simulated"}] * 4


def test_multicast_gives_them_too_and_so_does_each_pass_of_its_recording(day, bridge, tmp_path):
    first = bridge("slow", "--record", tmp_path / "first")
    succeeds("simulate", day.scenario, "--port", day.port, "--speed", 4000)  # ten seconds
    assert published(day, "slow") == day.anomalies
    first.stop(30)
    recording = tmp_path / "first" / "2026-01-05.pcap"
    assert payloads(recording) == payloads(day.pcap)
    assert checked(day, recording) == day.anomalies

    second = bridge("fast", "--record", tmp_path / "second")
    succeeds("replay", recording, "--port", day.port, "--speed", 100_000, "--loop", 2)
    assert published(day, "fast") == published(day, "fast-run2") == day.anomalies
    second.stop(30)
    assert (first.status, second.status) == (0, 0)
    for folder in ("second", "second/run2"):
        assert payloads(tmp_path / folder / recording.name) == payloads(day.pcap)

    events = {feed: records(day, Topic.EVENTS, feed) for feed in ("slow", "fast", "fast-run2")}
    slow, *passes = (sorted(one.id.partition("/")[2] for one in each) for each in events.values())
    assert passes == [slow, slow]
    assert sources(day, "slow") == [{"simulated"}] * 4
    assert sources(day, "fast") == sources(day, "fast-run2") == [{"capture"}] * 4


def test_a_host_with_no_settings_is_kept_off_production_topics(day, kafka_settings):
    mark_production(kafka_settings)
    for road in (["--from", day.pcap], ["--clock", "feed", "--port", day.port]):
        refused = flexbus("bridge", *road, kafka=kafka_settings)
        assert refused.returncode == 2
        assert "marked as production" in refused.stderr
    there = SimpleNamespace(kafka=kafka_settings)
    with TopicReader(kafka_settings, Topic.EVENTS) as reader:
        assert list(reader.to_end()) == []
    succeeds("bridge", "--from", day.pcap, "--allow-replay", kafka=kafka_settings)
    assert {event.source for event in records(there, Topic.EVENTS, "replay")} == {"simulated"}
