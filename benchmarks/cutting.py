"""`flexbus cut --anomaly` on a day that lost one price."""

from collections.abc import Iterator
from statistics import median

from benchmarks.bench import DAY, FLEXBUS, Bench, Figure, Ratio, require_equal, timed_command
from flex_schemas.capture import Capture, write_pcap
from flex_simulator import simulate


def rows(bench: Bench) -> Iterator[Ratio | Figure]:
    loss = {"kind": "drop", "tag": "BP", "batch": "base_price", "skip": bench.issues // 2, "count": 1}
    day, small, scenario = (bench.folder / name for name in ("lost.pcap", "small.pcap", "lost.toml"))
    scenario.write_text('version = 1\n[[expect]]\nkind = "sequence_gap"\n')
    packets = write_pcap(day, simulate({"faults": [loss]}, date=DAY, size=bench.issues).datagrams())
    theirs, ours = [], []
    for _ in bench.runs:
        theirs.append(timed_command(*FLEXBUS, "check", day, "--expect", scenario)[0])
        seconds, said = timed_command(*FLEXBUS, "cut", day, "--anomaly", "sequence_gap", "--out", small)
        ours.append(seconds)
        require_equal("the anomalies", said.partition("They raise ")[2], "sequence_gap.\n")
    work = f"`flexbus cut --anomaly`, a lost price among {bench.issues:,} issues"
    yield Ratio(work, "`flexbus check`", median(theirs), median(ours), 20, of_times=True)
    yield Figure("Packets in that cut", f"{len(list(Capture(small).datagrams()))} of {packets:,}", "50")
