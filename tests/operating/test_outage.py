"""The morning after 2020-10-01, by the runbook, on Apache Kafka with multicast, a bridge and agents."""

import json
from concurrent.futures import ThreadPoolExecutor
from datetime import date, time
from queue import Queue

import pytest

from flex_schemas import jst
from flex_schemas.markers import Source
from flex_schemas.records import to_json
from flex_simulator import load_scenario, simulate
from flex_simulator.sending import send
from flex_streams.client import Client
from flex_streams.kafka import Topic, TopicReader
from flexbus.cli import main
from flexbus.stack import Stack, free_ports
from flexbus.stack._process import server_ports
from flexbus.stack._stack import answers
from tests.e2e.test_one_day import comparable
from tests.support.kafka import wait_for

pytestmark = pytest.mark.kafka

OUTAGE, DAY = date(2020, 10, 1), date(2020, 10, 2)
WHO = ("--feed", "prod", "--by", "佐藤", "--reason", "posted on the web site")


class Morning:
    """The exchange sends until each time that `play_to` names, and waits there."""

    def __init__(self, kafka, port, capsys):
        scenario = load_scenario("outage-2020-10-01").model_copy(update={"days": 2})
        self.simulation = simulate(scenario, size=20, port=port)
        self._kafka, self._capsys, self.stops = kafka, capsys, Queue()

    def datagrams(self):
        stop = 0
        for datagram in self.simulation.datagrams():
            while stop is not None and datagram.time_ns > stop:
                stop = self.stops.get(timeout=300)
            if stop is None:
                return
            yield datagram

    def play_to(self, client, day, hour, minute):
        self.stops.put(stop := jst.ns_at(day, time(hour, minute)))
        wait_for(
            lambda: (status := client.status()) and jst.to_ns(status.as_of) > stop - 120 * 10**9,
            "status",
            120,
        )

    def flexbus(self, *arguments):
        where = ["--bootstrap-servers", self._kafka.bootstrap_servers, "--prefix", self._kafka.prefix]
        with pytest.raises(SystemExit) as ended:
            main([*map(str, arguments), *where * (arguments[0] != "check")])

        return ended.value.code, "".join(self._capsys.readouterr())


def refusals(client, code, price):
    order = client.check_order(code, side="buy", quantity=100, price=price, day=DAY)
    return [reason.kind for reason in order.reasons]


def anomalies(kafka):
    with TopicReader(kafka, Topic.ANOMALIES) as reader:
        return [one.record for one in reader.to_end()]


def test_the_runbook(kafka_settings, tmp_path, capsys):
    (port,), (probe,) = free_ports(1), server_ports(1)
    morning, settings = Morning(kafka_settings, port, capsys), tmp_path / "feed.toml"
    settings.write_text(morning.simulation.settings_toml())
    with Stack(kafka_settings) as stack, ThreadPoolExecutor(1) as pool:
        where = ["--config", settings, "--clock", "feed", "--port", port, "--metrics-port", probe]
        bridge = stack.run("bridge", "--feed", "prod", *where, "--record", tmp_path / "recording")
        bridge.wait_until(lambda: answers(probe, "/readyz"), 120)
        sending = pool.submit(send, morning.datagrams(), source=Source.SIMULATED, pps=5000)
        try:
            with Client("prod", kafka=stack.kafka, allow="simulated") as client:
                follow_the_runbook(morning, client, stack.kafka, tmp_path)
        finally:
            morning.stops.put(None)
        sending.result()
        with Client("prod", kafka=stack.kafka) as client:
            wait_for(lambda: client.status().ended, "end", 120)
        bridge.stop(30)
        status, said = morning.flexbus("load-prices", "--withdraw", "x", *WHO, "--timeout", 1)
        assert (status, "no bridge will take it now" in said) == (2, True)

    recordings = sorted((tmp_path / "recording").glob("*.pcap*"))
    _, lines = morning.flexbus("check", *recordings, "--config", settings, "--json")
    told = comparable(map(json.loads, lines.splitlines()))
    assert told == comparable(map(to_json, anomalies(kafka_settings)))
    assert sum(one["kind"] == "operator_input" and one["status"] == "raised" for one in told.values()) == 5
    assert "Acknowledged by 佐藤 at" in morning.flexbus("check", *recordings, "--config", settings)[1]


def follow_the_runbook(morning, client, kafka, folder):
    truth = {key[1:]: price for key, (_, price, _) in morning.simulation.truth.items() if key[0] == DAY}
    absent, *posted = [code for (exchange, code), price in truth.items() if exchange == "XTKS" and price]
    rows = "コード,基準値段\n" + "".join(f"{code},{truth['XTKS', code].base_price}\n" for code in posted)
    for name in ("20201001.csv", "20201002.csv"):
        (folder / name).write_text(rows, encoding="cp932")
    toyota = truth["XTKS", "7203"]

    def load(name, *options):
        return morning.flexbus("load-prices", folder / name, "--day", DAY, *WHO, *options)

    morning.play_to(client, OUTAGE, 17, 50)
    assert refusals(client, "7203", toyota.upper_limit) == ["pending"]

    (missed,) = client.verdict(DAY).anomalies
    status, said = morning.flexbus("ack", missed, *WHO, "--until", "07:30")
    assert (status, said) == (0, f"prod: {missed} is acknowledged until 2020-10-02 07:30:00 JST\n")
    assert [one for one in anomalies(kafka) if one.id == missed][-1].acknowledgement.by == "佐藤"
    status, said = morning.flexbus("ack", "no/such/anomaly", *WHO)
    assert (status, "no open anomaly has that id" in said) == (2, True)

    status, said = load("20201001.csv")
    assert (status, "refused: it is dated '20201001.csv', not 2020-10-02" in said) == (1, True)
    status, said = load("20201002.csv", "--dry-run")
    assert (status, "7203: none -> " in said, "loaded as" in said) == (0, True, False)
    assert refusals(client, "7203", toyota.upper_limit) == ["pending"]

    status, said = load("20201001.csv", "--confirm")
    assert (status, "prod 2020-10-02: complete" in said) == (0, True)
    mistake = said.partition("loaded as ")[2].split()[0]
    wait_for(lambda: client.verdict(DAY).complete, "verdict")
    assert morning.flexbus("load-prices", "--withdraw", mistake, *WHO)[0] == 0
    wait_for(lambda: refusals(client, "7203", toyota.upper_limit) == ["pending"], "refusal")

    status, said = load("20201002.csv")
    assert (status, absent in said.partition("not in the file")[2]) == (0, True)
    assert "佐藤 loaded" in client.wait_complete(DAY, timeout=60).reasons[-1]
    morning.play_to(client, DAY, 7, 20)
    client.wait_complete(DAY, timeout=60)
    loaded = [issue for issue in client.issues(DAY) if issue.operator]
    assert len(loaded) >= 10
    listed = morning.flexbus("issues", "--feed", "prod", "--flag", "loaded")[1]
    assert ("7203" in listed, f" {absent} " in listed) == (True, False)
    for issue in loaded:
        real = truth[issue.exchange, issue.code]
        assert (issue.lower_limit, issue.upper_limit) == (real.lower_limit, real.upper_limit)
    assert refusals(client, "7203", toyota.lower_limit) == refusals(client, "7203", toyota.upper_limit) == []
    assert refusals(client, "7203", toyota.upper_limit + 10) == ["above_limit"]
    assert refusals(client, "7203", toyota.lower_limit - 10) == ["below_limit"]
    assert refusals(client, absent, truth["XTKS", absent].base_price) == ["missing"]

    morning.play_to(client, DAY, 8, 0)
    verdict = client.wait_complete(DAY, timeout=60)
    assert (verdict.basis, verdict.missing_count, "佐藤" in str(verdict.reasons)) == ("morning", 0, False)
    assert not any(issue.operator for issue in client.issues(DAY))
    assert refusals(client, absent, truth["XTKS", absent].base_price) == []
