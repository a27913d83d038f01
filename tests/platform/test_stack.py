"""`flexbus demo` and `flexbus up`, run as a user runs them."""

import csv
import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from urllib.request import urlopen

import pytest

from flex_schemas import jst
from flex_simulator.sending import Sender
from flex_streams.kafka import Topic, TopicReader
from flex_streams.settings import KafkaSettings
from flexbus.stack import free_ports
from flexbus.stack._process import server_ports
from tests.platform.processes import descendants, still_running
from tests.support.kafka import require_kafka, wait_for

FLEXBUS = [sys.executable, "-m", "flexbus"]


@contextmanager
def running(tmp_path, *arguments, **variables):
    """A command as the leader of its process group, as in a terminal. It must leave no file behind."""
    with subprocess.Popen(
        [*FLEXBUS, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path)} | variables,
        process_group=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            process.kill()
    assert list(tmp_path.iterdir()) == []


def read_until(process, words):
    lines = []
    for line in process.stdout:
        lines.append(line.rstrip())
        if words in line:
            return lines
    raise AssertionError("\n".join([f"ended with no {words!r}:", *lines]))


def interrupt(process, number=signal.SIGINT):
    """The exit status, once all that it started is seen to be gone."""
    started = descendants(process.pid)
    assert started
    os.killpg(process.pid, number)
    rest = process.communicate()[0]
    assert "Traceback" not in rest
    assert still_running(started) == []
    return process.returncode


@pytest.mark.kafka
def test_the_demo_puts_the_real_market_on_kafka(shared_data, tmp_path):
    require_kafka()
    lists = [
        "--issues",
        shared_data / "data_j_2020-12-30.xls",
        "--prices",
        shared_data / "prices_2021-05-14.csv",
    ]
    with running(tmp_path, "demo", *lists, "--date", "2021-05-14", "--keep", "--broker", "kafka") as demo:
        lines = read_until(demo, "Status page")
        settings = KafkaSettings(bootstrap_servers=lines[-2].split()[-1])
        with TopicReader(settings, Topic.ISSUES) as reader:
            records = [received.record for received in reader.to_end()]
        with TopicReader(settings, Topic.ANOMALIES) as reader:
            raised = {one.record.id: one.record for one in reader.to_end() if one.record.status == "raised"}
        with urlopen(lines[-1].split()[-1]) as page:
            assert page.status == 200
        assert interrupt(demo) == 0

    issues = {issue.code: issue for issue in records if issue.business_day == date(2021, 5, 14)}
    assert len(issues) == 4088
    with (shared_data / "limits_2021-05-14.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["code"] in issues]
    assert len(rows) == 1792
    real = {row["code"]: (Decimal(row["lower_limit"]), Decimal(row["upper_limit"])) for row in rows}
    assert {code: (issues[code].lower_limit, issues[code].upper_limit) for code in real} == real
    assert sorted((anomaly.kind, anomaly.group) for anomaly in raised.values()) == [
        ("health_check_missing", 3),
        ("line_down", 1),
        ("malformed_message", 3),
        ("sequence_gap", 2),
    ]
    said = "\n".join(lines)
    for words in (
        "Started Apache Kafka",
        "4,088 in flex.issues",
        "exactly those planted",
        "2021-05-14 complete",
        "XTKS/7203",
    ):
        assert words in said


def test_ctrl_c_in_the_middle_of_the_demo_leaves_no_process(tmp_path):
    with running(tmp_path, "demo", "--broker", "memory", "--speed", "600") as demo:
        assert "not Apache Kafka" in "".join(read_until(demo, "Playing"))
        wait_for(lambda: any("simulate" in one for one in still_running(descendants(demo.pid))), "simulator")
        assert interrupt(demo) == 130


def test_the_demo_refuses_a_bad_list_before_starting_anything(tmp_path):
    with running(tmp_path, "demo", "--issues", "absent.xls") as demo:
        (line,) = demo.communicate()[0].splitlines()
    assert (demo.returncode, line.startswith("error:"), "absent.xls" in line) == (2, True, True)


@pytest.mark.kafka
def test_up_is_ready_when_it_prints_its_addresses(kafka_settings, tmp_path):
    where = ["--bootstrap-servers", kafka_settings.bootstrap_servers, "--prefix", kafka_settings.prefix]
    with running(tmp_path, "up", "--json", *where) as up:
        addresses = json.loads(read_until(up, "{")[-1])
        day = ["--size", "20", "--date", "2026-01-05", "--topspeed", "--port", str(addresses["port"])]
        subprocess.run([*FLEXBUS, "simulate", *day], check=True)
        with TopicReader(kafka_settings, Topic.FEEDS, key=addresses["feed"]) as reader:
            status = next(received.record for received in reader.follow(60) if received.record.ended)
        assert status.verdict(date(2026, 1, 5)).status == "complete"
        for part in ("agents", "bridge"):
            with urlopen(addresses[f"{part}_metrics"]) as metrics:
                assert b"flexbus_" in metrics.read()
        with Sender(port=addresses["port"]) as sender:
            sender.clock(jst.to_ns(status.as_of) - 10**9)
        assert read_until(up, "new run")[-1].startswith("A new run begins, as the feed sim-run2")
        assert interrupt(up, signal.SIGTERM) == 0


def test_up_ignores_the_shells_cluster_and_ends_when_a_part_dies(tmp_path):
    elsewhere = {
        "FLEXBUS_BOOTSTRAP_SERVERS": f"127.0.0.1:{free_ports(1)[0]}",
        "FLEXBUS_STATE_DIR": str(tmp_path / "state"),
    }
    with running(tmp_path, "up", "--broker", "memory", **elsewhere) as up:
        read_until(up, "Ready")
        started = descendants(up.pid)
        next(process for process in started if "bridge" in process.cmdline()).kill()
        assert "error: flexbus bridge stopped with status -9" in up.communicate()[0]
    assert (up.returncode, still_running(started)) == (2, [])


def test_a_port_for_a_server_is_kept_from_others_until_it_binds():
    (port,) = server_ports(1)
    with socket.socket() as other, pytest.raises(OSError, match="in use"):
        other.bind(("127.0.0.1", port))
    with socket.create_server(("127.0.0.1", port)) as server:
        assert server.getsockname()[1] == port
