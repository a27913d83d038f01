"""What particular codes say, what they cannot say, and why others are refused."""

import subprocess
import sys
from datetime import date
from decimal import Decimal

import pytest

from flex_schemas import codes
from flex_schemas.codes import InvalidCode, InvalidTerms, ListedCode, Month, explain

ON = date(2026, 6, 1)


def first(code, on=ON, near=None):
    return explain(code, on, near).readings[0]


@pytest.mark.parametrize(
    ("code", "spellings"),
    [
        ("130A", ["130A", "130a", "130A0", "１３０ａ", "130a.t", "130 A"]),
        ("7203", ["7203.0", "72030", "７２０３", "7203.T", " 7203\u3000", "\ufeff7203", "'7203", '="7203"']),
        ("7203", ["7,203", "7203 JT Equity", "7203:JP", "72030.0", "７２０３．Ｔ"]),
        ("25935", ["25935", "25935.0", "25935.T"]),
    ],
)
def test_stock_codes_as_typed(code, spellings):
    assert {codes.normalise_stock_code(text) for text in spellings} == {code}
    assert {first(text).short_code for text in spellings} == {code}


@pytest.mark.parametrize(
    ("code", "listed"),
    [
        ("130A", ListedCode("common", None, None, "130A")),
        ("72031", ListedCode("new_stock", None, None, "7203")),
        ("72032", ListedCode("second_new_stock", None, None, "7203")),
        ("94346", ListedCode("class_stock", None, None, "9434")),
        ("72039", ListedCode("subscription_warrant", None, None, "7203")),
        ("90012130A", ListedCode(None, "convertible", 12, "130A")),
        ("990127203", ListedCode(None, "convertible", 12, "7203")),
        ("890037203", ListedCode(None, "exchangeable", 3, "7203")),
        ("400017203", ListedCode(None, "subscription_warrant", 1, "7203")),
        ("901037203", ListedCode(None, "convertible", 103, "7203")),
        ("891037203", ListedCode(None, "exchangeable", 103, "7203")),
        ("951037203", ListedCode(None, "convertible", None, "7203")),  # or A no. 3
        ("551007203", ListedCode(None, "bond_with_warrant", None, "7203")),  # or A
        ("424017203", ListedCode(None, "subscription_warrant", None, "7203")),  # or 2024's no. 1
        ("999037203", ListedCode(None, "convertible", None, "7203")),  # or 1999's no. 3
        ("851037203", ListedCode(None, "exchangeable", None, "7203")),
        ("01027203", ListedCode(None, "ordinary", None, "7203")),
        ("003820067", ListedCode(None, "ordinary", None, None)),
    ],
)
def test_listed_codes(code, listed):
    assert codes.describe_listed(code) == listed


@pytest.mark.parametrize(
    ("code", "position"),
    [("130a", 4), ("７２０３", 1), ("7203 ", 5), ("0720", 1), ("161090018", 1), ("9+0017203", 2), ("", None)],
)
def test_listed_codes_are_not_tidied(code, position):
    with pytest.raises(InvalidCode) as caught:
        codes.describe_listed(code)
    assert caught.value.position == position


@pytest.mark.parametrize(
    ("text", "position", "cause"),
    [
        ("130B", 4, "never use the letter B"),
        ("13A0", 3, "has a digit here"),
        ("7203T", 5, "reserved code is a digit"),
        ("7203.5", 5, "'.' is not a digit"),
        ("7203①", 5, "'①' is not a digit"),
        ("٧٢٠٣", 1, "is not a digit"),
        ("01001", 2, "0000 to 0099 or 0500 to 0999"),
        ("00010", 5, "1 to 9"),
        ("0A017203", 2, "series field takes only digits"),
        ("00130037", 1, "issue month, 01 to 12"),
        ("000000067", 2, "series from 0001"),
        ("401010099", 1, "no reserved code is defined"),
        ("90001720B", 9, "never use the letter B"),
        ("101090018", 2, "type is 1 to 9"),
        ("16A090018", 3, "year takes only digits"),
        ("161130018", 4, "future's month is 01 to 12"),
        ("161000018", 4, "count from 01"),
        ("161090518", 6, "spread 01 to 04"),
        ("131730018", 4, "option's month is 01 to 72"),
        ("131390020", 4, "from 40 to 80"),
        ("1610500BE", 4, "month 04"),
        ("1699901A2", 6, "rolling spot has 00"),
        ("1610900A2", 8, "no contract month"),
        ("131090050", 8, "start with 7, 8 or 9"),
        ("249017203", 2, "01 to 48 or 51 to 98"),
        ("JP3633400002", 12, "check digit is 2, but the rest gives 1"),
        ("JP363340000", 12, "one is missing"),
        ("1P3633400001", 1, "country code"),
        ("1.41E+08", None, "spreadsheet has rounded"),
        ("7203 130", None, "no code has 7 characters"),
        ("501", None, "If leading zeros were lost, it is 00501"),
        (" ", None, "empty"),
    ],
)
def test_an_invalid_code_names_its_position_and_cause(text, position, cause):
    with pytest.raises(InvalidCode, match=cause) as caught:
        explain(text, ON)
    assert caught.value.position == position


def test_the_order_of_letter_codes():
    places = {
        0: "130A",
        869: "999A",
        870: "130C",
        16_529: "999Y",
        16_530: "1A00",
        17_430: "1C00",
        33_629: "9Y99",
    }
    assert {place: codes.letter_code(place) for place in places} == places
    assert [codes.letter_ordinal(code) for code in ("7203", "129Y", "9A7A")] == [None] * 3
    assert codes.build_stock("2593", "class_stock") == ("25935", "25936", "25937", "25938", "25933", "25934")


@pytest.mark.parametrize(
    ("text", "families"),
    [
        ("7203", ["stock"]),
        ("910001350", ["flexible_option", "bond"]),
        ("770015801", ["flexible_stock_option", "bond"]),
        ("890011350", ["bond"]),
        ("20054", ["stock", "jgb"]),
        ("20054.T", ["stock"]),
        ("3800067.0", ["jgb"]),
        ("91700067", ["jgb", "jgb"]),
        ("1010099", ["jgb_basket"]),
        ("us78463v1070", ["isin"]),
    ],
)
def test_every_reading_is_given(text, families):
    assert [reading.family for reading in explain(text).readings] == families


def test_lost_zeros_and_dropped_spaces_are_mentioned():
    assert "05001: covered warrant" in explain("5001").notes[0]
    assert "lost its leading zeros" in first("3800067").notes[0]
    assert "two codes" in explain("7203 6758").notes[0]
    assert explain("5001.T").notes == explain("130A").notes == ()


@pytest.mark.parametrize(
    ("code", "on", "contract", "ended"),
    [
        ("161090018", date(2016, 9, 30), Month(2016, 9), False),
        ("161090018", date(2018, 1, 1), Month(2026, 9), False),
        ("161090018", date(2026, 10, 1), Month(2026, 9), True),
        ("161120017", date(2027, 3, 31), Month(2026, 12), False),
        ("221017203", date(2022, 8, 1), Month(2022, 9), False),
        ("221017203", date(2026, 10, 1), Month(2026, 9), True),
        ("161090018", None, None, False),
        ("221017203", None, None, False),
    ],
)
def test_the_reference_date_settles_the_year(code, on, contract, ended):
    reading = first(code, on)
    assert (reading.contract, "had ended" in reading.notes[0]) == (contract, ended)


def test_strikes_are_candidates():
    assert first("131090018").strikes == tuple(range(10_000, 150_001, 10_000))
    assert first("131090018", near=Decimal(38_000)).strikes == (40_000, 30_000)
    assert first("131090018", near=Decimal(5)).strikes == (10_000,)
    assert first("131090018", near=Decimal(301_000)).strikes == (300_000, 310_000)
    assert first("141124232", near=Decimal(640)).to_json()["strikes"] == ["642.5", "542.5"]


@pytest.mark.parametrize(
    ("code", "on", "why"),
    [
        ("131090418", ON, "none has these digits"),
        ("1310900ZZ", ON, "No strike rule"),
        ("116068001", date(2021, 4, 1), "no longer published"),
    ],
)
def test_no_strike_is_made_up(code, on, why):
    reading = first(code, on)
    assert reading.strikes == ()
    assert why in " ".join(reading.notes)


def test_slots_follow_real_listings():
    real = "131090018 181090018 131210018 181210018 131330018 181330018 131450018 181450018 131570018"
    assert codes.build_option("Nikkei 225", "put", "2026-09", "30,000")[:9] == tuple(real.split())


def test_weeks():
    assert first("141336726").contract == date(2026, 8, 14)
    assert first("141020027", date(2026, 1, 5)).contract == date(2026, 1, 7)
    assert first("131540026").contract is None
    in_2027 = explain("132010026", date(2026, 12, 1)).readings
    assert [(r.contract, r.evidence) for r in in_2027] == [
        (date(2027, 1, 8), "inferred"),
        (date(2027, 1, 1), "inferred"),
    ]
    assert codes.build_future("BA", "2027-01-08") == ("1620100BA", "1620200BA")


def test_an_unknown_underlying_is_a_reading_with_no_name():
    monthly, weekly = first("1610900ZZ"), first("1613300ZZ")
    assert (monthly.underlying, monthly.underlying_name, monthly.evidence) == ("ZZ", None, "inferred")
    assert weekly.contract is None


def test_a_spreads_later_leg_needs_a_known_cycle():
    assert first("1610802A0").far_contract == Month(2026, 12)
    assert first("161080219").far_contract is None


def test_a_bonds_meanings_name_their_rules():
    meanings = first("51037203").meanings
    assert any((m.symbol, m.series) == ("A", 3) for m in meanings)
    assert [m.form for m in meanings if "2025_draft" in m.rules] == ["committee"]


def test_bonds_built_from_titles():
    assert codes.build_bond("7203", symbol="ロ") == codes.build_bond("7203", symbol="ろ") == ("002007203",)
    assert codes.build_bond("7203", symbol="ん") == ("048007203",)
    assert codes.build_bond("7203", symbol="a", series=3) == ("051037203", "003517203")
    assert codes.build_bond("7203", kind="convertible", series=3) == ("900037203", "990037203")
    assert codes.build_foreign_bond("0600", "usd", series=4) == ("050040600",)


def test_a_jgbs_isin_gives_its_bond_code():
    reading = first("JP1201441D44")
    assert (reading.bond_code, reading.first_issue) == ("001440069", Month(2013, 4))
    assert first(codes.build_jgb_isin(381, 10, "2026-01")[0]).evidence == "inferred"


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: codes.build_stock("130B"), "letter B"),
        (lambda: codes.build_stock("7203", "UNKNOWN"), "must be one of common"),
        (lambda: codes.build_bond("7203", series=1, rules="2025_draft"), "committee numbers"),
        (lambda: codes.build_bond("7203", series=100, symbol="A"), "only two digits"),
        (lambda: codes.build_bond("0067", series=1), "government debt"),
        (lambda: codes.build_foreign_bond("7203", 50, series=1), "name code of its own"),
        (lambda: codes.build_jgb(1, tenor=7), "need a tenor of 2, 4, 5"),
        (lambda: codes.build_coupon_strip("2004-09", "0067"), "not a coupon strip's"),
        (lambda: codes.build_basket(["coupon"]), "no basket holds"),
        (lambda: codes.build_covered_warrant("0001", sequence=0), "from 1 to 9"),
        (lambda: codes.build_future("Nikkei", "2026-09"), "18 for Nikkei 225"),
        (lambda: codes.build_future("18", "2026-13"), "month must be from 1 to 12"),
        (lambda: codes.build_future("18", "2026-09-11"), "named by month"),
        (lambda: codes.build_spread("18", "2026-09", far_contract="2026-10"), "one of 2026-12, 2027-03"),
        (lambda: codes.build_option("18", "put", "2026-09", 30_010), "multiples of 125"),
        (lambda: codes.build_option("18", "put", "2026-09", "NaN"), "positive price"),
        (lambda: codes.build_option("26", "put", "2026-09-03", 30_000), "named by a Friday"),
        (lambda: codes.build_option("20", "put", "2026-01-09", 30_000), "second Friday"),
        (lambda: codes.build_option("01", "put", "2020-09", 150), "no longer published"),
        (lambda: codes.build_flexible("50", "closing_price", 1), "need a right"),
    ],
)
def test_terms_that_no_code_holds(build, cause):
    with pytest.raises(InvalidTerms, match=cause):
        build()


def test_importing_needs_no_other_library():
    script = (
        "import sys; m = sys.modules; old = set(m); from flex_schemas.codes import *; print(*set(m) - old)"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert {name.split(".")[0] for name in loaded.split()} - sys.stdlib_module_names == {"flex_schemas"}


def test_a_flexible_contract_on_an_unknown_underlying_is_read_and_built():
    bond, future, option = codes.explain("710000146").readings
    assert (bond.family, future.family, option.family) == ("bond", "flexible_future", "flexible_option")
    assert (option.right, option.serial, option.underlying, option.underlying_name) == ("put", 1, "46", None)
    assert (future.right, future.evidence, option.evidence) == (None, "inferred", "inferred")
    for right in (None, "put"):
        assert "710000146" in codes.build_flexible("46", "special_quotation", 1, right=right)
    assert [reading.family for reading in codes.explain("710000118").readings] == ["bond"]
