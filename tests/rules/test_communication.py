"""A group's start, end and health checks, and frames that cannot be read."""

import pytest

from flex_schemas.markers import Repair
from tests.rules.edits import edit, opened, unsent
from tests.rules.test_holes import X, away, day, doubted, reasons, verdict
from tests.support.core import run_datagrams
from tests.support.tape import CODES, D1, D2, DECLARED, Tape, lc, ns, run
from tests.support.traffic import at, both, clock, control, marker, price, quote


def test_messages_before_a_start_are_counted_and_resolved_by_it():
    frames = [price(1), price(2, "7204"), price(3, "7205")]
    heard = [at(n, "A", frame) for n, frame in enumerate(frames)]
    (anomaly,) = run_datagrams(heard).findings.raised
    assert (anomaly.kind, anomaly.count) == ("outside_communication", 3)
    played = run_datagrams([*heard, at(9, "A", control(4, 900, "start"))])
    assert played.resolved == ["outside_communication"]


def test_with_no_numbers_a_start_may_be_overtaken():
    heard = [clock(-600), at(0, "A", price(None)), at(1, "B", control(None, 900, "start")), clock(10)]
    assert run_datagrams(heard).kinds == []


@pytest.mark.parametrize(
    ("sequence", "after", "kinds"),
    [(None, 1, []), (None, 3, ["outside_communication"]), (3, 1, ["outside_communication"])],
)
def test_only_a_message_with_no_number_may_trail_the_end_briefly(sequence, after, kinds):
    heard = [at(0, "A", control(1, 900, "start")), at(10, "A", control(2, 900, "end"))]
    assert run_datagrams([*heard, at(10 + after, "A", price(sequence))]).kinds == kinds


@pytest.mark.parametrize(("seconds", "state"), [([0], "waiting"), ([0, 60], "open"), ([0, 100], "waiting")])
def test_with_no_start_two_checks_in_good_time_open_a_group(seconds, state):
    played = run_datagrams([at(second, "A", control(n)) for n, second in enumerate(seconds, 1)])
    assert [group.state for group in played.findings.status.groups] == [state]


def test_checks_after_the_end_do_not_open_a_group():
    frames = [control(1, 900, "start"), control(2), control(3, 900, "end"), control(4), control(5)]
    played = run_datagrams([at(n, "A", frame) for n, frame in enumerate(frames)])
    assert [group.state for group in played.findings.status.groups] == ["closed"]


@pytest.mark.parametrize("first", [control(7), price(7), quote(1)])
def test_a_group_that_we_join_late_or_only_skip_owes_health_checks(first):
    assert "health_check_missing" not in run_datagrams([at(0, "A", first), clock(80)]).kinds
    assert "health_check_missing" in run_datagrams([at(0, "A", first), clock(200)]).kinds


def test_with_no_numbers_a_late_join_is_a_loss_and_the_group_is_open():
    played = run_datagrams([*both(0, price(None)), clock(200)])
    assert played.kinds == ["late_join", "health_check_missing"]
    assert played.findings.raised[0].id in played.findings.verdicts[0].anomalies


@pytest.mark.parametrize(("again", "state"), [([], "closed"), ([control(4, 900, "start")], "open")])
def test_a_late_end_counts_only_if_nothing_has_followed_it(again, state):
    heard = [at(0, "A", control(1, 900, "start")), at(1, "A", control(2))]
    heard += [at(2, "A", frame) for frame in again] or [at(2, "A", control(3)[:-5])]
    played = run_datagrams([*heard, clock(5), at(9, "A", control(3, 900, "end"))])
    assert [group.state for group in played.findings.status.groups] == [state]


def test_the_feeds_mode_is_that_of_its_latest_flag():
    heard = [at(0, "A", control(1, 900, "start")), at(1, "A", control(2, mode="test"))]
    assert run_datagrams(heard).findings.status.mode == "test"


def test_a_skipped_message_that_comes_late_fills_its_gap():
    played = run(day().add(ns(D1, "08:00"), 100, b"NO      14    1    1", delay=60))
    assert (played.resolved, played.verdicts, doubted(played)) == (["sequence_gap"], ["complete"], [])


def cut(frame):
    return frame[:12]


@pytest.mark.parametrize(
    ("fate", "expected"), [({"A": cut, "B": cut}, CODES), ({"A": cut}, []), ({"B": cut}, [])]
)
def test_with_no_numbers_a_frame_that_no_line_brings_whole_is_a_hole(fate, expected):
    assert doubted(run(day(blank="issue").update(D1, "08:00", X, 1400, **fate))) == expected


@pytest.mark.parametrize("before", ["07:59:59.5", "07:59:50"])
def test_an_unreadable_frame_is_no_copy_of_its_own_lines_last_or_of_an_old_one(before):
    tape = day(blank="issue").update(D1, before, X, 1100, lose="B")
    lose = "B" if before == "07:59:59.5" else "A"
    assert doubted(run(tape.update(D1, "08:00", X, 1400, A=cut, B=cut, lose=lose))) == CODES


def test_noise_that_is_no_frame_doubts_nothing():
    tape = day(blank="issue").update(D1, "08:00", X, 1400, A=lambda _: b"noise", lose="B")
    assert doubted(run(tape)) == []


def test_a_silence_that_ends_in_a_restart_is_a_loss():
    tape = day().lose(D1, "08:00", "08:05").add(ns(D1, "08:05"), 900, lc(b"1"), restart=True)
    assert (run(tape).verdicts, reasons(run(tape))[0]) == (["damaged"], ("unheard", "II"))


def test_a_silence_that_a_number_shows_to_be_empty_is_no_cause_of_a_flawed_batch():
    tape = unsent(day(), "07:40:00.21", "07:40:30", "07:41:30")
    assert verdict(run(tape)).status == "damaged"


def test_a_restart_before_the_batches_is_not_mentioned():
    played = run(day().add(ns(D1, "07:36"), 900, lc(b"1"), restart=True))
    assert len(verdict(played).reasons) == 1


def test_a_group_that_starts_late_is_overdue_only_until_it_sends():
    tape = unsent(opened(), "07:35:00").morning(D1)
    other = opened(2).open(D1, "07:05", "07:35", end=False)
    played = run(tape, other, settings=DECLARED + "\n[[groups]]\nnumber = 2\ncarries = []")
    assert ("schedule_missed" in played.resolved, played.verdicts) == (True, ["complete"])


def test_a_host_that_is_deaf_before_the_timetables_start_doubts_a_group_that_has_begun():
    tape = opened(blank="issue").open(D1, "06:50", "07:35", end=False)
    tape.batch(D1, "06:55", "II", D1).batch(D1, "06:56", "BP", D1)
    assert doubted(away(tape, "07:00:35", "07:00:50", stop="07:05")) == CODES


@pytest.mark.parametrize(("apart", "times", "count"), [(1, 3, 1), (10, 3, 3), (10, 13, 10)])
def test_mismatches_are_one_anomaly_an_episode_up_to_ten(apart, times, count):
    tape = day()
    for n in range(times):
        tape.update(D1, "08:00:01", CODES[n], 1400, B=lambda frame: frame.replace(b"14000000", b"14100000"))
        tape.messages[-1]["when"] += n * apart * 10**9
    played = run(tape)
    assert (played.kinds, doubted(played)) == (["line_mismatch"] * count, CODES[:times])


@pytest.mark.parametrize("kind", [900, 906])
def test_a_phase_that_we_do_not_know_neither_ends_nor_begins_anything(kind):
    played = run(day().add(ns(D1, "07:40:00.055"), kind, lc(b"9")))
    assert (played.kinds, played.verdicts) == (["unknown_value"], ["complete"])


def test_a_group_whose_start_was_lost_is_open():
    played = run_datagrams([at(0, "A", price(7)), clock(5)])
    assert (played.kinds, played.findings.status.groups[0].state) == (["late_join"], "open")


@pytest.mark.parametrize(("repaired", "resolved"), [((1, 2), ["late_join"]), ((1,), []), ((2,), [])])
def test_a_late_join_lacks_every_number_before_its_first(repaired, resolved):
    frames = {1: control(1, 900, "start"), 2: control(2)}
    repairs = [marker(10 + n, Repair(at(n - 10, "A", b"").time_ns, frames[n])) for n in repaired]
    played = run_datagrams([at(0, "A", control(3)), *repairs, clock(20)])
    assert (played.findings.raised[0].first_sequence, played.resolved) == (3, resolved)


def test_with_no_numbers_every_message_before_a_missing_start_is_counted():
    heard = [at(n / 10, "A", price(None, code)) for n, code in enumerate(CODES[:3])]
    (anomaly,) = run_datagrams([clock(-600), *heard, clock(10)]).findings.raised
    assert (anomaly.kind, anomaly.count) == ("outside_communication", 3)


@pytest.mark.parametrize(("spoilt", "expected"), [(b"x4000000", []), (b"xx000000", CODES)])
def test_with_no_numbers_a_damaged_frame_is_a_copy_only_if_one_byte_differs(spoilt, expected):
    tape = day(blank="issue").update(D1, "08:00", X, 1400, B=lambda frame: frame.replace(b"14000000", spoilt))
    assert doubted(run(tape)) == expected


def test_with_no_numbers_a_damaged_copy_inside_a_batch_is_left_to_its_count():
    tape = edit(day(blank="issue"), "07:40:00.06", B=lambda frame: frame.replace(b"10000000", b"xx000000"))
    assert (doubted(run(tape)), run(tape).verdicts) == ([], ["complete"])


@pytest.mark.parametrize(("until", "status"), [("17:59", "damaged"), ("18:00", "pending")])
def test_a_silence_that_lasts_until_midnight_is_certain_only_if_a_check_was_owed(until, status):
    tape = Tape().open(D1, "17:33", until, end=False).evening(D1, D2).open(D2, until="07:15", end=False)
    assert verdict(run(tape), D2).status == status


def test_a_start_is_no_longer_overdue_once_its_group_sends_anything():
    played = run(
        unsent(opened(), "07:35:00"),
        Tape(2).open(D1, "07:05"),
        settings=DECLARED + "\n[[groups]]\nnumber = 2\ncarries = []",
        until=ns(D1, "07:35:40"),
    )
    assert (played.resolved, "Overdue" in str(verdict(played).reasons)) == (["schedule_missed"], False)
