"""FLEX Historical text: framing, times from health checks, and the day."""

import gzip
import io
import sys
from datetime import date

import pytest

from flex_schemas.capture import Capture, CaptureError, write_pcap
from flex_schemas.jst import to_datetime
from flex_schemas.wire import build_frame
from flex_simulator import simulate
from flexbus.cli import main
from tests.capture.samples import DAY, read, save


def check(clock, group=1):
    return build_frame(group, 1, 905, b"LC  1 " + clock.encode().ljust(6))


def opening(group=1):
    return build_frame(group, 1, 900, b"LC  11      ")


def issue(day="20260105", group=1):
    return build_frame(group, 1, 400, (b"II  000001" + day.encode() + " トヨタ自".encode("cp932")).ljust(125))


def price(day="20260105", group=1):
    return build_frame(group, 1, 400, (b"BP  " + day.encode()).ljust(68))


def timed(found):
    return [(f"{to_datetime(d.time_ns):%d %H:%M:%S}", d.payload) for d in found]


TIMED = [
    ("05 07:10:02", opening()),
    ("05 07:10:02", check("071002")),
    ("05 07:38:00", check("0738")),
    ("05 07:38:00", issue()),
    ("05 07:38:00", price()),
    ("05 17:35:00", check("173500123")),
    ("05 17:35:00", issue("20260106")),
]
FRAMES = [frame for _, frame in TIMED]
TEXT = b"\r\n".join(FRAMES).decode("cp932")


@pytest.mark.parametrize(
    "content",
    [
        b"".join(FRAMES),
        b"\n".join(FRAMES) + b"\n",
        b"\r\n\r\n".join(FRAMES) + b"\r\n\x1a",
        b" \t\r".join(FRAMES),
        gzip.compress(b"".join(FRAMES)),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
    ],
    ids=["back to back", "lines", "dos", "trailing blanks", "gzip", "utf-8", "utf-16"],
)
def test_every_saved_form_gives_the_same_frames_and_times(tmp_path, content):
    found, stats = read(tmp_path, content)
    assert timed(found) == TIMED
    assert {(d.address, d.port, d.cut) for d in found} == {("239.255.10.1", 51000, False)}
    assert found[-1].time_ns % 10**9 == 123_000_000
    assert (stats.inferred_dates, stats.notes, stats.packets) == ({DAY}, [], len(FRAMES))


def test_a_long_text_from_a_pipe_loses_nothing_at_chunk_borders(monkeypatch):
    expected = []
    for minute in range(8 * 60, 14 * 60):
        hours_minutes = divmod(minute, 60)
        frames = [check("{:02}{:02}00".format(*hours_minutes)), *[issue()] * 15]
        expected += [("05 {:02}:{:02}:00".format(*hours_minutes), frame) for frame in frames]
    content = b"".join(frame for _, frame in expected)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(content))))
    assert timed(Capture("-").datagrams()) == expected


@pytest.mark.parametrize(
    ("frames", "reason"),
    [
        ([check("173500"), issue("20260106")], "no message in it says which day"),
        ([check("073800"), issue(), price("20251230")], r"disagree \(2025-12-30, 2026-01-05\)"),
        ([issue()], "no message in it says which day"),
    ],
)
def test_an_uncertain_day_is_asked_for(tmp_path, frames, reason):
    with pytest.raises(CaptureError, match=reason + ".*pass --date"):
        read(tmp_path, b"".join(frames))
    found, stats = read(tmp_path, b"".join(frames), date=date(2026, 1, 2))
    assert {to_datetime(d.time_ns).day for d in found} == {2}
    assert not stats.inferred_dates


def test_a_date_given_for_packets_is_said_to_be_unused(tmp_path):
    write_pcap(tmp_path / "day.pcap", simulate(size=10).datagrams())
    capture = Capture(tmp_path / "day.pcap", date=date(2026, 1, 2))
    assert list(capture.datagrams()) == list(Capture(tmp_path / "day.pcap").datagrams())
    assert capture.stats.notes == ["--date 2026-01-02 is not used: packets carry their own times"]


@pytest.mark.parametrize(("day", "when"), [("20260105", "07:38"), ("20260106", "17:35")])
def test_text_with_no_health_check_is_put_at_its_usual_time(tmp_path, day, when):
    found, stats = read(tmp_path, issue(day), date=DAY)
    assert timed(found) == [(f"05 {when}:00", issue(day))]
    assert f"put at {when}" in stats.notes[0]


@pytest.mark.parametrize(
    "damage",
    [issue()[:70], b"garbage", issue().replace(b"   167", b"   400"), issue().replace(b"   167", b"  1x67")],
    ids=["cut", "garbage", "wrong length", "no length"],
)
def test_damage_comes_out_as_a_datagram_and_spares_its_neighbours(tmp_path, damage):
    frames = [check("073800"), price(), damage, price(), price(), price(), damage]
    assert [d.payload for d in read(tmp_path, b"".join(frames))[0]] == frames


def test_endless_damage_comes_out_in_pieces(tmp_path):
    content = check("073800") + b"x" * 700_000 + price()
    found, _ = read(tmp_path, content)
    assert b"".join(d.payload for d in found) == content
    assert max(len(d.payload) for d in found) == 65_507
    assert found[-1].payload == price()


@pytest.mark.parametrize("stray", ["193900", "013900"])
def test_a_stray_time_does_not_move_the_clock(tmp_path, stray):
    frames = [check("073700"), check("073800"), issue(), check(stray), check("074000"), check("074100")]
    times = [when[3:8] for when, _ in timed(read(tmp_path, b"".join(frames))[0])]
    assert times == ["07:37", "07:38", "07:38", "07:38", "07:40", "07:41"]


@pytest.mark.parametrize("one_file", [True, False])
def test_groups_stored_apart_are_merged_and_share_their_day(tmp_path, one_file):
    minutes = ["0710", "0711", "0738", "0739"]
    basic = opening() + b"".join(check(minute) for minute in minutes) + issue()
    prices = opening(52) + b"".join(check(minute + "30", 52) for minute in minutes)
    found, stats = read(tmp_path, *([basic + prices] if one_file else [prices, basic]))
    assert [int(d.address.split(".")[3]) for d in found] == [1, 1, 52, 52, 1, 52, 1, 52, 1, 1, 52]
    assert (stats.packets, stats.inferred_dates) == (11, {DAY})


def test_days_stored_one_after_another_each_get_their_own(tmp_path):
    next_day = b"".join(FRAMES).replace(b"20260106", b"20260107").replace(b"20260105", b"20260106")
    found, _ = read(tmp_path, b"".join(FRAMES) + next_day)
    assert [when for when, _ in timed(found)] == [day + when[2:] for day in ("05", "06") for when, _ in TIMED]


@pytest.mark.parametrize("group_after_group", [False, True])
def test_a_faultless_day_as_text_raises_no_anomaly(tmp_path, capsys, group_after_group):
    frames = [d.payload for d in simulate(None, date=DAY, size=20).datagrams() if ".255.10." in d.address]
    if group_after_group:
        frames.sort(key=lambda frame: frame[7:10])
    with pytest.raises(SystemExit) as ended:
        main(["check", str(save(tmp_path, b"".join(frames))[0])])
    report = capsys.readouterr().out
    assert ended.value.code == 0
    assert "2026-01-05 COMPLETE" in report
    assert "Anomalies none" in report
