"""Apicurio's schema registry from Maven, and a gate in front of it that asks for a password."""

import base64
import shutil
import subprocess
import tarfile
import threading
from contextlib import contextmanager, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from flexbus.stack._process import Child, server_ports
from flexbus.stack._runtime import cache_folder, find_java, made_once
from tests.support.kafka import unavailable

VERSION = "2.3.1.Final"
API = "/apis/ccompat/v6"


def _runner():
    folder = cache_folder() / f"apicurio-{VERSION}"
    with made_once(folder) as draft:
        if draft:
            if not shutil.which("mvn"):
                unavailable("mvn is needed to fetch Apicurio")
            goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy"
            artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all"
            command = ["mvn", "-B", "-q", goal, artifact, "-DoutputDirectory=."]
            done = subprocess.run(command, cwd=draft, capture_output=True, text=True)
            if done.returncode:
                unavailable(f"Apicurio could not be fetched: {done.stdout[:500]}")
            (archive,) = draft.glob("*.tar.gz")
            with tarfile.open(archive) as opened:
                opened.extractall(draft, filter="data")
            archive.unlink()
    return next(folder.glob("*-runner.jar"))


def _ask(port, method, path, body=None, headers=None):
    connection = HTTPConnection("127.0.0.1", port, timeout=30)
    try:
        connection.request(method, path, body, headers or {})
        answer = connection.getresponse()
        return answer.status, answer.read()
    finally:
        connection.close()


@contextmanager
def apicurio(folder):
    """Yields its port."""
    (port,) = server_ports(1)
    options = ["-Xmx400m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", f"-Djava.io.tmpdir={folder}"]
    address = ["-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}"]
    child = Child("Apicurio", [find_java(), *options, *address, "-jar", str(_runner())], folder / "log")

    def ready():
        with suppress(OSError):
            return _ask(port, "GET", f"{API}/subjects")[0] == 200

    try:
        child.wait_until(ready, 120)
        yield port
    finally:
        child.kill()


@contextmanager
def password_gate(port, user_info):
    """Yields a port. Apicurio's own sign-in needs an OAuth server, so this does the asking."""
    expected = f"Basic {base64.b64encode(user_info.encode()).decode()}"

    class Gate(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, answer = 401, b'{"error_code": 401, "message": "Unauthorized"}'
            if self.headers.get("Authorization") == expected:
                headers = {
                    name: self.headers[name] for name in ("Content-Type", "Accept") if name in self.headers
                }
                status, answer = _ask(port, self.command, self.path, body, headers)
            self.send_response(status)
            self.send_header("Content-Length", str(len(answer)))
            self.end_headers()
            self.wfile.write(answer)

        do_GET = do_POST

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Gate) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()
