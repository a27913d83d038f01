import csv
from datetime import date
from decimal import Decimal as D

import pytest

from flex_schemas.errors import FlexError
from flex_schemas.market import (
    Calendar,
    daily_limits,
    limit_width,
    new_listing_limits,
    tick_ladder,
    tick_size,
    tick_table,
    widening_factor,
)


@pytest.mark.parametrize(
    ("base", "table", "lower", "upper"),
    [
        ("2933", 1, "2433", "3435"),
        ("850.1", 3, "700.1", "1000.5"),
        ("17", 1, "1", "47"),
        ("99", 1, "69", "129"),
        ("100", 1, "50", "150"),
        ("9999", 4, "8499", "11500"),
        ("50000000", 1, "40000000", "60000000"),
    ],
)
def test_limits(base, table, lower, upper):
    assert daily_limits(D(base), table) == (D(lower), D(upper))


def test_a_width_changes_at_its_bound_and_a_tick_above_it():
    assert [limit_width(D(price)) for price in ("2999.5", "3000")] == [500, 700]
    assert [tick_size(1, D(price)) for price in ("3000", "3001")] == [1, 5]


def test_one_side_widens_by_the_factor_of_the_day():
    assert [widening_factor(date(2020, 8, day)) for day in (2, 3)] == [2, 4]
    assert daily_limits(D(2933), 1, upper_factor=4) == (2433, 4935)
    assert daily_limits(D(200), 1, lower_factor=4) == (1, 280)


def test_a_new_listing_takes_a_quarter_to_four_times_its_centre_price():
    assert new_listing_limits(D(2000), 1) == (500, 8000)
    assert new_listing_limits(D(1502), 1) == (376, 6000)


def test_a_ladder_is_known_only_for_some_tables_and_days():
    assert tick_ladder(3, date(2021, 5, 14))[0] == (1000, D("0.1"))
    assert tick_ladder(4, date(2025, 5, 7))[-1] == (None, 10000)
    unknown = [(None, 2021), (2, 2021), (4, 2024), (3, 2014), (1, 2028)]
    assert [tick_ladder(table, date(year, 6, 1)) for table, year in unknown] == [None] * 5
    with pytest.raises(FlexError, match="tick table 2"):
        tick_size(2, D(100))


@pytest.mark.parametrize(
    ("day", "issue", "table"),
    [
        ("2021-05-14", {"topix_100": True}, 3),
        ("2023-06-02", {"mid_400": True}, 1),
        ("2023-06-05", {"mid_400": True}, 3),
        ("2021-11-26", {"etf": True}, 1),
        ("2021-11-29", {"etf": True}, 3),
        ("2022-01-04", {"etf": True, "trading_unit": 1, "close": D(5000)}, 1),
        ("2022-01-04", {"etf": True, "trading_unit": 1, "close": D(6000), "previous": 1}, 1),
        ("2022-01-04", {"etf": True, "trading_unit": 1, "close": D(7000), "previous": 1}, 3),
        ("2025-05-07", {"etf": True, "trading_unit": 1}, 4),
        ("2025-05-07", {}, 1),
    ],
)
def test_who_has_which_table(day, issue, table):
    assert tick_table(date.fromisoformat(day), **issue) == table


def test_real_limits(shared_data):
    with (shared_data / "limits_2021-05-14.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) > 1800
    for row in rows:
        limits = D(row["lower_limit"]), D(row["upper_limit"])
        assert limits in [daily_limits(D(row["base_price"]), table) for table in (1, 3)], row


def test_business_days():
    calendar = Calendar()
    assert calendar.next_business_day(date(2021, 4, 30)) == date(2021, 5, 6)
    assert calendar.next_business_day(date(2020, 12, 30)) == date(2021, 1, 4)
    assert calendar.previous_business_day(date(2025, 1, 6)) == date(2024, 12, 30)
    assert calendar.is_business_day(date(2020, 10, 1))
    with pytest.raises(FlexError, match="edge of the calendar"):
        calendar.next_business_day(date.max)


def test_an_operator_overrides_the_calendar():
    calendar = Calendar(closed=[date(2021, 5, 14)], open=[date(2021, 5, 15)])
    assert calendar.next_business_day(date(2021, 5, 13)) == date(2021, 5, 15)
