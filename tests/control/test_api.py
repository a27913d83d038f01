"""`flexbus up --exchange`, driven as a tester would, with real multicast and Kafka."""

import json
import select
import socket
import subprocess
from datetime import date, datetime, timedelta
from decimal import Decimal
from urllib.parse import urlsplit

import pytest

from flex_schemas.addresses import line_address
from flex_schemas.wire import decode
from flex_streams.bridge._receiving.sockets import join_line
from flex_streams.client import Client
from flex_streams.kafka import Topic, TopicReader, admin, mark_production
from flex_streams.settings import KafkaSettings
from flexbus._control._openapi import openapi
from flexbus._control._verbs import VERBS
from flexbus.cli import main
from tests.support.exchange import exchange_up, up_command
from tests.support.kafka import fresh_prefix, wait_for

pytestmark = pytest.mark.kafka


def fresh(kafka):
    """A consumer that reads the topics to their ends, and is not waited for."""
    return Client(kafka=kafka)


def issue(kafka, code):
    with fresh(kafka) as client:
        return client.issue(code)


def raised(kafka):
    with TopicReader(kafka, Topic.ANOMALIES) as reader:
        return list({one.record.id: one.record.kind for one in reader.to_end()}.values())


def test_a_testers_session(kafka_settings, monkeypatch, capsys):
    """One stack serves all of it, since starting one takes longer than the rest."""
    kafka = kafka_settings
    with exchange_up(kafka, "--size", "20", "--date", "2026-01-05") as up:
        for name, value in up.variables.items():
            monkeypatch.setenv(name, value)

        def command(*words):
            with pytest.raises(SystemExit) as ended:
                main(["exchange", *words])
            out, errors = capsys.readouterr()
            return [json.loads(line) for line in out.splitlines()] if ended.value.code == 0 else errors

        with fresh(kafka) as consumer:
            assert (consumer.verdict().complete, consumer.verdict().issue_count) == (True, 20)
            assert up.addresses["control_url"].startswith("http://127.0.0.1:")
            refuses_and_changes_nothing(up, command)
            changes_issues(up, kafka, command)
            has_faults(up, kafka, command)
            keeps_time(up, kafka, consumer)

            up("start-fault", kind="silence")
            up("run", speed=2)
            state = up("reset")
            assert (state["now"][11:], state["speed"], state["faults"]) == ("08:00:00+09:00", 0, [])
            toyota = issue(kafka, "7203")
            assert (toyota.base_price, toyota.order_ban, toyota.quality) == (Decimal("2850.5"), "none", "ok")
            assert (issue(kafka, "555A"), issue(kafka, "1301").quality) == (None, "ok")
            day = date.fromisoformat(state["business_day"])
            wait_for(lambda: consumer.verdict().business_day == day and consumer.verdict(), "verdict")
            assert (consumer.verdict().feed, consumer.issue("7203")) == ("sim", toyota)
        with TopicReader(kafka, Topic.FEEDS) as reader:
            assert {one.key for one in reader.to_end()} == {"sim"}


def refuses_and_changes_nothing(up, command):
    before = up.request("GET", "/state"), up.request("GET", "/truth")
    price = '{"code": "7203", "price": 1}'
    for name, verb in VERBS.items():
        for token in ("", "Bearer wrong", "Bearer é", f"Basic {up.addresses['control_token']}"):
            assert up.request(verb.method, f"/{name}", price, Authorization=token)[0] == 401
    for path, body, status, field, words in [
        ("/price", '{"code": "7203", "price": "cheap"}', 400, "price", "price: should be a number"),
        ("/price", '{"code": "7203", "prce": 1}', 400, "prce", "did you mean price?"),
        ("/price", '{"code": "9999", "price": 1}', 400, "code", "code: 9999 is not listed"),
        ("/price", '{"code": "7203", "price": 1, "tick_table": 77}', 400, "tick_table", "77 is not known"),
        ("/change", '{"code": "7203", "name": "\\ud83d\\ude97"}', 400, "name", "not in code page 932"),
        ("/start-fault", '{"kind": "drop", "at": "10:00", "until": "9:00"}', 400, "until", "later than at"),
        ("/start-fault", '{"kind": "receive_overflow"}', 400, "kind", "receiver's own"),
        ("/send-bytes", '{"payload": "xyz"}', 400, "payload", "hexadecimal"),
        ("/advance", '{"seconds": 1e9}', 400, "seconds", "604800"),
        ("/run", '{"speed": 0}', 400, "speed", "greater than 0"),
        ("/stop-fault?fault=1", "", 400, "fault", "in the body"),
        ("/price", '{"code": "7203"}'.encode("utf-8-sig"), 400, "price", "is required"),
        ("/price", "code=7203", 400, None, "JSON object"),
        ("/price", '{"code":' + "[" * 100_000, 400, None, "JSON object"),
        ("/price", b'{"code": "\xff"}', 400, None, "JSON object"),
        ("/price", " " * 300_000, 413, None, "256 KiB"),
        ("/prise", price, 404, None, "did you mean price?"),
        ("/state", "", 405, None, "use GET"),
    ]:
        answer = up.request("POST", path, body)
        assert (answer[0], answer[1]["field"], words in answer[1]["error"]) == (status, field, True), answer
    assert up.request("POST", "/price", "not gzip", **{"Content-Encoding": "gzip"})[0] == 400
    breaks_http(up)
    assert command("price", "7203") == "error: price: is required\n"
    assert command("truth", "9999") == "error: code: 9999 is not listed\n"
    assert (up.request("GET", "/state"), up.request("GET", "/truth")) == before
    assert up.request("GET", "/openapi.json") == (200, openapi())


def breaks_http(up):
    """`exchange_up` fails if any of it leaves a traceback."""
    url = urlsplit(up.addresses["control_url"])
    head = f"POST /price HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {up.addresses['control_token']}\r\n"
    for text in ("hello\r\n\r\n", f"GET /truth?code={'7' * 9000} HTTP/1.1\r\n\r\n"):
        with socket.create_connection((url.hostname, url.port), timeout=120) as caller:
            caller.sendall(text.encode())
            assert b" 400 " in caller.recv(100)
    with socket.create_connection((url.hostname, url.port), timeout=120) as caller:
        caller.sendall(f"{head}Content-Length: 100\r\nExpect: 100-continue\r\n\r\n".encode())
        assert b" 100 " in caller.recv(100)  # it is waiting for a body, and the caller hangs up


def changes_issues(up, kafka, command):
    with join_line(line_address(2, 0), up.addresses["port"], set(), "127.0.0.1", 1 << 16) as line:
        command("price", "7203", "2900")
        assert issue(kafka, "7203").upper_limit == 3400
        heard = []
        while select.select([line], [], [], 0)[0]:
            heard.append(getattr(decode(line.recv(2000)).body, "base_price", None))
        assert 2900 in heard
    command("change", "7203", "order_ban=market", "ex-rights=dividend,other", "name=豊田")
    toyota = issue(kafka, "7203")
    assert (toyota.order_ban, toyota.ex_rights, toyota.name) == ("market", ("dividend", "other"), "豊田")
    up("list", code="555A", price=1000)
    up("delist", code="1301")
    up("widen", code="6758")
    up("ex-dividend", code="6758", amount=20)
    up("supervise", code="6758")
    up("health-check")
    with fresh(kafka) as client:
        assert (client.issue("555A").upper_limit, client.issue("1301").to_be_delisted) == (4000, True)
        sony = client.issue("6758")
        assert (sony.base_price, sony.limit_kind, sony.under_supervision) == (3400, "widened", True)
        truth = {(one["exchange"], one["code"]): Decimal(one["upper_limit"]) for one in command("truth")}
        assert truth == {(one.exchange, one.code): one.upper_limit for one in client.issues()}
    assert raised(kafka) == []


def has_faults(up, kafka, command):
    (state,) = command("start-fault", "drop", "code=7203")
    assert state["faults"] == [{"fault": 1, "kind": "drop", "code": "7203", "taken": 0}]
    assert up("price", code="7203", price=2950)["faults"][0]["taken"] == 1
    assert (issue(kafka, "7203").base_price, command("truth", "7203")[0]["base_price"]) == (2900, "2950")
    command("stop-fault", "1")
    up("price", code="6758", price=3500)  # it waits behind the hole, and the call waits with it
    assert (issue(kafka, "6758").base_price, raised(kafka)) == (3500, ["sequence_gap"])
    with fresh(kafka) as client:
        assert client.verdict().status == "damaged"
    up("resend")
    with fresh(kafka) as client:
        assert (client.verdict().status, client.issue("7203").base_price) == ("complete", 2950)
    up("send-bytes", payload=b"\x11not a frame".hex(), group=3, line="A")
    up("advance", seconds=120)
    assert raised(kafka) == ["sequence_gap", "malformed_message"]


def keeps_time(up, kafka, consumer):
    def now():
        return datetime.fromisoformat(up.request("GET", "/state")[1]["now"])

    assert up("advance", to="12:00")["now"] == "2026-01-05T12:00:00+09:00"
    noon = now()
    up("run", speed=600)
    wait_for(lambda: consumer.status().as_of > noon + timedelta(minutes=2), "running clock")
    paused = datetime.fromisoformat(up("pause")["now"])
    with fresh(kafka) as client:
        first = client.status()
    wait_for(
        lambda: consumer.status().published_at > first.published_at + timedelta(seconds=1), "fresh status"
    )
    assert (now(), consumer.status().as_of, consumer.status().ended) == (paused, first.as_of, False)

    assert not up("advance", to="19:00")["open"]
    status, answer = up.request("POST", "/price", '{"code": "7203", "price": 1}')
    assert (status, "roll to the next day" in answer["error"]) == (409, True)
    assert up("roll")["business_day"] == "2026-01-06"
    with fresh(kafka) as client:
        assert (client.verdict().complete, client.verdict().basis) == (True, "morning")
        assert (client.issue("1301"), client.issue("555A").newly_listed) == (None, False)


def test_a_scenario_plays_its_faults_and_a_second_run_goes_on_with_the_feed(broker, tmp_path):
    kafka = KafkaSettings(bootstrap_servers=broker.bootstrap_servers, prefix=fresh_prefix())
    scenario = tmp_path / "day.toml"
    scenario.write_text('[[issues]]\ncode = "7203"\n[[faults]]\nkind = "silence"\ngroup = 3\nat = 09:00:00\n')
    with exchange_up(kafka, scenario) as up:
        assert raised(kafka) == []
        first = up("advance", to="09:05")["business_day"]
        assert raised(kafka) == ["health_check_missing"]
    with exchange_up(kafka, scenario) as up, fresh(kafka) as client:
        verdict = client.verdict()
        assert (verdict.feed, verdict.complete, verdict.issue_count) == ("sim", True, 1)
        assert str(verdict.business_day) == up("pause")["business_day"] > first


def test_production_is_refused_before_anything_is_made(kafka_settings):
    mark_production(kafka_settings)
    done = subprocess.run(up_command(kafka_settings), capture_output=True, text=True)
    assert (done.returncode, "marked as production" in done.stderr) == (2, True), done.stderr
    topics = admin(kafka_settings).list_topics(timeout=30).topics
    assert [name for name in topics if kafka_settings.prefix in name] == [f"{kafka_settings.prefix}.marks"]
