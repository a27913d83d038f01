"""The Docker files and the AsyncAPI document say what the code does."""

import json
import shutil
import subprocess
import tomllib
from importlib import import_module
from pathlib import Path

import pytest
import typer
import yaml

from flex_schemas.records import schema_of
from flex_streams.kafka import RECORD_TYPES, Topic
from flex_streams.settings import load_settings
from flexbus.stack import KAFKA_VERSION
from tests.platform.registry import API, VERSION
from tests.support.kafka import unavailable

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def compose():
    for command in (["docker", "compose"], ["docker-compose"]):
        if (
            shutil.which(command[0])
            and not subprocess.run([*command, "version"], capture_output=True).returncode
        ):
            return command
    unavailable("neither `docker compose` nor docker-compose is installed")


def test_compose_accepts_the_file_and_publishes_only_on_loopback():
    done = subprocess.run(
        [*compose(), "config", "--format", "json"], cwd=ROOT, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    services = json.loads(done.stdout)["services"]
    assert {port["host_ip"] for service in services.values() for port in service.get("ports", ())} == {
        "127.0.0.1"
    }
    awaited = {name for service in services.values() for name in service.get("depends_on", ())}
    assert all("healthcheck" in services[name] for name in awaited)


@pytest.mark.parametrize("name", [name for name, service in SERVICES.items() if "build" in service])
def test_each_services_command_and_variables_parse(name, monkeypatch):
    command, *arguments = SERVICES[name]["command"]
    app = typer.Typer()
    app.command()(import_module(f"flexbus.cli._{command}").command)
    typer.main.get_command(app).make_context(command, arguments)
    for variable, value in SERVICES[name]["environment"].items():
        monkeypatch.setenv(variable, value)
    kafka = load_settings().kafka
    assert f"://{kafka.bootstrap_servers}" in SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert kafka.registry_url.endswith(API)


def test_the_images_are_the_versions_that_the_tests_run():
    assert SERVICES["kafka"]["image"] == f"apache/kafka:{KAFKA_VERSION}"
    assert SERVICES["registry"]["image"].endswith(f":{VERSION}")


def test_the_build_context_holds_all_that_the_package_is_built_from():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = {"pyproject.toml", "setup.py", project["project"]["readme"]}
    needed |= set(project["tool"]["setuptools"]["packages"]["find"]["where"])
    admitted = {line[1:] for line in (ROOT / ".dockerignore").read_text().split() if line.startswith("!")}
    assert needed <= admitted


def test_asyncapi_refers_to_each_public_topics_real_schema():
    document = yaml.safe_load((ROOT / "docs/asyncapi.yaml").read_text())
    assert set(document["channels"]) == set(RECORD_TYPES) - {Topic.JOURNAL}
    for name, channel in document["channels"].items():
        (reference,) = channel["messages"].values()
        message = document["components"]["messages"][reference["$ref"].rpartition("/")[2]]
        file = ROOT / "docs" / message["payload"]["schema"]["$ref"]
        assert json.loads(file.read_text(encoding="utf-8")) == schema_of(RECORD_TYPES[Topic(name)])
        assert channel["address"] == f"{{prefix}}.{name}"
        policy = channel["bindings"]["kafka"]["topicConfiguration"]["cleanup.policy"]
        assert policy == ["compact" if Topic(name).compacted else "delete"]
