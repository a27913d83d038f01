"""The long run of one bridge on one broker: python -m tests.chaos --kills 100 [--seed N]"""

import argparse
import logging
import shutil
import sys
import tempfile
import time
from pathlib import Path

from flexbus.stack import LocalBroker
from tests.chaos.plan import EVERY_POINT, make_plan
from tests.chaos.run import Chaos


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if options.kills < EVERY_POINT:
        parser.error(f"it takes {EVERY_POINT} kills to reach every point")
    logging.disable(logging.ERROR)  # our own reader's complaints about the broker that we killed
    folder, began = Path(tempfile.mkdtemp(prefix="flexbus-chaos-")), time.monotonic()

    def say(text):
        print(f"{time.monotonic() - began:4.0f} s  {text}", file=sys.stderr, flush=True)

    say(f"logs and the recording are in {folder}, which is kept if the run fails")
    with LocalBroker() as broker:
        chaos = Chaos(broker, folder, options.seed, say=say)
        result = chaos.play(make_plan(options.kills, options.seed))
    print(f"Seed {options.seed}: {chaos.landings.total()} kills in {time.monotonic() - began:.0f} s")
    for where, count in sorted(chaos.landings.items()):
        print(f"{count:8}  {where}")
    print(f"Compared {result.days} recorded days, with {len(result.kinds)} kinds of anomaly")
    for subject, (count, repeats) in result.sizes.items():
        print(f"{count:8,}  {subject}" + (f", and {repeats:,} repeats" if repeats else ""))
    print("\n".join(result.complaints()) or "No differences.")
    if result.differences:
        return 1
    shutil.rmtree(folder)
    return 0


sys.exit(main())
