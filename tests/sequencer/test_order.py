"""Two lines in, one stream out."""

import pytest

from flex_schemas.markers import Clock, GroupProgress, Repair, Resume
from flex_schemas.records import Control, ControlKind, Source, journal
from flex_schemas.wire import build_frame, mbo
from flex_streams.sequencer import Sequencer, events_of
from flex_streams.settings import FeedProfile
from tests.support.traffic import DAY, START, at, both, clock, control, marker, price, quote, unaccounted

OPEN = control(1, 900, "start")


def sequence(datagrams, profile=None):
    sequencer = Sequencer(profile)
    entries = sequencer.push(sorted(datagrams, key=lambda datagram: datagram.time_ns)) + sequencer.finish()
    assert unaccounted(sequencer.counts) == 0
    assert [entry.at for entry in entries] == sorted(entry.at for entry in entries)
    return entries


def story(*datagrams, profile=None):
    """The entries in short: a number for a message, with its epoch if that is not 0."""
    told = []
    for entry in sequence(datagrams, profile):
        match entry:
            case journal.MessageEntry():
                text = f"{f'{entry.epoch}:' if entry.epoch else ''}{entry.sequence or '-'}"
                told.append(text + "(late)" * entry.late)
            case journal.GapEntry():
                told.append(f"gap({entry.first}-{entry.last})")
            case journal.MalformedEntry():
                told.append(f"{'lost' if entry.lost else 'bad'}({entry.sequence})")
            case journal.LineEntry() if not entry.up:
                told.append("down")
            case journal.JoinEntry() | journal.FillEntry() | journal.MismatchEntry():
                told.append(f"{entry.__struct_config__.tag}({entry.sequence})")
            case journal.ResetEntry():
                told.append("reset")
    return " ".join(told)


def run_of(first, last, seconds, lines="AB", base=1000):
    return [
        at(seconds + (number - first) / 100, line, price(number, base=base + number))
        for number in range(first, last + 1)
        for line in lines
    ]


def test_a_hole_waits_for_the_other_line():
    assert (
        story(*both(0, OPEN), at(1, "A", price(3)), at(1.499, "B", price(2)), at(1.499, "B", price(3)))
        == "1 2 3"
    )


def test_a_hole_is_declared_by_time_alone_and_filled_late():
    datagrams = [*both(0, OPEN), *both(1, price(4)), clock(2), at(9, "B", price(3)), at(10, "A", price(3))]
    assert story(*datagrams) == "1 gap(2-3) 4 3(late)"
    gap = next(entry for entry in sequence(datagrams) if isinstance(entry, journal.GapEntry))
    assert gap.at == START // 10**6 + 1500


def test_skipped_messages_use_up_numbers():
    datagrams = [*both(0, OPEN), *both(1, quote(2) + quote(3)), *both(2, price(5)), at(5, "A", quote(4))]
    assert story(*datagrams) == "1 gap(4-4) 5 fill(4)"


def test_coming_in_late_is_not_a_gap_but_a_lost_start_is():
    assert story(*both(0, price(5000))) == "join(5000) 5000"
    assert story(clock(-600), *both(0, price(2))) == "gap(1-1) 2"
    assert story(at(0, "A", price(2)), at(0.1, "B", OPEN)) == "1 2"


def test_a_restart_is_one_reset_however_the_lines_lag():
    line_a = [at(0, "A", OPEN), *run_of(2, 3, 20, "A"), at(21, "A", OPEN), *run_of(2, 3, 22, "A", 1100)]
    for lag in (0.001, 0.4, 5):
        line_b = [at((datagram.time_ns - START) / 1e9 + lag, "B", datagram.payload) for datagram in line_a]
        assert story(*line_a, *line_b) == "1 2 3 reset 1:1 1:2 1:3", lag


def test_the_old_epochs_tail_is_kept_when_one_line_restarts_first():
    datagrams = [
        *both(0, OPEN),
        *run_of(2, 2, 20),
        at(21, "A", price(1)),
        at(23, "B", price(3)),
        at(24, "B", price(1)),
    ]
    assert story(*datagrams) == "1 2 reset 1:1 3(late)"


def test_a_restart_whose_first_messages_are_lost():
    assert story(*both(0, OPEN), *run_of(2, 5, 20), *run_of(3, 3, 30, base=1100)).endswith(
        "5 reset gap(1-2) 1:3"
    )


def test_the_very_same_messages_again_from_one_are_a_restart():
    day = [at(0, "A", OPEN), *run_of(2, 3, 1, "A")]
    again = [at((datagram.time_ns - START) / 1e9 + 2, "A", datagram.payload) for datagram in day]
    assert story(*day, *again) == "1 2 3 reset 1:1 1:2 1:3"


def test_a_line_that_slept_through_a_restart_rejoins_the_new_epoch():
    datagrams = [
        *both(0, OPEN),
        *run_of(2, 3, 1, "A"),
        *run_of(1, 2, 20, "A", 1100),
        *run_of(3, 4, 100, "B", 1100),
    ]
    assert story(*datagrams) == "1 2 3 reset 1:1 1:2 1:3 1:4"


def test_a_frame_delayed_across_a_restart_stays_in_its_epoch():
    before = [*both(0, OPEN), *run_of(2, 28, 1), *run_of(30, 30, 2)]
    datagrams = [*before, *run_of(1, 2, 20, base=1100), *run_of(29, 29, 30), *run_of(3, 3, 40, base=1100)]
    assert story(*datagrams).endswith("gap(29-29) 30 reset 1:1 1:2 29(late) 1:3")


@pytest.mark.parametrize("repeat", [both(3, OPEN), [at(50, "B", OPEN)], run_of(2, 3, 50)])
def test_repeats_are_no_restart(repeat):
    assert story(*both(0, OPEN), *run_of(2, 3, 1), *repeat, *run_of(4, 4, 60)) == "1 2 3 4"


def test_a_new_day_starts_from_one_with_no_reset():
    datagrams = [*both(0, OPEN), *run_of(2, 2, 1), *both(86_400, OPEN)]
    assert story(*datagrams) == "1 2 1"
    ids = [event.id for event in events_of(sequence(datagrams), "prod", Source.LIVE, FeedProfile())]
    assert ids == ["prod/2025-06-03/001/0/1", "prod/2025-06-03/001/0/2", "prod/2025-06-04/001/0/1"]


def test_a_days_entries_do_not_depend_on_the_day_before():
    today = [*both(86_400, OPEN), *run_of(3, 4, 86_401)]
    alone = sequence(today)
    assert sequence([*both(0, OPEN), *run_of(5, 6, 1), *today])[-len(alone) :] == alone


def test_lines_that_disagree():
    assert story(*both(0, OPEN), at(1, "A", price(2)), at(1.1, "B", price(2, base=1001))) == "1 2 mismatch(2)"


def test_a_late_copy_that_differs_is_a_mismatch_and_no_restart():
    late = [at(200, "A", price(number, base=1100)) for number in (2, 3)]
    datagrams = [*both(0, OPEN), *run_of(2, 3, 1, "B"), *run_of(4, 4, 2), *late, *run_of(5, 5, 230)]
    assert story(*datagrams) == "1 2 3 4 mismatch(2) mismatch(3) 5"


def test_a_damaged_number_on_one_line_opens_no_vast_gap():
    datagrams = [*both(0, OPEN), at(1, "A", price(90_000_002)), at(1.1, "B", price(2)), *run_of(3, 3, 5)]
    assert story(*datagrams) == "1 2 mismatch(2) 3"


@pytest.mark.parametrize(
    ("line_b", "told"),
    [(price(2), "1 bad(2) 2 3"), (price(2)[:60], "1 lost(2) 3"), (price(2)[:70], "1 bad(2) lost(2) 3")],
)
def test_a_bad_frame_holds_its_place_for_the_other_line(line_b, told):
    assert (
        story(*both(0, OPEN), at(1, "A", price(2)[:60]), at(1.1, "B", line_b), *both(1.2, price(3))) == told
    )


def in_group(number, frame):
    return frame[:7] + b"%03d" % number + frame[10:]


@pytest.mark.parametrize(("line_b", "told"), [(1, "1 2 3 bad(4) 4 5"), (9, "1 2 3 lost(4) 5")])
def test_a_damaged_group_number_makes_no_new_group(line_b, told):
    damaged = [at(2, "A", in_group(9, price(4))), at(2.1, "B", in_group(line_b, price(4)))]
    assert story(*both(0, OPEN), *run_of(2, 3, 1), *damaged, *run_of(5, 5, 3)) == told


@pytest.mark.parametrize(("first", "groups"), [(1, ["009"] * 2), (40, ["009"] * 2), (4, ["009"])])
def test_a_second_group_on_a_line_is_heard_even_if_its_numbers_fit_the_first(first, groups):
    second = [at(2 + n, "A", in_group(9, price(first + n))) for n in range(2)]
    entries = sequence([at(0, "A", OPEN), *run_of(2, 3, 1, "A"), *second])
    assert [entry.group for entry in entries if isinstance(entry, journal.MessageEntry)][3:] == groups


def test_blank_numbers_are_published_once_however_often_their_bytes_recur():
    check = control(None)
    assert story(*both(0, check), *both(1, check)) == "- -"
    assert story(at(0, "A", check), at(60, "B", check), *both(120, check), at(180, "A", check)) == "- - - -"
    entries = sequence([*both(0, check), *both(60, check)])
    assert len({event.id for event in events_of(entries, "f", Source.LIVE, FeedProfile())}) == 2


@pytest.mark.parametrize(("missed", "told"), [(3, "1 2 3 4 5"), (4, "1 2 3 4 5 down 6")])
def test_a_line_is_down_after_missing_minutes_of_traffic(missed, told):
    alone = [at(60 * n, "A", control(n + 1)) for n in range(1, missed + 1)]
    assert story(*both(0, OPEN), *alone, *both(60 * (missed + 1), control(missed + 2))) == told


def test_a_declared_line_that_never_speaks_is_down():
    profile = FeedProfile(groups=[{"number": 1, "lines": ["239.255.10.1:51000", "239.255.20.1:51000"]}])
    alone = [at(60 * n, "A", control(n + 1)) for n in range(5)]
    assert (story(*alone, profile=profile), story(*alone)) == ("1 2 3 4 down 5", "1 2 3 4 5")


def test_the_order_feed_restarts_by_its_reboot_count():
    check = mbo.control_tag(Control(ControlKind.HEALTH_CHECK))
    packets = [(1, [check], 0), (2, [b"Axx"], 0), (4, [check], 0), (1, [b"Txx"], 1), (2, [check], 1)]
    datagrams = [
        datagram
        for second, (number, tags, reboots) in enumerate(packets)
        for datagram in both(second, mbo.encode_packet(17, number, tags, reboots=reboots))
    ]
    assert story(*datagrams) == "1 gap(3-3) 4 reset 1:2"


def test_every_datagram_has_an_outcome():
    sequencer = Sequencer(FeedProfile(tags=["II", "LC"]))
    datagrams = [*both(0, OPEN), at(1, "A", price(2) + quote(3)), at(1, "A", build_frame(1, 4, 400, b"Z9x"))]
    datagrams += [
        at(2, "A", b"junk"),
        at(2, "239.255.9.9", b"junk"),
        at(2, "239.255.9.9", b" "),
        at(3, "A", price(9)),
    ]
    entries = sequencer.push(datagrams)
    counts = sequencer.counts
    assert (counts.datagrams, counts.extra_frames, counts.published, counts.duplicates) == (8, 1, 1, 1)
    assert (counts.skipped, counts.malformed, counts.keep_alives, counts.ignored, counts.waiting) == (
        3,
        1,
        1,
        1,
        1,
    )
    assert counts.skipped_tags == {"BP": 1, "Z9": 1}
    events = events_of(entries, "f", Source.LIVE, FeedProfile(tags=["II", "LC"]))
    assert [type(event.body).__name__ for event in events] == ["Control", "Malformed"]


def test_a_repair_fills_gaps_and_nothing_else():
    offered = [marker(60, Repair(START + 10**9, price(number, base=1100))) for number in (2, 3, 9)]
    assert story(*both(0, OPEN), *both(1, price(3)), *offered) == "1 gap(2-2) 3 2(late)"


def test_a_repair_that_extends_makes_a_gap_of_what_never_came():
    def offer(number, heard=1, **flag):
        return marker(60, Repair(START + heard * 10**9, price(number), **flag))

    heard = [*both(0, OPEN), *both(1, price(2))]
    assert story(*heard, offer(4, extends=True), offer(3), offer(4)) == "1 2 gap(3-4) 3(late) 4(late)"
    assert story(*heard, offer(2, extends=True), offer(9, heard=90, extends=True)) == "1 2"


def test_a_writer_that_resumes_reports_its_absence_as_a_gap():
    position = journal.first_position(DAY) + 700
    datagrams = [marker(0, Resume(position, (GroupProgress("001", 1, 50),))), *both(1, price(60))]
    assert story(*datagrams) == "gap(50-59) 1:60"
    assert sequence(datagrams)[0].position == position


def test_groups_past_the_limit_are_reported():
    entries = sequence([at(0, "A", quote(1, group)) for group in range(300)])
    faults = [entry.fault.reason for entry in entries if isinstance(entry, journal.MalformedEntry)]
    assert len(faults) == 44
    assert "limit of 256 groups" in faults[0]


@pytest.mark.parametrize(("still", "ticks"), [(False, 1), (True, 3)])
def test_a_clock_that_stands_still_gets_a_tick_each_time(still, ticks):
    datagram = marker(0, Clock(START, Source.SIMULATED, still=still))
    assert [entry.final for entry in Sequencer().push([datagram] * 3)] == [False] * ticks
