"""The exchange under scenarios, worked by hand, against the receiver's core."""

from contextlib import suppress
from datetime import date, time
from itertools import pairwise
from random import Random
from typing import get_args

import pytest

from flex_schemas import jst
from flex_schemas.addresses import CLOCK_ADDRESS, DEFAULT_PORT
from flex_schemas.errors import FlexError
from flex_schemas.records import BatchKind, IssueInformation
from flex_schemas.wire import BasePrice
from flex_simulator import simulate
from flex_simulator._exchange._verbs import Exchange
from flex_simulator.market import market_days, opening_market
from flex_simulator.scenario import events, faults
from flex_simulator.scenario._mistakes import Mistake, kind_of
from flex_simulator.traffic import Pipeline, Schedule
from flex_streams.settings import load_settings
from tests.simulator.days import MONDAY, SHORT, messages, short_day
from tests.simulator.released import mixture
from tests.support.core import run_datagrams

TUESDAY, WEDNESDAY = date(2026, 1, 6), date(2026, 1, 7)
#: Open from 08:00 until the evening at 08:21.
BRIEF = SHORT | {
    "close": "08:20",
    "next_issue_information": "08:21",
    "next_base_price": "08:22",
    "end": "08:25",
}


class Floor(Exchange):
    """An open exchange, and all that it has sent."""

    def __init__(self, **keys):
        self.simulation = short_day(timetable=BRIEF, **keys)
        self.sent = []
        super().__init__(self.simulation._course(live=True, ends=False), self.sent.extend)
        self.roll()

    def received(self):
        return run_datagrams(self.sent, load_settings(text=self.simulation.settings_toml()))

    def issue(self, code, day=None):
        return self.received().issues.get((day or self.now.date(), "XTKS", code))

    def assert_believed(self):
        """The receiver has just the truth for today, trusts it, and has raised nothing."""
        run, today = self.received(), self.now.date()
        issues = {key: issue for key, issue in run.issues.items() if key[0] == today}
        truth = {key: meant for key, meant in self.truth().items() if key[0] == today}
        assert issues.keys() == truth.keys()
        for key, (facts, price, _) in truth.items():
            for body in (facts, price):
                names = set(body.__struct_fields__) - {"serial", "price_kind"}
                assert {n: getattr(issues[key], n) for n in names} == {n: getattr(body, n) for n in names}
        assert ({issue.quality for issue in issues.values()}, run.kinds) == ({"ok"}, [])


def traffic(datagrams):
    return [datagram for datagram in datagrams if datagram.address != CLOCK_ADDRESS]


@pytest.mark.parametrize("seed", range(12))
def test_a_scenario_sends_the_same_however_it_is_stopped_on_the_way(seed):
    keys = mixture(seed)
    keys["faults"] = [fault for fault in keys["faults"] if fault["kind"] != "reorder"]
    simulation = simulate(keys | {"wire": keys["wire"] | {"frames_per_datagram": 1 + seed % 3 * 2}})
    course, sent, random = simulation._course(live=True), [], Random(seed)
    for day in simulation.days:
        for second in sorted(random.sample(range(1200), 40)):
            sent += course.until(jst.ns_at(day, time(7, 35)) + second * 10**9)
    sent += course.play_out()
    assert traffic(sent) == traffic(simulation.datagrams())


def test_a_schedule_and_a_pipeline_put_together_send_what_the_exchange_does():
    simulation = simulate(mixture(3))
    scenario, days = simulation.scenario, (*simulation.days, simulation.next_day)
    markets = market_days(opening_market(scenario.market, days[0], scenario.seed)[0], scenario, days)
    schedule = Schedule(scenario, scenario.wire.layout_on(days[0]), DEFAULT_PORT)
    streams = ((a.day, schedule.day(n, a, b)) for n, (a, b) in enumerate(pairwise(markets), 1))
    pipeline = Pipeline(scenario, DEFAULT_PORT, weather=True)
    assert list(pipeline.datagrams(streams)) == list(simulation.datagrams())


@pytest.mark.parametrize(
    ("kind", "keys", "now", "tomorrow"),
    [
        ("base_price", {"price": 2900}, {"upper_limit": 3400}, {}),
        ("change", {"order_ban": "market", "name": "豊田"}, {"order_ban": "market"}, {"name": "豊田"}),
        ("change", {"ex_rights": ["other"]}, {"ex_rights": ("other",)}, {"ex_rights": ()}),
        (
            "ex_dividend",
            {"amount": "50.5"},
            {"base_price": 2800, "ex_rights": ("dividend",)},
            {"ex_rights": ()},
        ),
        ("supervision", {}, {"supervision": "examination"}, {"under_supervision": True}),
        ("widened_limit", {}, {"limit_kind": "widened"}, {"limit_kind": "normal"}),
        ("listing", {"code": "555A", "price": 1000}, {"upper_limit": 4000}, {"newly_listed": False}),
    ],
)
def test_an_event_by_hand_is_sent_now_and_lasts_as_a_scenarios_would(kind, keys, now, tomorrow):
    floor, keys = Floor(), {"code": "7203"} | keys
    for act, wanted in [(lambda: floor.happen(kind, keys), now), (floor.roll, tomorrow)]:
        act()
        floor.advance(60)
        assert {name: getattr(floor.issue(keys["code"]), name) for name in wanted} == wanted
        floor.assert_believed()


@pytest.mark.parametrize(("at", "last_day"), [(time(8, 10), MONDAY), (time(8, 23), TUESDAY)])
def test_a_delisting_waits_for_a_list_that_has_not_been_sent(at, last_day):
    floor = Floor()
    floor.advance(None, at)
    floor.happen("delisting", {"code": "7203"})
    for _ in range(2):
        floor.roll()
        floor.assert_believed()
    days = [day for day in (MONDAY, TUESDAY, WEDNESDAY) if floor.issue("7203", day)]
    assert (days[-1], floor.issue("7203", last_day).to_be_delisted) == (last_day, True)


@pytest.mark.parametrize("seed", range(6))
def test_facts_and_limits_never_disagree_on_the_way(seed):
    floor = Floor(seed=seed, network={"jitter_seconds": 0.3, "loss": 0.3})
    for status in ("to_be_delisted", "none"):
        floor.happen("supervision", {"code": "7203", "status": status})
        floor.advance(60)
        floor.assert_believed()


def test_a_change_after_the_evenings_list_is_sent_for_both_days():
    floor = Floor()
    floor.advance(None, time(8, 21, 30))
    floor.happen("listing", {"code": "555A", "price": 1000})
    floor.happen("base_price", {"code": "7203", "price": 2000})
    floor.advance(1)
    for day in (MONDAY, TUESDAY):
        assert (floor.issue("7203", day).base_price, floor.issue("555A", day).newly_listed) == (2000, True)
    floor.roll()
    floor.assert_believed()


def test_a_change_by_hand_waits_for_a_batch_that_would_undo_it():
    floor = Floor(events=[{"kind": "resend", "batch": "base_price", "at": "08:05"}])
    floor.advance(5 * 60 + 3.0003)
    floor.happen("base_price", {"code": "7203", "price": 2900})
    floor.advance(60)
    assert floor.issue("7203").base_price == 2900
    floor.assert_believed()


def test_a_scenarios_later_events_work_on_what_was_done_by_hand():
    script = [
        {"kind": "base_price", "code": "7203", "at": "08:10"},
        {"kind": "ex_dividend", "code": "1301", "day": 2},
        {"kind": "listing", "code": "555A", "day": 2},
    ]
    floor = Floor(events=script)
    floor.happen("base_price", {"code": "7203", "price": 2000})
    floor.happen("delisting", {"code": "1301"})
    floor.happen("listing", {"code": "555A"})
    floor.roll()
    assert (floor.issue("7203", MONDAY).base_price, floor.issue("1301")) == (2200, None)
    floor.assert_believed()


@pytest.mark.parametrize(("at", "day"), [(time(8, 10), TUESDAY), (time(8, 23), WEDNESDAY)])
def test_a_reset_gives_the_opening_market_on_a_later_day(at, day):
    def market(floor):
        return {key[1:]: (one.information.name, one.price.upper_limit) for key, one in floor.truth().items()}

    floor = Floor()
    opening = market(floor)
    floor.happen("listing", {"code": "555A"})
    floor.happen("change", {"code": "7203", "name": "豊田"})
    floor.happen("delisting", {"code": "1301"})
    floor.advance(None, at)
    floor.start_fault({"kind": "wrong_price"})
    floor.reset()
    assert (market(floor), floor.now.date(), floor.now.time()) == (opening, day, time(8))
    floor.assert_believed()


def random_act(floor, random):
    choose = random.choice
    code = {"code": choose(["7203", "1301", "555A", "556A"])}
    kind, keys = choose(
        [
            ("base_price", {"price": choose([1, 152, 2900, 61_200])}),
            ("change", choose([{"name": "新名"}, {"on_alert": True}, {"order_ban": "market"}])),
            ("listing", {"price": 1000}),
            ("delisting", {}),
            ("ex_dividend", {}),
            ("supervision", {"status": choose(["examination", "to_be_delisted", "none"])}),
            ("widened_limit", {"side": choose(["upper", "lower"])}),
        ]
    )
    acts = [lambda: floor.happen(kind, code | keys)] * 8 + [lambda: floor.advance(choose([1, 63, 420]))] * 5
    return choose([*acts, lambda: floor.send_batches(list(BatchKind)), floor.roll, floor.reset])


@pytest.mark.parametrize("seed", [*range(7), 66])
def test_with_no_fault_the_receiver_has_the_truth_whatever_is_done_by_hand(seed):
    random = Random(seed)
    floor = Floor(
        seed=seed, events=[{"kind": "resend", "at": "08:07"}], wire={"frames_per_datagram": 1 + seed % 3}
    )
    for _ in range(40):
        with suppress(Mistake):  # such as a code that is not listed just now
            (random_act(floor, random) if floor.course.is_open else floor.roll)()
        floor.advance(1)
    floor.assert_believed()


#: The keys that each fault needs, and what the receiver then raises.
FAULTS = {
    "omit": ({"tag": "II", "code": "1301"}, "batch_incomplete"),
    "silence": ({"group": 3}, "health_check_missing"),
    "stall": ({"group": 3}, "health_check_missing"),
    "missing_batch": ({"batch": "base_price"}, None),
    "missing_bracket": ({"batch": "base_price", "bracket": "start"}, "outside_batch"),
    "sequence_restart": ({"group": 2}, "sequence_reset"),
    "wrong_day": ({"code": "7203"}, "wrong_business_day"),
    "wrong_price": ({"code": "7203"}, "price_inconsistent"),
    "wrong_isin": ({"code": "7203"}, "invalid_identifier"),
    "unknown_value": ({"code": "7203"}, "unknown_value"),
    "test_flag": ({}, "test_mode"),
    "clock_skew": ({}, "clock_skew"),
    "unknown_tag": ({}, None),
    "stray": ({"group": 2}, "outside_batch"),
    "drop": ({"code": "7203"}, "sequence_gap"),
    "line_down": ({"line": "A"}, "line_down"),
    "duplicate": ({}, None),
    "delay": ({"code": "7203", "seconds": 5}, "sequence_gap"),
    "reorder": ({"code": "7203"}, None),
    "corrupt": ({"line": "A", "count": 1}, "malformed_message"),
    "truncate": ({"line": "A", "count": 1}, "malformed_message"),
    "mismatch": ({"code": "7203"}, "line_mismatch"),
    "late_join": ({"at": "08:03"}, "sequence_gap"),
    "receive_overflow": ({}, "receive_overflow"),
}


def troubled(fault):
    floor = Floor()
    number = fault and floor.start_fault(fault)
    floor.send_batches(list(BatchKind))
    floor.advance(300)
    floor.stop_fault(number)
    floor.advance(120)
    return floor


@pytest.mark.parametrize("kind", [kind_of(model) for model in get_args(get_args(faults.Fault)[0])])
def test_every_fault_can_be_started_and_stopped(kind):
    keys, anomaly = FAULTS[kind]
    floor = troubled({"kind": kind, **keys})
    assert [one[1:] for one in floor.sent] != [one[1:] for one in troubled(None).sent]
    kinds = floor.received().kinds
    assert anomaly in kinds if anomaly else kinds == []

    floor.reset()
    run = floor.received()
    assert [one.kind for one in run.findings.raised if one.raised_at.date() == TUESDAY] == []
    assert {issue.quality for key, issue in run.issues.items() if key[0] == TUESDAY} == {"ok"}


def test_a_fault_lasts_over_the_night_and_keeps_its_count():
    floor = Floor()
    floor.start_fault({"kind": "omit", "tag": "MG", "count": 15})
    floor.roll()
    floor.roll()
    days = [m.body.business_day for m in messages(floor.sent, 3) if hasattr(m.body, "price_group")]
    assert [days.count(day) for day in (MONDAY, TUESDAY, WEDNESDAY)] == [12, 0, 9]


def test_a_stalled_group_answers_to_a_hand_with_no_hole():
    floor = Floor(faults=[{"kind": "stall", "group": 2, "at": "07:39", "until": "08:15"}])
    floor.course.take_over()
    floor.send_batches([BatchKind.BASE_PRICE])
    floor.advance(60)
    numbers = [message.sequence for message in messages(floor.sent, 2)]
    assert numbers == list(range(1, len(numbers) + 1))
    assert floor.issue("7203").base_price == floor.truth("7203")[MONDAY, "XTKS", "7203"].price.base_price


def test_what_is_passed_by_hand_never_happens():
    script = [
        {"kind": "base_price", "code": "7203", "price": price, "at": at}
        for price, at in [(2000, "08:05"), (None, "08:15")]
    ]
    floor = Floor(events=[*script, {"kind": "resend", "at": "08:06"}])
    floor.course.take_over()
    before = len(messages(floor.sent, 2))
    floor.advance(600)
    with floor.following_the_scenario():
        floor.advance(540)
    prices = [
        one.body.base_price for one in messages(floor.sent, 2)[before:] if isinstance(one.body, BasePrice)
    ]
    assert prices == [3135]
    floor.assert_believed()


@pytest.mark.parametrize(
    ("act", "key", "words"),
    [
        (lambda floor: floor.happen("base_price", {"code": "7203"}), "price", "is required"),
        (
            lambda floor: floor.happen("base_price", {"code": "9999", "price": 1}),
            "code",
            "9999 is not listed",
        ),
        (lambda floor: floor.happen("listing", {"code": "7203"}), "code", "already listed"),
        (lambda floor: floor.happen("delist", {"code": "7203"}), "kind", "did you mean delisting"),
        (lambda floor: floor.happen("delisting", {"code": "7203", "day": 2}), "day", "no such key"),
        (lambda floor: floor.happen("delisting", {"code": "7203", "exchange": "XSAP"}), "code", "at XSAP"),
        (lambda floor: floor.happen("ex_dividend", {"code": "7203", "amount": 9000}), "amount", "not below"),
        (
            lambda floor: floor.happen("change", {"code": "7203", "on_alert": 1, "isin": "あ" * 12}),
            "isin",
            "isin",
        ),
        (
            lambda floor: floor.happen("change", {"code": "7203", "order_ban": "UNKNOWN"}),
            "order_ban",
            "order_ban",
        ),
        (lambda floor: floor.start_fault({"kind": "line-down"}), "kind", "did you mean line_down"),
        (lambda floor: floor.start_fault({"kind": "drop", "group": 9}), "group", "this feed has 1, 2, 3"),
        (lambda floor: floor.start_fault({"kind": "drop", "lien": "A"}), "lien", "did you mean line"),
        (lambda floor: floor.happen("change", {"code": "7203", "name": "あ" * 11}), "name", "22 bytes"),
        (lambda floor: floor.happen("listing", {"code": "555A", "name": "x" * 21}), "name", "21 bytes"),
        (lambda floor: floor.stop_fault(4), "fault", "no fault 4"),
        (lambda floor: floor.advance(None, time(7)), "to", "cannot go back"),
    ],
)
def test_a_mistake_names_its_key_and_changes_nothing(act, key, words):
    floor = Floor()
    before = floor.truth(), floor.now, len(floor.sent)
    with pytest.raises(Mistake, match=words) as refusal:
        act(floor)
    assert (refusal.value.key, floor.course.pipeline.started) == (key, {})
    assert (floor.truth(), floor.now, len(floor.sent)) == before


def test_a_scenario_writes_issues_out_and_changes_their_facts_during_the_day():
    floor = Floor(
        market={},
        issues=[
            {"code": "7203", "price": 2800, "short_sale_restricted": True},
            {"code": "130A", "exchange": "XNGO", "name": "新規", "trading_unit": 1},
        ],
        events=[{"kind": "change", "code": "7203", "at": "08:10", "all_orders_banned": True}],
    )
    toyota = floor.issue("7203")
    assert (toyota.upper_limit, toyota.short_sale_restricted, toyota.all_orders_banned) == (3300, True, False)
    floor.advance(None, time(8, 11))
    assert floor.issue("7203").all_orders_banned
    floor.assert_believed()
    truth = floor.simulation.truth
    assert {key[1:] for key in truth} == {("XTKS", "7203"), ("XNGO", "130A")}
    assert truth[TUESDAY, "XTKS", "7203"].information.all_orders_banned


def test_issues_written_out_join_a_market_that_has_a_size():
    truth = short_day(issues=[{"code": "7203", "on_alert": True}, {"code": "555A"}]).truth
    facts, price, _ = truth[MONDAY, "XTKS", "7203"]
    assert (len(truth), facts.on_alert, facts.name, price.base_price) == (26, True, "トヨタ自", 2850.5)


@pytest.mark.parametrize("table", ["issues", "events"])
def test_a_ban_that_the_layout_has_no_room_for_is_refused_before_anything_is_sent(table):
    ban = {"code": "7203", "order_ban": "market"} | (
        {"kind": "change", "at": "07:45"} if table == "events" else {}
    )
    with pytest.raises(FlexError, match=rf"{table}\[1\]: order_ban.*layout 2019 has no room"):
        short_day(wire={"layout": "2019"}, **{table: [ban]})


def test_facts_and_terms_have_the_names_of_the_records():
    assert events.Facts.model_fields.keys() <= set(IssueInformation.__struct_fields__)
    assert events.Terms.model_fields.keys() <= set(BasePrice.__struct_fields__)
