"""python -m tests.judge [--days N] [--first SEED] [--faults 0|1|2] [--show N]"""

import argparse
import os
import sys
from collections import Counter
from multiprocessing import Pool

from tests.judge.draw import enumerated
from tests.judge.shrink import shrink, tell
from tests.judge.trial import judged


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.judge", description="Hold the rules to the truth.")
    parser.add_argument("--days", type=int, default=100_000, help="how many to draw, two from each seed")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--faults", type=int, default=2, help="try every choice of so many on a small day")
    parser.add_argument("--show", type=int, default=3, help="how many failures to shrink and print")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    seeds = range(options.first, options.first + (options.days + 1) // 2)
    failed = 0
    with Pool(options.jobs) as pool:
        for name, cases in (("seeds of two days", seeds), ("enumerated days", enumerated(options.faults))):
            tally = Counter()
            for case, plan, breach in pool.imap(judged, cases, 50):
                tally[breach.promise if breach else "sound"] += 1
                failed += bool(breach)
                if breach and failed <= options.show:
                    print(f"seed {case}" if isinstance(case, int) else name, tell(shrink(plan)), flush=True)
            print(f"{tally.total():,} {name}: {dict(tally)}", flush=True)
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
