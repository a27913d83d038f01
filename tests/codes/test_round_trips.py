"""For each family: every candidate built from some terms has a reading with those terms."""

import json
import string
from datetime import date, timedelta
from decimal import Decimal

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from stdnum import isin as stdnum_isin

from flex_schemas import codes
from flex_schemas.codes import BondKind, InvalidCode, Month, Right, ShareClass, explain

quick = settings(max_examples=40)

stocks = st.integers(1300, 9999).map(str) | st.integers(0, 33_629).map(codes.letter_code)
months = st.builds(Month, st.integers(2023, 2060), st.integers(1, 12))
rights = st.sampled_from(Right)
series_numbers = st.integers(1, 999)
two_digits = st.integers(1, 99)
tenors = st.sampled_from([2, 5, 10, 20, 30, 40])
symbols = st.sampled_from("いろはぬるをゐゑすんAMZ甲乙丙")
kinds = st.sampled_from([kind for kind in BondKind if kind is not BondKind.UNKNOWN])
other_issuers = st.integers(200, 798).map("{:04}".format)

NOT_MONTHLY = ("flexible", "rolling", "weekly", "mini options", "fiscal")
MONTHLY = [c for c, name in codes.UNDERLYING_NAMES.items() if not any(word in name for word in NOT_MONTHLY)]
STEPS = {"01": "0.25", "05": "25", "18": "125", "22": "250", "32": "2.5", "69": "25", "A0": "50"}


def holds(facts, value):
    return all(getattr(value, name, ...) == fact for name, fact in facts.items())


def check(candidates, family, on=None, near=None, meaning=None, **facts):
    assert len(set(candidates)) == len(candidates) > 0
    for code in candidates:
        readings = [r for r in explain(code, on, near).readings if r.family == family and holds(facts, r)]
        assert len(readings) == 1, code
        assert meaning is None or any(holds(meaning, m) for m in readings[0].meanings), code


def first_day(month):
    return date(month.year, month.month, 1)


@quick
@given(stocks, st.sampled_from([kind for kind in ShareClass if kind is not ShareClass.UNKNOWN]))
def test_stocks(issuer, share_class):
    check(codes.build_stock(issuer, share_class), "stock", issuer_code=issuer, share_class=share_class)


def test_every_letter_code_has_its_own_place():
    assert all(codes.letter_ordinal(codes.letter_code(n)) == n for n in range(33_630))


@quick
@given(stocks | other_issuers, kinds, series_numbers)
def test_bonds_by_series(issuer, kind, series):
    built = codes.build_bond(issuer, kind=kind, series=series)
    check(built, "bond", name_code=issuer, bond_kind=kind, meaning={"series": series})


@quick
@given(stocks, kinds, series_numbers)
def test_bonds_under_the_draft(issuer, kind, series):
    assume(kind not in (BondKind.ORDINARY, BondKind.DISCRETIONARY))
    (code,) = codes.build_bond(issuer, kind=kind, series=series, rules="2025_draft")
    check([code], "bond", bond_kind=kind, meaning={"series": series, "rules": ("2024", "2025_draft")})
    assert codes.describe_listed(code) == codes.ListedCode(None, kind, series, issuer)


@quick
@given(stocks, st.none() | two_digits, st.none() | st.integers(1990, 2040), st.none() | symbols)
def test_bonds_by_title(issuer, series, year, symbol):
    assume([series, year, symbol].count(None) in (1, 2))
    meaning = {"series": series, "year_digits": year and str(year)[2:], "symbol": symbol}
    check(codes.build_bond(issuer, series=series, year=year, symbol=symbol), "bond", meaning=meaning)


@quick
@given(stocks | st.sampled_from(["0100", "0128", "0130", "0799"]), kinds, st.integers(0, 9999))
def test_bonds_that_the_committee_numbers(issuer, kind, number):
    built = codes.build_numbered_bond(issuer, number, kind=kind)
    assert {int(code[1:5]) for code in built} == {number}
    check(built, "bond", name_code=issuer, bond_kind=kind, meaning={"form": "committee"})


@quick
@given(other_issuers, st.sampled_from(codes.DebentureKind), st.integers(1, 3), series_numbers)
def test_debentures(issuer, kind, tenor, series):
    tenor = {"discount": 1, "boshu": 5, "uridashi": 5}.get(kind, tenor)
    built = codes.build_debenture(issuer, kind, series, tenor=tenor)
    check(built, "bond", meaning={"debenture": kind, "tenor": tenor, "series": series})


@quick
@given(other_issuers, st.sampled_from([10, 13, 17, 20, 27, 30, 34, 50, 57, 60]), two_digits)
def test_foreign_bonds(issuer, kind, series):
    built = codes.build_foreign_bond(issuer, kind, series=series)
    check(built, "bond", meaning={"foreign_type": kind, "series": series})


@quick
@given(tenors, series_numbers, st.none() | st.integers(1, 9), months)
def test_jgbs(tenor, series, tranche, month):
    form = "tranche" if tranche else "series"
    built = codes.build_jgb(series, tenor=tenor, tranche=tranche)
    check(built, "jgb", form=form, tenor=tenor, series=series, tranche=tranche)
    check(
        codes.build_principal_strip(series, tenor), "jgb", form="principal_strip", tenor=tenor, series=series
    )
    check(codes.build_jgb(series + 1000, product="bill"), "jgb", product="bill", series=series + 1000)
    check(
        codes.build_jgb(series, product="inflation_indexed"),
        "jgb",
        product="inflation_indexed",
        series=series,
    )
    check(codes.build_when_issued(10, month.month), "jgb", form="when_issued", tenor=10, month=month.month)
    strip = codes.build_coupon_strip(month, "0090")
    check(strip, "jgb", form="coupon_strip", month=month.month, year_digits=str(month.year)[2:])


@pytest.mark.parametrize("number", ["0101", "0103", "0105", "0107", "0109", "0201", "0203", "0205"])
def test_baskets(number):
    (reading,) = explain(f"{number}0099").readings
    assert codes.build_basket(reversed(reading.components)) == (f"0{number}0099",)


@quick
@given((st.integers(0, 99) | st.integers(500, 999)).map("{:04}".format))
def test_covered_warrants(product):
    built = codes.build_covered_warrant(product)
    assert len(built) == (9 if product < "0100" else 10)
    check(built, "covered_warrant", product_code=product)


@quick
@given(st.sampled_from([*MONTHLY, "ZZ"]), months, st.integers(0, 96), st.integers(1, 4))
def test_futures_and_spreads(underlying, month, ahead, rank):
    on, terms = first_day(month + -ahead), {"underlying": underlying, "contract": month}
    check(codes.build_future(underlying, month), "future", on, **terms)
    check(codes.build_spread(underlying, month, far_rank=rank), "spread", on, far_rank=rank, **terms)


@pytest.mark.parametrize(("underlying", "name"), codes.UNDERLYING_NAMES.items())
def test_every_underlying_builds_by_name(underlying, name):
    if "flexible" in name:
        built = codes.build_flexible(name, "closing_price", 1, right="put" if "options" in name else None)
    elif "rolling" in name:
        built = codes.build_rolling_spot(name)
    elif "options" in name:
        built = codes.build_option(name, "put", "2026-04-01" if "Wednesday" in name else "2026-04-03", 30000)
    else:
        built = codes.build_future(name, "2026-04-03" if "weekly" in name else "2026-04")
    assert {explain(code).readings[0].underlying for code in built} == {underlying}


@quick
@given(st.sampled_from(sorted(STEPS)), rights, months, st.integers(0, 12), st.integers(1, 2000))
def test_options(underlying, right, month, ahead, steps):
    strike, on = steps * Decimal(STEPS[underlying]), first_day(month + -ahead)
    built = codes.build_option(underlying, right, month, strike)
    assert len(built) == 12
    for slot, code in enumerate(built):
        check([code], "option", on, strike, right=right, contract=month, strikes=(strike,), slot=slot)


@settings(max_examples=150)
@given(st.sampled_from(["20", "26", "27"]), rights, st.integers(2015, 2045), st.integers(-3, 50))
def test_weekly_options(underlying, right, year, week):
    day = date(year, 1, 1) + timedelta(weeks=week)
    day += timedelta(((2 if underlying == "27" else 4) - day.weekday()) % 7)
    assume(underlying != "20" or not 8 <= day.day <= 14)
    built = codes.build_option(underlying, right, day, 38125)
    check(built, "option", day - timedelta(20), underlying=underlying, right=right, contract=day)


@quick
@given(st.integers(0, 4), st.sampled_from(codes.Settlement), st.integers(1, 99_999), rights)
def test_flexible_contracts(index, settlement, serial, right):
    terms = {"settlement": settlement, "serial": serial}
    check(codes.build_flexible(f"4{index}", **terms), "flexible_future", right=None, **terms)
    check(codes.build_flexible(f"5{index}", right=right, **terms), "flexible_option", right=right, **terms)


@quick
@given(stocks, rights, months, st.integers(0, 23), two_digits)
def test_stock_options(stock, right, month, ahead, serial):
    terms = {"underlying": stock, "right": right, "serial": serial}
    built = codes.build_stock_option(stock, right, month, serial=serial)
    check(built, "stock_option", first_day(month + -ahead), contract=month, **terms)
    check(codes.build_flexible_stock_option(stock, right, serial), "flexible_stock_option", **terms)


@quick
@given(tenors, series_numbers, st.builds(Month, st.integers(2002, 2033), st.integers(1, 12)))
def test_jgb_isins(tenor, series, month):
    (bond_code,) = codes.build_jgb(series, tenor=tenor)
    check(codes.build_jgb_isin(series, tenor, month), "isin", bond_code=bond_code, first_issue=month)


@given(
    st.sampled_from(["JP", "US", "KY"]),
    st.text(string.digits + string.ascii_uppercase, min_size=9, max_size=9),
)
def test_check_digits_agree_with_stdnum(country, number):
    isin = codes.complete_isin(country + number)
    check([isin], "isin", country=country)
    for digit in string.digits:
        assert (codes.isin_problem(isin[:11] + digit) is None) == stdnum_isin.is_valid(isin[:11] + digit)


near_misses = st.tuples(
    st.sampled_from(["7203", "05001", "01700067", "161090018", "141336726", "770015801", "221017203"]),
    st.lists(st.tuples(st.integers(0, 8), st.sampled_from("0123456789AB_"))),
).map(lambda case: "".join(dict(case[1]).get(index, c) for index, c in enumerate(case[0])))


@settings(max_examples=400)
@given(
    near_misses | st.text("01279AJPa７.,' \n\x00①ß", max_size=12),
    st.none() | st.dates(date(1990, 1, 1), date(2100, 1, 1)),
)
def test_any_text_is_wholly_explained_or_refused_with_a_cause(text, on):
    try:
        explanation = explain(text, on)
    except InvalidCode as error:
        cause, position, code = error.cause, error.position, error.code
    else:
        assert json.loads(json.dumps(explanation.to_json()))["readings"]
        assert all("".join(part.text for part in r.parts) == r.code for r in explanation.readings)
        return
    assert cause
    assert position is None or 1 <= position <= len(code) + 1
