"""The tick tables of 2027: known by letter, and numbered by the settings."""

from datetime import date, timedelta
from decimal import Decimal

import pytest

from flex_schemas import market
from flex_schemas.errors import FlexError
from flex_schemas.records import Source
from flex_simulator import simulate
from flex_streams.client._order import order_of
from flex_streams.client._terms import against_order
from flex_streams.operations.doctor._host import check_tick_tables
from flex_streams.rules import FeedRules
from flex_streams.settings import FeedProfile, SettingsError, load_settings
from tests.rules.test_issues import play
from tests.support.core import differences_from_truth, run_datagrams, run_scenario
from tests.support.days import SHORT_DAY
from tests.support.traffic import information, price

FRIDAY, MONDAY = date(2027, 2, 26), date(2027, 3, 1)
UNANNOUNCED = {"tick_tables": {"announced": False}}
#: Each table's tick at the top of a step, read off the exchange's tables: A, B, C and O.
TICKS = {
    100: "0.1 0.1 0.1 1",
    500: "0.1 0.1 0.5 1",
    1_000: "0.1 0.1 1 1",
    2_000: "0.2 0.5 2 1",
    5_000: "0.5 1 5 1",
    10_000: "1 2 10 1",
    20_000: "2 5 20 2",
    50_000: "5 10 50 5",
    100_000: "10 20 100 10",
    200_000: "20 50 200 20",
    500_000: "50 100 500 50",
    1_000_000: "100 200 1000 100",
    2_000_000: "200 500 2000 200",
    5_000_000: "500 1000 5000 500",
    10_000_000: "1000 2000 10000 1000",
    20_000_000: "2000 5000 20000 2000",
    50_000_000: "5000 10000 50000 5000",
    10**9: "10000 20000 100000 10000",
}


def naming(**numbers):
    return "".join(f'[[tick_tables]]\nnumber = {n}\ntable = "{letter}"\n' for letter, n in numbers.items())


def days(first=FRIDAY, **keys):
    return run_scenario({"timetable": SHORT_DAY, **keys}, date=str(first), size=60)


def refusals(issue, at):
    order = order_of(issue.code, side="buy", quantity=issue.trading_unit, price=at)
    return [reason.kind for reason in against_order(issue, order)]


def test_each_lettered_table_at_both_ends_of_every_step():
    for below, (top, ticks) in zip((0, *TICKS), TICKS.items(), strict=False):
        for at in (below + Decimal("0.1"), Decimal(top)):
            assert [market.tick_size(letter, at) for letter in "ABCO"] == list(map(Decimal, ticks.split()))


def test_the_tables_in_force_and_what_a_number_means_go_by_the_day():
    tables = load_settings(text=naming(C=1)).ticks()
    assert tables.ladder(1, FRIDAY) == market.tick_ladder(1, FRIDAY)
    assert tables.ladder(1, MONDAY)[0] == (100, Decimal("0.1"))
    assert tables.ladder(3, MONDAY) is None
    when = (date(2012, 2, 2), date(2020, 10, 2), FRIDAY, MONDAY)
    assert [len(tables.in_force(day)) for day in when] == [0, 2, 3, 4]


def test_named_tables_raise_nothing_and_orders_are_checked_on_them():
    numbers = {"A": 1, "B": 3, "C": 21, "O": 4}
    run = days(days=2, wire={"tick_tables": numbers}, issues=[{"code": "1301", "price": 1502}])
    assert (run.findings.anomalies, set(run.verdicts), differences_from_truth(run)) == ((), {"complete"}, [])
    stocks = [issue for issue in run.issues.values() if issue.business_day >= MONDAY and not issue.bond_kind]
    assert {issue.tick_table for issue in stocks} == set(numbers.values())
    for issue in stocks:
        letter = next(letter for letter, number in numbers.items() if number == issue.tick_table)
        half = market.tick_size(letter, issue.upper_limit) / 2
        assert refusals(issue, issue.upper_limit) == []
        assert refusals(issue, issue.upper_limit - half) == ["off_tick"]
    (reit,) = {issue.tick_table for issue in stocks if issue.classification_code == "0119"}
    assert reit == numbers["O"]


def test_unknown_tables_leave_limits_ok_and_warn_once_a_day():
    run = days(days=3, wire=UNANNOUNCED)
    warnings = [(one.kind, one.severity, one.raised_at.astimezone().date()) for one in run.findings.raised]
    assert [one[:2] for one in warnings] == [("unknown_tick_table", "warning")] * 3
    assert len({one[2] for one in warnings}) == 3
    assert {issue.quality for issue in run.issues.values()} == {"ok"}
    assert set(run.verdicts) == {"complete"}
    first = run.findings.raised[0]
    assert first.business_day == MONDAY
    assert "13 (its limits fit C)" in first.message
    assert "[[tick_tables]]" in first.message
    unladdered = [one for one in run.issues.values() if one.business_day == MONDAY and not one.bond_kind]
    assert first.issue_count == len(unladdered)
    assert refusals(unladdered[0], unladdered[0].base_price) == ["unknown_value"]


def test_every_real_price_on_table_c_raises_only_the_warning(shared_data, tmp_path):
    """C is coarser than 01 from 1,000 to 3,000 yen, where many of them end up."""
    rows = (shared_data / "prices_2021-05-14.csv").read_text().splitlines()[1:]
    bases = {market.round_down("C", Decimal(row.split(",")[1])) for row in rows}
    prices = tmp_path / "prices.csv"
    prices.write_text("code,base_price\n" + "".join(f"{1301 + n},{one}\n" for n, one in enumerate(bases)))
    simulation = simulate({"timetable": SHORT_DAY}, prices=prices, date=MONDAY)
    run = run_datagrams(simulation.datagrams())
    assert run.kinds == ["unknown_tick_table"]
    assert {(one.tick_table, one.quality) for one in run.issues.values()} == {(13, "ok")}
    assert (
        sum(one.upper_limit > market.daily_limits(one.base_price, 1)[1] for one in run.issues.values()) > 50
    )


@pytest.mark.parametrize("restarts", [False, True])
def test_naming_the_tables_mends_the_records_that_are_out_and_a_wrong_name_is_caught(restarts):
    entries = days(wire=UNANNOUNCED).entries[:-1]
    rules, pages, issues, anomalies = FeedRules("feed"), {}, {}, {}

    def fold(some, text):
        nonlocal rules
        rules.fold(some, load_settings(text=text), Source.SIMULATED)
        outputs = rules.drain()
        issues.update({one.key: one for one in outputs.issues if one.business_day == MONDAY})
        anomalies.update({one.id: one for one in outputs.anomalies})
        if restarts:
            checkpoint = rules.checkpoint()
            pages.update(checkpoint.pages)
            rules = FeedRules.restore("feed", checkpoint.head, pages.__getitem__)
        stocks = [one for one in issues.values() if not one.bond_kind]
        still = sorted(
            {one.kind for one in anomalies.values() if one.status == "raised" and one.severity != "info"}
        )
        return (
            {one.tick_table for one in stocks if not one.tick_ladder},
            {one.quality for one in stocks},
            still,
        )

    assert fold(entries[:-9], "") == ({11, 12, 13, 14}, {"ok"}, ["unknown_tick_table"])
    assert fold(entries[-9:-6], naming(A=11, B=12, O=14)) == ({13}, {"ok"}, ["unknown_tick_table"])
    assert "not known: 13 (its limits fit C)." in next(iter(anomalies.values())).message
    assert fold(entries[-6:-3], naming(A=13, B=12, O=14))[1:] == (
        {"ok", "suspect"},
        ["price_inconsistent", "unknown_tick_table"],
    )
    assert fold(entries[-3:], naming(A=11, B=12, C=13, O=14)) == (set(), {"ok"}, [])


def test_a_table_that_is_written_out_travels_in_the_journal_and_is_kept_to():
    text = "[[tick_tables]]\nnumber = 77\nticks = [[1000, 0.1], [5000, 20]]\nabove = 50\nsince = 2025-06-03"
    profile = FeedProfile.model_validate_json(load_settings(text=text).to_json())
    run = play(information(2), price(3, base=2920, limits=(2420, 3420), tick_table=77), profile=profile)
    (issue,) = run.issues.values()
    assert (run.kinds, refusals(issue, 2940), refusals(issue, 2930)) == ([], [], ["off_tick"])
    off = price(3, base=2933, limits=(2440, 3435), tick_table=77)
    assert play(information(2), off, profile=profile).kinds == ["price_inconsistent"]


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ('table = "D"', r"tick_tables\[1\].table: .*'A', 'B', 'C', 'O', 1, 3 or 4"),
        ("", "give either a table"),
        ('table = "A"\nticks = [[1000, 1]]', "give either a table"),
        ("ticks = [[1000, 1]]", "give either a table"),
        ("ticks = [[1, 1000]]\nabove = 5", r"write each step as \[price, tick\]"),
        ("ticks = [[3000, 1], [1000, 1]]\nabove = 5", "1000 follows 3000"),
        ("above = 0", "greater than 0"),
        ("above = nan", "finite"),
        ('tabel = "A"', "did you mean table"),
        ('table = "a"\n[[tick_tables]]\nnumber = 11\ntable = "01"', "number 11 is given twice"),
    ],
)
def test_settings_that_define_no_table_are_refused(keys, says):
    with pytest.raises(SettingsError, match=says):
        load_settings(text=f"[[tick_tables]]\nnumber = 11\n{keys}")


@pytest.mark.parametrize(
    ("ahead", "text", "outcome"),
    [
        (61, "", "ok"),
        (60, "", "warning"),
        (-400, "", "warning"),
        (5, naming(A=11, B=12, O=14), "warning"),
        (5, naming(A=11, B=12, O=14) + "[[tick_tables]]\nnumber = 13\nabove = 1", "ok"),
        (5, naming(A=11, B=12, C=13, O=14), "ok"),
    ],
)
def test_the_doctor_warns_sixty_days_ahead(ahead, text, outcome):
    finding = check_tick_tables(load_settings(text=text), MONDAY - timedelta(ahead))
    assert finding.outcome == outcome
    assert outcome == "ok" or "C" in finding.message.partition("set for")[2].partition(".")[0]


def test_a_scenario_gives_a_table_by_letter_and_its_settings_name_tables_only_when_needed():
    scenario = {"issues": [{"code": "7203", "price": 1002, "tick_table": "C"}]}
    simulation = simulate(scenario, date=MONDAY)
    sent = simulation.truth[MONDAY, "XTKS", "7203"].price
    assert (sent.tick_table, sent.lower_limit, sent.upper_limit) == (13, 702, 1302)
    assert "tick_tables" not in simulate(date=FRIDAY - timedelta(1), size=1).settings_toml()
    with pytest.raises(FlexError, match="A, B, C or O"):
        simulate({"issues": [{"code": "7203", "tick_table": "D"}]})


def test_a_subscription_right_takes_its_stocks_width_and_raises_nothing():
    issues = [{"code": "8410", "price": 1200}, {"code": "84109", "price": 400}]
    run = run_scenario({"timetable": SHORT_DAY, "issues": issues})
    right = run.issues[date(2025, 6, 3), "XTKS", "84109"]
    assert (right.lower_limit, right.upper_limit, right.quality, run.kinds) == (100, 700, "ok", [])
    assert play(information(2, "84109"), price(3, "84109", limits=(1100, 1300))).kinds == [
        "price_inconsistent"
    ]
