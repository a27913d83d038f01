"""python -m benchmarks [ROW...] [--quick]"""

import argparse
import os
import platform
import sys
from collections.abc import Callable, Iterator

from benchmarks import (
    agents,
    archive,
    bridge,
    commands,
    cutting,
    hosts,
    live,
    orders,
    own_parts,
    scan,
    sending,
    whole_day,
)
from benchmarks.bench import Bench, Figure, OutputsDiffer, Ratio
from flex_schemas.errors import FlexError
from flex_streams.sequencer import COMPILED

ROWS: dict[str, Callable[[Bench], Iterator[Ratio | Figure]]] = {
    "bridge": bridge.rows,
    "check": scan.rows,
    "cut": cutting.rows,
    "agents": agents.rows,
    "burst": live.burst_rows,
    "latency": live.latency_rows,
    "hosts": hosts.rows,
    "orders": orders.rows,
    "replay": sending.replay_rows,
    "simulate": sending.simulate_rows,
    "start": commands.start_rows,
    "day": whole_day.rows,
    "memory": commands.memory_rows,
    "archive": archive.rows,
    "parts": own_parts.rows,
}


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description="Time flexbus beside baselines."
    )
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"{', '.join(ROWS)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="small inputs, once: checks outputs, not speed")
    arguments = parser.parse_args()
    if unknown := [row for row in arguments.rows if row not in ROWS]:
        parser.error(f"no row {', '.join(unknown)}; choose from {', '.join(ROWS)}")
    way = "compiled" if COMPILED else "pure Python"
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {way}\n")
    if arguments.quick:
        print("Quick run: the inputs are too small for the ratios to mean anything.\n")
    print(Ratio.HEADING, flush=True)
    figures = []
    failed = False
    with Bench(quick=arguments.quick) as bench:
        for name in arguments.rows or ROWS:
            try:
                for result in ROWS[name](bench):
                    if isinstance(result, Ratio):
                        print(result, flush=True)
                    else:
                        figures.append(result)
            except (OutputsDiffer, FlexError, TimeoutError) as error:
                print(f"error: {name}: {error}", file=sys.stderr)
                failed = True
    if figures:
        print("", Figure.HEADING, *figures, sep="\n")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
