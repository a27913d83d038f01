"""Serves /metrics, /livez and /readyz from a thread, so that they answer however busy the process is."""

import logging
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from threading import Thread
from typing import Self

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from flex_schemas.errors import FlexError

_log = logging.getLogger(__name__)

#: Answers True or None when all is well; False, or the reason in words, when it is not.
Probe = Callable[[], bool | str | None]

_TEXT = "text/plain; charset=utf-8"


class _Server(ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    registry: CollectorRegistry
    probes: dict[str, Probe]

    def handle_error(self, request: object, client_address: object) -> None:
        _log.debug("a client of the metrics port went away", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        try:
            status, content_type, body = self._answer(self.path.partition("?")[0])
        except Exception:
            _log.exception("cannot answer %s", self.path)
            status, content_type, body = HTTPStatus.INTERNAL_SERVER_ERROR, _TEXT, b"failed; see the log\n"
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def _answer(self, path: str) -> tuple[HTTPStatus, str, bytes]:
        if path == "/metrics":
            encode, content_type = choose_encoder(self.headers.get("Accept", ""))
            return HTTPStatus.OK, content_type, encode(self.server.registry)
        if path not in self.server.probes:
            return HTTPStatus.NOT_FOUND, _TEXT, b"try /metrics, /livez or /readyz\n"
        verdict = self.server.probes[path]()
        if verdict is None or verdict is True:
            return HTTPStatus.OK, _TEXT, b"ok\n"
        return HTTPStatus.SERVICE_UNAVAILABLE, _TEXT, f"{verdict or 'not ok'}\n".encode()

    def log_message(self, format: str, *args: object) -> None:
        """Probes come every few seconds, and would drown the log."""


class OperationsServer:
    """Listens from construction until `close`. Port 0 takes a free one. Probes run on its threads."""

    def __init__(
        self, port: int, registry: CollectorRegistry, *, live: Probe, ready: Probe, host: str = "127.0.0.1"
    ) -> None:
        try:
            self._server = _Server((host, port), _Handler)
        except (OSError, OverflowError) as error:
            raise FlexError(f"cannot serve metrics on {host}:{port}: {error}") from None
        self._server.registry = registry
        self._server.probes = {"/livez": live, "/readyz": ready}
        self.port: int = self._server.server_address[1]
        Thread(target=self._server.serve_forever, args=(0.1,), name="operations", daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
