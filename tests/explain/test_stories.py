"""An issue's story and an anomaly's evidence, from captures, Kafka and an archive."""

import json

import pytest

from flex_schemas import markers
from flex_schemas.records import Source
from flex_simulator import simulate
from flex_streams._explain import stories
from flex_streams._explain.days import Journal
from flex_streams._explain.inquiry import Inquiry
from tests.capture.test_wireshark import run
from tests.explain.support import A, B
from tests.status.support import flexbus as process
from tests.support.core import run_datagrams, run_scenario
from tests.support.days import lossy_day
from tests.support.tape import CODES, D1, D2, Tape
from tests.support.traffic import both, control, information, marker, price

NEXT = ("--day", "2026-01-07")


def outline(steps):
    return [
        (one["at"][11:16], one["type"], one["event"]["type"] if one["event"] else one["doubt"]["reason"])
        for one in steps
    ]


def test_a_story_has_each_message_each_doubt_and_what_closed_it(flexbus, incident):
    steps = flexbus.explain(incident, "--code", "７２０３")
    prices = [one for one in steps if (one["doubt"] or {}).get("tag") == "BP" or "BP of" in one["text"]]
    assert outline(prices) == [
        ("07:38", "doubt", "absent"),
        ("07:40", "doubt", "lost"),
        ("08:20", "message", "base_price"),
        ("08:20", "doubt_closed", "absent"),
        ("08:20", "doubt_closed", "lost"),
        ("10:00", "message", "base_price"),
    ]
    _, lost, resent, _, closed, update = prices
    assert lost["doubt"]["anomaly"].startswith("sequence_gap/002/2026-01-06/")
    assert (closed["cause"], lost["quality"], closed["quality"]) == (resent["id"], "missing", "ok")
    assert {
        "field": "base_price",
        "before": resent["event"]["base_price"],
        "after": update["event"]["base_price"],
    } in update["changes"]
    assert [copy["state"] for copy in steps[0]["copies"]] in (["damaged", "taken"], ["taken", "damaged"])
    assert flexbus.explain(incident, "--code", "JP3633400001") == steps


def test_frames_are_the_packets_in_which_tshark_finds_the_issue(flexbus, incident):
    shown = run("tshark", "-nr", incident, "-Y", 'udp contains "       7203 "', "-Tfields", "-eframe.number")
    steps = flexbus.explain(incident, "--code", 7203) + flexbus.explain(incident, "--code", 7203, *NEXT)
    assert sorted(frame for one in steps for frame in one["frames"]) == list(map(int, shown.split()))


def test_as_of_ends_the_story_and_its_copies(flexbus, saved):
    path = saved(Tape(lag=0.2).open(D1, "07:35", "07:50").morning(D1).datagrams())
    steps = flexbus.explain(path, "--code", CODES[0], "--as-of", "07:40:00.1", only="message")
    assert [len(one["frames"]) for one in steps] == [2, 1]
    assert "for 2025-06-03: missing, as of 2025-06-03 07:39:00" in flexbus.text(
        "explain", path, "--code", CODES[0], "--as-of", "07:39"
    )
    assert "nothing was known at 2025-06-03 06:00:00" in flexbus.error(
        "explain", path, "--code", CODES[0], "--as-of", "06:00"
    )


def test_a_story_begins_on_the_evening_before_and_time_alone_can_raise_a_doubt(flexbus, saved):
    tape = Tape().open(D1).morning(D1).evening(D1, D2).open(D2, until="08:00", end=False).morning(D2)
    path = saved([*tape.datagrams(), *Tape(group=2).open(D2, until="08:10").datagrams()])
    steps = flexbus.explain(path, "--code", CODES[0])
    assert [one["at"][8:16] for one in steps if one["frames"]] == [
        "03T17:35",
        "03T17:37",
        "04T07:38",
        "04T07:40",
    ]
    assert (outline(steps)[-1], steps[-1]["cause"], steps[-1]["quality"]) == (
        ("08:01", "doubt", "unheard"),
        None,
        "suspect",
    )


@pytest.mark.parametrize("seed", range(4))
def test_every_story_ends_as_the_issues_record_does(seed):
    done = run_scenario(lossy_day(seed))
    told, record = stories.Stories("capture"), Journal()
    for day, entries in record.add(done.entries, done.profile, Source.CAPTURE):
        told.follow(day, entries)
    for (day, exchange, code), issue in done.issues.items():
        steps = told.story(day, f"{exchange}/{code}").steps
        opened, closed = (sum(step.type == kind for step in steps) for kind in ("doubt", "doubt_closed"))
        assert (steps[-1].quality, opened - closed) == (issue.quality, len(set(issue.doubts)))
        assert set(issue.origins.values()) <= {step.id for step in steps}


def test_a_late_older_price_is_told_as_not_applied(flexbus, saved):
    tape = Tape().open(D1, "07:35", "07:50").morning(D1)
    tape.update(D1, "07:44:00", CODES[0], 1100, delay=5).update(D1, "07:44:01", CODES[0], 1200)
    last = flexbus.explain(saved(tape.datagrams()), "--code", CODES[0], only="message")[-1]
    assert (last["event"]["base_price"], last["changes"]) == ("1100", [])
    assert last["text"].endswith("late). It was not applied.")


def test_an_operators_load_is_in_the_story(flexbus, saved):
    prices = (markers.Price("XTKS", "7203", "1000", "700", "1300"),)
    load = markers.OperatorInput("x1", "load", "desk", "by phone", business_day=D1, prices=prices)
    path = saved([*both(0, control(1, 900, "start")), *both(1, information(2)), marker(5, load)])
    (step,) = flexbus.explain(path, "--code", 7203, only="operator")
    assert (step["id"], "limits 700 to 1300" in step["text"]) == ("capture/operator/x1", True)


def test_a_flood_keeps_its_ends_and_a_name_stays_text(flexbus, saved, monkeypatch):
    monkeypatch.setattr(stories, "MOST_MOMENTS", 6)
    datagrams = [*both(0, control(1, 900, "start")), *both(1, information(2, name="\x1b[2J"))]
    datagrams += [one for n in range(3, 20) for one in both(n, price(n, base=1000 + n))]
    out = flexbus.text("explain", saved(datagrams), "--code", 7203)
    assert ("\x1b" in out, "base price 1019" in out, "12 steps in the middle left out" in out) == (
        False,
        True,
        True,
    )


def test_a_mismatch_shows_the_fields_that_differ(flexbus, incident):
    anomaly, message, _ = flexbus.explain(incident, "--anomaly", "line_mismatch")
    (odd,) = [copy for copy in message["copies"] if copy["state"] == "differs"]
    (field,) = odd["fields"]
    assert (anomaly["code"], field["field"], field["before"]) == (
        "7203",
        "base_price",
        message["event"]["base_price"],
    )
    assert abs(float(field["before"]) - float(field["after"])) == 1
    assert len(message["frames"]) == 2


def test_a_gap_shows_its_neighbours_what_resolved_it_and_the_blame(flexbus, incident):
    anomaly, before, gap, after, resolving, *losses = flexbus.explain(incident, "--anomaly", "sequence_gap")
    lost = anomaly["first_sequence"]
    assert [one["event"]["sequence"] for one in (before, gap, after)] == [lost - 1, lost, lost + 1]
    assert [copy["line"] for copy in before["copies"] + after["copies"]] == [B, B]
    assert (resolving["at"][11:16], anomaly["status"]) == ("08:20", "resolved")
    assert [(one["line"], one["points_to"]) for one in losses] == [(A, "line"), (None, "cannot_tell")]
    assert anomaly["id"] in flexbus.run("check", incident)[1]


@pytest.mark.parametrize(
    ("scenario", "evidence"),
    [
        ("batch-incomplete", "group 001"),
        ("clock-skew", "Health check"),
        ("health-check-missing", "Health check"),
        ("issue-incomplete", "II of"),
        ("late-join", "first message heard"),
        ("line-down", "silent since"),
        ("malformed-message", "A frame on"),
        ("price-inconsistent", "BP of"),
        ("receive-overflow", "drop of 25 datagrams"),
        ("sequence-reset", "A restart of the numbers"),
        ("wrong-business-day", "BP of"),
    ],
)
def test_each_kind_is_found_by_its_id_with_evidence(scenario, evidence):
    done = run_datagrams(simulate(scenario, size=20, date="2025-06-03").datagrams())
    wanted = next(one for one in done.findings.raised if one.kind == scenario.replace("-", "_"))
    case = Inquiry("", "f", [(done.entries, done.profile, Source.CAPTURE)]).case(wanted.id)
    assert (case.anomaly.id, case.anomaly.message) == (wanted.id, wanted.message)
    assert [step for step in case.steps if evidence in step.text], [step.text for step in case.steps]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--code", "9999"], "has no message about 9999 for 2026-01-06"),
        (["--code", "7203", "--day", "2026-01-05"], "no message about 7203 for 2026-01-05"),
        (["--anomaly", "gap"], "has no anomaly 'gap'. It has:\n  malformed_message/"),
        (["--anomaly", ""], "4 anomalies' ids start with ''"),
        (["--anomaly", "bridge_silent/x"], "wall clock"),
        (["--anomaly", "x", "--code", "1"], "not both"),
        (["--as-of", "09:00"], "needs --code"),
        (["--archive", "x"], "not both"),
    ],
)
def test_a_question_with_no_answer_is_told_why(flexbus, incident, arguments, cause):
    assert cause in flexbus.error("explain", incident, *arguments)


def as_a_journal_has_it(lines):
    """All but what only a capture knows: packets, and the copies that merely repeat the first."""
    kept = []
    for line in lines:
        copies = sorted(
            (one["state"], one["line"], one["fields"])
            for one in line.get("copies", ())
            if one["state"] != "same"
        )
        kept.append(
            [
                line.get(key)
                for key in ("type", "id", "text", "quality", "line", "points_to", "delivered", "rescued")
            ]
            + copies
        )
    return kept


QUESTIONS = [
    (),
    ("--code", 7203),
    ("--code", 7203, "--as-of", "07:45"),
    ("--code", 7203, *NEXT),
    ("--anomaly", "sequence_gap"),
]


def assert_as_the_capture(flexbus, incident, *source):
    for question in QUESTIONS:
        expected = flexbus.explain(incident, *question)
        assert as_a_journal_has_it(flexbus.explain(*source, *question)) == as_a_journal_has_it(expected)


def test_an_archive_answers_as_its_capture_does(flexbus, incident, tmp_path):
    flexbus.text("archive", incident, "--out", tmp_path)
    assert_as_the_capture(flexbus, incident, "--archive", tmp_path)


@pytest.mark.kafka
def test_a_feed_in_kafka_answers_as_its_capture_does(flexbus, incident, kafka_settings):
    where = ["--bootstrap-servers", kafka_settings.bootstrap_servers, "--prefix", kafka_settings.prefix]
    assert process("bridge", "--from", incident, "--feed", "capture", *where).returncode == 0
    assert_as_the_capture(flexbus, incident, "--feed", "capture", *where)
    assert "no journal of feed other" in flexbus.error("explain", "--feed", "other", *where)


def test_decode_filters_by_code_group_line_and_time(flexbus, incident):
    def decode(*filters):
        return [json.loads(line) for line in flexbus.text("decode", incident, *filters).splitlines()]

    whole = decode()
    assert decode("--code", "72030") == [one for one in whole if one.get("code") == "7203"] != []
    window = [one for one in whole if one["group"] == 2 and "07:40" <= one["received_at"][11:16] < "07:41"]
    assert decode("--group", "2", "--start", "07:40", "--end", "07:41") == window != []
    on_a = decode("--line", "a", "--group", "2")
    assert {one["line"] for one in on_a} == {A, None}
    assert [one["last_sequence"] - one["first_sequence"] + 1 for one in on_a if one["type"] == "gap"] == [35]
    assert decode("--line", A) == on_a
    assert f"nothing on line 10.0.0.1. It has 239.255.10.1:51000, {A}" in flexbus.error(
        "decode", incident, "--line", "10.0.0.1"
    )
    assert "is not a group" in flexbus.error("decode", incident, "--group", "x")


def test_a_moment_after_the_end_is_warned_of(flexbus, saved, tmp_path):
    path = saved(Tape().open(D1, "07:35", "07:50").morning(D1).datagrams())
    flexbus.text("archive", path, "--out", tmp_path / "kept")
    for source in (path, f"--archive={tmp_path / 'kept'}"):
        within, after = (
            flexbus.run("explain", source, "--code", CODES[0], "--as-of", at) for at in ("07:45", "08:59")
        )
        assert (within[::2], after[0]) == ((0, ""), 0)
        assert "before 2025-06-03 08:59:00" in after[2]


def test_a_business_day_missing_between_captures_is_not_archived_as_a_quiet_one(flexbus, saved, tmp_path):
    path = saved(Tape().open(D1, "07:35", "07:50").open(D2 + (D2 - D1), "07:35", "07:50").datagrams())
    out = ("--out", tmp_path / "kept")
    assert f"business day {D2} is neither archived nor in the input" in flexbus.error("archive", path, *out)
    assert "2025-06-05 07:35:00" in flexbus.text("archive", path, *out, "--since", "2025-06-05")
