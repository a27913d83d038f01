"""A day that the input has only part of never replaces a whole one, or passes for one."""

import gzip
import shutil

import pytest

from flex_schemas.capture import write_pcap
from tests.archive.support import THURSDAY, TUESDAY, WEDNESDAY, contents, moment, stamps

NOON = f"{WEDNESDAY}T08:10"


def holed(days, path, end="2027"):
    """As if one of Wednesday's rotated files were left out."""
    times = ((moment(one.time_ns), one) for one in days.datagrams)
    write_pcap(path, [one for at, one in times if at < end and at != f"{WEDNESDAY}T08:05"])
    return [path, "--config", days.config]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("followed", [False, True])
def test_a_capture_that_is_cut_off_is_an_error_and_the_whole_one_gives_the_whole_day(
    flexbus, days, whole, tmp_path, pack, followed
):
    torn, archive = tmp_path / "torn.pcap", tmp_path / "archive"
    torn.write_bytes(pack(days.capture(WEDNESDAY, NOON)[0].read_bytes())[:-30])
    later = days.capture(THURSDAY)[:1] * followed
    flexbus("archive", torn, *later, *days.capture("2026", WEDNESDAY), "--out", archive, status=2)
    assert f"error: {torn}" in flexbus.error
    assert "Give the whole capture" in flexbus.error
    assert not list(archive.glob(f"events/day={WEDNESDAY}"))
    flexbus("archive", *days.capture(), "--out", archive)
    assert contents(archive) == contents(whole)


def test_a_day_that_stops_early_says_so_and_is_not_closed_by_the_next(flexbus, days, whole, tmp_path):
    said = flexbus("archive", *days.capture("2026", NOON), "--out", tmp_path)
    assert ["unfinished" in line for line in said.splitlines()] == [False, True]
    flexbus("archive", *days.capture(THURSDAY), "--out", tmp_path, status=2)
    assert f"holds only {WEDNESDAY} 07:20:00 to 08:09" in flexbus.error
    flexbus("archive", *days.capture(WEDNESDAY), "--out", tmp_path)
    assert contents(tmp_path) == contents(whole)


def test_the_rest_of_a_day_is_passed_over_only_on_request_and_lookups_say_so(flexbus, days, tmp_path):
    captures = [days.capture("2026", NOON)[0], *days.capture(THURSDAY), "--out", tmp_path]
    flexbus("archive", *captures, status=2)
    assert f"--since {THURSDAY}" in flexbus.error
    flexbus("archive", *captures, "--since", THURSDAY)
    for asked, short in (
        (["--day", WEDNESDAY], True),
        (["--day", TUESDAY], False),
        (["--as-of", f"{WEDNESDAY}T08:00"], False),
    ):
        flexbus("issues", "--archive", tmp_path, *asked)
        assert ("before the feed's end" in flexbus.error) == short
    flexbus("archive", *days.capture(), "--out", tmp_path, status=2)
    assert f"cannot take {WEDNESDAY} now" in flexbus.error


def test_a_day_whose_groups_have_ended_is_whole_whatever_the_timetable(flexbus, days, tmp_path):
    assert "unfinished" not in flexbus("archive", days.capture()[0], "--out", tmp_path)


def test_a_day_with_a_hole_is_replaced_by_the_whole_one(flexbus, days, whole, tmp_path):
    flexbus("archive", *holed(days, tmp_path / "holed.pcap", THURSDAY), "--out", tmp_path / "archive")
    flexbus("archive", *days.capture(), "--out", tmp_path / "archive")
    assert contents(tmp_path / "archive") == contents(whole)


def test_a_day_with_a_hole_replaces_nothing(flexbus, days, whole, tmp_path):
    flexbus("archive", *days.capture("2026", f"{WEDNESDAY}T08:45"), "--out", archive := tmp_path / "most")
    write_pcap(
        path := tmp_path / "longer.pcap",
        [one for one in days.datagrams if not f"{WEDNESDAY}T07:40" <= moment(one.time_ns) < NOON],
    )
    before = stamps(archive)
    flexbus("archive", path, "--config", days.config, "--out", archive, status=2)
    assert "Give all of a day's captures together" in flexbus.error
    assert stamps(archive) == before

    before = stamps(archive := shutil.copytree(whole, tmp_path / "copy"))
    assert flexbus("archive", *holed(days, path), "--out", archive).count("already archived") == 3
    assert stamps(archive) == before


def test_more_of_an_earlier_day_is_not_called_already_archived(flexbus, days, tmp_path):
    flexbus("archive", *holed(days, tmp_path / "holed.pcap"), "--out", tmp_path / "archive")
    flexbus("archive", *days.capture(), "--out", tmp_path / "archive", status=2)
    assert f"cannot take {WEDNESDAY} now, of which the input has more" in flexbus.error
