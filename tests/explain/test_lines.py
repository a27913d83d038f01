"""What each line missed, and who is blamed."""

from collections import Counter

import pytest

from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.capture import Datagram
from flex_schemas.markers import (
    Belated,
    Clock,
    GroupProgress,
    Overflow,
    Rejoin,
    Resume,
    Source,
    Via,
    encode_marker,
)
from flex_simulator import simulate
from flex_streams._explain import arrivals
from flex_streams._explain.inquiry import Inquiry
from flex_streams.sequencer import Sequencer
from flex_streams.settings import FeedProfile
from flex_streams.status import _explained
from tests.capture import samples
from tests.explain.incidents import investigate
from tests.explain.support import A, B
from tests.support.days import SHORT_DAY, awkward_day
from tests.support.tape import CODES, D1, D2, Tape, ns

ONE, TWO = "239.255.10.1:51000", "239.255.20.1:51000"


def figures(lines):
    return {
        one["line"]: (one["delivered"], one["missed"], one["rescued"])
        for one in lines
        if one["type"] == "line"
    }


def short_day(**options):
    return Tape(**options).open(D1, "07:35", "07:50").morning(D1)


def lose(tape, line, *places):
    ordered = sorted(tape.messages, key=lambda message: message["when"])
    for place in places:
        ordered[place - 1]["lose"] = line
    return tape


def test_of_200_incidents_none_is_laid_to_the_wrong_party(tmp_path):
    outcomes = [investigate(seed, tmp_path) for seed in range(200)]
    assert [one for one in outcomes if one.verdict in ("wrong", "unseen")] == []
    assert [one for one in outcomes if one.overlooked and one.cause != "away"] == []
    told = Counter(one.view for one in outcomes if one.verdict == "right")
    assert min(told["recording"], told["journal"]) >= 35  # never to answer would be never to be wrong


def test_a_gap_while_one_line_is_down_is_not_laid_to_the_exchange(flexbus, incident):
    losses = [one for one in flexbus.explain(incident, only="loss") if one["group"] == "002"]
    assert [(one["line"], one["missed"]["count"], one["points_to"]) for one in losses] == [
        (A, 34, "line"),
        (None, 1, "cannot_tell"),
    ]
    lines = figures(flexbus.explain(incident))
    assert (lines[A][1:], lines[B][1:]) == ((35, 34), (1, 0))
    assert sum(lines[A][:2]) == sum(lines[B][:2])
    text = flexbus.text("explain", incident)
    assert f"Cannot tell. Line {A} missed 34 other messages around them." in text


def test_lag_is_behind_the_first_copy(flexbus, saved):
    datagrams = list(short_day(lag=0.002).datagrams())
    datagrams[21] = datagrams[21]._replace(time_ns=datagrams[21].time_ns + 5_000_000)
    first, second = flexbus.explain(saved(datagrams))
    assert first["lag_ms"] == {"median": 0, "p99": 0, "most": 0}
    assert (second["lag_ms"]["median"], second["lag_ms"]["most"]) == (2, 7)


@pytest.mark.parametrize("blank", ["", "issue", "control"])
def test_misses_are_found_with_or_without_numbers(flexbus, saved, blank):
    path = saved(lose(short_day(blank=blank), "B", 8, 9, 10).datagrams())
    assert figures(flexbus.explain(path)) == {ONE: (61, 0, 0), TWO: (58, 3, 3)}


@pytest.mark.parametrize("seed", range(4))
def test_on_awkward_days_a_line_is_short_of_just_what_it_lost(flexbus, saved, seed):
    scenario = awkward_day(seed) | {"days": 1, "events": [], "timetable": SHORT_DAY}
    scenario["network"]["loss"] = 0.05
    heard = list(simulate(scenario).datagrams())
    frames = Counter(f"{one.address}:{one.port}" for one in heard)
    lines = flexbus.explain(saved(heard), only="line")
    assert {one["line"]: one["delivered"] for one in lines} == {
        one["line"]: frames[one["line"]] for one in lines
    }
    for first, second in zip(lines[::2], lines[1::2], strict=True):
        assert first["delivered"] + first["missed"] == second["delivered"] + second["missed"]
    assert sum(one["missed"] for one in lines) == sum(one["rescued"] for one in lines) > 0


def test_a_restart_keeps_the_epochs_apart(flexbus, saved):
    tape = short_day().update(D1, "07:44:00", CODES[0], 1100, restart=True)
    tape.update(D1, "07:44:01", CODES[1], 1100).update(D1, "07:44:02", CODES[2], 1100, lose="A")
    (loss,) = flexbus.explain(saved(tape.datagrams()), only="loss")
    assert (loss["line"], loss["missed"]["epoch"], loss["missed"]["first_sequence"]) == (ONE, 1, 3)


def test_files_of_two_hosts_are_told_from_files_of_two_lines_or_of_two_times(flexbus, saved):
    whole, deaf = list(short_day().datagrams()), list(lose(short_day(), "AB", 8, 9).datagrams())
    here, there = saved(deaf, "here.pcap"), saved(whole, "there.pcap")
    losses = flexbus.explain(here, there, only="loss")
    assert [(one["host"], one["points_to"]) for one in losses] == [(str(here), "host")] * 2
    for parts in ((whole[::2], whole[1::2]), (whole[:51], whole[51:])):
        lines = flexbus.explain(saved(parts[0], "1.pcap"), saved(parts[1], "2.pcap"))
        assert [(one["host"], one["missed"]) for one in lines] == [(None, 0)] * 2


@pytest.mark.parametrize("as_journal", [False, True])
def test_a_feed_of_several_hosts_has_each_hosts_lines(flexbus, saved, as_journal):
    deaf = set(lose(short_day(), "AB", 8, 9, 10).datagrams())
    merged = []
    for one in sorted(short_day().datagrams()):
        for host in ("east", "west") if one in deaf else ("west",):
            merged += [Datagram(one.time_ns, CLOCK_ADDRESS, 51000, encode_marker(Via(host))), one]
    last = merged[-1]  # west's last copy reaches the leader a second late
    late = Belated("west", f"{last.address}:{last.port}", last.time_ns, last.payload)
    merged[-1] = Datagram(last.time_ns + 10**9, CLOCK_ADDRESS, 51000, encode_marker(late))
    source = [saved(merged)]
    if as_journal:
        flexbus.text("archive", *source, "--out", source[0].parent / "kept")
        source = ["--archive", source[0].parent / "kept"]
    lines = flexbus.explain(*source, only="line")
    assert [(one["host"], one["delivered"], one["rescued"]) for one in lines] == [("east", 58, 3)] * 2 + [
        ("west", 61, 0)
    ] * 2
    parties = {(one["host"], one["points_to"]) for one in flexbus.explain(*source, only="loss")}
    assert parties == {("east", "cannot_tell" if as_journal else "host")}


def test_each_day_has_its_table_unless_one_is_chosen(flexbus, saved):
    path = saved(short_day().open(D2, "07:35", "07:50").datagrams())
    assert [one["day"] for one in flexbus.explain(path)] == [str(D1)] * 2 + [str(D2)] * 2
    assert {one["day"] for one in flexbus.explain(path, "--day", D2)} == {str(D2)}
    assert "has no traffic on 2025-06-09" in flexbus.error("explain", path, "--day", "2025-06-09")


def test_a_bridge_that_takes_over_with_no_recording_makes_no_line_seem_to_miss():
    heard, moment = list(short_day().datagrams()), ns(D1, "07:45")
    entries = Sequencer().push([one for one in heard if one.time_ns < moment])
    resume = Resume(entries[-1].position + 1, (GroupProgress("001", 0, entries[-1].sequence + 1),))
    later = [Datagram(moment, CLOCK_ADDRESS, 51000, encode_marker(one)) for one in (resume, Rejoin(moment))]
    second = Sequencer()
    entries += second.push(later + [one for one in heard if one.time_ns > moment]) + second.finish()
    (day,) = Inquiry("", "f", [(entries, FeedProfile(), Source.LIVE)]).receptions()
    assert (len(day.lines), day.losses) == (2, ())


def test_past_the_limit_lines_are_counted_and_messages_keep_their_packets(flexbus, incident, monkeypatch):
    exact, story = flexbus.explain(incident), flexbus.explain(incident, "--code", 7203)
    monkeypatch.setattr(arrivals, "MOST_DATAGRAMS", 100)
    counted = flexbus.explain(incident, shared=False)
    assert (exact[0]["exact"], counted[0]["exact"]) == (True, False)
    assert figures(counted) == figures(exact)
    assert flexbus.explain(incident, "--code", 7203, shared=False) == story


def test_check_says_when_one_line_lost_much_though_nothing_is_missing(flexbus, saved):
    out = flexbus.text("check", path := saved(lose(short_day(), "A", *range(30, 52)).datagrams()))
    assert f"Lines     {ONE} of group 001 missed 22 of 61 messages" in out
    assert "Anomalies none" in out
    assert "missed 22 of 61" in flexbus.run("check", path, "--json")[2]
    assert "Lines" not in flexbus.text("check", saved(lose(short_day(), "A", 30, 31).datagrams()))


def test_a_line_that_was_not_being_captured_is_not_blamed(flexbus, saved, tmp_path):
    whole = list(short_day().datagrams())
    first, second = saved(whole[::2], "a.pcap"), whole[1::2]
    (settings := tmp_path / "feed.toml").write_text(f'[[groups]]\nnumber = 1\nlines = ["{ONE}", "{TWO}"]\n')
    flexbus.text("archive", first, "--config", settings, "--out", tmp_path / "kept")

    def parties(*source):
        return {one["points_to"] for one in flexbus.explain(*source, only="loss")}

    assert parties(first, saved(second[20:])) == parties(first, saved(second[:20])) == {"cannot_tell"}
    assert parties(first, "--config", settings) == parties("--archive", tmp_path / "kept") == {"cannot_tell"}
    assert parties(first, saved(second[:20] + second[30:])) == {"line"}


def test_a_line_is_not_blamed_when_the_capture_says_that_its_host_dropped_packets(flexbus, tmp_path):
    packets = samples.plain_pcapng(lose(short_day(), "B", *range(20, 30)).datagrams())
    for dropped, party in ((0, "line"), (10, "cannot_tell")):
        statistics = samples.ng_block(5, bytes(12) + samples.ng_option(5, dropped.to_bytes(8, "little")))
        (path := tmp_path / "day.pcapng").write_bytes(packets + statistics)
        assert [one["points_to"] for one in flexbus.explain(path, only="loss")] == [party]


def test_a_cut_that_leaves_out_the_hosts_drops_does_not_point_upstream(flexbus, saved, tmp_path):
    heard = list(lose(short_day(), "AB", 8, 9).datagrams())
    markers = {0: Clock(heard[0].time_ns, Source.LIVE), 14: Overflow(4)}
    heard += [
        Datagram(heard[n].time_ns, CLOCK_ADDRESS, 51000, encode_marker(one)) for n, one in markers.items()
    ]
    whole, cut = saved(heard), tmp_path / "cut.pcap"
    for choice, party in (("--end=07:45", "host"), ("--anomaly=sequence_gap", "cannot_tell")):
        flexbus.text("cut", whole, choice, "--anonymize", "--out", cut)
        (loss,) = flexbus.explain(cut, only="loss")
        assert loss["points_to"] == party
    assert loss["why"].startswith("This is a cut")
    assert "different files" in flexbus.error("cut", whole, "--config", cut, "--out", cut)
    assert "outside the years" in flexbus.error("cut", whole, "--start", "9999-01-01T00:00", "--out", cut)


def test_the_server_lets_a_flooded_day_go_and_keeps_the_next(monkeypatch):
    flood = short_day()
    for n in range(200):
        flood.update(D1, f"07:44:{n / 10:04.1f}", CODES[0], 1100 + n)
    sequencer, running = Sequencer(), _explained.Running("f", 4)
    entries = sequencer.push(flood.open(D2, "07:35", "07:50").morning(D2).datagrams()) + sequencer.finish()
    monkeypatch.setattr(_explained, "MOST_BYTES_A_DAY", 150_000)
    for start in range(0, len(entries), 50):
        running.add(entries[start : start + 50], FeedProfile(), Source.LIVE)
    assert (running.flooded, running.reception(D1), len(running.reception(D2).lines)) == (D1, None, 2)
    while not (stories := running.stories()):
        pass
    assert stories.story(D2, f"XTKS/{CODES[0]}").steps[-1].quality == "ok"
