"""The codecs, and the example app that uses them."""

import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from flex_streams.kafka import Serde, Topic
from flex_streams.settings import KafkaSettings
from tests.platform import samples
from tests.support.kafka import wait_for

EXAMPLE = Path(__file__).parents[2] / "examples/faust_app.py"


def test_each_public_topic_has_a_codec_for_every_format():
    from faust.serializers import codecs

    from flexbus import faust_codecs

    faust_codecs.register(KafkaSettings())
    for topic, record in samples.one_of_each().items():
        if topic is not Topic.JOURNAL:
            name = f"flex_{topic.name.lower()}"
            earlier = Serde(KafkaSettings(), ask_format=lambda: "v1").encode(topic, record)
            assert codecs.loads(name, earlier) == codecs.loads(name, codecs.dumps(name, record)) == record
            assert codecs.loads(f"{name}|binary", codecs.dumps(f"{name}|binary", record)) == record


@pytest.mark.kafka
def test_the_example_app_reads_issues(kafka_settings, send, tmp_path):
    send(samples.issue())
    send.publisher.produce(Topic.ISSUES, samples.issue("9999").key, None)
    send()
    variables = {
        "FLEXBUS_BOOTSTRAP_SERVERS": kafka_settings.bootstrap_servers,
        "FLEXBUS_PREFIX": kafka_settings.prefix,
        "PYTHONUNBUFFERED": "1",
    }
    wanted = [
        "prod/XTKS/7203/2026-01-05 is ok: 2350.5000 to 3351.0000",
        "prod/XTKS/9999/2026-01-05 has expired",
    ]
    command, log = [sys.executable, EXAMPLE, "worker", "--without-web"], tmp_path / "log"
    with (
        log.open("wb") as output,
        subprocess.Popen(
            command, cwd=tmp_path, env=os.environ | variables, stdout=output, stderr=output
        ) as app,
    ):
        try:
            wait_for(lambda: app.poll() is not None or all(one in log.read_text() for one in wanted), "lines")
            assert app.poll() is None, log.read_text()
            assert [one for one in psutil.Process(app.pid).net_connections() if one.status == "LISTEN"] == []
        finally:
            app.kill()
