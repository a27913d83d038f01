"""One host in a network namespace of its own: its bridge, a way to Kafka, and a socket for the exchange.

python -m tests.hosts.inside SOCKET BROKER_PORT PARENT_DESCRIPTOR BRIDGE_ARGUMENT...
"""

import socket
import subprocess
import sys

from tests.bridge.rig import Exchange, get
from tests.hosts.tunnel import tunnel
from tests.support.kafka import wait_for

_METRICS_PORT = 9310  # nothing else is in the namespace


def main(way_out, broker_port, parent, *arguments):
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    command = [sys.executable, "-m", "flexbus", "bridge", "--metrics-port", str(_METRICS_PORT), *arguments]
    with tunnel(("127.0.0.1", int(broker_port)), way_out), subprocess.Popen(command) as bridge:
        try:
            wait_for(
                lambda: bridge.poll() is not None or get(f"http://127.0.0.1:{_METRICS_PORT}/readyz"), "bridge"
            )
            assert bridge.poll() is None
            with socket.socket(fileno=int(parent)) as channel, Exchange(0).socket as sender:
                socket.send_fds(channel, [b"ready"], [sender.fileno()])
            sys.stdin.readline()
            with open(f"/proc/{bridge.pid}/status") as status:
                print(status.read().split("VmHWM:")[1].split()[0], flush=True)
        finally:
            bridge.terminate()
    sys.exit(bridge.returncode)


if __name__ == "__main__":
    main(*sys.argv[1:])
