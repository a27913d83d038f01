"""Which faults befall which part, from a seed."""

import random
from enum import StrEnum
from itertools import cycle, islice
from typing import NamedTuple


class Part(StrEnum):
    HOST = "host"
    WORKER = "worker"
    BROKER = "broker"


class Harm(StrEnum):
    KILL = "killed"
    FREEZE = "frozen"
    CUT = "cut off"
    WIPE = "killed and its disk wiped"


class Point(StrEnum):
    ANY_TIME = "at a random time"
    TORN_RECORDING = "half-way through a write to its recording"
    BEFORE_WRITING = "with a batch in hand"
    BEFORE_COMMIT = "with a transaction open"


class Fault(NamedTuple):
    part: Part
    harm: Harm
    point: Point = Point.ANY_TIME

    def __str__(self):
        return f"a {self.part} {self.harm} {self.point}"


NAMES = {
    Part.HOST: ["a", "b"],
    Part.WORKER: ["worker1", "worker2"],
    Part.BROKER: ["broker1", "broker2", "broker3"],
}
#: Every harm to every part. A worker has no disk.
SHORT = [
    Fault(Part.HOST, Harm.KILL, Point.BEFORE_COMMIT),
    Fault(Part.HOST, Harm.FREEZE, Point.BEFORE_WRITING),
    Fault(Part.HOST, Harm.CUT),
    Fault(Part.HOST, Harm.WIPE),
    Fault(Part.WORKER, Harm.KILL, Point.BEFORE_COMMIT),
    Fault(Part.WORKER, Harm.FREEZE, Point.BEFORE_WRITING),
    Fault(Part.WORKER, Harm.CUT),
    *(Fault(Part.BROKER, harm) for harm in Harm),
]
_QUICK = [
    *(
        Fault(part, harm, point)
        for part in (Part.HOST, Part.WORKER)
        for harm in (Harm.KILL, Harm.FREEZE)
        for point in (Point.ANY_TIME, Point.BEFORE_WRITING, Point.BEFORE_COMMIT)
    ),
    Fault(Part.HOST, Harm.KILL, Point.TORN_RECORDING),
    Fault(Part.HOST, Harm.WIPE),
    Fault(Part.HOST, Harm.CUT),
    Fault(Part.WORKER, Harm.CUT),
]
#: A broker's fault lasts longest, and stalls the others.
_FAULTS_TO_A_BROKERS = 12


def make_plan(count, seed):
    rng = random.Random(seed)
    slow = [Fault(Part.BROKER, harm) for harm in rng.sample(list(Harm), len(Harm))]
    plan = list(islice(cycle(slow), count // _FAULTS_TO_A_BROKERS))
    plan += islice(cycle(rng.sample(_QUICK, len(_QUICK))), count - len(plan))
    return rng.sample(plan, count)
