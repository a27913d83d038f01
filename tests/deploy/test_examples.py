"""The example settings, units and alert rules."""

import re
import shlex
import shutil
import subprocess
import sys
from importlib import import_module

import pytest
import typer
import yaml

from flex_streams.kafka import faust_options
from flex_streams.settings import load_settings
from tests.deploy.examples import DEPLOY
from tests.platform.secured import write_certificates
from tests.support.kafka import unavailable

UNITS = sorted((DEPLOY / "systemd").iterdir())
SERVICES = [unit.stem for unit in UNITS if unit.suffix == ".service"]


def setting(service, key):
    return re.search(rf"^{key}=(.*)$", (DEPLOY / f"systemd/{service}.service").read_text(), re.MULTILINE)[1]


def options_of(service):
    _, command, *arguments = shlex.split(setting(service, "ExecStart"))
    app = typer.Typer()
    app.command()(import_module(f"flexbus.cli._{command}").command)
    return typer.main.get_command(app).make_context(command, arguments).params


def run(*command):
    if not shutil.which(command[0]):
        unavailable(f"{command[0]} is not installed")
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_hosts_differ_only_in_name_and_interface():
    first, second = (load_settings(DEPLOY / name) for name in ("host-a.toml", "host-b.toml"))
    assert (first.production, first.bridge.host, second.bridge.host) == (True, "a", "b")
    assert load_settings(DEPLOY / "host-b.toml", host="a", interface=first.bridge.interface) == first


def test_the_properties_file_serves_both_kafka_clients(tmp_path):
    write_certificates(tmp_path)
    text = (DEPLOY / "kafka.properties").read_text()
    (tmp_path / "kafka.properties").write_text(text.replace("/etc/flexbus", str(tmp_path)))
    options = faust_options(load_settings(shutil.copy(DEPLOY / "host-a.toml", tmp_path / "a.toml")).kafka)
    assert "kafka-3.example:9093" in str(options["broker"])
    assert options["broker_credentials"].username == "flexbus"


@pytest.mark.parametrize("service", SERVICES)
def test_each_units_command_parses(service):
    assert str(options_of(service)["config"]) == "/etc/flexbus/flexbus.toml"


def test_the_files_agree_with_each_other():
    bridge = load_settings(DEPLOY / "host-a.toml").bridge
    assert str(bridge.state_dir) == f"/var/lib/{setting('flexbus-bridge', 'StateDirectory')}"
    assert float(setting("flexbus-bridge", "TimeoutStopSec")) > bridge.drain_seconds
    assert f"rmem_max = {bridge.receive_buffer_bytes}\n" in (DEPLOY / "sysctl.conf").read_text()
    for job in yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["scrape_configs"]:
        ports = {int(target.rpartition(":")[2]) for target in job["static_configs"][0]["targets"]}
        assert ports == {options_of(job["job_name"])["metrics_port"]}


def test_systemd_finds_no_fault_in_the_units(tmp_path):
    for unit in UNITS:  # it wants the program to exist
        (tmp_path / unit.name).write_text(
            unit.read_text().replace("/opt/flexbus/bin/flexbus", sys.executable)
        )
    said = run("systemd-analyze", "verify", "--man=no", *(tmp_path / unit.name for unit in UNITS))
    assert "flexbus" not in said


def test_prometheus_takes_the_rules_and_fires_them_when_it_should():
    run("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml")
    run("promtool", "test", "rules", DEPLOY.parent / "tests/deploy/alerts_test.yml")
