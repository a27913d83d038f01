"""Finds a small part of a capture that raises one anomaly for the same cause.

No step can make that cause. It leaves out whole issues, groups, stretches of time and other faults, and never
a single sound message. The rules judge each step.
"""

import re
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import TypeVar

from flex_schemas import jst
from flex_schemas.errors import FlexError
from flex_schemas.records import Anomaly, AnomalyKind, group_label
from flexbus._cutting.choice import Choice, Cut, Fault
from flexbus._cutting.frames import Heading
from flexbus._cutting.survey import Survey, findings_of
from flexbus._cutting.traffic import SECOND, Traffic

_Item = TypeVar("_Item")

#: Seconds from the anomaly at which to try each end of the window, nearest first.
_REACHES = (0.001, 1, 3, 35, 65, 95, 125, 155, 215, 300, 600, 1800, 3600, 4 * 3600)
#: Limits and the list of issues are judged against the business day before, which a holiday can put far back.
_DAYS_BEFORE = 12
#: The cut must touch as many of the anomaly's issues as `check` shows.
_ISSUES_KEPT = 5
#: A cut with more packets than this does without a second line, and without issues that were only touched.
_SMALL = 50
_ALIKE = ("kind", "severity", "protocol", "group", "line", "business_day")
_NEARLY = timedelta(seconds=2)
#: The search ends once it has judged this many datagrams for each one of the capture, and a few besides.
_EFFORT, _LEAST_EFFORT = 6, 60_000


def shrink(survey: Survey, anomaly: Anomaly) -> Cut:
    return _Search(survey, anomaly).run()


def _wording(anomaly: Anomaly) -> str:
    """The message, but for the figures and lists that a cut changes."""
    return re.sub(r"X[A-Z]{3}/\w+|[\d\W]|\band\b|\bmore\b|s\b", "", anomaly.message)


class _Search:
    def __init__(self, survey: Survey, anomaly: Anomaly) -> None:
        self._anomaly, self._at_ns = anomaly, jst.to_ns(anomaly.raised_at)
        self._group = anomaly.protocol and group_label(anomaly.protocol, anomaly.group or 0)
        self._sampled: dict[tuple[str, int], int] = {}
        day = jst.day_of(self._at_ns)
        self._traffic = traffic = Traffic(survey, (day - timedelta(_DAYS_BEFORE), day), self._is_sample)
        self._choice = Choice(traffic.first_ns, traffic.last_ns + 1, frozenset(survey.groups))
        self._cut: Cut | None = None
        self._issues = set(anomaly.issues[:_ISSUES_KEPT])
        self._sparing = False
        self._others = Counter(one.kind for one in survey.findings.raised if one is not anomaly)
        self._effort = _LEAST_EFFORT + _EFFORT * sum(len(one.copies) for one in traffic.messages)

    def run(self) -> Cut:
        named = frozenset(key.partition("/")[2] for key in self._anomaly.issues)
        beside = {
            one.heading.code
            for one in self._traffic.messages
            if one.heading and one.heading.code is not None and self._is_beside(one.heading)
        }
        if not (self._try(codes=named | beside) or self._try() or self._try_whatever_else_it_raises()):
            raise FlexError(f"no cut of {self._traffic.survey.capture.name} raises {self._anomaly.id} alike")
        self._reduce()
        if len(self._best.datagrams) > _SMALL:
            self._issues = {key for key in self._issues if key in self._anomaly.message}
            self._sparing = True
            self._reduce()
        return self._best

    def _try_whatever_else_it_raises(self) -> bool:
        """Far from the anomaly, a group can seem silent for want of the prices and orders left out."""
        self._others = Counter(dict.fromkeys(AnomalyKind, sys.maxsize))
        return self._try()

    def _reduce(self) -> None:
        before = None
        while self._choice != before:
            before = self._choice
            self._narrow_window()
            self._fewest(sorted(self._choice.groups), lambda kept: bool(kept) and self._try(groups=kept))
            self._fewest(self._codes(), lambda kept: self._try(codes=kept))
            self._mend()

    @property
    def _best(self) -> Cut:
        assert self._cut
        return self._cut

    def _is_beside(self, heading: Heading) -> bool:
        """The anomaly's first message, or one of those that showed it."""
        first, last = self._anomaly.first_sequence, self._anomaly.last_sequence
        near = (first - 1, first, (last or first) + 1) if first else ()
        return heading.group == self._group and heading.sequence in near

    def _is_sample(self, time_ns: int, heading: Heading) -> bool:
        """Of another service's traffic, a message a second around the anomaly is enough."""
        if abs(time_ns - self._at_ns) > 300 * SECOND:
            return False
        sample = self._sampled.setdefault((heading.group, time_ns // SECOND), heading.sequence)
        return sample == heading.sequence or self._is_beside(heading)

    def _codes(self) -> list[str]:
        codes = (one.heading.code for one in self._best.messages if one.heading)
        return list(dict.fromkeys(code for code in codes if code is not None))

    def _narrow_window(self) -> None:
        reaches = [int(seconds * SECOND) for seconds in _REACHES]
        ends = (self._at_ns + reach for reach in reaches)
        any(self._try(end_ns=at) for at in ends if at < self._choice.end_ns)
        batched = [one.time_ns for one in self._best.messages if one.heading and one.heading.batched]
        rounds = [at for before, at in zip([0, *batched], batched, strict=False) if at - before > 60 * SECOND]
        starts = sorted({self._at_ns - reach for reach in reaches} | set(rounds), reverse=True)
        any(self._try(start_ns=at) for at in starts if self._choice.start_ns < at < self._choice.end_ns)

    def _mend(self) -> None:
        """Leave out other faults, and a line if that silences another anomaly."""
        cut, mended = self._best, self._choice.without
        damaged = [one for one in cut.messages if one.heading is None]
        faults: list[Fault] = sorted([*damaged, *cut.losses, *cut.notes], key=lambda one: one.time_ns)
        self._fewest(faults, lambda kept: self._try(without=mended | (frozenset(faults) - kept)))
        lines = {copy.line for one in cut.messages for copy in one.copies}
        for line in sorted(lines.union(*(group.lines for group in cut.profile.groups))):
            if (self._others or self._sparing) and line not in self._choice.without_lines:
                self._try(quieter=not self._sparing, without_lines=self._choice.without_lines | {line})

    def _fewest(self, items: Sequence[_Item], suffice: Callable[[frozenset[_Item]], bool]) -> None:
        """Take out ever shorter runs. Short ones are tried at every offset: one loss can be three faults."""
        kept, size = list(items), len(items)
        while size and self._effort > 0:
            at = 0
            while at < len(kept) and self._effort > 0:
                rest = kept[:at] + kept[at + size :]
                if suffice(frozenset(rest)):
                    kept = rest
                else:
                    at += size if size > 3 else 1
            size = min(size - 1, max(size // 2, 3), len(kept))

    def _try(self, *, quieter: bool = False, **changes: object) -> bool:
        """Make a change if the anomaly outlasts it, and no other comes of it."""
        choice = replace(self._choice, **changes)  # type: ignore[arg-type]
        cut = Cut(self._traffic, choice)
        self._effort -= len(cut.datagrams) + len(self._traffic.messages) // 50
        raised = findings_of(cut.datagrams, cut.profile).raised
        same = next((one for one in raised if self._is_same(one, cut)), None)
        others = Counter(one.kind for one in raised if one is not same)
        if same is None or not (others < self._others if quieter else others <= self._others):
            return False
        self._choice, self._cut, self._others = choice, cut, others
        return True

    def _is_same(self, found: Anomaly, cut: Cut) -> bool:
        wanted = self._anomaly
        firsts = [
            numbers.get(wanted.first_sequence)
            for stream, numbers in cut.numbers.items()
            if wanted.first_sequence and isinstance(stream, tuple) and stream.group == self._group
        ]
        return (
            all(getattr(found, name) == getattr(wanted, name) for name in _ALIKE)
            and abs(found.raised_at - wanted.raised_at) <= _NEARLY
            and _wording(found) == _wording(wanted)
            and self._issues <= set(found.issues)
            and (not wanted.first_sequence or found.first_sequence in firsts)
        )
