"""Finds what a test waits for, or says what is there instead."""

from collections.abc import Mapping, Sequence
from datetime import date

from flex_schemas.jst import JST, day_of
from flex_schemas.records import Anomaly, Completeness, Exchange, Issue, Verdict
from flex_schemas.text import printable
from flex_simulator.scenario import Scenario
from flexbus.testing._view import View

__tracebackhide__ = True

_MOST_SHOWN = 12


class NotSeen(AssertionError):
    """What a test waited for did not come. The message says what did."""

    __module__ = "flexbus.testing"


def issue(view: View, exchange: Exchange, code: str, day: date | None, wanted: Mapping[str, object]) -> Issue:
    day = day or (view.status.business_day if view.status else None)
    issues = view.issues()
    for one in issues:
        if (one.exchange, one.code, one.business_day) == (exchange, code, day):
            if wrong := _differences(one, wanted):
                raise _failure(view, f"{exchange}/{code} for {day} has {', '.join(wrong)}")
            return one
    issues.sort(key=lambda one: one.code != code)
    known = [f"{one.exchange}/{one.code} for {one.business_day}" for one in issues]
    raise _failure(
        view, f"there is no issue {exchange}/{code} for {day or 'any day'}", *_list("Issues", known)
    )


def anomaly(view: View, wanted: Mapping[str, object]) -> Anomaly:
    for one in view.anomalies():
        if not _differences(one, wanted):
            return one
    terms = ", ".join(f"{name}={value}" for name, value in wanted.items())
    near = [", ".join(_differences(one, wanted)) for one in view.anomalies() if one.kind == wanted["kind"]]
    hint = _list("Those of its kind have", near) if near else ["Many need feed time to pass: see advance()."]
    raise _failure(view, f"there is no anomaly with {terms}", *hint)


def verdict(view: View, wanted: Completeness, day: date | None) -> Verdict:
    found = view.status.verdict(day) if view.status else None
    if found is None:
        raise _failure(view, f"there is no verdict on {day or 'the business day'}")
    if found.status is not wanted:
        raise _failure(view, f"the verdict on {found.business_day} is {found.status}, not {wanted}")
    return found


def as_expected(view: View, scenario: Scenario, since_ns: int) -> None:
    day = day_of(since_ns)
    anomalies = [one for one in view.anomalies() if one.at.astimezone(JST).date() >= day]
    if differences := scenario.differences(anomalies):
        raise _failure(view, "the anomalies are not as expected", *_list("Differences", differences))


def timed_out(view: View, what: str, seconds: float, log: str) -> NotSeen:
    return _failure(
        view, f"waited {seconds:g} s for {what}, and the agents have not caught up", *log.split("\n")
    )


def _differences(record: object, wanted: Mapping[str, object]) -> list[str]:
    actual = {name: getattr(record, name) for name in wanted}
    return [f"{name}={actual[name]}, not {value}" for name, value in wanted.items() if actual[name] != value]


def _list(heading: str, items: Sequence[str]) -> list[str]:
    more = [f"  and {len(items) - _MOST_SHOWN:,} more"] if len(items) > _MOST_SHOWN else []
    return [f"{heading}:{'' if items else ' none'}", *(f"  {item}" for item in items[:_MOST_SHOWN]), *more]


def _failure(view: View, headline: str, *details: str) -> NotSeen:
    lines = [headline, *details]
    if status := view.status:
        verdicts = [f"{one.business_day} {one.status}: {' '.join(one.reasons)}" for one in status.verdicts]
        anomalies = [
            f"{one.at.astimezone(JST):%H:%M:%S} {one.kind} {one.status}: {one.message}"
            for one in view.anomalies()
        ]
        lines.append(f"The agents are at {status.as_of.astimezone(JST):%Y-%m-%d %H:%M:%S} JST in feed time.")
        lines += [*_list("Verdicts", verdicts), *_list("Anomalies", anomalies)]
    else:
        lines.append("The agents have published nothing for this feed.")
    return NotSeen("\n".join(map(printable, lines)))
