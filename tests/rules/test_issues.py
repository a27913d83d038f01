from datetime import date
from itertools import permutations

import pytest

from flex_schemas.records import JournalRecord, Mode, Source, to_json
from flex_schemas.records.journal import TickEntry
from flex_streams.rules import FeedRules
from flex_streams.rules.evidence import facts
from flex_streams.settings import load_settings
from tests.support.core import run_datagrams, run_scenario
from tests.support.days import ALL_BATCHES, SHORT_DAY, lossy_day
from tests.support.tape import D1, Tape, ns
from tests.support.traffic import DAY, at, control, information, price

OPEN = control(1, 900, "start")
TOMORROW = date(2025, 6, 4)


def play(*frames, profile=None):
    return run_datagrams([at(n, "A", frame) for n, frame in enumerate((OPEN, *frames))], profile)


def test_tags_merge_in_any_order():
    for first, second in permutations((price, information)):
        (issue,) = play(first(2), second(3)).issues.values()
        assert (issue.name, issue.base_price, issue.quality, issue.revision) == ("N7203", 1000, "ok", 2)
        assert to_json(issue)["tick_ladder"][:2] == [
            {"up_to": "3000", "tick": "1"},
            {"up_to": "5000", "tick": "5"},
        ]


def test_half_an_issue_says_so():
    (issue,) = play(information(2)).issues.values()
    assert (issue.quality, issue.limit_kind, issue.base_price) == ("missing", "not_received", None)
    (issue,) = play(price(2)).issues.values()
    assert (issue.quality, issue.name, issue.to_be_delisted) == ("suspect", None, None)


def test_tomorrows_price_leaves_todays_alone_and_an_update_does_not():
    run = play(information(2), price(3), price(4, base=1100), price(5, base=1200, day=TOMORROW))
    assert {key[0]: issue.base_price for key, issue in run.issues.items()} == {DAY: 1100, TOMORROW: 1200}
    (change,) = run.changes
    assert to_json(change)["fields"][0] == {"field": "base_price", "before": "1000", "after": "1100"}


def test_one_code_on_two_exchanges_is_two_issues():
    assert len(play(price(2), price(3, exchange="XNGO")).issues) == 2


def test_a_late_price_never_replaces_a_newer_one():
    run = play(information(2), price(4, base=1200), price(3, base=1100))
    assert [issue.base_price for issue in run.issues.values()] == [1200]
    assert run.resolved == ["sequence_gap"]


def test_records_say_what_their_codes_mean():
    frames = [information(2, "25935"), information(3, "900027266", classification_code="0211")]
    share, bond = play(*frames).issues.values()
    assert (share.share_class, share.issuer_code, share.bond_kind) == ("class_stock", "2593", None)
    assert (bond.bond_kind, bond.bond_series, bond.issuer_code) == ("convertible", 2, "7266")
    assert play(information(2, "12E4")).kinds == ["invalid_identifier"]


def test_test_messages_never_change_a_production_feed():
    frames = [information(2), price(3), control(4, mode="test"), price(5, base=1100), control(6)]
    production = load_settings(text="production = true\n[[groups]]\nnumber = 1\ncarries = []")
    run = play(*frames, profile=production)
    assert [issue.base_price for issue in run.issues.values()] == [1000]
    assert run.kinds == run.resolved == ["test_mode"]
    assert [(issue.base_price, issue.mode) for issue in play(*frames).issues.values()] == [(1100, "test")]


EVENTS = [
    {"kind": "listing", "day": 2, "code": "999Y"},
    {"kind": "delisting", "day": 2, "code": "1301"},
    {"kind": "change", "day": 2, "code": "7203", "trading_unit": 1000},
]


def changes(**keys):
    market = {"size": 200, "new_listing": False}
    run = run_scenario({"days": 2, "timetable": SHORT_DAY, "market": market, "events": EVENTS, **keys})
    assert len({change.id for change in run.changes}) == len(run.changes)
    return {
        (change.code, change.change, f"{change.at:%d-%H:%M}", *(field.field for field in change.fields))
        for change in run.changes
        if change.exchange == "XTKS" and change.business_day == TOMORROW
    }


def test_changes_are_reported_once_and_the_price_roll_not_at_all():
    assert changes() == {
        ("999Y", "listed", "03-08:35"),
        ("7203", "changed", "03-08:35", "trading_unit"),
        ("1301", "delisted", "03-08:37"),
        ("999Y", "changed", "04-08:30", "base_price", "upper_limit", "lower_limit"),  # its first trade
    }


def test_a_delisting_is_concluded_only_from_a_whole_batch():
    found = changes(faults=[{"kind": "drop", "day": 1, "at": "08:35", "tag": "II", "skip": 150, "count": 9}])
    assert {change for change in found if change[1] == "delisted"} == {("1301", "delisted", "04-07:40")}


def test_a_flood_of_new_codes_is_one_counted_anomaly(monkeypatch):
    monkeypatch.setattr(facts, "MOST_ISSUES", 10)
    run = play(*(price(n, str(2000 + n)) for n in range(2, 52)))
    (anomaly,) = run.findings.raised
    assert (anomaly.kind, anomaly.count, len(run.issues), run.verdicts) == (
        "universe_shift",
        40,
        10,
        ["damaged"],
    )


def test_state_is_bounded_over_a_year():
    timetable = SHORT_DAY | {"start": "07:37", "close": "07:42", "end": "07:45"}
    timetable |= {"next_issue_information": "07:43", "next_base_price": "07:44"}
    groups = [{"number": 1, "carries": ALL_BATCHES}]
    scenario = {"days": 245, "timetable": timetable, "groups": groups, "network": {"lines": 1}}
    run = run_scenario(
        scenario | {"market": {"size": 5, "new_listing": False}, "faults": [{"kind": "drop", "tag": "BP"}]}
    )
    rules, pages, sizes, kept = FeedRules("f"), {}, [], set()
    for start in range(0, len(run.entries), 100):
        rules.fold(run.entries[start : start + 100], run.profile, Source.SIMULATED)
        outputs, checkpoint = rules.drain(), rules.checkpoint()
        kept = (kept | {issue.key for issue in outputs.issues}) - set(outputs.tombstones)
        pages = {name: page for name, page in (pages | checkpoint.pages).items() if page}
        sizes.append(len(checkpoint.head) + sum(map(len, pages.values())))
    assert max(sizes) < 1.3 * max(sizes[: len(sizes) // 10])
    assert len(run.issues) == 5 * 246
    assert 5 <= len(kept) <= 5 * 13


def fold(entries, profile, step, *, restoring=False):
    rules, pages, issues, records = FeedRules("f"), {}, {}, []
    for start in range(0, len(entries), step):
        rules.fold(entries[max(0, start - 50 * restoring) : start + step], profile, Source.LIVE)
        outputs = rules.drain()
        issues |= {issue.key: issue for issue in outputs.issues}
        records += [*outputs.anomalies, *outputs.changes]
        if restoring:
            checkpoint = rules.checkpoint()
            pages |= checkpoint.pages
            rules = FeedRules.restore("f", checkpoint.head, pages.__getitem__)
    return (
        issues,
        {(record.id, getattr(record, "revision", 0)): record for record in records},
        rules.status().verdicts,
    )


@pytest.mark.parametrize("seed", range(12))
def test_restarts_redelivery_and_ticks_change_nothing(seed):
    scenario = lossy_day(seed)
    scenario["faults"] += [
        {"kind": kind, "skip": seed} for kind in ("wrong_price", "wrong_isin", "unknown_value")
    ]
    scenario["faults"] += [
        {"kind": "mismatch", "tag": "BP", "skip": 3},
        {"kind": "omit", "tag": "BP", "skip": 9},
    ]
    run = run_scenario(scenario)
    undisturbed = fold(run.entries, run.profile, len(run.entries))
    assert len(undisturbed[1]) > 5
    assert fold(run.entries, run.profile, 7 + seed, restoring=True) == undisturbed
    days = {entry.position >> 32: entry for entry in reversed(run.entries)}.values()
    sparse = [
        entry for entry in run.entries if not isinstance(entry, TickEntry) or entry.final or entry in days
    ]
    assert fold(sparse, run.profile, 100) == undisturbed


@pytest.mark.parametrize("hole_filled_at", [1, 2.3])
def test_an_issue_on_which_the_lines_disagree_is_suspect_until_sent_again(hole_filled_at):
    datagrams = [at(0, "A", OPEN), at(hole_filled_at, "B", information(2))]
    datagrams += [at(2, "A", price(3)), at(2.1, "B", price(3, base=1100))]
    run = run_datagrams(sorted(datagrams))
    ((issue,), (anomaly,)) = run.issues.values(), run.findings.raised
    assert (issue.quality, issue.anomalies) == ("suspect", (anomaly.id,))
    assert (anomaly.kind, anomaly.severity, anomaly.code) == ("line_mismatch", "critical", "7203")
    run = run_datagrams([*sorted(datagrams), at(9, "A", price(4))])
    assert ([issue.quality for issue in run.issues.values()], run.resolved) == (["ok"], ["line_mismatch"])


def test_a_hole_in_the_journal_damages_the_verdict():
    run = run_scenario({"timetable": SHORT_DAY})
    rules, middle = (
        FeedRules("f"),
        next(n for n, entry in enumerate(run.entries) if entry.at > at(3000, "A", b"")[0] / 1e6),
    )
    for entries in (run.entries[:middle], run.entries[middle + 1 : middle + 2]):
        rules.apply(JournalRecord("f", Source.LIVE, Mode.REAL, "w", "{}", tuple(entries)))
    assert [anomaly.kind for anomaly in rules.drain().anomalies] == ["malformed_message"]
    assert rules.status().verdict().status == "damaged"


def test_a_restart_changes_nothing_while_a_batch_that_timed_out_goes_on():
    tape = Tape().open(D1, "07:35", "08:00", end=False).morning(D1).batch(D1, "07:50", "BP", D1, 1100)
    for message in tape.messages:
        if ns(D1, "07:50:00.05") < message["when"] < ns(D1, "07:50:01"):
            message["when"] += 180 * 10**9
    played = run_datagrams(sorted(tape.datagrams()))
    assert played.resolved == ["batch_incomplete"]
    undisturbed = fold(played.entries, played.profile, len(played.entries))
    assert fold(played.entries, played.profile, 1, restoring=True) == undisturbed
