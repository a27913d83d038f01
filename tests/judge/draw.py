"""Plans: drawn from a seed, or every one with one or two faults."""

from dataclasses import replace
from itertools import combinations
from random import Random

from tests.judge.exchange import SPACING, Exchange
from tests.judge.plan import (
    CLOSE,
    DAY,
    END,
    LAYOUTS,
    MINUTE,
    SECOND,
    START,
    TIMETABLE,
    Act,
    Fault,
    Input,
    Plan,
)

_BATCH_TIMES = [at * MINUTE for name, at in TIMETABLE.items() if name not in ("start", "close", "end")]
_SPANS = (1, 1, 1, 50, 200, 20 * SECOND, 100 * SECOND, 200 * SECOND)
_DELAYS = (30, 700, 3 * SECOND, 30 * SECOND, 200 * SECOND)
_LINE_FAULTS = ("lose", "lose", "lose", "delay", "repeat", "truncate")
#: Within these times of a day, a resend or a repair mends what was sent for today, and for the next day.
_SESSIONS = ((START, CLOSE - 4 * MINUTE), (CLOSE + MINUTE, END - 3 * MINUTE - 20 * SECOND))


def draw(seed):
    rng = Random(seed)
    declared = rng.random() < 0.7
    plan = Plan(
        layout=rng.choice(list(LAYOUTS)),
        size=rng.choice([3, 4, 6]),
        days=2,
        declared=declared,
        production=declared and rng.random() < 0.5,
        timed=rng.random() < 0.5,
        lag=rng.choice([1, 1, -1, 40, -300]),
    )
    plan = rng.choice([_anything] * 5 + [_one_line, _one_line, _mended])(rng, plan)
    operator = Random(f"operator {seed}")  # its own, so that a seed's day is the same with or without one
    return _operated(operator, plan) if operator.random() < 0.25 else plan


def _operated(rng, plan):
    """Inputs come at any time, and often just before or after something else happens."""
    events = [one.at + one.lasts * rng.randrange(2) for one in (*plan.faults, *plan.acts)]
    inputs = []

    def moment():
        near = rng.choice(events) + rng.choice([-40_000, -300, -5, 0, 5, 300, 5000, 70_000])
        at = rng.choice([near, near, _moment(rng, plan)])
        return at if START < at % DAY < END + 5 * MINUTE and at < plan.days * DAY else moment()

    for number in range(rng.randint(1, 3)):
        at = moment()
        day = at // DAY + (at % DAY >= CLOSE or rng.random() < 0.15)
        issues = tuple(sorted(rng.sample(range(plan.size + 1), rng.randint(1, plan.size + 1))))
        inputs.append(Input("load", at, number, day, issues))
        if rng.random() < 0.3:
            inputs.append(Input("withdraw", rng.choice([at + 1, at + MINUTE, moment()]), number))
    inputs += [Input("acknowledge", moment(), number) for number in range(rng.choice([0, 0, 1, 3]))]
    return replace(plan, inputs=tuple(inputs))


def _moment(rng, plan):
    """Often inside a batch or beside one."""
    if rng.random() < 0.45:
        at = rng.choice(_BATCH_TIMES) + rng.choice(list(LAYOUTS[plan.layout])) * SECOND
        at += rng.randint(-2, plan.size + 3) * SPACING + 7
    else:
        at = rng.choice([rng.randrange(START + SECOND, CLOSE - MINUTE), rng.randrange(CLOSE, END - MINUTE)])
    return rng.randrange(plan.days) * DAY + at


def _act(rng, plan, kind):
    group, at = rng.choice(list(LAYOUTS[plan.layout])), _moment(rng, plan)
    issues = tuple(sorted(rng.sample(range(plan.size), rng.randint(1, plan.size - 1))))
    tag = rng.choice(["BP", "BP", "BP", "II", "II", "MG"])
    match kind:
        case "update" | "misdate":
            return Act("update", at, tag=tag, issues=(rng.randrange(2),), odd=kind == "misdate")
        case "list":
            return Act(kind, at, issues=(plan.size + rng.randrange(2),))
        case "delist":
            return Act(kind, rng.choice([CLOSE, DAY, DAY + CLOSE]), issues=issues[:1])
        case "move":
            return Act(kind, 0, issues=issues[:1])
        case "resend" | "omit":
            return Act(kind, at, group, tag, issues if kind == "omit" or rng.random() < 0.5 else ())
        case "test" | "stall":
            lasts = min(rng.choice([40, 70, 200]) * SECOND, END - 10 * SECOND - at % DAY)
            return Act(kind, at, group, lasts=lasts)
    return Act(kind, at, group, odd=rng.random() < 0.4)


def _acts(rng, plan, kinds, most):
    acts = [_act(rng, plan, rng.choice(kinds)) for _ in range(rng.randint(0, most))]
    for _ in range(rng.randint(1, 4)):
        acts.append(_act(rng, plan, "update"))
        if rng.random() < 0.3:  # and soon another of the same fact
            acts.append(replace(acts[-1], at=acts[-1].at + rng.choice([5, 300, 5000, 40_000])))
    return replace(plan, acts=tuple(acts))


def _line_fault(rng, messages, kinds, lines):
    updates = [sent for sent in messages if sent.type == 401 or sent.number == 1]
    target = rng.choice(rng.choice([messages, updates or messages]))
    kind, lasts = rng.choice(kinds), rng.choice(_SPANS)
    by = rng.choice([5, 30, 48]) if kind == "truncate" else rng.choice(_DELAYS)
    at = target.at - rng.randrange(lasts)
    return Fault(kind, at, lasts, target.group, lines, by * (kind not in ("lose", "alter")))


def _anything(rng, plan):
    plan = replace(
        plan,
        blank=rng.choice(["", "", "", "", "issue", "update", "control", "all"]),
        strict=rng.random() < 0.1,
        lag=rng.choice([plan.lag] * 6 + [5 * SECOND, 30 * SECOND]),
    )
    kinds = "resend resend resend restart restart list delist move omit misdate test stall endless"
    plan = _acts(rng, plan, kinds.split(), 5)
    messages, faults = Exchange(plan).sent, []
    for _ in range(rng.randint(1, 5)):
        fault = _line_fault(rng, messages, (*_LINE_FAULTS, "alter"), rng.choice(["AB", "AB", "A", "B"]))
        if rng.random() < 0.3:
            kind = rng.choice(["away", "away", "overflow", "expire", "restore", "repair"])
            night = kind in ("away", "expire") and rng.random() < 0.2
            fault = Fault(kind, fault.at, DAY - rng.randrange(10 * MINUTE) if night else fault.lasts)
            fault = replace(fault, lasts=min(fault.lasts, max(1, plan.days * DAY - fault.at - MINUTE)))
        faults.append(fault)
    return replace(plan, faults=tuple(faults))


def _harmless_acts(rng, plan, *more):
    """A sound exchange. Where two groups send one fact, nothing orders what they send at once."""
    plan = _acts(rng, plan, ["resend", "resend", "list", "move", *more], 3)
    if plan.layout == "updates apart":
        plan = replace(plan, acts=(Act("update", START + 5 * SECOND, issues=(0,)),))
    return replace(plan, heals=True)


def _one_line(rng, plan):
    plan, line = _harmless_acts(rng, plan, "restart"), rng.choice("AB")
    restarts = [act for act in plan.acts if act.kind == "restart"]
    plan = replace(plan, acts=tuple(act for act in plan.acts if act not in restarts[1:]))
    messages = Exchange(plan).sent
    faults = [_line_fault(rng, messages, _LINE_FAULTS, line) for _ in range(rng.randint(1, 4))]
    if restarts and any(fault.kind in ("delay", "repeat") for fault in faults):
        # A stray frame too short to show its number may have been the last message before the restart.
        faults = [replace(fault, by=30) if fault.by == 5 else fault for fault in faults]
    return replace(plan, faults=tuple(faults))


def _mended(rng, plan):
    """Losses on every line, and after them a resend of all that the group carries, or a repair."""
    plan = _harmless_acts(rng, plan)
    messages, acts, faults = Exchange(plan).sent, list(plan.acts), []
    for _ in range(rng.randint(1, 3)):
        midnight, (first, last) = rng.randrange(plan.days) * DAY, rng.choice(_SESSIONS)
        within = [sent for sent in messages if first <= sent.at - midnight < last]
        fault = _line_fault(rng, within, ("lose", "lose", "truncate"), "AB")
        begins = max(fault.at, midnight + first)
        faults.append(replace(fault, at=begins, lasts=min(fault.lasts, midnight + last - begins)))
        at, groups = midnight + last + 2 * MINUTE, LAYOUTS[plan.layout]
        if rng.random() < 0.5:
            faults.append(Fault("repair", at))
        else:  # a group of updates has no batch of its own to send again
            group = fault.group if groups[fault.group] else 1
            acts += [Act("resend", at, group, tag) for tag in groups[group]]
    return replace(plan, acts=tuple(acts), faults=tuple(faults))


def small_day():
    """Three issues on one group, with an update inside the price batch, one after it and a partial resend."""
    inside = TIMETABLE["base_price"] * MINUTE + SECOND + 2 * SPACING + 7
    acts = (
        Act("update", inside, issues=(0,)),
        Act("update", CLOSE - 5 * MINUTE, issues=(1,)),
        Act("resend", CLOSE - 3 * MINUTE, issues=(0, 2)),
    )
    return Plan(production=True, until=CLOSE, acts=acts)


def single_faults(plan):
    """Every fault on every message of the session, but for health checks that are beside no other."""
    messages = [sent for sent in Exchange(plan).sent if sent.at < CLOSE - 2 * MINUTE]
    for index, sent in enumerate(messages):
        beside = {other.type for other in messages[max(index - 1, 0) : index + 2]}
        if beside == {905} or (sent.batch and sent.batch.tag == "MG"):
            continue
        yield Act("restart", sent.at, odd=True)
        yield Fault("away", sent.at)
        yield Fault("expire", sent.at)
        yield Fault("lose", sent.at, group=1)
        yield Fault("lose", sent.at, group=1, lines="A")
        yield Fault("truncate", sent.at, group=1, by=30)
        yield Fault("delay", sent.at, group=1, by=200 * SECOND)
        yield Fault("repeat", sent.at, group=1, lines="B", by=200 * SECOND)
        yield Fault("alter", sent.at, group=1, lines="A") if sent.fact else Act("test", sent.at, lasts=1)


def enumerated(most):
    """The small day with every choice of up to `most` faults."""
    plan = small_day()
    singles = list(single_faults(plan))
    for number in range(1, most + 1):
        for chosen in combinations(singles, number):
            faults = tuple(one for one in chosen if isinstance(one, Fault))
            acts = tuple(one for one in chosen if isinstance(one, Act))
            heals = not acts and {(one.lines, one.kind) for one in faults} in (
                {("A", "lose")},
                {("B", "repeat")},
            )
            yield replace(plan, acts=plan.acts + acts, faults=faults, heals=heals)
