"""`flexbus cut`."""

from __future__ import annotations

import os
import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from flex_schemas.errors import FlexError
from flexbus.cli import _options as options

if TYPE_CHECKING:
    from flex_simulator.replay import Selection
    from flexbus._cutting.choice import Cut
    from flexbus._cutting.survey import Survey


def command(
    captures: options.Captures,
    out: Annotated[str, typer.Option(metavar="FILE.pcap", help="Where to write; - is standard output.")],
    start: Annotated[str | None, typer.Option(metavar="TIME", help="Keep from this JST time.")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Keep up to this JST time.")] = None,
    group: Annotated[list[str] | None, typer.Option(metavar="1,mbo-17", help="Only these groups.")] = None,
    code: Annotated[list[str] | None, typer.Option(metavar="7203,130A", help="Only these issues.")] = None,
    anomaly: Annotated[
        str | None,
        typer.Option(metavar="ID", help="Keep only what raises this one. The start of an id will do."),
    ] = None,
    anonymize: Annotated[
        bool, typer.Option("--anonymize", help="Replace addresses, ports, hosts, names and reasons.")
    ] = False,
    write_expect: Annotated[
        str | None,
        typer.Option(metavar="FILE.toml", help="Also write what the cut raises, for `check --expect`."),
    ] = None,
    config: options.Config = None,
    layout: options.Layout = None,
    date: options.CaptureDate = None,
) -> None:
    """Write part of a capture, renumbered so that what is left out does not look lost.

    \b
    Example:
      flexbus cut day.pcap --start 07:30 --end 08:00 --code 7203 --out small.pcap
      flexbus cut day.pcap --anomaly sequence_gap --anonymize --out gap.pcap --write-expect gap.toml
    """
    from flex_schemas.capture import Capture, write_pcap
    from flex_simulator.replay import Selection
    from flex_streams._lookup import feed_code
    from flex_streams.settings import load_settings
    from flexbus._cutting.anonymize import Anonymizer
    from flexbus._cutting.shrink import shrink
    from flexbus._cutting.survey import Survey, findings_of
    from flexbus._expectations import HEADING, expectations_toml
    from flexbus.cli._account import warn_of_damage
    from flexbus.cli._capture_file import check_capture_name, write_capture_file
    from flexbus.cli._settings_file import staged_settings

    if anomaly is not None and (start or end or group or code):
        raise FlexError("--anomaly chooses the window, groups and codes itself")
    check_capture_name(out)
    names = [name for name in (out, write_expect) if name]
    inputs = {*captures, str(config or "-")} - {"-"}
    if len({*map(_identity, names)} - {*map(_identity, inputs)}) < len(names):
        raise FlexError("the captures, --config, --out and --write-expect must all be different files")
    selection = Selection.parse(
        groups=group or (),
        start=options.parse_moment(start, "--start"),
        end=options.parse_moment(end, "--end"),
    )
    codes = frozenset(map(feed_code, " ".join(code).replace(",", " ").split())) if code else None
    settings = load_settings(config, layout=layout)
    capture = Capture(captures, date=options.parse_day(date, "--date"))
    with TemporaryDirectory(prefix="flexbus-cut-") as folder:
        source = capture
        if not capture.rereadable:
            write_pcap(copy := Path(folder, "piped.pcap"), capture.datagrams())
            source = Capture(copy)
            source.name = capture.name
        survey = Survey(source, settings)
        warn_of_damage(capture)
        target = None if anomaly is None else survey.anomaly(anomaly)
        cut = shrink(survey, target) if target else _chosen(survey, selection, codes)
    datagrams, profile = cut.datagrams, cut.profile
    if anonymize:
        anonymizer = Anonymizer(datagrams, profile)
        datagrams, profile = list(map(anonymizer.datagram, datagrams)), anonymizer.profile(profile)
    findings = findings_of(datagrams, profile)
    with ExitStack() as files:
        if write_expect:
            expected = expectations_toml(findings.anomalies, profile)
            files.enter_context(staged_settings(expected, write_expect, HEADING, "--write-expect"))
        write_capture_file(datagrams, out)

    kinds = Counter(one.kind for one in findings.raised)
    _say(
        f"Wrote {len(datagrams):,} of {source.stats.datagrams:,} packets to "
        f"{'standard output' if out == '-' else out}. They raise {', '.join(kinds) or 'nothing'}."
    )
    allowed = [target] if target else survey.findings.raised
    if extra := kinds - Counter(one.kind for one in allowed):
        why = "could not be parted from it" if target else "comes of the cutting, not of the capture"
        _say(f"warning: {', '.join(extra)} {why}")
    if target and target.kind not in kinds:
        _say(f"warning: {target.kind} depends on something that --anonymize hides")
    if write_expect:
        _say(f"Test it with: flexbus check {out} --expect {write_expect}")
    elif profile.groups != settings.groups:
        _say("note: the cut needs settings of its own, which --write-expect FILE.toml writes")


def _identity(name: str) -> str:
    return name if name == "-" else os.path.realpath(name)


def _say(sentence: str) -> None:
    from flex_schemas.text import printable

    print(printable(sentence), file=sys.stderr)


def _chosen(survey: Survey, selection: Selection, codes: frozenset[str] | None) -> Cut:
    from flex_schemas._plural import counted
    from flex_schemas.jst import JST, day_of, to_datetime
    from flexbus._cutting.choice import Choice, Cut
    from flexbus._cutting.traffic import Traffic

    name, findings = survey.capture.name, survey.findings
    if missing := selection.groups - survey.groups:
        raise FlexError(
            f"{name} has no group {', '.join(sorted(missing))}; it has {', '.join(sorted(survey.groups))}"
        )
    start_ns, end_ns = selection.window_ns(survey.first_ns)
    groups = selection.groups or frozenset(survey.groups)
    traffic = Traffic(
        survey,
        (day_of(start_ns), day_of(end_ns)),
        lambda at, one: start_ns <= at < end_ns and one.group in groups and (not codes or one.code in codes),
    )
    if not traffic.first_ns < end_ns or traffic.last_ns < start_ns or not traffic.first_ns:
        first, last = (f"{at.astimezone(JST):%Y-%m-%d %H:%M:%S}" for at in (findings.first, findings.last))
        raise FlexError(f"nothing to keep: {name} runs from {first} to {last} JST")
    cut = Cut(traffic, Choice(start_ns, end_ns, groups, codes))
    if absent := (codes or frozenset[str]()) - {one.heading.code for one in cut.messages if one.heading}:
        raise FlexError(f"the chosen part of {name} has no message for {', '.join(sorted(absent))}")
    if codes and (more := cut.witness_codes - codes):
        cut = Cut(traffic, Choice(start_ns, end_ns, groups, codes | more))
        _say(f"note: it also keeps {counted(len(more), 'other issue')}, to show where messages were lost")
    if cut.start_ns < start_ns:
        begins = to_datetime(cut.start_ns)
        _say(f"note: it starts at {begins:%H:%M:%S}, so as not to split the batches or a loss")
    return cut
