"""A simulated day as a report's views, a real server, and what the browser saw."""

import json
import subprocess
import sys
from contextlib import closing, contextmanager
from datetime import date
from http.client import HTTPConnection
from urllib.parse import urlsplit

from flex_schemas.capture import Capture, write_pcap
from flex_schemas.jst import JST
from flex_simulator import simulate
from flex_streams.check import check
from flex_streams.sequencer import capture_entries
from flex_streams.settings import load_settings
from flex_streams.status import Report
from tests.support.kafka import wait_for

DAY = date(2026, 1, 6)
#: A name has 20 bytes, so no one name holds a whole attack.
HOSTILE_NAMES = {"9001": "<script>", "9002": "</script><b id=x>", "9003": "<img src=x onerror=f"}
HOSTILE_EVENTS = [{"kind": "listing", "code": code, "name": name} for code, name in HOSTILE_NAMES.items()]


def clock(moment):
    return f"{moment.astimezone(JST):%H:%M}"


def spans(spans):
    return [(clock(span.start), clock(span.end)) for span in spans]


def record(folder, scenario, **options):
    """Write a scenario's capture and settings, and give their paths."""
    simulation = simulate(scenario, **{"size": 20, "seed": 1} | options)
    capture, settings = folder / "day.pcap", folder / "day.toml"
    write_pcap(capture, simulation.datagrams())
    settings.write_text(simulation.settings_toml(), encoding="utf-8")
    return capture, settings


def report_of(folder, scenario, *, declared=True, title="day.pcap", **options):
    """A scenario's days as the report has them. The file is `folder/report.html`."""
    capture, settings = record(folder, scenario, **options)
    profile = load_settings(settings if declared else None)
    report = Report(folder / "report.html", profile)
    findings = check(capture_entries(Capture(capture), profile), profile, observe=report.observe, issues=True)
    report.write(findings, title)
    return report.views(findings)


def flexbus(*arguments):
    command = [sys.executable, "-m", "flexbus", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


class Server:
    def __init__(self, process):
        self.process = process
        self.url = process.stdout.readline().strip()
        assert self.url.startswith("http://127.0.0.1:")
        self.port = urlsplit(self.url).port

    def request(self, path, method="GET", **headers):
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=30)) as connection:
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            return response.status, response.headers, response.read().decode()

    def json(self, path):
        return json.loads(self.request(path)[2])

    def wait_ready(self):
        wait_for(lambda: self.request("/readyz")[0] == 200, "ready server")


@contextmanager
def serving(kafka, *arguments, port=0):
    where = ["--bootstrap-servers", kafka.bootstrap_servers, "--prefix", kafka.prefix, "--port", port]
    command = [sys.executable, "-m", "flexbus", "serve", *map(str, [*where, *arguments])]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield Server(process)
        finally:
            process.kill()


def tab_to(page, locator):
    """Reach an element with the Tab key alone."""
    for _ in range(80):
        page.keyboard.press("Tab")
        if locator.evaluate("element => element === document.activeElement"):
            return
    raise AssertionError(f"Tab does not reach {locator}")


def choose(page, label, value):
    """As a person does it, which leaves the focus on the list."""
    chooser = page.get_by_label(label, exact=True)
    chooser.focus()
    chooser.select_option(value)


def watch(page, selector):
    """Gives a function that lists every text that the elements have had from now on, however briefly."""
    texts = page.evaluate_handle(
        """selector => {
          const texts = new Set();
          const look = () => document.querySelectorAll(selector).forEach((one) => texts.add(one.textContent));
          const changes = { subtree: true, childList: true, characterData: true };
          new MutationObserver(look).observe(document.body, changes);
          return texts;
        }""",
        selector,
    )
    return lambda: texts.evaluate("texts => [...texts]")


def assert_nothing_injected(page, scripts):
    assert page.locator("script").count() == scripts
    assert page.locator("img, #x").count() == 0
