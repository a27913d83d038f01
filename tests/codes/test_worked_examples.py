"""The committee's worked examples, read and built. An example of one field is set in a whole code."""

import csv
import json
from collections import Counter
from datetime import date
from decimal import Decimal

import pytest

from flex_schemas import codes
from flex_schemas.codes import InvalidTerms, Month, SeriesForm, explain

IN_2026 = date(2026, 1, 1)


def only(code, on=None):
    (reading,) = explain(code, on).readings
    return reading


def listed_in(month):
    return date.fromisoformat(month + "-01")


def means(code, **facts):
    return any(facts.items() <= meaning._asdict().items() for meaning in only(code).meanings)


def futures_spread(code, underlying, near, far, far_rank, **_):
    reading = only(code, listed_in(near))
    assert (reading.underlying, str(reading.contract)) == (underlying, near)
    assert (reading.far_rank, str(reading.far_contract)) == (far_rank, far)
    assert codes.build_spread(underlying, near, far_contract=far) == (code,)


def futures(code, underlying, contract, **_):
    reading = only(code, listed_in(contract))
    assert (reading.family, reading.underlying, str(reading.contract)) == ("future", underlying, contract)
    assert codes.build_future(underlying, contract) == (code,)


def option(code, underlying, name, right, basis, contract, strike):
    reading = only(code, listed_in(contract))
    assert (reading.underlying_name, reading.right, reading.basis) == (name, right, basis)
    assert str(reading.contract) == contract
    assert Decimal(strike) in reading.strikes
    assert codes.build_option(underlying, right, contract, strike)[0] == code


def field_year(digit, year):
    code = f"16{digit}030018"
    assert only(code, date(year, 1, 1)).contract == Month(year, 3)
    assert codes.build_future("18", Month(year, 3)) == (code,)


def field_month(digits, month, shift):
    code = f"131{digits}0018"
    reading = only(code, IN_2026)
    assert (reading.contract, reading.slot) == (Month(2026, month), 2 * shift)
    assert codes.build_option("18", "put", Month(2026, month), 30000, slot=2 * shift) == (code,)


def field_weekly(digits, month, friday_of_month):
    code, friday = f"131{digits}0020", date(2026, month, 2 + 7 * (friday_of_month - 1))
    assert only(code, IN_2026).contract == friday
    assert codes.build_option("20", "put", friday, 30000, slot=0) == (code,)


def field_rolling_spot(digits, **_):
    assert only(f"16{digits}00A2").family == "rolling_spot"
    assert codes.build_rolling_spot("A2") == (f"16{digits}00A2",)


def field_strike(digits, underlying, strike, **_):
    (code,) = codes.build_option(underlying, "call", "2026-06", strike, slot=0)
    assert code[5:7] == digits
    assert Decimal(strike) in only(code, IN_2026).strikes


def field_spread_leg(digits, far_rank):
    assert only(f"16103{digits}18").far_rank == far_rank
    assert codes.build_spread("18", "2026-03", far_rank=far_rank) == (f"16103{digits}18",)


def jgb(code, tenor, series, tranche=None, **_):
    reading = only(code)
    assert (reading.tenor, reading.series, reading.tranche) == (tenor, series, tranche)
    assert codes.build_jgb(series, tenor=tenor, tranche=tranche) == ("0" + code,)


def bank_debenture(code, issuer, name_code, tenor, series, offering, **_):
    assert issuer in only(code).summary
    assert means(code, debenture=offering, tenor=tenor, series=series)
    assert codes.build_debenture(name_code, offering, series) == ("0" + code,)


def field_coupon_strip(digits, payment):
    (code,) = codes.build_coupon_strip(payment, "0090")
    assert code[1:5] == digits
    (strip,) = [reading for reading in explain(code).readings if reading.form == "coupon_strip"]
    assert f"20{strip.year_digits}-{strip.month:02}" == payment


def jgb_when_issued(code, tenor, issue_month):
    reading = only(code)
    assert (reading.form, reading.tenor, reading.month) == ("when_issued", tenor, issue_month)
    assert codes.build_when_issued(tenor, issue_month) == ("0" + code,)


def field_debenture_tenor(digit, years):
    assert means(f"0{digit}0070900", debenture="interest_bearing", tenor=years, series=7)
    assert codes.build_debenture("0900", "interest_bearing", 7, tenor=years) == (f"0{digit}0070900",)


def field_series(digits, series):
    assert means(f"0{digits:0>4}7203", form=SeriesForm.SERIES, series=series)
    assert codes.build_bond("7203", series=series) == (f"0{digits:0>4}7203",)


def field_issue_year(digits, year):
    assert means(f"000{digits}7203", form=SeriesForm.YEAR, year_digits=str(year)[2:])
    assert codes.build_bond("7203", year=year) == (f"000{digits}7203",)


def field_symbol(digits, symbol):
    assert means(f"0{digits}007203", form=SeriesForm.SYMBOL, symbol=symbol)
    assert codes.build_bond("7203", symbol=symbol) == (f"0{digits}007203",)


def chosen_by_the_committee(code, family):
    reading = only(code)
    assert reading.issuer_class == {"local_bond": "local_government"}.get(family, family)
    assert means(code, form=SeriesForm.COMMITTEE)
    if reading.name_code != "0100":
        assert len(reading.meanings) == 1
        with pytest.raises(InvalidTerms, match="committee"):
            codes.build_bond(reading.name_code, series=1)


def test_every_example(shared_data):
    with (shared_data / "code_examples.tsv").open(encoding="utf-8", newline="") as file:
        table = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    for row in table:
        if row["check"] == "ok":
            globals()[row["family"].replace(":", "_")](row["code"], **json.loads(row["facts"]))
        else:
            chosen_by_the_committee(row["code"], row["family"])
    assert Counter(row["check"] for row in table) == {"ok": 64, "not_derivable": 10}
