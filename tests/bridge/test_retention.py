"""Past days are compressed and deleted, and what reads them goes on working."""

import os
import shutil
import subprocess
import time
from threading import Event
from types import SimpleNamespace

import pytest

from flex_schemas.capture import Capture
from flex_schemas.markers import Source
from flex_streams.bridge import Bridge
from flex_streams.bridge._disk import retention as _retention
from flex_streams.bridge._disk.recording import Recording, read_extent
from flex_streams.bridge._disk.retention import Retention
from flex_streams.settings import BridgeSettings
from tests.bridge.rig import day, metric, sequences
from tests.bridge.test_receiving import record
from tests.support.kafka import unavailable, wait_for

DAYS = ["2025-06-03", "2025-06-04", "2025-06-05", "2025-06-06"]


@pytest.fixture
def folder(tmp_path):
    record(tmp_path, [one for date in DAYS for one in day(date)])
    return tmp_path


def tidy(folder, delivered=True, **settings):
    Retention(folder, BridgeSettings(**settings), Event(), lambda: delivered).tidy()
    return sorted(str(path.relative_to(folder)).removeprefix("2025-06-") for path in folder.rglob("*"))


def read(extents):
    return [one for extent in extents for block, _ in read_extent(extent) for one in block]


def test_every_day_but_the_last_is_compressed_and_reads_as_before(folder):
    extents, size = Recording(folder).extents(1), (folder / "2025-06-03.pcap").stat().st_size
    assert tidy(folder, compress_recordings=False) == ["03.pcap", "04.pcap", "05.pcap", "06.pcap"]
    assert tidy(folder) == ["03.pcap.zst", "04.pcap.zst", "05.pcap.zst", "06.pcap"]
    assert (folder / "2025-06-03.pcap.zst").stat().st_size < size / 4
    everything = [one for date in DAYS for one in day(date)]
    assert read(extents) == read(Recording(folder).extents(1)) == everything
    assert list(Capture(sorted(folder.glob("*.pcap*"))).datagrams()) == everything


def test_a_backlog_that_waits_in_the_recording_outlasts_its_compression(tmp_path):
    halves = [
        *record(tmp_path, day()[:100]),
        *record(tmp_path, day()[100:200]),
        *record(tmp_path, day()[200:]),
    ]
    record(tmp_path, day(DAYS[1]))
    assert tidy(tmp_path) == ["03.pcap.zst", "04.pcap"]
    assert [read([half]) for half in halves] == [day()[:100], day()[100:200], day()[200:]]


def test_wireshark_reads_a_compressed_day(folder):
    if not shutil.which("tshark"):
        unavailable("tshark is not installed")
    tidy(folder)
    command = ["tshark", "-r", folder / "2025-06-03.pcap.zst", "-T", "fields", "-e", "frame.number"]
    assert int(subprocess.run(command, capture_output=True, check=True).stdout.split()[-1]) == len(day())


def test_old_days_go_only_when_asked_and_once_kafka_has_them(folder):
    (folder / "2025-06-03.damaged-at-99").touch()
    (folder / "notes.pcap").touch()
    assert len(tidy(folder)) == len(tidy(folder, delivered=False, keep_recording_days=2)) == 6
    assert tidy(folder, keep_recording_days=2) == ["04.pcap.zst", "05.pcap.zst", "06.pcap", "notes.pcap"]


def test_a_run_that_has_ended_goes_by_the_hosts_clock_and_the_last_day_never(tmp_path):
    recording = Recording(tmp_path)
    for run in (1, 2, 3):
        recording.write(*recording.split(run, day()))
    recording.close()
    for name in ("run2", "run3"):
        os.utime(tmp_path / name / "2025-06-03.pcap", (time.time() - 3 * 86_400,) * 2)
    assert "run2/2025-06-03.pcap.zst" in tidy(tmp_path, keep_recording_days=4)
    assert tidy(tmp_path, keep_recording_days=2) == ["03.pcap.zst", "run3", "run3/2025-06-03.pcap"]


@pytest.mark.parametrize("latest", ["emptied", "deleted"])
def test_a_compressed_day_that_is_written_to_again_loses_nothing(tmp_path, latest):
    record(tmp_path, day()[:200] + day(DAYS[1]))
    tidy(tmp_path)
    path = tmp_path / "2025-06-04.pcap"
    path.unlink() if latest == "deleted" else os.truncate(path, 30)
    assert Recording(tmp_path).last_ns == day()[199].time_ns
    record(tmp_path, day()[200:])
    assert tidy(tmp_path)[0] == "03.pcap"
    assert read(Recording(tmp_path).extents(1)) == day()


def test_a_crash_while_compressing_is_taken_up_again(folder):
    (folder / ".2025-06-03.pcap.zst.part").write_bytes(b"half")
    (folder / "2025-06-04.pcap.zst").write_bytes(b"stale")
    assert tidy(folder) == ["03.pcap.zst", "04.pcap.zst", "05.pcap.zst", "06.pcap"]
    assert read(Recording(folder).extents(1)[:2]) == day() + day(DAYS[1])


def test_a_damaged_compressed_day_is_named_and_the_others_are_read(folder, caplog):
    tidy(folder)
    (folder / "2025-06-03.pcap.zst").write_bytes(b"not zstd")
    assert read(Recording(folder).extents(1)[:2]) == day(DAYS[1])
    assert "2025-06-03.pcap.zst is damaged" in caplog.text


def test_a_disk_that_is_nearly_full_is_left_to_todays_recording(folder, monkeypatch, caplog):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1 << 20))
    retention = Retention(folder, BridgeSettings(keep_recording_days=2), Event(), lambda: True)
    retention.tidy()
    retention.tidy()
    assert sorted(path.name for path in folder.iterdir()) == [f"{date}.pcap" for date in DAYS[1:]]
    assert caplog.text.count("No space left on device") == 2


@pytest.mark.kafka
def test_a_bridge_recovers_from_compressed_days_and_then_deletes_them(rig, monkeypatch):
    monkeypatch.setattr(_retention, "_TURN_SECONDS", 0.02)
    folder = rig.state / "recording"
    folder.mkdir(parents=True)
    record(folder, heard := [one for date in DAYS[:3] for one in day(date)])
    assert tidy(folder) == ["03.pcap.zst", "04.pcap.zst", "05.pcap"]
    with Bridge(rig.settings(clock="feed", state_dir=rig.state, keep_recording_days=1)) as bridge:
        wait_for(lambda: not (folder / "2025-06-03.pcap.zst").exists(), "the oldest day to go")
        rig.exchange.clock(3 * 86_400)
        rig.exchange.send([1, 2])
        wanted = ["2025-06-05.pcap.zst", "2025-06-06.pcap"]
        wait_for(lambda: sorted(os.listdir(folder)) == wanted, "the day's end")
        free = metric(bridge, "disk_free_bytes")
    assert free == pytest.approx(shutil.disk_usage(folder).free, rel=0.2)
    assert sequences(rig.journal())[-2:] == [1, 2]
    rig.assert_kafka_equals(heard[: len(day()) + len(day(DAYS[1]))] + rig.recorded(), source=Source.SIMULATED)
