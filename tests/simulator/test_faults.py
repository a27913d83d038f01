from datetime import date, time
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flex_schemas.capture import Datagram, write_pcap
from flex_schemas.codes import isin_problem
from flex_schemas.errors import FlexError
from flex_schemas.markers import Overflow, decode_marker
from flex_schemas.wire import BasePrice, Control, MalformedFrame, decode, sniff
from flex_schemas.wire.mbo import decode_packet
from flex_simulator import overlay
from tests.simulator.days import clock, line, messages, outline, short_day

STEADY = {"jitter_seconds": 0}
GROUPS = [
    {"number": 1, "carries": ["issue_information"]},
    {"number": 2, "carries": ["base_price", "cb_base_price"]},
    {"number": 17, "protocol": "mbo", "traffic": 5},
]
CLEAN = list(short_day(network=STEADY, groups=GROUPS).datagrams())
#: On group 2 the start, six health checks and a bracket come before the first price.
FIRST_PRICE = 9
LAST = len(line(CLEAN, 2))
ALL = list(range(1, LAST + 1))


@pytest.fixture(params=["simulated", "over a capture"])
def play(request, tmp_path):
    """Every fault does the same to a simulated day and to a capture of that day."""

    def play(*faults):
        if request.param == "simulated":
            return list(short_day(network=STEADY, groups=GROUPS, faults=faults).datagrams())
        write_pcap(tmp_path / "day.pcap", CLEAN)
        return list(overlay({"faults": faults}, tmp_path / "day.pcap").datagrams())

    return play


def numbers(datagrams, letter="A"):
    return [sniff(datagram.payload).sequence for datagram in line(datagrams, 2, letter)]


def changed(datagrams, group, letter="A"):
    """Pairs of a clean body and what came in its place."""
    pairs = zip(messages(CLEAN, group, letter), messages(datagrams, group, letter), strict=True)
    return [(clean.body, spoilt.body) for clean, spoilt in pairs if clean != spoilt]


def test_no_fault_changes_nothing(play):
    assert play() == CLEAN


def test_drop(play):
    datagrams = play({"kind": "drop", "tag": "BP", "skip": 1, "count": 2})
    assert numbers(datagrams) == numbers(datagrams, "B") == [n for n in ALL if n not in (10, 11)]


def test_drop_at_a_seeded_rate_on_one_line(play):
    fault = {"kind": "drop", "line": "B", "rate": 0.5}
    datagrams = play(fault)
    assert numbers(datagrams) == ALL
    assert LAST / 4 < len(numbers(datagrams, "B")) < LAST * 3 / 4
    assert play(fault) == datagrams


def test_line_down(play):
    datagrams = play({"kind": "line_down", "at": "07:39:30", "until": "07:45"})
    assert line(datagrams, 2) == line(CLEAN, 2)
    assert line(datagrams, 2, "B") == [d for d in line(CLEAN, 2, "B") if not "07:39:30" <= clock(d) < "07:45"]


def test_duplicate(play):
    assert sorted(numbers(play({"kind": "duplicate", "tag": "BP"}))) == sorted([*ALL, FIRST_PRICE])


def test_reorder(play):
    datagrams = play({"kind": "reorder", "tag": "BP", "line": "A"})
    assert (numbers(datagrams)[7:11], numbers(datagrams, "B")) == ([8, 10, 9, 11], ALL)


def test_delay(play):
    datagrams = line(play({"kind": "delay", "tag": "BP", "seconds": 90}), 2)
    assert [clock(d) for d in datagrams if sniff(d.payload).sequence == FIRST_PRICE] == ["07:41:33"]


@pytest.mark.parametrize(("kind", "size"), [("corrupt", 110), ("truncate", 48)])
def test_damage_leaves_a_malformed_frame_whose_number_can_be_read(play, kind, size):
    datagrams = play({"kind": kind, "tag": "BP"})
    assert numbers(datagrams) == ALL
    frame = line(datagrams, 2)[FIRST_PRICE - 1].payload
    assert len(frame) == size
    with pytest.raises(MalformedFrame):
        decode(frame)


@pytest.mark.parametrize(("tag", "group"), [("II", 1), ("BP", 2), ("LC", 1)])
def test_mismatch(play, tag, group):
    datagrams = play({"kind": "mismatch", "tag": tag, "group": group})
    assert (len(changed(datagrams, group)), len(changed(datagrams, group, "B"))) == (0, 1)


def test_silence_uses_no_sequence_numbers(play):
    datagrams = play({"kind": "silence", "at": "07:42", "until": "07:45"})
    assert numbers(datagrams) == numbers(datagrams, "B") == ALL[:-3]
    assert not [datagram for datagram in line(datagrams, 2) if "07:42" <= clock(datagram) < "07:45"]
    assert [decode_packet(d.payload).sequence for d in line(datagrams, 17, mbo=True)] == list(range(1, 24))


def test_a_stalled_group_catches_up(play):
    datagrams = play({"kind": "stall", "group": 2, "until": "07:45"})
    assert clock(line(datagrams, 2)[0]) == "07:45:00"
    assert outline(messages(datagrams, 2)) == outline(messages(CLEAN, 2))
    assert numbers(datagrams) == ALL[:-10]
    assert line(datagrams, 1) == line(CLEAN, 1)


@pytest.mark.parametrize(
    ("fault", "gone"),
    [
        ({"kind": "missing_batch", "batch": "base_price", "until": "07:45"}, slice(1, 4)),
        ({"kind": "missing_bracket", "batch": "base_price", "bracket": "start"}, slice(1, 2)),
        ({"kind": "missing_bracket", "batch": "cb_base_price"}, slice(6, 7)),
        ({"kind": "missing_bracket", "group": 2}, slice(-1, None)),
        ({"kind": "omit", "batch": "cb_base_price", "tag": "BP"}, slice(5, 6)),
    ],
)
def test_what_the_exchange_leaves_out(play, fault, gone):
    expected = outline(messages(CLEAN, 2))
    del expected[gone]
    datagrams = play(fault)
    assert outline(messages(datagrams, 2)) == expected
    assert numbers(datagrams) == ALL[: len(numbers(datagrams))]


def test_sequence_restart(play):
    datagrams = play(
        {"kind": "sequence_restart", "tag": "BP"}, {"kind": "sequence_restart", "group": 17, "skip": 2}
    )
    assert numbers(datagrams) == numbers(datagrams, "B") == ALL[:8] + ALL[:-8]
    packets = [decode_packet(datagram.payload) for datagram in line(datagrams, 17, mbo=True)]
    assert [(packet.reboots, packet.sequence) for packet in packets[:4]] == [(0, 1), (0, 2), (1, 1), (1, 2)]


def test_wrong_values(play):
    datagrams = play(
        {"kind": "wrong_price", "code": 7203, "field": "base_price", "price": 0.1},
        {"kind": "wrong_price", "code": 1301},
        {"kind": "wrong_isin", "code": 7203},
        {"kind": "unknown_value", "code": 1301},
    )
    (_, fishery), (_, toyota) = changed(datagrams, 2)
    assert (fishery.upper_limit < fishery.lower_limit, str(toyota.base_price)) == (True, "0.1000")
    (_, fishery), (_, toyota) = changed(datagrams, 1)
    assert fishery.unknown_values == {"industry": "9998"}
    assert "check digit" in isin_problem(toyota.isin)


def test_wrong_day(play):
    pairs = changed(play({"kind": "wrong_day", "batch": "base_price", "until": "07:45", "days": -1}), 2)
    assert [body.business_day for _, body in pairs] == [date(2026, 1, 4)] * 11


def test_test_flag(play):
    datagrams = play({"kind": "test_flag", "at": "07:54"})
    assert [body.mode for _, body in changed(datagrams, 1)] == ["test"] * 2
    assert decode_packet(line(datagrams, 17, mbo=True)[-1].payload).control.mode == "test"


def test_clock_skew(play):
    pairs = changed(play({"kind": "clock_skew", "at": "07:54", "seconds": -75}), 1)
    assert [(clean.sent_time, spoilt.sent_time) for clean, spoilt in pairs] == [
        (time(7, 54), time(7, 52, 45))
    ]


def test_inserted_messages_take_a_sequence_number(play):
    datagrams = play({"kind": "unknown_tag", "tag": "BP"}, {"kind": "stray", "group": 2, "at": "07:59"})
    sent = messages(datagrams, 2)
    assert numbers(datagrams) == [*ALL, LAST + 1, LAST + 2]
    assert sent[FIRST_PRICE].unknown_tags == ("ZZ",)
    assert [type(message.body) for message in sent[-2:]] == [Control, BasePrice]


def test_faults_of_the_receiver(play):
    datagrams = play(
        {"kind": "late_join", "at": "07:45"}, {"kind": "receive_overflow", "at": "07:45:30", "count": 7}
    )
    assert clock(datagrams[0]) == "07:45:00"
    assert [decode_marker(d.payload) for d in datagrams if d not in CLEAN] == [Overflow(7)]


def test_a_fault_keeps_to_its_day_and_leaves_the_truth_alone():
    simulation = short_day(days=2, faults=[{"kind": "drop", "group": 2, "day": 2}])
    assert numbers(simulation.datagrams()) == ALL + ALL[1:]
    assert short_day(faults=[{"kind": "wrong_price", "rate": 1}]).truth == short_day().truth


def test_a_fault_that_matches_nothing_is_noted():
    simulation = short_day(faults=[{"kind": "drop"}, {"kind": "drop", "group": 9}])
    list(simulation.datagrams())
    assert simulation.notes[1:] == ["faults[2] (drop) matched no message, so it did nothing"]


def test_a_capture_keeps_its_other_traffic_and_odd_bytes(tmp_path):
    first, second, third, fourth = line(CLEAN, 1)[5:9]
    name_that_does_not_round_trip = second.payload[:60] + b"\xfb\xfc".ljust(20) + second.payload[80:]
    other = Datagram(first.time_ns, "192.0.2.7", 53, b"not FLEX")
    doubled = third._replace(payload=third.payload + fourth.payload)
    write_pcap(
        tmp_path / "real.pcap",
        [other, first, second._replace(payload=name_that_does_not_round_trip), doubled],
    )
    faults = [{"kind": "omit"}, {"kind": "wrong_isin"}]
    kept, spoilt, renumbered = overlay({"faults": faults}, tmp_path / "real.pcap").datagrams()
    assert (kept, spoilt.payload[60:62]) == (other, b"\xfb\xfc")
    assert [decode(renumbered.payload[at : at + 167]).sequence for at in (0, 167)] == [7, 8]

    write_pcap(tmp_path / "none.pcap", [other])
    with pytest.raises(FlexError, match="holds no FLEX"):
        list(overlay({"faults": faults}, tmp_path / "none.pcap").datagrams())


AT_THE_EXCHANGE = (
    "omit silence wrong_day wrong_price wrong_isin unknown_value test_flag clock_skew unknown_tag"
)
ON_THE_WAY = "drop line_down duplicate delay reorder corrupt truncate mismatch sequence_restart"


def any_faults(kinds):
    fault = st.fixed_dictionaries(
        {"kind": st.sampled_from(kinds.split()), "rate": st.sampled_from([0.1, 0.5, 1])}
    )
    stall = st.fixed_dictionaries(
        {"kind": st.just("stall"), "until": st.sampled_from(["07:39", "07:53", "09:00"])}
    )
    stray = st.just({"kind": "stray", "group": 2, "at": "07:44"})
    return st.lists(st.one_of(fault, fault, fault, stall, stray), max_size=5)


@settings(max_examples=60)
@given(any_faults(AT_THE_EXCHANGE))
def test_no_mix_of_the_exchanges_faults_breaks_the_sequence(faults):
    datagrams = list(short_day(groups=GROUPS, faults=faults).datagrams())
    assert numbers(datagrams) == numbers(datagrams, "B") == list(range(1, len(line(datagrams, 2)) + 1))


@settings(max_examples=60)
@given(any_faults(f"{AT_THE_EXCHANGE} {ON_THE_WAY}"))
def test_any_mix_of_faults_arrives_in_order_of_time(faults):
    datagrams = short_day(groups=GROUPS, faults=faults).datagrams()
    assert all(a.time_ns <= b.time_ns for a, b in pairwise(datagrams))
