"""A request that is not HTTP is refused, and is no fault of the server's."""

import socket

import pytest

from tests.status.support import serving

pytestmark = pytest.mark.kafka

BROKEN = [
    "GET /api/v1/feeds/prod/issues?q=トヨタ HTTP/1.1\r\n\r\n".encode("cp932"),
    b"GET /api/v1/feeds/prod/issues/XTKS/7203/order-check?price=28 50 HTTP/1.1\r\n\r\n",
    b"GET /?q=" + b"7" * 9000 + b" HTTP/1.1\r\n\r\n",
]


def test_broken_requests_leave_no_traceback(kafka_settings, capfd):
    with serving(kafka_settings) as server:
        for request in BROKEN:
            with socket.create_connection(("127.0.0.1", server.port), timeout=60) as caller:
                caller.sendall(request)
                assert b" 400 " in caller.recv(100)
        assert server.request("/livez")[0] == 200
    assert "Traceback" not in capfd.readouterr().err
