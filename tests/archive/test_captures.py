"""`flexbus archive` on captures, and the commands that read an archive."""

import json
import os
import shutil
import signal
import subprocess
import sys
from datetime import datetime
from decimal import Decimal
from itertools import pairwise

import duckdb
import pytest
from pyarrow import dataset, parquet

from flex_streams._archive import Archive, Writer, _draft, _folder, _writing
from tests.archive.support import THURSDAY, TUESDAY, WEDNESDAY, contents, stamps
from tests.archive.week import compare, differences


def table(archive, name):
    return dataset.dataset(archive / name, partitioning="hive").to_table()


def test_at_random_moments_of_a_faulty_week_the_archive_answers_as_the_capture_does(tmp_path):
    answers = list(compare(1, tmp_path, 15))
    assert [(asked, found) for asked, *both in answers if (found := differences(*both))] == []
    assert {"ok", "suspect"} <= {issue.quality for _, ours, _ in answers for issue in ours.issues}


def test_each_version_holds_until_the_next_and_names_its_events(whole):
    issues, events = table(whole, "issues"), {one["id"]: one for one in table(whole, "events").to_pylist()}
    assert issues["known_from"].type.tz == issues["known_to"].type.tz == "Asia/Tokyo"
    versions = {}
    for row in issues.to_pylist(maps_as_pydicts="strict"):
        versions.setdefault((row["day"], row["exchange"], row["code"]), []).append(row)
        if origin := row["origins"].get("BP"):
            assert (events[origin]["code"], events[origin]["upper_limit"]) == (
                row["code"],
                row["upper_limit"],
            )
    for rows in versions.values():
        assert [row["known_to"] for row in rows] == [*(row["known_from"] for row in rows[1:]), None]
        assert all(one["known_from"] < other["known_from"] for one, other in pairwise(rows))
    before, after = versions[WEDNESDAY, "XTKS", "7203"][-2:]
    assert (before["quality"], after["quality"], after["base_price"]) == ("suspect", "ok", Decimal(1234))
    assert f"{after['known_from']:%H:%M%z}" == "08:00+0900"


def test_events_and_anomalies_are_those_of_decode_and_check(flexbus, days, whole):
    decoded = [json.loads(line) for line in flexbus("decode", *days.capture()).splitlines()]
    columns = ["id", "type", "code"]
    assert table(whole, "events").select(columns).to_pylist() == [
        {name: one.get(name) for name in columns} for one in decoded
    ]
    checked = flexbus("check", *days.capture(), "--json", status=1)
    with duckdb.connect() as database:
        archived = database.sql(
            f"SELECT id, status, max(revision) FROM '{whole}/anomalies/*/*.parquet' "
            f"WHERE day = '{WEDNESDAY}' GROUP BY ALL ORDER BY 3"
        ).fetchall()
    assert archived == [(one["id"], one["status"], one["revision"]) for one in checked if "revision" in one]
    assert archived


def test_issues_and_diff_print_what_they_print_for_the_capture(flexbus, days, whole):
    for asked in ([], ["--day", TUESDAY], ["--as-of", f"{WEDNESDAY}T07:59", "--flag", "suspect"]):
        theirs, said = flexbus("issues", *days.capture(), "--json", *asked), flexbus.error
        assert flexbus("issues", "--archive", whole, "--json", *asked) == theirs != []
        assert flexbus.error.partition(" 2026")[2] == said.partition(" 2026")[2]
    path, *config = days.capture()
    theirs = flexbus("diff", path, path, *config, "--day-a", TUESDAY, "--json")
    assert flexbus("diff", "--archive", whole, TUESDAY, THURSDAY, "--json") == theirs
    assert {(one["code"], one["change"]) for one in theirs} >= {("6758", "delisted"), ("7203", "changed")}
    assert {one["code"] for one in flexbus("diff", "--archive", whole, "--json")} == {"7203"}


def test_a_lookup_opens_only_its_own_days_files(whole, monkeypatch):
    opened, read = set(), _folder.ArchiveDirectory.read
    monkeypatch.setattr(
        _folder.ArchiveDirectory, "read", lambda *asked: opened.add(str(asked[2])) or read(*asked)
    )
    assert Archive(whole).snapshot(as_of=datetime.fromisoformat(f"{WEDNESDAY}T08:10+09:00")).issues
    assert opened == {WEDNESDAY}


def test_a_piece_at_a_time_gives_what_one_run_gives(flexbus, days, whole, tmp_path):
    noon = f"{WEDNESDAY}T08:10"
    for span in (("2026", WEDNESDAY), (WEDNESDAY, noon), ("2026", THURSDAY), (THURSDAY, "2027")):
        said = flexbus("archive", *days.capture(*span), "--out", tmp_path)
        assert said.count("already archived") == (span == ("2026", THURSDAY))
    assert contents(tmp_path) == contents(whole)


def test_running_again_writes_nothing(flexbus, days, whole, tmp_path):
    before = stamps(archive := shutil.copytree(whole, tmp_path / "copy"))
    assert flexbus("archive", *days.capture(), "--out", archive).count("already archived") == 3
    assert (
        flexbus("archive", *days.capture(THURSDAY, f"{THURSDAY}T08"), "--out", archive).count("already") == 1
    )
    assert stamps(archive) == before


def test_a_run_that_stops_at_any_write_leaves_right_answers_and_is_finished_by_the_next(
    flexbus, days, whole, tmp_path, monkeypatch
):
    """The directory is copied as a kill would leave it, before each file is put in place."""
    archive, left, rest = tmp_path / "archive", [], days.capture(THURSDAY)
    flexbus("archive", *days.capture("2026", f"{THURSDAY}T07:39"), "--out", archive)
    before = Archive(archive).snapshot()

    def put(spare, file):
        left.append(shutil.copytree(archive, tmp_path / str(len(left))))
        _folder.put(spare, file)

    with monkeypatch.context() as patch:
        for module in (_draft, _writing):
            patch.setattr(module, "put", put)
        flexbus("archive", *rest, "--out", archive)
    assert len(left) > 8
    expected = contents(whole)
    for copy in left:
        assert Archive(copy).snapshot() == before
        flexbus("archive", *rest, "--out", copy)
        assert contents(copy) == expected
        assert not (copy / "_unfinished").exists()


def test_a_first_run_that_is_killed_is_finished_by_the_next(flexbus, days, whole, tmp_path):
    program = (
        "import os, signal, sys; from flex_streams._archive import _draft; from flexbus.cli import main\n"
        "_draft.Draft._merge = lambda *_: os.kill(os.getpid(), signal.SIGKILL)\nmain()"
    )
    arguments = ["archive", *days.capture(), "--out", tmp_path]
    assert subprocess.call([sys.executable, "-c", program, *arguments]) == -signal.SIGKILL
    flexbus("issues", "--archive", tmp_path, status=2)
    assert "holds nothing" in flexbus.error
    flexbus(*arguments)
    assert contents(tmp_path) == contents(whole)


def test_a_day_is_left_out_only_on_request_and_is_then_never_answered(flexbus, days, tmp_path):
    flexbus("archive", *days.capture("2026", WEDNESDAY), "--out", tmp_path)
    flexbus("archive", *days.capture(THURSDAY), "--out", tmp_path, status=2)
    assert f"{WEDNESDAY} is neither archived nor in the input" in flexbus.error
    flexbus("archive", *days.capture(THURSDAY), "--out", tmp_path, "--since", THURSDAY)
    assert flexbus("issues", "--archive", tmp_path, "--json", "--day", THURSDAY)
    for asked in (["--day", WEDNESDAY], ["--as-of", f"{WEDNESDAY}T08:00"]):
        flexbus("issues", "--archive", tmp_path, *asked, status=2)
        assert "passed over" in flexbus.error
    flexbus("archive", *days.capture(), "--out", tmp_path, status=2)
    assert f"cannot take {WEDNESDAY} now" in flexbus.error


def test_the_rest_of_a_day_does_not_replace_its_start(flexbus, days, tmp_path):
    noon = f"{TUESDAY}T08:10"
    flexbus("archive", *days.capture("2026", noon), "--out", tmp_path)
    before = stamps(tmp_path)
    flexbus("archive", *days.capture(noon, WEDNESDAY), "--out", tmp_path, status=2)
    assert "Give all of a day's captures together" in flexbus.error
    assert stamps(tmp_path) == before


def test_a_second_writer_and_a_second_feed_are_refused(flexbus, days, whole, tmp_path):
    with Writer(tmp_path, None, print):
        flexbus("archive", *days.capture(), "--out", tmp_path, status=2)
    assert "another flexbus is writing" in flexbus.error
    archive = shutil.copytree(whole, tmp_path / "copy")
    flexbus("archive", *days.capture(), "--out", archive, "--feed", "other", status=2)
    assert "is of feed capture" in flexbus.error


def test_somebody_elses_files_are_left_alone(flexbus, days, tmp_path):
    (tmp_path / "issues").mkdir()
    flexbus("archive", *days.capture(), "--out", tmp_path, status=2)
    assert "Name a new directory" in flexbus.error
    assert os.listdir(tmp_path) == ["issues"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["issues", "--day", "2025-12-01"], "there is nothing for 2025-12-01"),
        (["issues", "--as-of", "2025-12-01T09:00"], "nothing was known"),
        (["issues", "--feed", "prod"], "not prod"),
        (["issues", "day.pcap"], "not both"),
        (["diff", "--day-b", TUESDAY], "no day before"),
        (["diff", "monday.pcap"], "monday.pcap"),
    ],
)
def test_a_question_that_it_cannot_answer_is_an_error(flexbus, whole, arguments, words):
    flexbus(*arguments, "--archive", whole, status=2)
    assert words in flexbus.error


def flip_a_byte(file):
    data = bytearray(file.read_bytes())
    column = parquet.read_metadata(file).row_group(0).column(1)
    data[column.dictionary_page_offset + column.total_compressed_size - 1] ^= 1
    file.write_bytes(data)


@pytest.mark.parametrize(
    ("name", "harm", "words"),
    [
        (f"issues/day={THURSDAY}/data.parquet", os.unlink, "is missing"),
        (f"issues/day={THURSDAY}/data.parquet", lambda file: os.truncate(file, 100), "is damaged"),
        (f"issues/day={THURSDAY}/data.parquet", flip_a_byte, "is damaged"),
        ("archive.json", lambda file: file.write_text("{"), "is damaged"),
        ("archive.json", lambda file: file.write_text('{"version": 9}'), "has version 9"),
        ("archive.json", os.unlink, "is no archive"),
    ],
)
def test_damage_is_named(flexbus, whole, tmp_path, name, harm, words):
    harm(shutil.copytree(whole, tmp_path / "copy") / name)
    flexbus("issues", "--archive", tmp_path / "copy", status=2)
    assert words in flexbus.error


def test_without_pyarrow_it_says_what_to_install(tmp_path):
    program = "import sys; sys.modules['pyarrow'] = None; from flexbus.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", program, "archive", "--out", tmp_path], capture_output=True)
    assert (done.returncode, done.stderr.count(b"\n")) == (2, 1)
    assert b"`parquet` extra" in done.stderr
