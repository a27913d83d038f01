"""What is new in a view since a watcher last looked. A slow watcher gets the latest, so nothing piles up."""

import math
import time
from collections import OrderedDict
from collections.abc import Callable
from typing import Protocol, TypeVar

from msgspec.structs import replace

from flex_schemas.records import Completeness, Issue
from flex_streams.client._assessment import Assessment
from flex_streams.client._view import Touched, View, scope_of

_Item = TypeVar("_Item", covariant=True)

#: A verdict goes stale without any record, so those who wait look again this often.
RECHECK_SECONDS = 0.25


def deadline_in(seconds: float | None) -> float:
    return math.inf if seconds is None else time.monotonic() + seconds


class Watch(Protocol[_Item]):
    def take(self) -> _Item | None:
        """The next piece of news, if there is any. It never waits. Hold the mirror's lock."""


class VerdictWatch:
    def __init__(self, verdict: Callable[[], Assessment]) -> None:
        self._verdict = verdict
        self._last: Assessment | None = None

    def take(self) -> Assessment | None:
        verdict = self._verdict()
        # The time moves with every status, and the reason of a stale one with every second.
        gist = replace(
            verdict, as_of=None, reasons=() if verdict.status is Completeness.UNKNOWN else verdict.reasons
        )
        if gist == self._last:
            return None
        self._last = gist
        return verdict


class IssueWatch:
    """Follows the feed and day that `verdict` names. When either changes, every issue is news."""

    def __init__(self, view: View, verdict: Callable[[], Assessment], *, from_start: bool) -> None:
        self._view = view
        self._verdict = verdict
        self._touched = Touched()
        if not from_start:
            self._touched.scope = scope_of(verdict())
        view.watchers.add(self._touched)

    def take(self) -> Issue | None:
        if self._view.broken:
            return None
        touched = self._touched
        if (scope := scope_of(self._verdict())) != touched.scope:
            touched.scope, touched.keys = scope, OrderedDict.fromkeys(self._view.keys(scope))
        while touched.keys:
            key, before = touched.keys.popitem(last=False)
            if (issue := self._view.issues.get(key)) and issue.revision != before:
                return issue
        return None
