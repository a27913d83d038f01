"""Makes a failing plan as small as it can be, and tells it."""

from dataclasses import replace

from tests.judge.plan import Plan, clock
from tests.judge.trial import Trial


def _simpler(plan):
    # A mending act or fault must stay, or the day would fail for want of it.
    for name in ("faults", "acts", "inputs"):
        some = getattr(plan, name)
        for index, one in enumerate(some):
            if not (plan.heals and one.kind in ("resend", "repair") and plan.faults):
                yield replace(plan, **{name: some[:index] + some[index + 1 :]})
    for index, fault in enumerate(plan.faults):
        half = fault.lasts // 2
        for at in (fault.at, fault.at + fault.lasts - half) if half > 100 else ():
            faults = (*plan.faults[:index], replace(fault, at=at, lasts=half), *plan.faults[index + 1 :])
            yield replace(plan, faults=faults)
    for name in ("days", "blank", "strict", "production", "timed", "lag", "size"):
        if getattr(plan, name) != getattr(Plan, name):
            yield replace(plan, **{name: getattr(Plan, name)})


def shrink(plan, tamper=None):
    promise = Trial(plan, tamper).breach().promise

    def fails(other):
        found = Trial(other, tamper).breach()
        return found is not None and found.promise == promise

    while smaller := next(filter(fails, _simpler(plan)), None):
        plan = smaller
    return plan


def tell(plan, tamper=None):
    """The breach, the plan, and the messages that are out of the ordinary."""
    trial = Trial(plan, tamper)
    lines = [": ".join(trial.breach()), repr(plan)]
    for sent in trial.messages:
        copies = trial.model.copies[sent]
        usual = len(copies) == 2 and all(c.sound and c.at - sent.at <= abs(plan.lag) for c in copies)
        if sent.type == 401 or not usual or (sent.number == 1 and sent.epoch[1]):
            fates = [f"{c.line}+{c.at - sent.at}ms{'' if c.sound else ' damaged'}" for c in copies]
            what = " ".join(map(str, (*sent.fact, sent.value))) if sent.fact else sent.phase.decode()
            head = f"  {clock(sent.at)} group {sent.group} number {sent.number} type {sent.type}"
            lines.append(f"{head} {what}: {', '.join(fates) or 'lost'}")
    return "\n".join(lines)
