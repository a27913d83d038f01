"""Agreement with real codes. The counts asserted here are the ones that docs/codes.md reports."""

import csv
from collections import Counter
from datetime import date
from decimal import Decimal

import pytest
from python_calamine import CalamineWorkbook

from flex_schemas import codes
from flex_schemas.codes import Family, explain


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t" if path.suffix == ".tsv" else ","))


def rebuild(row, reading):
    """The candidates for a row's own terms, taking from the reading only what no listing shows."""
    product = row["code"][7:]
    match reading.family:
        case Family.FUTURE:
            return codes.build_future(product, row["contract"])
        case Family.ROLLING_SPOT:
            return codes.build_rolling_spot(product)
        case Family.OPTION:
            return codes.build_option(product, row["kind"], row["contract"], row["strike"])
        case Family.FLEXIBLE_OPTION:
            settlement = "closing_price" if "XC_" in row["issue_name"] else "special_quotation"
            return codes.build_flexible(product, settlement, reading.serial, right=row["kind"])
        case Family.STOCK_OPTION:
            return codes.build_stock_option(row["underlying"], row["kind"], row["contract"])
        case Family.FLEXIBLE_STOCK_OPTION:
            return codes.build_flexible_stock_option(row["underlying"], row["kind"], reading.serial)


def agreement(table):
    """Check every term that a code holds, and count the rows by family and by what they do not hold."""
    counts = Counter()
    for row in table:
        on = date.fromisoformat(row["trade_date"])
        reading, *others = explain(row["code"], on).readings
        assert all(other.family is Family.BOND for other in others), row
        assert (reading.right or "future") == row["kind"], row
        assert not any("had ended" in note or "Well formed, but" in note for note in reading.notes), row
        missing = []
        if reading.contract is not None:
            assert str(reading.contract) == row["contract"], row
        elif row["contract"]:
            missing.append("contract")
        if reading.strikes:
            strike = Decimal(row["strike"])
            assert strike in reading.strikes, row
            assert explain(row["code"], on, strike * Decimal("1.02")).readings[0].strikes[0] == strike, row
        elif row["strike"]:
            missing.append("strike")
        if row["code"] not in rebuild(row, reading):
            missing.append("not rebuilt")
        counts[reading.family.value, *missing] += 1
    return counts


def test_futures_and_options(shared_data):
    assert agreement(rows(shared_data / "derivatives.tsv")) == {
        ("future",): 647,
        ("rolling_spot",): 1,
        ("option",): 4995,
        ("option", "contract", "not rebuilt"): 7,
        ("flexible_option", "contract", "strike"): 2,
    }


def test_underlyings_have_the_exchanges_names(shared_data):
    respelt = {"DJIA": "Dow Jones", "RNP": "Russell/Nomura Prime", "FY": "fiscal year", "°": ""}

    def letters(name):
        for theirs, ours in respelt.items():
            name = name.replace(theirs, ours)
        return "".join(filter(str.isalnum, name.casefold()))

    for code, name in {(r["code"][7:], r["underlying"]) for r in rows(shared_data / "derivatives.tsv")}:
        assert letters(name) in letters(codes.UNDERLYING_NAMES[code])


def test_stock_options(shared_data):
    table = rows(shared_data / "stock_options.tsv")
    assert all(explain(row["code"]).readings[0].underlying == row["underlying"] for row in table)
    assert agreement(table) == {
        ("stock_option", "strike"): 678,
        ("flexible_stock_option", "contract", "strike"): 84,
    }


@pytest.mark.parametrize(
    ("name", "count", "lettered"), [("data_j_2020-12-30.xls", 4088, 0), ("data_j_2025-04-30.xls", 4415, 208)]
)
def test_listed_stocks_as_the_workbook_holds_them(shared_data, name, count, lettered):
    heading, *table = CalamineWorkbook.from_path(shared_data / name).get_sheet_by_index(0).to_python()
    cells = [str(row[heading.index("コード")]) for row in table]
    readings = [explain(cell).readings[0] for cell in cells]
    for cell, reading in zip(cells, readings, strict=True):
        code = cell.removesuffix(".0")
        assert codes.normalise_stock_code(cell) == reading.short_code == code
        assert codes.describe_listed(code).share_class is reading.share_class
        assert code in codes.build_stock(code[:4], reading.share_class)
    assert len(readings) == count
    assert sum(reading.letter_ordinal is not None for reading in readings) == lettered


def test_isins_of_stocks(shared_data):
    table = rows(shared_data / "isins.csv")
    for row in table:
        assert codes.describe_listed(row["code"]).issuer_code == row["code"]
        assert codes.complete_isin(row["isin"][:11]) == row["isin"]
        (reading,) = explain(row["isin"]).readings
        assert (reading.attribute, reading.security_type) == ("3", "000")
    assert len(table) == 4041


def test_jgbs(shared_data):
    table = rows(shared_data / "jgbs.tsv")
    for row in table:
        (bond,) = explain(row["code"]).readings
        (isin,) = explain(row["isin"]).readings
        assert f"JGB {bond.tenor}-year #{bond.series}" == row["name"]
        assert codes.build_jgb(bond.series, tenor=bond.tenor) == (isin.bond_code,) == ("0" + row["code"],)
        assert explain(row["code"].lstrip("0")).readings[-1].code == row["code"]
        if row["first_issue_date"]:
            assert str(isin.first_issue) == row["first_issue_date"][:7]
            assert codes.build_jgb_isin(bond.series, bond.tenor, row["first_issue_date"]) == (row["isin"],)
    assert (len(table), sum(bool(row["first_issue_date"]) for row in table)) == (186, 174)
