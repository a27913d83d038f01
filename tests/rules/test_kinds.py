"""For each kind of anomaly, a day on which it fires once, and a near miss on which nothing does."""

from datetime import time

import pytest

from flex_schemas.records import AnomalyKind
from tests.support.core import run_datagrams, run_scenario
from tests.support.days import ALL_BATCHES, SHORT_DAY
from tests.support.traffic import at, both, clock, control, information, price

ONE_GROUP = [{"number": 1, "carries": ALL_BATCHES}]


def fault(kind, **keys):
    return {"faults": [{"kind": kind, **keys}]}


def listings(count):
    return {"market": {"size": 100}, "events": [{"kind": "listing", "day": 2, "count": count}]}


CASES = {
    "health_check_missing": (
        fault("silence", at="08:00", until="08:00:30"),
        fault("silence", at="08:00:10", until="08:00:59"),
    ),
    "sequence_gap": (
        fault("drop", tag="BP", skip=3, count=5),
        fault("drop", tag="BP", skip=3, count=5, line="A"),
    ),
    "malformed_message": (fault("corrupt", tag="BP", skip=3), fault("unknown_tag", tag="BP")),
    "sequence_reset": (fault("sequence_restart", at="08:00"), fault("duplicate", count=1, seconds=3)),
    "late_join": (fault("late_join", at="07:33"), fault("late_join", at="07:29:59")),
    "line_down": (
        fault("line_down", at="08:00", until="08:10"),
        fault("line_down", at="08:00", until="08:02:30"),
    ),
    "line_mismatch": (fault("mismatch", tag="BP"), fault("duplicate", tag="BP", line="B")),
    "outside_communication": (
        fault("stray", at="08:46", group=1),
        {"events": [{"kind": "resend", "at": "08:44"}]},
    ),
    "outside_batch": (
        fault("stray", at="08:00", group=1),
        {"events": [{"kind": "base_price", "at": "08:00"}]},
    ),
    "batch_incomplete": (
        fault("missing_bracket", batch="base_price"),
        fault("delay", at="07:40", batch="base_price", skip=5, seconds=0.3),
    ),
    "schedule_missed": (
        fault("missing_batch", batch="multicast_group"),
        {"wire": {"lateness_seconds": 50}},
    ),
    "test_mode": (fault("test_flag", at="08:00", until="08:05"), fault("test_flag")),
    "clock_skew": (fault("clock_skew", seconds=12), fault("clock_skew", seconds=9)),
    "wrong_business_day": (fault("wrong_day", batch="base_price", until="08:00"), {"date": "2025-12-30"}),
    "price_inconsistent": (fault("wrong_price"), {"events": [{"kind": "widened_limit"}]}),
    "issue_incomplete": (fault("omit", tag="BP"), {"wire": {"bond_prices": False}}),
    "invalid_identifier": (fault("wrong_isin"), {"events": [{"kind": "listing", "code": "999Y"}]}),
    "unknown_value": (fault("unknown_value", count=15), {"date": "2022-04-01"}),
    "unknown_tick_table": (
        {"date": "2027-02-26", "wire": {"tick_tables": {"announced": False}}},
        {"date": "2027-02-26"},
    ),
    "universe_shift": (listings(10), listings(9)),
    "receive_overflow": (fault("receive_overflow", at="08:00"), fault("drop", line="B", rate=0.1, tag="BP")),
}


def day(changes, **keys):
    return run_scenario({"timetable": SHORT_DAY, "groups": ONE_GROUP, **changes}, **keys)


def test_every_kind_that_the_core_raises_has_a_case():
    not_of_the_exchange = {
        AnomalyKind.BRIDGE_SILENT,
        AnomalyKind.HOST_DOWN,
        AnomalyKind.OPERATOR_INPUT,
        AnomalyKind.UNKNOWN,
    }
    assert set(CASES) == set(AnomalyKind) - not_of_the_exchange


@pytest.mark.parametrize("kind", CASES)
def test_fires_once(kind):
    assert day(CASES[kind][0]).kinds == [kind]


@pytest.mark.parametrize("kind", CASES)
def test_near_miss(kind):
    run = day(CASES[kind][1])
    assert (run.kinds, run.verdicts) == ([], ["complete", "complete"])


@pytest.mark.parametrize(("seconds", "kinds"), [(89.999, []), (90, ["health_check_missing"])])
def test_a_silence_is_raised_while_it_lasts_and_stamped_when_it_became_true(seconds, kinds):
    run = run_datagrams([at(0, "A", control(1, 900, "start")), clock(seconds)])
    assert run.kinds == kinds
    assert [f"{anomaly.at:%T.%f}" for anomaly in run.findings.raised] == ["07:11:30.000000"] * len(kinds)


def test_the_end_of_a_capture_is_not_silence_nor_an_unclosed_batch():
    frames = [control(1, 900, "start"), control(2, 902, "start"), information(3, message_type=400, serial=1)]
    run = run_datagrams([at(n, "A", frame) for n, frame in enumerate(frames)])
    assert (run.kinds, run.verdicts) == ([], ["pending"])


def test_thresholds_and_severities_are_settings():
    settings = "[rules]\nhealth_check_seconds = 130\n[rules.severity]\nsequence_reset = 'info'"
    faults = CASES["health_check_missing"][0]["faults"] + CASES["sequence_reset"][0]["faults"]
    run = day({"faults": faults}, declared=False, settings=settings)
    assert (run.kinds, run.findings.clean) == (["sequence_reset"], True)


def test_the_timetable_is_watched_only_for_declared_groups():
    assert day(CASES["schedule_missed"][0], declared=False).kinds == []


def test_serial_holes_are_named():
    (anomaly,) = day(fault("omit", tag="II", skip=3, count=2)).findings.raised
    assert (anomaly.kind, anomaly.issue_count) == ("batch_incomplete", 2)
    assert "lacks serial 4-5" in anomaly.message


def test_a_gap_names_its_range_its_batch_and_its_issues():
    run = day(CASES["sequence_gap"][0])
    (gap,) = run.findings.raised
    assert gap.last_sequence - gap.first_sequence == 4
    assert f"(sequence {gap.first_sequence}-{gap.last_sequence}), inside the base price batch" in gap.message
    blamed = {f"{issue.exchange}/{issue.code}" for issue in run.issues.values() if gap.id in issue.anomalies}
    assert len(blamed) == 5
    assert set(gap.issues) == blamed


@pytest.mark.parametrize(
    ("changes", "kind"),
    [
        (fault("drop", batch="base_price", until="08:00"), "sequence_gap"),
        (fault("drop", batch="issue_information", rate=0.5, until="08:00"), "sequence_gap"),
        (fault("truncate", tag="BP", keep=5, count=3), "malformed_message"),
        (fault("corrupt", tag="II", count=15), "malformed_message"),
        (fault("corrupt", line="B", at="07:50", until="08:20"), "malformed_message"),
        (fault("corrupt", at="07:50", until="08:20"), "malformed_message"),
        (fault("wrong_price", count=15), "price_inconsistent"),
        (fault("omit", tag="BP", count=10), "issue_incomplete"),
        (fault("late_join", at="07:39"), "late_join"),
        (
            fault("wrong_isin", tag="II", code="7203", count=99) | {"days": 3, "market": {"size": 200}},
            "invalid_identifier",
        ),
    ],
)
def test_one_cause_is_one_anomaly(changes, kind):
    assert day(changes).kinds == [kind]


def test_a_flood_of_garbage_is_one_counted_anomaly():
    garbage = [at(1 + n / 1000, "A", b"junk %d" % n) for n in range(5000)]
    (anomaly,) = run_datagrams([at(0, "A", control(1, 900, "start")), *garbage]).findings.raised
    assert (anomaly.kind, anomaly.count) == ("malformed_message", 5000)


def test_a_bad_copy_that_the_other_line_covers_resolves_and_harms_nothing():
    run = day(fault("corrupt", tag="BP", line="A"))
    assert (run.kinds, run.resolved, run.verdicts) == (["malformed_message"],) * 2 + (["complete"] * 2,)


def test_a_feed_with_no_numbers_tells_a_late_join_from_a_missing_start():
    checks = [datagram for minute in range(3) for datagram in both(60 * minute, control(None))]
    assert run_datagrams(checks).kinds == ["late_join"]
    assert run_datagrams([clock(-600), *checks]).kinds == ["outside_communication"]


@pytest.mark.parametrize(
    ("fields", "limit_kind", "severity"),
    [
        ({"base": 2933, "limits": (2433, 3435)}, "normal", None),
        ({"base": 17, "limits": (1, 47)}, "normal", None),
        ({"base": "850.1", "limits": ("700.1", "1000.5"), "tick_table": 3}, "normal", None),
        ({"base": 2933, "limits": (2433, 3433), "tick_table": 77}, "normal", "warning"),
        ({"limits": (700, 2200)}, "widened", None),
        ({"base": 6000, "limits": (1, 7000)}, "widened", None),
        ({"limits": (250, 4000), "price_kind": "centre"}, "new_listing", None),
        ({"code": "900017203", "classification_code": "0211", "limits": (999, 1001)}, "normal", None),
        ({"base": 2933, "limits": (2433, 3433)}, "unverified", "critical"),
        ({"limits": (700, 1600)}, "unverified", "critical"),
        ({"base": 5000, "limits": (1000, 9000)}, "unverified", "critical"),
        ({"limits": (1100, 1300), "exchange": "XNGO"}, "unverified", "critical"),
        ({"limits": (700, 1600), "exchange": "XNGO"}, "unverified", "info"),
        ({"limits": (700, 1600), "classification_code": "0115"}, "unverified", "info"),
        ({"limits": (500, 2000), "price_kind": "centre"}, "new_listing", "info"),
    ],
)
def test_limits(fields, limit_kind, severity):
    subject = {key: fields[key] for key in ("code", "exchange", "classification_code") if key in fields}
    delisting = fields.get("base") == 6000
    frames = [
        control(1, 900, "start"),
        price(2, **fields),
        information(3, to_be_delisted=delisting, **subject),
    ]
    run = run_datagrams([at(n / 10, "A", frame) for n, frame in enumerate(frames)])
    (issue,) = run.issues.values()
    assert [anomaly.severity for anomaly in run.findings.raised] == [severity] * bool(severity)
    assert (issue.limit_kind, issue.quality) == (limit_kind, "suspect" if severity == "critical" else "ok")
    assert issue.anomalies == tuple(a.id for a in run.findings.raised if severity == "critical")


def test_a_lower_limit_of_one_yen_needs_a_coming_delisting_in_either_order():
    for first, second in ((price, information), (information, price)):
        frames = [control(1, 900, "start")]
        for number, build in ((2, first), (3, second)):
            frames.append(build(number, base=6000, limits=(1, 7000)) if build is price else build(number))
        assert run_datagrams([at(n, "A", frame) for n, frame in enumerate(frames)]).kinds == [
            "price_inconsistent"
        ]


def test_a_corrected_price_resolves():
    frames = [control(1, 900, "start"), information(2), price(3, limits=(700, 1600)), price(4)]
    run = run_datagrams([at(10 * n, "A", frame) for n, frame in enumerate(frames)])
    (issue,) = run.issues.values()
    assert (run.resolved, issue.quality, issue.anomalies) == (["price_inconsistent"], "ok", ())


def test_checks_that_arrive_in_a_bunch_are_one_skew():
    datagrams = [at(0, "A", control(1, 900, "start", group=group)) for group in (1, 2)]
    for group in (1, 2):
        checks = ((80, 2, time(7, 10, 20)), (80, 3, time(7, 11, 20)), (140, 4, time(7, 12, 20)))
        datagrams += [at(when, "A", control(n, group=group, sent_time=sent)) for when, n, sent in checks]
    run = run_datagrams(sorted(datagrams, key=lambda datagram: datagram.time_ns))
    assert run.kinds == run.resolved == ["clock_skew"]


def test_an_anomaly_raised_again_on_one_anchor_gets_a_new_id():
    modes = ["real", "test", "real", "test"]
    frames = [
        control(n, 900 if n == 1 else 905, "start" if n == 1 else None, mode)
        for n, mode in enumerate(modes, 1)
    ]
    run = run_datagrams([at(0, "A", frame) for frame in frames])
    assert (run.kinds, run.resolved) == (["test_mode", "test_mode"], ["test_mode"])
