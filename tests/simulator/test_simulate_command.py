import os
import shutil
import socket
import subprocess
import sys
from datetime import date
from pathlib import Path

import pytest

from flex_schemas.capture import Capture
from flex_simulator import shipped_scenarios, simulate
from flex_streams.settings import load_settings
from flexbus.cli import main

SMALL = ("--size", "10", "--date", "2026-01-05")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as exit:
            main(["simulate", *arguments])
        return exit.value.code, *capsys.readouterr()

    return run


def test_the_day_cannot_replace_its_settings_under_another_spelling(run, tmp_path):
    status, _, err = run(*SMALL, "--out", "day", "--write-settings", "./day")
    assert (status, "name the same file" in err) == (2, True)
    assert not (tmp_path / "day").exists()


def test_the_settings_name_the_port_of_the_clock_too(run):
    assert run(*SMALL, "--out", "day.pcap", "--port", "52000", "--write-settings", "feed.toml")[0] == 0
    assert load_settings(Path("feed.toml")).bridge.port == 52000


def test_it_writes_the_day_and_its_settings(run, tmp_path):
    status, out, err = run(
        "demo", *SMALL, "--seed", "4", "--out", "day.pcap", "--write-settings", "feed.toml"
    )
    simulation = simulate("demo", size=10, date=date(2026, 1, 5), seed=4)
    assert (status, out) == (0, "")
    assert "note: invented a market of 10 issues" in err
    assert list(Capture("day.pcap").datagrams()) == list(simulation.datagrams())
    assert (tmp_path / "feed.toml").read_text().endswith(simulation.settings_toml())
    assert sorted(os.listdir()) == ["day.pcap", "feed.toml"]


def test_another_process_writes_the_same_bytes_and_tshark_reads_them(run, tmp_path):
    run(*SMALL, "--out", "day.pcap")
    command = [sys.executable, "-m", "flexbus", "simulate", *SMALL, "--out", "-"]
    assert (
        subprocess.run(command, capture_output=True, check=True).stdout
        == (tmp_path / "day.pcap").read_bytes()
    )
    if not shutil.which("tshark") and not os.environ.get("CI"):
        pytest.skip("tshark is not installed")
    command = ["tshark", "-n", "-r", "day.pcap", "-T", "fields", "-e", "ip.dst", "-e", "udp.payload"]
    assert subprocess.run(command, capture_output=True, check=True, text=True).stdout.splitlines() == [
        f"{datagram.address}\t{datagram.payload.hex()}" for datagram in Capture("day.pcap").datagrams()
    ]


def test_it_lays_faults_over_a_capture(run):
    run(*SMALL, "--out", "day.pcap")
    assert run("sequence-gap", "--over", "day.pcap", "--out", "gap.pcap")[0] == 0
    assert len(set(Capture("day.pcap").datagrams()) - set(Capture("gap.pcap").datagrams())) == 6


def test_it_sends_by_multicast(run, tmp_path):
    (tmp_path / "short.toml").write_text('[[faults]]\nkind = "silence"\nat = 07:45:00')
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("239.255.20.2", 0))
        membership = socket.inet_aton("239.255.20.2") + socket.inet_aton("127.0.0.1")
        listener.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        listener.settimeout(5)
        assert run("short.toml", *SMALL, "--topspeed", "--port", str(listener.getsockname()[1]))[0] == 0
        day = simulate("short.toml", size=10, date=date(2026, 1, 5)).datagrams()
        expected = [datagram.payload for datagram in day if datagram.address == "239.255.20.2"]
        assert len(expected) > 40
        assert [listener.recv(999) for _ in expected] == expected


def test_it_lists_the_library(run):
    lines = [line.split(maxsplit=1) for line in run("--list")[1].splitlines()]
    assert [name for name, _ in lines] == shipped_scenarios()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("nothing --out day.pcap", "no scenario file or shipped scenario 'nothing'"),
        ("--date 2026-01-04 --out day.pcap", "not a business day"),
        ("--date soon --out day.pcap", "--date: 'soon' is not a day"),
        ("--size 0 --out day.pcap", "size: "),
        ("--size 5 --port 0 --out day.pcap", "port 0"),
        ("--size 5 --out nowhere/day.pcap", "cannot write nowhere/day.pcap"),
        ("--size 5 --out day.pcap --topspeed", "takes no --speed"),
        ("--issues nothing.xls --out day.pcap", "cannot read nothing.xls"),
        ("--issues list.csv --out list.csv", "is one of the inputs"),
        ("--size 5 --write-settings list.csv", "holds something else"),
        ("demo --over list.csv", "--over needs a scenario and --out"),
        ("demo --over list.csv --out day.pcap", "list.csv"),
    ],
)
def test_a_mistake_is_one_line_and_leaves_no_file(run, tmp_path, arguments, cause):
    (tmp_path / "list.csv").write_text("code\n7203\n")
    status, _, err = run(*arguments.split())
    assert (status, err.count("\n"), err[:7]) == (2, 1, "error: ")
    assert cause in err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"list.csv": "code\n7203\n"}


@pytest.mark.parametrize(
    "command",
    [
        "simulate odd.toml --out new.pcap",
        "simulate odd.toml --write-settings new.toml",
        "simulate odd.toml --over day.pcap --out new.pcap",
        "check day.pcap --expect odd.toml",
    ],
)
@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("keep_day = 1", "keep_day: no such key; did you mean keep_days?"),
        ("gap_wait_seconds = -1", "gap_wait_seconds: Input should be greater than 0"),
        ("severity = { gap = 'warning' }", "severity.gap: Input should be"),
    ],
)
def test_a_bad_rule_is_named_with_its_file(run, tmp_path, capsys, command, rule, cause):
    run(*SMALL, "--out", "day.pcap")
    (tmp_path / "odd.toml").write_text(f"[market]\nsize = 5\n[rules]\n{rule}\n")
    with pytest.raises(SystemExit) as stopped:
        main(command.split())
    assert (stopped.value.code, sorted(os.listdir())) == (2, ["day.pcap", "odd.toml"])
    assert capsys.readouterr().err.startswith(f"error: odd.toml: rules.{cause}")
