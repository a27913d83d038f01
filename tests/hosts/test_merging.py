"""What the hosts' batches come to, in process."""

import random
from datetime import date

import msgspec
import pytest

from flex_schemas import jst, wire
from flex_schemas.capture import Block, Capture, write_pcap
from flex_schemas.markers import OperatorInput, Overflow
from flex_schemas.records import Source
from flex_schemas.records.journal import MessageEntry, OperatorEntry, OverflowEntry, RejoinEntry
from flex_simulator import simulate
from flex_streams.agents._alerts import alerts
from flex_streams.bridge._hosts.batch import decode_batch, encode_batch, shared
from flex_streams.bridge._hosts.merger import Merger
from flex_streams.bridge._hosts.replica import Replica
from flex_streams.bridge._publishing.tail import Tail
from flex_streams.sequencer import Sequencer, capture_entries
from flex_streams.settings import Settings, load_settings
from tests.bridge.rig import of_type, sequences, traffic, troubles
from tests.hosts.log import SECOND, Host, log_of, merge, ns
from tests.support.core import differences_from_truth, run_datagrams
from tests.support.days import GROUPINGS, SHORT_DAY
from tests.support.traffic import START, at, both, control, marker, price, unaccounted


def prices(numbers, first=0, every=1):
    """A price for each number, a second apart from `first`. No two times have the same."""
    return [one for n in numbers for one in both(first + n * every, price(n, base=1000 + first + n))]


def entries_of(*hosts):
    sequencer = Sequencer()
    entries = sequencer.push(merge(log_of(*hosts)))
    assert unaccounted(sequencer.counts) == 0
    return entries


def run_of(*hosts):
    return run_datagrams(merge(log_of(*hosts)))


def late(entries):
    return [(one.epoch, one.sequence) for one in of_type(entries, MessageEntry) if one.late]


@pytest.mark.parametrize("delay", [0.003, 2, 8])
def test_a_hole_that_a_connected_host_can_fill_is_no_gap_even_if_it_is_slow(delay):
    slow = Host("b", prices([1, 3, 5]), up=[(-20, 100)], delay=delay)
    entries = entries_of(Host("a", prices([1, 2, 4, 5])), slow)
    assert (sequences(entries), troubles(entries), late(entries)) == ([1, 2, 3, 4, 5], [], [])
    assert of_type(entries, MessageEntry)[2].line == "b/239.255.10.1:51000"


@pytest.mark.parametrize(("back", "loads"), [(15, 1), (60, 0)])
def test_a_host_that_returns_brings_no_lapsed_load_to_outrank_newer_prices(back, loads):
    load = OperatorInput("a1", "load", "sato", "why", lapses_ns=ns(40))
    cut_off = Host("a", [marker(10, load)], cut=[(9, back)])
    assert len(of_type(entries_of(cut_off, Host("b", prices([1], first=30))), OperatorEntry)) == loads


def test_the_last_update_before_a_quiet_spell_leaves_with_the_batch_that_brings_it():
    merger, sequencer = Merger(Settings()), Sequencer()
    for batch in log_of(Host("a", prices([1, 2])), Host("b", prices([1, 2, 3]))):
        if 3 in sequences(sequencer.push(merger.take(batch))):
            assert batch.sent_ns - ns(3) < SECOND / 100
            return
    pytest.fail("it was never published")


@pytest.mark.parametrize(("b_stops", "longest"), [(100, 1.5), (2.5, 4.5)])
def test_what_no_host_heard_is_a_gap_once_each_has_passed_it_or_is_gone(b_stops, longest):
    entries = entries_of(Host("a", prices([1, 3])), Host("b", prices([1, 3]), up=[(-1, b_stops)]))
    assert (sequences(entries), troubles(entries)) == ([1, 3], [(2, 2)])
    assert of_type(entries, MessageEntry)[-1].at <= ns(3 + longest) // 1_000_000


def test_a_host_that_was_cut_off_fills_gaps_and_brings_the_end_when_it_returns():
    run = run_of(
        Host("a", prices([1, 2, 4, 5], every=10)), Host("b", prices(range(1, 7), every=10), cut=[(5, 95)])
    )
    assert (sequences(run.entries), late(run.entries)) == ([1, 2, 4, 5, 3, 6], [(0, 3)])
    assert {"sequence_gap", "host_down"} <= set(run.resolved)
    assert [issue.base_price for issue in run.issues.values()] == [1006]


@pytest.mark.parametrize("b_returns", [80, 80.9, 83])
def test_what_each_host_recorded_while_kafka_was_away_is_merged_by_time(b_returns):
    odd, even = (prices(range(first, 70, 2)) for first in (1, 2))
    run = run_of(Host("a", odd, cut=[(5, 80)]), Host("b", even, cut=[(5, b_returns)]))
    assert (sequences(run.entries), troubles(run.entries)) == (list(range(1, 70)), [])
    assert all(one.at == ns(one.sequence) // 1_000_000 for one in of_type(run.entries, MessageEntry)[5:])
    assert "host_down" not in run.kinds


def test_a_returning_host_fills_each_epoch_with_its_own_messages():
    def day(before, after):
        return [*prices(before), *prices(after, first=20), *prices([9], first=50)]

    b = Host("b", day(range(1, 9), range(1, 9)), cut=[(0.5, 90)])
    entries = entries_of(Host("a", day([1, 2, 3, 5, 6], [3, 5, 6, 8])), b)
    heard = {(one.epoch, one.sequence): one.frame for one in of_type(entries, MessageEntry)}
    alone = {(one.epoch, one.sequence): one.frame for one in of_type(Sequencer().push(b.heard), MessageEntry)}
    assert heard == alone
    assert len(sequences(entries)) == 17


def test_a_restart_that_only_a_late_host_heard_leaves_no_stale_price_ok():
    old = [*both(1, control(1, 900, "start")), *both(2, price(2, "1301")), *both(3, price(3, base=500))]
    new = [*both(11, control(1, 900, "start")), *both(12, price(2, base=700)), *both(13, price(3, "1332"))]
    last = [*both(14, price(4, "1333")), *both(40, control(5))]
    run = run_of(Host("a", old[:4] + last), Host("b", old + new + last, cut=[(0.5, 60)]))
    (issue,) = (issue for issue in run.issues.values() if issue.code == "7203")
    assert "line_mismatch" in run.kinds
    assert {doubt.reason for doubt in issue.doubts if doubt.tag == "BP"} >= {"lost"}


def test_messages_with_no_number_are_published_once_however_late_their_copies():
    def heard(*bases):
        return [
            one for n, base in enumerate(bases) if base for one in both(1 + 20 * n, price(None, base=base))
        ]

    b = Host("b", heard(1000, 1100, 1000, 1200), cut=[(0.5, 90)])
    run = run_of(Host("a", heard(1000, None, 1000, 1200)), b)
    published = [
        (wire.decode(one.frame).body.base_price, one.late) for one in of_type(run.entries, MessageEntry)
    ]
    assert published == [(1000, False), (1000, False), (1200, False), (1100, True)]
    assert [issue.base_price for issue in run.issues.values()] == [1200]


@pytest.mark.parametrize(
    ("b_is_up", "rejoins"),
    [([(-1, 30), (45, 100)], 0), ([(-1, 12), (15, 100)], 1), ([(-1, 19.5), (21, 100)], 1)],
)
def test_a_restart_is_the_feeds_only_if_no_host_listened_through_it(b_is_up, rejoins):
    entries = entries_of(Host("a", [], up=[(-1, 10), (20, 100)]), Host("b", [], up=b_is_up))
    assert len(of_type(entries, RejoinEntry)) == 1 + rejoins


@pytest.mark.parametrize("both_drop", [False, True])
def test_an_overflow_is_the_feeds_only_if_no_host_listened_through_it(both_drop):
    drop = [marker(5.5, Overflow(7, "239.255.10.1:51000"))]
    told = of_type(entries_of(Host("a", drop), Host("b", drop * both_drop)), OverflowEntry)
    assert [(one.count, one.line[1:]) for one in told] == [(7, "/239.255.10.1:51000")] * both_drop


def checks(until):
    return [
        one for n in range(until // 60) for one in both(60 * n, control(n + 1, *[900, "start"] * (not n)))
    ]


@pytest.mark.parametrize(("returns", "kinds"), [(35, []), (500, ["host_down"])])
def test_a_host_that_stays_away_is_one_warning_and_its_lines_are_none(returns, kinds):
    run = run_of(
        Host("a", checks(600), up=[(-1, 590)]), Host("b", checks(600), up=[(-1, 10), (returns, 590)])
    )
    assert run.kinds == run.resolved == kinds
    assert [(one.host, one.state) for one in run.findings.status.hosts] == [("a", "up"), ("b", "up")]


def test_a_host_that_sends_but_stays_behind_is_lagging():
    run = run_of(Host("a", checks(120)), Host("b", checks(120), up=[(-1, 80)], delay=20))
    assert [(one.host, one.state) for one in run.findings.status.hosts] == [("a", "up"), ("b", "lagging")]
    assert "The host b is lagging" in run.findings.raised[0].message
    assert [page.subject for page, _ in alerts(run.findings.raised, run.findings.status.as_of)] == ["host b"]


@pytest.mark.parametrize(("days", "states"), [(1, ["up", "silent"]), (15, ["up"])])
def test_a_silent_host_is_remembered_overnight_until_it_is_taken_to_be_retired(days, states):
    run = run_of(
        Host("a", [], up=[(-1, 50), (days * 86_400, days * 86_400 + 5)]), Host("b", [], up=[(-1, 5)])
    )
    assert [one.state for one in run.findings.status.hosts] == states
    assert ("host_down" in run.resolved) is (days > 14)


def test_a_declared_line_that_never_speaks_is_missed_under_its_hosts_name():
    lines = {"001": ("239.255.10.1:51000", "239.9.9.9:52000")}
    run = run_of(
        Host("a", checks(420), up=[(-1, 400)]), Host("b", checks(420)[::2], up=[(-1, 400)], lines=lines)
    )
    assert [(one.kind, one.line) for one in run.findings.raised] == [("line_down", "b/239.9.9.9:52000")]


@pytest.mark.parametrize("up", [[(-1, 600)], [(-1, 10), (100, 600)]])
def test_a_host_that_runs_and_hears_nothing_is_missed(up):
    deaf = Host("b", [], up=up, lines={"001": ("239.9.9.9:52000",)})
    run = run_of(Host("a", checks(600), up=[(-1, 590)]), deaf)
    assert [one.line for one in run.findings.raised if one.kind == "line_down"] == ["b/239.9.9.9:52000"]


def test_a_host_that_begins_to_read_before_midnight_agrees_with_one_that_never_stopped():
    midnight = (jst.ns_at(date(2025, 6, 4)) - START) // SECOND
    heard, span = prices([1, 2, 4], first=midnight), (midnight - 300, midnight + 60)
    log = log_of(
        Host("a", heard[2:], up=[span]),
        Host("b", heard[:4], up=[span], cut=[(midnight - 20, midnight + 30)]),
        Host("c", [], up=[(midnight - 300, midnight - 200)]),
        Host("d", [], up=[(midnight - 300, midnight - 10)]),
    )
    later = [batch for batch in log if batch.sent_ns >= ns(midnight) - Merger(Settings()).memory_ns]
    todays = [[one for one in merge(read) if one.time_ns >= ns(midnight)] for read in (log, later)]
    assert Sequencer().push(todays[1]) == [
        entry for entry in Sequencer().push(merge(log)) if entry.at >= ns(midnight) // 1_000_000
    ]
    assert sequences(Sequencer().push(todays[1])) == [2, 4, 1]


def test_a_replica_goes_on_from_any_entry_of_another_with_what_that_one_would_have_written():
    stream = merge(
        log_of(Host("a", prices([1, 2, 5]), up=[(-1, 9)]), Host("b", prices([3, 6]), up=[(-1, 9)]))
    )
    entries = Sequencer().push(stream)
    for written, last in enumerate(entries, 1):
        replica = Replica(Settings(), "f", None)
        replica.confirm(last)
        for datagram in stream:
            replica.feed(Block.of([datagram]))
        assert (replica.go_on_from(Tail(last, Source.LIVE)), replica.anchor) == (entries[written:], None)


def test_hosts_go_on_from_a_single_bridges_journal_and_agree_on_how():
    single = Sequencer().push(Host("a", prices(range(1, 9)), up=[(-1, 4.5)]).recording())
    tail = Tail(single[0], Source.LIVE)
    for entry in single:
        tail.advance(entry, Source.LIVE)
    leader, follower = Replica(Settings(), "f", None), Replica(Settings(), "f", None)
    for replica in (leader, follower):
        replica.feed(Block.of(merge(log_of(Host("b", prices(range(1, 9)), up=[(2.5, 10)])))))
    rest = leader.go_on_from(tail)
    assert (sequences(single + rest), troubles(rest), of_type(rest, RejoinEntry)) == (
        list(range(1, 9)),
        [],
        [],
    )
    assert rest[0].position == single[-1].position + 1
    assert {one.line for one in of_type(rest, MessageEntry)} == {"b/239.255.10.1:51000"}
    follower.adopt(leader.anchor)
    assert follower.go_on_from(Tail(rest[3], Source.LIVE)) == rest[4:]


@pytest.mark.parametrize("seed", range(4))
def test_hosts_that_hold_a_day_between_them_make_it_complete(seed, tmp_path):
    """Each message reaches one host alone, on one line, through outages. The recording gives the same."""
    scenario = {"timetable": SHORT_DAY, "groups": GROUPINGS[seed % len(GROUPINGS)]}
    simulation = simulate(scenario, date="2025-06-03", size=20, seed=seed)
    sent, draw = traffic(simulation.datagrams()), random.Random(seed)
    span = [(one.time_ns - START) / SECOND for one in (sent[0], sent[-1])]
    owners = {one.payload: draw.choice("ab") for one in sent}
    start = (draw.choice(sent).time_ns - START) / SECOND - 1
    cuts = {"a": [(start, start + 200)] * (seed % 2), "b": [(start, start + 201)]}
    up = [(span[0] - 5, span[1] + 300)]
    hosts = [
        Host(name, [one for one in sent if owners[one.payload] == name], up, cuts[name]) for name in "ab"
    ]
    settings = shared(load_settings(text=simulation.settings_toml()))
    stream = merge(log_of(*hosts), settings)
    run = run_datagrams(stream, settings)
    run.simulation = simulation
    assert (run.verdicts, differences_from_truth(run)) == (["complete", "complete"], [])
    assert "critical" not in run.findings.status.open_anomalies
    assert not (seed % 2 and troubles(run.entries))
    write_pcap(tmp_path / "merged.pcap", stream)
    assert [
        one for part in capture_entries(Capture(tmp_path / "merged.pcap"), settings) for one in part
    ] == run.entries


@pytest.mark.parametrize(
    "change", [{"address": "nowhere"}, {"port": 70_000}, {"time_ns": -1}, {"time_ns": 1 << 63}]
)
def test_a_batch_that_no_host_can_have_written_is_refused(change):
    (batch, *_) = log_of(Host("a", []))
    wrong = msgspec.structs.replace(batch, datagrams=[at(0, "A", b"x")._replace(**change)])
    assert [decode_batch(value) for value in (encode_batch(wrong), b"", b"{}")] == [None] * 3
