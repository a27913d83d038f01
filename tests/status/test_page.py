"""The page and the API, on Apache Kafka with real agents and a real bridge."""

import tomllib
from concurrent.futures import ThreadPoolExecutor
from datetime import time
from threading import Event
from urllib.parse import quote

import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate
from playwright.sync_api import expect

from flex_schemas import jst
from flex_schemas.markers import Source
from flex_simulator import simulate
from flex_simulator.sending import send
from flex_streams.settings import FeedProfile, KafkaSettings
from flexbus.stack import Stack
from tests.status.support import (
    DAY,
    HOSTILE_EVENTS,
    HOSTILE_NAMES,
    assert_nothing_injected,
    flexbus,
    record,
    serving,
    tab_to,
)
from tests.support.kafka import fresh_prefix, wait_for

pytestmark = pytest.mark.kafka

FEED = "/api/v1/feeds/filed"


@pytest.fixture(scope="module")
def stack(broker):
    kafka = KafkaSettings(bootstrap_servers=broker.bootstrap_servers, prefix=fresh_prefix(), partitions=2)
    profile = FeedProfile.model_validate(tomllib.loads(simulate("demo", size=20).settings_toml()))
    with Stack(kafka, feed="replay", profile=profile.model_copy(update={"groups": ()})) as stack:
        yield stack


@pytest.fixture(scope="module")
def server(stack, tmp_path_factory):
    """It starts on the feed `filed`: two days, with hostile names and a price lost on the second."""
    scenario = {
        "days": 2,
        "events": [event | {"day": 2} for event in HOSTILE_EVENTS],
        "faults": [{"kind": "drop", "tag": "BP", "code": "7203", "day": 2}],
    }
    capture, settings = record(tmp_path_factory.mktemp("filed"), scenario, date=DAY)
    where = ["--bootstrap-servers", stack.kafka.bootstrap_servers, "--prefix", stack.kafka.prefix]
    done = flexbus("bridge", "--from", capture, "--config", settings, "--feed", "filed", "--wait", *where)
    assert done.returncode == 0, done.stderr
    with serving(stack.kafka, "--feed", "filed") as server:
        server.wait_ready()
        yield server


@pytest.mark.browser
def test_an_anomaly_appears_and_resolves_during_a_replay_with_no_reload(page, stack, server):
    stops = {jst.ns_at(DAY, at): Event() for at in (time(11), time(12, 3, 30))}
    before_silence, in_silence = stops.values()

    def held_back():
        for datagram in simulate("demo", size=20, date=DAY, port=stack.port).datagrams():
            for at, go_on in stops.items():
                if datagram.time_ns > at:
                    go_on.wait()
            yield datagram

    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(send, held_back(), source=Source.CAPTURE, pps=4000)
        try:
            page.goto(server.url)
            expect(page.locator("#feed option")).to_have_count(2)
            page.get_by_label("Feed", exact=True).select_option("replay")
            expect(page.locator(".summary")).to_contain_text("3 anomaliesall resolved")
            expect(page.locator("header .unreal")).to_have_text("Recording, not live")
            gap = page.locator("details.anomaly", has_text="Sequence gap")
            gap.locator("summary").click()
            page.get_by_role("searchbox").press_sequentially("72")

            before_silence.set()
            silence = page.locator("details.anomaly", has_text="Health check missing")
            expect(silence.locator(".badge")).to_have_text("Open")
            expect(page.locator('[data-key="003"] .silence')).to_be_visible()
            expect(page.get_by_role("searchbox")).to_be_focused()
            silence.locator("summary").click()

            in_silence.set()
            expect(silence.locator(".badge")).to_have_text("Resolved")
            expect(page.locator(".clock")).to_contain_text("Ended 18:10")
        finally:
            before_silence.set()
            in_silence.set()
        sending.result()
    expect(silence.get_by_text("Resolved at 12:05:00")).to_be_visible()
    expect(silence.locator("summary")).to_be_focused()
    expect(gap.get_by_text("Touches 3 issues")).to_be_visible()
    expect(page.get_by_role("searchbox")).to_have_value("72")
    assert page.requested.count(server.url) == 1
    assert all(url.startswith(server.url) for url in page.requested)


@pytest.mark.browser
def test_a_search_finds_toyota_in_either_width_by_keyboard(page, server):
    page.goto(server.url)
    expect(page.locator(".verdict.first strong")).to_have_text("Damaged")
    page.keyboard.press("/")
    found = page.locator("#matches .issue")
    for typed in ("トヨタ", "ﾄﾖﾀ", "とよた", "７２０３", "jp3633400001"):
        page.keyboard.press("Control+a")
        page.keyboard.insert_text("no such name")
        expect(page.locator("#found")).to_contain_text("No issue")
        page.keyboard.press("Control+a")
        page.keyboard.insert_text(typed)
        expect(found).to_have_text(["7203 トヨタ自"])
    tab_to(page, found)
    page.keyboard.press("Enter")
    issue = server.json(f"{FEED}/issues/XTKS/7203")["issue"]
    for text in ("JP3633400001", "Common stock of issuer 7203", "suspect", issue["anomalies"][0]):
        expect(page.get_by_role("dialog")).to_contain_text(text)
    story = page.get_by_role("list", name="Story")
    expect(story.get_by_role("listitem").filter(has_text="Doubt on BP (lost)")).to_contain_text(
        "Now suspect."
    )
    expect(story.get_by_role("listitem").first).to_contain_text("2026-01-0617:35")
    expect(page.get_by_role("region", name="Losses")).to_contain_text("Every line")
    limits = [text.replace(",", "") for text in page.locator(".prices dd").all_inner_texts()]
    assert limits == [issue["lower_limit"], issue["base_price"], issue["upper_limit"]]
    page.keyboard.press("Escape")
    expect(page.get_by_role("dialog")).to_be_hidden()
    expect(found).to_be_focused()


@pytest.mark.browser
def test_an_issue_named_script_does_nothing(page, server):
    page.goto(server.url)
    page.get_by_role("searchbox").fill("<")
    for code, name in HOSTILE_NAMES.items():
        expect(page.locator("#changes")).to_contain_text(name)
        page.locator("#matches").get_by_role("button", name=code).click()
        expect(page.get_by_role("dialog").get_by_role("heading").first).to_have_text(f"{code} {name}")
        assert_nothing_injected(page, scripts=1)
        page.get_by_role("button", name="Close").click()
    page.goto(f"{server.url}?feed={quote('<img src=x onerror=alert(1)>')}")
    expect(page.locator("#nothing")).to_contain_text("There is no feed <img src=x")
    assert_nothing_injected(page, scripts=1)


@pytest.mark.browser
def test_an_earlier_day_can_be_chosen_and_left(page, server):
    page.goto(server.url)
    page.get_by_label("Day", exact=True).select_option(str(DAY))
    expect(page.locator(".summary")).to_contain_text("2026-01-06No anomalies")
    expect(page.locator(".verdict.first strong")).to_have_text("Complete")
    expect(page.locator(".track .chip.batch")).to_have_count(5)
    page.get_by_role("button", name="Go to the latest").click()
    expect(page.locator(".summary")).to_contain_text("Sequence gap")


@pytest.mark.browser
def test_more_matches_can_be_shown(page, server):
    total = server.json(f"{FEED}/issues?q=JP")["total"]
    assert total > 20
    page.goto(server.url)
    page.get_by_role("searchbox").fill("JP")
    expect(page.locator("#matches .issue")).to_have_count(20)
    page.locator("#matches").get_by_role("button", name="Show more").click()
    expect(page.locator("#matches .issue")).to_have_count(total)
    expect(page.locator("#matches .more")).to_have_count(0)
    page.locator("#matches .issue").last.click()
    page.get_by_role("button", name="Close").click()
    expect(page.locator("#matches .issue").last).to_be_focused()
    assert page.locator("#matches .issue").count() == total


def test_the_answers_are_as_the_openapi_description_says(server):
    description = server.json("/openapi.json")
    validate(description)
    assert len(description["paths"]) == 6
    wait_for(lambda: server.request(f"{FEED}/issues/XTKS/7203/story")[0] == 200, "story")
    for path, item in description["paths"].items():
        schema = item["get"]["responses"]["200"]["content"]["application/json"]["schema"]
        query = "?side=buy&quantity=150&price=1&allow=simulated,capture" * path.endswith("order-check")
        answer = server.json(path.format(feed="filed", exchange="XTKS", code="7203") + query)
        Draft202012Validator(schema | {"components": description["components"]}).validate(answer)


def test_a_search_is_limited_and_filtered(server):
    everything = server.json(f"{FEED}/issues?limit=5")
    assert (everything["total"], len(everything["issues"])) == (
        server.json(FEED)["verdicts"][0]["issue_count"],
        5,
    )
    assert "7203" in [one["code"] for one in server.json(f"{FEED}/issues?quality=suspect")["issues"]]
    assert server.json(f"{FEED}/issues?quality=suspect&business_day={DAY}")["total"] == 0
    assert server.json(f"{FEED}/issues/xtks/72030")["issue"]["code"] == "7203"


def test_a_bad_request_is_told_why(server):
    for path, status, cause in [
        ("/api/v1/feeds/absent", 404, "no feed absent"),
        (f"{FEED}?day=2026-01-01", 404, "it has 2026-01-06, 2026-01-07"),
        (f"{FEED}?day=yesterday", 400, "is not a day"),
        (f"{FEED}?date={DAY}", 400, "no parameter 'date'"),
        (f"{FEED}/issues?limit=0", 400, "from 1 to 500"),
        (f"{FEED}/issues?quality=bad", 400, "ok, suspect, missing"),
        (f"{FEED}/issues?q={'x' * 101}", 400, "longer than"),
        (f"{FEED}/issues/NYSE/7203", 400, "not an exchange"),
        (f"{FEED}/issues/XTKS/0000", 404, "no issue XTKS/0000"),
        (f"{FEED}/issues/NYSE/7203/story", 400, "not an exchange"),
        ("/static/page.js", 404, "no such path"),
    ]:
        got, _, body = server.request(path)
        assert (got, cause in body) == (status, True), (path, body)


def test_it_is_read_only_and_answers_only_to_loopback_names(server):
    assert server.request(FEED, "POST")[0] == 405
    for host, status in {
        "localhost:1": 200,
        "[::1]": 200,
        "rebound.test": 403,
        "127.0.0.1.test": 403,
    }.items():
        got, headers, _ = server.request(FEED, Host=host)
        assert got == status
        assert headers["Content-Security-Policy"].startswith("default-src 'none'")
        assert "unsafe" not in headers["Content-Security-Policy"]


def test_a_port_in_use_is_named(server, stack):
    done = flexbus("serve", "--port", server.port, "--bootstrap-servers", stack.kafka.bootstrap_servers)
    assert (done.returncode, done.stdout) == (2, "")
    assert f"cannot serve on 127.0.0.1:{server.port}" in done.stderr
