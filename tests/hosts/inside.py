"""One host in a network namespace of its own: its bridge, the exchange as it hears it, and a way to Kafka.

python -m tests.hosts.inside SOCKET BROKER_PORT CAPTURE BRIDGE_ARGUMENT...
"""

import subprocess
import sys
import time

from flex_schemas.capture import Capture
from tests.bridge.rig import Exchange, get
from tests.hosts.tunnel import tunnel
from tests.support.kafka import wait_for

_METRICS_PORT = 9310  # nothing else is in the namespace


def main(way_out, broker_port, capture, *arguments):
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    datagrams = list(Capture(capture).datagrams())
    command = [sys.executable, "-m", "flexbus", "bridge", "--metrics-port", str(_METRICS_PORT), *arguments]
    with tunnel(("127.0.0.1", int(broker_port)), way_out), subprocess.Popen(command) as bridge:
        try:
            wait_for(
                lambda: bridge.poll() is not None or get(f"http://127.0.0.1:{_METRICS_PORT}/readyz"), "bridge"
            )
            assert bridge.poll() is None
            print("ready", flush=True)
            shift_ns, exchange = int(sys.stdin.readline()), Exchange(datagrams[0].port)
            for datagram in datagrams:
                if (early_ns := datagram.time_ns + shift_ns - time.time_ns()) > 0:
                    time.sleep(early_ns / 1e9)
                exchange.raw(datagram.payload, datagram.address)
            sys.stdin.readline()
            with open(f"/proc/{bridge.pid}/status") as status:
                print(status.read().split("VmHWM:")[1].split()[0], flush=True)
        finally:
            bridge.terminate()
    sys.exit(bridge.returncode)


if __name__ == "__main__":
    main(*sys.argv[1:])
