"""Once the sequencer's limits are reached, a longer flood takes no more memory."""

import json
import random
import subprocess
import sys

import pytest

from flex_schemas.capture import write_pcap
from tests.support.traffic import at, control, price, quote

# The limits are lowered so that a short flood reaches them. ru_maxrss would start from the parent's size.
_MEASURED = """
import atexit, sys
peak = lambda: open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
atexit.register(lambda: print(peak(), file=sys.stderr))
from flex_streams.sequencer import _copies, _group, _stream
_copies._MOST_REMEMBERED = _group._MOST_HELD = _stream._MOST_DIGESTS = _stream._MOST_GAPS = 1000
from flexbus.cli import main
main()
"""


def garbage(count):
    rng = random.Random(1)
    return (at(1 + n / 1e5, "A", rng.randbytes(rng.randint(50, 1400))) for n in range(count))


def groups_and_lines(count):
    for n in range(count):
        yield at(1 + n / 1e5, f"239.255.{n >> 8}.{n & 255}", quote(1 + n // 1000, n % 1000))


def damaged_prices(count):
    frame = price(1)[:-20] + b"x" * 19 + price(1)[-1:]
    return (at(1 + n / 1e5, "A", frame[:10] + b"%08d" % (2 + n) + frame[18:]) for n in range(count))


def check(datagrams, path):
    write_pcap(path, [at(0, "A", control(1, 900, "start")), *datagrams])
    command = [sys.executable, "-c", _MEASURED, "check", "--json", path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()], int(done.stderr.split()[-1]) >> 10


@pytest.mark.parametrize("flood", [garbage, groups_and_lines, damaged_prices])
def test_a_flood_is_counted_in_bounded_memory(flood, tmp_path):
    few, small_megabytes = check(flood(8000), tmp_path / "short.pcap")
    many, large_megabytes = check(flood(32_000), tmp_path / "long.pcap")
    assert len(many) == len(few)
    assert sum(one["count"] for one in many if one["kind"] == "malformed_message") > 29_000
    assert large_megabytes < small_megabytes + 5
