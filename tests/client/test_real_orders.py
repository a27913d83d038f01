"""Real days, from datagrams to `check_order`, against a model that shares nothing with the product."""

import csv
from datetime import date
from decimal import Decimal
from itertools import takewhile

import pytest
from msgspec.structs import replace
from python_calamine import CalamineWorkbook

from flex_simulator import simulate
from flexbus import Client
from tests.client.support import playing
from tests.support import tape
from tests.support.core import run_datagrams

pytestmark = pytest.mark.kafka

# The model counts in tenths of a yen, and knows prices up to 300,000 yen.
WIDTH_BELOW = (
    "100:30 200:50 500:80 700:100 1000:150 1500:300 2000:400 3000:500 5000:700 7000:1000 10000:1500 "
)
WIDTH_BELOW += "15000:3000 20000:4000 30000:5000 50000:7000 70000:10000 100000:15000"
TICK_UP_TO = {
    1: "3000:1 5000:5 30000:10 50000:50 300000:100",
    3: "1000:0.1 3000:0.5 10000:1 30000:5 100000:10 300000:50",
    4: "10000:1 30000:5 100000:10 300000:50",
}


def tenths(text):
    return int(Decimal(text) * 10)


def steps(text):
    return [tuple(map(tenths, step.split(":"))) for step in text.split()]


WIDTHS, TICKS = steps(WIDTH_BELOW), {table: steps(text) for table, text in TICK_UP_TO.items()}


def tick(table, price):
    return next(size for bound, size in TICKS[table] if price <= bound)


def limits(table, base):
    width = next(size for bound, size in WIDTHS if base < bound)
    upper = base + width
    return max(base - width, 10), upper + -upper % tick(table, upper)


def assert_as_the_model(client, day, code, table, lower, upper, exchange="XTKS"):
    """At each limit, one tick and half a tick to either side of it, and around every bound between."""
    prices = set()
    for edge in (lower, upper, *(bound for bound, _ in TICKS[table] if lower < bound < upper)):
        below, above = Decimal(tick(table, edge)), Decimal(tick(table, edge + 1))
        prices |= {edge - below, edge - below / 2, Decimal(edge), edge + above / 2, edge + above}
    for price in prices:
        wanted = ["above_limit"] * (price > upper) + ["below_limit"] * (price < lower)
        wanted += ["off_tick"] * bool(price % tick(table, price))
        unit = client.issue(code, exchange=exchange, day=day).trading_unit
        check = client.check_order(code, side="buy", quantity=unit, price=price / 10, exchange=exchange)
        assert [reason.kind for reason in check.reasons] == wanted, (code, price / 10)


def rows_of(path, **options):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file, **options))


def publish(send, run, day, feed):
    """The run's records for the day, and its verdict as a status of that day."""
    (verdict,) = (one for one in run.findings.verdicts if one.business_day == day)
    issues = [replace(issue, feed=feed) for issue in run.issues.values() if issue.business_day == day]
    status = playing(feed=feed, ended=True)
    send(*issues, replace(status, as_of=verdict.since, business_day=day, verdicts=(verdict,)))


def test_every_issue_of_2021_05_14(shared_data, tmp_path, kafka_settings, send):
    day, prices = date(2021, 5, 14), shared_data / "prices_2021-05-14.csv"
    bases = {row["code"]: tenths(row["base_price"]) for row in rows_of(prices)}
    headings, *listed = (
        CalamineWorkbook.from_path(shared_data / "data_j_2020-12-30.xls").get_sheet_by_index(0).to_python()
    )
    code, size = headings.index("コード"), headings.index("規模コード")
    topix_100 = {str(int(row[code])): int(row[size]) for row in listed if row[size] in (1, 2)}
    tables = {code: 3 if code in topix_100 else 1 for code in bases}

    real = rows_of(shared_data / "limits_2021-05-14.csv")
    assert (len(bases), len(topix_100)) == (3711, 99)
    assert len(real) > 1800
    for row in real:
        model = limits(tables[row["code"]], bases[row["code"]])
        assert model == (tenths(row["lower_limit"]), tenths(row["upper_limit"])), row

    issues = tmp_path / "issues.csv"
    issues.write_text("code,name,size\n" + "".join(f"{c},N{c},{topix_100.get(c, '-')}\n" for c in bases))
    morning = simulate(issues=issues, prices=prices, date=day).datagrams()
    run = run_datagrams(takewhile(lambda one: one.time_ns < tape.ns(day, "09:00"), morning))
    assert run.kinds == []
    publish(send, run, day, "prod")
    with Client("prod", kafka=kafka_settings, allow=("simulated", "capture")) as client:
        for code, base in bases.items():
            assert_as_the_model(client, day, code, tables[code], *limits(tables[code], base))


def test_published_widened_limits_raise_nothing_and_are_kept_to(shared_data, kafka_settings, send):
    rows = rows_of(shared_data / "widened_limits.tsv", delimiter="\t")
    assert len(rows) == 33
    subjects = {"stock": b"1  0111", "etf": b"1  0115", "nagoya_ipo": b"3  0112"}
    for number, row in enumerate(rows):
        day, code, listing = date.fromisoformat(row["day"]), row["code"], row["kind"] == "nagoya_ipo"
        prices = b"".join(b"3%14d+" % (tenths(row[name]) * 1000) for name in ("base", "upper", "lower"))
        terms = b"%d%02d0    " % (2 if listing else 1, int(row["table_inferred"]))
        price = b"BP  " + f"{day:%Y%m%d}".encode() + prices + terms
        wire, about = (
            tape.Tape().open(day, until="07:45", end=False),
            subjects[row["kind"]] + b"%11s " % code.encode(),
        )
        for clock, bracket, tag in (("07:38", 902, tape.ii(code, day, 1)), ("07:40", 906, price)):
            when = tape.ns(day, clock)
            wire.add(when, bracket, tape.lc(b"1")).add(when + 10**7, 400, tag, about)
            wire.add(when + 10**8, bracket, tape.lc(b"2"))
        run = tape.run(wire)
        assert run.kinds == [], row
        publish(send, run, day, f"row{number}")
        with Client(f"row{number}", kafka=kafka_settings, allow=("simulated", "capture")) as client:
            bounds = tenths(row["lower"]), tenths(row["upper"])
            assert_as_the_model(
                client, day, code, int(row["table_inferred"]), *bounds, "XNGO" if listing else "XTKS"
            )
