import csv
from collections import Counter
from datetime import date
from decimal import Decimal as D
from itertools import pairwise

import pytest

from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.codes import describe_listed, isin_problem
from flex_schemas.errors import FlexError
from flex_schemas.markers import Source, decode_marker
from flex_schemas.market import Calendar, daily_limits
from flex_schemas.records import Exchange, ExRight, PriceKind, Supervision, TimePrecision
from flex_schemas.wire import BasePrice, Control, IssueInformation, MulticastGroup, decode
from flex_schemas.wire.mbo import decode_packet
from flex_simulator import simulate
from tests.simulator.days import MONDAY, clock, line, messages, outline, short_day

TOKYO = Exchange.XTKS


@pytest.fixture(scope="module")
def day():
    return list(simulate(date=MONDAY, size=30).datagrams())


def heard(simulation):
    """The last body of each kind for each issue and day, as line A carried it."""
    last = {}
    datagrams = list(simulation.datagrams())
    for group in simulation.scenario.groups:
        for body in (message.body for message in messages(datagrams, group.number)):
            if body and not isinstance(body, Control):
                last.setdefault((body.business_day, body.exchange, body.code), {})[type(body)] = body
    return {
        key: tuple(map(got.get, (IssueInformation, BasePrice, MulticastGroup))) for key, got in last.items()
    }


def test_a_day_from_start_to_end(day):
    assert len({m.body.code for m in messages(day, 1) if len(getattr(m.body, "code", "")) == 9}) == 2
    issues = ["issue_information start", "IssueInformation 400 30", "issue_information end"]
    prices = ["base_price start", "BasePrice 400 28", "base_price end"]
    prices += ["cb_base_price start", "BasePrice 400 2", "cb_base_price end"]
    groups = ["multicast_group start", "MulticastGroup 400 30", "multicast_group end"]
    between = {1: issues * 2, 2: [*prices, "BasePrice 401 1", *prices], 3: groups}
    for group, expected in between.items():
        sent = messages(day, group)
        assert outline(sent) == ["communication start", *expected, "communication end"]
        assert [message.sequence for message in sent] == list(range(1, len(sent) + 1))
        assert sent == messages(day, group, "B")
    serials = [m.body.serial for m in messages(day, 1) if isinstance(m.body, IssueInformation)]
    assert serials == [*range(1, 31)] * 2


def test_its_times(day):
    assert all(a.time_ns <= b.time_ns for a, b in pairwise(day))
    sent = [(clock(datagram), decode(datagram.payload)) for datagram in line(day, 1)]
    assert [at for at, m in sent if m.message_type == 900] == ["07:10:00", "18:00:00"]
    assert [at[:5] for at, m in sent if m.message_type == 902] == ["07:38", "07:38", "17:35", "17:35"]
    checks = [at for at, m in sent if m.message_type == 905 and at == f"{m.body.sent_time}"]
    assert (checks[:2], checks[-1], len(checks)) == (["07:10:02", "07:11:00"], "17:59:00", 650)


def test_the_clock_spans_the_day(day):
    clocks = [datagram for datagram in day if datagram.address == CLOCK_ADDRESS]
    assert (clocks[0], clocks[-1]) == (day[0], day[-1])
    assert (clock(day[0]), clock(day[-1]), len(clocks)) == ("07:00:00", "18:10:00", 671)
    markers = [decode_marker(datagram.payload) for datagram in clocks]
    assert {marker.source for marker in markers} == {Source.SIMULATED}
    assert [marker.final for marker in markers] == [False] * 670 + [True]


def test_the_seed_decides_everything():
    simulation = short_day(seed=1)
    assert list(simulation.datagrams()) == list(simulation.datagrams()) == list(short_day(seed=1).datagrams())
    assert simulation.truth != short_day(seed=2).truth


def test_the_invented_market_is_plausible():
    today = {key[1:]: issue for key, issue in simulate(date=MONDAY).truth.items() if key[0] == MONDAY}
    assert len(today) == 4400
    assert {exchange for exchange, _ in today} == {"XTKS", "XNGO", "XFKA", "XSAP"}
    assert today[TOKYO, "7203"].information.name == "トヨタ自"
    assert sum(issue.information.newly_listed for issue in today.values()) == 1
    assert {issue.price.tick_table for issue in today.values()} == {1, 3, 4}
    assert {len(code) for _, code in today} == {4, 5, 9}
    assert any(code[3].isalpha() for _, code in today)
    assert max(Counter(code for _, code in today).values()) > 1
    assert len({issue.information.isin for issue in today.values()}) == len({code for _, code in today})
    for information, price, _ in today.values():
        assert not information.unknown_values
        assert isin_problem(information.isin) is None
        if describe_listed(price.code).bond_kind is None:
            assert (price.lower_limit, price.upper_limit) == daily_limits(price.base_price, price.tick_table)


def test_days_step_over_holidays():
    simulation = short_day(date=date(2021, 4, 30), days=2)
    assert (*simulation.days, simulation.next_day) == (date(2021, 4, 30), date(2021, 5, 6), date(2021, 5, 7))
    sent = messages(simulation.datagrams(), 1)
    firsts = [m.body.business_day.day for m in sent if getattr(m.body, "serial", None) == 1]
    assert firsts == [30, 6, 6, 7]
    assert sum(message.sequence == 1 for message in sent) == 2
    with pytest.raises(FlexError, match=r"2021-05-03 is not a business day.*2021-04-30 and 2021-05-06"):
        short_day(date=date(2021, 5, 3))
    assert Calendar().is_business_day(simulate(size=1).days[0])


def test_events():
    simulation = short_day(
        size=60,
        days=2,
        events=[
            {"kind": "listing", "code": "999A", "name": "新規〜A−B", "price": 2000, "at": "07:45"},
            {"kind": "delisting", "code": 1301, "day": 2},
            {"kind": "ex_dividend", "code": 7203, "amount": 50},
            {"kind": "supervision", "code": 6758, "status": "to_be_delisted"},
            {"kind": "supervision", "code": 9984, "day": 2},
            {"kind": "base_price", "code": 1301, "price": 3000, "at": "07:46"},
            {"kind": "widened_limit", "code": 7974},
            {"kind": "change", "code": 8306, "day": 2, "trading_unit": 1},
            {"kind": "resend", "at": "07:48", "day": 1},
        ],
    )
    assert heard(simulation) == simulation.truth
    first, second = (
        {c: i for (d, _, c), i in simulation.truth.items() if d == day} for day in simulation.days
    )
    prices = [m.body for m in messages(simulation.datagrams(), 2) if getattr(m.body, "code", "") == "999A"]
    assert [(p.price_kind, p.lower_limit, p.base_price, p.upper_limit) for p in prices[:3]] == [
        (PriceKind.CENTRE, 500, 2000, 8000),
        *[(PriceKind.BASE, 2100, 2600, 3100)] * 2,
    ]
    assert first["999A"].information.name == "新規～A－B"
    assert [day["999A"].information.newly_listed for day in (first, second)] == [True, False]
    assert (first["1301"].price.base_price, "1301" in second) == (3000, False)
    assert [day["7203"].information.ex_rights for day in (first, second)] == [(ExRight.DIVIDEND,), ()]
    assert first["7203"].price.base_price == D("2800.5")
    assert (second["6758"].information.to_be_delisted, second["6758"].price.lower_limit) == (True, 1)
    assert [day["9984"].information.supervision for day in (first, second)] == [
        "none",
        Supervision.EXAMINATION,
    ]
    assert (first["7974"].price.lower_limit, first["7974"].price.upper_limit) == (8650, 23650)
    assert [day["8306"].information.trading_unit for day in (first, second)] == [100, 1]


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ({"kind": "delisting", "code": "130Y", "day": 2}, "130Y is not listed on 2026-01-06"),
        ({"kind": "listing", "code": 7203}, "7203 is already listed"),
        ({"kind": "delisting", "count": 99}, "needs 99 Tokyo stock"),
        ({"kind": "ex_dividend", "code": 7203, "amount": 99999}, "amount 99999 is not below 7203's base"),
    ],
)
def test_an_event_that_cannot_happen_fails_before_anything_is_sent(event, cause):
    with pytest.raises(FlexError, match=rf"events\[1\]: {cause}"):
        short_day(events=[event])


@pytest.mark.parametrize("layout", ["2019", "19.5"])
def test_either_layout(layout):
    simulation = short_day(size=40, wire={"layout": layout})
    assert heard(simulation) == simulation.truth
    assert {issue.information.layout for issue in simulation.truth.values()} == {layout}


@pytest.mark.parametrize(
    ("wire", "size", "precision"),
    [
        ({"control_time": "none", "control_length": 15}, 57, None),
        ({"control_time": "minutes"}, 54, TimePrecision.MINUTE),
        ({"control_time": "seconds"}, 54, TimePrecision.SECOND),
        ({"control_time": "milliseconds"}, 57, TimePrecision.MILLISECOND),
    ],
)
def test_control_spellings(wire, size, precision):
    controls = [d.payload for d in line(short_day(wire=wire).datagrams(), 1) if d.payload[41:43] == b"LC"]
    assert {(len(frame), decode(frame).body.precision) for frame in controls} == {(size, precision)}


@pytest.mark.parametrize(
    ("wire", "controls"), [({"blank_sequences": True}, True), ({"numbered_controls": False}, False)]
)
def test_only_data_or_only_controls_are_numbered(wire, controls):
    sent = messages(short_day(wire=wire).datagrams(), 2)
    numbered = [message for message in sent if isinstance(message.body, Control) == controls]
    assert [m.sequence for m in sent if m.sequence] == [m.sequence for m in numbered]
    assert numbered[-1].sequence == len(numbered)


def test_bonds_with_issue_information_alone():
    simulation = short_day(wire={"bond_prices": False})
    assert heard(simulation) == simulation.truth
    assert {(len(key[2]), issue.price is None) for key, issue in simulation.truth.items()} == {
        (4, False),
        (9, True),
    }


def test_groups_that_carry_the_same_batch_share_its_issues():
    carries = ["issue_information", "base_price", "cb_base_price", "multicast_group"]
    simulation = short_day(size=40, groups=[{"number": n, "carries": carries} for n in (7, 300)])
    assert heard(simulation) == simulation.truth
    assert len(simulation.truth) == 80
    assert all(
        "IssueInformation 400 40" not in outline(messages(simulation.datagrams(), n)) for n in (7, 300)
    )


def test_background_traffic_uses_up_sequence_numbers():
    groups = [{"number": 4, "traffic": 50}, {"number": 17, "protocol": "mbo", "traffic": 60}]
    datagrams = list(short_day(groups=groups).datagrams())
    assert Counter(message.message_type for message in messages(datagrams, 4)) == {900: 2, 905: 20, 100: 50}
    packets = [decode_packet(datagram.payload) for datagram in line(datagrams, 17, "B", mbo=True)]
    assert [packet.sequence for packet in packets] == list(range(1, 83))
    assert sum(packet.control is None for packet in packets) == 60


def test_rough_lines_overtake_each_other_and_never_both_lose_a_message():
    datagrams = list(short_day(size=200, network={"jitter_seconds": 0.1, "loss": 0.2}).datagrams())
    a, b = ({decode(d.payload).sequence: d.time_ns for d in line(datagrams, 1, letter)} for letter in "AB")
    assert (list(a), list(b)) == (sorted(a), sorted(b))
    assert a.keys() | b.keys() == set(range(1, 427))
    assert min(len(a.keys() - b.keys()), len(b.keys() - a.keys())) > 20
    assert {a[number] < b[number] for number in a.keys() & b.keys()} == {True, False}


def test_a_price_list_alone_is_the_market(tmp_path):
    (tmp_path / "prices.csv").write_text("code,price\n7203,850.1\n130A,17\n1332,\n")
    simulation = simulate(prices=tmp_path / "prices.csv", date=MONDAY)
    assert {code for *_, code in simulation.truth} == {"7203", "130A", "1332"}
    assert simulation.truth[MONDAY, TOKYO, "7203"].price.upper_limit == D("1000.5")
    assert "invented the base price of 1 of 3 issues: 1332" in simulation.notes
    assert "invented the name of every issue" in simulation.notes
    with pytest.raises(FlexError, match="size is for an invented market"):
        simulate(prices=tmp_path / "prices.csv", size=5)


def test_names_are_made_to_fit_the_wire(tmp_path):
    rows = "code,name\n1301,Aあいうえおかきくけこ\n1332,Café \x1b😀\n"
    (tmp_path / "issues.csv").write_text(rows, encoding="utf-8")
    simulation = short_day(market={"issues": tmp_path / "issues.csv"})
    assert heard(simulation) == simulation.truth
    assert {issue.information.name for issue in simulation.truth.values()} == {
        "Aあいうえおかきくけ",
        "Cafe  ?",
    }
    assert "cut to 20 bytes the name of 1 of 2 issues: 1301" in simulation.notes


def test_the_real_day_of_2021_05_14(shared_data):
    friday = date(2021, 5, 14)
    lists = {"issues": shared_data / "data_j_2020-12-30.xls", "prices": shared_data / "prices_2021-05-14.csv"}
    simulation = simulate(date=friday, **lists)
    sent = {code: price for (day, _, code), (_, price, _) in heard(simulation).items() if day == friday}
    assert len(sent) == 4088
    with (shared_data / "limits_2021-05-14.csv").open() as file:
        true = {row.pop("code"): tuple(map(D, row.values())) for row in csv.DictReader(file)}
    both = sent.keys() & true.keys()
    assert len(both) == 1792
    assert {c: (sent[c].base_price, sent[c].lower_limit, sent[c].upper_limit) for c in both} == {
        code: true[code] for code in both
    }
    assert any(note.startswith("invented the base price of 496 of 4,088") for note in simulation.notes)
    assert any(note.startswith("left out 119 price") for note in simulation.notes)


def test_the_2025_list_goes_through(shared_data):
    simulation = simulate(date=date(2025, 5, 7), issues=shared_data / "data_j_2025-04-30.xls")
    assert heard(simulation) == simulation.truth
    assert len(simulation.truth) == 2 * 4415
    assert any(note.startswith("cut to 20 bytes the name of 1,252") for note in simulation.notes)
