"""Captures whose time steps back, or jumps and returns."""

import gzip
import io
import json
import sys

import pytest

from flex_schemas.capture import Capture, CaptureError, _order, write_pcap
from flex_simulator import simulate
from flexbus.cli import main
from tests.capture.samples import datagrams, plain_pcap, plain_pcapng, read, save

SECOND, DAY = 10**9, 86_400 * 10**9
STEADY = datagrams(400, 10 * SECOND)
BUILDERS = pytest.mark.parametrize("build", [plain_pcap, plain_pcapng])


@pytest.fixture
def piped(monkeypatch):
    def piped(content):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(content))))
        capture = Capture("-")
        return list(capture.datagrams()), capture.stats

    return piped


def stamped(some, places, shift_ns):
    return [one._replace(time_ns=one.time_ns + shift_ns * (n in places)) for n, one in enumerate(some)]


@BUILDERS
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    "files",
    [
        [STEADY[::2], STEADY[1::2]],
        [STEADY[30 * n : 30 * n + 30] for n in sorted(range(14), key=str)],
        [STEADY[n : n + 1] for n in reversed(range(20))],
        [datagrams(8)[4:], datagrams(8)[:4]],
    ],
    ids=["two groups", "10 before 2", "backwards", "within a second"],
)
def test_files_joined_out_of_order_read_as_if_named_apart(tmp_path, build, pack, files):
    contents = [pack(build(file)) for file in files]
    apart, apart_stats = read(tmp_path, *contents)
    joined, stats = read(tmp_path, b"".join(contents))
    assert joined == apart == sorted(one for file in files for one in file)
    assert (stats.packets, stats.notes) == (apart_stats.packets, [])


@BUILDERS
def test_captures_appended_under_one_header_are_merged_with_a_warning(tmp_path, build):
    found, stats = read(tmp_path, build(STEADY[::2] + STEADY[1::2]))
    assert found == STEADY
    (note,) = stats.notes
    assert "steps back at packet 201, from 2026-01-05 08:44:20 JST to 2026-01-05 07:38:10 JST" in note


@pytest.mark.parametrize("order", [(0, 2, 1), (0, 2, 1, 3), (3, 2, 1, 0)])
def test_days_appended_out_of_order_are_no_strays(tmp_path, order):
    days = [stamped(STEADY, range(400), n * DAY) for n in order]
    some = [one for day in days for one in day]
    assert read(tmp_path, plain_pcap(some))[0] == sorted(some)


def test_a_pipe_that_steps_back_is_refused_at_the_step(piped):
    with pytest.raises(CaptureError, match=r"steps back at packet 201, from .*08:44:20.* save it to a file"):
        piped(plain_pcap(STEADY[::2]) + plain_pcap(STEADY[1::2]))


def test_a_pipe_may_jump_forward_as_often_as_it_likes(piped):
    some = datagrams(100, DAY)
    found, stats = piped(plain_pcap(some[:50]) + plain_pcapng(some[50:]))
    assert (found, stats.notes) == (some, [])


@BUILDERS
@pytest.mark.parametrize("shift_ns", [DAY, -DAY, 9 * 3600 * SECOND, 2**20 * SECOND, -(2**30) * SECOND])
@pytest.mark.parametrize("places", [range(9, 10), range(9, 12), range(100, 200)], ids=["1", "3", "100"])
def test_stamps_that_leave_and_return_are_put_back(tmp_path, build, shift_ns, places):
    found, stats = read(tmp_path, build(stamped(STEADY, places, shift_ns)))
    assert found == STEADY
    (note,) = stats.notes
    assert f"packet {places[0] + 1} is stamped" in note


@pytest.mark.parametrize(("place", "shift_ns"), [(0, DAY), (399, -DAY)])
def test_a_stray_first_or_last_stamp_is_put_back(tmp_path, place, shift_ns):
    assert read(tmp_path, plain_pcap(stamped(STEADY, [place], shift_ns)))[0] == STEADY


@pytest.mark.parametrize("shifts", [(DAY, 2 * DAY), (2 * DAY, DAY), (DAY, -DAY), (-DAY, DAY)])
def test_neighbouring_strays_that_disagree_keep_their_place(tmp_path, shifts):
    found, _ = read(tmp_path, plain_pcap(stamped(stamped(STEADY, [9], shifts[0]), [10], shifts[1])))
    assert [one.payload for one in found] == [one.payload for one in STEADY]
    assert all(STEADY[8].time_ns <= one.time_ns <= STEADY[11].time_ns for one in found[9:11])


@pytest.mark.parametrize("shift_ns", [DAY, -DAY])
def test_a_stray_in_a_pipe_is_put_back(piped, shift_ns):
    found, stats = piped(plain_pcap(stamped(STEADY, [9], shift_ns)))
    assert found == STEADY
    assert "packet 10 is stamped" in stats.notes[0]


def test_a_stray_holds_up_no_other_file(tmp_path):
    assert read(tmp_path, plain_pcap(stamped(STEADY[::2], [9], DAY)), plain_pcap(STEADY[1::2]))[0] == STEADY


def test_a_clock_that_is_set_back_a_little_keeps_the_files_order(tmp_path):
    some = stamped(STEADY, range(50, 400), -40 * SECOND)
    found, stats = read(tmp_path, plain_pcap(some))
    assert found == some
    assert "steps back by 30 s at packet 51;" in stats.notes[0]


def test_a_capture_can_be_read_as_it_is_stored(tmp_path):
    some = stamped(STEADY[::2] + STEADY[1::2], [9], DAY)
    assert read(tmp_path, plain_pcap(some), as_stored=True)[0] == some


def test_endless_jumps_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(_order, "MAX_TIME_JUMPS", 100)
    with pytest.raises(CaptureError, match="jumps more than 100 times"):
        read(tmp_path, plain_pcap(stamped(STEADY, range(0, 400, 2), DAY)))


def output_of(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main(list(map(str, arguments)))
    return stopped.value.code, *capsys.readouterr()


def test_the_commands_see_the_day_that_was_sent(tmp_path, capsys):
    day = list(simulate("faultless", size=20).datagrams())
    write_pcap(stray := tmp_path / "stray.pcap", stamped(day, [40], DAY))
    status, out, err = output_of(capsys, "check", stray)
    assert (status, "COMPLETE" in out, "Anomalies none" in out) == (0, True, True)
    assert f"warning: {stray}: packet 41 is stamped" in err

    addresses = sorted({one.address for one in day})
    files = [plain_pcap([one for one in day if one.address == address]) for address in addresses]
    status, out, _ = output_of(
        capsys, "issues", *save(tmp_path, b"".join(files)), "--as-of", "08:00", "--json"
    )
    issues = [json.loads(line) for line in out.splitlines()]
    assert (status, len(issues)) == (0, 20)
    assert all(issue["base_price"] and issue["quality"] == "ok" for issue in issues)
