"""What a list of prices would load, given what the feed knows."""

import csv
from datetime import date, datetime
from decimal import Decimal

import pytest

from flex_schemas.errors import FlexError
from flex_schemas.jst import JST
from flex_schemas.records import (
    Classification,
    Exchange,
    ExRight,
    Index,
    Issue,
    LimitKind,
    Mode,
    Quality,
    Source,
)
from flex_simulator.lists._days import days_in
from flex_simulator.lists._prices import read_price_sheet
from flex_streams.settings import FeedProfile
from flexbus._operating.prices import Plan

BEFORE, YESTERDAY, DAY = date(2025, 6, 2), date(2025, 6, 3), date(2025, 6, 4)
WIDENED = "its limit may be widened"
UNTABLED = "its limits depend on a tick table or a rounding that is not known"
OFF_TICK = "its price is between the ticks of its table"
FUND, DIVIDEND = {"classification": Classification.INVESTMENT_TRUST}, {"ex_rights": (ExRight.DIVIDEND,)}


def issue(day, prices=None, code="7203", exchange=Exchange.XTKS, **fields):
    usual = {"classification": Classification.PRIME, "to_be_delisted": False, "quality": Quality.MISSING}
    usual |= {"limit_kind": LimitKind.NOT_RECEIVED, "origins": {"II": "f/1"}}
    if prices:
        usual |= dict(zip(("base_price", "lower_limit", "upper_limit"), map(Decimal, prices), strict=True))
        usual |= {"quality": Quality.OK, "limit_kind": LimitKind.NORMAL, "tick_table": 1}
    at = datetime.now(JST)
    told = {"feed": "f", "source": Source.LIVE, "mode": Mode.REAL, "revision": 1, "updated_at": at}
    return Issue(code, exchange, day, **told, **usual | fields)


def known(code="7203", today=(), **yesterday):
    return [issue(DAY, code=code, **dict(today)), issue(YESTERDAY, (2900, 2400, 3400), code, **yesterday)]


QUIET = issue(BEFORE, (2800, 2300, 3300))


@pytest.fixture
def plan(tmp_path):
    def make(text, records, day=DAY, name="prices.csv"):
        (path := tmp_path / name).write_text(text, encoding="utf-8")
        now = datetime.combine(day, datetime.min.time(), JST)
        issues = lambda when: [one for one in records if one.business_day == when]  # noqa: E731
        return Plan(read_price_sheet(path), day, now, issues, FeedProfile())

    return make


def outcome(plan):
    return [one.marker()[2:] for one in plan.taken] or list(plan.left_out)


@pytest.mark.parametrize(
    ("row", "records", "expected"),
    [
        ("2933,,", known(), ("2933", "2433", "3435", 1)),
        ("2933,,", known(tick_table=3), ("2933", "2433", "3433", 3)),
        ("2933,,", known()[1:], ("2933", "2433", "3435", 1)),
        ("2933,,3435", known(), ("2933", "2433", "3435", 1)),
        ("2933,,4935", known(), "the file has one limit only, and that is not the usual one"),
        ("2900,,", known()[:1], ("2900", "2400", "3400", None)),
        ("2933,,", known()[:1], UNTABLED),
        ("2933,,", known(today={"indices": (Index.TOPIX_CORE30,)}), UNTABLED),
        ("2933.5,,", known(), OFF_TICK),
        ("3001,,", known(), OFF_TICK),
        ("3005,,", known(), ("3005", "2305", "3705", 1)),
        ("2900,,", known(tick_table=7), UNTABLED),
        ("3350,,", [*known(today=DIVIDEND), issue(BEFORE, (2400, 1900, 2900))], WIDENED),
        ("3350,,", [*known(today=DIVIDEND), QUIET], ("3350", "2650", "4050", 1)),
        ("3350,,", [*known(today=DIVIDEND | FUND), QUIET], WIDENED),
        ("3400,,", [*known(**DIVIDEND), issue(BEFORE, (2450, 1950, 2950))], WIDENED),
        ("2933,,", known(limit_kind=LimitKind.UNVERIFIED), "its limits of the day before fitted no rule"),
        (
            "2900,,",
            [issue(DAY), *known("6758")],
            "it has no limits of the day before, so its own may be widened",
        ),
        ("3400,,", known(), WIDENED),
        ("3400,,", [*known(), issue(BEFORE, (2800, 2300, 3300))], ("3400", "2700", "4100", 1)),
        ("3400,,", [*known(), issue(BEFORE, (2400, 1900, 2900))], WIDENED),
        (
            "3400,,",
            [
                *known(today={"classification": Classification.INVESTMENT_TRUST}),
                issue(BEFORE, (2800, 2300, 3300)),
            ],
            WIDENED,
        ),
        ("2933,,", known(limit_kind=LimitKind.WIDENED), WIDENED),
        ("3400,2700,6200", known(), ("3400", "2700", "6200", 1)),
        ("3400,2700,6000", known(), "its limits in the file fit no rule"),
        ("2933,,", known(today={"newly_listed": True}), "it is a new listing"),
        ("2933,,", known(limit_kind=LimitKind.NEW_LISTING), "it is a new listing"),
        ("1000,250,4000", known(today={"newly_listed": True})[:1], ("1000", "250", "4000", None)),
        (
            "2933,,",
            known(today={"to_be_delisted": True}),
            "it is to be delisted, so its lower limit may be 1 yen",
        ),
        ("2900,,", [issue(DAY, classification=None)], "its limits are not known to follow the table"),
        (
            "3400,,",
            [issue(DAY, (3400, 2700, 6200), limit_kind=LimitKind.WIDENED)],
            ("3400", "2700", "6200", 1),
        ),
        (",,", known(), "the file has no price for it"),
        ("2933,,", known("6758"), "the feed does not list it"),
    ],
)
def test_only_sure_limits_are_loaded(plan, row, records, expected):
    assert outcome(plan(f"code,base_price,lower_limit,upper_limit\n7203,{row}", records)) == [expected]


def test_a_bond_needs_its_limits_in_the_file(plan):
    bond = known("900017203")
    assert outcome(plan("code,base\n900017203,101.5", bond)) == [
        "a bond's or a right's limits follow from its stock's"
    ]
    assert outcome(plan("code,base,lower,upper\n900017203,101.5,96.5,106.5", bond))[0][:3] == (
        "101.5",
        "96.5",
        "106.5",
    )


def test_no_table_is_carried_over_the_day_on_which_the_tables_are_replaced(plan):
    records = [issue(day := date(2027, 3, 1)), issue(date(2027, 2, 26), (2900, 2400, 3400))]
    assert outcome(plan("code,base\n7203,2900", records, day)) == [("2900", "2400", "3400", None)]
    assert outcome(plan("code,base\n7203,2933", records, day)) == [UNTABLED]


def test_a_row_with_no_exchange_is_tokyos_or_the_only_one(plan):
    places = [("7203", "XTKS"), ("7203", "XNGO"), ("1892", "XNGO")]
    records = [issue(DAY, code=code, exchange=Exchange(exchange)) for code, exchange in places]
    made = plan("コード,基準値段,下限値段,上限値段\n7203,1000,700,1300\n1892,1000,700,1300", records)
    assert ([one.name for one in made.taken], made.absent) == (["7203", "XNGO/1892"], ["XNGO/7203"])


def test_a_price_never_goes_to_another_exchange_than_its_own(plan):
    records = [*known(), issue(DAY, exchange=Exchange.XNGO)]
    headings = "code,base,lower,upper,exchange\n"
    for code in ("7203.N", "XNGO/7203", "NSE:7203", "7203@3"):
        made = plan(f"{headings}{code},1000,700,1300,\n7203.T,2900,2400,3400,", records)
        assert {one.name: one.price.base_price for one in made.taken} == {"7203": 2900, "XNGO/7203": 1000}
    assert outcome(plan(f"{headings}7203,2900,2400,3400,", records[1:])) == ["the feed does not list it"]
    with pytest.raises(FlexError, match=r"row 2 .*'PTS' is none of Tokyo"):
        plan(f"{headings}7203,2900,2400,3400,PTS", records)


TEN = [str(7200 + n) for n in range(10)]
SENT = {"prices": (2900, 2400, 3400)}
UNMOVED = "code,base\n" + "".join(f"{code},2900\n" for code in TEN)


@pytest.mark.parametrize(
    ("name", "text", "records", "objection"),
    [
        ("20250604.csv", "code,base\n7203,2933", known(), None),
        ("20250603.csv", "code,base\n7203,2933", known(), "it is dated '20250603.csv', not 2025-06-04"),
        ("20250603.csv", "令和7年6月4日の基準値段\ncode,base\n7203,2933", known(), None),
        ("a.csv", "Base prices for June 3, 2025\ncode,base\n7203,2933", known(), "it is dated 'Base prices"),
        ("20250604.csv", "date,code,base\n2025/6/3,7203,2933", known(), "it is dated '2025/6/3'"),
        ("a.csv", "date,code,base\nTuesday,7203,2933", known(), "it is dated 'Tuesday'"),
        ("a.csv", "code,close\n7203,2933", known(), "it holds closing prices"),
        (
            "a.csv",
            "code,base\n7203,290",
            known(),
            "prices lie outside the limits of the business day before: 7203",
        ),
        ("a.csv", "code,base\n7203,290", [*known(today={"ex_rights": (ExRight.NEW_SHARES,)}), QUIET], None),
        ("a.csv", "code,base\n7203,290", [*known(today=DIVIDEND), QUIET], "prices lie outside"),
        ("a.csv", "code,base\n7203,2900", known()[:1], "the feed has no prices of the day before"),
        ("a.csv", "code,base,lower,upper\n7203,2900,2400,3400", known()[:1], None),
        (
            "a.csv",
            "code,base,lower,upper\n7203,2900,240,3400",
            known(today=FUND),
            "limits in the file are not",
        ),
        ("a.csv", UNMOVED, [one for code in TEN for one in known(code)], "it has no date, and 10 of 10"),
        ("2025-06-04.csv", UNMOVED, [one for code in TEN for one in known(code)], None),
        ("a.csv", "code,base\n7203,2933", known(today=SENT), "prices differ from sound ones"),
        ("a.csv", "code,base\n7203,2933", known(today=SENT | {"quality": Quality.SUSPECT}), None),
    ],
)
def test_a_file_that_looks_wrong_needs_confirming(plan, name, text, records, objection):
    made = plan(text, records, name=name)
    assert made.taken
    assert [one[: len(objection or "")] for one in made.objections()] == [objection] * bool(objection)


def test_a_close_is_no_base_price_for_an_issue_that_goes_ex_rights(plan):
    made = plan("code,終値\n7203,2933", known(today={"ex_rights": (ExRight.DIVIDEND,)}))
    assert outcome(made) == ["it goes ex-rights, so its close is not its base price"]
    for uninformed in (known()[1:], known(today={"origins": {"MG": "f/1"}})):
        assert outcome(plan("code,終値\n7203,2933", uninformed)) == [
            "no issue information says yet whether its close is its base price"
        ]


def test_a_day_that_is_no_business_day_is_refused(plan):
    with pytest.raises(FlexError, match="can be loaded for 2025-06-09, but not for 2025-06-07"):
        plan("code,base\n7203,2933", known(), date(2025, 6, 7))


@pytest.mark.parametrize(
    "text",
    [
        "p_20201002.xlsx",
        "2020-10-02 00:00:00",
        "２０２０年１０月２日",
        "R2.10.2",
        "2nd Oct. 2020",
        "10/2/2020",
        "44106",
    ],
)
def test_days_as_people_write_them(text):
    assert date(2020, 10, 2) in days_in(text)
    assert date(2020, 10, 1) not in days_in(text)


def test_with_no_table_every_limit_that_is_loaded_is_the_real_one(plan, shared_data):
    with (shared_data / "limits_2021-05-14.csv").open() as file:
        real = {row.pop("code"): tuple(map(Decimal, row.values())) for row in csv.DictReader(file)}
    day = date(2021, 5, 14)
    text = "code,base_price\n" + "".join(f"{code},{prices[0]}\n" for code, prices in real.items())
    made = plan(text, [issue(day, code=code) for code in real], day)
    assert [one.name for one in made.taken if tuple(map(Decimal, one.marker()[2:5])) != real[one.name]] == []
    assert len(made.taken) > 0.9 * len(real)
