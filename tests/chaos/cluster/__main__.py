"""The long chaos run: python -m tests.chaos.cluster --faults 1000 [--seed N]"""

import argparse
import logging
import shutil
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.chaos.cluster.brokers import running_cluster
from tests.chaos.cluster.plan import make_plan
from tests.chaos.cluster.run import Chaos

#: Each round has new topics and its own comparison, so that a difference is found soon and can be run again.
_ROUND = 50


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos.cluster", description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1, help="of the first round; each later one adds 1")
    options = parser.parse_args()
    logging.disable(logging.ERROR)  # our own readers' complaints about the brokers that we harm
    root, began = Path(tempfile.mkdtemp(prefix="flexbus-chaos-")), time.monotonic()
    landed, sizes, complaints = Counter(), Counter(), []

    def say(text):
        print(f"{time.monotonic() - began:5.0f} s  {text}", file=sys.stderr, flush=True)

    say(f"logs and recordings are in {root}, which is kept if the run fails")
    with running_cluster(root) as cluster:
        for seed, done in enumerate(range(0, options.faults, _ROUND), options.seed):
            (folder := root / f"seed-{seed}").mkdir()
            chaos = Chaos(cluster, folder, seed, say=say)
            result = chaos.play(make_plan(min(_ROUND, options.faults - done), seed))
            landed += chaos.landed
            sizes += {subject: count for subject, (count, _) in result.sizes.items()}
            sizes += {"days": result.days, "statuses that compaction took": result.compacted}
            complaints += [f"seed {seed}: {one}" for one in result.complaints()]
            say(
                "\n".join(result.complaints())
                or f"no difference with seed {seed}; {landed.total()} faults so far"
            )
            cluster.delete_topics(chaos.settings.kafka)
    print(f"{landed.total():,} faults in {time.monotonic() - began:.0f} s")
    for what, count in [*sorted(landed.items()), *sizes.items()]:
        print(f"{count:10,}  {what}")
    print("\n".join(complaints) or "No differences.")
    if complaints:
        return 1
    shutil.rmtree(root)
    return 0


sys.exit(main())
