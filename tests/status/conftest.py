import os
import shutil

import pytest

from tests.support.kafka import unavailable

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


@pytest.fixture(scope="module")  # Playwright runs an event loop, which other modules' tests must not meet
def browser():
    from playwright.sync_api import expect, sync_playwright

    path = (
        os.environ.get("FLEX_TEST_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    )
    if not path:
        unavailable("no Chromium on PATH; set FLEX_TEST_CHROMIUM to one")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def page(browser):
    """A tab far from Tokyo. A script error, a breach of the policy or a pop-up fails the test."""
    with browser.new_context(
        timezone_id="America/New_York", viewport={"width": 1280, "height": 900}
    ) as context:
        page, problems = context.new_page(), []
        page.requested = []
        page.on("request", lambda request: page.requested.append(request.url))
        page.on("pageerror", lambda error: problems.append(error.stack))
        page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
        page.on("console", lambda said: "Failed to load resource" in said.text or problems.append(said.text))
        yield page
    assert problems == []
