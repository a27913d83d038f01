"""`flexbus grade`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from flex_schemas.errors import FlexError

_LONGEST_TIMEOUT = 86_400
_PCAPS = Path("failed-cases")


def command(
    handler: Annotated[
        list[str] | None, typer.Argument(metavar="-- COMMAND...", help="What starts the handler.")
    ] = None,
    case: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Run only this case. It may be repeated.")
    ] = None,
    list_cases: Annotated[bool, typer.Option("--list", help="List the cases, and run nothing.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print each result as a line of JSON.")] = False,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write JUnit XML.")] = None,
    pcaps: Annotated[Path, typer.Option(metavar="FOLDER", help="Where a failed case's pcap goes.")] = _PCAPS,
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="The handler's time for one case, with its start.")
    ] = 10,
) -> None:
    """Grade a FLEX feed handler, written in any language, with no Kafka.

    The command is started afresh for each case, hears it by loopback multicast, and prints its issues as
    JSON Lines when it is asked. docs/grading.md has the protocol.

    Exit 0: every case passed. 1: some failed. 2: the handler cannot be run.

    \b
    Example:
      flexbus grade --junit grade.xml -- python3 examples/handlers/careful.py
    """
    from flex_schemas.records import json_line
    from flex_simulator.scenario._mistakes import did_you_mean
    from flexbus._grading import report
    from flexbus._grading.cases import CASES
    from flexbus._grading.handler import leaving_no_process
    from flexbus._grading.run import Result, grade
    from flexbus.stack._signals import interrupt_on_termination

    for name in case or ():
        if name not in CASES:
            raise FlexError(
                f"--case: there is no case {name!r}; --list names them{did_you_mean(name, CASES)}"
            )
    chosen = [CASES[name] for name in dict.fromkeys(case or CASES)]
    if list_cases:
        for one in chosen:
            about = {"case": one.name, "topic": one.topic, "story": one.story}
            print(json_line(about) if as_json else f"{one.name:<22}{one.story}")
        return
    if not handler:
        raise FlexError("give the handler's command after --, as in: flexbus grade -- python3 handler.py")
    if not 0 < timeout <= _LONGEST_TIMEOUT:
        raise FlexError(f"--timeout: {timeout:g} is not above 0 and at most {_LONGEST_TIMEOUT:,} seconds")
    if pcaps.exists() and not pcaps.is_dir():
        raise FlexError(f"--pcaps: {pcaps} is not a folder")
    if junit:  # a bad path fails now, and an earlier run's results cannot pass for this one's
        junit.parent.mkdir(parents=True, exist_ok=True)
        junit.write_bytes(b"")

    interrupt_on_termination()
    results: list[Result] = []
    for one in chosen:
        with leaving_no_process():
            result = grade(one, handler, seconds=timeout, folder=pcaps)
        if not results and (failure := result.failure) and not failure.pcap:
            raise FlexError("\n  ".join([failure.reason, *failure.log.splitlines()]))
        results.append(result)
        print(json_line(report.as_json(result)) if as_json else report.as_text(result), flush=True)
    if junit:
        junit.write_bytes(report.as_junit(results))
    passed = sum(not result.failure for result in results)
    print(f"{passed} of {len(results)} cases passed.", file=sys.stderr if as_json else sys.stdout)
    raise typer.Exit(0 if passed == len(results) else 1)
