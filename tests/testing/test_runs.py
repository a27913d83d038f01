"""Whole pytest runs of another team's project."""

import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from flex_streams.kafka import admin, mark_production
from tests.support.kafka import require_kafka

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "test_consumer.py"


@pytest.fixture
def run(tmp_path):
    """pytest in a process and a folder of its own, which finds the plugin by its entry point."""

    def run(*options, **variables):
        environment = {k: v for k, v in os.environ.items() if not k.startswith(("FLEXBUS_", "PYTEST_"))}
        command = [sys.executable, "-m", "pytest", f"--basetemp={tmp_path / 'temp'}", *options]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment | variables, capture_output=True, text=True
        )
        return done.stdout + done.stderr

    return run


def traces(settings):
    client = admin(settings)
    groups = [group.group_id for group in client.list_consumer_groups().result().valid]
    return [name for name in (*client.list_topics(timeout=30).topics, *groups) if settings.prefix in name]


def test_a_run_that_does_not_use_the_fixture_loads_nothing_but_the_plugin(run, tmp_path):
    (tmp_path / "test_other.py").write_text(
        "import sys\n"
        "def test_modules():\n"
        "    found = {m for m in sys.modules if m.startswith(('flex', 'confluent', 'faust', 'msgspec'))}\n"
        "    assert found == {'flexbus', 'flexbus.testing', 'flexbus.testing._plugin'}\n"
    )
    assert "1 passed" in (output := run()), output


def test_the_docs_show_the_example():
    assert f"```python\n{EXAMPLE.read_text()}```" in (ROOT / "docs" / "testing.md").read_text()


@pytest.mark.kafka
def test_xdist_workers_share_one_local_broker_that_ends_with_the_run(run, tmp_path):
    require_kafka()
    shutil.copy(EXAMPLE, tmp_path)
    output = run("--dist=each", "--tx=2*popen", "-rP")
    assert "2 passed" in output, output
    prefixes, ports = map(
        set, zip(*re.findall(r"the topics are (\S+) on 127.0.0.1:(\d+)", output), strict=True)
    )
    assert (len(prefixes), len(ports)) == (2, 1)
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", int(ports.pop())), timeout=5)


@pytest.mark.kafka
def test_a_teams_cluster_is_left_as_it_was_even_by_a_test_that_fails(run, tmp_path, kafka_settings):
    shutil.copy(EXAMPLE, tmp_path)
    (tmp_path / "test_failing.py").write_text(
        "def test_it(flex_feed):\n    flex_feed.wait_for_issue('7203')\n"
    )
    (tmp_path / "pytest.ini").write_text(
        f"[pytest]\nflexbus_bootstrap_servers = {kafka_settings.bootstrap_servers}\n"
        f"flexbus_prefix = {kafka_settings.prefix}\n"
    )
    output = run()
    assert "1 failed, 1 passed" in output, output
    assert "no issue XTKS/7203" in output  # the other test's
    assert re.search(rf"are {kafka_settings.prefix}\.\w+\.\* on {kafka_settings.bootstrap_servers}", output)
    assert traces(kafka_settings) == []

    run("--flexbus-keep", "test_failing.py")
    assert len([name for name in traces(kafka_settings) if name.endswith(".issues")]) == 1


@pytest.mark.kafka
def test_production_is_refused(run, tmp_path, kafka_settings):
    mark_production(kafka_settings)
    shutil.copy(EXAMPLE, tmp_path)
    output = run(
        f"--flexbus-prefix={kafka_settings.prefix}",
        FLEXBUS_BOOTSTRAP_SERVERS=kafka_settings.bootstrap_servers,
    )
    assert "1 error" in output, output
    assert "marked as production" in output
    assert traces(kafka_settings) == [f"{kafka_settings.prefix}.marks"]
