"""`flexbus check --html`, opened in Chromium."""

import re

import pytest
from playwright.sync_api import expect

from tests.explain.support import INCIDENT, A
from tests.status.support import (
    DAY,
    HOSTILE_EVENTS,
    HOSTILE_NAMES,
    assert_nothing_injected,
    choose,
    flexbus,
    record,
    report_of,
    tab_to,
)


def open_report(page, folder, scenario, **options):
    days = report_of(folder, scenario, **options)
    page.goto((folder / "report.html").as_uri())
    return days


@pytest.mark.browser
def test_the_outage_is_told_on_the_first_screen_and_nothing_is_loaded(page, tmp_path):
    capture, settings = record(tmp_path, "outage-2020-10-01")
    report = tmp_path / "report.html"
    done = flexbus("check", capture, "--config", settings, "--html", report)
    assert (done.returncode, "schedule_missed" in done.stdout) == (1, True)
    page.goto(report.as_uri())
    expect(page.locator(".verdict strong")).to_have_text(["Complete", "Pending"])
    for text in ("1 h 46 min late", "Schedule missed 07:01–09:26", "Silent 2 h 26 min", "Prices missed"):
        expect(page.get_by_text(text).last).to_be_in_viewport()
    expect(page.locator("header .unreal")).to_have_text("Simulation, not market data")
    expect(page.locator(".unchecked")).to_have_count(0)
    assert page.requested == [report.as_uri()]
    assert str(tmp_path) not in report.read_text(encoding="utf-8")


@pytest.mark.browser
def test_the_verdicts_say_what_went_wrong_and_when_even_on_a_phone(page, tmp_path):
    page.set_viewport_size({"width": 360, "height": 640})
    open_report(page, tmp_path, "outage-2020-10-01")
    for text in (
        "Complete but late",
        "The whole feed was silent from 07:00 to 09:26.",
        "Prices were due at 17:37 and have not come.",
    ):
        expect(page.locator(".verdict").get_by_text(text)).to_be_in_viewport(ratio=1)
    expect(page.locator(".flag")).to_have_text(["Schedule missed 17:38, open", "Schedule missed 07:01–09:26"])
    assert page.evaluate("document.documentElement.scrollWidth") == 360

    stall = {"kind": "stall", "group": 2, "until": "08:30:00"}
    at_noon = {"kind": "silence", "group": 2, "at": "12:00:00", "until": "12:05:00"}
    open_report(page, tmp_path, {"faults": [stall, at_noon]}, date=DAY)
    expect(page.locator(".trouble")).to_have_text(
        ["Group 002 was silent from 07:10 to 08:30.", "The data came at 08:30, 50 min late."]
    )

    open_report(page, tmp_path, None, date=DAY)
    expect(page.locator(".summary strong")).to_have_text("No anomalies")
    expect(page.locator(".trouble, .late, .doubt")).to_have_count(0)


@pytest.mark.browser
def test_a_silent_groups_suspect_issues_stand_out(page, tmp_path):
    silence = {"kind": "silence", "group": 2, "at": "12:00:00", "until": "23:00:00"}
    (day,) = open_report(page, tmp_path, {"faults": [silence]}, date=DAY)
    expect(page.locator(".verdict.first .doubt")).to_have_text(f"{day.verdicts[0].suspect_count} suspect")


@pytest.mark.browser
def test_a_report_without_settings_says_that_lateness_is_not_judged(page, tmp_path):
    open_report(page, tmp_path, "outage-2020-10-01", declared=False)
    expect(page.locator(".summary strong")).to_have_text("No anomalies")
    expect(page.locator(".summary").get_by_text("The timetable is not checked")).to_be_in_viewport()


@pytest.mark.browser
def test_names_and_titles_stay_text(page, tmp_path):
    title = "</title><script>alert(1)</script>$data"
    lost = {"kind": "drop", "tag": "BP", "code": "9002"}
    open_report(page, tmp_path, {"events": HOSTILE_EVENTS, "faults": [lost]}, date=DAY, title=title)
    for name in HOSTILE_NAMES.values():
        expect(page.locator("#changes")).to_contain_text(name)
    expect(page.locator(".touched").first).to_contain_text(HOSTILE_NAMES["9002"])
    expect(page.locator("h1")).to_contain_text(title)
    assert_nothing_injected(page, scripts=2)


@pytest.mark.browser
def test_the_keyboard_opens_an_anomaly_and_a_batch(page, tmp_path):
    open_report(page, tmp_path, "demo", date=DAY)
    tab_to(page, page.locator(".flag", has_text="Sequence gap"))
    page.keyboard.press("Enter")
    row = page.locator("details.anomaly", has_text="Sequence gap")
    expect(row.locator("summary")).to_be_focused()
    expect(row.get_by_text("Touches 3 issues")).to_be_visible()
    tab_to(page, row.get_by_role("button", name="Zoom"))
    page.keyboard.press("Enter")
    expect(page.locator(".hour", has_text="07:50")).to_be_visible()
    tab_to(page, page.get_by_role("button", name="Group 003: 07:50"))
    page.keyboard.press("Space")
    expect(page.locator(".picked")).to_contain_text(f"20 messages for {DAY}")


@pytest.mark.browser
def test_a_phone_needs_no_sideways_scrolling_and_batches_stay_visible(page, tmp_path):
    page.set_viewport_size({"width": 360, "height": 740})
    open_report(page, tmp_path, "demo", date=DAY)
    expect(page.locator(".track .chip")).to_have_text(["II", "II", "BP ×2", "BP", "MG ×2"])
    page.get_by_text("The timeline as a table").click()
    assert (
        page.locator(".scroll").evaluate_all("all => all.map(one => one.scrollWidth - one.clientWidth)")
        == [0] * 4
    )
    assert min(chip.bounding_box()["width"] for chip in page.locator(".track .chip").all()) > 16
    assert page.evaluate("document.documentElement.scrollWidth") == 360


@pytest.mark.browser
def test_of_several_days_the_one_that_went_wrong_is_shown_first(page, tmp_path):
    scenario = {"days": 3, "faults": [{"kind": "drop", "tag": "BP", "day": 2}]}
    open_report(page, tmp_path, scenario, date=DAY)
    expect(page.locator(".verdict.first")).to_contain_text("2026-01-07Damaged")
    expect(page.locator(".anomaly .badge").first).to_have_text("Never resolved")
    page.get_by_label("Day", exact=True).select_option(str(DAY))
    expect(page.locator(".verdict.first")).to_contain_text("2026-01-06Complete")
    expect(page.locator(".summary")).to_contain_text("No anomalies")


@pytest.mark.browser
def test_the_address_names_the_day_that_is_shown(page, tmp_path):
    def expect_day(day):
        expect(page.locator(".summary h2")).to_contain_text(day)
        expect(page.locator("#day")).to_have_value(day)

    open_report(page, tmp_path, {"days": 3}, date=DAY)
    report = page.url
    for day in ("2026-01-06", "2026-01-07"):
        choose(page, "Day", day)
        expect(page).to_have_url(f"{report}#day={day}")
    for day in ("2026-01-06", "2026-01-08"):
        page.go_back()
        expect_day(day)
    page.goto(f"{report}#day=2020-10-01")
    expect(page.locator("#notices")).to_have_text("This report has no day 2020-10-01.")
    expect(page.locator(".verdict")).to_have_count(0)
    page.goto("about:blank")
    page.goto(f"{report}#day=2026-01-07")
    expect_day("2026-01-07")


@pytest.mark.browser
def test_a_day_of_many_faults_still_leaves_the_timeline_on_the_first_screen(page, tmp_path):
    (day,) = open_report(page, tmp_path, {"faults": [{"kind": "drop", "rate": 0.03}]}, date=DAY)
    gaps = [one for one in day.anomalies if (one.anomaly.kind, one.standing) == ("sequence_gap", "open")]
    expect(page.locator(".summary")).to_contain_text(f"Sequence gap ×{len(gaps)}")
    expect(page.locator(".legend")).to_be_in_viewport()
    expect(page.locator("details.anomaly")).to_have_count(20)
    page.locator("#anomalies").get_by_role("button", name="Show more").click()
    expect(page.locator("details.anomaly")).to_have_count(len(day.anomalies))


@pytest.mark.browser
@pytest.mark.parametrize("width", [1280, 390])
def test_what_is_open_and_worst_comes_first_everywhere(page, tmp_path, width):
    page.set_viewport_size({"width": width, "height": 900})
    restart = {"kind": "sequence_restart", "group": 2, "at": "07:45:00"}
    loss = {"kind": "drop", "at": "07:42:00", "until": "08:00:00"}
    open_report(page, tmp_path, {"faults": [restart, loss]}, date=DAY)
    top = page.locator(".flags").first.locator(".flag").first
    assert top.get_attribute("aria-label").startswith("critical: Sequence gap")
    expect(top).to_contain_text("08:00, open")
    assert (
        top.locator(".flag-bar").bounding_box()["width"]
        > page.locator(".flags").first.bounding_box()["width"] / 2
    )
    expect(page.locator(".flag", has_text="Health check missing")).to_contain_text(["×3, 07:42–08:00"])
    expect(page.locator(".pin")).to_have_count(0)
    for first in (page.locator(".headline").first, page.locator("details.anomaly").first):
        expect(first).to_contain_text("Sequence gap")
        expect(first.locator(".badge.critical")).to_have_text("Open")


@pytest.mark.browser
def test_no_crowd_costs_an_open_anomaly_its_label_or_its_place_in_the_list(page, tmp_path):
    open_report(page, tmp_path, "demo", date=DAY)
    kinds = [f"kind_{number}" for number in range(6)]
    page.evaluate(
        """kinds => {
          const [{ anomaly, names }] = shown.view.anomalies;
          const one = (kind, standing) =>
            ({ standing, names, anomaly: { ...anomaly, id: kind, kind, severity: "critical" } });
          const over = Array.from({ length: 30 }, (_, index) => one(`over_${index}`, "resolved"));
          showDay({ ...shown.view, anomalies: [...over, ...kinds.map((kind) => one(kind, "open"))] });
        }""",
        kinds,
    )
    expect(page.locator(".flag.open")).to_have_count(len(kinds))
    expect(page.locator("details.anomaly.open")).to_have_count(len(kinds))


@pytest.mark.browser
def test_a_day_with_a_lasting_fault_is_shown_before_one_that_healed(page, tmp_path):
    healed = {"kind": "silence", "group": 3, "at": "12:00:00", "until": "12:05:00", "day": 1}
    days = open_report(
        page, tmp_path, {"days": 2, "faults": [healed, {"kind": "drop", "tag": "BP", "day": 2}]}, date=DAY
    )
    assert {(one.anomaly.severity, one.standing) for one in days[0].anomalies} == {("critical", "resolved")}
    expect(page.locator(".verdict.first")).to_contain_text("2026-01-07Damaged")


def test_the_report_never_replaces_a_capture(tmp_path):
    capture, _ = record(tmp_path, None, date=DAY)
    before = capture.read_bytes()
    done = flexbus("check", "--html", capture, capture)
    assert (done.returncode, capture.read_bytes()) == (2, before)
    assert "is not HTML" in done.stderr
    done = flexbus("check", capture, "--html", tmp_path / "absent" / "report.html")
    assert (done.returncode, "folder that does not exist" in done.stderr) == (2, True)


@pytest.mark.browser
def test_the_lines_losses_and_an_issues_story_down_to_its_packets(page, tmp_path):
    capture, _ = record(tmp_path, INCIDENT, size=30)
    assert flexbus("check", capture, "--html", tmp_path / "report.html").returncode == 1
    assert str(tmp_path) not in (tmp_path / "report.html").read_text(encoding="utf-8")
    page.goto((tmp_path / "report.html").as_uri())
    line = page.get_by_role("region", name="Lines").get_by_role("row").filter(has_text=A)
    expect(line.locator("[data-heading=Missed], [data-heading=Rescued]")).to_have_text(["35", "34"])
    expect(page.locator(".party")).to_have_text(["Cannot tell.", "This line’s path.", "This line’s path."])
    gap = page.locator("details.anomaly", has_text="Sequence gap")
    gap.locator("summary").click()
    gap.get_by_role("button", name="7203").click()
    page.reload()  # the address names it
    steps = page.get_by_role("list", name="Story").get_by_role("listitem")
    expect(steps.filter(has_text="Now ok.")).to_contain_text(re.compile(r"08:20.*packet \d+ of day\.pcap"))
    expect(steps.filter(has_text="The doubt on BP (lost) was closed")).to_have_count(1)
    page.keyboard.press("Escape")
    expect(page.get_by_role("dialog")).to_be_hidden()
