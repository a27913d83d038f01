"""JSON keys, routes and metrics, as real commands and a real stack give them."""

import io
import json
import logging
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout, suppress
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

from prometheus_client.parser import text_string_to_metric_families

from flex_streams.kafka import Publisher, Topic
from flex_streams.operations import configure_logging
from flex_streams.settings import KafkaSettings
from flexbus.cli import main
from tests.release.configuration import keys_of

#: Their keys are data.
MAPS = {"unknown_values", "skipped_tags", "open_anomalies", "origins"}
#: Labels whose values are words of ours, which alerts match.
CHOSEN_LABELS = {"outcome", "status", "severity"}
PATHS = ("/", "/openapi.json", "/metrics", "/livez", "/readyz")
CODES = "130A 900017203 003820067 01050099 05001 161090018 165120105 1699900A2 181210018 740000150 910001350"
CODES += " 221017203 770015801 JP1201441D44 nonsense"
SCENARIO = """
version = 1
date = 2026-01-05
market.size = 20
events = [{ kind = "change", code = "7203", name = "x", day = 2 }]
faults = [{ kind = "drop", tag = "BP", skip = 2 }, { kind = "truncate", tag = "II", skip = 2 }]
"""


def _printed(*arguments):
    out = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True)
    with redirect_stdout(out), redirect_stderr(io.StringIO()), suppress(SystemExit):
        main(list(arguments))
    return out.buffer.getvalue().decode("utf-8-sig").splitlines()


def _keys(subject, value, path=""):
    """Events are told apart by their `type`, and a code's readings by their `family`."""
    if isinstance(value, list):
        for item in value:
            yield from _keys(subject, item, path)
    elif isinstance(value, dict):
        if kind := value.get("type") or value.get("family"):
            path += f"[{kind}]"
        yield f"{subject} {path or '.'}", value
        for key in value.keys() - MAPS:
            yield from _keys(subject, value[key], f"{path}.{key}")


def _json_of(command, *arguments):
    return _keys(f"json {command}", [json.loads(line) for line in _printed(*command.split(), *arguments)])


def _without_kafka():
    _printed("simulate", "day.toml", "--out", "day.pcap")
    yield from _json_of("decode", "day.pcap")
    yield from _json_of("check", "--json", "day.pcap")
    yield from _json_of("issues", "--json", "day.pcap")
    yield from _json_of("diff", "--json", "day.pcap", "day.pcap", "--day-b", "2026-01-06")
    yield from _json_of("code", "--json", "--on", "2026-01-05", *CODES.split())
    yield from _json_of("code --underlyings", "--json")
    yield from _json_of("code --build list", "--json")
    yield from _json_of("code --build jgb", "--json", "tenor=10", "series=382")
    for heading in _printed("issues", "--format", "csv", "day.pcap")[:1]:
        yield "csv issues", [f"{place}:{name}" for place, name in enumerate(heading.split(","))]
    with redirect_stderr(io.StringIO()) as log:
        configure_logging("json")
        logging.error("an error", exc_info=ValueError())
    yield from _keys("json log", json.loads(log.getvalue()))


@contextmanager
def _running(*arguments):
    """A command that runs until it is stopped, and its first line."""
    command = [sys.executable, "-m", "flexbus", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.terminate()


def _get(url):
    try:
        with build_opener(ProxyHandler({})).open(url, timeout=30) as answer:
            return answer.read().decode()
    except HTTPError as error:
        return None if error.code == 404 else ""


def _paths(name, address):
    yield f"routes {name}", [path for path in PATHS if _get(address + path) is not None]


def _metrics(url):
    """Labels show only on samples, so it waits for those that a played day brings."""
    deadline = time.monotonic() + 30
    while True:
        families = [one for one in text_string_to_metric_families(_get(url) or "") if "flexbus" in one.name]
        if all(one.samples for one in families) or time.monotonic() > deadline:
            break
        time.sleep(0.1)
    for family in families:
        for sample in family.samples:
            words = [f"{key}={sample.labels[key]}" for key in sample.labels.keys() & CHOSEN_LABELS]
            yield f"metric {sample.name}", [f"type {family.type}", *sample.labels, *words]


def _api(address):
    document = json.loads(_get(f"{address}/openapi.json") or '{"paths": {}}')
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            subject = f"api {method.upper()} {path}"
            for one in operation["parameters"]:
                yield subject, [one["name"], *[f"!{one['name']}"] * one["required"]]
            yield subject, [f"id {operation['operationId']}"]
            for status in ("200", "400"):
                for answer in operation["responses"].get(status, {}).get("content", {}).values():
                    yield from keys_of(f"{subject} {status}", answer["schema"], document, is_input=False)


def _with_kafka(servers):
    kafka = KafkaSettings(bootstrap_servers=servers, prefix=f"inventory{uuid.uuid4().hex[:8]}")
    where = ["--bootstrap-servers", servers, "--prefix", kafka.prefix]
    with _running("up", "--json", *where) as (up, line):
        stack = json.loads(line)
        yield from _keys("json up", stack)
        _printed("simulate", "day.toml", "--topspeed", "--port", str(stack["port"]))
        with _running("serve", "--port", "0", *where) as (_, address):
            yield from _paths("serve", address.rstrip("/"))
            yield from _api(address.rstrip("/"))
        _wait_for_the_days_end(up, where)
        for part in ("bridge", "agents"):
            yield from _paths(part, stack[f"{part}_metrics"].removesuffix("/metrics"))
            yield from _metrics(stack[f"{part}_metrics"])
    with Publisher(kafka) as publisher:
        publisher.publish(Topic.ISSUES, "sim/XTKS/0000/2026-01-05", None)
    for topic in ("events", "issues", "issue-changes", "anomalies", "feeds"):
        yield from _json_of(f"tail {topic}", "--from-start", "--until-idle", "0", *where)
    yield from _json_of("status", "--json", *where)
    yield from _json_of("doctor", "--json", "--role", "agents", *where)


def _wait_for_the_days_end(stack, where):
    deadline, tail = time.monotonic() + 120, ("tail", "feeds", "--from-start", "--until-idle=0.3", *where)
    while '"ended": true' not in "".join(_printed(*tail)):
        assert stack.poll() is None, "the stack stopped"
        assert time.monotonic() < deadline, "the simulated day did not end"


def facts(bootstrap_servers):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        with open("day.toml", "w") as file:
            file.write(SCENARIO)
        yield from _without_kafka()
        yield from _with_kafka(bootstrap_servers)
