"""Variables that are meant for some other program on the host."""

import select
import socket

import faust
import pytest

from flex_streams.kafka import RawReader, Topic
from tests.agents.support import Day, differences, published, wait_folded, write_journal

pytestmark = pytest.mark.kafka

#: Faust reads these as it is imported, or as it makes an app, and its settings do not list them.
UNLISTED = ["FAUST_LOOP", "F_LOOP", "F_WEB_PORT", "FAUST_BLOCKING_TIMEOUT", "FAUST_STRICT", "F_CONSOLE_PORT"]
UNLISTED += ["DJANGO_SETTINGS_MODULE"]


def test_fausts_variables_do_not_configure_a_worker(kafka_settings, start_worker, monkeypatch):
    listed = [one.env_name for one in faust.Settings.SETTINGS.values() if one.env_name]
    assert {"BROKER_URL", "PRODUCER_ACKS", "APP_VERSION"} < set(listed)
    listed.remove("APP_ENV_PREFIX")  # which would hide the others
    day = Day()
    journal = day.records("sim")
    with socket.create_server(("127.0.0.1", 0)) as other_cluster:
        for name in [*listed, *UNLISTED]:
            monkeypatch.setenv(name, f"kafka://127.0.0.1:{other_cluster.getsockname()[1]}")
        worker = start_worker(kafka_settings).wait_ready()
        write_journal(kafka_settings, journal)
        wait_folded(kafka_settings, journal[-1])
        assert worker.stop() == 0
        assert select.select([other_cluster], [], [], 0)[0] == [], "the worker called on the other cluster"
    assert differences(published(kafka_settings)["sim"], day.expected("sim")) == []
    with RawReader(kafka_settings, Topic.STATE_CHANGELOG) as changelog:
        assert b"sim/head" in {one.key() for one in changelog.to_end()}
