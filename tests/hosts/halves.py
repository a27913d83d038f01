"""Two hosts in network namespaces of their own each hear a different half of a morning, on the wall clock.

python -m tests.hosts.halves [ISSUES]
"""

import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
import tomllib
from contextlib import ExitStack
from datetime import datetime, timedelta
from pathlib import Path

import tomli_w

from flex_schemas import jst
from flex_simulator import simulate
from flex_streams.kafka import Topic, TopicReader, ensure_topics
from flex_streams.settings import KafkaSettings
from flexbus import Client
from tests.agents.support import Worker
from tests.bridge.rig import traffic
from tests.hosts.tunnel import tunnel
from tests.support.kafka import own_broker

UNSHARE = ["unshare", "--user", "--map-root-user", "--net"]
#: Seconds from the start of communication.
_TIMES = {"start": 0, "issue_information": 1, "base_price": 2, "multicast_group": 2, "close": 100}
_TIMES |= {"next_issue_information": 101, "next_base_price": 103, "end": 105}


def _now():
    """In JST, once there is time for the whole timetable before midnight."""
    while (now := datetime.now(jst.JST)).date() != (now + timedelta(seconds=110)).date():
        time.sleep(1)
    return now.replace(microsecond=0)


def morning(size, now):
    """A business day, its traffic to the end of the morning's batches, and settings that expect it `now`."""
    noon = now.replace(hour=12)  # a simulated day cannot end near midnight
    scenario = {
        "timetable": {name: (noon + timedelta(seconds=seconds)).time() for name, seconds in _TIMES.items()},
        "calendar": {"open": [now.date()]},
        "market": {"size": size, "new_listing": False},
        "wire": {"control_time": "none"},
    }
    simulation = simulate(scenario, date=now.date(), seed=1)
    settings = tomllib.loads(simulation.settings_toml()) | {"production": True}
    settings["timetable"] = {
        name: (now + timedelta(seconds=_TIMES[name])).time() for name in settings["timetable"]
    }
    until_ns = jst.to_ns(noon + timedelta(seconds=10))
    sent = [one for one in traffic(simulation.datagrams()) if one.time_ns < until_ns]
    return simulation, sent, tomli_w.dumps(settings)


def play(kafka, folder, size):
    """Asserts that the day is complete and right with no command given. Returns figures."""
    ensure_topics(kafka)
    broker_port = int(kafka.bootstrap_servers.rpartition(":")[2])
    with ExitStack() as stack:
        worker = Worker(kafka, folder)
        stack.callback(worker.stop, signal.SIGKILL)
        way_out = str(Path(stack.enter_context(tempfile.TemporaryDirectory()), "kafka"))
        stack.enter_context(tunnel(way_out, ("127.0.0.1", broker_port)))
        simulation, sent, settings = morning(size, _now())
        (folder / "settings.toml").write_text(settings)
        draw, hosts, channels = random.Random(1), [], {}
        owners = {one.payload: draw.choice("ab") for one in sent}
        for name in "ab":
            channels[name], theirs = map(stack.enter_context, socket.socketpair())
            command = [
                *(*UNSHARE, sys.executable, "-m", "tests.hosts.inside", way_out, broker_port),
                *(theirs.fileno(), "--feed", "prod", "--host", name, "--state-dir", folder / name),
                *("--config", folder / "settings.toml", "--prefix", kafka.prefix),
                *("--bootstrap-servers", kafka.bootstrap_servers),
            ]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            pipes["pass_fds"] = [theirs.fileno()]
            root = Path(__file__).parents[2]
            hosts.append(stack.enter_context(subprocess.Popen(list(map(str, command)), cwd=root, **pipes)))
            theirs.close()
        # One exchange sends into both namespaces, through a socket that was made in each.
        senders = {}
        for name, channel in channels.items():
            _, (descriptor,), _, _ = socket.recv_fds(channel, 8, 1)
            senders[name] = stack.enter_context(socket.socket(fileno=descriptor))
        worker.wait_ready()
        shift_ns = time.time_ns() - sent[0].time_ns
        for one in sent:
            if (early_ns := one.time_ns + shift_ns - time.time_ns()) > 0:
                time.sleep(early_ns / 1e9)
            senders[owners[one.payload]].sendto(one.payload, (one.address, one.port))
        ended = time.monotonic()
        day = simulation.days[0]
        client = stack.enter_context(Client("prod", kafka=kafka))
        client.wait_complete(day, timeout=120)
        seconds = time.monotonic() - ended
        held = {(one.exchange, one.code): (one.lower_limit, one.upper_limit) for one in client.issues(day)}
        assert held == {
            (exchange, code): (price.lower_limit, price.upper_limit) if price else (None, None)
            for (when, exchange, code), (_, price, _) in simulation.truth.items()
            if when == day
        }
        where = ["--prefix", kafka.prefix, "--bootstrap-servers", kafka.bootstrap_servers]
        said = subprocess.check_output([sys.executable, "-m", "flexbus", "status", *where], text=True)
        assert said.endswith(("hosts: a leads, b up\n", "hosts: a up, b leads\n")), said
        with TopicReader(kafka, Topic.ANOMALIES) as reader:
            anomalies = [one.record for one in reader.to_end()]
        assert [one.message for one in anomalies if one.severity == "critical"] == []
        peaks = [int(host.communicate("\n", 60)[0]) * 1024 / 1e6 for host in hosts]
        assert [host.returncode for host in hosts] == [0, 0]
    with TopicReader(kafka, Topic.EVENTS) as reader:
        ids = {one.record.id for one in reader.to_end()}
    assert len(ids) == len(owners)
    return (
        f"{len(held):,} issues and {len(ids):,} messages: complete {seconds:.1f} s after the last was sent, "
        f"with {len(anomalies)} anomalies. The bridges took {peaks[0]:.0f} and {peaks[1]:.0f} MB."
    )


if __name__ == "__main__":
    with own_broker() as broker, tempfile.TemporaryDirectory() as scratch:
        settings = KafkaSettings(bootstrap_servers=broker.bootstrap_servers)
        print(play(settings, Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 4400))
