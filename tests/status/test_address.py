"""What the page names, in its address and its choosers, is what it shows."""

from datetime import datetime, time, timedelta
from urllib.parse import parse_qsl, urlsplit

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from flex_schemas.jst import JST
from flex_schemas.records import (
    Acknowledgement,
    AnomalyKind,
    AnomalyStatus,
    ChangeKind,
    Completeness,
    Doubt,
    DoubtReason,
    Exchange,
    FieldChange,
    IssueChange,
    Mode,
    NameSign,
    OperatorMark,
    Quality,
    Source,
    Verdict,
)
from flex_streams.settings import KafkaSettings
from tests.status.published import anomaly, complete, issue, publish
from tests.status.support import DAY, assert_nothing_injected, choose, serving
from tests.support.kafka import fresh_prefix

pytestmark = [pytest.mark.kafka, pytest.mark.browser]

BEFORE, EVE, NEXT = DAY - timedelta(4), DAY - timedelta(1), DAY + timedelta(1)
EVENING = datetime.combine(DAY, time(18), JST)
VERDICTS = {"a": "Complete", "b": "Pending", "prod": "Damaged"}
NAMES = {
    "7203": "トヨタ自",
    "3116": "トヨタ紡織",
    "9983": "ファストリ",
    "9984": "ソフトバンクＧ",
    "9434": "ソフトバンク",
    "9101": "郵船",
    "8306": "三菱ＵＦＪ",
    "9202": "ＡＮＡＨＤ",
    "2914": "ＪＴ",
}
GAP = "prod/2026-01-06/sequence_gap/003/0/41-43"
DOUBTED = issue(
    "1301",
    "極洋",
    quality=Quality.SUSPECT,
    anomalies=(GAP, "another"),
    origins={"II": "prod/2026-01-06/001/0/17", "BP": "prod/2026-01-05/003/0/702"},
    doubts=(
        Doubt(DoubtReason.LOST, "BP", "group 003 lost sequences 41 to 43 at 07:50:00", GAP),
        Doubt(DoubtReason.SET_ASIDE, None, "Its name <img src=x> was not applied."),
    ),
)
GIVEN = ("5f3a09c1", "<b>佐藤", "<img src=x> on the web", EVENING)


def ended(feed):
    status = Completeness(VERDICTS[feed].lower())
    verdicts = tuple(
        Verdict(day, status, None, EVENING, issue_count=11, suspect_count=1) for day in (DAY, NEXT)
    )
    return replace(complete(feed), source=Source.SIMULATED, ended=True, as_of=EVENING, verdicts=verdicts)


def records():
    down = anomaly(AnomalyKind.LINE_DOWN, BEFORE, feed="prod", status=AnomalyStatus.RESOLVED)
    fields = (
        FieldChange("short_sale_restricted", "false", "true"),
        FieldChange("name", "極洋", "キョクヨー"),
    )
    where = ("prod", Source.SIMULATED, Mode.REAL)
    return [
        *map(ended, VERDICTS),
        *(issue(code, name) for code, name in NAMES.items()),
        issue("4385", "Ｍ－メルカリ", name_sign=NameSign.MOTHERS, operator=OperatorMark(*GIVEN)),
        DOUBTED,
        issue("130A", "ベリタス", business_day=NEXT, quality=Quality.SUSPECT),
        replace(down, at=datetime.combine(DAY, time(7, 10), JST)),
        anomaly(
            AnomalyKind.SEQUENCE_GAP,
            EVE,
            feed="prod",
            business_day=EVE,
            acknowledgement=Acknowledgement(*GIVEN),
        ),
        IssueChange("1", *where, ChangeKind.CHANGED, Exchange.XTKS, "1301", "極洋", NEXT, EVENING, fields),
        IssueChange("2", *where, ChangeKind.LISTED, Exchange.XTKS, "130A", "ベリタス", NEXT, EVENING),
    ]


@pytest.fixture(scope="module")
def server(broker):
    kafka = KafkaSettings(bootstrap_servers=broker.bootstrap_servers, prefix=fresh_prefix(), partitions=1)
    publish(kafka, *records())
    with serving(kafka) as server:
        server.wait_ready()
        yield server


def named(page):
    return dict(parse_qsl(urlsplit(page.evaluate("location.href")).query))


def expect_feed(page, feed):
    expect(page.locator(".verdict.first strong")).to_have_text(VERDICTS[feed])
    assert (page.locator("#feed").input_value(), named(page)["feed"]) == (feed, feed)
    assert f"· {feed} ·" in page.title()


def expect_day(page, day):
    expect(page.locator(".summary h2")).to_contain_text(str(day))
    assert (page.locator("#day").input_value(), named(page).get("day", str(DAY))) == (str(day), str(day))


def test_back_and_forward_take_the_feed_its_day_and_their_choosers_along(page, server):
    page.goto(server.url)
    expect_feed(page, "a")
    for feed in ("b", "prod"):
        choose(page, "Feed", feed)
        expect_feed(page, feed)
    for day in (BEFORE, EVE):
        choose(page, "Day", str(day))
        expect_day(page, day)
    expect(page.locator("#day")).to_be_focused()
    expect(page.locator("#feed option:checked")).to_have_text("prod · now damaged")
    for day in (BEFORE, DAY):
        page.go_back()
        expect_day(page, day)
    for feed in ("b", "a"):
        page.go_back()
        expect_feed(page, feed)
    page.go_forward()
    expect_feed(page, "b")


@pytest.mark.parametrize("fails", [True, False], ids=["refused", "slow"])
def test_a_choice_that_is_not_answered_shows_nothing_of_the_last(page, server, fails):
    page.goto(server.url)
    expect_feed(page, "a")
    page.route("**/api/**", lambda route: route.abort() if fails else None)
    choose(page, "Feed", "prod")
    assert (page.locator(".verdict").count(), page.title()) == (0, "prod · flexbus")
    expect(page.locator("#nothing")).to_have_text(
        "The server does not answer." if fails else "Waiting for an answer…"
    )
    expect(page.locator("#feed")).to_have_value("prod")
    page.unroute_all(behavior="ignoreErrors")


def test_an_address_that_names_nothing_is_told_so_under_its_own_name(page, server):
    page.goto(f"{server.url}?feed=absent")
    expect(page.locator("#nothing")).to_contain_text("There is no feed absent.")
    expect(page.locator("#feed")).to_have_value("absent")
    page.goto(f"{server.url}?feed=prod&day=2020-10-01")
    expect(page.locator("#nothing")).to_contain_text("has no day 2020-10-01")
    expect(page.locator("#day")).to_have_value("2020-10-01")
    page.goto(f"{server.url}?feed=prod&business_day=soon&quality=ok&issue=XTKS/0000/{DAY}")
    expect(page.locator("#found")).to_contain_text("'soon' is not a day")
    expect(page.get_by_role("dialog")).to_contain_text("has no issue XTKS/0000")
    expect(page.locator('#choices [aria-pressed="true"]')).to_have_text("ok")


def test_tomorrows_issues_are_listed_found_and_linked_while_today_has_a_suspect_one(page, server):
    found, days = page.locator("#matches .issue"), page.get_by_label("Business day")
    page.goto(f"{server.url}?feed=prod")
    page.get_by_role("button", name="Suspect", exact=True).click()
    expect(found).to_have_text(["1301 極洋"])
    choose(page, "Business day", str(NEXT))
    expect(found).to_have_text(["130A ベリタス"])
    page.get_by_role("button", name="Any").click()
    page.get_by_role("searchbox").press_sequentially("130")
    found.click()
    expect(page.get_by_role("dialog")).to_contain_text(f"for Wed {NEXT}")

    page.reload()
    expect(page.get_by_role("dialog")).to_contain_text("130A ベリタス")
    page.go_back()
    expect(page.get_by_role("dialog")).to_be_hidden()
    expect(page.get_by_role("searchbox")).to_have_value("130")
    page.go_back()
    page.go_back()
    expect(found).to_have_text(["1301 極洋"])
    expect(page.get_by_role("searchbox")).to_have_value("")
    expect(days).to_have_value(str(DAY))

    page.locator(".verdict.next").get_by_role("button", name="1 suspect").click()
    expect(found).to_have_text(["130A ベリタス"])
    expect(days).to_have_value(str(NEXT))


def test_an_anomaly_that_crosses_days_is_counted_alike_and_has_both_its_dates(page, server):
    for day, count in {BEFORE: "1 anomaly", EVE: "2 anomalies", DAY: "1 anomaly"}.items():
        page.goto(f"{server.url}?feed=prod&day={day}")
        expect(page.locator(".summary strong")).to_have_text(count)
        expect(page.locator("#day option:checked")).to_contain_text(f"{day} · {count}")
        period = page.locator(".headline", has_text="Line down").locator(".time")
        expect(period).to_have_text(f"{BEFORE} 09:00 to {DAY} 07:10")


def test_a_companys_full_name_finds_the_exchanges_short_one(page, server):
    page.goto(f"{server.url}?feed=prod")
    for typed, codes in {
        "トヨタ自動車": ["7203"],
        "株式会社ファストリ": ["9983"],
        "ソフトバンクグループ": ["9984", "9434"],
        "ファーストリテイリング": ["9983"],
        "日本郵船": ["9101"],
        "三菱UFJフィナンシャル・グループ": ["8306"],
        "ANAホールディングス": ["9202"],
        "メルカリ株式会社": ["4385"],
        "トヨタ": ["3116", "7203"],
    }.items():
        page.get_by_role("searchbox").fill(typed)
        expect(page.locator("#matches .code")).to_have_text(codes)
    for unlike in ("日産自動車", "Japan Post"):
        page.get_by_role("searchbox").fill(unlike)
        expect(page.locator("#found")).to_have_text(f"No issue for {DAY}")


def test_an_issue_shows_its_doubts_and_the_origins_of_its_values(page, server):
    dialog = page.get_by_role("dialog")
    page.goto(f"{server.url}?feed=prod&issue=XTKS/1301")
    expect(dialog.get_by_role("list", name="Doubts").get_by_role("listitem")).to_have_text(
        [
            f"BP: lost. Group 003 lost sequences 41 to 43 at 07:50:00.Anomaly {GAP}",
            "Set aside. Its name <img src=x> was not applied.",
        ]
    )
    expect(dialog.locator(".blame")).to_have_text("Because of another")
    origins = dialog.get_by_role("region", name="Origins").locator("tbody tr")
    expect(origins).to_have_text([tag + event for tag, event in DOUBTED.origins.items()])
    assert_nothing_injected(page, scripts=1)
    page.goto(f"{server.url}?feed=prod&issue=XTKS/7203")
    expect(dialog).to_contain_text("トヨタ自")
    expect(dialog.locator(".doubts, .blame, [aria-label=Origins]")).to_have_count(0)


def test_an_operators_load_and_acknowledgement_are_marked_as_text(page, server):
    said = "by <b>佐藤 at {}18:00:00 (input 5f3a09c1): <img src=x> on the web"
    page.goto(f"{server.url}?feed=prod&q=4385&issue=XTKS/4385")
    expect(page.locator("#matches .badge")).to_have_text("Loaded")
    expect(page.locator("dialog .operator")).to_have_text("These prices were loaded " + said.format(""))
    assert_nothing_injected(page, scripts=1)
    page.goto(f"{server.url}?feed=prod&day={EVE}")
    page.locator(".anomaly summary", has_text="Acknowledged").click()
    expect(page.locator(".anomaly .operator")).to_have_text("Acknowledged " + said.format(f"{DAY} "))
    assert_nothing_injected(page, scripts=1)


def test_no_width_hides_a_column_and_a_phones_controls_fit_a_finger(page, server):
    page.goto(f"{server.url}?feed=prod&q=1301&issue=XTKS/1301")
    expect(page.locator(".doubts")).to_be_visible()
    overflowing = "all => all.filter(one => one.scrollWidth > one.clientWidth).map(one => one.textContent)"
    for width in (1280, 900, 600, 320):
        page.set_viewport_size({"width": width, "height": 740})
        assert page.locator("html, dialog, .scroll").evaluate_all(overflowing) == [], width
    page.get_by_role("button", name="Close").click()
    for cell in [*page.locator("#changes .time").all(), page.locator("#matches .quality")]:
        cell.evaluate("cell => scrollBy(0, cell.getBoundingClientRect().top - 300)")
        expect(cell).to_be_in_viewport(ratio=1)
    assert min(one.bounding_box()["height"] for one in page.locator(".toggles button, select").all()) >= 44
