"""Results as text, JSON and JUnit XML. What a handler printed is never obeyed by a terminal."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any
from xml.etree import ElementTree

from flex_schemas.text import printable
from flexbus._grading.run import Failure, Result

_MOST_SHOWN = 2


def as_text(result: Result) -> str:
    if not result.failure:
        return f"pass  {result.case.name}"
    lines = _explained(result.case.story, result.failure)
    return "\n      ".join([f"FAIL  {result.case.name}", *lines])


def as_json(result: Result) -> dict[str, Any]:
    case, failure = result.case, result.failure
    return {
        "case": case.name,
        "topic": case.topic,
        "story": case.story,
        "passed": not failure,
        "seconds": round(result.seconds, 3),
        "failure": failure and asdict(failure) | {"pcap": failure.pcap and str(failure.pcap)},
    }


def as_junit(results: Sequence[Result]) -> bytes:
    suite = ElementTree.Element(
        "testsuite",
        name="flexbus grade",
        tests=str(len(results)),
        failures=str(sum(bool(result.failure) for result in results)),
        errors="0",
        time=f"{sum(result.seconds for result in results):.3f}",
    )
    for result in results:
        case = result.case
        test = ElementTree.SubElement(
            suite, "testcase", classname=case.topic, name=case.name, time=f"{result.seconds:.3f}"
        )
        if result.failure:
            failure = ElementTree.SubElement(test, "failure", message=printable(result.failure.reason))
            failure.text = "\n".join(_explained(case.story, result.failure))
    ElementTree.indent(suite)
    document: bytes = ElementTree.tostring(suite, encoding="utf-8", xml_declaration=True)
    return document


def _explained(story: str, failure: Failure) -> Iterator[str]:
    lines = [story, failure.reason[0].upper() + failure.reason[1:]]
    for difference in failure.differences[:_MOST_SHOWN]:
        lines.append(difference.issue)
        lines += [f"  sent      {frame}" for frame in difference.sent or ["nothing about it"]]
        lines += [f"  expected  {difference.expected}", f"  came      {difference.came}"]
    if (more := len(failure.differences) - _MOST_SHOWN) > 0:
        lines.append(f"and {more} more")
    lines += [f"stderr: {line}" for line in failure.log.splitlines()[-10:]]
    if failure.pcap:
        lines.append(f"pcap: {failure.pcap}")
    return map(printable, lines)
