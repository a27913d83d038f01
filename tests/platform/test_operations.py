import json
import subprocess
import sys
from urllib.error import HTTPError
from urllib.request import urlopen

import pytest
from prometheus_client import CollectorRegistry, Counter

from flex_schemas.errors import FlexError
from flex_streams.operations import OperationsServer


def get(server, path):
    try:
        with urlopen(f"http://127.0.0.1:{server.port}{path}") as answer:
            return answer.status, answer.read().decode()
    except HTTPError as error:
        with error:
            return error.code, error.read().decode()


def test_metrics_and_probes():
    registry, answers = CollectorRegistry(), ["no broker", False, True]
    Counter("datagrams", "Heard.", registry=registry).inc(3)
    with OperationsServer(0, registry, live=lambda: None, ready=lambda: answers.pop(0)) as server:
        assert "datagrams_total 3.0" in get(server, "/metrics")[1]
        assert get(server, "/livez") == (200, "ok\n")
        assert [get(server, "/readyz") for _ in range(4)] == [
            (503, "no broker\n"),
            (503, "not ok\n"),
            (200, "ok\n"),
            (500, "failed; see the log\n"),
        ]
        assert get(server, "/")[0] == 404
        with pytest.raises(FlexError, match=f"127.0.0.1:{server.port}.*in use"):
            OperationsServer(server.port, registry, live=bool, ready=bool)


def logged(log_format):
    script = (
        "import logging; from flex_streams.operations import configure_logging;"
        f"configure_logging({log_format!r}); logging.getLogger('aiokafka').info('chatter');"
        r"logging.getLogger('bridge').warning('name %s', 'a\nb\x1b[2J', extra={'feed': 'prod'})"
    )
    (line,) = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True
    ).stderr.splitlines()
    return line


def test_a_log_record_is_one_line_whatever_it_quotes():
    assert logged("text").endswith(r"WARNING bridge: name a\nb\x1b[2J")
    fields = json.loads(logged("json"))
    assert (fields["level"], fields["message"], fields["feed"]) == ("warning", "name a\nb\x1b[2J", "prod")
