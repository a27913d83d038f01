"""Java reads what Python wrote, with Apache's own Kafka and Avro libraries."""

import json
import os
import shutil
import subprocess
from collections import defaultdict
from datetime import timedelta
from decimal import Decimal
from pathlib import Path
from xml.etree import ElementTree

import pytest
from msgspec.structs import replace

from flex_schemas.records import Completeness, Doubt, DoubtReason, Quality, Source
from flex_streams.kafka import Publisher, RawReader, Topic, ensure_topics, partition_for, topic_name
from flex_streams.kafka._marks import mark_format
from tests.platform.registry import API, apicurio
from tests.platform.samples import AT, anomaly, event, feed_status, issue, one_of_each
from tests.support.exchange import exchange_up
from tests.support.kafka import unavailable
from tests.support.transactions import abort, commit, leave_open, writer

pytestmark = pytest.mark.kafka

ROOT = Path(__file__).parents[2]
SCHEMAS = ROOT / "schemas/flex_schemas/records/avro"
CASES = ROOT / "docs/trust-cases.json"


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A copy of the example."""
    if not (shutil.which("mvn") and shutil.which("javac")):
        unavailable("the Java example needs mvn and a JDK")
    project = tmp_path_factory.mktemp("java") / "example"
    shutil.copytree(ROOT / "examples/java", project, ignore=shutil.ignore_patterns("target"))
    return project


def maven(project, goal, **variables):
    command = ["mvn", "-B", "-q", goal, f"-Dflexbus.schemas={SCHEMAS}", f"-Dcases={CASES}"]
    done = subprocess.run(command, cwd=project, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture(scope="module")
def java(project):
    """The command that runs Java with the built example and its libraries."""
    maven(project, "compile")
    return [
        "java",
        "-XX:TieredStopAtLevel=1",
        "-cp",
        f"{project}/target/classes:{project}/target/dependency/*",
    ]


def price_check(java, where, settings, *orders, wait=60):
    command = [
        *java,
        f"-Dwait={wait}",
        "-Dallow=simulated",
        "example.PriceCheck",
        where,
        settings.prefix,
        "prod",
        *orders,
    ]
    return subprocess.run(command, capture_output=True, text=True)


def publish_day(settings):
    issues = [
        issue(revision=2),
        issue(revision=1, upper_limit=Decimal(9999)),  # an older one, delivered again
        issue("130A", quality=Quality.SUSPECT, doubts=(Doubt(DoubtReason.LOST, "BP", "Three were lost."),)),
        issue("9999"),
    ]
    publisher = writer(settings)
    leave_open(publisher, Topic.ISSUES, *issues)
    publisher.publish(Topic.ISSUES, issue("9999").key, None)
    publisher.commit()
    abort(publisher, Topic.ISSUES, issue(revision=3, upper_limit=Decimal(9999)))
    commit(publisher, Topic.FEEDS, feed_status(offsets=publisher.end_offsets(Topic.ISSUES), ended=True))
    abort(publisher, Topic.FEEDS, feed_status(Completeness.DAMAGED, revision=9, ended=True))


@pytest.mark.parametrize(("record_format", "why"), [("v1", "."), ("v2", ". Three were lost.")])
def test_the_example_checks_prices_exactly(java, kafka_settings, record_format, why):
    mark_format(kafka_settings, record_format)
    publish_day(kafka_settings)
    expected = [
        "7203@2850.5 accepted",
        "7203@3351 accepted",
        "7203@3352 refused: above the upper limit 3351",
        "7203@2350.4999 refused: below the lower limit 2350.5; not on the tick of 0.5",
        "7203@3000.5 refused: not on the tick of 1",
        f"130A@2850 refused: its data is suspect{why}",
        "9999@2850 refused: no such issue",
    ]
    orders = [line.split()[0] for line in expected]
    done = price_check(java, kafka_settings.bootstrap_servers, kafka_settings, *orders)
    assert (done.stdout.splitlines(), done.returncode) == (expected, 1), done.stderr


@pytest.mark.parametrize(
    "later",
    [{"status": Completeness.DAMAGED}, {"source": Source.LIVE}, {"offsets": {0: 99}}],
    ids=["damaged", "stale", "issues not yet read"],
)
def test_the_example_trusts_only_the_latest_verdict(java, kafka_settings, later):
    publish_day(kafka_settings)
    status = feed_status(revision=2, ended=True, **later)
    resent = replace(status, verdicts=(replace(status.verdicts[0], since=AT + timedelta(minutes=1)),))
    with Publisher(kafka_settings) as publisher:
        publisher.publish(Topic.FEEDS, "prod", resent)
    done = price_check(java, kafka_settings.bootstrap_servers, kafka_settings, "7203@2850", wait=3)
    assert (done.stdout, done.returncode) == ("", 2), done.stderr


def test_the_example_reads_a_registrys_framing(java, kafka_settings, tmp_path):
    with apicurio(tmp_path) as port:
        file = tmp_path / "client.properties"
        file.write_text(
            f"bootstrap.servers={kafka_settings.bootstrap_servers}\nschema.registry.url=http://127.0.0.1:{port}{API}\n"
        )
        publish_day(kafka_settings.model_copy(update={"properties": file}))
        with RawReader(kafka_settings, Topic.FEEDS) as reader:
            assert [message.value()[0] for message in reader.to_end()] == [0]
        done = price_check(java, str(file), kafka_settings, "7203@2850.5")
    assert (done.stdout, done.returncode) == ("7203@2850.5 accepted\n", 0), done.stderr


def test_java_reads_every_topic_and_partitions_as_we_do(java, kafka_settings):
    settings = kafka_settings.model_copy(update={"partitions": 7})
    ensure_topics(settings)
    keys = ["7203", "130A", "prod/XTKS/7203", "prod/XTKS/7203/2026-01-05", "prod"]
    prices = [Decimal("0.1"), Decimal("2850.5"), Decimal("9999999999.9999"), None]
    with Publisher(settings) as publisher:
        for topic, record in one_of_each().items():
            publisher.publish(topic, record.key, record)
        for record in map(event, prices[1:]):
            publisher.publish(Topic.EVENTS, record.key, record)
        for key in keys:
            publisher.produce(Topic.STATE_CHANGELOG, key, b"python")
    files = ["event", "issue", "issue_change", "anomaly", "feed_status", "journal"]
    topics = [
        f"{topic_name(settings, t)}={SCHEMAS / name}.avsc"
        for t, name in zip(one_of_each(), files, strict=True)
    ]
    scratch = topic_name(settings, Topic.STATE_CHANGELOG)
    source = Path(__file__).with_name("ReadTopics.java")
    done = subprocess.run(
        [*java, source, settings.bootstrap_servers, scratch, ",".join(keys), *topics], capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()

    read = defaultdict(list)
    for line in done.stdout.decode().splitlines():
        name, _, text = line.partition(" ")
        read[Topic(name.partition(".")[2])].append(json.loads(text, parse_float=Decimal))
    assert {topic: records[0]["feed"] for topic, records in read.items()} == dict.fromkeys(
        one_of_each(), "prod"
    )
    assert [record["body"]["base_price"] for record in read[Topic.EVENTS]] == prices
    assert read[Topic.ANOMALIES][0]["message"] == anomaly().message
    assert read[Topic.JOURNAL][0]["entries"][0]["count"] == 3
    with RawReader(settings, Topic.STATE_CHANGELOG) as reader:
        landed = {(m.value().decode(), m.key().decode(), m.partition()) for m in reader.to_end()}
    assert landed == {(writer, key, partition_for(key, 7)) for writer in ("java", "python") for key in keys}


def test_the_junit_tests_pass_the_trust_cases_and_drive_an_exchange(project, kafka_settings):
    with exchange_up(kafka_settings, "--size", "20") as up:
        maven(project, "test", **up.variables)
    for name, tests in (("ExchangeTest", 2), ("TrustCasesTest", len(json.loads(CASES.read_text())["cases"]))):
        report = ElementTree.parse(project / f"target/surefire-reports/TEST-example.{name}.xml").getroot()
        counts = [int(report.get(count)) for count in ("tests", "skipped", "failures", "errors")]
        assert counts == [tests, 0, 0, 0]
