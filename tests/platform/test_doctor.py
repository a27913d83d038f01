import json
import socket
import subprocess
import sys
from contextlib import ExitStack, closing

import pytest
from confluent_kafka import Consumer
from confluent_kafka.admin import NewTopic

from flex_schemas.addresses import CLOCK_ADDRESS, line_address
from flex_simulator import simulate
from flex_streams.kafka import admin, ensure_topics, mark_production
from flex_streams.operations.doctor import Role, _host, _network, examine
from flex_streams.settings import Settings, load_settings
from flexbus.stack import free_ports
from tests.support.kafka import own_broker, wait_for


def findings(settings, role=Role.ALL):
    """By check, the outcome and message of its last finding."""
    return {one.check: f"{one.outcome}: {one.message}" for one in examine(settings, role)}


def one_group(**flags):
    (port,) = free_ports(1, socket.SOCK_DGRAM)
    return load_settings(text="[[groups]]\nnumber = 1", port=port, **flags)


@pytest.mark.kafka
def test_it_creates_nothing_and_passes_a_sound_cluster(kafka_settings):
    settings = one_group().model_copy(update={"kafka": kafka_settings})
    assert findings(settings)["topics"].startswith("warning: missing, and will be created")
    assert not [name for name in admin(kafka_settings).list_topics().topics if kafka_settings.prefix in name]
    ensure_topics(kafka_settings)
    found = findings(settings)
    assert [found[check][:3] for check in ("joins", "kafka", "topics", "rights", "marks")] == ["ok:"] * 5
    assert found["brokers"] == "ok: they end a frozen worker's transaction after up to 6 s"
    mark_production(kafka_settings)
    assert findings(settings)["marks"].startswith("warning: the topics are marked as production")


@pytest.mark.kafka
@pytest.mark.parametrize(
    ("key", "value"),
    [("retention.bytes", "1048576"), ("retention.ms", "60000"), ("unclean.leader.election.enable", "true")],
)
def test_a_journal_that_may_lose_records_is_not_called_fine(kafka_settings, key, value):
    name, client = f"{kafka_settings.prefix}.journal", admin(kafka_settings)
    client.create_topics([NewTopic(name, 2, 1, config={"retention.ms": "-1", key: value})])[name].result()
    ensure_topics(kafka_settings)
    (found,) = (one for one in examine(Settings(kafka=kafka_settings), Role.AGENTS) if one.check == "topics")
    assert found.outcome == "warning"
    assert found.message.startswith(f"{name} has {key}={value}")


@pytest.mark.kafka
def test_a_broker_that_is_slow_to_end_transactions_is_warned_of_unless_two_workers_run():
    sweep = "transaction.abort.timed.out.transaction.cleanup.interval.ms"
    with own_broker({sweep: "10000"}) as broker, ExitStack() as workers:  # Kafka's default
        settings = load_settings(bootstrap_servers=broker.bootstrap_servers)
        ensure_topics(settings.kafka)
        said = findings(settings, Role.AGENTS)["brokers"]
        assert said.startswith("warning: a lone worker that dies or freezes delays readers by up to 15 s")
        assert f"set {sweep}=1000 on every broker" in said
        group = {"bootstrap.servers": broker.bootstrap_servers, "group.id": "flex.agents"}
        pair = [workers.enter_context(closing(Consumer(group))) for _ in range(2)]
        for worker in pair:
            worker.subscribe(["flex.journal"])
        wait_for(lambda: sum(not one.poll(0.05) and bool(one.assignment()) for one in pair) == 2, "workers")
        assert findings(settings, Role.AGENTS)["brokers"].startswith("ok: several workers run")


def test_every_failure_is_reported_in_one_run(tmp_path):
    (tmp_path / "file").touch()
    config = tmp_path / "host.toml"
    config.write_text(
        '[bridge]\nstate_dir = "file/state"\n[[groups]]\nnumber = 1\nlines = ["127.0.0.1:51000"]'
    )
    nowhere = f"127.0.0.1:{free_ports(1)[0]}"
    where = ["--bootstrap-servers", nowhere, "--registry-url", f"http://{nowhere}"]
    command = [sys.executable, "-m", "flexbus", "doctor", "--json", "--config", config, *where]
    done = subprocess.run(command, capture_output=True, text=True)
    failed = {one["check"] for one in map(json.loads, done.stdout.splitlines()) if one["outcome"] == "failed"}
    assert (failed, done.returncode, done.stderr) == ({"joins", "disk", "kafka", "registry"}, 1, "")


@pytest.mark.parametrize("both", [True, False])
def test_listening_names_the_line_that_carries_no_flex(both):
    settings = one_group()
    frame = next(one.payload for one in simulate(size=20).datagrams() if one.address != CLOCK_ADDRESS)
    checks = _network.check_network(settings, 30 if both else 0.3)
    assert [next(checks).check, next(checks).check] == ["joins", "buffers"]
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
        for line, payload in enumerate((frame, frame if both else b"other traffic")):
            sender.sendto(payload, (line_address(1, line), settings.bridge.port))
    (traffic,) = checks
    silent = f"no FLEX in 0.3 s on 239.255.20.1:{settings.bridge.port}"
    assert traffic.message == ("heard FLEX on all 2 lines" if both else silent)


def test_a_small_buffer_names_the_setting_to_raise(monkeypatch):
    monkeypatch.setattr(_network, "granted_bytes", lambda _: 212_992)  # root is granted whatever it asks
    _, buffers = _network.check_network(one_group(receive_buffer_bytes=8 << 20), 0)
    assert (buffers.outcome, buffers.message.split()[-1]) == ("warning", "net.core.rmem_max=8388608")


@pytest.mark.parametrize(
    ("kernel", "outcome"),
    [((True, 0.02), "ok"), ((False, 0.02), "warning"), ((True, 12), "warning"), (None, "warning")],
)
def test_only_a_synchronised_clock_is_ok(monkeypatch, kernel, outcome):
    monkeypatch.setattr(_host, "_kernel_clock", lambda: kernel)
    assert _host.check_clock(Settings()).outcome == outcome
