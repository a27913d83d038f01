"""The filters of `flexbus decode`."""

from collections.abc import Iterable, Iterator
from typing import cast

from flex_schemas import jst
from flex_schemas.addresses import CLOCK_ADDRESS, line_address
from flex_schemas.capture import Block, Capture
from flex_schemas.errors import FlexError
from flex_schemas.records import Event, IssueInformation, Subject, group_label
from flex_simulator.replay import Selection
from flex_streams._lookup import feed_code
from flex_streams.rules._words import some
from flex_streams.settings import FeedProfile

_MOST_NAMED = 100


def _words(texts: list[str]) -> list[str]:
    return " ".join(texts).replace("、", ",").replace(",", " ").split()


class EventFilter:
    """An ISIN stands for its code from the first II that has it."""

    def __init__(self, codes: list[str], selection: Selection) -> None:
        self.kept = self.seen = 0
        self._codes, self._selection = set(map(feed_code, _words(codes))), selection

    def among(self, events: Iterable[Event], first_ms: int) -> Iterator[Event]:
        """`first_ms` is when the capture begins, which gives a time of day its date."""
        start, end = self._selection.window_ns(first_ms * 1_000_000)
        for event in events:
            self.seen += 1
            if self._is_about(event) and self._is_on(event) and start <= jst.to_ns(event.received_at) < end:
                self.kept += 1
                yield event

    def _is_about(self, event: Event) -> bool:
        body = event.body
        if isinstance(body, IssueInformation) and body.isin in self._codes:
            self._codes.add(body.code)
        return not self._codes or (isinstance(body, Subject) and body.code in self._codes)

    def _is_on(self, event: Event) -> bool:
        label = event.protocol and event.group is not None and group_label(event.protocol, event.group)
        return not self._selection.groups or label in self._selection.groups


class OnLines:
    """A capture with only some lines, and our markers. A and B are the settings' lines, or our defaults."""

    def __init__(self, capture: Capture, names: list[str], profile: FeedProfile) -> None:
        self.name, self.stats, self._whole = capture.name, capture.stats, capture
        self._wanted = {name: _destinations(name, profile) for name in _words(names)}

    @property
    def capture(self) -> Capture:
        return cast(Capture, self)

    def blocks(self) -> Iterator[Block]:
        wanted, found = {CLOCK_ADDRESS}.union(*self._wanted.values()), set[str]()
        others: set[str] = set()
        for block in self._whole.blocks():
            kept = []
            for datagram in block:
                line = f"{datagram.address}:{datagram.port}"
                if line in wanted or datagram.address in wanted:
                    found.update((line, datagram.address))
                    kept.append(datagram)
                elif len(others) < _MOST_NAMED:
                    others.add(line)
            yield Block.of(kept)
        for name, destinations in self._wanted.items():
            if found.isdisjoint(destinations):
                there = f" It has {some(sorted(others))}." * bool(others)
                raise FlexError(f"--line: {self.name} has nothing on line {name}.{there}")


def _destinations(name: str, profile: FeedProfile) -> set[str]:
    if name.upper() not in ("A", "B"):
        return {name}
    index = "AB".index(name.upper())
    declared = {line for group in profile.groups for line in group.lines[index : index + 1]}
    usual = {line_address(number, index, mbo=mbo) for number in range(1000) for mbo in (False, True)}
    return declared | usual - {line.partition(":")[0] for group in profile.groups for line in group.lines}
