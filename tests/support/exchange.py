"""`flexbus up --exchange`, on the tests' broker."""

import json
import subprocess
import sys
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit


class Up:
    def __init__(self, addresses):
        self.addresses = addresses
        names = ("bootstrap_servers", "prefix", "control_url", "control_token")
        self.variables = {f"FLEXBUS_{name.upper()}": addresses[name] for name in names}

    def request(self, method, path, body=None, **headers):
        """The status and the JSON of the answer."""
        headers = {"Authorization": f"Bearer {self.addresses['control_token']}"} | headers
        with closing(
            HTTPConnection(urlsplit(self.addresses["control_url"]).netloc, timeout=120)
        ) as connection:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            return response.status, json.load(response)

    def __call__(self, verb, **keys):
        status, answer = self.request("POST", f"/{verb}", json.dumps(keys))
        assert status == 200, answer
        return answer


def up_command(kafka, *arguments):
    cluster = ["--bootstrap-servers", kafka.bootstrap_servers, "--prefix", kafka.prefix]
    return [sys.executable, "-m", "flexbus", "up", "--exchange", "--json", *cluster, *arguments]


@contextmanager
def exchange_up(kafka, *arguments):
    with subprocess.Popen(
        up_command(kafka, *arguments), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as up:
        try:
            line = up.stdout.readline()
            assert line, up.stderr.read()
            yield Up(json.loads(line))
        finally:
            up.terminate()
            errors = up.communicate()[1]
    assert (up.returncode, "Traceback" in errors) == (0, False), errors
