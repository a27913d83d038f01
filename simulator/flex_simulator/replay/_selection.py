"""Which part of a capture to send."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, time
from typing import Self

from flex_schemas.jst import day_of, ns_at, to_ns
from flex_schemas.wire import Protocol, group_label
from flex_simulator.replay._maps import ReplayError

_DAY_NS = 86_400 * 10**9
_NEVER_NS = 10**9 << 32  # 2106, when pcap's seconds run out


def _words(texts: Iterable[str]) -> list[str]:
    return " ".join(texts).replace(",", " ").split()


@dataclass(frozen=True, slots=True)
class Selection:
    """An empty set chooses all. The window holds `start` but not `end`; both are JST unless they say."""

    #: Labels: `001`, `mbo-017`.
    groups: frozenset[str] = frozenset()
    #: Letters: `A`, `B`.
    lines: frozenset[str] = frozenset()
    start: datetime | time | None = None
    end: datetime | time | None = None
    #: What comes before `start` is sent too, with no waiting.
    warm: bool = False

    def __post_init__(self) -> None:
        if self.warm and self.start is None:
            raise ReplayError("--warm needs --start, the time until which to rush")

    @classmethod
    def parse(
        cls,
        *,
        groups: Iterable[str] = (),
        lines: Iterable[str] = (),
        start: datetime | time | None = None,
        end: datetime | time | None = None,
        warm: bool = False,
    ) -> Self:
        """From the command line's spellings: `1,2`, `mbo-17`, `a`."""
        labels = set()
        for word in _words(groups):
            if not (match := re.fullmatch(r"(mbo-?)?([0-9]{1,3})", word.lower())):
                raise ReplayError(f"--group: {word!r} is not a group, such as 1 or mbo-17")
            labels.add(group_label(Protocol.MBO if match[1] else Protocol.TEXT, int(match[2])))
        for word in _words(lines):
            if not re.fullmatch("[A-Xa-x]", word):
                raise ReplayError(f"--line: {word!r} is not a line, such as A or B")
        return cls(frozenset(labels), frozenset(word.upper() for word in _words(lines)), start, end, warm)

    def window_ns(self, first_ns: int) -> tuple[int, int]:
        """The window's ends, for a capture that begins at `first_ns`.

        Times of day are on its first day, or the next if the window is over by then, as it is in a file
        that was rotated at midnight UTC.
        """
        day = day_of(
            min(max(to_ns(self.start), 0), _NEVER_NS) if isinstance(self.start, datetime) else first_ns
        )

        def instant(moment: datetime | time) -> int:
            time_ns = to_ns(moment) if isinstance(moment, datetime) else ns_at(day, moment)
            return min(max(time_ns, 0), _NEVER_NS)

        start_ns = 0 if self.start is None else instant(self.start)
        end_ns = _NEVER_NS if self.end is None else instant(self.end)
        if end_ns <= start_ns and None in (self.start, self.end):
            raise ReplayError(f"{self.start or self.end} is outside the years that a capture can hold")
        if end_ns <= start_ns:
            raise ReplayError(
                f"--end {self.end} is not after --start {self.start}; "
                "to cross midnight give whole moments, such as 2026-01-05T23:00"
            )
        if isinstance(self.end, time) and not isinstance(self.start, datetime) and end_ns <= first_ns:
            return start_ns + _DAY_NS, end_ns + _DAY_NS
        return start_ns, end_ns
