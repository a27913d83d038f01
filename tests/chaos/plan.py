"""Which part is killed where, from a seed."""

import random
from enum import StrEnum
from itertools import cycle, islice


class Point(StrEnum):
    """A value starts with the part that dies there."""

    TORN_RECORDING = "bridge: half-way through a write to the recording"
    BEFORE_EVENTS = "bridge: between recording and events"
    AMONG_EVENTS = "bridge: among a batch's events"
    BEFORE_JOURNAL = "bridge: between events and journal"
    JOURNAL_IN_FLIGHT = "bridge: between journal and its acknowledgement"
    BRIDGE_RECOVERY = "bridge: reading its recording after a kill"
    BRIDGE_ANY_TIME = "bridge: at a random time"
    AMONG_OUTPUTS = "worker: among a batch's outputs"
    BEFORE_STATUS = "worker: between outputs and status"
    BEFORE_COMMIT = "worker: between status and commit"
    BEFORE_OFFSET = "worker: between commit and the group's offset"
    WORKER_RECOVERY = "worker: loading its table after a kill"
    WORKER_ANY_TIME = "worker: at a random time"
    BROKER_ANY_TIME = "broker: at a random time"

    @property
    def part(self):
        return self.partition(":")[0]


TIMED = [Point.BROKER_ANY_TIME, Point.BRIDGE_ANY_TIME, Point.WORKER_ANY_TIME]
IN_RECOVERY = [Point.BRIDGE_RECOVERY, Point.WORKER_RECOVERY]
IN_BATCH = [point for point in Point if point not in TIMED + IN_RECOVERY]
#: The fewest kills that reach every point.
EVERY_POINT = len(Point)


def make_plan(kills, seed):
    """Steps, each one kill or a kill and another in the recovery from it. Over half are inside batches."""
    rng = random.Random(seed)
    aimed = max(kills * 3 // 5, min(kills, len(IN_BATCH)))
    others = list(islice(cycle([*TIMED, *IN_RECOVERY, *TIMED[1:]]), kills - aimed))
    first = [*islice(cycle(rng.sample(IN_BATCH, len(IN_BATCH))), aimed), *others]
    steps = [[point] for point in first if point not in IN_RECOVERY]
    rng.shuffle(steps)
    for point in others:
        if point in IN_RECOVERY:
            rng.choice([step for step in steps if step[0].part == point.part]).append(point)
    return steps
