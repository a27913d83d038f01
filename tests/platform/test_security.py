import asyncio
import socket
import traceback
from datetime import date

import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition
from faust.transport.drivers.aiokafka import credentials_to_aiokafka_auth
from msgspec.structs import replace

from flex_schemas.records import Source
from flex_streams.bridge import Bridge
from flex_streams.bridge._publishing.writer import FeedWriter
from flex_streams.kafka import (
    KafkaProblem,
    KafkaUnreachable,
    Publisher,
    Serde,
    Topic,
    TopicReader,
    admin,
    ensure_topics,
    faust_options,
    is_production,
    mark_production,
    partition_for,
    topic_name,
)
from flex_streams.operations.doctor import Role, examine
from flex_streams.settings import KafkaSettings, Settings
from flexbus.cli import main
from flexbus.stack import Stack, free_ports
from tests.platform.samples import anomaly, issue
from tests.platform.secured import PASSWORD, secured_broker
from tests.status.published import complete

pytestmark = pytest.mark.kafka


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    with secured_broker(tmp_path_factory.mktemp("tls")) as started:
        yield started


async def read_as_faust_does(settings):
    options = faust_options(settings)
    servers = [url.removeprefix("kafka://") for url in options["broker"]]
    auth = credentials_to_aiokafka_auth(options["broker_credentials"])
    consumer = AIOKafkaConsumer(bootstrap_servers=servers, auto_offset_reset="earliest", **auth)
    try:
        await consumer.start()
        consumer.assign([TopicPartition(topic_name(settings, Topic.ANOMALIES), partition_for("prod", 2))])
        return Serde(settings).decode(Topic.ANOMALIES, (await asyncio.wait_for(consumer.getone(), 30)).value)
    finally:  # also when signing in fails
        await consumer.stop()


def round_trip(settings):
    ensure_topics(settings, [Topic.ANOMALIES])
    with Publisher(settings) as publisher:
        for number in range(50):  # enough to be sent compressed
            publisher.publish(Topic.ANOMALIES, "prod", anomaly(number))
    with TopicReader(settings, Topic.ANOMALIES) as reader:
        assert [received.record for received in reader.to_end()] == [anomaly(n) for n in range(50)]
    assert asyncio.run(read_as_faust_does(settings)) == anomaly(0)


def test_an_administrators_topics_need_no_right_to_create_and_no_group(secured, caplog):
    settings = secured.settings(secured.scram())
    secured.allow(settings.prefix, "read", "write")
    with pytest.raises(
        KafkaProblem, match=r"(?s)cannot be created.*issues \(cleanup.policy=compact\).*uthoriz"
    ):
        ensure_topics(settings)
    ensure_topics(secured.root(settings.prefix))
    round_trip(settings)
    assert "cannot be checked (that takes DescribeConfigs)" in caplog.text
    mark_production(settings)
    assert is_production(settings)
    assert PASSWORD not in caplog.text


@pytest.mark.parametrize("dialect", ["pkcs12", "inline", "librdkafka", "both"])
def test_client_certificates_in_each_dialect(secured, dialect):
    folder = secured.folder
    own, authority = (
        (folder / name).read_text().replace("\n", " \\\n  ") for name in ("client.pem", "ca.pem")
    )
    text = {
        "pkcs12": f"ssl.truststore.location={folder}/ca.p12\nssl.truststore.password={PASSWORD}\n"
        f"ssl.keystore.location={folder}/client.p12\nssl.keystore.password={PASSWORD}\n",
        "inline": f"ssl.truststore.certificates={authority}\nssl.keystore.key={own}\n",
        "librdkafka": f"ssl.ca.location={folder}/ca.pem\nssl.certificate.location={folder}/client.pem\n"
        f"ssl.key.location={folder}/client.pem\n",
        "both": f"ssl.truststore.location={folder}/client.pem\nssl.ca.location={folder}/ca.pem\n"
        f"ssl.keystore.location={folder}/client.pem\n",
    }[dialect]
    round_trip(secured.settings(f"security.protocol=ssl\n{text}", "MUTUAL"))


TLS_13 = "ssl.cipher.suites=TLS_AES_128_GCM_SHA256,TLS_AES_256_GCM_SHA384,TLS_CHACHA20_POLY1305_SHA256"


@pytest.mark.parametrize(
    ("text", "allows_the_older"),
    [
        ("ssl.enabled.protocols=TLSv1.2,TLSv1.3", True),
        ("ssl.protocol=TLSv1.2\nssl.enabled.protocols=TLSv1.2", True),
        ("ssl.cipher.suites=TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256", True),
        ("ssl.enabled.protocols=TLSv1.3", False),
        (TLS_13, False),
        (f"{TLS_13},TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256", True),
        (f"{TLS_13},TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384", False),
        ("ssl.enabled.protocols=TLSv1.3\nssl.cipher.suites=ECDHE-ECDSA-AES128-GCM-SHA256", False),
    ],
    ids=[
        "both versions",
        "1.2",
        "its suite alone",
        "1.3",
        "the suites of 1.3",
        "its suite",
        "another suite",
        "1.3 and its suite",
    ],
)
def test_both_clients_keep_to_the_versions_and_suites_given(secured, text, allows_the_older):
    """The older listener speaks only TLS 1.2, with one suite."""
    folder = secured.folder
    text += (
        f"\nsecurity.protocol=SSL\nssl.truststore.location={folder}/ca.pem\n"
        f"ssl.keystore.location={folder}/client.pem"
    )
    older = secured.settings(text, "OLDER")
    if allows_the_older:
        round_trip(older)
        return
    round_trip(secured.settings(text, "MUTUAL"))
    with pytest.raises(KafkaProblem, match=r"TLS .* failed"):
        admin(older)
    with pytest.raises(Exception, match="Unable to bootstrap"):
        asyncio.run(read_as_faust_does(older))


def test_a_wrong_password_is_a_refusal_that_shows_no_password(secured, capfd):
    with pytest.raises(KafkaProblem, match=r"signing in .* failed.*invalid credentials") as caught:
        admin(secured.settings(secured.scram("not-the-passw0rd")))
    assert not isinstance(caught.value, KafkaUnreachable)
    assert "not-the-passw0rd" not in str(caught.value) + "".join(capfd.readouterr())
    assert "During handling" not in "".join(traceback.format_exception(caught.value))


def test_a_broker_signed_by_a_stranger_is_refused_by_both_clients(secured):
    settings = secured.settings(secured.scram(authority="other-ca.pem"))
    with pytest.raises(KafkaProblem, match=r"TLS .* failed.*certificate verify failed"):
        admin(settings)
    with pytest.raises(Exception, match="Unable to bootstrap"):
        asyncio.run(read_as_faust_does(settings))


def test_plain_text_to_a_tls_port_points_at_the_protocol(secured):
    with pytest.raises(KafkaUnreachable, match=r"security\.protocol"):
        admin(KafkaSettings(bootstrap_servers=secured.broker.address("SCRAM")))


def test_missing_rights_are_named_and_never_read_as_not_production(secured):
    settings = secured.settings(secured.scram())
    ensure_topics(secured.root(settings.prefix), [Topic.ANOMALIES])
    mark_production(secured.root(settings.prefix))
    with pytest.raises(KafkaProblem, match=f"no right to describe the topic {settings.prefix}.marks"):
        is_production(settings)
    secured.allow(settings.prefix, "describe")
    with pytest.raises(KafkaProblem, match=f"no right to read the topic {settings.prefix}.marks"):
        is_production(settings)
    with pytest.raises(KafkaProblem, match="uthorization failed"), Publisher(settings) as publisher:
        publisher.publish(Topic.ANOMALIES, "prod", anomaly())


def test_a_writer_that_may_not_read_the_format_writes_the_one_that_all_read(secured, caplog):
    settings = secured.settings(secured.scram())
    root = secured.root(settings.prefix)
    ensure_topics(root)
    secured.allow(settings.prefix, "write")
    with Publisher(settings) as publisher:
        publisher.publish(Topic.ISSUES, issue().key, issue(origins={"BP": "an id"}))
    with TopicReader(root, Topic.ISSUES) as reader:
        assert [received.record for received in reader.to_end()] == [issue()]
    assert "writing format v1, which every consumer reads, since this Kafka user has no right" in caplog.text


def test_the_doctor_names_each_missing_right(secured):
    kafka = secured.settings(secured.scram())

    def failures(role):
        found = examine(Settings(kafka=kafka), role)
        return {
            one.check: one.message.replace(kafka.prefix, "flex") for one in found if one.outcome == "failed"
        }

    secured.allow(kafka.prefix, "read")
    assert "missing, and cannot be created" in failures(Role.AGENTS)["topics"]
    ensure_topics(secured.root(kafka.prefix))
    assert "write the topic flex.issues" in failures(Role.AGENTS)["rights"]
    secured.allow(kafka.prefix, "write")
    assert failures(Role.AGENTS) == {"rights": "this Kafka user may not read the group flex.agents"}
    secured.allow(kafka.prefix, "read", resource="group")
    assert "Allow Write on the TransactionalId prefix flex." in failures(Role.AGENTS)["rights"]
    secured.allow(kafka.prefix, "write", resource="transactional_id")
    assert failures(Role.AGENTS) == {}


def test_the_doctor_raises_no_alarm_over_brokers_settings_that_it_may_not_read(secured):
    found = examine(Settings(kafka=secured.settings(secured.scram())), Role.AGENTS)
    (said,) = (one for one in found if one.check == "brokers")
    assert (said.outcome, said.message.endswith("were not checked")) == ("ok", True)


def test_only_a_host_needs_the_topic_of_what_hosts_hear(secured, tmp_path):
    kafka = secured.settings(secured.scram())
    ensure_topics(secured.root(kafka.prefix), set(Topic) - {Topic.HEARD})
    secured.allow(kafka.prefix, "read", "write")
    secured.allow(kafka.prefix, "write", resource="transactional_id")
    where = {"port": free_ports(1, socket.SOCK_DGRAM)[0], "state_dir": tmp_path}
    alone, host = (Settings(kafka=kafka, feed="f", bridge=where | {"host": name}) for name in (None, "a"))
    failures = [
        [one.message for one in examine(settings, Role.BRIDGE) if one.outcome == "failed"]
        for settings in (alone, host)
    ]
    assert [[one.endswith(".heard") for one in found] for found in failures] == [[], [True]]
    ensure_topics(kafka)
    with pytest.raises(KafkaProblem, match=r"(?s)cannot be created.*\.heard"), Bridge(host):
        pass


def test_an_operator_needs_a_topic_that_a_feed_does_not_and_the_right_to_write_it(secured, capsys):
    kafka = secured.settings(secured.scram())
    root = secured.root(kafka.prefix)

    def ack():
        where = ["--properties", str(kafka.properties), "--prefix", kafka.prefix]
        with pytest.raises(SystemExit) as ended:
            main(["ack", "x", "--by", "sato", "--reason", "why", *where])
        assert ended.value.code == 2
        return capsys.readouterr().err.replace(kafka.prefix, "flex")

    ensure_topics(root, set(Topic) - {Topic.OPERATOR})
    secured.allow(kafka.prefix, "read")
    said = [one for one in examine(Settings(kafka=kafka), Role.BRIDGE) if one.check == "topics"]
    assert {one.outcome for one in said} == {"warning"}
    assert "`flexbus ack` will not work" in said[-1].message
    with Publisher(root) as publisher:
        publisher.publish(Topic.FEEDS, "prod", replace(complete(), source=Source.SIMULATED, ended=True))
    assert "there is no topic flex.operator" in ack()
    ensure_topics(root)
    assert ack() == "error: this Kafka user may not write the topic flex.operator\n"


def test_bridge_and_agents_run_a_day_over_tls_and_scram_with_no_right_to_create(secured):
    kafka = secured.settings(secured.scram())
    ensure_topics(secured.root(kafka.prefix))
    secured.allow(kafka.prefix, "read", "write")
    secured.allow(kafka.prefix, "read", resource="group")
    with pytest.raises(KafkaProblem, match=f"no right to write the transactional id {kafka.prefix}.bridge.f"):
        FeedWriter(Settings(kafka=kafka), "f", "token", lambda: None, live=True)
    secured.allow(kafka.prefix, "write", resource="transactional_id")
    with Stack(kafka) as stack, TopicReader(kafka, Topic.FEEDS) as reader:
        simulator = stack.run(
            "simulate", "--size=20", "--date=2026-01-05", "--topspeed", f"--port={stack.port}"
        )
        status = next(received.record for received in reader.follow(60) if received.record.ended)
        logs = {log.stem: log.read_text() for log in simulator.log.parent.glob("*.log")}
    assert status.verdict(date(2026, 1, 5)).status == "complete"
    assert set(logs) == {"agents", "bridge", "simulate"}
    assert PASSWORD not in "".join(logs.values())
