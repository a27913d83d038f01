import json
import os
import re
import subprocess
import sys

import pytest

from flex_schemas.capture import write_pcap
from flex_simulator import simulate
from flexbus import cli
from tests.support.traffic import at, both, control, information, price


def flexbus(*arguments, stdin=None):
    command = [sys.executable, "-m", "flexbus", *map(str, arguments)]
    done = subprocess.run(command, input=stdin, capture_output=True, timeout=120)
    assert b"Traceback" not in done.stderr
    return done.returncode, done.stdout.decode(), done.stderr.decode()


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    path = tmp_path_factory.mktemp("captures") / "demo.pcap"
    write_pcap(path, simulate("demo", size=30, date="2025-06-03").datagrams())
    return path


@pytest.fixture
def capture(tmp_path):
    def write(*datagrams):
        write_pcap(tmp_path / "x.pcap", datagrams)
        return tmp_path / "x.pcap"

    return write


def test_the_account_has_span_verdict_counts_that_add_up_and_anomalies_in_order(demo):
    status, out, _ = flexbus("check", demo)
    assert status == 1
    assert out.startswith("Span      2025-06-03 07:00:00 to 18:10:00 JST")
    assert "2025-06-03 COMPLETE: 30 issues" in out
    total, *parts = map(int, re.findall(r"\d+", re.search("Counts(.*)", out)[1].replace(",", "")))
    assert total == sum(parts) > 0
    times, kinds = zip(*re.findall(r"^(\d\d:\d\d:\d\d)  \w+  (\w+)", out, re.MULTILINE), strict=True)
    assert list(times) == sorted(times)
    assert sorted(kinds) == ["health_check_missing", "line_down", "malformed_message", "sequence_gap"]


def test_json_and_expectations(demo):
    status, out, _ = flexbus("check", "-", "--json", "--expect", "demo", stdin=demo.read_bytes())
    anomalies = [json.loads(line) for line in out.splitlines()]
    assert status == 0
    assert [anomaly["status"] for anomaly in anomalies].count("raised") == len(anomalies) / 2 == 4
    assert anomalies[0].keys() >= {"id", "kind", "severity", "at", "group", "code", "message"}
    status, _, err = flexbus("check", demo, "--expect", "faultless")
    assert (status, err.count("not as expected")) == (1, 4)


def test_info_alone_exits_zero_and_the_span_can_be_widened(capture):
    path = capture(*both(0, control(500)))
    assert flexbus("check", path)[0] == 0
    status, out, _ = flexbus("check", path, "--end", "7:20")
    assert (status, "07:11:30  critical  health_check_missing" in out) == (1, True)


def test_decode_gives_each_event_once_as_flat_json(capture):
    frames = [control(1, 900, "start"), information(2, name="\x1b[2Jトヨタ"), price(3)[:50], price(5)]
    path = capture(*(datagram for second, frame in enumerate(frames) for datagram in both(second, frame)))
    status, out, err = flexbus("decode", path, "--feed", "x")
    events = [json.loads(line) for line in out.splitlines()]
    assert (status, "\x1b" in out) == (0, False)
    assert [event["type"] for event in events] == [
        "control",
        "issue_information",
        "malformed",
        "gap",
        "base_price",
    ]
    assert (events[2]["field"], events[2]["offset"], bytes.fromhex(events[2]["raw"])) == (
        "length",
        1,
        frames[2],
    )
    assert (
        events[4].items()
        >= {
            "id": "x/2025-06-03/001/0/5",
            "late": False,
            "group": 1,
            "sequence": 5,
            "received_at": "2025-06-03T07:10:03.000000+09:00",
            "exchange": "XTKS",
            "code": "7203",
            "business_day": "2025-06-03",
            "base_price": "1000",
        }.items()
    )
    assert "8 datagrams = 3 published + 4 duplicate + 1 malformed" in err
    assert flexbus("decode", path, "--tags", "bp")[1].count("issue_information") == 0


@pytest.mark.parametrize("command", ["check", "decode"])
def test_unusable_input_exits_two_and_says_why(command, capture, tmp_path):
    path = capture(at(0, "A", b"not FLEX"))
    for arguments, words in (
        ([path], "holds no FLEX: it holds 1 packet: 1 UDP"),
        ([tmp_path / "none.pcap"], "none.pcap"),
        ([path, "--layout", "20"], "--layout"),
    ):
        status, out, err = flexbus(command, *arguments)
        assert (status, out, words in err) == (2, "", True)


def test_an_unknown_command_gets_a_hint():
    assert flexbus("chekc") == (
        2,
        "",
        "error: no command 'chekc'. Did you mean 'check'? See flexbus --help.\n",
    )


def test_notes_say_what_a_clean_account_does_not_mean(capture):
    path = capture(at(0, "A", control(1, 900, "start", mode="test")), at(1, "A", information(2)))
    status, _, err = flexbus("check", path, "--layout", "2019")
    assert status == 0
    for words in ("flags this traffic as a test", "timetable was not checked", "read as layout 2019"):
        assert words in err
    status, _, err = flexbus("check", path, "--start", "9:00", "--end", "8:00")
    assert (status, "before its start" in err) == (2, True)


def test_simulate_writes_nothing_that_is_not_what_it_seems(tmp_path):
    (tmp_path / "s.toml").write_text("[market]\nsize = 5\n[rules]\nhealth_seconds = 5")
    status, _, err = flexbus("simulate", tmp_path / "s.toml", "--write-settings", tmp_path / "out.toml")
    assert (status, "rules.health_seconds" in err) == (2, True)
    assert flexbus("simulate", "--size", 5, "--out", tmp_path / "day.pcap.gz")[0] == 2
    assert [path.name for path in tmp_path.iterdir()] == ["s.toml"]


def test_output_is_utf_8_whatever_the_locale(demo, monkeypatch):
    expected = flexbus("decode", demo)
    assert not expected[1].isascii()
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    assert flexbus("decode", demo) == expected


def test_a_whole_day_with_no_settings_still_gets_the_timetable_note(demo):
    assert "timetable was not checked" in flexbus("check", demo)[2]
    assert "timetable" not in flexbus("check", demo, "--expect", "demo")[2]


def test_issues_never_replace_a_capture(demo, tmp_path):
    other = tmp_path / "other.pcap"
    other.write_bytes(demo.read_bytes())
    status, _, err = flexbus("issues", "--out", other, demo)
    assert (status, "is a capture" in err, other.read_bytes()) == (2, True, demo.read_bytes())
    for _ in range(2):
        assert flexbus("issues", "--out", tmp_path / "issues.csv", demo)[0] == 0
    assert flexbus("issues", "--out", "-", demo)[1] == flexbus("issues", demo)[1] != ""


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("issues --date 2026-01-05", "with --day"),
        ("issues DEMO --as-of 22:39Z", "a time of day is JST"),
        ("check DEMO --html -", "needs a file's name"),
        ("bridge --from DEMO --clock feed", "--clock does not go with --from"),
    ],
)
def test_an_option_that_would_be_ignored_or_misread_is_refused(demo, arguments, complaint):
    status, _, err = flexbus(*(demo if word == "DEMO" else word for word in arguments.split()))
    assert (status, complaint in err) == (2, True)


@pytest.mark.parametrize("command", ["decode", "check"])
def test_a_closed_pipe_is_not_taken_for_an_anomaly(demo, command, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        arguments = [sys.executable, "-m", "flexbus", command, demo]
        done = subprocess.run(arguments, stdout=pipe, stderr=subprocess.PIPE, timeout=120)
    assert (done.returncode, b"Error" in done.stderr) == (141, False)


@pytest.mark.parametrize(("cause", "outcome"), [(KeyboardInterrupt(), SystemExit), (None, SystemError)])
def test_ctrl_c_inside_a_c_function_is_an_interrupt(monkeypatch, cause, outcome):
    def failing(_):
        raise SystemError("murmur2 returned a result with an exception set") from cause

    monkeypatch.setattr(cli, "_dispatch", failing)
    with pytest.raises(outcome, match="130" if cause else "murmur2"):
        cli.main(["tail"])
