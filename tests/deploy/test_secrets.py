"""No command shows a password when Kafka turns it away."""

import os
import subprocess
import sys

import pytest

from flexbus.stack import free_ports

pytestmark = pytest.mark.kafka

SECRET = "hunter2-Zq9"


@pytest.fixture
def refused(broker, tmp_path):
    """The environment of a command that offers a password to a broker that takes none."""
    path = tmp_path / "kafka.properties"
    path.write_text(
        f"bootstrap.servers={broker.bootstrap_servers}\n"
        "security.protocol=SASL_PLAINTEXT\nsasl.mechanism=PLAIN\n"
        "sasl.jaas.config=org.apache.kafka.common.security.plain.PlainLoginModule required "
        f'username="flex" password="{SECRET}";\n'
    )
    return os.environ | {
        "FLEXBUS_PROPERTIES": str(path),
        "FLEXBUS_TIMEOUT_SECONDS": "3",
        "FLEXBUS_REGISTRY_URL": f"http://127.0.0.1:{free_ports(1)[0]}",
        "FLEXBUS_REGISTRY_AUTH": f"flex:{SECRET}",
    }


@pytest.mark.parametrize(
    "command", ["bridge --port {port}", "agents", "doctor --role agents", "status", "serve --port {port}"]
)
def test_a_refused_command_says_so_without_the_password(refused, command):
    arguments = command.format(port=free_ports(1)[0]).split()
    done = subprocess.run(
        [sys.executable, "-m", "flexbus", *arguments],
        env=refused,
        capture_output=True,
        text=True,
        timeout=120,
    )
    said = done.stdout + done.stderr
    assert done.returncode in (1, 2)
    assert "Kafka" in said
    assert "Traceback" not in said
    assert SECRET not in said
